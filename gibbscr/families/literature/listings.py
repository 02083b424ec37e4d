"""The published models as BUGS code, in the syntax that WinBUGS, JAGS and NIMBLE share. It imports nothing heavy."""

import re
import textwrap
from collections.abc import Sequence

from gibbscr.families.literature.catalogue import RECIPES

_DATA = {
    "y": "the capture histories, a row for each animal",
    "nind": "the number of rows",
    "M": "the number of rows, with the all-zero ones of the augmentation",
    "n.occasions": "the number of columns",
    "f": "the occasion of each animal's first capture",
    "species": "each row's species, from 1 to n.species",
    "group.of.species": "each species' group, from 1 to n.group",
    "site": "each row's site, from 1 to n.site",
}

_CJS = """
# Each animal is followed from its first capture. z is 1 while it is alive.
for (i in 1:nind) {{
  z[i, f[i]] <- 1
  for (t in (f[i] + 1):n.occasions) {{
    alive[i, t] <- z[i, t - 1] * {phi}
    z[i, t] ~ dbern(alive[i, t])
    {capture}seen[i, t] <- z[i, {when}] * {p}
    y[i, t] ~ dbern(seen[i, t])
  }}
}}"""
_GAMMA = """
for (t in 1:n.occasions) {{
  gamma[t] ~ dunif(0, 1)
}}"""
_RESTRICTED = """

# z is 1 while an animal is alive, and outside is 1 until it has entered.
for (i in 1:M) {{
  z[i, 1] ~ dbern(gamma[1])
  outside[i, 1] <- 1 - z[i, 1]
  for (t in 2:n.occasions) {{
    alive[i, t] <- z[i, t - 1] * {phi} + outside[i, t - 1] * gamma[t]
    z[i, t] ~ dbern(alive[i, t])
    outside[i, t] <- outside[i, t - 1] * (1 - z[i, t])
  }}
  for (t in 1:n.occasions) {{
    here[i, t] <- z[i, t]
    seen[i, t] <- here[i, t] * {p}
    y[i, t] ~ dbern(seen[i, t])
  }}
}}"""
_STATES = """

# The states are 1 not yet entered, 2 alive and 3 dead. All are in state 1 before the first occasion.
for (t in 1:n.occasions) {{
  change[1, t, 1] <- 1 - gamma[t]
  change[1, t, 2] <- gamma[t]
  change[1, t, 3] <- 0
  change[2, t, 1] <- 0
  change[2, t, 2] <- {phi}
  change[2, t, 3] <- 1 - {phi}
  change[3, t, 1] <- 0
  change[3, t, 2] <- 0
  change[3, t, 3] <- 1
}}
for (i in 1:M) {{
  z[i, 1] <- 1
  for (t in 1:n.occasions) {{
    z[i, t + 1] ~ dcat(change[z[i, t], t, 1:3])
    here[i, t] <- equals(z[i, t + 1], 2)
    seen[i, t] <- here[i, t] * {p}
    y[i, t] ~ dbern(seen[i, t])
  }}
}}"""
_SUPERPOPULATION = """
psi ~ dunif(0, 1)

# b ~ Dirichlet(1) is the share that enters on each occasion, and nu the chance for an animal still outside.
for (t in 1:n.occasions) {{
  weight[t] ~ dgamma(1, 1)
  b[t] <- weight[t] / sum(weight[1:n.occasions])
  nu[t] <- weight[t] / sum(weight[t:n.occasions])
}}

# w is 1 for a real animal, z is 1 while it is alive, and outside is 1 until it has entered.
for (i in 1:M) {{
  w[i] ~ dbern(psi)
  z[i, 1] ~ dbern(nu[1])
  outside[i, 1] <- 1 - z[i, 1]
  for (t in 2:n.occasions) {{
    alive[i, t] <- z[i, t - 1] * {phi} + outside[i, t - 1] * nu[t]
    z[i, t] ~ dbern(alive[i, t])
    outside[i, t] <- outside[i, t - 1] * (1 - z[i, t])
  }}
  for (t in 1:n.occasions) {{
    here[i, t] <- w[i] * z[i, t]
    seen[i, t] <- here[i, t] * {p}
    y[i, t] ~ dbern(seen[i, t])
  }}
}}"""
_COUNTS = """

# N is the number alive, B the number that entered, and Nsuper the number ever alive.
for (i in 1:M) {{
  new[i, 1] <- here[i, 1]
  for (t in 2:n.occasions) {{
    new[i, t] <- here[i, t] * (1 - here[i, t - 1])
  }}
}}
for (t in 1:n.occasions) {{
  N[t] <- sum(here[1:M, t])
  B[t] <- sum(new[1:M, t])
}}
Nsuper <- sum(B[1:n.occasions])"""

