"""What a terminal and a notebook both show of a fit."""

from html import escape
from typing import TYPE_CHECKING

import pandas as pd

from gibbscr.chains.summary import reported

if TYPE_CHECKING:
    from gibbscr.sampling.fit import Fit

_ROWS = 70
SHOWN = {
    "mean": 3,
    "sd": 3,
    "q2.5": 3,
    "q50": 3,
    "q97.5": 3,
    "mcse": 4,
    "psrf": 3,
    "rhat": 3,
    "ess_bulk": 0,
    "ess_tail": 0,
}
"""The columns of a printed table, with their decimals."""


def main_table(fit: "Fit") -> tuple[pd.DataFrame, str]:
    """The summary of as many whole variables as make a readable table, and a list of those left out."""
    shown, left_out, room = [], [], _ROWS
    for variable in reported(fit.variables.values()):
        rows = len(fit.summary(variable.name))
        if rows <= room or rows == 1:
            shown.append(variable.name)
            room -= rows
        else:
            left_out.append(f"{variable.name} ({rows:,})")
    return fit.summary(shown), ", ".join(left_out)


def heading(fit: "Fit") -> dict[str, str]:
    """The data, the model and the run, a line each."""
    settings = fit.settings
    run = (
        f"{fit.chains} chain{'s' * (fit.chains > 1)} of {fit.draws:,} draws, after a burn-in of {settings.burnin:,}"
        + f", thinned by {settings.thin:,}" * (settings.thin > 1)
        + f"; seed {settings.seed}; latent states as {settings.latent}"
    )
    goal = f"{settings.draws:,} draws" if settings.draws else "convergence"
    lines = {
        "Data": str(fit.data),
        "Model": fit.model.name,
        "Augmented": fit.augmentation,
        "Run": run,
        "Length": f"until converged, with a cap of {settings.max_draws:,} draws" if settings.max_draws else "",
        "Unfinished": "" if fit.finished else f"still going, or stopped before {goal}",
        "File": str(fit.path or ""),
    }
    return {name: line for name, line in lines.items() if line}


def as_html(fit: "Fit") -> str:
    table, left_out = main_table(fit)
    formats = {name: f"{{:.{decimals}f}}".format for name, decimals in SHOWN.items()}
    lines = {**heading(fit), "Priors": "; ".join(fit.program.priors)}
    parts = [
        "<p>" + "<br>".join(f"<b>{name}:</b> {escape(line)}" for name, line in lines.items()) + "</p>",
        *([f"<p>{escape(fit.verdict)}</p>"] if fit.converged else []),
        *(f"<p><b>Warning: {escape(message)}</b></p>" for message in fit.warnings),
        table[list(SHOWN)].to_html(formatters=formats, na_rep="-", index_names=False, escape=True),
        *([f"<p>Not shown: {escape(left_out)}. <code>fit.summary()</code> has them all.</p>"] if left_out else []),
    ]
    return "<div>" + "\n".join(parts) + "</div>"
