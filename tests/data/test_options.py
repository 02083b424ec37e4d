"""Every reading option, given to every layout and family, changes the result or is objected to."""

import argparse
import inspect
import io
import json
import warnings

import numpy as np
import pandas as pd
import pytest
from field_tables import DETECTED, ENCOUNTERS, LIVE, SITES, VISITS, Y

import gibbscr as cr
from gibbscr.cli import data_options
from gibbscr.data.ledger import Ledger
from gibbscr.data.spatial.study import SpatialOptions
from gibbscr.families.declarations import FAMILIES, declare
from gibbscr.program.codec import to_arrays

pytestmark = pytest.mark.filterwarnings("ignore::gibbscr.GibbscrWarning")

# These are values that a layout would not get by default.
VALUES = {
    "groups": [{"sex": ["M", "F", "U"]}, {"site": list(SITES.site[::-1])}],
    "inp_covariates": [["size"]],
    "id": ["tag"],
    "time": ["year"],
    "period": ["month", "week"],
    "covariates": [{"time": ["1", "2011", "2021-05-02"], "rain": [1.5, 2, 3]}],
    "intervals": [[1, 2], [1, 2, 1, 1, 3], [0, 1, 0, 1, 0], [2]],
    "secondary": [[2, 1], [2, 2, 2], [5, 5]],
    "occasions": ["1:7", [*"abc"], [*"abcdef"], "2009:2016"],
    "histories": ["tag", "y2:y3"],
    "factors": [["mass"], ["site"], ["tag"]],
    "zeros": ["keep"],
    "sheet": ["other"],
    "encoding": ["mac_roman"],
    "decimal": [","],
    "where": ["tag > 3", "mass > 12"],
    "freq": ["tag"],
    "missing": [["-7"], ["F"]],
    "blank": ["missing"],
    "counts": [True],
    "dead": ["7", "tag == 3"],
    "unseen": ["7"],
    "season_start": ["06-20"],
    "join": [{"ring": LIVE.ring.unique(), "size": 1.5}, {"id": ["1", "2"], "size": 1.5}],
    "drop_incomplete": [True],
    "states": [["1", "2"]],
    "state": ["stage"],
    "unknown": ["U"],
    "age": ["mass"],
    "layout": ["m-array", "marked-recovered", "alive-dead"],
    "span": [["start", "end"], ["tag", "mass"]],
    "axes": [["visit", "site"], ["site", "season", "visit"]],
    "recovery": [True],
    "sites": [True],
}

TEXTS = ["".join(map(str, row)) for row in Y]
TRAITS = pd.DataFrame({"sex": ["F", "M"] * 75, "mass": 10 + np.arange(150) % 7 / 2, "tag": np.arange(150) + 2})
PHOTOS = pd.DataFrame(
    {"cam": [*"aabbc"], "time": [f"2021-05-{day:02}" for day in (1, 4, 2, 9, 10)], "tag": range(2, 7)}
)
CAMERAS = {"cam": [*"abcd"], "start": ["2021-05-01"] * 4, "end": ["2021-05-10", "2021-05-09"] * 2}
CAMERAS["end"][2] = "2021-05-10"
COLLARS = "tag,sex,mass,start,end,fate\n2,F,12.5,2020-01-01,2020-09-01,dead\n4,M,11,2020-02-01,2021-01-01,shed\n"
MATRIX = pd.DataFrame(Y, columns=[f"y{k + 1}" for k in range(6)]).join(TRAITS)
LAYOUTS = {
    "histories": (TRAITS.assign(ch=TEXTS).to_csv(index=False), {}),
    "matrix": (MATRIX.to_csv(index=False), {}),
    "frame": (MATRIX, {}),
    "array": (Y, {}),
    "list": (TEXTS, {}),
    "species array": (Y.reshape(3, 50, 6), {}),
    "named arrays": (json.dumps({"y": Y.tolist(), **TRAITS.to_dict("list")}), {}),
    "inp": ("".join(f"{text} 1;\n" for text in TEXTS), {}),
    "headed": (
        "H: S: $COV:sex\n" + "".join(f"{text} 2 {sex}\n" for text, sex in zip(TEXTS, TRAITS.sex, strict=True)),
        {},
    ),
    "recovery matrix": ("recovery matrix group=1;\n7 4 1;\n8 5;\n6;\n50 50 50;", {}),
    "presence": ("3 3\n1 0 1\n0 0 0\n0 1 1\n0\n0\n", {"sites": True}),
    "captures by year": (LIVE.assign(tag=LIVE.index + 2).drop(columns="date"), {"id": "ring", "time": "year"}),
    "captures by date": (LIVE, {"id": "ring", "time": "date"}),
    "dated deaths": (ENCOUNTERS, {"id": "ring", "time": "date", "dead": "status == 'dead'"}),
    "visits": (VISITS, {"id": "site", "time": "date", "histories": "detected", "sites": True}),
    "detections": (PHOTOS, {"id": "cam", "time": "time", "join": CAMERAS, "sites": True}),
    "stacked": (
        pd.concat([pd.DataFrame(DETECTED).add_prefix("v").assign(site=SITES.site, year=year) for year in (1, 2)]),
        {"id": "site", "time": "year", "histories": "v0:v2", "sites": True},
    ),
    "m-array": ("9 3 1 20\n0 8 2 25\n0 0 7 30\n", {"layout": "m-array"}),
    "marked-recovered": ("110\n100\n011\n", {"layout": "marked-recovered"}),
    "alive-dead": ("110\n111\n.11\n", {"layout": "alive-dead"}),
    "spans": (COLLARS, {"span": ["start", "end"], "dead": "fate == 'dead'", "period": "day"}),
}
CONFIRMATIONS = {("visits", "blank"), ("stacked", "blank"), ("detections", "span")}
"""These values say what the layout would have been taken to mean."""


