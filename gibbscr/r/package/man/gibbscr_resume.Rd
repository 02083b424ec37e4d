\name{gibbscr_resume}
\alias{gibbscr_resume}
\alias{gibbscr_report}
\title{Finish a Run, or Write Its Report}
\description{
Every function that samples takes \code{run.file}, a file to which the draws are written as they are made.
\code{gibbscr_resume} finishes the run in such a file after an interrupt or a crash, or reads one that has ended.
\code{gibbscr_report} writes one HTML page about a run.
}
\usage{
gibbscr_resume(run.file, verbose = TRUE)
gibbscr_report(x, file = "report.html", overwrite = FALSE)
}
\arguments{
  \item{run.file}{The run's file.}
  \item{verbose}{Show progress.}
  \item{x}{A result, a model from \code{\link{jags.model}}, or a run's file.}
  \item{file}{The page to write.}
  \item{overwrite}{Replace the file if it exists.}
}
\value{\code{gibbscr_resume} returns the object that \code{\link{jags}} returns. \code{gibbscr_report} returns the
page's path.}
\examples{
\dontrun{
out <- gibbscr_resume("bats.h5")
browseURL(gibbscr_report(out))
}
}
