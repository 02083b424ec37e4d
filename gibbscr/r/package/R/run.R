# A run as Python returns it, and the ways in which the interfaces lay it out. No statistic is computed here.
#
# Each of `run$nodes` has `draws` (draw x chain x element), `statistics` (element x statistic), `index` (element x axis)
# and `labels`. Only elements that the model defines are there.

as_run <- function(answer, monitor) {
  run <- answer$value
  run$warnings <- c(answer$warnings, run$warnings)
  run$monitor <- monitor
  run$finished_at <- Sys.time()
  nodes <- Map(as_node, run$nodes, names(run$nodes), run$is_bugs)
  asked <- if (run$is_bugs) intersect(node_name(monitor), names(nodes))
  run$nodes <- nodes[c(setdiff(if (length(asked)) asked else names(nodes), "deviance"), "deviance")]
  run
}

as_node <- function(node, name, is_bugs) {
  axes <- seq_along(node$coords)
  coordinates <- lapply(axes, function(axis) node$coords[[axis]][node$positions[, axis]])
  node$name <- name
  node$labels <- if (length(axes)) element_labels(name, do.call(cbind, coordinates)) else name
  # BUGS code numbers its elements, whereas the families name them, as in phi[male].
  node$index <- if (is_bugs && length(axes)) do.call(cbind, lapply(coordinates, as.integer)) else node$positions
  node$dimnames <- if (!is_bugs) node$coords
  node$statistics <- do.call(cbind, node$statistics)
  node$statistics[is.nan(node$statistics)] <- NA
  node
}

element_labels <- function(name, index, separator = ",") {
  paste0(name, "[", do.call(paste, c(asplit(index, 2), sep = separator)), "]")
}

node_name <- function(labels) {
  trimws(sub("\\[.*", "", labels))
}

without_deviance <- function(nodes) {
  nodes[names(nodes) != "deviance"]
}

# JAGS and NIMBLE sort names by their bytes, whatever the locale.
alphabetical <- function(nodes) {
  nodes[order(names(nodes), method = "radix")]
}

# WinBUGS lists elements with the last index running fastest, as Python does. JAGS and NIMBLE have the first fastest.
by_column <- function(node) {
  if (ncol(node$index) < 2) {
    return(node)
  }
  elements_of(node, do.call(order, rev(asplit(node$index, 2))))
}

elements_of <- function(node, places) {
  node$draws <- node$draws[, , places, drop = FALSE]
  node$statistics <- node$statistics[places, , drop = FALSE]
  node$by_chain <- lapply(node$by_chain, lapply, `[`, places)
  node$index <- node$index[places, , drop = FALSE]
  node$positions <- node$positions[places, , drop = FALSE]
  node$labels <- node$labels[places]
  node
}

# JAGS also leaves the index off an array that has a single element.
jags_nodes <- function(run, deviance) {
  nodes <- if (deviance || "deviance" %in% run$monitor) run$nodes else without_deviance(run$nodes)
  lapply(nodes, function(node) {
    if (run$is_bugs && all(node$index == 1) && node$name %in% run$monitor) node$labels <- node$name
    by_column(node)
  })
}

labels_of <- function(nodes) {
  unlist(lapply(nodes, `[[`, "labels"), use.names = FALSE)
}

# The axes are draw, chain and element.
draws_of <- function(nodes) {
  labels <- labels_of(nodes)
  draws <- unlist(lapply(nodes, `[[`, "draws"), use.names = FALSE)
  dim(draws) <- c(dim(nodes[[1]]$draws)[1:2], length(labels))
  dimnames(draws) <- list(NULL, NULL, labels)
  draws
}

chain_matrices <- function(draws) {
  lapply(seq_len(ncol(draws)), function(chain) matrix(draws[, chain, ], nrow(draws), dimnames = dimnames(draws)[-2]))
}

as_chains <- function(draws, start, thin) {
  coda::mcmc.list(lapply(chain_matrices(draws), coda::mcmc, start = start, thin = thin))
}

# The draws of all chains, one chain after another, with a column for each element.
stacked_draws <- function(node) {
  matrix(node$draws, ncol = length(node$labels))
}

quantile_columns <- c("2.5%" = "q2.5", "25%" = "q25", "50%" = "q50", "75%" = "q75", "97.5%" = "q97.5")

summary_table <- function(nodes, diagnostics) {
  columns <- c("mean", "sd", quantile_columns, diagnostics)
  rows <- lapply(nodes, function(node) node$statistics[, columns, drop = FALSE])
  table <- do.call(rbind, c(list(matrix(0, 0, length(columns))), rows))
  dimnames(table) <- list(labels_of(nodes), c("mean", "sd", names(quantile_columns), diagnostics))
  table
}

# Puts a node's elements in their places in an array, with NA in its gaps. `values` is a vector with one value for each
# element, or a matrix with one column for each, whose rows become the first axis.
as_array <- function(values, node) {
  shape <- if (length(node$dimnames)) lengths(node$dimnames) else apply(node$index, 2, max)
  places <- 1 + (node$index - 1) %*% cumprod(c(1, shape))[seq_along(shape)]
  filled <- matrix(NA_real_, length(values) / length(places), prod(shape))
  filled[, places] <- values
  dim(filled) <- c(if (is.matrix(values)) nrow(values), shape)
  if (length(node$dimnames)) dimnames(filled) <- c(if (is.matrix(values)) list(NULL), node$dimnames)
  filled
}

# As `as_array`, but a node with one element gives a plain vector.
as_shaped <- function(values, node) {
  if (length(node$labels) == 1) as.vector(values) else as_array(values, node)
}

# R2WinBUGS and R2jags leave out the rows and columns that hold nothing, so that b[2] and b[3] make a vector of two.
without_gaps <- function(node) {
  if (!length(node$dimnames)) {
    for (axis in seq_len(ncol(node$index))) node$index[, axis] <- as.integer(factor(node$index[, axis]))
  }
  node
}

# Adds the elements that the model leaves undefined, as NA. The first index then runs fastest.
with_undefined <- function(node) {
  shape <- lengths(node$coords)
  if (prod(shape) == length(node$labels)) {
    return(node)
  }
  everywhere <- arrayInd(seq_len(prod(shape)), shape)
  rows <- match(element_labels("", everywhere), element_labels("", node$positions))
  node <- elements_of(node, rows)
  node$positions <- everywhere
  node$index <- mapply(function(axis, places) as.integer(axis[places]), node$coords, asplit(everywhere, 2))
  node$labels <- element_labels(node$name, node$index)
  node
}
