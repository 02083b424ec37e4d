"""The estimates that a reader looks for first, at the top of a report."""

import itertools
from collections.abc import Sequence

from gibbscr.analysis.wording.meanings import capitalised, declared, level_name, probability_words, words
from gibbscr.chains.intervals import Interval
from gibbscr.chains.selection import TIMES
from gibbscr.chains.summary import labels, reported
from gibbscr.engine import Variable
from gibbscr.sampling import Fit, tables
from gibbscr.sampling.unidentified import NOTE
from gibbscr.views.page import text

_MOST_ROWS = 16
_MOST_OF_ONE = 9  # elements of a variable; a larger one is left to its plot
_KINDS = ("probability", "population", "coefficient", "variance", "derived")


def headlines(fit: Fit) -> str:
    """The user's derived variables, and then the small ones among the main parameters."""
    if not fit.draws:
        return ""
    variables = [own for own in reported(fit.variables.values()) if own.kind in _KINDS or not own.shape]
    variables = [own for own in variables if own.kind != "entry" and not _repeats(fit, own.name)]
    variables.sort(key=lambda own: (own.name not in fit.derived, _timed(own), [*_KINDS, own.kind].index(own.kind)))
    lines: list[str] = []
    for variable in variables:
        rows = fit.summary(variable.name)
        if len(rows) <= min(_MOST_OF_ONE, _MOST_ROWS - len(lines)):
            levels = dict(zip(labels(variable), itertools.product(*variable.coords), strict=True))
            shown = tables.cells(tables.starred(rows, fit.from_prior), Interval())
            for element, (label, row) in zip(rows.index, shown.iterrows(), strict=True):
                said = _with_levels(_described(fit, variable), variable, levels[element])
                cells = row["mean"], f"{row['q2.5']} to {row['q97.5']}" * (row["q2.5"] != row["q97.5"])
                lines.append(
                    f"<tr><th>{text(said)}</th><th><code>{text(label)}</code></th>"
                    + "".join(f"<td>{text(cell)}</td>" for cell in cells)
                    + "</tr>"
                )
    head = "<thead><tr><th></th><th></th><td>mean</td><td>95% interval</td></tr></thead>"
    table = f'<div class="scrolls"><table id="headlines">{head}<tbody>{"".join(lines)}</tbody></table></div>'
    note = f'<p class="note">{NOTE}</p>' * any(" *</code>" in line for line in lines)
    return table + note if lines else ""


def _timed(variable: Variable) -> bool:
    return any(dim in TIMES for dim in variable.dims)


def _repeats(fit: Fit, name: str) -> bool:
    """Whether a variable only says again what another does: a variance, or the logits of a table of probabilities."""
    return (name == "sigma2" and "sigma" in fit) or f"{name.removesuffix('.difference')}.difference" in fit


def _with_levels(said: str, variable: Variable, levels: Sequence[str]) -> str:
    if not said or not levels or variable.kind == "coefficient":
        return said
    named = (level_name(dim, level, variable.dims) for dim, level in zip(variable.dims, levels, strict=True))
    return f"{said}, {(' ' if 'to' in variable.dims else ', ').join(named)}"


def _described(fit: Fit, variable: Variable) -> str:
    own, said = declared(fit).get(variable.name), words(fit, variable.name)
    if said != variable.name or not own or not own.probability or not fit.program.traits.declared:
        typical = own and own.kind == "probability" and own.name != own.probability and own.probability in fit
        unknown = said == variable.name and (said != "seniority" or not fit.program.traits.declared)
        return "" if unknown else capitalised(said) + ", without random effects" * bool(typical)
    of = probability_words(fit, own.probability)
    return {"coefficient": f"Coefficient of {of}", "variance": f"Random variation in {of}"}.get(own.kind, "")
