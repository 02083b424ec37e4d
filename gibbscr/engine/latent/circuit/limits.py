"""The limits that counts set each other, as survivors cannot outnumber the living; see csrc/updates/rounding.pxi."""

from graphlib import CycleError, TopologicalSorter

import numpy as np

from gibbscr.engine import _kernels
from gibbscr.engine.latent.circuit.sums import Sum, Sums
from gibbscr.engine.layouts import LINK, Floats, Indices, Mask, starts
from gibbscr.program import Program, Role
from gibbscr.program.circuit import Circuit

LIMIT = np.dtype([("kind", np.int64), ("start", np.int64), ("stop", np.int64), ("constant", np.float64)])

_MOST_TERMS = 12  # of a sum of counts. A longer one is seldom near a limit, or known to within a few animals


class Limits:
    """The relaxed counts, parents first, each with its bounds and with the limits that earlier counts set it."""

    def __init__(self, program: Program, circuit: Circuit, is_relaxed: Mask, margin_nodes: Indices) -> None:
        """The margins can never be negative. Those that are no sums of counts are left out."""
        sums = Sums(circuit, program.roles == Role.DISCRETE)
        margins = [each for each in sums.written_out(margin_nodes.tolist()) if _is_plain(each)]
        is_open = is_relaxed & np.isinf(program.parameters.upper)
        is_open[[count for margin in margins for count, weight in margin.weights.items() if weight < 0]] = False
        totals = _completed_by([each for each in sums.written_out(sums.read) if _is_plain(each)], is_open)
        order = _parents_first(is_relaxed, margins, totals)
        if order is None:
            order, totals = _parents_first(is_relaxed, margins, {}) or np.flatnonzero(is_relaxed).tolist(), {}
        self.counts: Indices = np.array(order, np.int64)
        self.least: Floats = np.ceil(program.parameters.lower[self.counts])
        self.most: Floats = np.floor(program.parameters.upper[self.counts])

        place = {count: k for k, count in enumerate(order)}
        found: list[list[tuple[int, Sum]]] = [[] for _ in order]
        for margin in margins:  # Each limits the last of its counts.
            if counts := place.keys() & margin.weights:
                last = max(counts, key=place.__getitem__)
                kind = _kernels.LOWER_LIMIT if margin.weights[last] > 0 else _kernels.UPPER_LIMIT
                found[place[last]].append((kind, _solved_for(last, margin)))
        for count, total in totals.items():
            found[place[count]].append((_kernels.REST_OF_TOTAL, _solved_for(count, total)))

        limits = [limit for of_one_count in found for limit in of_one_count]
        term_starts = starts([len(limit.weights) for _, limit in limits])
        self.limit_start = starts([len(of_one_count) for of_one_count in found])
        self.limits = np.zeros(len(limits), LIMIT)
        self.limits["kind"] = [int(kind) for kind, _ in limits]
        self.limits["constant"] = [limit.constant for _, limit in limits]
        self.limits["start"], self.limits["stop"] = term_starts[:-1], term_starts[1:]
        self.terms = np.array([term for _, limit in limits for term in limit.weights.items()], LINK)


def _is_plain(total: Sum) -> bool:
    """Whether it only adds and subtracts a few counts and a whole number."""
    has_unit_weights = all(abs(weight) == 1 for weight in total.weights.values())
    return has_unit_weights and total.constant.is_integer() and len(total.weights) <= _MOST_TERMS


def _solved_for(count: int, total: Sum) -> Sum:
    """The value of one of its counts at which the sum is 0."""
    sign = -total.weights[count]
    return Sum(
        {other: sign * weight for other, weight in total.weights.items() if other != count}, sign * total.constant
    )


def _completed_by(sums: list[Sum], is_open: Mask) -> dict[int, Sum]:
    """For counts with no upper limit, such as recruits, the longest total of animals in which each is the last such."""
    totals = {}
    for total in sorted(sums, key=lambda total: len(total.weights)):
        open_counts = [count for count in total.weights if is_open[count]]
        if open_counts and min(total.weights.values()) > 0:
            totals[open_counts[-1]] = total
    return totals


def _parents_first(is_relaxed: Mask, margins: list[Sum], totals: dict[int, Sum]) -> list[int] | None:
    """What a margin subtracts is a part of what it adds, and comes later. It is None if there is no such order."""
    order = TopologicalSorter[int](dict.fromkeys(np.flatnonzero(is_relaxed).tolist(), ()))
    for margin in margins:
        wholes = [count for count, weight in margin.weights.items() if weight > 0]
        for part in margin.weights.keys() - wholes:
            order.add(part, *wholes)
    for last, total in totals.items():
        order.add(last, *(count for count in total.weights if count != last))
    try:
        return [count for count in order.static_order() if is_relaxed[count]]
    except CycleError:
        return None
