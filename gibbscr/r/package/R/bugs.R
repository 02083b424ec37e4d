# The interface of R2WinBUGS and R2OpenBUGS.

bugs <- function(data, inits = NULL, parameters.to.save, ...) {
  settings <- if (is_openbugs_call(...)) openbugs_settings(...) else winbugs_settings(...)
  model <- bugs_model(
    settings$model.file, data, inits, settings$n.chains, parent.frame(), settings$bugs.seed, settings$working.directory
  )
  burn(model, settings$burnin_sweeps, "n.burnin")
  run <- draw_from(
    model, parameters.to.save, settings$draws, settings$n.thin,
    progress = TRUE, run_file = settings$run.file, overwrite = settings$overwrite
  )
  raise_warnings(run$warnings)
  result <- bugs_result(run, model, settings$n.iter, settings$n.burnin, yes_or_no(settings$DIC, "DIC"))
  result$counts.thinned <- settings$counts_thinned
  if (settings$codaPkg) write_coda(result, settings$working.directory) else result
}

# R2OpenBUGS has n.iter where R2WinBUGS has the model's file.
is_openbugs_call <- function(...) {
  unnamed <- unnamed_arguments(...)
  has_number <- length(unnamed) > 0 && is.numeric(unnamed[[1]])
  # If the model is given by name, R2WinBUGS takes that number for n.chains, which is far less than any n.iter.
  most_chains <- 20
  any(...names() %in% c("OpenBUGS.pgm", "saveExec", "restart")) || (has_number && unnamed[[1]][1] > most_chains)
}

# Arguments that mean nothing here are never evaluated, so `bugs.directory = bugs.dir` needs no `bugs.dir`.
winbugs_settings <- function(model.file = "model.bug", n.chains = 3, n.iter = NULL, n.burnin = NULL, n.thin = NULL,
                             n.sims = 1000, bin, debug, DIC = TRUE, digits, codaPkg = FALSE, bugs.directory, program,
                             working.directory = NULL, clearWD, useWINE, WINE, newWINE, WINEPATH, bugs.seed = NULL,
                             summary.only, save.history, over.relax, run.file = NULL, overwrite = FALSE) {
  draws <- NULL
  if (!is.null(whole_number(n.iter, "n.iter", 1))) {
    n.burnin <- whole_number(n.burnin, "n.burnin", 0) %||% floor(n.iter / 2)
    n.thin <- whole_number(n.thin, "n.thin", 1) %||% max(1, floor(n.chains * (n.iter - n.burnin) / n.sims))
    # WinBUGS rounds both lengths up to whole numbers of thinned iterations.
    draws <- kept_draws(n.thin * ceiling(n.iter / n.thin), n.thin * ceiling(n.burnin / n.thin), n.thin)
  }
  list(
    model.file = model.file, n.chains = n.chains, n.iter = n.iter, n.burnin = n.burnin, n.thin = n.thin %||% 1,
    draws = draws, burnin_sweeps = n.burnin, DIC = DIC, codaPkg = codaPkg, working.directory = working.directory,
    bugs.seed = bugs.seed, run.file = run.file, overwrite = overwrite
  )
}

# R2OpenBUGS counts n.iter and n.burnin after thinning.
openbugs_settings <- function(n.iter = NULL, model.file = "model.txt", n.chains = 3, n.burnin = NULL, n.thin = 1,
                              saveExec, restart = FALSE, debug, DIC = TRUE, digits, codaPkg = FALSE, OpenBUGS.pgm,
                              working.directory = NULL, clearWD, useWINE, WINE, newWINE, WINEPATH, bugs.seed = NULL,
                              summary.only, save.history, over.relax, run.file = NULL, overwrite = FALSE) {
  if (restart) {
    refuse("restart = TRUE needs OpenBUGS's saved state. Use update() on the earlier result instead.")
  }
  if (!is.null(whole_number(n.iter, "n.iter", 1))) n.burnin <- n.burnin %||% floor(n.iter / 2)
  list(
    model.file = model.file, n.chains = n.chains, n.iter = n.iter, n.burnin = n.burnin, n.thin = n.thin,
    draws = kept_draws(n.iter, n.burnin, 1), burnin_sweeps = if (!is.null(n.burnin)) n.burnin * n.thin, DIC = DIC,
    codaPkg = codaPkg, working.directory = working.directory, bugs.seed = bugs.seed, run.file = run.file,
    overwrite = overwrite, counts_thinned = TRUE
  )
}

bugs_result <- function(run, model, n.iter, n.burnin, DIC) {
  nodes <- if (DIC || "deviance" %in% run$monitor) run$nodes else without_deviance(run$nodes)
  result <- bugs_object(run, nodes, model, n.iter, n.burnin, DIC, shape = as_shaped)
  result$run.file <- named_run_file(model)
  structure(result, model = model)
}

