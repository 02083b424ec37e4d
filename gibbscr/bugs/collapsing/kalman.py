"""Integrate latent normals out of a linear Gaussian network, by reversing its arcs (Shachter and Kenley 1989).

Suppose that x has the mean m and the variance v, and that its child c has the mean a + b x and the variance w. The
same joint density can be written with c first:

    c        has the mean  a + b m                            and the variance  w + b^2 v
    x | c    has the mean  m + gain (c - a - b m)             and the variance  v w / (w + b^2 v)

where gain = b v / (w + b^2 v). When all its arcs are reversed, x has no children, so it drops out of the likelihood,
and what is left of it says how to draw it. On a time series this is the Kalman filter with backward sampling.
Variances are only added, multiplied and divided, so nothing cancels when one of them is nearly zero.
"""

import heapq
from dataclasses import dataclass, field

from gibbscr.bugs.collapsing.scalars import Scalar

_MOST_CHILDREN = 200
"""Of one latent normal. Its arcs are reversed one after another, and so cannot share vector instructions."""
_MOST_PARENTS = 8
"""Of one node. The work of a reversal grows with their number, which crossed effects would make large."""


class TooDense(Exception):
    """This latent normal ties too many nodes together, and is better sampled."""

    def __init__(self, latent: int) -> None:
        self.latent = latent


@dataclass
class Mean:
    """offset + the sum of slope * latent, where each latent goes by its node."""

    offset: Scalar
    slopes: dict[int, Scalar] = field(default_factory=dict)

    def plus(self, factor: Scalar, other: "Mean") -> "Mean":
        """This mean, plus a multiple of the other."""
        slopes = dict(self.slopes)
        for latent, slope in other.slopes.items():
            slopes[latent] = slopes[latent] + factor * slope if latent in slopes else factor * slope
        return Mean(self.offset + factor * other.offset, slopes)


@dataclass
class Normal:
    """A node of the network. Its value is a known number, or else its own latent with a slope of one."""

    value: Mean
    mean: Mean
    variance: Scalar

    @property
    def latent(self) -> int | None:
        return next(iter(self.value.slopes), None)


def integrate(normals: list[Normal]) -> list[Normal]:
    """Change the normals, which come after their parents, so that no observed one reads a latent.

    Returns the latent ones in an order in which each reads only those before it.
    """
    place = {normal.latent: k for k, normal in enumerate(normals) if normal.latent is not None}
    children: dict[int, set[int]] = {latent: set() for latent in place}
    for k, normal in enumerate(normals):
        for each in normal.mean.slopes:
            children[each].add(k)

    def work(latent: int) -> int:
        """Roughly the number of slopes that its reversals compute. The cheapest latent goes first."""
        return len(children[latent]) * (len(children[latent]) + len(normals[place[latent]].mean.slopes))

    queue = [(work(latent), k, latent) for latent, k in place.items()]
    heapq.heapify(queue)
    finished = []
    while queue:
        promised, k, latent = heapq.heappop(queue)
        if latent not in children or promised != work(latent):
            continue  # A newer entry stands for it.
        if len(children[latent]) > _MOST_CHILDREN:
            raise TooDense(latent)
        parent = normals[k]
        # Taking the children in their order keeps every node after its parents.
        for child in sorted(children.pop(latent)):
            _reverse_arc(parent, normals[child], latent)
            for new_parent in normals[child].mean.slopes:
                children[new_parent].add(child)
            if len(parent.mean.slopes) > _MOST_PARENTS:
                neighbours = parent.mean.slopes.keys() & children.keys()
                raise TooDense(max([latent, *neighbours], key=lambda each: len(children.get(each, ()))))
        for neighbour in parent.mean.slopes:
            children[neighbour].discard(k)
            heapq.heappush(queue, (work(neighbour), place[neighbour], neighbour))
        finished.append(parent)
    return finished[::-1]


def _reverse_arc(parent: Normal, child: Normal, latent: int) -> None:
    ledger = parent.variance.ledger
    slope = child.mean.slopes[latent]
    others = {each: other for each, other in child.mean.slopes.items() if each != latent}
    child.mean = Mean(child.mean.offset, others).plus(slope, parent.mean)

    covariance = slope * parent.variance
    total = child.variance + slope * covariance
    gain = covariance / total
    parent.variance = parent.variance * (child.variance / total)
    child.variance = total

    slopes = {each: ledger.zero - other for each, other in child.mean.slopes.items()} | child.value.slopes
    parent.mean = parent.mean.plus(gain, Mean(child.value.offset - child.mean.offset, slopes))
