# Printing results, and handing them to coda and posterior.

deviance_note <- "Latent states are summed out of the deviance, so it and DIC differ from those of WinBUGS and JAGS."

print.gibbscr_bugs <- function(x, digits.summary = 1, ...) {
  print_result(x, x$summary, digits.summary)
  invisible(x)
}

print.gibbscr_jags <- function(x, digits = 3, intervals = NULL, ..., digits.summary = digits) {
  as_bugs <- attr(x, "settings")$style == "R2jags" || isTRUE(x$bugs.format)
  quantiles <- if (as_bugs) names(quantile_columns) else c("2.5%", "50%", "97.5%")
  table <- as.data.frame(x$summary[, c("mean", "sd", quantiles), drop = FALSE])
  if (!is.null(intervals)) {
    draws <- x$BUGSoutput$sims.matrix[, rownames(table), drop = FALSE]
    chosen <- lapply(asplit(draws, 2), stats::quantile, intervals, na.rm = TRUE)
    table <- cbind(table[c("mean", "sd")], do.call(rbind, chosen))
  }
  if (!as_bugs) table <- cbind(table, overlap0 = x$summary[, "overlap0"] == 1, f = x$summary[, "f"])
  if (x$mcmc.info$n.chains > 1) table <- cbind(table, x$summary[, c("Rhat", "n.eff"), drop = FALSE])
  print_result(x$BUGSoutput, table, digits.summary)
  invisible(x)
}

print_result <- function(x, table, digits) {
  count <- function(number) format(number, big.mark = ",", scientific = FALSE)
  cat("gibbscr's fit of ", x$model.file, "\n", sep = "")
  cat(
    x$n.chains, if (x$n.chains > 1) " chains of " else " chain of ", count(x$n.iter), " iterations, with a burn-in of ",
    count(x$n.burnin), " and thinning by ", x$n.thin, ", gave ", count(x$n.sims), " draws.\n\n",
    sep = ""
  )
  print(round_numbers(table, digits))
  notes <- c(
    if (x$n.chains > 1) "Rhat is the Gelman-Rubin statistic, and n.eff is the bulk effective sample size.",
    x$verdict,
    if (x$isDIC) sprintf("pD = %.1f and DIC = %.1f, where pD is half the variance of the deviance.", x$pD, x$DIC),
    if ("deviance" %in% rownames(table)) deviance_note
  )
  cat("", strwrap(notes, getOption("width")), sep = "\n")
}

round_numbers <- function(table, digits) {
  if (is.matrix(table)) {
    return(round(table, digits))
  }
  numeric <- vapply(table, is.numeric, NA)
  table[numeric] <- round(table[numeric], digits)
  table
}

summary.gibbscr_bugs <- function(object, ...) {
  object$summary
}

summary.gibbscr_jags <- summary.gibbscr_bugs

jags.View <- function(x, title = deparse(substitute(x)), digits = 3) {
  table <- round(x$summary, digits)
  if (interactive()) utils::View(table, title) else print(table)
  invisible(table)
}

as.mcmc.list.gibbscr_bugs <- function(x, ...) {
  as_chains(x$sims.array, start = x$n.burnin + 1, thin = x$n.thin)
}

as.mcmc.list.gibbscr_jags <- function(x, ...) {
  x$samples
}

# As in R2jags, this gives a list of chains.
as.mcmc.gibbscr_jags <- function(x, ...) {
  as.mcmc.list.gibbscr_bugs(x$BUGSoutput)
}

as.mcmc.gibbscr_bugs <- as.mcmc.list.gibbscr_bugs

as_posterior_draws <- function(x, ...) {
  posterior::as_draws_array(coda::as.mcmc.list(x), ...)
}
