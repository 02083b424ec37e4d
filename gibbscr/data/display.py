"""What was read, for a terminal, a notebook or a program."""

from html import escape
from typing import Any

import numpy as np
import pandas as pd

from gibbscr.data.dates import readings
from gibbscr.data.observations import Observations
from gibbscr.data.survey import display as survey_display
from gibbscr.data.tallies import m_array
from gibbscr.data.values import series_member
from gibbscr.data.wording import counted, listed
from gibbscr.formatting import notebook

_WIDEST_M_ARRAY = 40
_M_ARRAY_WORDS = {"animals": "releases", "newly_caught": "released"}
_KNOWN_FATE_WORDS = {
    "captures": "intervals at risk",
    "recoveries": "deaths",
    "caught": "at risk",
    "newly_caught": "newly followed",
}
_SITE_WORDS = {
    "animals": "sites",
    "captures": "detections",
    "never_caught": "never detected",
    "caught": "detected",
    "newly_caught": "first detected",
}


def headline(data: Observations) -> str:
    zeros = int(data.freq[data.first < 0].sum())
    never = "without a detection" if data.sites else "never caught"
    parts = [counted(data.animals, data.unit) + f" ({zeros} {never})" * bool(zeros)]
    if data.community:
        species, sites = (len(factor.categories) for factor in data.community)
        parts = [f"{species} species at {counted(sites, 'site')}"]
    secondary = secondary_occasions(data)
    parts.append(counted(data.occasions, "occasion") + f" ({sum(secondary)} secondary)" * (max(secondary) > 1))
    if data.survey:
        parts.append(survey_display.headline(data.survey))
    if data.states:
        parts.append(f"{counted(len(data.states), 'state')} ({listed(data.states, 6)})")
    if data.recovered is not None:
        parts.append(f"{data.freq[data.recovered >= 0].sum()} found dead")
    groups = [
        f"{listed([name])} ({_levels(levels) if len(levels) <= 4 else counted(len(levels), 'level')})"
        for name, levels in fixed_groups(data).items()
        if not data.sites or _divides_sites(list(levels))
    ]
    more = f" and {len(groups) - 4} more" * (len(groups) > 4)
    line = ", ".join(parts) + (f"; groups: {', '.join(groups[:4])}{more}" if groups else "; 1 group")
    return f"{data.source}: {line}" if data.source else line


def _divides_sites(levels: list[str]) -> bool:
    """A table of deployments has many columns that make no groups: those with one value, and those of dates."""
    return len(levels) > 1 and not all(any(readings(level)) for level in levels)


def secondary_occasions(data: Observations) -> list[int]:
    return list(data.secondary) or [max(1, int(most)) for most in data.effort.max(axis=0)]


def site_count(data: Observations) -> int | None:
    """In a community, a site has a row for each species."""
    if data.community:
        return len(data.community[1].categories)
    return data.animals if data.sites else None


def overview(data: Observations) -> dict[str, Any]:
    """The facts about the data, in types that JSON can hold."""
    timed = data.time_covariates
    varying = {
        name: values for name, values in (data.varying | data.visit_varying).items() if name not in data.conflicts
    }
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
        "varying_covariates": {name: _range(values) for name, values in varying.items() if name not in data.levels},
        "varying_factors": {name: list(data.levels[name]) for name in varying if name in data.levels},
        "time_covariates": [] if timed is None else [n for n in timed if n != "time" and n not in data.covariates],
        "unusable": dict(data.conflicts),
        "at_first_capture": [name for name in data.at_first if name in data.conflicts],
        "notes": list(data.notes),
        "warnings": list(data.warnings),
        "unit": data.unit,
        "sites": site_count(data),
        "visits": int(data.effort.sum(axis=1, dtype=np.int64) @ data.freq),
        "states": _sightings(data),
    } | ({"survey": survey_display.overview(data.survey)} if data.survey else {})


