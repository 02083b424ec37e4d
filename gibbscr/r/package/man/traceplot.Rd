\name{traceplot}
\alias{traceplot}
\alias{densityplot}
\alias{whiskerplot}
\alias{pp.check}
\alias{jags.View}
\title{Look at a Result}
\description{The plots of jagsUI and R2jags, for results of \code{\link{jags}}, \code{\link{bugs}} and
\code{\link{gibbscr_fit}}. \code{traceplot} passes other objects to coda, and \code{densityplot} passes them to lattice.}
\usage{
traceplot(x, ...)
densityplot(x, ...)
whiskerplot(x, parameters, quantiles = c(0.025, 0.975), zeroline = TRUE, ...)
pp.check(x, observed, simulated, xlab = "Observed data",
  ylab = "Simulated data", main = "Posterior predictive check", ...)
jags.View(x, title = deparse(substitute(x)), digits = 3)
}
\arguments{
  \item{x}{A result.}
  \item{...}{For the first two, \code{parameters}, \code{layout} and \code{ask}. Otherwise, graphical parameters.}
  \item{parameters}{Nodes or their parts, such as \code{"beta[1:3]"}.}
  \item{quantiles}{The ends of the whiskers.}
  \item{zeroline}{Draw a line at zero.}
  \item{observed, simulated}{The nodes that measure the discrepancy of the data, and of their replicates.}
  \item{xlab, ylab, main, title}{Labels.}
  \item{digits}{The decimals to show.}
}
\value{\code{pp.check} returns the share of the draws in which \code{simulated} exceeds \code{observed}.}
