"""What a simulation study found."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from gibbscr.analysis.wording.display import Shown, rounded
from gibbscr.chains.convergence import ESS, RHAT
from gibbscr.data.wording import counted
from gibbscr.errors import RunError
from gibbscr.studies.replicate import KEPT, Result

_MOST_ROWS = 40


class Share(NamedTuple):
    share: float
    mcse: float


class Study(Shown):
    """Made by `study`. Every replicate that could be fitted counts, whether it converged or not.

    Examples
    --------
    >>> import gibbscr as cr
    >>> result = cr.study("dippers", replicates=2, chains=2, draws=100, seed=1, progress=False)
    >>> len(result.replicates)
    2
    """

    estimates: pd.DataFrame
    """A row for each replicate and element: the `truth`, and the fit's summary of it."""
    replicates: pd.DataFrame
    """A row for each: its `seed`, `draws`, worst `rhat` and `ess`, the `seconds` it took, and any `error`."""
    seed: int
    finished: bool
    """False if the study was interrupted."""
    warnings: tuple[str, ...]

    def __init__(self, results: Iterable[Result], seed: int, *, finished: bool) -> None:
        results = sorted(results, key=lambda result: result["replicate"])
        self.seed, self.finished = seed, finished
        rows = [(own["replicate"], label, *row) for own in results for label, row in own["rows"].items()]
        numbers = dict.fromkeys(("truth", *KEPT), float)
        self.estimates = pd.DataFrame(rows, columns=["replicate", "variable", *numbers]).astype(numbers)
        table = pd.DataFrame(results, columns=["replicate", "seed", "draws", "seconds", "error"]).set_index("replicate")
        each = self.estimates.groupby("replicate")
        table.insert(2, "rhat", each["rhat"].max())
        table.insert(3, "ess", each[["ess_bulk", "ess_tail"]].min().min(axis=1))
        self.replicates = table
        messages = Counter(text for own in results for text in dict.fromkeys(own["warnings"]))
        messages.update(f"Not fitted: {own['error']}" for own in results if own["error"])
        self.warnings = tuple(f"In {n} of {len(results)} replicates: {text}" for text, n in messages.most_common(5))

    def converged(self, *, rhat: float = RHAT, ess: float = ESS) -> Share:
        """The share of replicates in which every studied element converged. One not fitted counts against it.

        Parameters
        ----------
        rhat, ess : float
            The bounds on R-hat and on the effective sample sizes.

        Returns
        -------
        Share
            The `share`, and its Monte Carlo error `mcse`.

        Examples
        --------
        >>> import gibbscr as cr
        >>> result = cr.study("dippers", replicates=2, chains=2, draws=100, seed=1, progress=False)
        >>> result.converged(rhat=2, ess=5).share
        1.0
        """
        met = (self.replicates["rhat"] < rhat) & (self.replicates["ess"] >= ess)
        return Share(*met.astype(float).agg(["mean", "sem"]).tolist())

    def summary(self, *, estimate: Literal["mean", "median"] = "mean", pooled: bool = False) -> pd.DataFrame:
        """For each element: `bias`, `rmse`, the mean absolute error `mae`, and the `coverage` of its 95% interval.

        Each has its Monte Carlo error, as in `bias_mcse`. `width` is the interval's, and `converged` the share of
        replicates in which the element did.

        Parameters
        ----------
        estimate : {"mean", "median"}
            The posterior point estimate.
        pooled : bool
            Give a row for each variable, averaged over its elements.

        Returns
        -------
        DataFrame

        Examples
        --------
        >>> import gibbscr as cr
        >>> result = cr.study("dippers", replicates=2, chains=2, draws=100, seed=1, progress=False)
        >>> bool(result.summary().loc["phi", "rmse"] < 0.1)
        True
        """
        if estimate not in ("mean", "median"):
            raise RunError(f'estimate is "mean" or "median", not {estimate!r}.')
        table = self.estimates
        truth, point = table["truth"], table["mean" if estimate == "mean" else "q50"]
        slack = 1e-9  # a fixed cell's truth and interval differ by rounding
        stuck = (table["rhat"] >= RHAT) | (table[["ess_bulk", "ess_tail"]].min(axis=1) < ESS)
        scores = pd.DataFrame(
            {
                "truth": truth,
                "estimate": point,
                "bias": point - truth,
                "rmse": (point - truth) ** 2,
                "mae": (point - truth).abs(),
                "coverage": (table["q2.5"] - slack <= truth) & (truth <= table["q97.5"] + slack),
                "width": table["q97.5"] - table["q2.5"],
                "converged": ~stuck,
            },
            dtype=float,
        )
        # A ratio with an empty population in some draws has no diagnostics, and the counts speak for it.
        scores.loc[table["rhat"].isna() & (table["sd"] > 0), "converged"] = np.nan
        names = table["variable"].map(lambda label: label.partition("[")[0]) if pooled else table["variable"]
        # The elements of one replicate are not independent, so the errors come from its averages.
        each = scores.groupby([names, table["replicate"]], sort=False).mean().groupby(level=0, sort=False)
        result, errors = each.mean(), each.sem()
        result["rmse"] = np.sqrt(result["rmse"])
        errors["rmse"] = errors["rmse"] / (2 * result["rmse"].where(result["rmse"] > 0, 1))
        for name in ("bias", "rmse", "mae", "coverage", "converged"):
            result.insert(list(result).index(name) + 1, f"{name}_mcse", errors[name])
        result.insert(0, "replicates", each.size())
        return result

    def _parts(self) -> Iterator[str | pd.DataFrame]:
        return Report(self, "mean", self.estimates["variable"].nunique() > _MOST_ROWS)._parts()


@dataclass(frozen=True, repr=False)
class Report(Shown):
    """A study's main columns, for reading."""

    study: Study
    estimate: Literal["mean", "median"]
    pooled: bool

    def _parts(self) -> Iterator[str | pd.DataFrame]:
        study, count = self.study, len(self.study.replicates)
        yield f"Study of {counted(count, 'replicate')}{'' if study.finished else ', unfinished'}, seed {study.seed}"
        if len(study.estimates):
            summary = study.summary(estimate=self.estimate, pooled=self.pooled)
            text = rounded(summary, dict.fromkeys(summary.columns[1:], 3))
            for name in ("bias", "rmse", "coverage"):
                text[name] += " (" + text[f"{name}_mcse"] + ")"
            yield text[["truth", "estimate", "bias", "rmse", "coverage", "width", "converged"]]
            yield (
                f"Estimates are posterior {self.estimate}s, and coverage is that of 95% intervals. Monte Carlo errors "
                f"are in brackets.{' Each row is an average over the elements of its variable.' * self.pooled}"
            )
        if count:
            share, error = study.converged()
            yield (
                f"Converged, with every R-hat below {RHAT} and every effective sample size at least {ESS:,}: "
                f"{share:.1%} of the replicates" + ("." if np.isnan(error) else f" (Monte Carlo error {error:.1%}).")
            )
