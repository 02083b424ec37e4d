\name{nimbleMCMC}
\alias{nimbleMCMC}
\alias{nimbleCode}
\title{Fit a Model as NIMBLE Does}
\description{Fits a model that was written for NIMBLE with gibbscr's sampler.}
\usage{
nimbleCode(code)
nimbleMCMC(code, constants = list(), data = list(), inits = NULL, dimensions,
  model, monitors = NULL, thin = 1, niter = NULL, nburnin = 0, nchains = 1,
  check, setSeed = FALSE, progressBar = TRUE, samples = TRUE,
  samplesAsCodaMCMC = FALSE, summary = FALSE, WAIC = FALSE,
  userEnv = parent.frame(), run.file = NULL, overwrite = FALSE)
}
\arguments{
  \item{code}{The model, in braces.}
  \item{constants, data}{Named lists.}
  \item{inits}{A list for each chain, one list for all, or a function that makes one.}
  \item{dimensions, check}{Not needed here.}
  \item{model}{What \code{\link{nimbleModel}} returns, in place of the code, constants and data.}
  \item{monitors}{The nodes to keep. The default is the top-level parameters.}
  \item{niter}{The iterations, with the burn-in. Without it, the chains run until they have converged.}
  \item{thin, nburnin, nchains}{The thinning, the burn-in and the number of chains.}
  \item{setSeed}{Seeds, or \code{TRUE} for a fixed one.}
  \item{progressBar}{Show progress.}
  \item{samples, summary, WAIC}{What to return. WAIC is by animal, with the latent states summed out.}
  \item{samplesAsCodaMCMC}{Return the draws as coda's objects.}
  \item{userEnv}{Where the variables in the condition of an \code{if} are found.}
  \item{run.file, overwrite}{See \code{\link{gibbscr_resume}}.}
}
\value{A matrix of draws, or a list of them for several chains. If more is asked for, a list of \code{samples},
\code{summary} and \code{WAIC}.}
\examples{
code <- nimbleCode({
  p ~ dunif(0, 1)
  y ~ dbin(p, 10)
})
\dontrun{
nimbleMCMC(code, data = list(y = 3), nchains = 3, summary = TRUE)$summary
}
}
