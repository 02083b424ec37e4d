"""What a terminal and a notebook both show of a fit."""

import textwrap
from collections.abc import Iterable, Sequence
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from gibbscr.chains.intervals import Interval
from gibbscr.chains.selection import TIMES
from gibbscr.chains.summary import labels, reported
from gibbscr.engine import Variable
from gibbscr.formatting import notebook
from gibbscr.formulas.columns import number
from gibbscr.sampling import tables
from gibbscr.sampling.fixed import hidden_cells
from gibbscr.sampling.results import Results
from gibbscr.sampling.unidentified import NOTE

_ROWS = 70


def main_table(fit: Results, **interval: Any) -> tuple[pd.DataFrame, str]:
    """The summary of as many whole variables as make a readable table, and a list of those left out."""
    shown, left_out, room = [fit.summary((), **interval)], [], _ROWS
    for variable in sorted(reported(fit.variables.values()), key=lambda own: own.name in fit.derived):
        whole = estimated(fit, variable)
        rows = _merged(whole, variable)
        if len(rows) <= room or len(rows) == 1 or variable.name in fit.derived:
            shown.append(_merged(estimated(fit, variable, **interval), variable))
            room -= len(rows)
        else:
            left_out.append(f"{variable.name} ({len(whole):,})")
        if fixed := len(fit.summary(variable.name)) - len(whole):
            left_out.append(f"the fixed cells of {variable.name} ({fixed:,})")
    return pd.concat([rows for rows in shown if len(rows)] or shown), ", ".join(left_out)


def estimated(fit: Results, variable: Variable, **interval: Any) -> pd.DataFrame:
    """A variable's summary, without the cells that a multistate model fixes, which may outnumber the others."""
    rows = fit.summary(variable.name, **interval)
    return rows[~rows.index.isin(hidden_cells(fit.program, [variable]))]


def _merged(rows: pd.DataFrame, variable: Variable) -> pd.DataFrame:
    """Neighbours that are one parameter, as all later ages are under `~ I(Age == 0)`, in a single row.

    `phi[1] to phi[5]` names a range, so rows are merged only along axes whose labels have an order.
    """
    values = rows.to_numpy()
    same = np.isclose(values[1:], values[:-1], rtol=1e-12, atol=0, equal_nan=True).all(axis=1)
    if same.any():
        places = dict(zip(labels(variable), np.ndindex(variable.shape), strict=True))
        moves = np.diff([places[label] for label in rows.index], axis=0) != 0
        unordered = [not _is_ordered(dim, levels) for dim, levels in zip(variable.dims, variable.coords, strict=True)]
        same &= ~moves[:, unordered].any(axis=1)
    first = np.flatnonzero(np.append(True, ~same)[: len(rows)])
    last = np.append(first, len(rows))[1:] - 1
    names = [a if a == b else f"{a} to {b}" for a, b in zip(rows.index[first], rows.index[last], strict=True)]
    return pd.DataFrame(values[first], pd.Index(names, name=rows.index.name), rows.columns)


def _is_ordered(dim: str, levels: Sequence[str]) -> bool:
    name = dim.partition(".")[0]
    return name in (*TIMES, "cohort") or (name not in ("state", "to") and not np.isnan([*map(number, levels)]).any())


def key_to_labels(fit: Results, rows: Iterable[str]) -> str:
    """What stands in the brackets, for the variables among these rows whose labels are bare numbers, as in p[1,2]."""
    keys = []
    for name in dict.fromkeys(row.partition("[")[0] for row in rows) if fit.program.traits.declared else ():
        axes = fit.coords(name) if name in fit else {}
        if any(dim not in TIMES and own[-1].isdecimal() for dim, own in axes.items()):
            keys.append(f"{name}[{','.join(axes)}]")
    return textwrap.fill(f"The labels are those of {', '.join(keys)}.", tables.WIDTH) if keys else ""


def heading(fit: Results) -> dict[str, str]:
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


def as_html(fit: Results) -> str:
    table, left_out = main_table(fit)
    model = {"Equations": fit.program.equations, "Priors": fit.program.priors}
    parts = [
        "<p>" + "<br>".join(f"<b>{name}:</b> {escape(line)}" for name, line in heading(fit).items()) + "</p>",
        *(f"<b>{name}:</b><pre>" + escape("\n".join(lines)) + "</pre>" for name, lines in model.items() if lines),
        *([f"<p>{escape(fit.verdict)}</p>"] if fit.converged else []),
        *(f"<p><b>Warning: {escape(message)}</b></p>" for message in fit.warnings),
        tables.cells(tables.starred(table, fit.from_prior), Interval())
        .drop(columns="ess")
        .to_html(index_names=False, escape=True),
        *([f"<p>{escape(key)}</p>"] if (key := key_to_labels(fit, table.index)) else []),
        *([f"<p>{NOTE}</p>"] if table.index.isin(fit.from_prior).any() else []),
        *([f"<p>Not shown: {escape(left_out)}. <code>fit.summary()</code> has them all.</p>"] if left_out else []),
    ]
    return notebook("\n".join(parts))
