# The plots that scripts ask of their results.

most_panels <- 9
most_intervals <- 40

plot.gibbscr_jags <- function(x, parameters = NULL, per_plot = 4, ask = NULL, ...) {
  if (attr(x, "settings")$style == "R2jags" && is.null(parameters)) {
    return(plot(x$BUGSoutput))
  }
  labels <- chosen_elements(x, parameters)
  in_panels(labels, c(min(per_plot, length(labels)), 2), ask, panels_each = 2, function(label) {
    draw_trace(x, label)
    draw_density(x, label)
  })
}

plot.gibbscr_bugs <- function(x, display.parallel = FALSE, ...) {
  labels <- setdiff(rownames(x$summary), "deviance")
  nodes <- split(labels, factor(node_name(labels), unique(node_name(labels))))
  in_panels(nodes, NULL, NULL, function(elements) {
    shown <- utils::head(elements, most_intervals)
    title <- if (length(elements) > most_intervals) paste("the first", most_intervals, "of") else NULL
    table <- x$summary[shown, , drop = FALSE]
    draw_intervals(table[, "50%"], table[, "2.5%"], table[, "97.5%"], sub(".*\\[(.*)\\]|.*", "\\1", shown),
      main = paste(c(title, node_name(shown[1])), collapse = " "), ylab = "Median, 50% and 95% intervals"
    )
    graphics::segments(seq_along(shown), table[, "25%"], y1 = table[, "75%"], lwd = 3)
  })
}

traceplot <- function(x, ...) {
  UseMethod("traceplot")
}

traceplot.default <- function(x, ...) {
  coda::traceplot(x, ...)
}

# jagsUI has `parameters` and `layout` where R2jags has `varname` and `mfrow`.
traceplot.gibbscr_jags <- function(x, parameters = varname, Rhat_min = NULL, layout = mfrow, ask = NULL, ...,
                                   varname = NULL, mfrow = NULL, match.head) {
  if (is.numeric(parameters)) {
    layout <- parameters
    parameters <- varname
  }
  labels <- chosen_elements(x, parameters)
  if (!is.null(Rhat_min)) {
    labels <- intersect(labels, rownames(x$summary)[which(x$summary[, "Rhat"] >= Rhat_min)])
    if (!length(labels)) message("No parameter has an Rhat of ", Rhat_min, " or more.")
  }
  in_panels(labels, layout, ask, function(label) draw_trace(x, label, ...))
}

traceplot.gibbscr_bugs <- traceplot.gibbscr_jags

densityplot <- function(x, ...) {
  UseMethod("densityplot")
}

# Scripts that have attached lattice use its function of this name for coda's objects.
densityplot.default <- function(x, ...) {
  getExportedValue("lattice", "densityplot")(x, ...)
}

densityplot.gibbscr_jags <- function(x, parameters = NULL, layout = NULL, ask = NULL, ...) {
  refuse_others(...)
  in_panels(chosen_elements(x, parameters), layout, ask, function(label) draw_density(x, label))
}

densityplot.gibbscr_bugs <- densityplot.gibbscr_jags

whiskerplot <- function(x, parameters, quantiles = c(0.025, 0.975), zeroline = TRUE, ...) {
  if (length(quantiles) != 2 || quantiles[1] >= quantiles[2]) {
    refuse("quantiles must be a lower and an upper probability.")
  }
  labels <- chosen_elements(x, parameters)
  draws <- lapply(labels, element_draws, x = x)
  ends <- vapply(draws, stats::quantile, numeric(2), quantiles, na.rm = TRUE)
  axis_title <- sprintf("Mean, and %g%% to %g%% quantiles", 100 * quantiles[1], 100 * quantiles[2])
  options <- utils::modifyList(list(ylab = axis_title), list(...))
  do.call(draw_intervals, c(list(vapply(draws, mean, 0, na.rm = TRUE), ends[1, ], ends[2, ], labels), options))
  if (zeroline) graphics::abline(h = 0, lty = 2)
  invisible()
}

pp.check <- function(x, observed, simulated, xlab = "Observed data", ylab = "Simulated data",
                     main = "Posterior predictive check", ...) {
  actual <- element_draws(x, chosen_elements(x, observed))
  replicated <- element_draws(x, chosen_elements(x, simulated))
  p_value <- mean(replicated > actual)
  limits <- range(actual, replicated, finite = TRUE)
  plot(c(actual), c(replicated), xlim = limits, ylim = limits, xlab = xlab, ylab = ylab, main = main, ...)
  graphics::abline(0, 1)
  graphics::mtext(sprintf("Bayesian p-value: %.2f", p_value), line = 0.3)
  p_value
}

