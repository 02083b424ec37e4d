"""A fit as ArviZ takes it, with each animal's log-likelihood and replicates of the data."""

import math
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gibbscr.chains.netcdf import observed
from gibbscr.chains.record import whole
from gibbscr.data.histories import Data
from gibbscr.errors import GibbscrError, GibbscrWarning, RunError
from gibbscr.pointwise.draws import generator
from gibbscr.pointwise.replicates import Replicates
from gibbscr.pointwise.units import Units
from gibbscr.sampling.draws import Draws

_MOST_BYTES = 10**9  # of the log-likelihood
_SPREAD = 1e-9
_MOST_REPLICATES, _MOST_HIDDEN = 10_000, 1000  # a hidden Markov model takes about ten times as long to simulate
_REPLICATED = 2 * 10**8  # captures in all replicates, beyond which only some of the draws get one

_Arrays = Mapping[str, tuple[Sequence[str], NDArray]]


def to_arviz(fit: Draws, *, draws: int | None, log_likelihood: bool, predictive: bool, seed: int) -> Any:
    """An InferenceData, or from ArviZ 1.0 the DataTree that replaces it."""
    try:
        import arviz
        import xarray
    except ImportError as error:
        raise RunError("This needs ArviZ. Install it with `pip install arviz`.") from error

    each = None if draws is None else -(-whole("draws", draws, 1) // fit.chains)
    kept = np.arange(0, fit.draws, 1 if each is None else max(1, -(-fit.draws // each)))
    axes = {"chain": np.arange(fit.chains), "draw": np.arange(len(kept))}
    groups = {}
    for group in dict.fromkeys(variable.group for variable in fit.variables.values()):
        arrays, labels = _group(fit, group, each)
        groups[group] = xarray.Dataset(arrays, axes | {dim: list(own) for dim, own in labels.items()})
    seen, labels = observed(fit.data)
    groups["observed_data"] = xarray.Dataset(seen, {dim: list(own) for dim, own in labels.items()})
    if not (log_likelihood or predictive) or not fit.draws:
        return _container(arviz, xarray, groups)
    theta = fit.read(fit.program.theta_name, at_most=each)
    try:
        if log_likelihood:
            values, ids = _log_likelihood(fit, theta)
            groups["log_likelihood"] = xarray.Dataset({"y": ((*axes, "history"), values)}, axes | {"history": ids})
    except GibbscrError as error:
        warnings.warn(f"The log-likelihood is left out. {error}", GibbscrWarning, stacklevel=3)
    if predictive and isinstance(fit.data, Data) and not fit.program.traits.spatial:
        rows = np.flatnonzero(fit.data.y.any(axis=1) | (not fit.program.traits.augmented))
        source = np.repeat(rows, fit.data.freq[rows])
        y, ids = fit.data.y[source], _ids(fit.data.ids[rows], fit.data.freq[rows])
        most = min(_MOST_HIDDEN if fit.program.circuit else _MOST_REPLICATES, _REPLICATED // y.size)
        step = -(-len(kept) // max(1, most // fit.chains))
        again, dead = _replicates(fit, theta[:, ::step], len(source), seed)
        # ArviZ compares every variable of the data with a replicate, so freq becomes a coordinate.
        coords: dict[str, Any] = {
            "history": ids,
            "occasion": list(fit.data.times),
            "freq": ("history", np.ones(len(ids), int)),
        }
        found = None if fit.data.recovered is None else fit.data.recovered[source] >= 0
        groups["observed_data"] = xarray.Dataset(_histories(y, found, ()), coords)
        coords |= axes | {"draw": axes["draw"][::step]}
        groups["posterior_predictive"] = xarray.Dataset(_histories(again, dead, tuple(axes)), coords)
    return _container(arviz, xarray, groups)


def _container(arviz: Any, xarray: Any, groups: dict[str, Any]) -> Any:
    return arviz.InferenceData(**groups) if arviz.__version__.startswith("0.") else xarray.DataTree.from_dict(groups)


def _group(fit: Draws, group: str, each: int | None) -> tuple[_Arrays, dict[str, Sequence[str]]]:
    arrays, labels = {}, dict[str, Sequence[str]]()
    for variable in (own for own in fit.variables.values() if own.group == group):
        values, dims = fit.read(variable.name, at_most=each, nan=True), []
        for dim, own in zip(variable.dims, variable.coords, strict=True):
            # A derived variable may run over a part of an axis.
            dims.append(dim if labels.setdefault(dim, own) == own else f"{variable.name}_{dim}")
            labels[dims[-1]] = own
        arrays[variable.name] = ("chain", "draw", *dims), values
    return arrays, labels


def _ids(ids: Sequence[Any] | NDArray, freq: NDArray) -> list[str]:
    """A label for each animal, where a row of the data may stand for several."""
    return [
        f"{own}#{k + 1}" if count > 1 else str(own) for own, count in zip(ids, freq, strict=True) for k in range(count)
    ]


def _log_likelihood(fit: Draws, theta: NDArray) -> tuple[NDArray, list[str]]:
    units = Units(fit.program, fit.data)
    ids, freq, history = units.listed()
    if (size := 8 * math.prod(theta.shape[:2]) * int(freq.sum())) > _MOST_BYTES:
        raise RunError(f"It would take {size / 1e9:.1f} GB. Keep fewer draws with draws=, or use gibbscr.loo.")
    values = units.log_likelihood(theta)
    # An animal first caught on the last occasion has one value in every draw. ArviZ then finds no tail to fit, and
    # warns (0.23) or fails (1.x), so such values get a spread that is far below any printed digit.
    spread = np.linspace(-_SPREAD, _SPREAD, theta[..., 0].size).reshape(*theta.shape[:2], 1)
    values += spread * (np.ptp(values, axis=(0, 1)) < _SPREAD)
    return values[..., np.repeat(history, freq)], _ids(ids, freq)


def _histories(y: NDArray, dead: NDArray | None, axes: tuple[str, ...]) -> _Arrays:
    arrays = {
        "y": ((*axes, "history", "occasion"), y.astype(np.int16 if y.max() > 127 else np.int8)),
        "captures": ((*axes, "history"), (y > 0).sum(axis=-1, dtype=np.int16)),
    }
    return arrays if dead is None else arrays | {"dead": ((*axes, "history"), dead.astype(np.int8))}


def _replicates(fit: Draws, theta: NDArray, animals: int, seed: int) -> tuple[NDArray, NDArray | None]:
    """A new history for each animal, and whether it is found dead, if that is recorded.

    Where all the animals are drawn afresh, it is the history of any one that was caught.
    """
    rng, occasions = generator(seed), len(fit.data.times)
    again, chosen = Replicates(fit.program, fit.data, rng), np.arange(animals)
    y, dead = np.empty((*theta.shape[:2], animals, occasions), np.uint8), np.empty((*theta.shape[:2], animals), bool)
    for index in np.ndindex(theta.shape[:2]):
        rows = again(theta[index]).rows
        if fit.program.traits.augmented:
            caught = np.flatnonzero(rows.y.any(axis=1) | (not rows.y.any()))
            chosen = rng.choice(caught, animals, replace=len(caught) < animals)
        y[index], dead[index] = rows.y[chosen, :occasions], rows.recovered[chosen] >= 0
    return y, None if fit.data.recovered is None else dead