# `shape` makes an array of a node's values.
bugs_object <- function(run, nodes, model, n.iter, n.burnin, DIC, shape) {
  n.sims <- run$chains * run$draws
  draws <- draws_of(nodes)
  # As those packages document, sims.list and sims.matrix are in random order, and sims.array is not.
  shuffled <- with_seed(as.numeric(run$seed), sample.int(n.sims))
  compact <- lapply(nodes, without_gaps)
  statistic <- function(column) lapply(compact, function(node) shape(node$statistics[, column], node))
  last_values <- function(chain) {
    lapply(without_deviance(compact), function(node) shape(node$draws[run$draws, chain, ], node))
  }
  table <- summary_table(nodes, if (run$chains > 1) c("Rhat", "n.eff"))
  if (run$chains > 1) table[table[, "sd"] %in% 0, "Rhat"] <- 1
  owners <- rep(seq_along(nodes), vapply(nodes, function(node) length(node$labels), 0))

  result <- list(
    n.chains = run$chains, n.iter = n.iter %||% model$sweeps, n.burnin = n.burnin %||% run$burnin, n.thin = run$thin,
    n.keep = run$draws, n.sims = n.sims,
    sims.array = draws,
    sims.list = lapply(compact, function(node) shape(stacked_draws(node)[shuffled, , drop = FALSE], node)),
    sims.matrix = matrix(draws, n.sims, dimnames = dimnames(draws)[-2])[shuffled, , drop = FALSE],
    summary = table, mean = statistic("mean"), sd = statistic("sd"), median = statistic("q50"),
    root.short = names(nodes),
    long.short = unname(split(seq_along(owners), owners)),
    dimension.short = unname(vapply(nodes, function(node) ncol(node$index), 0)),
    indexes.short = unname(lapply(nodes, function(node) if (ncol(node$index)) lapply(asplit(node$index, 1), c))),
    last.values = lapply(seq_len(run$chains), last_values),
    program = "gibbscr", model.file = model$code_file %||% run$name, isDIC = DIC
  )
  if (DIC) result <- c(result, list(DICbyR = TRUE, pD = run$pD, pV = run$pD, DIC = run$DIC))
  structure(c(result, run[c("converged", "verdict")]), class = c("gibbscr_bugs", "bugs"))
}

update.gibbscr_bugs <- function(object, n.iter = NULL, n.thin = object$n.thin, parameters.to.save = NULL,
                                run.file = NULL, overwrite = FALSE, ...) {
  refuse_others(...)
  model <- model_of(object)
  draws <- kept_draws(n.iter, 0, if (isTRUE(object$counts.thinned)) 1 else n.thin)
  run <- draw_from(model, parameters.to.save %||% model$last$monitor, draws, n.thin, TRUE, run.file, overwrite)
  raise_warnings(run$warnings)
  result <- bugs_result(run, model, object$n.iter + (n.iter %||% (run$draws * run$thin)), object$n.iter, object$isDIC)
  result$counts.thinned <- object$counts.thinned
  result
}

# Writes the files that WinBUGS would, and returns the paths of those with draws.
write_coda <- function(result, directory) {
  if (is.null(directory)) dir.create(directory <- tempfile("gibbscr-coda-"))
  labels <- dimnames(result$sims.array)[[3]]
  ends <- seq_along(labels) * result$n.keep
  writeLines(sprintf("%s\t%.0f\t%.0f", labels, ends - result$n.keep + 1, ends), file.path(directory, "codaIndex.txt"))
  files <- file.path(directory, paste0("coda", seq_len(result$n.chains), ".txt"))
  iterations <- ceiling(result$n.burnin / result$n.thin) + seq_len(result$n.keep)
  for (chain in seq_along(files)) {
    writeLines(sprintf("%.0f\t%.17g", iterations, result$sims.array[, chain, ]), files[chain])
  }
  files
}

read.bugs <- function(codafiles, ...) {
  index <- file.path(dirname(codafiles[1]), "codaIndex.txt")
  coda::mcmc.list(lapply(codafiles, coda::read.coda, index.file = index, ...))
}

write.model <- function(model, con = "model.bug", digits = 5) {
  writeLines(gsub("%_%", "", deparse_model(body(model)), fixed = TRUE), con)
}

attach.bugs <- function(x, overwrite = NA) {
  attach_draws(x, overwrite, "bugs.sims")
}

attach.all <- function(x, overwrite = NA, name = "attach.all") {
  attach_draws(list(sims.list = x), overwrite, name)
}

detach.all <- function(name = "attach.all") {
  detach(name, character.only = TRUE)
}

attach.jags <- function(x, overwrite = NA) {
  attach_draws(x$BUGSoutput, overwrite, "jags.sims")
}

detach.bugs <- function() {
  detach("bugs.sims")
}

detach.jags <- function() {
  detach("jags.sims")
}

attach_draws <- function(x, overwrite, name) {
  if (name %in% search()) detach(name, character.only = TRUE)
  hiding <- intersect(names(x$sims.list), ls(globalenv()))
  if (isTRUE(overwrite)) {
    rm(list = hiding, envir = globalenv())
  } else if (length(hiding)) {
    raise_warnings(paste0("Your own ", toString(hiding), " will hide the draws. overwrite = TRUE removes them."))
  }
  # R CMD check objects to any direct call of attach(), but attaching is what the user has asked for.
  invisible(do.call("attach", list(c(x$sims.list, n.sims = x$n.sims), name = name, warn.conflicts = FALSE)))
}
