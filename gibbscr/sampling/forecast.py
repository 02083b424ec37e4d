"""Tells the user, while a long run goes on, whether and when it will converge.

The clock decides when a forecast is made. A forecast changes no draw, and has no say in where the run ends.
"""

import warnings
from collections.abc import Callable
from time import monotonic

from gibbscr.chains.convergence import Judgement, patience
from gibbscr.chains.store import Store
from gibbscr.chains.summary import reported, summarise
from gibbscr.errors import GibbscrWarning

_FIRST_SECONDS = 4.0  # of sampling, before the first forecast
_BACK_OFF = 4  # each later one waits this many times as long
_WORTH_SAYING = 15.0  # seconds that must be left
_FEWEST_DRAWS = 100


class Forecast:
    """`say` shows a line beside the progress bar. Without it, only a hopeless run of no given length is warned of."""

    def __init__(self, store: Store, say: Callable[[str], None] | None) -> None:
        self._settings, self._say = store.record.settings, say
        self._origin: tuple[float, int] | None = None  # the time and the draws at which the pace is first taken
        self._wait, self._warned = _FIRST_SECONDS, False

    def is_due(self, draws: int) -> bool:
        if not draws or self._warned or (self._settings.draws and not self._say):
            return False
        self._origin = self._origin or (monotonic(), draws)
        since, first = self._origin
        if monotonic() - since < self._wait or draws < max(_FEWEST_DRAWS, first + 1):
            return False
        return self._seconds_until(self._settings.most_draws, draws) > _WORTH_SAYING

    def make(self, store: Store) -> None:
        assert self._origin
        settings, draws = self._settings, store.draws
        per_draw = self._seconds_until(draws + 1, draws)
        tables = {variable.name: summarise(store, variable) for variable in reported(store.record.variables)}
        judgement = Judgement(store, tables)
        self._wait = _BACK_OFF * (monotonic() - self._origin[0])

        def time_to(goal: float) -> str:
            return in_words((goal - draws) * per_draw)

        needed, slowest = judgement.draws_needed, judgement.smallest_ess
        end = f"It will reach its {'end' if settings.draws else 'cap'} of {settings.most_draws:,} draws in about "
        end += f"{time_to(settings.most_draws)}"
        if obstacle := judgement.obstacle:
            if not settings.draws and draws < patience(settings) < settings.most_draws:
                end = f"If that lasts, it will give up at {patience(settings):,} draws, in about "
                end += time_to(patience(settings))
            self._warn(f"after {draws:,} draws, {obstacle}. {end}")
        elif slowest:
            pace = (
                f"after {draws:,} draws, the effective sample size of {slowest.name} is {int(slowest.value):,}. At "
                f"this rate the run needs about {_rounded(needed):,} draws, which would take {time_to(needed)} more"
            )
            if needed > 2 * settings.most_draws:  # a guess from few draws is easily out by half
                self._warn(f"{pace}. {end}")
            elif self._say and not settings.draws and (needed - draws) * per_draw > _WORTH_SAYING:
                self._say(f"Convergence is slow: {pace}.")

    def _seconds_until(self, goal: int, draws: int) -> float:
        assert self._origin
        since, first = self._origin
        return (goal - draws) * (monotonic() - since) / (draws - first)

    def _warn(self, reason: str) -> None:
        self._warned = True
        message = f"This run is unlikely to converge: {reason}. Ctrl-C stops it now, and keeps the draws."
        if self._say:  # commands that fit many models hold their warnings back, but show their progress
            self._say(f"gibbscr: warning: {message}")
        else:
            warnings.warn(message, GibbscrWarning, stacklevel=7)


def in_words(seconds: float) -> str:
    """A rough length of time."""
    for unit, length in (("days", 86_400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 1.5 * length:
            return f"{round(seconds / length):,} {unit}"
    return f"{max(2, round(seconds))} seconds"


def _rounded(draws: float) -> int:
    return int(float(f"{draws:.2g}"))
