# The interfaces of jagsUI and R2jags, whose functions have the same names but not the same arguments.

jags <- function(data, inits = NULL, parameters.to.save, model.file = "model.bug", n.chains = 3, ...) {
  is_r2jags <- is_r2jags_call(missing(n.chains) || is.function(model.file), ...)
  settings <- if (is_r2jags) r2jags_settings(...) else jagsui_settings(...)
  fit_jags(data, inits, parameters.to.save, model.file, n.chains, settings, parent.frame())
}

jagsUI <- function(data, inits = NULL, parameters.to.save, model.file, n.chains = 3, ...) {
  fit_jags(data, inits, parameters.to.save, model.file, n.chains, jagsui_settings(...), parent.frame())
}

jags.basic <- function(data, inits = NULL, parameters.to.save, model.file, n.chains = 3, n.adapt = NULL, n.iter = NULL,
                       n.burnin = 0, n.thin = 1, ..., save.model = FALSE) {
  settings <- jagsui_settings(n.adapt, n.iter, n.burnin, n.thin, ...)
  result <- fit_jags(data, inits, parameters.to.save, model.file, n.chains, settings, parent.frame())
  if (save.model) result else result$samples
}

jags.parallel <- function(data, inits = NULL, parameters.to.save, model.file = "model.bug", n.chains = 2, n.iter = NULL,
                          n.burnin = NULL, n.thin = NULL, n.cluster = NULL, ..., export_obj_names,
                          envir = parent.frame()) {
  settings <- r2jags_settings(n.iter, n.burnin, n.thin, ...)
  settings$n.cores <- n.cluster
  fit_jags(data, inits, parameters.to.save, model.file, n.chains, settings, envir)
}

jagsui_settings <- function(n.adapt = NULL, n.iter = NULL, n.burnin = 0, n.thin = 1, modules, factories,
                            parallel = FALSE, n.cores = NULL, DIC = TRUE, store.data = FALSE, codaOnly = FALSE,
                            seed = NULL, bugs.format = FALSE, verbose = TRUE, run.file = NULL, overwrite = FALSE) {
  list(
    style = "jagsUI", n.adapt = n.adapt, n.iter = n.iter, n.burnin = n.burnin, n.thin = n.thin, parallel = parallel,
    n.cores = n.cores, DIC = yes_or_no(DIC, "DIC"), store.data = store.data, codaOnly = codaOnly, seed = seed,
    bugs.format = bugs.format, progress = yes_or_no(verbose, "verbose"), run.file = run.file, overwrite = overwrite
  )
}

r2jags_settings <- function(n.iter = NULL, n.burnin = NULL, n.thin = NULL, DIC = TRUE, pD, n.iter.pd, n.adapt = NULL,
                            working.directory = NULL, jags.seed = NULL, refresh, progress.bar = "text", digits, RNGname,
                            jags.module, quiet = FALSE, checkMissing, run.file = NULL, overwrite = FALSE) {
  if (!is.null(whole_number(n.iter, "n.iter", 1))) {
    n.burnin <- whole_number(n.burnin, "n.burnin", 0) %||% floor(n.iter / 2)
    n.thin <- n.thin %||% max(1, floor((n.iter - n.burnin) / 1000))
  }
  settings <- jagsui_settings(
    n.adapt, n.iter, n.burnin %||% 0, n.thin %||% 1,
    DIC = DIC, seed = jags.seed, verbose = !quiet && shows_bar(progress.bar), run.file = run.file, overwrite = overwrite
  )
  utils::modifyList(settings, list(style = "R2jags", working.directory = working.directory))
}

# The names of the arguments decide if they can, and then the numbers that have no names. `otherwise` says whether the
# first five arguments were of a form that only R2jags takes.
is_r2jags_call <- function(otherwise, ...) {
  jagsui <- names(formals(jagsui_settings))
  r2jags <- names(formals(r2jags_settings))
  given <- full_names(union(jagsui, r2jags), ...)
  if (!all(given %in% jagsui)) {
    return(TRUE)
  }
  if (!all(given %in% r2jags) || "n.adapt" %in% given) {
    return(FALSE)
  }
  numbers <- unnamed_arguments(...)
  if (!length(numbers)) {
    return(otherwise)
  }
  if ("n.iter" %in% given || is.null(numbers[[1]])) {
    return(FALSE)
  }
  if ("n.burnin" %in% given) numbers <- append(numbers, 0, after = 1)
  fits_r2jags(numbers)
}

