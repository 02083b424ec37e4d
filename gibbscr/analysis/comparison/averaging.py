"""Model weights, and estimates averaged by them (Buckland et al. 1997).

Each model gives a table over its own factors. The tables are joined, so that the average runs over the factors of all.
"""

import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from gibbscr.chains.intervals import Interval
from gibbscr.chains.summary import reported
from gibbscr.data.histories import Data
from gibbscr.data.values import label
from gibbscr.engine import Variable
from gibbscr.errors import ModelError, RunError
from gibbscr.program import Floats
from gibbscr.sampling import Fit
from gibbscr.sampling.predict import Curve, curve_of
from gibbscr.sampling.predict.points import Prediction, grid_of, require_usable
from gibbscr.sampling.tables import estimates

MOST_ROWS = 20_000
_POOLED = 40_000  # draws of all models together, behind the quantiles of an average
_PIECE = 4_000_000  # numbers held at once
_RATES = ("recruitment",)  # what a formula is for, and is no probability
_POINT = "\0"  # a name that no factor has


def akaike_weights(scores: Floats) -> Floats:
    """From any criterion on the scale of the deviance."""
    support = np.exp(-(scores - np.nanmin(scores)) / 2)
    return np.asarray(support / np.nansum(support))


def stacking_weights(elpd: Floats, freq: np.ndarray) -> Floats:
    """The mixture of models that best predicts the animals (Yao et al. 2018). `elpd` has a column for each model."""
    from scipy.optimize import minimize

    density, share = np.exp(elpd - elpd.max(axis=1, keepdims=True)), freq / freq.sum()

    def loss(weights: Floats) -> tuple[float, Floats]:
        # Adding the weights' sum makes it 1 at the minimum, which saves a constraint.
        mixed = np.maximum(density @ weights, 1e-300)
        return weights.sum() - share @ np.log(mixed), 1 - (share / mixed) @ density

    count, options = elpd.shape[1], {"ftol": 1e-15, "gtol": 1e-10}
    found = minimize(loss, np.full(count, 1 / count), jac=True, bounds=[(0, None)] * count, options=options).x
    return np.asarray(found / found.sum())


def shared_variables(
    models: Sequence[Sequence[Variable]], wanted: str | Iterable[str] | None = None, also: Iterable[str] = ()
) -> dict[str, list[Variable]]:
    """What the models can average, with each one's variable for it: by default the probabilities and the counts."""
    offers = []
    for variables in models:
        named = {own.name: own for own in variables}
        # A published model may have mean.phi for phi, and a model without groups has N for N.total.
        stand_ins = {name.removeprefix("mean."): own for name, own in named.items() if own.kind == "probability"}
        stand_ins |= {f"{name}.total": own for name, own in named.items() if own.kind == "population"}
        offers.append(named | {name: own for name, own in stand_ins.items() if name not in named})
    real = dict.fromkeys(own.name for variables in models for own in variables)
    shared = {
        name: found
        for name in dict.fromkeys([*real, *(name.removeprefix("mean.") for name in real)])
        if all(name in own for own in offers) and (found := [own[name] for own in offers])
        # A group's count is not that of all groups, whereas a probability that they share is each one's.
        if found[0].kind in ("probability", "derived") or len({own.dims for own in found}) == 1
    }
    if wanted is None:
        main = [name for name, own in shared.items() if own[0].kind in ("probability", "population") or name in _RATES]
        wanted = [*(name for name in main if not name.startswith("mean.")), *(name for name in also if name in shared)]
    for name in (wanted := [wanted] if isinstance(wanted, str) else list(wanted)):
        if name not in shared:
            raise RunError(f"The models have no {name!r} in common to average. On offer: {', '.join(shared)}.")
    return {name: shared[name] for name in wanted}


def _joined(tables: Sequence[pd.DataFrame]) -> tuple[pd.DataFrame, list[np.ndarray]]:
    """Every combination of levels that all the tables have, and its row in each of them."""
    result = pd.DataFrame(index=range(1))
    places: list[np.ndarray] = []
    for table in tables:
        common = [key for key in table if key in result]
        rows: dict[tuple[Any, ...], list[int]] = {}
        for row, levels in enumerate(table[common].to_numpy(object).tolist()):
            rows.setdefault(tuple(levels), []).append(row)
        matches = [rows.get(tuple(levels), []) for levels in result[common].to_numpy(object).tolist()]
        if sum(map(len, matches)) > max(MOST_ROWS, len(table)):
            raise ModelError(f"The models' factors make more than {MOST_ROWS:,} combinations. Average by `predict`.")
        left = np.repeat(np.arange(len(result)), list(map(len, matches)))
        right = np.array([row for own in matches for row in own], int)
        parts = result.iloc[left], table.drop(columns=common).iloc[right]
        result = pd.concat([part.reset_index(drop=True) for part in parts], axis=1)
        places = [*(own[left] for own in places), right]
    return result, places


