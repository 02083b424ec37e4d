"""When a run has converged, and how a run of no given length finds out."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from gibbscr.chains import unknowns
from gibbscr.chains.diagnostics import COLUMNS, FEWEST_DRAWS, Floats, statistics
from gibbscr.chains.record import Settings
from gibbscr.chains.store import Store
from gibbscr.chains.summary import labels, reported, stacked, summarise, summarise_in_parts
from gibbscr.engine.survey import parameter_name
from gibbscr.formatting import number

RHAT = 1.01
ESS = 1000
MOST_DRAWS = 100_000
MOST_BYTES = 2 * 10**9
FIRST_CHECK = 500
APART = 1.5
"""Chains with such an R-hat have hardly met, and have given only a handful of effective draws."""

# A run gives up if its chains are still apart after this many draws, and this share of its cap. At that rate of
# mixing the cap would bring a fifth of the effective draws that are needed, at best.
_PATIENT_DRAWS, _PATIENT_SHARE = 5000, 0.05
_MARGIN = 1.25  # on a guess at the draws that a run needs
_LEAST_GROWTH, _MOST_GROWTH = 2, 20  # of the length that is suggested

Tables = dict[str, Floats]
"""The rows of COLUMNS of each variable."""

_RHAT, _BULK, _TAIL = (COLUMNS.index(name) for name in ("rhat", "ess_bulk", "ess_tail"))


def next_check(draws: int) -> int:
    """The first check at or after so many draws. The counts are fixed, so that a resumed run ends where any would."""
    counts = (step * 10**power for power in itertools.count() for step in (10, 12, 16, 20, 25, 32, 40, 50, 64, 80))
    return next(count for count in counts if count >= max(draws, FIRST_CHECK))


def default_cap(bytes_per_draw: int) -> int:
    """The most draws of a run of no given length, if one draw of all chains takes so many bytes."""
    return min(MOST_DRAWS, max(2 * FIRST_CHECK, MOST_BYTES // max(1, bytes_per_draw) // 100 * 100))


def patience(settings: Settings) -> int:
    """The first check at which a run of no given length may give up."""
    return next_check(max(_PATIENT_DRAWS, int(_PATIENT_SHARE * settings.most_draws)))


def is_hopeless(store: Store) -> bool:
    """Whether to give up. The later half of the draws decides, since a chain may have been slow to arrive."""
    if store.draws < patience(store.record.settings):
        return False
    doubt = unknowns.worst_mixed(store, first_draw=store.draws // 2)
    return doubt is not None and doubt.rhat > APART


def shown_rhat(rhat: float) -> str:
    """Rounded down, so that one which passes never reads as 1.010."""
    return number(np.floor(rhat * 1000) / 1000)


def _failing(rows: Floats) -> NDArray[np.bool_]:
    # NaN fails no comparison. It marks a constant or a value that is sometimes undefined, whose unknowns are judged.
    return (rows[:, _RHAT] >= RHAT) | (_ess(rows) < ESS)


def _ess(rows: Floats) -> Floats:
    return np.fmin(rows[:, _BULK], rows[:, _TAIL])


@dataclass(frozen=True)
class Extreme:
    """The worst value of a statistic, and the element that has it."""

    value: float
    name: str


class Judgement:
    """Whether some draws have converged. `tables` summarise the reported variables."""

    def __init__(self, store: Store, tables: Tables) -> None:
        self._store, self._rows = store, stacked(tables.values())
        self._names = [label for name in tables for label in labels(store.record.named[name])]
        self._nothing_varies = store.draws >= FEWEST_DRAWS and bool(np.isnan(self._rows[:, _RHAT]).all())
        if self._nothing_varies:  # then the sampler's own unknowns must meet the whole standard
            program = store.record.program
            self._rows = summarise(store, store.record.named[program.theta_name])
            self._names = [parameter_name(program, int(parameter)) for parameter in program.stored]

    @cached_property
    def converged(self) -> bool:
        return self._store.draws >= FEWEST_DRAWS and not _failing(self._rows).any() and self.doubt is None

    @cached_property
    def doubt(self) -> unknowns.Doubt | None:
        """An unknown, monitored or not, that has not mixed."""
        if self._store.draws < FEWEST_DRAWS:
            return None
        return unknowns.worst_mixed(self._store) or unknowns.wrongly_constant(self._store)

    @property
    def largest_rhat(self) -> Extreme | None:
        """None if nothing varies."""
        rhats = self._rows[:, _RHAT]
        return None if np.isnan(rhats).all() else Extreme(np.nanmax(rhats), self._names[np.nanargmax(rhats)])

    @property
    def smallest_ess(self) -> Extreme | None:
        sizes = _ess(self._rows)
        return None if np.isnan(sizes).all() else Extreme(np.nanmin(sizes), self._names[np.nanargmin(sizes)])

    @property
    def obstacle(self) -> str:
        """What keeps the chains apart, in a clause. Empty if they merely need more draws."""
        worst, doubt = self.largest_rhat, self.doubt
        if doubt and doubt.rhat == np.inf:
            return f"{doubt.name} never moved from one value in a chain, although others are possible"
        if worst and worst.value > APART:
            return f"the chains disagree about {worst.name}, whose R-hat is {shown_rhat(worst.value)}"
        if doubt and doubt.rhat > APART:
            return f"the chains disagree about {doubt.name}, whose R-hat is {shown_rhat(doubt.rhat)}"
        return ""

    @property
    def draws_needed(self) -> float:
        """A guess at the length that would do, since the effective sample size grows in step with it."""
        least = self.smallest_ess.value if self.smallest_ess else ESS
        return self._store.draws * _MARGIN * ESS / min(least, ESS)

    @property
    def suggested_draws(self) -> int:
        """A length to try next."""
        draws = self._store.draws
        return next_check(int(np.clip(self.draws_needed, _LEAST_GROWTH * draws, _MOST_GROWTH * draws)))

    @property
    def verdict(self) -> str:
        """Whether the run has converged, in a sentence or two, with the worst variables."""
        store, settings = self._store, self._store.record.settings
        if store.draws < FEWEST_DRAWS:
            if store.sweeps < settings.burnin:
                return f"NOT CONVERGED: still in burn-in, after {store.sweeps:,} of {settings.burnin:,} sweeps."
            return f"NOT CONVERGED: {store.draws} draws are too few to judge."
        if self.converged:
            alone = " One chain can only be compared with itself; four are a stronger test." * (settings.chains == 1)
            return f"Converged: {self._extremes() or 'the data leave every unknown only one probable value'}.{alone}"
        ending = ""
        if store.finished and not settings.draws:
            capped = store.draws == settings.max_draws
            ending = f" The run {'stopped at its cap of' if capped else 'gave up after'} {store.draws:,} draws."
        fault, agreed = self._fault()
        meaning = "The chains agree, but the estimates are still rough" if agreed else "Do not rely on these estimates"
        return f"NOT CONVERGED: {fault}.{ending} {meaning}."

    def _extremes(self) -> str:
        rhat, ess = self.largest_rhat, self.smallest_ess
        if rhat is None or ess is None:
            return ""
        among = "no monitored variable can be judged, but among the unknowns behind them " * self._nothing_varies
        return (
            f"{among}the largest R-hat is {shown_rhat(rhat.value)} ({rhat.name}) and the smallest "
            f"effective sample size is {int(ess.value):,} ({ess.name})"
        )

    def _fault(self) -> tuple[str, bool]:
        """Why the run has not converged, and whether its chains agree all the same."""
        doubt, rhat = self.doubt, self.largest_rhat
        if doubt and doubt.rhat == np.inf:
            return self.obstacle, False
        agreed = rhat is not None and rhat.value < RHAT
        if doubt and agreed:
            fault = (
                f"the chains disagree about {doubt.name}, whose R-hat is {shown_rhat(doubt.rhat)}. It is not among the "
                f"variables of the table, but they depend on the same draws, and it should be below {unknowns.AGREED}"
            )
            return fault, False
        return f"{self._extremes()}; they should be below {RHAT} and at least {ESS:,}", agreed


class Checker:
    """Judges a growing run. Its answers depend on the draws alone; what it remembers only makes a `no` quick."""

    def __init__(self, stopping: Callable[[], bool]) -> None:
        self._stopping = stopping
        self._suspects: list[tuple[str, int]] = []  # elements that have failed before
        self._doubted = False  # whether the unknowns have

    def check(self, store: Store) -> Tables | None:
        """The whole summary if the run has converged. None if it has not, or was told to stop meanwhile."""
        for name, place in self._suspects:
            if self._stopping() or _failing(statistics(store.elements(name, place, place + 1))).any():
                return None
        if self._doubted and unknowns.worst_mixed(store):
            return None
        tables = {}
        suspected = {name for name, _ in self._suspects}
        for variable in sorted(reported(store.record.variables), key=lambda variable: variable.name not in suspected):
            parts: list[Floats] = []
            for rows in summarise_in_parts(store, variable):
                if (failing := _failing(rows)).any():
                    worst = int(np.argmin(np.where(failing, _ess(rows), np.inf)))
                    self._suspects.insert(0, (variable.name, sum(map(len, parts)) + worst))
                if failing.any() or self._stopping():
                    return None
                parts.append(rows)
            tables[variable.name] = stacked(parts)
        self._doubted = not Judgement(store, tables).converged
        return None if self._doubted else tables
