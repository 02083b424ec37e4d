"""The files of a spatial study: every layout gives the same data, every option counts, and faults name their line."""

import json
import re
import sys
import warnings
from contextlib import suppress
from dataclasses import fields

import numpy as np
import pandas as pd
import pytest
from spatial_studies import read, tables

import gibbscr as cr
from gibbscr.data.limits import LIMITS
from gibbscr.data.spatial.study import SpatialOptions

CAPTURES = """# Session ID Occasion Detector Sex
one Ann 1 A f
one Ann 2 B f
one Bob 1 D m
one Bob -3 C m
one Cy 3 A NA
"""
TRAPS = """# Detector x y usage / bait
A 1000 2000 111 / fish
B 1050 2000 011 / nuts
C 1000 2050 101 / nuts
D 1050 2050 111 / fish
"""
DETECTIONS = "session,animal,occasion,detector,Sex\n" + CAPTURES.split("\n", 1)[1].replace(" ", ",")
DETECTORS = """detector,x,y,effort1,effort2,effort3,bait
A,1000,2000,1,1,1,fish
B,1050,2000,0,1,1,nuts
C,1000,2050,1,0,1,nuts
D,1050,2050,1,1,1,fish
"""
PHOTOS = "animal,date,camera\nAnn,2024-03-01,A\nAnn,2024-03-01,A\nAnn,2024-03-09,B\nBob,2024-03-10,B\n"
CAMERAS = """camera,easting,northing,start,end
A,1000,2000,2024-03-01,2024-03-03
A,1000,2000,2024-03-08,2024-03-14
B,1050,2000,2024-03-05,2024-03-10
"""


def square(left, bottom, side):
    corners = [[left, bottom], [left + side, bottom], [left + side, bottom + side], [left, bottom + side]]
    return [*corners, corners[0]]


POLYGON = json.dumps({"type": "Polygon", "coordinates": [square(900, 1900, 300), square(1100, 2100, 50)]})


@pytest.fixture
def study(tmp_path):
    def from_texts(captures=CAPTURES, traps=TRAPS, **options):
        given = {"captures": captures, "traps": traps, "detector": "multi", **options}
        for name, text in given.items():
            if isinstance(text, str) and ("\n" in text or "{" in text):
                given[name] = tmp_path / f"{name}.txt"
                given[name].write_text(text)
        return cr.read(given.pop("captures"), **given)

    return from_texts


def contents(data):
    survey = data.survey
    sessions = [
        (
            one.label,
            one.detectors.labels,
            one.detectors.xy.tolist(),
            one.detectors.covariates.to_csv(),
            one.effort.tolist(),
            one.mask.xy.tolist(),
            one.mask.spacing,
            one.mask.covariates.round(9).to_csv(),
        )
        for one in survey.sessions
    ]
    animals = data.ids.tolist(), data.lost.tolist(), data.covariates.to_csv()
    return survey.detector, np.array(survey.detections).tolist(), sessions, animals


def test_secr_files_as_they_are(study):
    data = study()
    (session,) = data.survey.sessions
    assert data.ids.tolist() == ["Ann", "Bob", "Cy"]
    assert data.y.tolist() == [[1, 1, 0], [1, 0, 1], [0, 0, 1]]
    assert data.lost.tolist() == [False, True, False]
    assert data.covariates["Sex"].isna().tolist() == [False, False, True]
    assert session.effort.T.tolist() == [[1, 1, 1], [0, 1, 1], [1, 0, 1], [1, 1, 1]]
    assert session.detectors.covariates["bait"].tolist() == ["fish", "nuts", "nuts", "fish"]


@pytest.mark.parametrize(
    ("captures", "traps"),
    [
        (DETECTIONS, DETECTORS),
        ("sep=,\n" + DETECTIONS, "Traps of the spring\n\n" + DETECTORS),
        (DETECTIONS.replace(",", ";"), DETECTORS.replace(",", "\t")),
        (CAPTURES.replace("\n", "\r\n").replace(" ", "\t"), re.sub(r"(\d)(\d)(\d) /", r"\1 \2 \3 /", TRAPS)),
        (CAPTURES.replace(" ", ", ").replace("#,", "#"), DETECTORS),
        (
            CAPTURES.replace("Detector", "x y")
            .replace(" A ", " 1000 2000 ")
            .replace(" B ", " 1050 2000 ")
            .replace(" C ", " 1000 2050 ")
            .replace(" D ", " 1050 2050 "),
            TRAPS,
        ),
    ],
    ids=["tables", "titles", "other separators", "windows", "commas", "places for labels"],
)
def test_every_layout_gives_the_same_study(study, captures, traps):
    assert contents(study(captures, traps)) == contents(study())


def test_dates_give_occasions_and_the_days_of_effort(study):
    data = study(PHOTOS, CAMERAS, detector="count", period="week")
    assert data.survey.sessions[0].effort.tolist() == [[3, 3], [7, 3]]
    assert np.array(data.survey.detections).T.tolist() == [[0, 0, 0, 2], [0, 1, 1, 1], [1, 1, 1, 1]]


def test_a_session_without_a_detection_counts(study):
    assert [one.label for one in study(CAPTURES + "two NONE 3 0\n").survey.sessions] == ["one", "two"]


def test_a_polygon_keeps_its_area_and_its_hole(study):
    pytest.importorskip("shapely")
    mask = study(mask=POLYGON, spacing=10).survey.sessions[0].mask
    assert len(mask.xy) * mask.spacing**2 == 300**2 - 50**2
    near = study(mask=POLYGON, spacing=10, buffer=60).survey.sessions[0].mask
    assert 0 < len(near.xy) < len(mask.xy)


