"""The alternatives that model indices and indicators stand for, and which of them a chain must jump between.

An *index* is a discrete parameter that chooses among a few explanations. Updated alone it seldom changes, because the
other parameters suit its present value only. So each setting of the indices that may matter gets a mode of its own,
and a *bridge* joins two modes whose settings a chain could not otherwise pass between.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from gibbscr.engine.layouts import Floats, Indices
from gibbscr.engine.survey.modes import Mode, Peak, Search, weighed
from gibbscr.program import Program, Role
from gibbscr.program.circuit import Op

_FEW_VALUES = 8  # a discrete parameter with no more values than this is an index
_MOST_VALUES = 100  # and so is one with up to this many, unless it is a count, whose factorial is taken
_MOST_ELEMENTS = 64  # a variable with more has one for each animal, and no single one holds the parameters in place
_MOST_RELABELLED = 5  # classes, whose orders number 120
_PROBES = 6  # typical values of the other parameters, at which a change of the indices alone is tried
_EASY = 0.05  # a change that is accepted so often needs no bridge
_NEGLIGIBLE = 1e-6  # the share of the mass below which a mode gets no bridge; its weighing is only approximate
_EXPLORED = 1e-3  # the share of the mass from which the neighbours of a mode are weighed too
_MOST_SHORTCUTS = 16  # bridges between modes that are several changes apart
_RELEASED = 2  # the growth of an sd that shows a parameter to have lost the support of the data
_MOST_MODES = 150
_BUDGET = 2e9  # counted nanoseconds
_CLIMB_GRADIENTS = 60  # of a typical climb from a neighbouring mode
_ROUNDS = 4  # of climbing and choosing the best value of each index in turn

Swaps = tuple[tuple[int, int, int], ...]
"""A change of the indices: for each of some parameters, two of its values that trade places."""


def find_indices(program: Program) -> Indices:
    """Their positions in theta."""
    small = np.zeros(program.size, bool)
    for term in program.terms:
        small[term.start : term.stop] = term.role == Role.DISCRETE and term.stop - term.start <= _MOST_ELEMENTS
    values = program.parameters.upper - program.parameters.lower
    candidates = small & (values > 1) & (values <= _MOST_VALUES)
    if (circuit := program.circuit) and (candidates & (values > _FEW_VALUES)).any():
        factorials = circuit.nodes_of([Op.LGAMMA], np.ones(circuit.size, bool))[0]
        counts = circuit.nodes_of([Op.THETA], circuit.ancestors(factorials))[1]
        candidates[counts] &= values[counts] <= _FEW_VALUES
    return np.flatnonzero(candidates)


def swapped(theta: Floats, swaps: Swaps) -> Floats:
    """One theta, or a row for each of several, after the change."""
    result = theta.copy()
    for parameter, first, second in swaps:
        value = theta[..., parameter]
        result[..., parameter] = np.select([value == first, value == second], [second, first], value)
    return result


@dataclass(frozen=True)
class Bridge:
    """The swaps turn the indices of either mode into those of the other."""

    source: Mode
    target: Mode
    swaps: Swaps
    relabels: bool = False  # whether two classes trade their labels throughout a variable

    @property
    def lesser_log_mass(self) -> float:
        return min(self.source.log_mass, self.target.log_mass)

    @property
    def balance(self) -> float:
        """The share of the two modes' mass that the smaller holds."""
        return float(np.exp(-np.logaddexp(0, abs(self.source.log_mass - self.target.log_mass))))


