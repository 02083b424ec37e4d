\name{bugs}
\alias{bugs}
\alias{update.gibbscr_bugs}
\alias{read.bugs}
\alias{write.model}
\alias{attach.bugs}
\alias{detach.bugs}
\alias{attach.all}
\alias{detach.all}
\title{Fit a Model as R2WinBUGS and R2OpenBUGS Do}
\description{Fits BUGS code with gibbscr's sampler, and returns the object of those packages.}
\usage{
bugs(data, inits = NULL, parameters.to.save, ...)
\method{update}{gibbscr_bugs}(object, n.iter = NULL, n.thin = object$n.thin,
  parameters.to.save = NULL, run.file = NULL, overwrite = FALSE, ...)
read.bugs(codafiles, ...)
write.model(model, con = "model.bug", digits = 5)
attach.bugs(x, overwrite = NA)
detach.bugs()
attach.all(x, overwrite = NA, name = "attach.all")
detach.all(name = "attach.all")
}
\arguments{
  \item{data}{A named list, the names of objects in the caller's environment, or a file.}
  \item{inits}{A list for each chain, a function that makes one, or \code{NULL}.}
  \item{parameters.to.save}{The nodes to keep.}
  \item{...}{For \code{bugs}, the other arguments of R2WinBUGS, in its order: \code{model.file} (a file, a connection
    or an R function), \code{n.chains}, \code{n.iter}, \code{n.burnin}, \code{n.thin} and so on; and \code{run.file} and
    \code{overwrite}. For \code{read.bugs}, the arguments of \code{\link[coda]{read.coda}}.}
  \item{object, x}{A result of \code{bugs}. For \code{attach.all}, a list.}
  \item{name}{The name of the list on the search path.}
  \item{n.iter}{The further iterations. Without it, the chains run until they have converged.}
  \item{n.thin}{Keep one iteration in so many.}
  \item{run.file}{A file that keeps the run. See \code{\link{gibbscr_resume}}.}
  \item{overwrite}{Replace the run file if it exists. For \code{attach.bugs}, remove objects that would hide the draws.}
  \item{codafiles}{What \code{bugs} returns with \code{codaPkg = TRUE}.}
  \item{model}{An R function whose body is BUGS code.}
  \item{con}{A file or a connection.}
  \item{digits}{Not used, since numbers are written in full.}
}
\details{
A call is read as R2OpenBUGS's if its fourth argument is a number without a name, or if it has \code{OpenBUGS.pgm},
\code{saveExec} or \code{restart}. Then \code{n.iter} and \code{n.burnin} count thinned iterations, as they do there.

Without \code{n.iter}, the chains run until they have converged. A run that has not converged gives a warning.
\code{set.seed} fixes the result. Latent states are summed out of the deviance, so it and DIC differ from those of WinBUGS.
}
\value{A list with \code{sims.list}, \code{sims.array}, \code{sims.matrix}, \code{summary}, \code{mean}, \code{sd},
\code{median} and the other fields of R2WinBUGS, and also \code{converged} and \code{verdict}.}
\examples{
model <- function() {
  p ~ dunif(0, 1)
  y ~ dbin(p, 10)
}
write.model(model, stdout())
\dontrun{
out <- bugs(list(y = 3), NULL, "p", model)
print(out, digits = 3)
}
}