# R2jags goes on with n.iter, n.burnin, n.thin and DIC, and jagsUI with n.adapt, n.iter, n.burnin and n.thin.
fits_r2jags <- function(numbers) {
  if (length(numbers) >= 4) {
    return(is.logical(numbers[[4]]))
  }
  if (length(numbers) == 1) {
    return(TRUE)
  }
  thin <- if (length(numbers) == 3) numbers[[3]] else 1
  # No script thins its draws down to fewer than this.
  fewest_draws <- 10
  isTRUE(thin >= 1 && (numbers[[1]] - numbers[[2]]) / thin >= fewest_draws)
}

shows_bar <- function(progress.bar) {
  !is.null(progress.bar) && !identical(progress.bar, "none")
}

fit_jags <- function(data, inits, parameters, code, chains, settings, caller) {
  model <- bugs_model(code, data, inits, chains, caller, settings$seed, settings$working.directory)
  result <- first_jags_result(model, parameters, settings)
  raise_warnings(result$warnings)
  result
}

first_jags_result <- function(model, parameters, settings, ...) {
  draws <- kept_draws(settings$n.iter, settings$n.burnin, settings$n.thin)
  burn(model, settings$n.adapt, "n.adapt")
  burn(model, settings$n.burnin, "n.burnin")
  next_jags_result(model, parameters, draws, settings, ...)
}

next_jags_result <- function(model, parameters, draws, settings, ...) {
  started <- Sys.time()
  run <- draw_from(
    model, parameters, draws, settings$n.thin, settings$progress, settings$run.file, settings$overwrite,
    settings$n.cores, ...
  )
  jags_result(run, model, settings, started)
}

jagsui_statistics <- c("mean", "sd", "q2.5", "q25", "q50", "q75", "q97.5", "overlap0", "f", "Rhat", "n.eff")

jags_result <- function(run, model, settings, started) {
  nodes <- jags_nodes(run, settings$DIC)
  n.burnin <- settings$n.burnin %||% 0
  if (is.null(settings$n.iter) && n.burnin == 0) n.burnin <- run$burnin
  n.iter <- settings$n.iter %||% (n.burnin + run$draws * run$thin)
  samples <- as_chains(draws_of(nodes), model$sweeps - (run$draws - 1) * run$thin, run$thin)
  parameters <- union(if (run$is_bugs && length(run$monitor)) run$monitor else names(nodes), "deviance"[settings$DIC])
  r2jags_shape <- function(values, node) {
    if (!ncol(node$index)) node$index <- matrix(1)
    as_array(values, node)
  }

  result <- c(
    list(sims.list = lapply(nodes, function(node) as_shaped(stacked_draws(node), node))),
    sapply(jagsui_statistics, jagsui_statistic, nodes, settings$codaOnly, simplify = FALSE),
    if (settings$DIC) run[c("pD", "DIC")],
    list(
      summary = summary_table(nodes[!names(nodes) %in% settings$codaOnly], c("Rhat", "n.eff", "overlap0", "f")),
      samples = samples, modfile = model$code_file %||% run$name, model = model, parameters = parameters,
      mcmc.info = list(
        n.chains = run$chains, n.adapt = rep(settings$n.adapt %||% max(0, run$burnin - n.burnin), run$chains),
        sufficient.adapt = rep(TRUE, run$chains), n.iter = n.iter, n.burnin = n.burnin, n.thin = run$thin,
        n.samples = run$chains * run$draws, end.values = samples[run$draws, ],
        elapsed.mins = round(as.numeric(run$finished_at - started, units = "mins"), 3)
      ),
      run.date = started, parallel = settings$parallel, bugs.format = settings$bugs.format, calc.DIC = settings$DIC,
      BUGSoutput = bugs_object(run, alphabetical(nodes), model, n.iter, n.burnin, settings$DIC, r2jags_shape),
      parameters.to.save = parameters, model.file = model$code_file %||% run$name, n.iter = n.iter
    ),
    if (settings$store.data) list(inits = model$inits, data = model$source$data),
    run[c("converged", "verdict", "warnings")]
  )
  result$run.file <- named_run_file(model)
  structure(result, class = c("gibbscr_jags", "jagsUI", "rjags"), settings = settings)
}

