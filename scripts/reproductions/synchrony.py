"""The simulation study of Lahoz-Monfort et al., who judged each parameter by its posterior median."""

from argparse import Namespace
from collections.abc import Iterator

import pandas as pd

from reproductions.common import RULE_NAMES, RULES, converged, study, table, with_error

SINGLY = ("beta0", "a", "sigma2.delta", "sigma2.s", "ICC")


def run(args: Namespace) -> Iterator[str]:
    result = study("auks", "synchrony", args, draws=2800, burnin=800, variables=(*SINGLY, "beta", "phi"))
    summary, pooled = (result.summary(estimate="median", pooled=pooled) for pooled in (False, True))
    shown = [summary[summary.index.str.split("[").str[0] == name] for name in SINGLY]
    shown.append(pooled.loc[["beta", "phi"]].rename(index={"beta": "beta, all 12", "phi": "phi, all 72"}))
    rows = [
        [label, f"{row['truth']:.3f}", *(with_error(row[x], row[f"{x}_mcse"]) for x in ("bias", "mae", "coverage"))]
        for label, row in pd.concat(shown).iterrows()
    ]
    yield f"Posterior medians in {args.replicates} data sets, with Monte Carlo errors:"
    yield table(["", "truth", "bias", "absolute error", "coverage"], rows)

    estimates = result.estimates
    survival = estimates["variable"].str.startswith("phi[")
    phi = estimates[survival]
    species = phi["variable"].str.extract(r"\[(.*),", expand=False)
    errors = (phi["q50"] - phi["truth"]).abs().groupby([species, phi["variable"]]).mean()
    rows = [[name, f"{own.mean():.3f}", f"{(own < 0.03).sum()} of {len(own)}"] for name, own in errors.groupby(level=0)]
    yield table(["yearly survival", "absolute error", "years in which it is below 0.03"], rows)

    others = estimates[~survival].groupby("replicate")
    rhat, ess = others["rhat"].max(), others[["ess_bulk", "ess_tail"]].min().min(axis=1)
    shares = [((rhat < most) & (ess >= least)).astype(float).agg(["mean", "sem"]) for most, least in RULES]
    rows = [["coefficients, variances and ICC", *(with_error(share["mean"], share["sem"], 2) for share in shares)]]
    yield table(["share of data sets converged", *RULE_NAMES], [*rows, ["with the 72 survivals", *converged(result)]])
    yield from result.warnings
