# A model with the place that its chains have reached. Every interface samples through `draw_from`.
#
# It is an environment, since rjags's functions change a model in place. `sweeps` counts all that its chains have done,
# `pending` those that `update` has asked for since the last draw, and `last` describes the run that made that draw.

new_model <- function(source, chains, seed = NULL) {
  model <- new.env(parent = emptyenv())
  model$source <- source
  model$chains <- chains
  model$seed <- seed %||% sample.int(.Machine$integer.max, 1)
  model$sweeps <- 0
  model$pending <- 0
  reg.finalizer(model, remove_temporary_run)
  structure(model, class = "gibbscr_model")
}

# A forked process has a copy of the model, and must leave the file to its parent.
remove_temporary_run <- function(model) {
  if (identical(model$last$owner, Sys.getpid())) unlink(model$last$file)
}

burn <- function(model, sweeps, label) {
  sweeps <- whole_number(sweeps, label, 0) %||% 0
  model$pending <- model$pending + sweeps
}

# Returns the next `draws` of each chain, or as many as convergence needs if that is NULL.
#
# The last run is extended if it keeps the same nodes at the same thinning. Otherwise a new run is made, whose burn-in
# is all the sweeps so far. Without any burn-in the sampler could not tune itself, so Python then chooses one.
draw_from <- function(model, monitor, draws, thin, progress, run_file = NULL, overwrite = FALSE, jobs = NULL,
                      keep_all = FALSE, latent = NULL, ...) {
  monitor <- monitored_names(monitor)
  thin <- whole_number(thin, "The thinning", 1)
  burnin <- model$sweeps + model$pending
  last <- model$last
  extends <- all(!is.null(draws), is.null(run_file), identical(last$thin, thin), setequal(last$monitor, monitor))
  file <- if (is.null(run_file)) tempfile("gibbscr-run-", fileext = ".h5") else full_path(run_file, "run.file")
  on.exit(if (is.null(run_file) && !identical(model$last$file, file)) unlink(file))

  answer <- ask_python("sample", list(
    source = model$source, monitor = monitor, chains = model$chains, burnin = if (burnin > 0) burnin, thin = thin,
    draws = draws, seed = c(model$seed, if (model$sweeps > 0) model$sweeps), latent = latent,
    jobs = whole_number(jobs, "The number of cores", 1), progress = progress,
    out = file, force = yes_or_no(overwrite, "overwrite"),
    extend = if (extends) c(last, skip = ceiling(model$pending / thin), keep_all = keep_all), ...
  ))
  run <- as_run(answer, monitor)
  if (run$extended) {
    remember_run(model, run, last$file, last$owner)
  } else {
    remove_temporary_run(model)
    remember_run(model, run, file, owner = if (is.null(run_file)) Sys.getpid())
  }
  run
}

# Only a temporary file has an `owner`, the process that is to remove it.
remember_run <- function(model, run, file, owner = NULL) {
  model$last <- list(
    file = file, owner = owner, seed = run$seed, draws = run$draws_in_file, thin = run$thin, monitor = run$monitor
  )
  model$sweeps <- run$burnin + run$draws_in_file * run$thin
  model$pending <- 0
}

monitored_names <- function(monitor) {
  monitor <- unlist(monitor, use.names = FALSE) %||% character()
  if (!is.character(monitor) || anyNA(monitor)) {
    refuse("The parameters to save must be given as names in quotes.")
  }
  unique(trimws(monitor[nzchar(monitor)]))
}

full_path <- function(path, label) {
  if (!is_text(path) || !nzchar(path)) {
    refuse(label, " must be the name of one file.")
  }
  file.path(normalizePath(dirname(path), mustWork = FALSE), basename(path))
}

named_run_file <- function(model) {
  if (is.null(model$last$owner)) model$last$file
}

# rjags's models have these functions as fields.
`$.gibbscr_model` <- function(x, name) {
  switch(name,
    iter = function() x[["sweeps"]] + x[["pending"]],
    nchain = function() x[["chains"]],
    data = function() x[["source"]]$data,
    model = function() strsplit(x[["source"]]$code, "\n")[[1]],
    recompile = function() invisible(),
    state = function(...) coef.gibbscr_model(x),
    x[[name]]
  )
}

# Without this method, `coef` would return NULL in silence.
coef.gibbscr_model <- function(object, ...) {
  refuse("A model does not hold the current values of its chains. Take the last draws of coda.samples instead.")
}

print.gibbscr_model <- function(x, ...) {
  cat("A gibbscr model with", x$chains, "chains, after", x$iter(), "iterations\n")
  cat(x$source$code)
  invisible(x)
}
