"""The loop that takes a run from where it stands to its end."""

import warnings
from contextlib import closing, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from gibbscr import memory
from gibbscr.chains.convergence import Checker, Tables, is_hopeless, next_check
from gibbscr.chains.record import Checkpoint, Record
from gibbscr.chains.store import Block, MemoryStore, Store
from gibbscr.errors import GibbscrWarning
from gibbscr.sampling.blocks import Chains
from gibbscr.sampling.forecast import Forecast
from gibbscr.sampling.progress import Progress
from gibbscr.sampling.signals import Stop

if TYPE_CHECKING:
    from gibbscr.chains.stream import Stream

# Addresses that a run in memory sets aside and never touches, so that it can still be saved when memory runs out.
_RESERVE_BYTES = 60 * 10**6
# A summary ranks all draws of an element together, and holds a few copies of the values that it reads at once.
_RANKING_BYTES, _SUMMARY_BYTES = 100, 150 * 10**6
# A new run that goes to a file is judged from a copy in memory up to this size, which spares it the reading back.
_COPY_BYTES = 32 * 2**20


def memory_needed(record: Record, draws: int, goal: int) -> int:
    """The further bytes that a run in memory takes to go from `draws` to `goal`, and to be summarised."""
    work = min(_SUMMARY_BYTES, 10 * record.size(goal)) + _RANKING_BYTES * record.settings.chains * goal
    return record.size(goal - draws) + max(work, _RESERVE_BYTES)


def run(
    chains: Chains, store: Store, path: Path | None, stop: Stop, *, progress: bool, changed: bool
) -> tuple[Store, Tables]:
    """Sample until the run ends or is stopped. Returns the draws, and their summary if the last check made one.

    `store` holds the draws so far, and `changed` says whether the file at `path` has yet to learn its record.
    """
    keeper: Stream | _InMemory
    if path:
        from gibbscr.chains import stream  # h5py is slow to import

        keeper = stream.Stream(path, store, stop.requested, changed=changed)
    else:
        assert isinstance(store, MemoryStore)
        keeper = _InMemory(store)
    with closing(keeper):
        try:
            tables = _sample(chains, store, keeper, stop, progress)
        except MemoryError:
            if isinstance(keeper, _InMemory):
                keeper.close()
            message = f"The run has stopped, because {memory.room().limit} leaves no more memory."
            warnings.warn(message, GibbscrWarning, stacklevel=4)
            tables = None
        return keeper.finish(tables is not None), tables or {}


def _sample(chains: Chains, store: Store, keeper: "Stream | _InMemory", stop: Stop, progress: bool) -> Tables | None:
    """Go from check to check. Returns None if the run was stopped before its end."""
    if store.finished:
        return {}
    settings, checker = store.record.settings, Checker(stop.requested)
    goal = settings.draws or min(next_check(store.draws), settings.most_draws)
    judged_from_copy = not settings.draws and isinstance(store, MemoryStore) and not isinstance(keeper, _InMemory)
    copy = MemoryStore(store.record, 0, None, finished=False) if judged_from_copy else None
    with closing(Progress(store, settings.sweeps_for(goal))) if progress else nullcontext() as bar:
        forecast = Forecast(store, bar.say if bar else None)
        while True:
            sweeps = settings.sweeps_for(goal)
            if store.record.size(goal) > _COPY_BYTES:
                copy = None
            while chains.sweeps < sweeps and not stop.requested():
                if not (blocks := chains.advance(sweeps, stop.requested)):
                    break
                checkpoint = chains.checkpoint()
                keeper.append(blocks, chains.sweeps, checkpoint)
                if copy:
                    copy.append(blocks, chains.sweeps)
                    copy.checkpoint = checkpoint
                if bar:
                    bar.update(blocks, chains.sweeps, sweeps)
                if forecast.is_due(settings.kept(chains.sweeps)):
                    forecast.make(copy or keeper.settle())
            store = keeper.settle()
            if store.draws < goal:
                return None
            if goal == settings.most_draws:
                return {}
            if (tables := checker.check(copy or store)) is not None:
                return tables
            if is_hopeless(copy or store):
                return {}
            goal = min(next_check(goal + 1), settings.most_draws)
            # Under a cgroup the system ends a process that asks for too much, without notice.
            if isinstance(store, MemoryStore) and memory_needed(store.record, store.draws, goal) > memory.room().size:
                raise MemoryError


class _InMemory:
    """Keeps blocks as a Stream does, but without a file."""

    def __init__(self, store: MemoryStore) -> None:
        self._store = store
        self._reserve: object = np.empty(_RESERVE_BYTES, np.uint8)

    def append(self, blocks: list[Block], sweeps: int, checkpoint: Checkpoint) -> None:
        self._store.append(blocks, sweeps)
        self._store.checkpoint = checkpoint

    def settle(self) -> Store:
        return self._store

    def finish(self, finished: bool) -> Store:
        self._store.finished = finished
        return self._store

    def close(self) -> None:
        self._reserve = None