def read(source, options):
    return cr.read(io.BytesIO(source.encode()) if isinstance(source, str) else source, **options)


def contents(meta, arrays, *words):
    """All that is stored, without the words that only tell the user about it."""
    stored = {name: value for name, value in meta.items() if name not in words}
    return repr(stored), {name: array.tobytes() for name, array in arrays.items()}


def test_the_table_holds_every_option():
    spatial = set(SpatialOptions.__annotations__)  # the spatial reader refuses whatever it does not list
    assert set(VALUES) == set(inspect.signature(cr.read).parameters) - {"source"} - spatial
    flags = set(data_options.add_options(argparse.ArgumentParser(), "")) - spatial
    assert flags - {"keep_zeros"} <= set(VALUES)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_an_option_changes_the_data_or_is_objected_to(layout):
    source, needed = LAYOUTS[layout]
    plain = read(source, needed)
    ignored = []
    for name, value in [(key, value) for key in VALUES if key not in needed for value in VALUES[key]]:
        try:
            data = read(source, needed | {name: value})
        except cr.DataError:
            continue
        flag = "--keep-zeros" if name == "zeros" else "--" + name.replace("_", "-")
        told = any(flag in note for note in data.notes if note not in plain.notes)
        same = contents(*data.to_arrays(), "notes", "warnings") == contents(*plain.to_arrays(), "notes", "warnings")
        already = (name == "zeros" and plain.sites) or (name == "recovery" and plain.recovered is not None)
        if same and not (told or already or (layout, name) in CONFIRMATIONS):
            ignored.append((name, value))
    assert not ignored


def test_an_option_that_no_reader_uses_is_refused():
    ledger = Ledger()
    ledger.enter_option("new_option")
    assert list(ledger.objections()) == [("refusal", "--new-option does not apply to these data; leave it out")]


DESIGNS = {
    "intervals": lambda periods: {"intervals": [1, 2.5, 1, 1, 1, 1][:periods]},
    "whole intervals": lambda periods: {"intervals": [1, 2, 1, 1, 1, 1][:periods]},
    "secondary": lambda periods: {"secondary": [3, 1, 2]},
    "dead": lambda periods: {"dead": "D"},
    "losses": lambda periods: {"freq": "released"},
}


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("family", [name for name in FAMILIES if name != "spatial"])
def test_a_design_changes_the_model_or_is_objected_to(family, design):
    model = declare({"model": family})
    table = pd.DataFrame(Y, columns=[f"y{k + 1}" for k in range(6)]).astype(str)
    needed = {"sites": model.reading["sites"], "states": model.reading["states"]}
    if model.reading["states"]:
        table[::2] = table[::2].replace("1", "2")
    if family == "recovery":
        table = table.mask((table == "1").cumsum(axis=1) > 1, "0")
    table.loc[table.y6 == "0", "y6"] = np.resize(["D", "0"], (table.y6 == "0").sum())
    if family == "known-fate":
        table.loc[table.y6 == "D", "y5"] = "1"
    if model.reading["recovery"]:
        needed["dead"] = "D"
    elif design != "dead":
        table = table.replace("D", "0")
    if family in ("robust", "dynamic-occupancy"):
        needed["secondary"] = [2, 2, 2]
    table["released"] = np.where((table.y6 == "0") & (table.index % 3 == 0), -1, 1)
    needed["histories"] = "y1:y6"
    plain = model.compile(cr.read(table if "dead" in needed else table.replace("D", "0"), **needed, freq=1))
    given = DESIGNS[design](2 if "secondary" in needed else 5)
    if design == "dead" and "dead" in needed:
        return
    try:
        program = model.compile(cr.read(table, **{"freq": 1} | needed | given))
    except cr.GibbscrError:
        return
    words = ("warnings", "equations", "priors", "declaration")
    assert program.warnings != plain.warnings or contents(*to_arrays(program), *words) != contents(
        *to_arrays(plain), *words
    )


def test_parts_of_a_file_that_are_not_read_are_named():
    text = json.dumps({"y": Y.tolist(), "f": (Y.argmax(axis=1) + 1).tolist(), "rain": [1, 2], "mass": [1.5] * 150})
    with warnings.catch_warnings(action="error"):
        notes = read(text, {}).notes
    assert [note.rpartition(": ")[2] for note in notes if note.startswith("Not read")] == ["f.", "rain."]


def test_dates_of_deployments_that_cannot_be_used_are_pointed_out():
    days = {"cam": CAMERAS["cam"], "put": CAMERAS["start"], "taken": CAMERAS["end"], "mown": "2021-05-03"}
    options = {"id": "cam", "time": "time", "join": days, "sites": True}
    assert "put, taken, mown were not used" in " ".join(cr.read(PHOTOS, **options).warnings)
    cured = cr.read(PHOTOS, **options, span=["put", "taken"])
    assert not cured.warnings
    assert cured.effort.sum(axis=1).tolist() == [10, 9, 10, 9]
