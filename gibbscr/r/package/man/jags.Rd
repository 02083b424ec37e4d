\name{jags}
\alias{jags}
\alias{jagsUI}
\alias{jags.basic}
\alias{jags.parallel}
\alias{autojags}
\alias{update.gibbscr_jags}
\alias{recompile}
\alias{attach.jags}
\alias{detach.jags}
\title{Fit a Model as jagsUI and R2jags Do}
\description{Fits BUGS code with gibbscr's sampler, and returns jagsUI's object, with R2jags's \code{BUGSoutput} in it.}
\usage{
jags(data, inits = NULL, parameters.to.save, model.file = "model.bug",
  n.chains = 3, ...)
jagsUI(data, inits = NULL, parameters.to.save, model.file, n.chains = 3, ...)
jags.basic(data, inits = NULL, parameters.to.save, model.file, n.chains = 3,
  n.adapt = NULL, n.iter = NULL, n.burnin = 0, n.thin = 1, ...,
  save.model = FALSE)
jags.parallel(data, inits = NULL, parameters.to.save, model.file = "model.bug",
  n.chains = 2, n.iter = NULL, n.burnin = NULL, n.thin = NULL,
  n.cluster = NULL, ..., export_obj_names, envir = parent.frame())
autojags(data, ...)
\method{update}{gibbscr_jags}(object, ...)
recompile(object, n.iter, refresh, progress.bar)
attach.jags(x, overwrite = NA)
detach.jags()
}
\arguments{
  \item{data}{A named list, the names of objects in the caller's environment, or a file. R2jags's form of
    \code{autojags} takes an earlier result here.}
  \item{inits}{A list for each chain, a function that makes one, or \code{NULL}.}
  \item{parameters.to.save}{The nodes to keep.}
  \item{model.file}{A file, a connection or an R function.}
  \item{n.chains, n.thin}{The number of chains, and their thinning.}
  \item{n.adapt, n.burnin}{Iterations to discard. The sampler tunes itself during both.}
  \item{n.iter}{The iterations, with \code{n.burnin}. Without it, the chains run until they have converged.}
  \item{...}{The other arguments of either package, in its order; and \code{run.file} and \code{overwrite}, for which
    see \code{\link{gibbscr_resume}}.}
  \item{save.model}{Return a result that can be updated, in place of the draws alone.}
  \item{n.cluster}{The number of threads.}
  \item{envir}{Where data that are given by name are found.}
  \item{object, x}{An earlier result.}
  \item{overwrite}{Remove objects that would hide the draws.}
  \item{export_obj_names, refresh, progress.bar}{Not needed here.}
}
\details{
A call is read as R2jags's if only R2jags would take it: it has one of that package's own arguments, has no
\code{n.chains}, has a function as its model, or gives \code{n.iter} as its sixth argument. Half of the iterations are
then burn-in by default. Any other call has jagsUI's defaults.

\code{Rhat} is the Gelman-Rubin statistic, and \code{n.eff} is the bulk effective sample size. Latent states are summed
out of the deviance, so it and DIC differ from those of JAGS.
}
\value{A list with \code{sims.list}, \code{mean}, \code{sd}, \code{q2.5}, \code{Rhat}, \code{summary}, \code{samples},
\code{mcmc.info} and the other fields of jagsUI, and also \code{BUGSoutput}, \code{converged}, \code{verdict} and
\code{warnings}. \code{update} returns the new draws alone.}
\examples{
\dontrun{
code <- textConnection("model { p ~ dunif(0, 1)  y ~ dbin(p, 10) }")
out <- jags(list(y = 3), NULL, "p", code, n.chains = 3)
update(out, n.iter = 5000)$mean$p
}
}
