"""Chains advanced side by side, a block at a time."""

import time
from concurrent.futures import ThreadPoolExecutor
from typing import Self

import numpy as np

from gibbscr.chains.record import Checkpoint, Settings, draw_bytes
from gibbscr.chains.store import Block
from gibbscr.engine import Engine
from gibbscr.engine.adaptation.settling import has_settled

_SECONDS = 0.4
_BYTES = 6 * 2**20


class Chains:
    """All chains do the same sweeps in a block. How many is set by the clock and by memory, and changes no draw."""

    def __init__(
        self, engine: Engine, settings: Settings, jobs: int, *, branch: tuple[int, ...] = (), start: bool = True
    ) -> None:
        """`branch` picks other random numbers from the same seed. Without `start`, the chains await a checkpoint."""
        self.settings = settings
        seeds = np.random.SeedSequence(settings.seed, spawn_key=branch).spawn(settings.chains)
        self._chains = [engine.chain(seed, settings.burnin, settings.thin, start=start) for seed in seeds]
        self._most_draws = max(1, _BYTES // max(1, settings.chains * draw_bytes(engine.variables)))
        self._pace = 1
        self._pool = ThreadPoolExecutor(jobs, "gibbscr-chain") if min(jobs, settings.chains) > 1 else None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        if self._pool:
            self._pool.shutdown(cancel_futures=True)

    @property
    def sweeps(self) -> int:
        return self._chains[0].sweeps

    def have_settled(self) -> bool:
        """Whether the burn-in, which has just ended, was long enough."""
        return has_settled([chain.tuning.measurements for chain in self._chains])

    def advance(self, goal: int) -> list[Block]:
        """Do one block, which ends at `goal` sweeps or before."""
        settings, done = self.settings, self.sweeps
        sweeps = min(self._pace, goal - done, settings.sweeps_for(settings.kept(done) + self._most_draws) - done)
        start = time.perf_counter()
        each = self._pool.map if self._pool else map
        blocks = list(each(lambda chain: chain.advance(sweeps), self._chains))
        affordable = int(_SECONDS * sweeps / max(time.perf_counter() - start, 1e-6))
        self._pace = max(1, min(affordable, max(self._pace, 32 * sweeps)))
        return blocks

    def checkpoint(self) -> Checkpoint:
        return Checkpoint(
            np.stack([chain.checkpoint() for chain in self._chains]), np.stack([chain.theta for chain in self._chains])
        )

    def restore(self, checkpoint: Checkpoint) -> None:
        """Go on exactly. Raises RunError if the checkpoint does not fit this engine."""
        for chain, state in zip(self._chains, checkpoint.state, strict=True):
            chain.restore(state)

    def restart(self, checkpoint: Checkpoint, sweeps: int) -> None:
        """Go on from the parameters alone, with random numbers that the run has not used."""
        for place, (chain, theta) in enumerate(zip(self._chains, checkpoint.theta, strict=True)):
            chain.restart(theta, sweeps, np.random.SeedSequence(self.settings.seed, spawn_key=(place, sweeps)))
