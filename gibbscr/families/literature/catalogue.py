"""The published models as plain text: formulas, priors and names. It imports nothing heavy."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from math import inf
from typing import Any


@dataclass(frozen=True)
class Recipe:
    """`priors` maps each published name to the general one, with any selections, and its distribution.

    `outputs` maps each to a general output, perhaps after "logit", "square" or "optional".
    """

    family: Any
    source: str
    summary: str
    equations: tuple[str, ...]
    formulas: Mapping[str, str]
    priors: Mapping[str, tuple[str, str]]
    outputs: Mapping[str, str]
    entry_form: str = "superpopulation"
    multistate: bool = False
    bound: float = inf
    misprint: str = ""
    misprinted_fix: tuple[str, ...] = ()
    misprinted_priors: tuple[str, ...] = ()
    switches: Mapping[str, Any] = field(default_factory=dict)


def _extend(recipe: Recipe, source: str, summary: str, equations: tuple[str, ...], **changes: Any) -> Recipe:
    for key in ("formulas", "priors", "outputs"):
        changes[key] = {**getattr(recipe, key), **changes.get(key, {})}
    changes = {"misprint": "", "misprinted_fix": (), **changes}
    return replace(recipe, source=source, summary=summary, equations=equations, **changes)


_FLAT, _FIVE, _THREE, _WIDE = "uniform(0, 1)", "uniform(0, 5)", "uniform(0, 3)", "uniform(-5, 5)"
_ANDERSON, _BPA, _LAHOZ = "Anderson, appendix", "Kery and Schaub (2012), section", "Lahoz-Monfort et al. (2011),"

_CONSTANT = Recipe(
    "cjs",
    "Cormack, Jolly and Seber",
    "constant survival and capture",
    ("phi = mean.phi", "p = mean.p"),
    {"phi": "~ 1", "p": "~ 1"},
    {"mean.phi": ("phi", _FLAT), "mean.p": ("p", _FLAT)},
    {"mean.phi": "phi", "mean.p": "p"},
)
_YEARS = {"sigma": "sd.phi.time", "sigma2": "square sd.phi.time", "phi": "phi", "epsilon": "optional effect.phi.time"}
_SPECIES = Recipe(
    "cjs",
    f"{_ANDERSON} D",
    "random species effects on survival and capture",
    (
        "logit(phi[species]) = s[species] ~ normal(logit(phi.mean), sd=sigma.s)",
        "logit(p[species]) = r[species] ~ normal(logit(p.mean), sd=sigma.r)",
    ),
    {"phi": "~ (1|species)", "p": "~ (1|species)"},
    {
        "phi.mean": ("phi", _FLAT),
        "p.mean": ("p", _FLAT),
        "sigma.s": ("sd.phi.species", _FIVE),
        "sigma.r": ("sd.p.species", _FIVE),
    },
    {"phi": "phi", "p": "p", "s": "logit phi", "r": "logit p", "phi.mean": "mean.phi", "p.mean": "mean.p"}
    | {"sigma.s": "sd.phi.species", "sigma.r": "sd.p.species"},
    misprint="an animal is detected by its state at t-1, which fixes survival at 1 in its first interval",
    misprinted_fix=("phi[.age=0]=1",),
)
_GROUPED = _extend(
    _SPECIES,
    f"{_ANDERSON} E",
    "random species effects, and random effects of their groups on survival",
    (
        "logit(phi[species]) = s[species] ~ normal(logit(phi.mean) + b.group[group], sd=sigma.s)",
        "b.group[group] ~ normal(0, sd=sigma.g)",
        _SPECIES.equations[1],
    ),
    formulas={"phi": "~ (1|species) + (1|group)"},
    priors={"sigma.g": ("sd.phi.group", _FIVE)},
    outputs={"b.group": "effect.phi.group", "sigma.g": "sd.phi.group"},
)
_OCCUPANCY = _extend(
    _CONSTANT,
    f"{_BPA} 10.3.1",
    "Jolly-Seber as a restricted occupancy model",
    _CONSTANT.equations,
    family="js",
    formulas={"entry": "~ time"},
    priors={"gamma": ("gamma", _FLAT)},
    entry_form="gamma",
)
_SUPERPOPULATION = _extend(
    _CONSTANT,
    f"{_BPA} 10.3.3",
    "Jolly-Seber with a superpopulation",
    _CONSTANT.equations,
    family="js",
    formulas={"entry": "~ time"},
    priors={"psi": ("psi", _FLAT), "b": ("b", "dirichlet(1)")},
)

RECIPES = {
    "cjs-constant": _CONSTANT,
    "cjs-random-time": Recipe(
        "cjs",
        "Marriner and Howell (2024)",
        "random time effects on survival",
        ("logit(phi[t]) = beta0 + epsilon[t]", "epsilon[t] ~ normal(0, sd=sigma)", "p = mean.p"),
        {"phi": "~ (1|time)", "p": "~ 1"},
        {
            "beta0": ("logit(phi)", _WIDE),
            "sigma": ("sd.phi.time", _THREE),
            "logit(mean.p)": ("logit(p)", "dnorm(0, 0.001)"),
        },
        {"beta0": "logit mean.phi", **_YEARS, "mean.p": "p"},
    ),
    "multispecies-fixed": _extend(
        _CONSTANT,
        f"{_ANDERSON} C",
        "each species its own survival and capture",
        ("phi = mean.phi[species]", "p = mean.p[species]"),
        formulas={"phi": "~ factor(species)", "p": "~ factor(species)"},
    ),
    "multispecies-random": _SPECIES,
    "multispecies-grouped": _GROUPED,
    "multispecies-correlated": _extend(
        _GROUPED,
        f"{_ANDERSON} F",
        "as multispecies-grouped, with survival and capture correlated across species",
        (*_GROUPED.equations, "s[species] and r[species] have the correlation rho"),
        formulas={"phi": "~ (1|c|species) + (1|group)", "p": "~ (1|c|species)"},
        priors={"rho": ("cor", "uniform(-1, 1)")},
        outputs={"rho": "cor.phi.p.species"},
        misprint="phi.mean has a standard normal prior, cut to (0, 1)",
        misprinted_priors=("phi.mean=normal(0, sd=1, lower=0, upper=1)",),
    ),
    "synchrony": Recipe(
        "cjs",
        f"{_LAHOZ} equations 5 to 7",
        "year effects on survival shared by species and their own, with covariates and trap dependence",
        (
            "logit(phi[species,t]) = beta0[species] + sum(beta[species,j] * x[t,j]) + delta[t] + epsilon[species,t]",
            "delta[t] ~ normal(0, variance=sigma2.delta)",
            "epsilon[species,t] ~ normal(0, variance=sigma2.s[species])",
            "ICC[species] = sigma2.delta / (sigma2.delta + sigma2.s[species])",
            "logit(p[species,t]) = r[species,t], plus a[species] for an animal caught at t-1",
        ),
        {},
        {
            "beta0": ("logit(phi)", _WIDE),
            "beta": ("beta.phi #slope", _WIDE),
            "r": ("logit(p)", "normal(0, sd=100)"),
            "a": ("beta.p #difference", _WIDE),
            "sigma.delta": ("sd.phi.time", _THREE),
            "sigma.s": ("sd.phi.species.time", _THREE),
        },
        {},
        switches={"covariates": True, "shared": True, "specific": True, "site": None},
    ),
    "occupancy-synchrony": Recipe(
        "occupancy",
        f"{_LAHOZ} equation 8",
        "site effects on occupancy shared by species and their own",
        (
            "logit(psi[species,i]) = beta0[species] + sum(beta[species,j] * x[i,j]) + delta[i] + epsilon[species,i]",
            "delta[i] ~ normal(0, variance=sigma2.delta)",
            "epsilon[species,i] ~ normal(0, variance=sigma2.s[species])",
            "ICC[species] = sigma2.delta / (sigma2.delta + sigma2.s[species])",
            "p = p[species]",
        ),
        {},
        {
            "beta0": ("logit(psi)", _WIDE),
            "beta": ("beta.psi #slope", _WIDE),
            "p": ("p", _FLAT),
            "sigma.delta": ("sd.psi.site", _THREE),
            "sigma.s": ("sd.psi.species.site", _THREE),
        },
        {},
        switches={"covariates": False, "shared": True, "specific": True, "site": "site"},
    ),
    "js-occupancy": _OCCUPANCY,
    "js-multistate": _extend(
        _OCCUPANCY,
        f"{_BPA} 10.3.2",
        "Jolly-Seber as a multistate model",
        (*_CONSTANT.equations, "z is reported as 1 not entered, 2 alive, 3 dead, after a dummy occasion"),
        multistate=True,
    ),
    "js-superpopulation": _SUPERPOPULATION,
    "js-heterogeneity": _extend(
        _SUPERPOPULATION,
        f"{_BPA} 10.5",
        "as js-superpopulation, with individual effects on capture",
        ("phi = mean.phi", "logit(p[i]) = logit(mean.p) + epsilon[i]", "epsilon[i] ~ normal(0, sd=sigma), within +-15"),
        formulas={"p": "~ (1|id)"},
        priors={"sigma": ("sd.p.id", _FIVE)},
        outputs={"sigma": "sd.p.id", "sigma2": "square sd.p.id", "epsilon": "effect.p.id"},
        bound=15.0,
    ),
    "js-random-time": _extend(
        _OCCUPANCY,
        f"{_BPA} 10.7",
        "as js-occupancy, with random time effects on survival",
        ("logit(phi[t]) = logit(mean.phi) + epsilon[t]", "epsilon[t] ~ normal(0, sd=sigma)", "p = mean.p"),
        formulas={"phi": "~ (1|time)"},
        priors={"sigma": ("sd.phi.time", _FIVE)},
        outputs={"mean.phi": "mean.phi", **_YEARS},
    ),
}