sims_array <- function(x) {
  (x[["BUGSoutput"]] %||% x)$sims.array
}

# The axes are draw and chain.
element_draws <- function(x, label) {
  matrix(sims_array(x)[, , label], nrow(sims_array(x)))
}

# The labels that names such as "beta", "beta[2]" and "beta[c(1, 3:4), ]" stand for.
chosen_elements <- function(x, parameters) {
  labels <- if (is.null(x[["samples"]])) rownames(x$summary) else coda::varnames(x$samples)
  if (is.null(parameters)) {
    return(labels)
  }
  chosen <- lapply(parameters, function(text) {
    if (text %in% labels) text else Filter(index_test(text), labels[node_name(labels) == node_name(text)])
  })
  unknown <- paste0("The result has no ", toString(parameters[lengths(chosen) == 0]), ".")
  if (all(lengths(chosen) == 0)) refuse(unknown)
  if (any(lengths(chosen) == 0)) raise_warnings(unknown)
  unique(unlist(chosen))
}

# Returns a function that says whether a label lies in the selection. The text is read, and never evaluated.
index_test <- function(text) {
  if (!grepl("[", text, fixed = TRUE)) {
    return(function(label) TRUE)
  }
  indices_in <- function(text) sub(".*\\[(.*)\\].*", "\\1", text)
  axes <- strsplit(paste0(indices_in(text), ","), ",(?![^(]*\\))", perl = TRUE)[[1]]
  wanted <- lapply(axes, function(axis) {
    ranges <- strsplit(regmatches(axis, gregexpr("[0-9]+( *: *[0-9]+)?", axis))[[1]], ":")
    unlist(lapply(ranges, function(ends) seq(as.integer(ends[1]), as.integer(ends[length(ends)]))))
  })
  function(label) {
    index <- strsplit(indices_in(label), ",")[[1]]
    length(index) == length(wanted) && all(mapply(function(i, among) is.null(among) || i %in% among, index, wanted))
  }
}

in_panels <- function(items, layout, ask, draw, panels_each = 1) {
  layout <- layout %||% grDevices::n2mfrow(min(max(length(items), 1), most_panels))
  several_pages <- length(items) * panels_each > prod(layout)
  before <- graphics::par(mfrow = layout, mar = c(3, 3.2, 2, 1), mgp = c(1.9, 0.6, 0))
  asked <- grDevices::devAskNewPage(several_pages && (ask %||% grDevices::dev.interactive()))
  on.exit({
    graphics::par(before)
    grDevices::devAskNewPage(asked)
  })
  for (item in items) draw(item)
  invisible()
}

chain_colours <- function(draws) {
  grDevices::hcl.colors(ncol(draws), "Dark 3")
}

finite_range <- function(values) {
  if (any(is.finite(values))) range(values, finite = TRUE) else c(0, 1)
}

draw_trace <- function(x, label, ...) {
  draws <- element_draws(x, label)
  rhat <- if (ncol(draws) > 1 && label %in% rownames(x$summary)) x$summary[label, "Rhat"] else NA
  defaults <- list(
    type = "l", lty = 1, col = chain_colours(draws), xlab = "Draw", ylab = "", ylim = finite_range(draws),
    main = if (is.na(rhat)) label else sprintf("%s (Rhat %.2f)", label, rhat)
  )
  do.call(graphics::matplot, c(list(quote(draws)), utils::modifyList(defaults, list(...))))
}

draw_density <- function(x, label) {
  draws <- element_draws(x, label)
  usable <- Filter(function(chain) length(chain) > 1, lapply(asplit(draws, 2), function(chain) chain[is.finite(chain)]))
  curves <- lapply(usable, stats::density, cut = 0)
  heights <- unlist(lapply(curves, `[[`, "y"))
  plot(finite_range(draws), finite_range(c(0, heights)), type = "n", xlab = "", ylab = "Density", main = label)
  Map(graphics::lines, curves, col = chain_colours(draws)[seq_along(curves)])
}

draw_intervals <- function(centres, lower, upper, labels, xlab = "", ylim = finite_range(c(lower, upper)),
                           xlim = c(0.5, length(centres) + 0.5), pch = 19, ...) {
  places <- seq_along(centres)
  plot(places, centres, xlim = xlim, ylim = ylim, xaxt = "n", xlab = xlab, pch = pch, ...)
  graphics::axis(1, places, labels)
  graphics::segments(places, lower, y1 = upper)
}
