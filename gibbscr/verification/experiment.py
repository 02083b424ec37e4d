"""Make complete draws, and put each through the plain sweeps."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from gibbscr.engine.layouts import Floats
from gibbscr.verification.sources import Source
from gibbscr.verification.sweeps import Sweeps

CHAINS = 4
_BURNIN_STEPS = 20  # in which a burn-in is done, so that it shows progress and heeds Ctrl-C


@dataclass(frozen=True)
class Design:
    """The lengths of an experiment."""

    burnin: int
    thin: int
    draws: int
    """Complete ones, from each chain."""
    spacing: int
    """The thinned draws from one complete draw to the next."""
    sweeps: int
    """Plain ones, for each complete draw."""

    @property
    def work(self) -> int:
        """The sweeps of the fast sampler in all."""
        return CHAINS * (self.burnin + self.draws * self.spacing * self.thin)


def before_and_after(
    source: Source,
    plain: Sweeps,
    design: Design,
    seed: np.random.SeedSequence,
    starts: Sequence[Floats] = (),
    done: Callable[[int], object] = lambda _: None,
) -> tuple[Floats, Floats]:
    """The tested values as (chains, draws, values), at the complete draws and after their plain sweeps.

    The chains begin at `starts`, if there are any. `done` is told of the fast sampler's sweeps as they are made.
    """
    *seeds, states_seed = seed.spawn(CHAINS + 1)
    rng = np.random.default_rng(states_seed)
    before, after = np.empty((2, CHAINS, design.draws, len(plain.labels)))
    for number, chain_seed in enumerate(seeds):
        start = starts[number % len(starts)] if len(starts) else None
        chain = source.chain(chain_seed, design.burnin, design.thin, start)
        for sweeps in np.diff(np.linspace(0, design.burnin, _BURNIN_STEPS + 1).round().astype(int)).tolist():
            chain.advance(sweeps)
            done(sweeps)
        if number == 0:
            plain.tune(source.draw(chain, design.spacing, rng))
        for draw in range(design.draws):
            theta = source.draw(chain, design.spacing, rng)
            before[number, draw], after[number, draw] = plain.apply(theta, design.sweeps)
            done(design.spacing * design.thin)
    return before, after
