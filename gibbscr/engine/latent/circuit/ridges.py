"""The ridges of a circuit, which are found from its derivatives, however the model was written.

Suppose that the density depends on two classes of cells only through products of a cell of each. Then its derivative
in the log of a factor on the first class equals that for the second, at every theta. Two derivatives that are equal
at random points, and that change between them, are therefore taken to mark a ridge.
"""

import numpy as np

from gibbscr.engine import _kernels
from gibbscr.engine.latent.circuit.layout import Layout
from gibbscr.engine.layouts import Floats, Indices, Mask
from gibbscr.engine.memory import Memory
from gibbscr.engine.tables import Tables
from gibbscr.program import Program, Role
from gibbscr.program.circuit import Op
from gibbscr.program.ridges import Ridge

_EQUAL = 1e-9  # a relative difference that only rounding explains
_SPREAD = 0.3  # of the random logits, which keeps sums of probabilities and their like within their limits
_ATTEMPTS = 6  # to find two points at which the data are possible


def ridges_by_derivatives(program: Program, tables: Tables, layout: Layout, starts: Floats) -> list[Ridge]:
    """`starts` are the circuit's: values of theta at which the data are possible, with NaN where any will do."""
    is_candidate = tables.marks_class.copy()
    for op, _, arguments in layout.walk():
        if op == Op.THETA:  # the data may inform such a parameter by another way than its cells
            is_candidate[arguments[:, 0]] = False
    candidates = np.flatnonzero(is_candidate)
    if len(candidates) < 2:
        return []

    rng, memory = np.random.default_rng(0), Memory(tables)
    tape = layout.tape(_kernels.State(tables, memory, np.random.SFC64(0)))
    columns = tables.columns
    slopes: list[Floats] = []
    for attempt in range(_ATTEMPTS):
        known = starts[attempt % len(starts)] if len(starts) else np.full(program.size, np.nan)
        theta = np.where(np.isnan(known), _inside_bounds(tables), known)
        memory.theta[:] = np.where(program.roles == Role.DISCRETE, np.round(theta), theta)
        memory.theta[candidates] += rng.uniform(-_SPREAD, _SPREAD, len(candidates))
        by_cell = np.zeros(len(tables.offset))
        if _kernels.slopes_in_log_cells(tape, np.zeros(program.size), by_cell) and np.isfinite(by_cell).all():
            by_class = np.bincount(columns.owners, by_cell[columns.links["index"]], program.size)
            slopes.append(by_class[candidates].astype(float))
        if len(slopes) == 2:
            pairs = [Ridge(*sorted(candidates[pair].tolist())) for pair in _equal_pairs(*slopes)]
            return sorted(pair for pair in pairs if _share_no_cell(tables, pair))
    return []


def _inside_bounds(tables: Tables) -> Floats:
    """0, or else a point up to 1 inside the bound that forbids it."""
    lower, upper = tables.priors["lower"], tables.priors["upper"]
    inset = np.minimum((upper - lower) / 2, 1)
    return np.where(lower >= 0, lower + inset, np.where(upper <= 0, upper - inset, 0.0))


def _are_equal(a: Floats, b: Floats) -> Mask:
    return np.asarray(np.isclose(a, b, rtol=_EQUAL, atol=_EQUAL))


def _equal_pairs(first: Floats, second: Floats) -> list[Indices]:
    """The places of exactly two derivatives that are equal at both points. A constant one is a count, and no ridge."""
    varying = np.flatnonzero(~_are_equal(first, second))
    order = varying[np.argsort(first[varying], kind="stable")]
    joins_last = _are_equal(first[order[1:]], first[order[:-1]]) & _are_equal(second[order[1:]], second[order[:-1]])
    return [run for run in np.split(order, np.flatnonzero(~joins_last) + 1) if len(run) == 2]


def _share_no_cell(tables: Tables, ridge: Ridge) -> bool:
    return not np.isin(tables.columns[ridge.survival]["index"], tables.columns[ridge.capture]["index"]).any()
