# The interface of NIMBLE's nimbleMCMC.

nimbleCode <- function(code) {
  substitute(code)
}

nimbleMCMC <- function(code, constants = list(), data = list(), inits = NULL, dimensions, model, monitors = NULL,
                       thin = 1, niter = NULL, nburnin = 0, nchains = 1, check, setSeed = FALSE, progressBar = TRUE,
                       samples = TRUE, samplesAsCodaMCMC = FALSE, summary = FALSE, WAIC = FALSE,
                       userEnv = parent.frame(), run.file = NULL, overwrite = FALSE) {
  if (!missing(model) || is.environment(code)) {
    built <- require_built(if (missing(model)) code else model)
    code <- built$code
    constants <- built$given
    inits <- completed_inits(inits, built$inits)
  }
  if (!any(samples, summary, WAIC)) {
    refuse("Nothing is asked for. Set samples, summary or WAIC to TRUE.")
  }
  given <- c(as.list(constants), as.list(data))
  given <- c(given, switches_in(code, names(given), userEnv))
  seed <- if (isTRUE(setSeed)) 1 else if (!isFALSE(setSeed)) setSeed
  chains <- bugs_model(code, given, inits, nchains, userEnv, seed)
  burn(chains, nburnin, "nburnin")
  run <- draw_from(
    chains, monitors, kept_draws(niter, nburnin, thin), thin, yes_or_no(progressBar, "progressBar"), run.file,
    overwrite,
    by_chain = yes_or_no(summary, "summary"), waic = yes_or_no(WAIC, "WAIC")
  )
  raise_warnings(run$warnings)
  nodes <- nimble_nodes(run)
  result <- list()
  if (samples) result$samples <- nimble_samples(nodes, samplesAsCodaMCMC)
  if (summary) result$summary <- nimble_summary(nodes, run$chains)
  result$WAIC <- run$waic
  if (length(result) == 1) result[[1]] else result
}

# NIMBLE takes the variables in the condition of an `if` from R, unless they are among the constants.
switches_in <- function(code, given, caller) {
  conditions <- function(code) {
    if (is.call(code)) c(if (identical(code[[1]], as.name("if"))) all.vars(code[[2]]), lapply(code, conditions))
  }
  wanted <- setdiff(as.character(unlist(conditions(code))), given)
  Filter(is_data, sapply(wanted, find_data, caller, simplify = FALSE))
}

# Without monitors, NIMBLE keeps the top-level parameters.
nimble_nodes <- function(run) {
  nodes <- if ("deviance" %in% run$monitor) run$nodes else without_deviance(run$nodes)
  if (!length(run$monitor)) nodes <- Filter(function(node) node$top_level, nodes)
  lapply(alphabetical(nodes), function(node) {
    node <- with_undefined(by_column(node))
    node$labels <- gsub(",", ", ", node$labels, fixed = TRUE)
    node
  })
}

nimble_samples <- function(nodes, as_coda) {
  draws <- draws_of(nodes)
  chains <- if (as_coda) as_chains(draws, start = 1, thin = 1) else chain_matrices(draws)
  if (length(chains) == 1) chains[[1]] else stats::setNames(chains, paste0("chain", seq_along(chains)))
}

nimble_summary <- function(nodes, chains) {
  columns <- c(Mean = "mean", Median = "q50", St.Dev. = "sd", "95%CI_low" = "q2.5", "95%CI_upp" = "q97.5")
  table_of <- function(statistics) {
    table <- do.call(rbind, lapply(nodes, function(node) statistics(node)[, columns, drop = FALSE]))
    dimnames(table) <- list(labels_of(nodes), names(columns))
    table
  }
  pooled <- table_of(function(node) node$statistics)
  if (chains == 1) {
    return(pooled)
  }
  each <- lapply(seq_len(chains), function(chain) table_of(function(node) do.call(cbind, node$by_chain[[chain]])))
  c(stats::setNames(each, paste0("chain", seq_len(chains))), list(all.chains = pooled))
}