_MEANS = "mean.phi ~ dunif(0, 1)\nmean.p ~ dunif(0, 1)"
_SIGMA = "\nsigma ~ dunif(0, {most})\nsigma2 <- sigma * sigma\ntau <- 1 / sigma2"
_YEARS = """
for (t in 1:(n.occasions - 1)) {{
  epsilon[t] ~ dnorm(0, tau)
  logit(phi[t]) <- {centre} + epsilon[t]
}}"""
_ANIMALS = """
for (i in 1:M) {
  epsilon[i] ~ dnorm(0, tau) I(-15, 15)  # in JAGS, write T(-15, 15)
  logit(p[i]) <- logit(mean.p) + epsilon[i]
}"""
_SLIDES = "beta0 ~ dunif(-5, 5)\nlogit.p ~ dnorm(0, 0.001)\nlogit(mean.p) <- logit.p"
_FIXED = "for (k in 1:n.species) {\n  mean.phi[k] ~ dunif(0, 1)\n  mean.p[k] ~ dunif(0, 1)\n}"
_GROUPS = """
sigma.g ~ dunif(0, 5)
tau.g <- pow(sigma.g, -2)
for (g in 1:n.group) {
  b.group[g] ~ dnorm(0, tau.g)
}"""
_SPECIES = """phi.mean ~ {prior}
p.mean ~ dunif(0, 1)
sigma.s ~ dunif(0, 5)
sigma.r ~ dunif(0, 5){groups}{rho}
tau.s <- pow(sigma.s, -2)
tau.r <- pow(sigma.r, -2){narrower}
for (k in 1:n.species) {{
  mu.s[k] <- logit(phi.mean){group}
  s[k] ~ dnorm(mu.s[k], tau.s)
  mu.r[k] <- logit(p.mean){given}
  r[k] ~ dnorm(mu.r[k], tau.r)
  logit(phi[k]) <- s[k]
  logit(p[k]) <- r[k]
}}"""
_SYNCHRONY = """sigma.delta ~ dunif(0, 3)
sigma2.delta <- sigma.delta * sigma.delta
tau.delta <- 1 / sigma2.delta
for (t in 1:{units}) {{
  delta[t] ~ dnorm(0, tau.delta){scaled}
}}
for (k in 1:n.species) {{
  beta0[k] ~ dunif(-5, 5){slopes}
  sigma.s[k] ~ dunif(0, 3)
  sigma2.s[k] <- sigma.s[k] * sigma.s[k]
  tau.s[k] <- 1 / sigma2.s[k]
  ICC[k] <- sigma2.delta / (sigma2.delta + sigma2.s[k])
  for (t in 1:{units}) {{
    epsilon[k, t] ~ dnorm(0, tau.s[k])
    logit({name}[k, t]) <- beta0[k]{terms} + delta[t] + epsilon[k, t]
  }}
  {capture}
}}"""
_RESIGHTING = "a[k] ~ dunif(-5, 5)\n  for (t in 1:(n.occasions - 1)) {\n    r[k, t] ~ dnorm(0, 0.0001)\n  }"
_SITES = """

# z is 1 where a species occupies a site.
for (i in 1:nind) {
  z[i] ~ dbern(psi[species[i], site[i]])
  seen[i] <- z[i] * p[species[i]]
  for (t in 1:n.occasions) {
    y[i, t] ~ dbern(seen[i])
  }
}
occupied <- sum(z[1:nind])"""


