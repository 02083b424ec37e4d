"""Writing a run file so that a kill or a full disk, at any moment, leaves one that resumes.

A block is its draws, then the older checkpoint slot, then the counter that makes both count. Any other change
builds a new file and renames it over the old one. The caller holds the lock.
"""

import io
import math
import os
import shutil
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from gibbscr.chains import layout
from gibbscr.chains.disk import scratch
from gibbscr.chains.reader import FileStore
from gibbscr.chains.record import Checkpoint
from gibbscr.chains.store import Block, Store
from gibbscr.engine import Variable
from gibbscr.errors import RunError

_FILL = 2**20


class Abandoned(Exception):
    """A copy was given up, and the old file stands."""


def rewrite(path: Path, source: Store, capacity: int, *, give_up: Callable[[], bool] = bool) -> FileStore:
    """Put at `path` a file with the source's draws and room for `capacity`. This creates, grows, trims and saves."""
    if source.checkpoint is None:
        raise RunError("This run's checkpoint is damaged. Its draws can be read, but it cannot be continued or saved.")
    new = scratch(path)
    try:
        offsets = layout.Skeleton(source.record).write(new, capacity, source.checkpoint)
        store = FileStore(source.record, source.sweeps, source.checkpoint, source.finished, path, capacity, 0, offsets)
        with Writer(new, store) as writer:
            for _ in writer.fill(source):
                if give_up():
                    raise Abandoned
            for _ in range(2):  # writing both slots claims their room on the disk
                writer.commit(source.sweeps, source.checkpoint, source.finished)
        if path.exists():
            shutil.copymode(path, new)
        os.replace(new, path)
    finally:
        new.unlink(missing_ok=True)
    return writer.store


class Writer(io.FileIO):
    """Changes the contents of a run file's arrays, and nothing else."""

    def __init__(self, path: Path, store: FileStore) -> None:
        super().__init__(path, "r+")
        assert store.offsets is not None
        self._offsets = store.offsets
        self.store = store
        """What has been committed."""

    def append(self, blocks: list[Block], sweeps: int, checkpoint: Checkpoint) -> None:
        """Add a block of each chain, which brings them to `sweeps`."""
        assert self.store.record.settings.kept(sweeps) <= self.store.capacity
        for variable in self.store.record.variables:
            for chain, block in enumerate(blocks):
                self._put_draws(variable, chain, self.store.draws, block[variable.name])
        self.commit(sweeps, checkpoint, finished=False)

    def commit(self, sweeps: int, checkpoint: Checkpoint, finished: bool) -> None:
        slot = 1 - self.store.slot
        self._put(layout.STATE, slot * checkpoint.state.size, checkpoint.state)
        self._put(layout.THETA, slot * checkpoint.theta.size, checkpoint.theta)
        self._put(layout.CHECKSUM, slot, np.array([layout.slot_checksum(sweeps, checkpoint)], np.int64))
        draws = self.store.record.settings.kept(sweeps)
        self._put(layout.PROGRESS, 0, np.array([draws, sweeps, slot, finished], np.int64))
        self.store = replace(self.store, sweeps=sweeps, checkpoint=checkpoint, finished=finished, slot=slot)

    def fill(self, source: Store) -> Iterator[None]:
        """Write every draw: the source's, then missing values. Yields often, so that the caller can give up."""
        record, capacity = self.store.record, self.store.capacity
        for group in {variable.group for variable in record.variables}:
            for start in range(0, capacity, _FILL):
                self._put(f"{group}/draw", start, np.arange(start, min(start + _FILL, capacity), dtype=np.int64))
                yield
        for variable in record.variables:
            for chain, start, piece in source.pieces(variable.name):
                self._put_draws(variable, chain, start, piece)
                yield
            rows = max(1, _FILL // max(1, 8 * math.prod(variable.shape)))
            blank = np.full((min(rows, capacity), *variable.shape), layout.missing(variable), variable.dtype)
            for chain in range(record.settings.chains):
                for start in range(source.draws, capacity, rows):
                    self._put_draws(variable, chain, start, blank[: capacity - start])
                    yield

    def _put_draws(self, variable: Variable, chain: int, start: int, draws: NDArray) -> None:
        place = (chain * self.store.capacity + start) * math.prod(variable.shape)
        self._put(layout.address(variable), place, draws)

    def _put(self, name: str, place: int, values: NDArray) -> None:
        self.seek(self._offsets[name] + place * values.itemsize)
        rest = layout.as_bytes(values).data
        while rest:
            rest = rest[self.write(rest) :]
