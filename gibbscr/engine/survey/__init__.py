"""What is learnt of the posterior before a run: its modes, where chains start, and what a user must be told.

The survey has random numbers of its own, so that all chains, and all seeds, know of the same modes.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np

from gibbscr.activity import doing
from gibbscr.engine.layouts import Floats, Mask
from gibbscr.engine.survey.alternatives import Alternatives, Bridge, find_indices
from gibbscr.engine.survey.funnels import outside_funnels
from gibbscr.engine.survey.modes import DISPERSION, MOST_MODES, Mode, Peak, Search
from gibbscr.engine.survey.smooth import heaviest_on_the_way_up
from gibbscr.engine.survey.starting import Dispersal
from gibbscr.engine.survey.ties import Ties, Vector, reach, stepped
from gibbscr.program import Program, Role

if TYPE_CHECKING:
    from gibbscr.engine.updates.coordinates import Coordinates
    from gibbscr.engine.updates.plan import Plan

_NOTABLE = 0.01  # the mass from which a mode gets a chain of its own, and a user is told of it
_SUBSTANTIAL = 0.05  # the mass of a value that no converged run can have missed, however rough its weighing
_FEWEST_CLIMBS, _MOST_CLIMBS = 4, 24
_CLIMB_BUDGET = 2e6  # climbs times the counted nanoseconds of a gradient
_AS_WIDE_AS_A_PRIOR = 1e5  # a parameter that an index leaves unused has its prior, however vague that is
_MOST_JUMPING = 80  # parameters; with no more than this, a jump moves the random effects too
_MANY_EFFECTS = 50  # with fewer, burn-in learns their coordinates as quickly as a search would
_THOROUGH = 4  # times as many climbs
_FAILURES = 30  # starts at which the data are impossible, after which the survey gives up
_ATTEMPTS = 30  # of a chain to start near a mode, and then again to start anywhere
_MOST_STEPS, _STEP_BUDGET = 200, 2e7  # of the walk that disperses a chain's counts, and its counted nanoseconds
_SLACK = 10  # log units that this walk may lose, besides one for each count


class Survey:
    def __init__(self, plan: "Plan") -> None:
        self.plan, self.tables, self.program = plan, plan.tables, plan.program
        self.indices = find_indices(self.program)
        self._counts = np.setdiff1d(np.flatnonzero(self.program.roles == Role.DISCRETE), self.indices)
        self._dispersal = Dispersal(self.program, self.tables, plan.model, self.indices)

    @cached_property
    def search(self) -> Search:
        """In the coordinates of the collapsed moves."""
        return Search(self.program, self.tables, self.plan.model, self.plan.coordinates)

    @cached_property
    def jumping(self) -> "Coordinates":
        """What a jump may move: those coordinates, and the parameters that an indicator switches."""
        chosen = self.plan.model.switch >= 0
        chosen[self.plan.coordinates.members] = True
        coordinates = self.plan.coordinates_of(chosen)
        if len(coordinates.members) <= _MOST_JUMPING:
            coordinates.dense = len(coordinates.members)
        return coordinates

    @cached_property
    @doing("Weighing the alternative models")
    def alternatives(self) -> Alternatives | None:
        """None if the model has no indices, or no start is possible."""
        if not len(self.indices) or not self.plan.collapses:
            return None
        search = Search(self.program, self.tables, self.plan.model, self.jumping, _AS_WIDE_AS_A_PRIOR)
        peaks = self._peaks(search, hold_indices=False)
        return Alternatives(self.program, search, self.indices, peaks, self.plan.model.switch) if peaks else None

    @cached_property
    @doing("Searching for modes")
    def modes(self) -> list[Mode]:
        """Those of the continuous parameters, at the most probable setting of any indices. The largest comes first."""
        if not len(self.plan.coordinates.members):
            return []
        largest = [self.search.climb(self.alternatives.modes[0].theta)] if self.alternatives else []
        self._learn_effects(largest)
        largest += [
            self.search.climb(theta) for theta in islice(self._near_smooth_mode(np.random.default_rng(0), 0), 1)
        ]
        peaks = self._peaks(self.search, hold_indices=True, known=largest)
        modes = self.search.modes(peaks) if peaks else []
        if len(_notable(modes)) > 2:  # where there are several, some have probably been missed
            modes = self.search.modes(self._peaks(self.search, hold_indices=True, known=largest, effort=_THOROUGH))
        return modes

    @cached_property
    def _smooth_search(self) -> Search | None:
        return self.plan.smooth.search() if self.plan.smooth else None

    @cached_property
    @doing("Searching for the most probable counts")
    def smooth_modes(self) -> list[Mode]:
        """A typical place in the posterior with its counts free to be fractions, if the plan has that."""
        search, rng = self._smooth_search, np.random.default_rng(0)
        for attempt in range(_FAILURES if search else 0):
            assert search
            if mode := heaviest_on_the_way_up(search, self._dispersal.draw(rng, attempt, attempt)):
                return [mode]
        return []

    def _near_smooth_mode(self, rng: np.random.Generator, dispersion: float) -> Iterator[Floats]:
        """Random values of theta with whole counts, at which the data are possible."""
        search, smooth = self._smooth_search, self.plan.smooth
        if search is None or smooth is None or len(self.indices) or not self.smooth_modes:
            return
        for _ in range(_ATTEMPTS):
            theta = smooth.rounded(search.near(self.smooth_modes[0], rng, dispersion))
            if theta is not None and np.isfinite(self._log_density(theta)):
                yield theta

    def _learn_effects(self, known: list[Peak]) -> None:
        """Standardise the effects by what the data say of them, where that cannot be guessed from the cells.

        Left non-centred, thousands of well-informed effects tie their sd down so tightly that the first trajectories
        of burn-in take hundreds of steps.
        """
        coordinates = self.plan.coordinates
        if known or np.count_nonzero(coordinates.information[coordinates.effects] == 0) < _MANY_EFFECTS:
            return
        rng = np.random.default_rng(0)
        for attempt in range(_FAILURES):
            peak = self.search.climb(self._dispersal.draw(rng, attempt, attempt))
            if np.isfinite(peak.log_density):
                self.search.fit_effects(outside_funnels(self.search, [peak])[0])
                return

    @property
    def bridges(self) -> list[Bridge]:
        return self.alternatives.bridges if self.alternatives else []

    @cached_property
    @doing("Finding counts that are tied together")
    def ties(self) -> list[list[Vector]]:
        """For each set of counts that are tied to each other, the directions in which they can move."""
        if not self.plan.collapses or not (self.program.roles == Role.DISCRETE).any() or self.typical is None:
            return []
        return Ties(self.program, self.typical, self.search.log_likelihoods, self.plan.model.value_cost).groups

    @cached_property
    def typical(self) -> Floats | None:
        """The best theta that is known, if the data are possible at any."""
        if modes := (self.alternatives.modes if self.alternatives else self.modes):
            return modes[0].theta
        peaks = self._peaks(self.search, hold_indices=False)
        return max(peaks, key=lambda peak: peak.log_density).theta if peaks else None

    def _peaks(self, search: Search, hold_indices: bool, known: Sequence[Peak] = (), effort: int = 1) -> list[Peak]:
        """Climb from dispersed starts.

        Peaks can be compared only where the parameters that no climb moves are the same. So after the first few climbs,
        or after a `known` one, these keep the values of the highest peak.
        """
        rng, peaks = np.random.default_rng(0), list(known)
        wanted = effort * int(np.clip(_CLIMB_BUDGET / self.plan.step_cost, _FEWEST_CLIMBS, _MOST_CLIMBS))
        held = np.ones(self.program.size, bool)
        held[search.coordinates.members] = False
        held[self.indices] = hold_indices
        failures = 0
        for attempt in range(wanted + _FAILURES):
            theta = self._dispersal.draw(rng, attempt, failures)
            if peaks:
                kept = held if known or len(peaks) >= wanted // 2 else self.plan.coordinates.held
                theta[kept] = max(peaks, key=lambda peak: peak.log_density).theta[kept]
            with doing(f"start {len(peaks) + 1} of {wanted}"):
                peak = search.climb(theta)
            if np.isfinite(peak.log_density):
                peaks.append(peak)
            else:
                failures += 1
            if len(peaks) == wanted:
                break
        return outside_funnels(search, peaks)

    def starts(self, rng: np.random.Generator, chain: int, near_mode: bool) -> Iterator[Floats]:
        """Values of theta for the chain of this number to try, until the data are possible at one.

        The chains take the notable modes in turn, so that they disagree unless they can pass between them.
        """
        places = self._notable_places() if near_mode else []
        if len(places) == 1:
            yield from self._near_smooth_mode(rng, DISPERSION)
        for _ in range(_ATTEMPTS if places else 0):
            search, mode = places[chain % len(places)]
            yield self._with_dispersed_counts(search.near(mode, rng), rng, chain)
        for failures in range(_ATTEMPTS):
            theta = self._dispersal.draw(rng, 2 * (chain + failures), failures)
            yield self._with_dispersed_counts(theta, rng, chain) if near_mode else theta

    def _notable_places(self) -> list[tuple[Search, Mode]]:
        places = [(self.search, mode) for mode in _notable(self.modes)]
        if self.alternatives:  # its first mode is the first of the others
            places = [(self.alternatives.search, mode) for mode in _notable(self.alternatives.modes)] + places[1:]
        return places

    def _with_dispersed_counts(self, theta: Floats, rng: np.random.Generator, chain: int) -> Floats:
        """Try an anchor's counts, and then walk at random, accepting whatever is not far less probable than theta."""
        if not self.plan.collapses or not (len(self._counts) or self.ties):
            return theta
        tied = [direction for group in self.ties for direction in group]
        directions = tied or [{count: 1} for count in self._counts.tolist()]
        least = self._log_density(theta) - _SLACK - len(self._counts)
        anchored = self._with_anchored_counts(theta)
        if len(anchored) and self._log_density(candidate := anchored[chain % len(anchored)]) > least:
            theta = candidate
        for _ in range(int(min(_MOST_STEPS, 8 * len(directions), _STEP_BUDGET / self.plan.model.value_cost))):
            direction = directions[rng.integers(len(directions))]
            candidate = stepped(theta, direction, np.round(rng.uniform(-1, 1) * reach(theta, direction)))
            if self._log_density(candidate) > least:
                theta = candidate
        return theta

    def _with_anchored_counts(self, theta: Floats) -> Floats:
        """A row for each anchor."""
        thetas = np.tile(theta, (len(self._dispersal.anchors), 1))
        counts = self._dispersal.anchors[:, self._counts]
        thetas[:, self._counts] = np.where(np.isnan(counts), theta[self._counts], counts)
        return thetas

    def _log_density(self, theta: Floats) -> float:
        """As a function of the discrete parameters."""
        priors = self.tables.priors
        inside = ((priors["lower"] < theta) & (theta < priors["upper"])).all()
        return float(self.search.log_likelihoods(theta[None])[0]) if inside else -np.inf

    def should_vary(self, theta: Floats, suspects: Mask) -> Mask:
        """Of some discrete parameters that never left their values in theta, those that have other probable ones."""
        varies = np.zeros(len(theta), bool)
        # With random effects the weighing is too rough for this, and the chains' dispersed starts must serve.
        if suspects[self.indices].any() and not len(self.jumping.effects) and self.alternatives:
            elsewhere = sum(mode.mass * (mode.theta != theta) for mode in self.alternatives.modes)
            varies[self.indices] = np.asarray(elsewhere)[self.indices] > _SUBSTANTIAL
        directions = [direction for group in self.ties for direction in group if suspects[list(direction)].any()]
        neighbours = [stepped(theta, direction, length) for direction in directions for length in (-1, 1)]
        least = self._log_density(theta) + np.log(_SUBSTANTIAL)
        for other in (*neighbours, *self._with_anchored_counts(theta)):
            if (suspects & ~varies & (other != theta)).any() and self._log_density(other) > least:
                varies |= other != theta
        return varies & suspects

    def warnings(self) -> tuple[str, ...]:
        """Of a second mode that matters. The values of a model index are meant to differ, and need no warning."""
        modes = _notable(self.modes)
        if len(modes) > 1:
            return (self._of_modes(modes),)
        if not self.alternatives or not self.jumping.dense:
            return ()
        least = self.alternatives.modes[0].log_mass + np.log(_NOTABLE)
        mirrored = [each for each in self.bridges if each.relabels and each.lesser_log_mass > least]
        if mirrored:
            bridge = max(mirrored, key=lambda bridge: bridge.lesser_log_mass)
            first, second = sorted((bridge.source, bridge.target), key=lambda mode: -mode.log_mass)
            name, _ = _most_changed(self.program, self.alternatives.search, first, second)
            classes = next(t.name for t in self.program.terms if t.start <= bridge.swaps[0][0] < t.stop)
            return (
                f"The posterior has more than one mode, because the classes of {classes} can trade their labels. The "
                f"chains visit each, so the mean of {name} lies between those of the classes. Report quantities that "
                "do not depend on the labels, or give priors that put the classes in order.",
            )
        return ()

    def _of_modes(self, modes: list[Mode]) -> str:
        first, second = modes[:2]
        name, parameter = _most_changed(self.program, self.search, first, second)
        count = f"at least {MOST_MODES}" if len(modes) == MOST_MODES else len(modes)
        return (
            f"The posterior has {count} modes, so the data support more than one explanation, and a mean may lie "
            f"between them. The second holds about {second.mass:.0%} of the probability: there {name} is "
            f"{second.theta[parameter]:.3g}, against {first.theta[parameter]:.3g} in the first. Look at the densities "
            "and the traces before you report an estimate. Initial values do not keep the chains in one mode, but "
            "priors that rule out the others do."
        )


def _notable(modes: list[Mode]) -> list[Mode]:
    return [mode for mode in modes if mode.mass >= _NOTABLE] or modes[:1]


def _most_changed(program: Program, search: Search, first: Mode, second: Mode) -> tuple[str, int]:
    """The name and the position of the parameter that differs by the most sds between two modes."""
    distances = np.abs(first.centre - second.centre)[: search.coordinates.dense] / first.sds
    parameter = int(search.coordinates.members[np.argmax(distances) if len(distances) else 0])
    return parameter_name(program, parameter), parameter


def parameter_name(program: Program, parameter: int) -> str:
    """What a user would call this element of theta."""
    term = next(term.name for term in program.terms if term.start <= parameter < term.stop)
    label = program.parameters.labels[parameter]
    if label in ("", term):
        return term
    return label if label.startswith(f"{term}[") or not program.traits.declared else f"{term}[{label}]"