class Alternatives:
    """`modes` are those of the settings that were weighed, the largest first. `search` moves all that can be moved."""

    def __init__(self, program: Program, search: Search, indices: Indices, peaks: list[Peak], switch: Indices) -> None:
        """The exploration sets out from `peaks`. `switch` has each parameter's selection indicator, or -1."""
        self.search, self._program, self._indices, self._switch = search, program, indices, switch
        self._rng = np.random.default_rng(0)
        self._cost, self._spent = search.coordinates.gradient_cost, 0.0
        self._found: dict[bytes, Mode | None] = {}
        self._bridges: dict[tuple[bytes, Swaps], Bridge] = {}

        highest = search.fit_effects(max(peaks, key=lambda peak: peak.log_density))
        self._held = np.ones(program.size, bool)
        self._held[search.coordinates.members] = self._held[indices] = False
        for peak in sorted(peaks, key=lambda peak: -peak.log_density):
            if not self._found or not self._exhausted:
                self._weigh(self._improved(np.where(self._held, highest.theta, peak.theta)))
        self._from_afar = set(self._found)
        """The settings that have been climbed only from dispersed starts, and so perhaps to a lesser peak."""
        self._explore()
        self.modes = self._ranked()
        self.bridges = [*self._needed_bridges(), *self._shortcuts()]

    @property
    def _exhausted(self) -> bool:
        return self._spent > _BUDGET or len(self._found) >= _MOST_MODES

    def _setting(self, theta: Floats) -> bytes:
        return theta[self._indices].astype(np.int64).tobytes()

    def _values(self, parameter: int) -> range:
        priors = self._program.parameters
        return range(round(priors.lower[parameter] + 0.5), round(priors.upper[parameter] + 0.5))

    def _ranked(self) -> list[Mode]:
        return weighed([mode for mode in self._found.values() if mode])

    def _log_likelihoods(self, thetas: Floats) -> Floats:
        self._spent += len(thetas) * self._cost / 2
        return self.search.log_likelihoods(thetas)

    def _climb(self, theta: Floats) -> Peak:
        self._spent += _CLIMB_GRADIENTS * self._cost
        return self.search.climb(theta)

    def _improved(self, theta: Floats) -> Floats:
        """Give each index its best value in turn, and climb, until none changes (iterated conditional modes)."""
        for _ in range(_ROUNDS):
            before = self._setting(theta)
            if before in self._found:
                break
            for parameter in self._indices:
                trials = np.tile(theta, (len(self._values(parameter)), 1))
                trials[:, parameter] = self._values(parameter)
                heights = self._log_likelihoods(np.vstack([theta, trials]))
                theta = trials[np.argmax(heights[1:])] if heights[1:].max() > heights[0] else theta
            if self._setting(theta) == before:
                break
            theta = self._climb(theta).theta
        return theta

    def _weigh(self, theta: Floats) -> Mode | None:
        """The mode of the setting that theta has, or None if the data are impossible there."""
        setting = self._setting(theta)
        if setting not in self._found:
            # A climb can stall where the parameters' scales differ widely, and seem to have arrived. A setting that was
            # weighed there would lose its bridge, so every climb is finished by Newton's method.
            peak = replace(self._climb(theta), arrived=False)
            self._spent += 4 * self.search.coordinates.dense * self._cost
            possible = np.isfinite(peak.log_density)
            self._found[setting] = self.search.approximate(self.search.polish(peak)) if possible else None
        return self._found[setting]

    def _weigh_neighbour(self, theta: Floats) -> Mode | None:
        """As `_weigh`, from beside a large mode. Of two peaks of one setting, the one with more mass is kept."""
        setting = self._setting(theta)
        if setting in self._from_afar:
            self._from_afar.remove(setting)
            modes = [mode for mode in (self._found.pop(setting), self._weigh(theta)) if mode]
            self._found[setting] = max(modes, key=lambda mode: mode.log_mass, default=None)
        return self._weigh(theta)

    def _variables(self) -> Iterator[list[int]]:
        """The indices, by the variable that they belong to."""
        for term in self._program.terms:
            yield [parameter for parameter in self._indices.tolist() if term.start <= parameter < term.stop]

    def _relabellings(self) -> Iterator[Swaps]:
        """Two classes trade their labels throughout a variable. Selection indicators are no classes."""
        for members in self._variables():
            labels = {self._values(parameter) for parameter in members}
            are_classes = len(members) > 1 and len(labels) == 1 and not np.isin(members, self._switch).any()
            if are_classes and len(classes := labels.pop()) <= _MOST_RELABELLED:
                for first, second in combinations(classes, 2):
                    yield tuple((parameter, first, second) for parameter in members)

    def _single_changes(self, theta: Floats) -> Iterator[Swaps]:
        for parameter in self._indices.tolist():
            for value in self._values(parameter):
                if value != theta[parameter]:
                    yield (_swap(parameter, theta[parameter], value),)

    def _trades(self, theta: Floats, walled: set[int]) -> Iterator[Swaps]:
        """Two indices that cannot change alone trade their values, as they must if their sum is fixed."""
        for members in self._variables():
            for j, k in combinations([parameter for parameter in members if parameter in walled], 2):
                if theta[j] != theta[k] and self._values(j) == self._values(k):
                    yield _swap(j, theta[j], theta[k]), _swap(k, theta[j], theta[k])

    def _explore(self) -> None:
        """Weigh the neighbours of each mode that matters, always going on from the largest."""
        explored: set[bytes] = set()
        while not explored or not self._exhausted:
            waiting = [mode for mode in self._ranked() if self._setting(mode.theta) not in explored]
            if not waiting or waiting[0].mass < _EXPLORED:
                return
            explored.add(self._setting(waiting[0].theta))
            self._visit_neighbours(waiting[0])

    def _visit_neighbours(self, mode: Mode) -> None:
        probes = np.array([self.search.near(mode, self._rng, dispersion=1) for _ in range(_PROBES)])
        heights = self._log_likelihoods(probes)

        def visit(swaps: Swaps, relabels: bool = False) -> bool:
            """Returns whether the change is possible. Indices that trade values get a bridge even if that is easy."""
            if self._spent > 2 * _BUDGET:
                return True
            log_ratios = self._log_likelihoods(swapped(probes, swaps)) - heights
            possible = bool(np.isfinite(log_ratios).any())
            easy = len(swaps) == 1 and np.median(log_ratios) > np.log(_EASY)
            if possible and not easy and (target := self._weigh_neighbour(swapped(mode.theta, swaps))):
                self._offer(Bridge(mode, target, swaps, relabels))
            return possible

        for swaps in self._relabellings():
            visit(swaps, relabels=True)
        walled = {swaps[0][0] for swaps in self._single_changes(mode.theta) if not visit(swaps)}
        for swaps in self._trades(mode.theta, walled):
            visit(swaps)

    def _offer(self, bridge: Bridge) -> None:
        """One bridge serves a change of one index, whatever the others are. A relabelling needs one for each order."""
        ends = min(self._setting(bridge.source.theta), self._setting(bridge.target.theta))
        key = (ends if bridge.relabels else b"", bridge.swaps)
        rival = self._bridges.get(key)
        if rival is None or bridge.lesser_log_mass > rival.lesser_log_mass:
            self._bridges[key] = bridge

    def _needed_bridges(self) -> list[Bridge]:
        least = self.modes[0].log_mass + np.log(_NEGLIGIBLE)
        return [each for each in self._bridges.values() if each.lesser_log_mass > least and not self._selects(each)]

    def _selects(self, bridge: Bridge) -> bool:
        """Whether it only turns a selection indicator on, which the indicator's own update does more cheaply."""
        if len(bridge.swaps) > 1 or (indicator := bridge.swaps[0][0]) not in self._switch:
            return False
        off, on = sorted((bridge.source, bridge.target), key=lambda mode: mode.theta[indicator])
        return bool((on.sds < _RELEASED * off.sds).all())

    def _shortcuts(self) -> list[Bridge]:
        """Join each large mode to the nearest larger one, unless one change or a relabelling leads to such a mode."""
        large = [mode for mode in self.modes if mode.mass >= _EXPLORED]
        relabelled = {
            frozenset((self._setting(bridge.source.theta), self._setting(bridge.target.theta)))
            for bridge in self._bridges.values()
            if bridge.relabels
        }
        shortcuts: dict[Swaps, Bridge] = {}
        for rank, mode in enumerate(large[1:], 1):
            pairs = (frozenset((self._setting(mode.theta), self._setting(other.theta))) for other in large[:rank])
            nearest = min(large[:rank], key=lambda other: len(self._swaps_between(other, mode)))
            swaps = self._swaps_between(nearest, mode)
            if len(swaps) > 1 and relabelled.isdisjoint(pairs):
                shortcuts.setdefault(swaps, Bridge(nearest, mode, swaps))
        return [bridge for swaps, bridge in shortcuts.items() if (b"", swaps) not in self._bridges][:_MOST_SHORTCUTS]

    def _swaps_between(self, source: Mode, target: Mode) -> Swaps:
        differing = self._indices[source.theta[self._indices] != target.theta[self._indices]]
        return tuple(_swap(int(j), source.theta[j], target.theta[j]) for j in differing)


def _swap(parameter: int, first: float, second: float) -> tuple[int, int, int]:
    return parameter, int(min(first, second)), int(max(first, second))
