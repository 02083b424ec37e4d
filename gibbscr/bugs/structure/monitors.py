"""Which nodes a run keeps, and under what names."""

import re
from dataclasses import dataclass

import numpy as np

from gibbscr.bugs.algebra.arrays import Indices, Mask
from gibbscr.bugs.unrolling.nodes import Unrolled
from gibbscr.bugs.unrolling.repeats import suggestion
from gibbscr.data.wording import listed
from gibbscr.errors import RunError

# Without names, a variable is kept if it has at most so many unknown elements. A larger one has one for each animal.
_MOST_DERIVED = 100
_MOST_TOP_LEVEL = 1000
_MOST_KEPT = 2_000_000  # elements in all, which take 16 MB for each draw
_MOST_LISTED = 40  # names in a message
_RESERVED = ("chain", "draw", "parameter", "deviance", "acceptance_rate", "diverging")
_SELECTION = re.compile(r"([^\[\]]+)\[([^\[\]]*)\]")
_RANGE = re.compile(r"\s*(?:(?P<first>[0-9]{1,9})\s*(?::\s*(?P<last>[0-9]{1,9})\s*)?)?")


@dataclass(frozen=True)
class Monitor:
    name: str
    dims: tuple[str, ...]
    coords: tuple[tuple[str, ...], ...]
    nodes: Indices
    """In C order, with the node of NaN for an element that is undefined or was not asked for."""
    top_level: bool = False
    """Whether its prior has constant parameters."""


def existing(model: Unrolled, names: tuple[str, ...]) -> tuple[tuple[str, ...], list[str]]:
    """The names that the model has, and a warning of the others. Scripts often share one list among several models."""
    nodes = {name for name, variable in model.variables.items() if variable.nodes.size}
    missing = [text for text in names if _split(text)[0] not in {*nodes, "deviance"}]
    if not missing:
        return names, []
    known = [name for name, variable in model.variables.items() if variable.given is None or variable.stochastic]
    hint = suggestion(_split(missing[0])[0], known)
    found = tuple(text for text in names if text not in missing)
    if not set(found) - {"deviance"}:
        has = listed(known, _MOST_LISTED)
        raise RunError(f"cannot monitor {missing[0]!r}: the model has no such node.{hint} It has {has}.")
    return found, [f"Not monitored, since the model has no such node: {listed(missing)}.{hint}"]


def monitors(model: Unrolled, names: tuple[str, ...]) -> list[Monitor]:
    """Without names, the top-level parameters and the small derived nodes."""
    graph, variables = model.graph, model.variables
    top_level = {
        batch.variable.name for batch in model.batches if not batch.observed and graph.fixed(batch.parents).all()
    }
    kept: dict[str, Mask] = {}
    for text in existing(model, names)[0]:
        name, indices = _split(text)
        if name != "deviance":
            shape = variables[name].nodes.shape
            kept.setdefault(name, np.zeros(shape, bool))[_selection(text, indices, shape)] = True
    if not kept:
        for name, variable in variables.items():
            unknown_count = np.count_nonzero(~graph.fixed(variable.nodes[variable.nodes >= 0]))
            if 0 < unknown_count <= (_MOST_TOP_LEVEL if name in top_level else _MOST_DERIVED) and name not in _RESERVED:
                kept[name] = np.ones(variable.nodes.shape, bool)
    if (size := sum(int(is_kept.sum()) for is_kept in kept.values())) > _MOST_KEPT:
        raise RunError(f"These nodes have {size:,} elements, and a run keeps at most {_MOST_KEPT:,}. Monitor fewer.")
    return [_monitor(model, name, is_kept, name in top_level) for name, is_kept in kept.items()]


def _monitor(model: Unrolled, name: str, is_kept: Mask, top_level: bool) -> Monitor:
    """The smallest block of the variable that holds all the kept elements."""
    if name in _RESERVED:
        raise RunError(f"cannot monitor {name!r}, since a run uses that name itself. Give the node another name.")
    all_axes, all_nodes = set(range(is_kept.ndim)), model.variables[name].nodes
    indices = [np.flatnonzero(is_kept.any(axis=tuple(all_axes - {axis}))) for axis in range(is_kept.ndim)]
    nodes = np.where(is_kept & (all_nodes >= 0), all_nodes, model.graph.nan)[np.ix_(*indices)]
    coords = tuple(tuple(map(str, (index + 1).tolist())) for index in indices)
    dims = [f"{name}_dim_{axis}" for axis in range(is_kept.ndim)]
    distinct_dims = tuple(f"{dim}_" if dim in model.variables else dim for dim in dims)
    return Monitor(name, distinct_dims, coords, np.ravel(nodes), top_level)


def _split(text: str) -> tuple[str, str | None]:
    """A name, and what stands in its brackets."""
    selection = _SELECTION.fullmatch(text)
    return (selection[1], selection[2]) if selection else (text, None)


def _selection(text: str, indices: str | None, shape: tuple[int, ...]) -> tuple[slice, ...]:
    if indices is None:
        return ()
    parts, slices = indices.split(","), []
    for part, extent in zip(parts, shape, strict=False):
        if ends := _RANGE.fullmatch(part):
            first, last = int(ends["first"] or 1), int(ends["last"] or ends["first"] or extent)
            if 1 <= first <= last <= extent:
                slices.append(slice(first - 1, last))
    if not len(parts) == len(slices) == len(shape):
        size = " x ".join(map(str, shape)) or "no"
        raise RunError(f"cannot monitor {text!r}: that node has {size} indices. Write them as in z[3,] or z[1:5,2].")
    return tuple(slices)
