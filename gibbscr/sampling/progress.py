"""The progress bar, with the worst Gelman-Rubin statistic so far."""

import sys
import time
from typing import Any

import numpy as np

from gibbscr.activity import LIVE_SECONDS, LOG_SECONDS, is_live
from gibbscr.chains.diagnostics import psrf
from gibbscr.chains.store import Block, Store
from gibbscr.chains.summary import labels, reported

_UNNOTICED_SECONDS = 1.0  # a wait that needs no bar
_COUNTED = "{desc}: {percentage:3.0f}%|{bar}| {n:,}/{total:,}{unit} [{elapsed}<{remaining}{postfix}]"


class RunningPsrf:
    """Each chain's mean and sum of squares, merged block by block (Chan, Golub and LeVeque)."""

    def __init__(self, store: Store) -> None:
        # A ratio of small counts has tails that swamp a variance.
        variables = [variable for variable in reported(store.record.variables) if variable.kind != "ratio"]
        self._names = [variable.name for variable in variables]
        self._labels = [label for variable in variables for label in labels(variable)]
        self._means, self._squares = np.zeros((2, store.record.settings.chains, len(self._labels)))
        self._draws = 0

    def add(self, blocks: list[Block]) -> None:
        new = len(blocks[0][self._names[0]]) if self._names and len(blocks) > 1 else 0
        if not new:
            return
        share = new / (self._draws + new)
        with np.errstate(all="ignore"):
            for chain, block in enumerate(blocks):
                draws = np.concatenate([block[name].reshape(new, -1) for name in self._names], axis=1)
                draws -= self._means[chain]
                shift = draws.mean(axis=0)
                draws -= shift
                self._squares[chain] += np.einsum("dv,dv->v", draws, draws) + shift**2 * self._draws * share
                self._means[chain] += shift * share
        self._draws += new

    def worst(self) -> tuple[float, str] | None:
        """The largest PSRF and its variable, among those that have moved in every chain."""
        if self._draws < 10:
            return None
        variances = self._squares / (self._draws - 1)
        factors = psrf(self._means.T, variances.T, self._draws)
        factors[~(variances > 1e-24 * self._means**2).all(axis=0)] = np.nan
        if np.isnan(factors).all():
            return None
        place = int(np.nanargmax(factors))
        return float(factors[place]), self._labels[place]


class _Lines:
    """Standard error for a bar that is not on a terminal. Each state of the bar becomes a whole line, shown at once."""

    def write(self, text: str) -> None:
        if line := text.strip():
            print(line, file=sys.stderr, flush=True)

    def flush(self) -> None:
        """Each line was flushed as it was written."""


def delayed_bar(task: str, total: int, unit: str, *, shown: bool) -> Any:
    """A tqdm bar for work that is often over at once. It appears after a second, and a terminal keeps no trace."""
    from tqdm import tqdm

    return tqdm(
        desc=task,
        total=total,
        unit=f" {unit}",
        disable=not shown,
        delay=_UNNOTICED_SECONDS,
        leave=False,
        position=None if is_live() else 0,  # a bar within another would write cursor movements to a log
        file=sys.stderr if is_live() else _Lines(),
        mininterval=LIVE_SECONDS if is_live() else _UNNOTICED_SECONDS * 2,
        miniters=1,
        bar_format=_COUNTED,
    )


class Progress:
    """Counts the sweeps of one chain on standard error."""

    def __init__(self, store: Store, goal: int) -> None:
        from tqdm import tqdm

        self._settings = store.record.settings
        self._psrf = RunningPsrf(store)
        self._live = is_live()
        self._interval = LIVE_SECONDS if self._live else LOG_SECONDS
        self._shown = time.monotonic()
        self._bar: Any = tqdm(
            desc=self._stage(store.sweeps),
            total=self._total(store.sweeps, goal),
            initial=store.sweeps,
            unit=" sweeps",
            file=sys.stderr if self._live else _Lines(),
            dynamic_ncols=self._live,
            mininterval=self._interval,
            maxinterval=60,
            miniters=1,
            bar_format=self._format(store.sweeps),
        )

    def update(self, blocks: list[Block], sweeps: int, goal: int) -> None:
        self._psrf.add(blocks)
        self._bar.total, self._bar.bar_format = self._total(sweeps, goal), self._format(sweeps)
        self._bar.set_description_str(self._stage(sweeps), refresh=False)
        if time.monotonic() - self._shown > self._interval / 2:
            self._show_worst()
        self._bar.update(sweeps - self._bar.n)

    def say(self, line: str) -> None:
        """Show a line of text, below which the bar goes on."""
        if self._live:
            self._bar.clear()
        print(line, file=sys.stderr, flush=True)

    def close(self) -> None:
        self._show_worst()
        self._bar.close()

    def _total(self, sweeps: int, goal: int) -> int | None:
        """A run of no given length knows how long its burn-in is, and no more."""
        return goal if self._settings.draws else self._settings.burnin if sweeps < self._settings.burnin else None

    def _format(self, sweeps: int) -> str:
        if self._settings.draws or sweeps < self._settings.burnin:
            return _COUNTED
        return "{desc}: {n:,}{unit} [{elapsed}{postfix}]"

    def _stage(self, sweeps: int) -> str:
        if sweeps < self._settings.burnin:
            return "Burn-in"
        return "Sampling" if self._settings.draws else "Sampling until converged"

    def _show_worst(self) -> None:
        self._shown = time.monotonic()
        if worst := self._psrf.worst():
            self._bar.set_postfix_str(f"worst PSRF {worst[0]:.3f} {worst[1]}", refresh=False)
