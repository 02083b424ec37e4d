"""Chains advanced side by side, a block at a time."""

import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Self, TypeVar

import numpy as np

from gibbscr.activity import doing
from gibbscr.chains.record import Checkpoint, Settings, draw_bytes
from gibbscr.chains.store import Block
from gibbscr.engine import Chain, Engine
from gibbscr.engine.adaptation.settling import has_settled

_SECONDS = 0.4
_BYTES = 6 * 2**20
_PATIENCE = 0.5  # seconds for which a block may go on once the run is asked to stop

Result = TypeVar("Result")


class Chains:
    """All chains do the same sweeps in a block. How many is set by the clock and by memory, and changes no draw."""

    def __init__(
        self, engine: Engine, settings: Settings, jobs: int, *, branch: tuple[int, ...] = (), start: bool = True
    ) -> None:
        """`branch` picks other random numbers from the same seed. Without `start`, the chains await a checkpoint."""
        self.settings = settings
        seeds = np.random.SeedSequence(settings.seed, spawn_key=branch).spawn(settings.chains)
        with doing("Starting the chains"):
            self._chains = [engine.chain(seed, settings.burnin, settings.thin, start=start) for seed in seeds]
        self._most_draws = max(1, _BYTES // max(1, settings.chains * draw_bytes(engine.variables)))
        self._pace = 1
        self._pool = ThreadPoolExecutor(jobs, "gibbscr-chain")  # even for one job, so that this thread can hear Ctrl-C

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)

    @property
    def sweeps(self) -> int:
        return self._chains[0].sweeps

    def have_settled(self) -> bool:
        """Whether the burn-in, which has just ended, was long enough."""
        return has_settled([chain.tuning.measurements for chain in self._chains])

    def advance(self, goal: int, is_stopping: Callable[[], bool] = lambda: False) -> list[Block]:
        """Do one block, which ends at `goal` sweeps or before.

        If the run `is_stopping` and the block proves slow, it is given up. The list is then empty, and the chains are
        of no further use.
        """
        settings, done = self.settings, self.sweeps
        sweeps = min(self._pace, goal - done, settings.sweeps_for(settings.kept(done) + self._most_draws) - done)
        start = time.perf_counter()
        blocks = self._for_each(lambda chain: chain.advance(sweeps), is_stopping)
        affordable = int(_SECONDS * sweeps / max(time.perf_counter() - start, 1e-6))
        self._pace = max(1, min(affordable, max(self._pace, 32 * sweeps)))
        return blocks

    def _for_each(
        self, work: Callable[[Chain], Result], is_stopping: Callable[[], bool] = lambda: False
    ) -> list[Result]:
        try:
            futures = [self._pool.submit(work, chain) for chain in self._chains]
            while wait(futures, _PATIENCE).not_done:
                if is_stopping():
                    self._cancel()
                    return []
        except BaseException:
            self._cancel()
            raise
        return [future.result() for future in futures]

    def _cancel(self) -> None:
        """Each chain stops at the end of its present sweep."""
        for chain in self._chains:
            chain.kernel.cancel()

    def checkpoint(self) -> Checkpoint:
        return Checkpoint(
            np.stack([chain.checkpoint() for chain in self._chains]), np.stack([chain.theta for chain in self._chains])
        )

    def restore(self, checkpoint: Checkpoint) -> None:
        """Go on exactly. Raises RunError if the checkpoint does not fit this engine."""
        for chain, state in zip(self._chains, checkpoint.state, strict=True):
            chain.restore(state)

    @doing("Tuning the chains again")
    def restart(self, checkpoint: Checkpoint, sweeps: int) -> None:
        """Go on from the parameters alone, with random numbers that the run has not used."""

        def restart_one(chain: Chain) -> None:
            place = self._chains.index(chain)
            seed = np.random.SeedSequence(self.settings.seed, spawn_key=(place, sweeps))
            chain.restart(checkpoint.theta[place], sweeps, seed)

        self._for_each(restart_one)
