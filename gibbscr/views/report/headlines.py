"""The estimates that a reader looks for first, at the top of a report."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from gibbscr.analysis.wording.meanings import axis_words, capitalised, declared, level_name, probability_words, words
from gibbscr.analysis.wording.terms import series
from gibbscr.chains.intervals import Interval
from gibbscr.chains.selection import TIMES
from gibbscr.chains.summary import labels, reported
from gibbscr.engine import Variable
from gibbscr.sampling import Fit, tables
from gibbscr.sampling.display import estimated
from gibbscr.sampling.unidentified import NOTE
from gibbscr.views.page import text
from gibbscr.views.plots.draws import FEWEST_DRAWS, Table, tables_of
from gibbscr.views.plots.intervals import from_prior

_MOST_ROWS = 16
_MOST_OF_ONE = 9  # elements of a variable; a larger one is left to its plot
_MOST_AVERAGED = 6  # rows for the means of one large table
_MOST_CELLS = 20_000  # behind one such mean; of more, an even sample is taken
_KINDS = ("probability", "population", "coefficient", "variance", "derived")


def headlines(fit: Fit) -> str:
    """Survival and the size of the population, whatever their formulas; then the other small variables."""
    if not fit.draws:
        return ""
    leading = _leading(fit)
    variables = [own for own in reported(fit.variables.values()) if own.kind in _KINDS or not own.shape]
    variables = [own for own in variables if own.kind != "entry" and not _repeats(fit, own.name)]
    variables.sort(key=lambda own: (own.name not in fit.derived, _timed(own), [*_KINDS, own.kind].index(own.kind)))
    lines: list[str] = []
    for name in leading:
        is_small = name in fit and len(estimated(fit, fit.variables[name])) <= _MOST_OF_ONE
        lines += _in_full(fit, fit.variables[name]) if is_small else _averaged(fit, name)
    for variable in (variable for variable in variables if variable.name not in leading):
        if len(estimated(fit, variable)) <= min(_MOST_OF_ONE, _MOST_ROWS - len(lines)):
            lines += _in_full(fit, variable)
    head = "<thead><tr><th></th><th></th><td>mean</td><td>95% interval</td></tr></thead>"
    table = f'<div class="scrolls"><table id="headlines">{head}<tbody>{"".join(lines)}</tbody></table></div>'
    note = f'<p class="note">{NOTE}</p>' * any(" *</code>" in line for line in lines)
    return table + note if lines else ""


def _leading(fit: Fit) -> list[str]:
    """The tables of survival or occupancy, and the number of animals or species, or their density."""
    if not fit.program.traits.declared:
        return []
    main = tables_of(fit, "psi" if fit.program.traits.sites else "phi")[:1]
    size = [name for name in ("D", "N.total" if "N.total" in fit else "N", "richness") if name in fit]
    return [*(table.name for table in main), *size]


def _line(meaning: str, label: str, row: Any) -> str:
    cells = row["mean"], f"{row['q2.5']} to {row['q97.5']}" * (row["q2.5"] != row["q97.5"])
    numbers = "".join(f"<td>{text(cell)}</td>" for cell in cells)
    return f"<tr><th>{text(meaning)}</th><th><code>{text(label)}</code></th>{numbers}</tr>"


def _in_full(fit: Fit, variable: Variable) -> Iterator[str]:
    rows = estimated(fit, variable)
    levels = dict(zip(labels(variable), itertools.product(*variable.coords), strict=True))
    shown = tables.cells(tables.starred(rows, fit.from_prior), Interval())
    for element, (label, row) in zip(rows.index, shown.iterrows(), strict=True):
        yield _line(_with_levels(_described(fit, variable), variable, levels[element]), str(label), row)


def _averaged(fit: Fit, name: str) -> Iterator[str]:
    """A large table's mean in each draw, over as many of its last axes as it takes to leave a few rows.

    Cells that are fixed, or that rest on the prior, play no part.
    """
    if fit.draws < FEWEST_DRAWS:
        return
    table = Table.of(fit, name)
    dims = list(table.coords)
    kept = [dim for dim in dims[:-1] if dim not in TIMES]
    while math.prod(len(table.coords[dim]) for dim in kept) > _MOST_AVERAGED:
        kept.pop()
    over = series(axis_words(dim, name) for dim in dims if dim not in kept)
    rows = np.moveaxis(table.places, [dims.index(dim) for dim in kept], range(len(kept)))
    levels = list(itertools.product(*(table.coords[dim] for dim in kept)))
    for named, places in zip(levels, rows.reshape(len(levels), -1), strict=True):
        places = places[table.occurs(places) & ~table.fixed(places) & ~from_prior(table)[places]]
        if len(places):
            draws = table.draws(places[:: 1 + len(places) // _MOST_CELLS]).mean(axis=1)
            figures = [[draws.mean(), draws.std(), *np.quantile(draws, [0.025, 0.5, 0.975])]]
            row = tables.in_short(pd.DataFrame(figures, columns=tables.estimates(Interval()))).iloc[0]
            meaning = [capitalised(words(fit, name)), *map(level_name, kept, named), f"averaged over {over}"]
            yield _line(", ".join(meaning), name, row)


def _timed(variable: Variable) -> bool:
    return any(dim in TIMES for dim in variable.dims)


def _repeats(fit: Fit, name: str) -> bool:
    """Whether a variable only says again what another does: a variance, or the logits of a table of probabilities."""
    return (name == "sigma2" and "sigma" in fit) or f"{name.removesuffix('.difference')}.difference" in fit


def _with_levels(said: str, variable: Variable, levels: Sequence[str]) -> str:
    if not said or not levels or variable.kind == "coefficient":
        return said
    named = (level_name(dim, level, variable.dims) for dim, level in zip(variable.dims, levels, strict=True))
    return f"{said}, {', '.join(named)}".replace(", to ", " to ", int("to" in variable.dims))


def _described(fit: Fit, variable: Variable) -> str:
    own, said = declared(fit).get(variable.name), words(fit, variable.name)
    if said != variable.name or not own or not own.probability or not fit.program.traits.declared:
        typical = own and own.kind == "probability" and own.name != own.probability and own.probability in fit
        unknown = said == variable.name and (said != "seniority" or not fit.program.traits.declared)
        return "" if unknown else capitalised(said) + ", without random effects" * bool(typical)
    of = probability_words(fit, own.probability)
    return {"coefficient": f"Coefficient of {of}", "variance": f"Random variation in {of}"}.get(own.kind, "")