# Of a node in `coda_only`, jagsUI gives the mean alone.
jagsui_statistic <- function(statistic, nodes, coda_only) {
  lapply(nodes, function(node) {
    if (node$name %in% coda_only && statistic != "mean") {
      return(NA)
    }
    values <- as_shaped(node$statistics[, statistic], node)
    if (statistic == "overlap0") values == 1 else values
  })
}

update.gibbscr_jags <- function(object, ...) {
  unnamed <- unnamed_arguments(...)
  # After the object, R2jags has n.iter and jagsUI has the parameters.
  has_number <- length(unnamed) > 0 && is.numeric(unnamed[[1]])
  is_r2jags <- has_number || length(full_names(c("refresh", "progress.bar"), ...)) > 0
  result <- if (is_r2jags) update_r2jags(object, ...) else update_jagsui(object, ...)
  raise_warnings(result$warnings)
  result
}

update_r2jags <- function(object, n.iter = 1000, n.thin = 1, refresh, progress.bar = "text", ...) {
  update_jagsui(object, n.iter = n.iter, n.thin = n.thin, verbose = shows_bar(progress.bar), ...)
}

update_jagsui <- function(object, parameters.to.save = NULL, n.adapt = NULL, n.iter = NULL, n.thin = NULL, modules,
                          factories, DIC = NULL, codaOnly = NULL, verbose = NULL, run.file = NULL, overwrite = FALSE,
                          keep_all = FALSE) {
  settings <- attr(object, "settings")
  before <- object$mcmc.info
  settings$n.thin <- n.thin %||% if (settings$style == "R2jags") 1 else before$n.thin
  settings$n.adapt <- before$n.adapt[1]
  settings$n.burnin <- if (keep_all) before$n.burnin else before$n.iter
  settings["n.iter"] <- list(if (!is.null(n.iter)) before$n.iter + n.iter)
  settings$DIC <- yes_or_no(DIC %||% settings$DIC, "DIC")
  settings$codaOnly <- codaOnly %||% settings$codaOnly
  settings$progress <- yes_or_no(verbose %||% settings$progress, "verbose")
  settings[c("run.file", "overwrite")] <- list(run.file, overwrite)

  model <- object$model
  draws <- kept_draws(n.iter, 0, settings$n.thin)
  burn(model, n.adapt, "n.adapt")
  result <- next_jags_result(model, parameters.to.save %||% model$last$monitor, draws, settings, keep_all = keep_all)
  result$update.count <- 1 + (object$update.count %||% 0)
  result
}

autojags <- function(data, ...) {
  if (missing(data)) {
    return(autojags_r2jags(...))
  }
  if (inherits(data, "gibbscr_jags")) autojags_r2jags(data, ...) else autojags_jagsui(parent.frame(), data, ...)
}

autojags_jagsui <- function(.caller, data, inits = NULL, parameters.to.save, model.file, n.chains = 3, n.adapt = NULL,
                            iter.increment = 1000, n.burnin = 0, n.thin = 1, save.all.iter = FALSE, ...,
                            Rhat.limit = 1.1, max.iter = 100000) {
  whole_number(n.chains, "To compare chains, n.chains", 2)
  settings <- jagsui_settings(n.adapt, n.burnin + iter.increment, n.burnin, n.thin, ...)
  model <- bugs_model(model.file, data, inits, n.chains, .caller, settings$seed)
  result <- first_jags_result(model, parameters.to.save, settings)
  while (chains_disagree(result, Rhat.limit) && result$mcmc.info$n.iter < max.iter) {
    result <- update_jagsui(result, n.iter = iter.increment, keep_all = save.all.iter)
  }
  raise_warnings(result$warnings)
  result
}

autojags_r2jags <- function(object, n.iter = 1000, n.thin = 1, Rhat = 1.1, n.update = 2, ...) {
  for (round in seq_len(whole_number(n.update, "n.update", 1))) {
    object <- update_r2jags(object, n.iter, n.thin, ...)
    if (!chains_disagree(object, Rhat)) break
  }
  raise_warnings(object$warnings)
  object
}

chains_disagree <- function(result, limit) {
  any(result$summary[, "Rhat"] > limit, na.rm = TRUE)
}

# R2jags needs this after a result has been loaded again. Here `update` needs nothing.
recompile <- function(object, n.iter, refresh, progress.bar) {
  invisible(object)
}
