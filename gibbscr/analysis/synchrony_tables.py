"""The three tables of a synchrony analysis, from its fits."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd

from gibbscr.analysis.comparison.criteria import DRAWS, Evidence
from gibbscr.analysis.wording.display import Shown, rounded
from gibbscr.analysis.wording.names import once_each
from gibbscr.chains.summary import labels
from gibbscr.sampling import Fit

_TOTAL, _RESIDUAL = "phi(S + delta + epsilon)", "phi(cov + delta + epsilon)"
_QUANTILES = {"q50": "median", "q2.5": "lower", "q97.5": "upper"}


@dataclass(frozen=True, eq=False, repr=False)
class Synchrony(Shown):
    """Tables 1 to 3 of Lahoz-Monfort et al. Estimates are posterior medians, with 95% intervals."""

    ranking: pd.DataFrame
    """For each model, the best first: `dic`, its excess `delta`, `p_d`, `dic_v`, `p_v` and `converged`."""
    coefficients: pd.DataFrame
    """Of the full model: the `group` (species, or species:site), the `term`, `median`, `lower` and `upper`."""
    variances: pd.DataFrame
    """Variances, ICC and shares: `total` without covariates, `residual` with them, each with its interval, and `C`."""
    fits: Mapping[str, Fit]
    """By the names in `ranking`, the full model first."""
    warnings: tuple[str, ...]

    @property
    def full(self) -> Fit:
        """The fit with every term."""
        return next(iter(self.fits.values()))

    @property
    def converged(self) -> bool:
        """Whether every fit has."""
        return bool(self.ranking["converged"].all())

    def _parts(self) -> Iterator[str | pd.DataFrame]:
        sites, sloped = "sigma2.site" in self.full, _RESIDUAL in self.fits
        yield "Table 1. Survival models ranked by DIC. Capture varies by year, with trap dependence."
        table = rounded(self.ranking, dict.fromkeys(("dic", "delta", "p_d", "dic_v", "p_v"), 1))
        table["converged"] = np.where(table["converged"], "yes", "NO")
        yield table.set_axis(["DIC", "delta DIC", "pD", "DIC(pV)", "pV", "converged"], axis=1)
        own = "those of each species, site, and species at a site" if sites else "those of each species"
        yield f"{'cov: covariates; ' * sloped}S: intercepts only; delta: year effects shared by all; epsilon: {own}."

        yield f"Table 2. Coefficients of {next(iter(self.fits))}: median (95% interval)"
        cells = self.coefficients.assign(text=_intervals(self.coefficients, "median", "lower", "upper", 2))
        table = cells.pivot(index="term", columns="group", values="text")
        table = table.loc[cells["term"].unique(), cells["group"].unique()].fillna("-").rename_axis(None, axis=1)
        yield table if table.shape[1] <= table.shape[0] else table.T.rename_axis(None, axis=1)

        yield f"Table 3. Variances of the year effects, and {'their shares' if sites else 'ICC'}: median (95% interval)"
        kinds = ("total", "residual") if sloped else ("total",)
        texts = {kind: _intervals(self.variances, kind, f"{kind}_lower", f"{kind}_upper", 3) for kind in kinds}
        table = pd.DataFrame(texts, self.variances.index)
        yield rounded(table.assign(C=self.variances["C"]), {"C": 3}) if sloped else table
        yield "ICC is the share of the variance between years that is common to all." + sloped * (
            " The total is that of the model without covariates, and the residual that of the model with them. "
            "C = 1 - residual / total is the part that the covariates account for."
        )
        late = self.ranking.index[~self.ranking["converged"]]
        yield f"NOT CONVERGED: {', '.join(late)}." if len(late) else f"All {len(self.fits)} fits have converged."


def tabulate(fits: Mapping[str, Fit]) -> Synchrony:
    rows, doubts = {}, {}
    for name, fit in fits.items():
        dic = Evidence(fit, DRAWS).dic()
        rows[name] = {key: getattr(dic, key) for key in ("dic", "p_d", "dic_v", "p_v")} | {"converged": fit.converged}
        doubts[name] = [text for text in (*fit.warnings, *dic.warnings) if text not in fit.program.warnings]
    messages = [*(text for fit in fits.values() for text in fit.program.warnings), *once_each(doubts)]
    ranking = pd.DataFrame.from_dict(rows, orient="index").rename_axis("model").sort_values("dic", kind="stable")
    ranking.insert(1, "delta", ranking["dic"] - ranking["dic"].min())
    coefficients = _coefficients(next(iter(fits.values())))
    return Synchrony(ranking, coefficients, _variances(fits), fits, tuple(dict.fromkeys(messages)))


def _estimates(fit: Fit, names: list[str]) -> pd.DataFrame:
    return fit.summary(names)[list(_QUANTILES)].rename(columns=_QUANTILES)


def _coefficients(fit: Fit) -> pd.DataFrame:
    names, keys = [name for name in ("beta0", "beta", "a") if name in fit], {}
    for name in names:
        variable = fit.variables[name]
        for label, levels in zip(labels(variable), product(*variable.coords), strict=True):
            group, term = (levels[:-1], f"beta[{levels[-1]}]") if name == "beta" else (levels, name)
            keys[label] = ":".join(group), term
    table = _estimates(fit, names)
    return pd.DataFrame([keys[label] for label in table.index], table.index, ["group", "term"]).join(table)


def _variances(fits: Mapping[str, Fit]) -> pd.DataFrame:
    names = [name for start in ("sigma2.", "ICC", "share.") for name in fits[_TOTAL] if name.startswith(start)]
    parts = [
        _estimates(fits[model], names).set_axis([kind, f"{kind}_lower", f"{kind}_upper"], axis=1)
        for kind, model in (("total", _TOTAL), ("residual", _RESIDUAL))
        if model in fits
    ]
    table = pd.concat(parts, axis=1)
    if _RESIDUAL in fits:
        table["C"] = (1 - table["residual"] / table["total"]).where(table.index.str.startswith("sigma2."))
    return table


def _intervals(table: pd.DataFrame, middle: str, lower: str, upper: str, decimals: int) -> list[str]:
    texts = rounded(table, dict.fromkeys((middle, lower, upper), decimals))
    return list(texts[middle] + " (" + texts[lower] + ", " + texts[upper] + ")")
