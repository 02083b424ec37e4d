\name{gibbscr_fit}
\alias{gibbscr_fit}
\title{Fit a Family of Models by Formulas}
\description{Fits one of gibbscr's families, such as Cormack-Jolly-Seber or occupancy, to a data frame.}
\usage{
gibbscr_fit(data, model = "cjs", ..., n.chains = 4, n.iter = NULL,
  n.burnin = 0, n.thin = 1, monitor = NULL, latent = NULL, seed = NULL,
  n.cores = NULL, verbose = TRUE, run.file = NULL, overwrite = FALSE)
}
\arguments{
  \item{data}{A data frame, a matrix of histories, or a file.}
  \item{model}{The name of a family or of a published model, as on the command line.}
  \item{...}{Formulas such as \code{phi = ~ sex}, the family's other options, and the options for reading the data, such
    as \code{id} and \code{time}. They have the names of the keywords in Python.}
  \item{n.chains, n.burnin, n.thin}{The number of chains, their burn-in and their thinning.}
  \item{n.iter}{The iterations, with the burn-in. Without it, the chains run until they have converged.}
  \item{monitor}{More to keep, such as the states \code{"z"}.}
  \item{latent}{How the latent states are drawn.}
  \item{seed}{A seed. The default comes from R's random numbers.}
  \item{n.cores}{The number of threads.}
  \item{verbose}{Show progress.}
  \item{run.file, overwrite}{See \code{\link{gibbscr_resume}}.}
}
\value{The object that \code{\link{jags}} returns. Its arrays have the levels of factors and the occasions as names.}
\examples{
\dontrun{
captures <- read.csv("warblers.csv")
out <- gibbscr_fit(captures, id = "ring", time = "date", phi = ~ sex)
out$mean$phi["male"]
}
}