def listing(name: str, *, as_printed: bool = False, covariates: Sequence[str] = ()) -> str:
    """A published model's code, under a comment on its source and its data. `covariates` are the synchrony model's."""
    recipe, code = RECIPES[name], _statements(name, as_printed, covariates)
    used = set(re.findall(r"[A-Za-z][\w.]*", re.sub("#.*", "", code)))
    data = {key: words for key, words in _DATA.items() if key in used}
    data |= dict.fromkeys(covariates, "a covariate of each interval")
    comment = [
        f"{name}: {recipe.summary}.",
        f"Source: {recipe.source}.",
        "",
        "The data, which gibbscr makes by itself from a file of capture histories:",
        *(f"  {key}: {words}" for key, words in data.items()),
    ]
    return "".join(f"# {line}".rstrip() + "\n" for line in comment) + f"model {{\n{textwrap.indent(code, '  ')}\n}}\n"


def _cjs(phi: str, p: str, *, when: str = "t", capture: str = "") -> str:
    return "\n" + _CJS.format(phi=phi, p=p, when=when, capture=capture)


def _statements(name: str, as_printed: bool, covariates: Sequence[str]) -> str:
    recipe = RECIPES[name]
    if recipe.switches:
        return _synchrony(covariates, sites=recipe.family == "occupancy")
    if "sigma.s" in recipe.priors:
        return _species(grouped="sigma.g" in recipe.priors, correlated="rho" in recipe.priors, as_printed=as_printed)
    if name == "multispecies-fixed":
        return _FIXED + _cjs("mean.phi[species[i]]", "mean.p[species[i]]")
    if name == "cjs-random-time":
        return _SLIDES + _SIGMA.format(most=3) + _YEARS.format(centre="beta0") + _cjs("phi[t - 1]", "mean.p")
    if "entry" not in recipe.formulas:
        return _MEANS + _cjs("mean.phi", "mean.p")
    priors, phi, p = _MEANS, "mean.phi", "mean.p"
    if name == "js-random-time":
        priors, phi = priors + _SIGMA.format(most=5) + _YEARS.format(centre="logit(mean.phi)"), "phi[t - 1]"
    if name == "js-heterogeneity":
        priors, p = priors + _SIGMA.format(most=5) + _ANIMALS, "p[i]"
    entry = _GAMMA + (_STATES if recipe.multistate else _RESTRICTED) if "gamma" in recipe.priors else _SUPERPOPULATION
    return priors + (entry + _COUNTS).format(phi=phi, p=p)


def _species(*, grouped: bool, correlated: bool, as_printed: bool) -> str:
    priors = _SPECIES.format(
        prior="dnorm(0, 1) I(0, 1)" if as_printed and correlated else "dunif(0, 1)",
        groups=_GROUPS * grouped,
        group=" + b.group[group.of.species[k]]" * grouped,
        rho="\nrho ~ dunif(-1, 1)" * correlated,
        narrower=" / (1 - rho * rho)  # of r given s" * correlated,
        given=" + rho * sigma.r * (s[k] - mu.s[k]) / sigma.s" * correlated,
    )
    return priors + _cjs("phi[species[i]]", "p[species[i]]", when="t - 1" if as_printed and not correlated else "t")


def _synchrony(covariates: Sequence[str], *, sites: bool) -> str:
    units, numbered = "n.site" if sites else "(n.occasions - 1)", list(enumerate(covariates, 1))
    priors = _SYNCHRONY.format(
        units=units,
        name="psi" if sites else "phi",
        scaled="".join(f"\n  x[t, {j}] <- ({x}[t] - mean({x}[1:{units}])) / sd({x}[1:{units}])" for j, x in numbered),
        slopes="".join(f"\n  beta[k, {j}] ~ dunif(-5, 5)" for j, _ in numbered),
        terms="".join(f" + beta[k, {j}] * x[t, {j}]" for j, _ in numbered),
        capture="p[k] ~ dunif(0, 1)" if sites else _RESIGHTING,
    )
    if sites:
        return priors + _SITES
    capture = "logit(resighted[i, t]) <- r[species[i], t - 1] + a[species[i]] * y[i, t - 1]\n    "
    return priors + _cjs("phi[species[i], t - 1]", "resighted[i, t]", capture=capture)
