"""The statistics of a run's variables, computed a piece at a time, and the order in which to show them."""

import itertools
import math
import os
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from gibbscr.chains.diagnostics import COLUMNS, Floats, statistics
from gibbscr.chains.store import Store
from gibbscr.engine import Variable

_READ = 4_000_000  # values held at once, unless one element has more
_CACHED = 200_000  # values worked on at once, so that they stay in the processor's cache
_SHARED = 50_000  # values from which a second thread pays
_MOST_INDICES = 40  # elements; few studies have more years, or fewer animals
_KINDS = ("coefficient", "variance", "probability", "derived", "population", "entry", "effect", "ratio")


def cores() -> int:
    """The processors that this process may use, which on a cluster are fewer than the machine has."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def labels(variable: Variable) -> list[str]:
    """A name for each element, in C order: `phi[1990]`, `beta[puffin,nao0]`."""
    if not variable.shape:
        return [variable.name]
    return [f"{variable.name}[{','.join(index)}]" for index in itertools.product(*variable.coords)]


def reported(variables: Iterable[Variable]) -> list[Variable]:
    """The variables that a summary holds and convergence is judged by, the main ones first."""
    posterior = [variable for variable in variables if variable.group == "posterior"]
    chosen = [variable for variable in posterior if variable.kind not in ("state", "place") or _is_index(variable)]
    rank = {kind: place for place, kind in enumerate(_KINDS)}
    scalars = [variable for variable in chosen if not variable.shape]
    arrays = [variable for variable in chosen if variable.shape]
    return scalars + sorted(arrays, key=lambda variable: rank.get(variable.kind, len(rank)))


def _is_index(state: Variable) -> bool:
    """Whether a summed-out state is a model index, or a class of years or the like, and not that of each animal."""
    return len(state.shape) <= 1 and math.prod(state.shape) <= _MOST_INDICES and "animal" not in state.dims


def stacked(tables: Iterable[Floats]) -> Floats:
    """Tables of COLUMNS as one, even if there are none."""
    return np.concatenate([np.empty((0, len(COLUMNS))), *tables])


def summarise(store: Store, variable: Variable) -> Floats:
    """A row of COLUMNS for each element."""
    return stacked(summarise_in_parts(store, variable))


def summarise_in_parts(store: Store, variable: Variable) -> Iterator[Floats]:
    """The same rows in order, a second's work or less at a time."""
    size, each = math.prod(variable.shape), max(1, store.record.settings.chains * store.draws)
    read, cached = max(1, _READ // each), max(1, _CACHED // each)
    if size * each >= _SHARED:
        cached = min(cached, -(-size // 2))
    # Each thread needs about ten times its share in working arrays.
    with ThreadPoolExecutor(max(1, min(cores(), 4, _READ // (10 * each)))) as pool:
        for first in range(0, size, read):
            draws = store.elements(variable.name, first, min(first + read, size))
            shares = [draws[start : start + cached] for start in range(0, len(draws), cached)]
            rows = np.concatenate(list(pool.map(statistics, shares))) if len(shares) > 1 else statistics(draws)
            del draws, shares
            yield rows
