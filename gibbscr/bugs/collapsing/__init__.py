"""Collapsing: take out of a model the counts and the normal unknowns that have a sum or an integral in closed form.

Each rule rewrites the unrolled model as a smaller one with the same posterior for the unknowns that remain. What it
takes out becomes an expression in random numbers, so that it is drawn exactly for each kept draw. The later stages
see an ordinary model. Latent states with few values are summed out by one of those, in `gibbscr.bugs.summing`.
"""

import numpy as np

from gibbscr.bugs.collapsing.abundance import sum_out_abundances
from gibbscr.bugs.collapsing.count_chains import sum_out_chains
from gibbscr.bugs.collapsing.gaussian import Network, integrate_out_normals
from gibbscr.bugs.collapsing.rewriting import Change, Stage
from gibbscr.bugs.collapsing.states import log_normals, logs_for_log_normals, states_for_increments
from gibbscr.bugs.collapsing.thinning import merge_thinnings
from gibbscr.bugs.structure.dependence import leaves_of

__all__ = ["Stage", "collapse"]


def collapse(stage: Stage) -> tuple[Stage, list[str]]:
    """Returns the smaller model, and a line for each rule that served."""
    lines: list[str] = []

    def changed(change: Change | None) -> bool:
        nonlocal stage
        if change is None:
            return False
        if change.method:
            lines.append(f"summed out {change.method}: {_names(stage, change)}")
        stage = stage.after(change)
        return True

    while changed(merge_thinnings(stage)):
        pass
    # Chains come before the closed form, which would take their ends and leave the rest.
    changed(sum_out_chains(stage, fewest_steps=2))
    changed(sum_out_abundances(stage))
    changed(sum_out_chains(stage, fewest_steps=1))

    changed(_integrable_log_normals(stage))
    if len(latents := Network(stage).latents):
        # Running sums are restated only if that lets them be integrated out.
        restated = states_for_increments(stage, latents)
        trial = stage if restated is None else stage.after(restated)
        if integrated := integrate_out_normals(trial):
            stage = trial
            changed(integrated)
    return stage, lines


def _integrable_log_normals(stage: Stage) -> Change | None:
    """The change to the log scale, for those log-normal unknowns that could then be integrated out."""
    candidates = log_normals(stage)
    if (trial := logs_for_log_normals(stage, candidates)) is None:
        return None
    logs = stage.graph.argument(trial.expressions)
    return logs_for_log_normals(stage, candidates[np.isin(logs, Network(stage.after(trial)).latents)])


def _names(stage: Stage, change: Change) -> str:
    """The variables that the change removes, with the number of elements of each."""
    sizes: dict[str, int] = {}
    for batch in stage.unknown:
        if size := np.count_nonzero(np.isin(leaves_of([batch]), change.removed)):
            sizes[batch.variable.name] = sizes.get(batch.variable.name, 0) + int(size)
    return ", ".join(f"{name} ({size:,})" if size > 1 else name for name, size in sizes.items())