def test_a_polygon_without_shapely_names_the_extra(study, monkeypatch):
    monkeypatch.setitem(sys.modules, "shapely", None)
    with pytest.raises(cr.DataError, match=r"gibbscr\[spatial\]"):
        study(mask=POLYGON)


@pytest.mark.parametrize("detector", ["multi", "proximity", "count"])
def test_what_is_written_is_read_back(detector, tmp_path):
    data = read(*tables(1, detector, sessions=2, effort=True, losses=0.1, unknown=0.2), detector)
    data.to_csv(tmp_path / "a.csv")
    again = read(tmp_path / "a.csv", tmp_path / "a-traps.csv", tmp_path / "a-mask.csv", detector)
    assert contents(again) == contents(data)


FAULTS = {
    "an unknown detector": ({"captures": CAPTURES.replace("2 B", "2 E")}, "line 3 has the detector 'E'"),
    "an unused detector": ({"captures": CAPTURES.replace("1 D", "1 B")}, "line 4 .* not in use"),
    "a late occasion": ({"captures": CAPTURES.replace("Cy 3", "Cy 4")}, "line 6 has the occasion 4"),
    "a life after a loss": ({"captures": CAPTURES.replace("Ann 1", "Ann -1")}, "line 3 .* after its loss"),
    "two traps at once": ({"captures": CAPTURES.replace("2 B", "1 D")}, "line 3 .* more than once"),
    "a short line": ({"captures": CAPTURES.replace("1 D m", "1 D")}, "line 4 has 4 values"),
    "degrees": (
        {"traps": TRAPS.replace(" 10", " 10.0").replace(" 20", " 60.0")},
        "line 2 .* look like degrees",
    ),
    "named degrees": ({"traps": DETECTORS.replace("x,y", "lon,lat")}, "line 2 gives a place in degrees"),
    "a label twice": ({"traps": TRAPS.replace("D 1050", "A 1050")}, "line 5 has the detector 'A' again"),
    "a word for a place": ({"traps": TRAPS.replace("1050 2000", "1050 north")}, "line 3 has 'north'"),
    "negative effort": ({"traps": DETECTORS.replace(",0,1,1", ",-1,1,1")}, "line 3 has an effort below 0"),
    "a far mask": ({"mask": "x y\n5000 5000\n5020 5000\n"}, "line 2 has 'Ann' .* cannot explain"),
    "a cell twice": ({"mask": "x y\n1000 2000\n1020 2000\n1000 2000\n"}, "line 4 repeats a cell"),
    "a camera that was not out": (
        {"captures": PHOTOS.replace("03-10", "03-11"), "traps": CAMERAS, "detector": "count"},
        "line 5 .* not in use",
    ),
    "no kind of detector": ({"detector": None}, "is multi for traps"),
    "too many cells": ({"buffer": 1e6, "spacing": 1}, "cells"),
    "an option of other data": ({"secondary": [1, 2]}, "secondary.* does not apply"),
    "a period without dates": ({"period": "week"}, "period"),
}


@pytest.mark.parametrize(("changes", "message"), FAULTS.values(), ids=FAULTS)
def test_a_fault_is_refused(study, changes, message):
    with pytest.raises(cr.DataError, match=message):
        study(**changes)


def test_a_polygon_in_degrees_is_refused(study):
    pytest.importorskip("shapely")
    with pytest.raises(cr.DataError, match="looks like degrees"):
        study(mask=json.dumps({"type": "Polygon", "coordinates": [square(10, 60, 0.1)]}))


def test_too_many_detectors_are_refused(study):
    count = LIMITS["detectors"] + 1
    traps = pd.DataFrame({"detector": np.arange(count), "x": 10.0 * np.arange(count), "y": 0.0})
    with pytest.raises(cr.DataError, match=f"{count - 1:,}"):
        study(traps=traps)


def test_a_proximity_detector_counts_a_repeat_once_and_says_so(study):
    with pytest.warns(cr.GibbscrWarning, match="Line 3 has 'Ann'"):
        data = study(PHOTOS, CAMERAS, detector="proximity")
    assert data.survey.detections.number.tolist() == [1, 1, 1]


CHANGES = {
    "traps": TRAPS.replace("1050", "1060"),
    "detector": "count",
    "mask": "x y\n1000 2000\n1020 2000\n",
    "buffer": 100,
    "spacing": 7,
    "capture_covariates": "gender",
    "trap_covariates": "lure",
    "where": "Sex == 'f'",
    "missing": "m",
    "id": "Sex",
    "time": "Sex",
    "freq": "Sex",
    "period": "day",
    "occasions": "3,2,1",
    "sheet": "first",
}


def test_each_spatial_option_has_a_change():
    assert {field.name for field in fields(SpatialOptions)} <= set(CHANGES)


@pytest.mark.parametrize("files", [{}, {"captures": DETECTIONS, "traps": DETECTORS}], ids=["secr", "tables"])
@pytest.mark.parametrize("option", CHANGES)
def test_an_option_changes_the_data_or_is_objected_to(study, files, option):
    plain = contents(study(**files))
    with warnings.catch_warnings(), suppress(cr.DataError, cr.GibbscrWarning):
        warnings.simplefilter("error", cr.GibbscrWarning)
        assert contents(study(**files | {option: CHANGES[option]})) != plain


@pytest.mark.parametrize("option", sorted({field.name for field in fields(SpatialOptions)} - {"traps"}))
def test_a_spatial_option_needs_the_detectors(option):
    with pytest.raises(cr.DataError, match="traps"):
        cr.read(["101", "011"], **{option: CHANGES[option]})
