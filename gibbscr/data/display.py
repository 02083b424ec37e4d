"""What was read, for a terminal, a notebook or a program."""

from html import escape
from typing import Any

import numpy as np
import pandas as pd

from gibbscr.data.histories import Data
from gibbscr.data.wording import counted, listed
from gibbscr.formatting import notebook

_WIDEST_M_ARRAY = 40


def headline(data: Data) -> str:
    zeros = int(data.freq[data.first < 0].sum())
    parts = [counted(data.animals, "animal") + f" ({zeros} never caught)" * bool(zeros)]
    secondary = secondary_occasions(data)
    parts.append(counted(data.occasions, "occasion") + f" ({sum(secondary)} secondary)" * (max(secondary) > 1))
    if data.recovered is not None:
        parts.append(f"{data.freq[data.recovered >= 0].sum()} found dead")
    groups = [
        f"{listed([name])} ({_levels(levels) if len(levels) <= 4 else counted(len(levels), 'level')})"
        for name, levels in data.groups.items()
    ]
    more = f" and {len(groups) - 4} more" * (len(groups) > 4)
    line = ", ".join(parts) + (f"; groups: {', '.join(groups[:4])}{more}" if groups else "; 1 group")
    return f"{data.source}: {line}" if data.source else line


def secondary_occasions(data: Data) -> list[int]:
    return [max(1, int(most)) for most in data.effort.max(axis=0)]


def overview(data: Data) -> dict[str, Any]:
    """The facts about the data, in types that JSON can hold."""
    timed = data.time_covariates
    return {
        "source": data.source,
        "animals": data.animals,
        "occasions": data.occasions,
        "captures": data.captures,
        "losses": int(data.freq[data.lost].sum()),
        "recoveries": None if data.recovered is None else int(data.freq[data.recovered >= 0].sum()),
        "never_caught": int(data.freq[data.first < 0].sum()),
        "times": list(data.times),
        "intervals": data.intervals.tolist(),
        "secondary": secondary_occasions(data),
        "caught": [int(data.freq[caught > 0].sum()) for caught in data.y.T],
        "newly_caught": np.bincount(data.first + 1, data.freq, data.occasions + 1)[1:].astype(int).tolist(),
        "groups": data.groups,
        "covariates": {
            name: _range(column.to_numpy()) for name, column in data.covariates.select_dtypes(float).items()
        },
        "varying_covariates": {name: _range(values) for name, values in data.varying.items()},
        "time_covariates": [] if timed is None else [n for n in timed if n != "time" and n not in data.covariates],
        "unusable": dict(data.conflicts),
        "notes": list(data.notes),
    }


def facts(data: Data) -> list[tuple[str, str]]:
    """The overview as headings and text."""
    known = overview(data)
    rows = [(name, str(known[name])) for name in ("animals", "captures")]
    rows += [
        (name.replace("_", " "), str(known[name])) for name in ("losses", "recoveries", "never_caught") if known[name]
    ]
    rows.append(("occasions", f"{data.occasions}: {listed(data.times, _WIDEST_M_ARRAY)}"))
    if max(known["secondary"]) > 1:
        rows.append(("secondary", listed(known["secondary"], _WIDEST_M_ARRAY)))
    if (data.intervals != 1).any():
        rows.append(("intervals", listed((f"{length:g}" for length in data.intervals), _WIDEST_M_ARRAY)))
    rows += [(name.replace("_", " "), listed(known[name], _WIDEST_M_ARRAY)) for name in ("caught", "newly_caught")]
    for name, levels in known["groups"].items():
        missing = data.animals - sum(levels.values())
        rows.append((listed([name]), f"factor: {_levels(levels)}" + f"; missing for {missing}" * bool(missing)))
    for kind, key in (("number", "covariates"), ("time-varying number", "varying_covariates")):
        for name, values in known[key].items():
            span = "no values" if values["min"] is None else f"{values['min']:g} to {values['max']:g}"
            rows.append(
                (listed([name]), f"{kind}: {span}" + f"; {values['missing']} missing" * bool(values["missing"]))
            )
    if known["time_covariates"]:
        rows.append(("time covariates", listed(known["time_covariates"], 30)))
    if data.conflicts:
        rows.append(("unusable", listed(data.conflicts, 30)))
    return rows


def as_html(data: Data) -> str:
    rows = "".join(
        f'<tr><th>{escape(name)}</th><td style="text-align:left">{escape(text)}</td></tr>' for name, text in facts(data)
    )
    parts = [f"<p><b>{escape(headline(data))}</b></p><table>{rows}</table>"]
    parts += [f"<p>Note: {escape(note)}</p>" for note in data.notes]
    if data.occasions <= _WIDEST_M_ARRAY:
        parts.append(f"<details><summary>m-array</summary>{readable(data.m_array()).to_html()}</details>")
    return notebook("".join(parts))


def readable(m_array: pd.DataFrame) -> pd.DataFrame:
    """An m-array with the cells that cannot happen left blank."""
    release = np.arange(len(m_array)) % max(1, m_array.shape[1] - 2)
    column = np.arange(m_array.shape[1])
    return m_array.astype(str).mask((column > 0) & (column <= release[:, None]), "")


def _levels(levels: dict[str, int]) -> str:
    return listed(f"{level}: {count}" for level, count in levels.items())


def _range(values: Any) -> dict[str, Any]:
    known = values[~np.isnan(values)]
    ends = (float(known.min()), float(known.max())) if len(known) else (None, None)
    return {"min": ends[0], "max": ends[1], "missing": int(values.size - known.size)}
