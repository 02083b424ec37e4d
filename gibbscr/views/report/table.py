"""The summary table of a report: a group that folds for each variable, under a box that filters the rows."""

import numpy as np
import pandas as pd

from gibbscr.chains.convergence import ESS, RHAT
from gibbscr.chains.intervals import Interval
from gibbscr.chains.summary import reported
from gibbscr.data.wording import counted
from gibbscr.sampling import Fit, tables
from gibbscr.sampling.display import estimated
from gibbscr.sampling.unidentified import NOTE
from gibbscr.views.page import text

_MOST_ROWS = 2000  # of one variable
_OPEN_ROWS = 40  # of all the groups that start unfolded
_SHOWN = [*tables.estimates(Interval()), *tables.DIAGNOSTICS]
_CONTROLS = """<div class="controls">
<input id="filter" type="search" placeholder="Filter by name or label" aria-label="Filter by name or label">
<label><input id="doubtful" type="checkbox"> Only the unconverged</label>
<button id="unfold" type="button">Unfold all</button>
<button id="fold" type="button">Fold all</button>
<span id="count" role="status"></span>
</div>"""


def summary_table(fit: Fit) -> str:
    if not fit.draws:
        return "<p>The run has no draws yet.</p>"
    variables = reported(fit.variables.values())
    groups = [("Single values", fit.summary([own.name for own in variables if not own.shape]))]
    groups += [(own.name, estimated(fit, own)) for own in variables if own.shape]
    parts, room = [_CONTROLS], _OPEN_ROWS
    for name, rows in groups:
        if len(rows):
            unfolded = len(rows) <= room
            room -= len(rows) * unfolded
            parts.append(_group(name, tables.starred(rows, fit.from_prior), unfolded))
    parts.append(
        '<p class="note">MCSE is the Monte Carlo error of the mean, PSRF is Brooks and Gelman\'s factor, R-hat is its '
        f"rank-normalised form, and ESS is the effective sample size. An R-hat of {RHAT} or more and an ESS below "
        f"{ESS:,} are <mark>marked</mark>. A dash stands for a value that is undefined, as for a constant.</p>"
    )
    return "\n".join(parts + [f'<p class="note">{NOTE}</p>'] * bool(fit.from_prior))


def _failures(rows: pd.DataFrame) -> pd.DataFrame:
    """Which statistics fall short of convergence."""
    short = {"rhat": rows["rhat"] >= RHAT, "ess_bulk": rows["ess_bulk"] < ESS, "ess_tail": rows["ess_tail"] < ESS}
    return pd.DataFrame(short).reindex(columns=_SHOWN, fill_value=False)


def _group(name: str, rows: pd.DataFrame, unfolded: bool) -> str:
    failed, values = _failures(rows).to_numpy(bool), tables.cells(rows, Interval())[_SHOWN].to_numpy()
    doubtful = np.asarray(failed.any(axis=1))
    # If rows must be left out, they are those that give no cause for doubt.
    kept = np.sort(np.argsort(~doubtful, kind="stable")[:_MOST_ROWS])
    lines = []
    for row in kept:
        cells = zip(values[row], failed[row], strict=True)
        lines.append(
            ('<tr class="doubtful">' if doubtful[row] else "<tr>")
            + f"<th>{text(rows.index[row])}</th>"
            + "".join(f"<td><mark>{cell}</mark></td>" if fails else f"<td>{cell}</td>" for cell, fails in cells)
            + "</tr>"
        )
    size = counted(len(rows), "row")
    if len(kept) < len(rows):
        size += f", of which {len(kept)} are here; <code>gibbscr summary --all</code> prints them all"
    flag = f" <mark>{doubtful.sum()} unconverged</mark>" if doubtful.any() else ""
    head = "".join(f"<th>{tables.heading(column)}</th>" for column in _SHOWN)
    return (
        f'<details class="group"{" open" * unfolded}><summary><b>{text(name)}</b> <span>{size}</span>{flag}</summary>'
        f'<div class="scrolls"><table><thead><tr><th></th>{head}</tr></thead><tbody>{"".join(lines)}</tbody></table>'
        "</div></details>"
    )
