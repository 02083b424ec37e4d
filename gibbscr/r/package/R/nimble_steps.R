# NIMBLE's longer way, from nimbleModel to runMCMC. The steps only collect the arguments of nimbleMCMC.
#
# Models and configurations are environments, since scripts change them in place, as with conf$addMonitors("N").

nimbleModel <- function(code, constants = list(), data = list(), inits = list(), dimensions, returnDef, where, debug,
                        check, calculate, name, buildDerivs, userEnv = parent.frame()) {
  model <- new.env(parent = emptyenv())
  model$code <- code
  model$given <- c(as.list(constants), as.list(data))
  model$given <- c(model$given, switches_in(code, names(model$given), userEnv))
  model$inits <- if (is_list_of_lists(inits)) inits[[1]] else as.list(inits)
  model$setData <- function(...) {
    values <- if (is.null(...names())) ..1 else list(...)
    require_names(values, "The data")
    model$given[names(values)] <- values
  }
  model$setInits <- function(inits) model$inits[names(inits)] <- inits
  model$initializeInfo <- function(...) message("gibbscr needs no initial values.")
  model$calculate <- function(...) {
    message("gibbscr sums out the latent states, so it gives no density of the initial values.")
    invisible(NA_real_)
  }
  structure(model, class = "gibbscr_nimble_model")
}

configureMCMC <- function(model, nodes, control, monitors = NULL, thin = 1, useConjugacy, onlyRW, onlySlice,
                          multivariateNodesAsScalars, enableWAIC, controlWAIC, print, autoBlock) {
  if (!missing(nodes)) warn_of_samplers()
  conf <- new.env(parent = emptyenv())
  conf$model <- require_built(model)
  conf$monitors <- if (is.null(monitors)) top_level_nodes(model) else monitored_names(monitors)
  conf$thin <- thin
  conf$addMonitors <- function(..., print) conf$monitors <- union(conf$monitors, monitored_names(list(...)))
  conf$setMonitors <- function(..., print) conf$monitors <- monitored_names(list(...))
  conf$resetMonitors <- function() conf$monitors <- character()
  conf$getMonitors <- function() conf$monitors
  conf$printMonitors <- function() cat("thin = ", conf$thin, ": ", toString(conf$monitors), "\n", sep = "")
  conf$setThin <- function(thin, print) conf$thin <- thin
  conf$removeSamplers <- conf$removeSampler <- function(...) warn_of_samplers()
  conf$addSampler <- conf$replaceSampler <- conf$replaceSamplers <- function(...) invisible()
  conf$printSamplers <- function(...) message("gibbscr chooses its own samplers.")
  structure(conf, class = "gibbscr_nimble_conf")
}

# In NIMBLE, a node without a sampler stays at its initial value.
warn_of_samplers <- function() {
  raise_warnings("gibbscr chooses its own samplers, and samples every unknown. To hold one fixed, give it as data.")
}

top_level_nodes <- function(model) {
  chains <- bugs_model(model$code, model$given, model$inits, 1, emptyenv(), seed = 1)
  ask_python("compile", list(source = chains$source))$value
}

# Later changes to the configuration do not reach an MCMC that has been built.
buildMCMC <- function(conf, print, ...) {
  if (!inherits(conf, "gibbscr_nimble_conf")) conf <- configureMCMC(conf, ...) else refuse_others(...)
  mcmc <- list(model = conf$model, monitors = conf$monitors, thin = conf$thin)
  mcmc$run <- function(...) refuse("Use runMCMC(mcmc, niter), which returns the draws.")
  structure(mcmc, class = "gibbscr_nimble_mcmc")
}

compileNimble <- function(..., project, dirName, projectName, control, resetFunctions, showCompilerOutput) {
  units <- list(...)
  if (length(units) == 1) {
    return(units[[1]])
  }
  written <- vapply(as.list(substitute(list(...)))[-1], deparse1, "")
  stats::setNames(units, ifelse(nzchar(names_of(units)), names_of(units), written))
}

runMCMC <- function(mcmc, niter = NULL, nburnin = 0, thin = mcmc$thin, thin2, nchains = 1, inits = NULL, ...) {
  if (!inherits(mcmc, "gibbscr_nimble_mcmc")) {
    refuse("runMCMC needs what gibbscr's buildMCMC returns.")
  }
  nimbleMCMC(
    model = mcmc$model, monitors = mcmc$monitors, niter = niter, nburnin = nburnin, thin = thin, nchains = nchains,
    inits = inits, ...
  )
}

require_built <- function(model) {
  if (!inherits(model, "gibbscr_nimble_model")) {
    refuse("gibbscr cannot use a model that NIMBLE has built. Make it with gibbscr's nimbleModel.")
  }
  model
}

# A chain's initial values replace those of the model, and leave the rest.
completed_inits <- function(inits, of_model) {
  if (is.function(inits)) {
    return(function() completed_inits(inits(), of_model))
  }
  if (is_list_of_lists(inits)) lapply(inits, completed_inits, of_model) else utils::modifyList(of_model, as.list(inits))
}
