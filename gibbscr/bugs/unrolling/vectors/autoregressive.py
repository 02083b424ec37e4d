"""The intrinsic conditional autoregression: car.normal of WinBUGS, and dcar_normal of NIMBLE.

For areas with weights w[i, j] between neighbours, its density is proportional to

    tau ** (rank(Q) / 2) * exp(-tau / 2 * x' Q x),    where Q[i, j] = -w[i, j], and each row of Q adds up to 0.

Gaussian elimination of Q writes that as a chain of normals. Each area, given those that are eliminated after it, is

    x[i] ~ dnorm(-sum over j of Q[i, j] * x[j] / Q[i, i],  tau * Q[i, i]),

with Q as it stands at that step. Taking the area with the fewest neighbours first keeps the sums short. The last area
of each connected region has Q[i, i] = 0, and so a flat prior: the density says nothing of a region's level.
"""

import heapq
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gibbscr.bugs.algebra.arrays import Floats
from gibbscr.bugs.algebra.graph import Value
from gibbscr.bugs.language.shapes import Unfit
from gibbscr.bugs.unrolling.repeats import Uneven
from gibbscr.bugs.unrolling.vectors.expansion import Expansion
from gibbscr.program.circuit import ZERO, Op

_ZERO_PIVOT = 1e-9  # relative to an area's weights, and far above the rounding that the elimination adds up
_MOST_UPDATES = 100_000_000  # of elements of Q, which take about half a minute


class _Conditional(NamedTuple):
    area: int
    precision: float
    """As a multiple of tau. It is 0 for a flat prior."""
    coefficients: dict[int, float]
    """Of the later areas, in its mean."""


def intrinsic_car(
    expansion: Expansion,
    adj: Value,
    weights: Value,
    num: Value,
    tau: Value,
    constraints: Value | None = None,
    zero_mean: Value | None = None,
) -> Value:
    """WinBUGS has neither of the last two. It makes the effects add up to 0, and an area with no neighbours 0."""
    if expansion.repeats > 1:
        raise Uneven(np.arange(expansion.repeats))
    name, graph = expansion.whole.distribution, expansion.graph
    if expansion.is_given.any():
        raise Unfit(f"an observed {name} is not supported. Give its values as initial values, or leave them out.")
    settings = [each for each in (adj, weights, num, constraints, zero_mean) if each is not None]
    if not all(np.isfinite(each.number).all() for each in settings):
        raise Unfit(f"all the parameters of {name} but tau must be known from the data.")
    rows = _neighbours(adj.number[0], weights.number[0], num.number[0], expansion.size)
    conditionals = sorted(_eliminated(rows))
    precision = np.array([conditional.precision for conditional in conditionals])
    is_flat = precision == 0
    if constraints is not None and constraints.number[0] not in (-1, is_flat.sum()):
        raise Unfit(f"c is {constraints.number[0]:g}, but these weights leave {is_flat.sum()} directions free.")

    is_isolated = num.number[0] == 0
    is_centred = zero_mean is None or bool(zero_mean.number[0])
    in_mean = ~is_isolated if zero_mean is None else np.ones(expansion.size, bool)
    is_zero = ~in_mean
    if is_centred and in_mean.any():  # the centring removes one level, so that one flat area may as well be 0
        is_zero[np.argmax(is_flat & in_mean)] = True
    x = Value(graph, np.where(is_zero, ZERO, expansion.new_unknowns(expansion.size).nodes))

    area = np.repeat(np.arange(expansion.size), [len(conditional.coefficients) for conditional in conditionals])
    later_area = np.array([j for conditional in conditionals for j in conditional.coefficients], int)
    coefficient = np.array([c for conditional in conditionals for c in conditional.coefficients.values()])
    mean = graph.fold_by(Op.ADD, (x[0, later_area] * coefficient).nodes, area, expansion.size)
    part = "before centring" if is_centred else ""
    expansion.add(x, "dnorm", Value(graph, mean), tau[:, None] * precision, where=~is_flat, part=part)
    expansion.add(x, "dflat", where=is_flat & ~is_zero, part=part)
    if not (is_centred and in_mean.any()):
        return x
    centred = x - (x[:, in_mean].fold() / float(in_mean.sum()))[:, None]
    return Value(graph, np.where(in_mean, centred.nodes, ZERO))


def _neighbours(adj: Floats, weights: Floats, num: Floats, size: int) -> list[dict[int, float]]:
    """For each area, the weight of each of its neighbours. `adj` lists num[1] of the first, then those of the next."""
    if len(num) != size or (num < 0).any() or (num % 1 > 0).any() or num.sum() != len(adj):
        raise Unfit(f"num must count the neighbours of each of the {size} areas, and add up to the length of adj.")
    if len(weights) not in (1, len(adj)) or not np.isin(adj, np.arange(1, size + 1)).all():
        raise Unfit(f"adj must hold the numbers of areas, from 1 to {size}, and weights must have a value for each.")
    rows: list[dict[int, float]] = [{} for _ in range(size)]
    areas = np.repeat(np.arange(size), num.astype(int)).tolist()
    for i, j, weight in zip(areas, (adj.astype(int) - 1).tolist(), np.resize(weights, len(adj)).tolist(), strict=True):
        if i == j or j in rows[i]:
            raise Unfit(f"area {i + 1} has itself as a neighbour, or has a neighbour twice. Check adj and num.")
        rows[i][j] = weight
    for i, row in enumerate(rows):
        for j, weight in row.items():
            if abs(rows[j].get(i, np.inf) - weight) > _ZERO_PIVOT * abs(weight):
                raise Unfit(f"area {i + 1} has {j + 1} as a neighbour, but not the other way round with that weight.")
    return rows


def _eliminated(rows: list[dict[int, float]]) -> Iterator[_Conditional]:
    """Eliminating an area makes all its neighbours into neighbours of one another. The rows still add up to 0."""
    tolerance = [_ZERO_PIVOT * sum(map(abs, row.values())) for row in rows]
    queue = [(len(row), area) for area, row in enumerate(rows)]
    heapq.heapify(queue)
    is_done, updates = [False] * len(rows), 0
    while queue:
        count, area = heapq.heappop(queue)
        row = rows[area]
        if is_done[area] or count != len(row):  # an entry from before its neighbours changed
            continue
        is_done[area], pivot = True, sum(row.values())
        updates += len(row) ** 2
        if updates > _MOST_UPDATES:
            raise Unfit("these areas have too many neighbours. Use fewer areas, or only the nearest neighbours.")
        is_flat = pivot <= tolerance[area]
        if is_flat and any(abs(weight) > tolerance[area] for weight in row.values()):
            raise Unfit("these weights give no distribution, since the density grows without bound. Check their signs.")
        coefficients = {} if is_flat else {j: weight / pivot for j, weight in row.items()}
        for i, weight in row.items():
            del rows[i][area]
            for j, coefficient in coefficients.items():
                if j != i:
                    rows[i][j] = rows[i].get(j, 0) + weight * coefficient
            heapq.heappush(queue, (len(rows[i]), i))
        yield _Conditional(area, 0 if is_flat else pivot, coefficients)
