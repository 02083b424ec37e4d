"""Counts that the data tie together, as an observed sum does, and the directions in which they can move.

If a + b is known, neither count can change alone, but a can gain what b loses. Such directions are a basis of the
lattice of whole-numbered steps that keep every tied sum (Diaconis and Sturmfels 1998; Link et al. 2010).
"""

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from math import lcm

import numpy as np

from gibbscr.engine.latent.circuit.sums import Sums
from gibbscr.engine.layouts import Floats, Indices, Mask
from gibbscr.program import Program, Role
from gibbscr.program.circuit import Circuit, Op

_STIFF = 8  # log units; a count that loses more by any step of one is pinned
_MOST_TESTED = 20  # counts of one sum
_MOST_LOOSE = 20  # a sum of more counts than this can be a tie only if it is compared for equality
_MOST_ODD = 64  # counts that are pinned by something other than a sum
_BUDGET = 2e8  # counted nanoseconds, for the tests of sums that are not compared for equality

Vector = dict[int, int]
"""Whole weights of some elements of theta."""


@dataclass(frozen=True)
class _Sum:
    weights: Vector
    compared: bool  # for equality


class Ties:
    """`groups` has the directions of each set of counts that are tied to each other."""

    def __init__(
        self, program: Program, theta: Floats, log_likelihoods: Callable[[Floats], Floats], cost: float
    ) -> None:
        """The counts are tested at theta, where the data must be possible. `cost` is that of one likelihood."""
        assert program.circuit
        self._priors, self._theta, self._log_likelihoods = program.parameters, theta, log_likelihoods
        self._pinned: dict[int, bool] = {}
        circuit, discrete = program.circuit, program.roles == Role.DISCRETE
        needed = circuit.ancestors(np.concatenate([circuit.row_node, circuit.term_node]))

        # A sum that is only observed with a tiny error is a tie too, but costs more to find.
        sums, tied = _sums(circuit, discrete), list[Vector]()
        tied += [each.weights for each in sums if each.compared and self._is_tied(each.weights)]
        covered = {count for weights in tied for count in weights}
        for each in sums:
            affordable = 5 * cost * len(self._pinned) < _BUDGET and len(each.weights) <= _MOST_LOOSE
            if affordable and not each.compared and not covered >= each.weights.keys() and self._is_tied(each.weights):
                tied.append(each.weights)
        self.groups = [basis for members in _connected(tied) if (basis := _lattice_basis(members))]

        # Under any other constraint, such as a known product, steps of several counts at once are tried blindly.
        equalities = circuit.nodes_of([Op.EQUAL], needed)[0]
        compared = circuit.nodes_of([Op.THETA], circuit.ancestors(equalities))[1]
        wide = discrete & (program.parameters.upper - program.parameters.lower > 2)
        others = sorted(set(compared[wide[compared]].tolist()) - {count for weights in tied for count in weights})
        if len(others) <= _MOST_ODD and (odd := [{count: 1} for count in others if self._is_walled_in(count)]):
            self.groups.append(odd)

    def _profile(self, count: int) -> Floats:
        """The log density when this count alone changes by -2, -1, 0, 1 and 2."""
        values = self._theta[count] + np.arange(-2, 3)
        inside = (self._priors.lower[count] < values) & (values < self._priors.upper[count])
        trials = np.tile(self._theta, (int(inside.sum()), 1))
        trials[:, count] = values[inside]
        profile = np.full(len(values), -np.inf)
        profile[inside] = self._log_likelihoods(trials)
        return profile

    def _is_walled_in(self, count: int) -> bool:
        return not np.isfinite(self._profile(count)[[1, 3]]).any()

    def _is_pinned(self, count: int) -> bool:
        """Curvature tells this even far from the mode, where the slope may be steep in any case."""
        if count not in self._pinned:
            profile = self._profile(count)
            with np.errstate(invalid="ignore"):
                gentle = np.abs(np.append(np.diff(profile, 2), profile[[1, 3]] - profile[2])) < _STIFF
            self._pinned[count] = not gentle.any()
        return self._pinned[count]

    def _is_tied(self, weights: Vector) -> bool:
        counts = list(weights)
        return all(map(self._is_pinned, counts[:: -(-len(counts) // _MOST_TESTED)]))


def _sums(circuit: Circuit, discrete: Mask) -> list[_Sum]:
    """The distinct sums of two or more counts that the density reads, with those that it compares first."""
    sums, found = Sums(circuit, discrete), dict[tuple[tuple[int, int], ...], _Sum]()
    for nodes in (sums.compared, sums.read):
        for weights, _ in sums.written_out(nodes):
            if len(whole := _whole(weights)) > 1:
                found.setdefault(tuple(whole.items()), _Sum(whole, nodes is sums.compared))
    return list(found.values())


def _whole(weights: dict[int, float]) -> Vector:
    """Whole numbers in nearly the same ratios. A direction only shapes proposals, so it need not be exact."""
    ratios = {count: Fraction(weights[count]).limit_denominator(100) for count in sorted(weights)}
    scale = lcm(*(ratio.denominator for ratio in ratios.values()))
    return {count: int(ratio * scale) for count, ratio in ratios.items() if ratio}


def _connected(sums: list[Vector]) -> list[list[Vector]]:
    """The sums in groups that share no count."""
    group_of: dict[int, int] = {}
    groups: dict[int, list[Vector]] = {}
    for number, weights in enumerate(sums):
        joined = sorted({group_of[count] for count in weights if count in group_of})
        groups[number] = [*(member for old in joined for member in groups.pop(old)), weights]
        group_of |= {count: number for member in groups[number] for count in member}
    return list(groups.values())


def _lattice_basis(sums: list[Vector]) -> list[Vector]:
    """Begin with a step of each count, and for each sum combine the steps by Euclid's algorithm until they keep it."""
    basis: list[Vector] = [{count: 1} for count in sorted({count for weights in sums for count in weights})]
    for weights in sums:
        changes = [sum(weights.get(count, 0) * step for count, step in direction.items()) for direction in basis]
        while len(changing := [k for k, change in enumerate(changes) if change]) > 1:
            pivot = min(changing, key=lambda k: (abs(changes[k]), len(basis[k])))
            for k in changing:
                if k != pivot:
                    times = changes[k] // changes[pivot]
                    basis[k] = _combined(basis[k], basis[pivot], -times)
                    changes[k] -= times * changes[pivot]
        basis = [direction for direction, change in zip(basis, changes, strict=True) if not change]
    return basis


def _combined(first: Vector, second: Vector, times: int) -> Vector:
    total = {count: first.get(count, 0) + times * second.get(count, 0) for count in sorted(first.keys() | second)}
    return {count: step for count, step in total.items() if step}


def stepped(theta: Floats, direction: Vector, length: float) -> Floats:
    """Theta after so many steps in a direction."""
    counts: Indices = np.array(list(direction))
    result = theta.copy()
    result[counts] += length * np.array(list(direction.values()))
    return result


def reach(theta: Floats, direction: Vector) -> float:
    """The longest step that is worth trying: a few sds of a Poisson count of this size."""
    return 2 + 2 * float(np.sqrt(np.abs(theta[list(direction)]).max()))
