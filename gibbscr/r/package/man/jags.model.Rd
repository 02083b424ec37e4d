\name{jags.model}
\alias{jags.model}
\alias{update.gibbscr_model}
\alias{adapt}
\alias{coda.samples}
\alias{jags.samples}
\alias{dic.samples}
\alias{load.module}
\alias{unload.module}
\alias{list.modules}
\alias{set.factory}
\title{Fit a Model as rjags Does}
\description{
\code{jags.model} checks a model, \code{update} and \code{adapt} add to its burn-in, and the functions whose names end in
\code{samples} run its chains. The functions for modules and factories do nothing.
}
\usage{
jags.model(file, data = parent.frame(), inits = NULL, n.chains = 1,
  n.adapt = 1000, quiet = FALSE)
\method{update}{gibbscr_model}(object, n.iter = 1, by, progress.bar, ...)
adapt(object, n.iter, end.adaptation = FALSE, ...)
coda.samples(model, variable.names = NULL, n.iter = NULL, thin = 1,
  na.rm = TRUE, ...)
jags.samples(model, variable.names, n.iter = NULL, thin = 1, type = "trace",
  force.list = FALSE, ...)
dic.samples(model, n.iter = NULL, thin = 1, type = "pD", ...)
load.module(name, path, quiet = FALSE)
unload.module(name, quiet = FALSE)
list.modules()
set.factory(name, type, state)
}
\arguments{
  \item{file}{A file, a connection or an R function.}
  \item{data}{A named list, or an environment.}
  \item{inits}{A list for each chain, one list for all, or a function that makes one.}
  \item{n.chains, thin}{The number of chains, and their thinning.}
  \item{n.adapt}{The first iterations of the burn-in.}
  \item{object, model}{What \code{jags.model} returns.}
  \item{n.iter}{The number of iterations. Without it, draws are made until the chains have converged.}
  \item{variable.names}{The nodes to keep.}
  \item{na.rm}{Leave out the elements that the model does not define.}
  \item{type}{For \code{jags.samples}, \code{"trace"}, \code{"mean"} or \code{"variance"}.}
  \item{force.list}{Return a list for each type, even if there is only one.}
  \item{...}{\code{progress.bar}; and \code{run.file} and \code{overwrite}, for which see \code{\link{gibbscr_resume}}.}
  \item{quiet, by, progress.bar, end.adaptation, name, path, state}{Not needed here.}
}
\value{\code{coda.samples} returns an \code{mcmc.list}, and \code{jags.samples} a list of arrays. \code{dic.samples}
returns the mean deviance, with the latent states summed out, and half its variance as the penalty.}
\examples{
\dontrun{
code <- textConnection("model { p ~ dunif(0, 1)  y ~ dbin(p, 10) }")
model <- jags.model(code, list(y = 3), n.chains = 3)
summary(coda.samples(model, "p", 2000))
}
}