def joined_elements(name: str, variables: Sequence[Variable], data: Data) -> tuple[list[str], list[np.ndarray]]:
    """The labels of an average's elements, and where each stands in each model's flattened variable."""
    tables = [pd.DataFrame(list(itertools.product(*own.coords)), columns=list(own.dims)) for own in variables]
    grid, places = _joined(tables)
    groups = data.groups if isinstance(data, Data) else {}
    dims = sorted(grid, key=lambda dim: dim not in groups)
    kept = np.ones(len(grid), bool)
    if len(factors := [dim for dim in dims if dim in groups]) > 1:  # a species belongs to one guild alone
        seen = {tuple(map(label, row)) for row in data.covariates[factors].drop_duplicates().to_numpy(object)}
        kept = np.array([tuple(row) in seen for row in grid[factors].to_numpy(object)], bool)
    ranks = [pd.factorize(grid[dim])[0] for dim in reversed(dims)]
    order = np.lexsort(ranks) if ranks else np.arange(len(grid))
    order = order[kept[order]]
    names = [f"{name}[{','.join(row)}]" if dims else name for row in grid[dims].to_numpy(object)[order]]
    return names, [own[order] for own in places]


def joined_points(
    curves: Sequence[Curve], probability: str, new: Any, values: Mapping[str, Any]
) -> tuple[pd.DataFrame, list[Prediction]]:
    """The points of an averaged prediction, and each curve's prediction at them. It ignores variables that it lacks."""
    given = grid_of(new, values)
    require_usable(probability, given, dict.fromkeys(name for curve in curves for name in curve.usable))
    tables, predictors = [pd.DataFrame({_POINT: range(len(given))})], []
    for curve in curves:
        grid, rows = curve.at(given[[key for key in given if key in curve.usable]])
        point = np.repeat(np.arange(len(given)), len(grid) // len(given))
        tables.append(grid[[key for key in grid if key not in given]].assign(**{_POINT: point}))
        predictors.append(rows)
    grid, (point, *places) = _joined(tables)
    grid = pd.concat([given.iloc[point].reset_index(drop=True), grid.drop(columns=_POINT)], axis=1)
    return grid, [rows.take(at) for rows, at in zip(predictors, places, strict=True)]


def _shares(fits: Sequence[Fit], weights: Floats) -> Iterator[tuple[int, np.ndarray]]:
    """For each fit, how many draws of a chain to read, and which of all those stand for it in the mixture."""
    counts = np.diff(np.round(np.append(0, np.cumsum(weights)) * _POOLED)).astype(int)
    for fit, count in zip(fits, counts, strict=True):
        most = max(1, -(-2 * count // fit.chains))
        read = fit.chains * len(range(0, fit.draws, -(-fit.draws // most)))
        yield most, np.arange(count) * read // max(count, 1)


def _described(draws: Floats, interval: Interval) -> list[float]:
    known = draws[np.isfinite(draws)]
    if not known.size:
        return [np.nan] * 5
    lower, upper = interval.limits(known)
    return [known.mean(), known.std(ddof=1) if np.ptp(known) else 0.0, lower, float(np.median(known)), upper]


def _pooled(parts: Sequence[tuple[Floats, np.ndarray, np.ndarray]], interval: Interval) -> Floats:
    """The summary of each element. A part is a model's (draws, elements), with the draws and elements to take."""
    size, step, rows = len(parts[0][2]), _PIECE // _POOLED, []
    for start in range(0, size, step):
        pooled = np.vstack([draws[np.ix_(taken, at[start : start + step])] for draws, taken, at in parts])
        rows += [_described(own, interval) for own in pooled.T]
    return np.array(rows).reshape(size, 5)


def average(
    fits: Sequence[Fit], weights: Floats, variables: str | Iterable[str] | None, interval: Interval
) -> pd.DataFrame:
    """The summary of the mixture of the fits' posteriors."""
    tables = [pd.DataFrame(columns=estimates(interval), dtype=float)]
    offers = [reported(fit.variables.values()) for fit in fits]
    also = fits[0].derived if fits[0].program.traits.declared else fits[0].names  # any node may be the one that matters
    for name, own in shared_variables(offers, variables, also).items():
        labels, places = joined_elements(name, own, fits[0].data)
        parts = [
            (fit.read(variable.name, at_most=most).reshape(-1, int(np.prod(variable.shape))), taken, at)
            for fit, variable, at, (most, taken) in zip(fits, own, places, _shares(fits, weights), strict=True)
        ]
        table = _pooled(parts, interval)
        # The moments come from every draw, and a combination must occur in every model.
        means, sds = np.array([fit._table(v)[at, :2] for fit, v, at in zip(fits, own, places, strict=True)]).T
        table[:, 0] = means @ weights
        table[:, 1] = np.sqrt((sds**2 + (means - table[:, :1]) ** 2) @ weights) * (table[:, 1] > 0)
        tables.append(pd.DataFrame(table, labels, estimates(interval)).dropna(subset="mean"))
    return pd.concat(tables).rename_axis("variable")


def average_prediction(
    fits: Sequence[Fit], weights: Floats, probability: str, new: Any, values: Mapping[str, Any]
) -> pd.DataFrame:
    """As `Fit.predict`, for that mixture."""
    curves = [curve_of(fit.program, fit.data, probability) for fit in fits]
    grid, predictors = joined_points(curves, probability, new, values)
    every, parts = np.arange(len(grid)), []
    for fit, prediction, (most, taken) in zip(fits, predictors, _shares(fits, weights), strict=True):
        parts.append((prediction(fit.read("theta", at_most=most)).reshape(-1, len(grid)), taken, every))
    table = _pooled(parts, Interval())
    table[np.any([rows.undefined for rows in predictors], axis=0)] = np.nan
    return pd.concat([grid, pd.DataFrame(table, columns=estimates(Interval()))], axis=1)
