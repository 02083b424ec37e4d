# The interface of rjags. `update` and `adapt` only note their iterations, which run when draws are next asked for.

jags.model <- function(file, data = parent.frame(), inits = NULL, n.chains = 1, n.adapt = 1000, quiet = FALSE) {
  model <- bugs_model(file, data, inits, n.chains, parent.frame())
  burn(model, n.adapt, "n.adapt")
  # The model is compiled now, so that its errors come from this call. Its warnings come with its draws.
  ask_python("compile", list(source = model$source))
  model
}

update.gibbscr_model <- function(object, n.iter = 1, by, progress.bar, ...) {
  refuse_others(...)
  burn(object, n.iter, "n.iter")
  invisible()
}

adapt <- function(object, n.iter, end.adaptation = FALSE, ...) {
  update.gibbscr_model(model_of(object), n.iter, ...)
  TRUE
}

coda.samples <- function(model, variable.names = NULL, n.iter = NULL, thin = 1, na.rm = TRUE, ...) {
  run <- rjags_run(model, variable.names, n.iter, thin, ...)
  nodes <- alphabetical(jags_nodes(run, deviance = FALSE))
  if (!na.rm) nodes <- lapply(nodes, with_undefined)
  as_chains(draws_of(nodes), model$sweeps - (run$draws - 1) * run$thin, run$thin)
}

jags.samples <- function(model, variable.names, n.iter = NULL, thin = 1, type = "trace", force.list = FALSE, ...) {
  if (!all(type %in% c("trace", "mean", "variance"))) {
    refuse("The type of a monitor must be \"trace\", \"mean\" or \"variance\".")
  }
  run <- rjags_run(model, variable.names, n.iter, thin, ..., by_chain = any(type != "trace"))
  nodes <- alphabetical(jags_nodes(run, deviance = FALSE))
  iterations <- c(start = model$sweeps - (run$draws - 1) * run$thin, end = model$sweeps, thin = run$thin)
  asked <- split(node_name(variable.names), rep_len(type, length(variable.names)))
  of_type <- function(type) lapply(nodes[names(nodes) %in% asked[[type]]], as_mcarray, type, iterations)
  result <- sapply(unique(type), of_type, simplify = FALSE)
  if (length(result) == 1 && !force.list) result[[1]] else result
}

dic.samples <- function(model, n.iter = NULL, thin = 1, type = "pD", ...) {
  if (!identical(type, "pD")) {
    refuse("Only type = \"pD\" is offered. For a better score, use `gibbscr compare` on the run files.")
  }
  run <- rjags_run(model, model_of(model)$last$monitor, n.iter, thin, ...)
  result <- list(deviance = run$nodes$deviance$statistics[[1, "mean"]], penalty = run$pD, type = type)
  structure(result, class = c("gibbscr_dic", "dic"))
}

rjags_run <- function(model, monitor, n.iter, thin, by, progress.bar = getOption("jags.pb", "text"), run.file = NULL,
                      overwrite = FALSE, by_chain = FALSE) {
  draws <- kept_draws(n.iter, 0, thin)
  run <- draw_from(
    model_of(model), monitor, draws, thin, shows_bar(progress.bar), run.file, overwrite,
    by_chain = by_chain
  )
  raise_warnings(run$warnings)
  run
}

# The node's own axes come first, then the iteration if it is a trace, and then the chain.
as_mcarray <- function(node, type, iterations) {
  values <- switch(type,
    trace = stacked_draws(node),
    mean = do.call(rbind, lapply(node$by_chain, `[[`, "mean")),
    variance = do.call(rbind, lapply(node$by_chain, `[[`, "variance"))
  )
  node$index <- node$positions # If only a part of the node is monitored, the array is of that part.
  filled <- as_array(values, node)
  shape <- if (ncol(node$index)) dim(filled)[-1] else 1
  sizes <- stats::setNames(dim(node$draws)[1:2], c("iteration", "chain"))
  result <- t(matrix(filled, nrow(values)))
  dim(result) <- c(shape, if (type == "trace") sizes else sizes["chain"])
  structure(result, class = c("gibbscr_mcarray", "mcarray"), varname = node$name, type = type, iterations = iterations)
}

summary.gibbscr_mcarray <- function(object, FUN, ...) {
  axes <- names(dim(object))
  kept <- which(!axes %in% c("iteration", "chain"))
  list(stat = apply(unclass(object), kept, FUN, ...), drop.dims = dim(object)[-kept])
}

print.gibbscr_mcarray <- function(x, ...) {
  cat("The means of ", attr(x, "varname"), ", over iterations and chains:\n", sep = "")
  print(summary(x, mean)$stat, ...)
  invisible(x)
}

as.mcmc.list.gibbscr_mcarray <- function(x, ...) {
  if (attr(x, "type") != "trace") {
    refuse("Only a monitor of type \"trace\" holds draws.")
  }
  shape <- utils::head(dim(x), -2)
  draws <- aperm(array(x, c(prod(shape), utils::tail(dim(x), 2))), c(2, 3, 1))
  labels <- if (prod(shape) > 1) element_labels(attr(x, "varname"), arrayInd(seq_len(prod(shape)), shape))
  dimnames(draws) <- list(NULL, NULL, labels %||% attr(x, "varname"))
  as_chains(draws, attr(x, "iterations")[["start"]], attr(x, "iterations")[["thin"]])
}

print.gibbscr_dic <- function(x, digits = 1, ...) {
  values <- format(round(c(x$deviance, x$penalty, x$deviance + x$penalty), digits))
  cat(paste(c("Mean deviance:     ", "Penalty:           ", "Penalized deviance:"), values), deviance_note, sep = "\n")
  invisible(x)
}

# JAGS's modules and factories choose among its samplers. gibbscr chooses its own.
load.module <- function(name, path, quiet = FALSE) {
  invisible()
}

unload.module <- function(name, quiet = FALSE) {
  invisible()
}

list.modules <- function() {
  character()
}

set.factory <- function(name, type, state) {
  invisible()
}
