"""Collapsing: take out of a model the counts and the normal unknowns that can be summed or integrated exactly.

Each rule rewrites the unrolled model as a smaller one with the same posterior for the unknowns that remain. What it
takes out becomes an expression in random numbers, so that it is drawn exactly for each kept draw. The states of
a nonlinear state-space model stay, but get better coordinates. The later stages see an ordinary model. Latent states
with few values are summed out by one of those, in `gibbscr.bugs.summing`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from gibbscr.bugs.collapsing.abundance import sum_out_abundances
from gibbscr.bugs.collapsing.approximations import SIGHTINGS
from gibbscr.bugs.collapsing.count_chains import sum_out_chains
from gibbscr.bugs.collapsing.deaths import AS_SURVIVORS, survivors_for_deaths
from gibbscr.bugs.collapsing.gaussian import integrate_out_normals
from gibbscr.bugs.collapsing.guides import guide_states
from gibbscr.bugs.collapsing.overdispersion import integrate_out_overdispersion
from gibbscr.bugs.collapsing.rewriting import Change, Stage
from gibbscr.bugs.collapsing.states import on_log_scale, states_for_increments
from gibbscr.bugs.collapsing.superposition import merge_poisson_terms
from gibbscr.bugs.collapsing.thinning import merge_thinnings
from gibbscr.bugs.collapsing.thresholds import integrate_between_thresholds, integrate_out_censored

__all__ = ["Stage", "collapse"]

Rule = Callable[[Stage], Change | None]


def collapse(stage: Stage) -> tuple[Stage, list[str]]:
    """Returns the smaller model, and a line for each rule that served."""
    model = _Progress(stage, ()).apply(integrate_out_censored).apply(integrate_between_thresholds)
    model = model.repeat(merge_thinnings).repeat(merge_poisson_terms)
    model = model.repeat(partial(integrate_out_overdispersion, observed=False))
    # Chains come before the closed form, which would take their ends and leave the rest.
    sum_out_long_chains = partial(sum_out_chains, fewest_steps=2)
    chained = model.apply(survivors_for_deaths).apply(sum_out_long_chains)
    # Survivors that were left to the sampler could be tied to their population, where deaths are not.
    has_survivors_left = any(batch.part == AS_SURVIVORS for batch in chained.stage.unknown)
    model = model.apply(sum_out_long_chains) if has_survivors_left else chained
    model = model.apply(sum_out_abundances).apply(partial(sum_out_chains, fewest_steps=1))

    if any(batch.distribution in SIGHTINGS for batch in model.stage.roles.observed):
        restated = model.apply(on_log_scale).apply(states_for_increments)
        filtered = restated.apply(integrate_out_normals).apply(guide_states)
        if filtered is not restated:  # The changes of variables are kept only if a filter has a use for them.
            model = filtered
    # This comes last, because the other rules recognise Poisson and binomial observations.
    model = model.repeat(partial(integrate_out_overdispersion, observed=True))
    return model.stage, list(dict.fromkeys(model.lines))


@dataclass(frozen=True)
class _Progress:
    """A model, with the lines of the rules that have made it."""

    stage: Stage
    lines: tuple[str, ...]

    def apply(self, rule: Rule) -> "_Progress":
        change = rule(self.stage)
        if change is None:
            return self
        lines = [f"{change.method}: {_names(self.stage, change)}"] if change.method else []
        return _Progress(self.stage.after(change), (*self.lines, *lines))

    def repeat(self, rule: Rule) -> "_Progress":
        model = self
        while (changed := model.apply(rule)) is not model:
            model = changed
        return model


def _names(stage: Stage, change: Change) -> str:
    """The variables that the change removes, with the number of elements of each."""
    sizes: dict[str, int] = {}
    for batch in stage.unknown:
        if size := np.count_nonzero(np.isin(batch.x.nodes, change.removed)):
            sizes[batch.variable.name] = sizes.get(batch.variable.name, 0) + int(size)
    return ", ".join(f"{name} ({size:,})" if size > 1 else name for name, size in sizes.items())
