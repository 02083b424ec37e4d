\name{nimbleModel}
\alias{nimbleModel}
\alias{configureMCMC}
\alias{buildMCMC}
\alias{compileNimble}
\alias{runMCMC}
\title{Fit a Model in NIMBLE's Separate Steps}
\description{These collect the arguments of \code{\link{nimbleMCMC}}, which \code{runMCMC} then calls. gibbscr chooses
its own samplers, and has nothing to compile.}
\usage{
nimbleModel(code, constants = list(), data = list(), inits = list(),
  dimensions, returnDef, where, debug, check, calculate, name, buildDerivs,
  userEnv = parent.frame())
configureMCMC(model, nodes, control, monitors = NULL, thin = 1, useConjugacy,
  onlyRW, onlySlice, multivariateNodesAsScalars, enableWAIC, controlWAIC,
  print, autoBlock)
buildMCMC(conf, print, ...)
compileNimble(..., project, dirName, projectName, control, resetFunctions,
  showCompilerOutput)
runMCMC(mcmc, niter = NULL, nburnin = 0, thin = mcmc$thin, thin2, nchains = 1,
  inits = NULL, ...)
}
\arguments{
  \item{code, constants, data, inits, userEnv, monitors, thin, niter, nburnin, nchains}{See \code{\link{nimbleMCMC}}.}
  \item{model, conf, mcmc}{What the step before returns.}
  \item{...}{For \code{buildMCMC}, arguments of \code{configureMCMC}. For \code{compileNimble}, what is to be
    returned. For \code{runMCMC}, further arguments of \code{nimbleMCMC}.}
  \item{dimensions, returnDef, where, debug, check, calculate, name, buildDerivs, nodes, control, useConjugacy,
    onlyRW, onlySlice, multivariateNodesAsScalars, enableWAIC, controlWAIC, print, autoBlock, project, dirName,
    projectName, resetFunctions, showCompilerOutput, thin2}{Not needed here.}
}
\value{A model has the functions \code{setData} and \code{setInits}. A configuration has \code{addMonitors},
\code{setMonitors} and \code{setThin}. \code{runMCMC} returns what \code{nimbleMCMC} does.}
