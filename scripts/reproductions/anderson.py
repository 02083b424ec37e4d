"""Anderson's table 1: the error in survival under five models, by group of species."""

from argparse import Namespace
from collections.abc import Iterator

import pandas as pd

import gibbscr as cr
from reproductions.common import RULE_NAMES, converged, study, table, with_error

MULTINOMIAL = "multinomial (maximum likelihood)"
SD = "sd=uniform(0, 5)"
MODELS = {
    "fixed effects": cr.published("multispecies-fixed"),
    "random survival": cr.CJS(phi="~ (1|species)", p="~ species", priors=SD),
    "random survival, groups": cr.CJS(phi="~ (1|species) + (1|group)", p="~ species", priors=SD),
    "random survival, groups, random capture": cr.published("multispecies-grouped"),
}
THEIRS = (  # groups 1 to 3 and the total, for the multinomial model and then MODELS
    (0.069, 0.047, 0.005, 0.497),
    (0.044, 0.047, 0.006, 0.372),
    (0.041, 0.043, 0.005, 0.343),
    (0.033, 0.046, 0.010, 0.325),
    (0.047, 0.047, 0.011, 0.396),
)


def run(args: Namespace) -> Iterator[str]:
    studies = {}
    for number, (name, model) in enumerate(MODELS.items(), 1):
        survival = "mean.phi" if model.name == "multispecies-fixed" else "phi"
        studies[name] = study(
            "community", f"anderson-{number}", args, draws=2000, burnin=500, model=model, variables=survival
        )
    likeliest = _multinomial(next(iter(studies.values())).replicates["seed"])
    estimates = {MULTINOMIAL: likeliest}
    for name, result in studies.items():
        species = result.estimates["variable"].str.extract(r"\[(.*)\]", expand=False)
        by_species = result.estimates.assign(species=species).set_index(["replicate", "species"])
        estimates[name] = by_species.join(likeliest["group"])

    rows, totals, checks = [], {}, []
    for (name, own), theirs in zip(estimates.items(), THEIRS, strict=True):
        error = (own["mean"] - own["truth"]).abs()
        totals[name] = error.groupby("replicate").sum()
        by_group = (
            error.groupby([own["group"], "replicate"]).mean().unstack("group").reindex(columns=["g1", "g2", "g3"])
        )
        columns = [*(by_group[group] for group in by_group), totals[name]]
        rows.append([name, *(f"{_mean(ours)} [{his:.3f}]" for ours, his in zip(columns, theirs, strict=True))])
        covered = own["truth"].between(own["q2.5"], own["q97.5"]).astype(float).groupby("replicate").mean()
        bias = (own["mean"] - own["truth"]).groupby("replicate").mean()
        checks.append([name, _mean(bias), _mean(covered), *(converged(studies[name]) if name in studies else "---")])

    yield f"Absolute error of survival over {args.replicates} data sets, with Anderson's one in square brackets:"
    yield table(["model", "group 1", "group 2", "group 3", "total"], rows)
    yield "Signed bias, coverage of 95% intervals, and the share of data sets in which all ten survivals converged:"
    yield table(["model", "bias", "coverage", *RULE_NAMES], checks)
    lacking = likeliest["q2.5"].isna().mean()
    yield f"{lacking:.1%} of the maximum-likelihood estimates have no interval, and count as misses."
    grouped, both = list(totals.values())[-2:]
    yield (
        f"Random capture changes the total by {_mean(both - grouped)} against fixed capture, on the same data sets, "
        f"and raises it in {(both > grouped).mean():.0%} of them."
    )


def _mean(values: "pd.Series[float]") -> str:
    return with_error(*values.agg(["mean", "sem"]))


def _multinomial(seeds: "pd.Series[int]") -> pd.DataFrame:
    """The studies' own data sets again. Species share no parameter, so one fit is ten separate ones."""
    tables = {}
    for replicate, seed in seeds.items():
        simulation = cr.simulate("community", seed=seed)
        groups = simulation.data.covariates.groupby("species", observed=True)["group"].first().astype(str)
        labels = [f"phi[{species}]" for species in groups.index]
        found = cr.mle(cr.CJS(phi="~ species", p="~ species"), simulation.data).estimates.loc[labels]
        found = found.rename(columns={"estimate": "mean", "lower": "q2.5", "upper": "q97.5"})
        tables[replicate] = found.assign(truth=simulation.summary(), group=groups.array).set_axis(list(groups.index))
    return pd.concat(tables, names=["replicate", "species"])
