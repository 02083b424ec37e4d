"""Which nodes a run keeps, and under what names."""

import re
from dataclasses import dataclass

import numpy as np

from gibbscr.bugs.algebra.graph import Array
from gibbscr.bugs.unrolling.expressions import suggestion
from gibbscr.bugs.unrolling.nodes import Unrolled
from gibbscr.errors import RunError

_SMALL = 100  # unknown elements of a derived node that is kept without being asked for
_MOST_TOP_LEVEL = 1000
_MOST_KEPT = 2_000_000
_RESERVED = ("chain", "draw", "parameter", "deviance", "acceptance_rate", "diverging")
_SELECTION = re.compile(r"([^\[\]]+)\[([^\[\]]*)\]")


@dataclass(frozen=True)
class Monitor:
    name: str
    dims: tuple[str, ...]
    coords: tuple[tuple[str, ...], ...]
    nodes: Array
    top_level: bool = False


def monitors(model: Unrolled, names: tuple[str, ...]) -> list[Monitor]:
    """Without names, the top-level parameters and the small derived nodes."""
    graph, variables = model.graph, model.variables
    top = {batch.variable.name for batch in model.batches if not batch.observed and graph.fixed(batch.parents).all()}
    chosen: dict[str, Array] = {}
    for text in names:
        name, indices = found.groups() if (found := _SELECTION.fullmatch(text)) else (text, None)
        if name == "deviance":
            continue
        if name not in variables or not variables[name].nodes.size:
            known = [name for name, variable in variables.items() if variable.given is None or variable.stochastic]
            listed = ", ".join(known[:40]) + ", ..." * (len(known) > 40)
            raise RunError(
                f"cannot monitor {text!r}: the model has no such node.{suggestion(name, known)} It has {listed}."
            )
        shape = variables[name].nodes.shape
        chosen.setdefault(name, np.zeros(shape, bool))[_selection(text, indices, shape)] = True
    if not chosen:
        for name, variable in variables.items():
            unknown = np.count_nonzero(~graph.fixed(variable.nodes[variable.nodes >= 0]))
            if 0 < unknown <= (_MOST_TOP_LEVEL if name in top else _SMALL) and name not in _RESERVED:
                chosen[name] = np.ones(variable.nodes.shape, bool)
    if (size := sum(int(kept.sum()) for kept in chosen.values())) > _MOST_KEPT:
        raise RunError(f"These nodes have {size:,} elements, and a run keeps at most {_MOST_KEPT:,}. Monitor fewer.")
    found_monitors = []
    for name, kept in chosen.items():
        if name in _RESERVED:
            raise RunError(f"cannot monitor {name!r}, since a run uses that name itself. Give the node another name.")
        axes = [np.flatnonzero(kept.any(axis=tuple(set(range(kept.ndim)) - {k}))) for k in range(kept.ndim)]
        nodes = np.where(kept & (variables[name].nodes >= 0), variables[name].nodes, graph.nan)[np.ix_(*axes)]
        coords = tuple(tuple(map(str, (axis + 1).tolist())) for axis in axes)
        dims = tuple(f"{name}_dim_{k}" + "_" * (f"{name}_dim_{k}" in variables) for k in range(kept.ndim))
        found_monitors.append(Monitor(name, dims, coords, np.ravel(nodes), name in top))
    return found_monitors


def _selection(text: str, indices: str | None, shape: tuple[int, ...]) -> tuple[slice, ...]:
    if indices is None:
        return ()
    parts = [re.fullmatch(r"\s*(?:([0-9]{1,9})\s*(?::\s*([0-9]{1,9})\s*)?)?", part) for part in indices.split(",")]
    ranges = [(int(p[1] or 1), int(p[2] or p[1] or size)) for p, size in zip(parts, shape, strict=False) if p]
    if not len(parts) == len(ranges) == len(shape) or any(
        not 1 <= a <= b <= n for (a, b), n in zip(ranges, shape, strict=True)
    ):
        size = " x ".join(map(str, shape)) or "no"
        raise RunError(f"cannot monitor {text!r}: that node has {size} indices. Write them as in z[3,] or z[1:5,2].")
    return tuple(slice(a - 1, b) for a, b in ranges)
