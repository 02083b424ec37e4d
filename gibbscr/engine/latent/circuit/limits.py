"""The limits that counts set each other, as survivors cannot outnumber the living; see csrc/updates/rounding.pxi."""

from collections.abc import Iterator
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

import numpy as np

from gibbscr.engine.layouts import LINK, Floats, Indices, Mask, starts
from gibbscr.program import Program, Role
from gibbscr.program.circuit import Circuit, Op

LIMIT = np.dtype([("is_upper", np.int64), ("start", np.int64), ("stop", np.int64), ("constant", np.float64)])

_MOST_TERMS = 32  # of a sum of counts. A longer one is seldom near its limit


class _Sum(NamedTuple):
    """A whole number plus a sum of discrete parameters with whole weights."""

    constant: float
    weights: dict[int, float]


class Limits:
    """The relaxed counts, parents first, each with its bounds and with the limits that earlier counts set it."""

    def __init__(self, program: Program, circuit: Circuit, is_relaxed: Mask, margins: Indices) -> None:
        """`margins` are nodes that can never be negative. Those that are no sums of counts are left out."""
        sums = list(_sums(circuit, margins, program.roles == Role.DISCRETE))
        relaxed = [[count for count in each.weights if is_relaxed[count]] for each in sums]
        self.counts: Indices = _parents_first(np.flatnonzero(is_relaxed), sums, relaxed)
        self.least: Floats = np.ceil(program.parameters.lower[self.counts])
        self.most: Floats = np.floor(program.parameters.upper[self.counts])

        # A margin limits the last of its counts.
        place = {count: k for k, count in enumerate(self.counts.tolist())}
        found: list[list[tuple[bool, _Sum]]] = [[] for _ in self.counts]
        for margin, counts in zip(sums, relaxed, strict=True):
            last = max(counts, key=place.__getitem__, default=None)
            if last is not None and abs(sign := margin.weights[last]) == 1:
                others = {count: -sign * weight for count, weight in margin.weights.items() if count != last}
                found[place[last]].append((sign < 0, _Sum(-sign * margin.constant, others)))

        limits = [limit for of_one_count in found for limit in of_one_count]
        term_starts = starts([len(limit.weights) for _, limit in limits])
        self.limit_start = starts([len(of_one_count) for of_one_count in found])
        self.limits = np.zeros(len(limits), LIMIT)
        self.limits["is_upper"] = [is_upper for is_upper, _ in limits]
        self.limits["constant"] = [limit.constant for _, limit in limits]
        self.limits["start"], self.limits["stop"] = term_starts[:-1], term_starts[1:]
        self.terms = np.array([term for _, limit in limits for term in limit.weights.items()], LINK)


def _parents_first(counts: Indices, sums: list[_Sum], relaxed: list[list[int]]) -> Indices:
    """The one count that a margin subtracts is a part of the others. Any order is exact, but this one rounds best."""
    order = TopologicalSorter[int](dict.fromkeys(counts.tolist(), ()))
    for margin, members in zip(sums, relaxed, strict=True):
        parts = [count for count in members if margin.weights[count] < 0]
        wholes = [count for count in members if margin.weights[count] > 0]
        for part in parts:
            order.add(part, *wholes)
    try:
        return np.array(list(order.static_order()), np.int64)
    except CycleError:
        return counts


def _sums(circuit: Circuit, nodes: Indices, is_discrete: Mask) -> Iterator[_Sum]:
    """Those of the nodes that are sums of counts."""
    wanted = circuit.ancestors(nodes)
    is_sum = np.zeros(circuit.size, bool)
    known: dict[int, _Sum] = {}
    for op, layer, arguments in circuit.walk():
        if op == Op.CONSTANT:
            possible = np.isfinite(values := circuit.constants[arguments[:, 0]]) & (np.floor(values) == values)
        elif op == Op.THETA:
            possible = is_discrete[arguments[:, 0]]
        elif op in (Op.ADD, Op.SUBTRACT, Op.MULTIPLY, Op.DOT):
            possible = is_sum[arguments].all(axis=1)
        else:
            continue
        for row in np.flatnonzero(possible & wanted[layer]).tolist():
            given = arguments[row].tolist()
            if op == Op.CONSTANT:
                found: _Sum | None = _Sum(float(circuit.constants[given[0]]), {})
            elif op == Op.THETA:
                found = _Sum(0, {given[0]: 1})
            else:
                found = _combined(op, [known[argument] for argument in given])
            if found is not None and len(found.weights) <= _MOST_TERMS:
                known[layer.start + row], is_sum[layer.start + row] = found, True
    return (known[node] for node in nodes.tolist() if node in known)


def _combined(op: Op, arguments: list[_Sum]) -> _Sum | None:
    """It is None for a product of counts."""
    if op.sums_products:
        pairs = list(zip(arguments[::2], arguments[1::2], strict=True))
        if any(a.weights and b.weights for a, b in pairs):
            return None
        parts = [(b.constant, a) if a.weights else (a.constant, b) for a, b in pairs]
    else:
        parts = [(1, arguments[0]), (1 if op == Op.ADD else -1, arguments[1])]
    weights: dict[int, float] = {}
    for factor, part in parts:
        for count, weight in part.weights.items():
            weights[count] = weights.get(count, 0) + factor * weight
    constant = sum(factor * part.constant for factor, part in parts)
    return _Sum(constant, {count: weight for count, weight in weights.items() if weight})