def facts(data: Observations) -> list[tuple[str, str]]:
    """The overview as headings and text."""
    known = overview(data)
    names = _SITE_WORDS if data.sites else {}
    if "histories" in data.objections:
        names = _M_ARRAY_WORDS
    elif "first capture" in data.objections:
        names = _KNOWN_FATE_WORDS
    shown = ["animals", *["visits"] * data.sites, "captures"]
    shown += [name for name in ("losses", "recoveries", "never_caught") if known[name]]
    if names is _M_ARRAY_WORDS:  # its captures and losses are those of the rows that stand for it, not of animals
        shown = ["animals"]
    rows = [(names.get(name, name).replace("_", " "), str(known[name])) for name in shown]
    if data.community:
        rows = [("sites", str(known["sites"])), ("species", str(len(data.community[0].categories)))]
        rows.append(("detections", str(known["captures"])))
    rows.append(("occasions", f"{data.occasions}: {listed(data.times, _WIDEST_M_ARRAY)}"))
    if max(known["secondary"]) > 1:
        rows.append(("secondary", listed(known["secondary"], _WIDEST_M_ARRAY)))
    if (data.intervals != 1).any():
        rows.append(("intervals", listed((f"{length:g}" for length in data.intervals), _WIDEST_M_ARRAY)))
    for name in ("newly_caught",) if names is _M_ARRAY_WORDS else ("caught", "newly_caught"):
        rows.append((names.get(name, name).replace("_", " "), listed(known[name], _WIDEST_M_ARRAY)))
    if data.survey:
        rows += survey_display.facts(data.survey)
    if data.states:
        rows.append(("seen in state", _levels(known["states"])))
    for name, levels in fixed_groups(data).items():
        missing = data.animals - sum(levels.values())
        rows.append((listed([name]), f"factor: {_levels(levels)}" + f"; missing for {missing}" * bool(missing)))
    empty = []
    for kind, key in (("number", "covariates"), ("time-varying number", "varying_covariates")):
        for name, values in known[key].items():
            if values["min"] is None:
                empty.append(name)
            else:
                missing_values = f"; {values['missing']} missing" * bool(values["missing"])
                rows.append((listed([name]), f"{kind}: {values['min']:g} to {values['max']:g}{missing_values}"))
    if empty:
        rows.append(("no values", listed(empty, 30)))
    rows += [
        (listed([name]), f"time-varying factor: {listed(labels)}") for name, labels in known["varying_factors"].items()
    ]
    if known["time_covariates"]:
        rows.append(("time covariates", listed(known["time_covariates"], 30)))
    if known["at_first_capture"]:
        rows.append(("only with first()", listed(known["at_first_capture"], 30)))
    if unusable := [name for name in data.conflicts if name not in data.at_first]:
        rows.append(("unusable", listed(unusable, 30)))
    return rows


def as_html(data: Observations) -> str:
    rows = "".join(
        f'<tr><th>{escape(name)}</th><td style="text-align:left">{escape(text)}</td></tr>' for name, text in facts(data)
    )
    parts = [f"<p><b>{escape(headline(data))}</b></p><table>{rows}</table>"]
    parts += [f"<p>Note: {escape(note)}</p>" for note in data.notes]
    if data.occasions <= _WIDEST_M_ARRAY and not data.sites and not data.survey:
        parts.append(f"<details><summary>m-array</summary>{readable(m_array(data, None)).to_html()}</details>")
    return notebook("".join(parts))


def readable(table: pd.DataFrame) -> pd.DataFrame:
    """An m-array with the cells that cannot happen left blank."""
    release = np.arange(len(table)) % max(1, table.shape[1] - 2)
    column = np.arange(table.shape[1])
    return table.astype(str).mask((column > 0) & (column <= release[:, None]), "")


def fixed_groups(data: Observations) -> dict[str, dict[str, int]]:
    """The factors, without the columns that are shown as one time-varying factor."""
    groups = {name: sizes for name, sizes in data.groups.items() if (series_member(name) or [""])[0] not in data.levels}
    if data.community:  # the sites are counted already
        sites = list(map(str, data.community[1].categories))
        return {name: sizes for name, sizes in groups.items() if list(sizes) != sites}
    return groups


def _sightings(data: Observations) -> dict[str, int]:
    if data.state is None:
        return {}
    labels = [*data.states, *([f"{data.unknown} (unknown)"] if data.unknown else [])]
    return {label: int((data.state == place).sum(axis=1) @ data.freq) for place, label in enumerate(labels, 1)}


def _levels(levels: dict[str, int]) -> str:
    return listed(f"{level}: {count}" for level, count in levels.items())


def _range(values: Any) -> dict[str, Any]:
    known = values[~np.isnan(values)]
    ends = (float(known.min()), float(known.max())) if len(known) else (None, None)
    return {"min": ends[0], "max": ends[1], "missing": int(values.size - known.size)}
