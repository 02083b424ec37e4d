"""A burn-in that ends early where the tuning has settled.

The chains first try a short burn-in. If that leaves a doubt, they start again for the whole one. Either way the run is
exactly the one that its seed gives when that length is asked for, so its record needs nothing but the length.
"""

from dataclasses import replace

from gibbscr.chains.record import Settings
from gibbscr.engine import Engine
from gibbscr.engine.adaptation.settling import FEWEST_CHAINS
from gibbscr.sampling.blocks import Chains
from gibbscr.sampling.progress import delayed_bar

_LONGEST_TRIAL = 1e10
"""Counted nanoseconds for all chains. A trial comes before the run has a file, so an interruption would lose it."""


def shortest_that_serves(engine: Engine, settings: Settings, jobs: int, *, progress: bool) -> Chains:
    """Chains whose `settings` have a shorter burn-in than these, if one will do. They may have done it already."""
    if settings.chains < FEWEST_CHAINS or engine.short_burnin >= settings.burnin:
        return Chains(engine, settings, jobs)
    short = replace(settings, burnin=engine.short_burnin)
    if short.chains * short.burnin * engine.untuned_sweep_cost > _LONGEST_TRIAL:
        return Chains(engine, short if engine.is_quick_to_tune else settings, jobs)

    chains = Chains(engine, short, jobs)
    try:
        with delayed_bar("Burn-in", short.burnin, "sweeps", shown=progress) as bar:
            while chains.sweeps < short.burnin:
                chains.advance(short.burnin)
                bar.update(chains.sweeps - bar.n)
    except BaseException:
        chains.close()
        raise
    if chains.have_settled():
        return chains
    chains.close()
    return Chains(engine, settings, jobs)
