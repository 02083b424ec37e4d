"""Random studies come back unchanged from every layout, and damaged text gives a data error or nothing else."""

import io
import json
from contextlib import suppress

import numpy as np
import openpyxl
import pandas as pd
import pytest
from data_layouts import (
    Study,
    Style,
    bugs_text,
    capture_rows,
    column_rows,
    dump_text,
    histories,
    inp_text,
    matrix_rows,
    read,
    studies,
    styles,
)
from hypothesis import given, settings
from hypothesis import strategies as st

import gibbscr as cr

few = settings(max_examples=40)


@few
@given(studies(), styles, st.sampled_from(["ch", "CH"]))
def test_column_of_histories(study, style, name):
    study.check(read(style.table(column_rows(study, (name, "freq", "site", "mass")))))


@few
@given(studies(), styles)
def test_headed_format(study, style):
    study.check(read(style.table(column_rows(study, ("H:", "S:", "$COV:site", "COV:mass")))))


@few
@given(studies(), styles, st.sampled_from([("{}", 1986), ("year_{}", 1981), ("y{}", 1), ("{}", 1)]))
def test_matrix_with_header(study, style, heading):
    rows = matrix_rows(study, *heading)
    data = read(style.table(rows))
    study.check(data)
    assert list(data.times) == rows[0][1:-2]


@few
@given(studies(), styles)
def test_bare_matrix(study, style):
    study.check(read(style.table(study.histories)), freq=False, site=False, mass=False)


@few
@given(studies("01"), styles)
def test_row_per_capture(study, style):
    years = range(2001, 2001 + len(study.histories[0]))
    data = read(style.table(capture_rows(study)), id="tag", time="year", occasions=years)
    study.check(data, freq=False)
    assert data.ids[1] == "001"


@few
@given(studies(), styles, st.sampled_from(["\n", " ", "", "\n\n/* ; */"]), st.sampled_from([" ", "\t", "\n", "/**/"]))
def test_inp(study, style, between, inside):
    study.check(read(style.text(inp_text(study, between, inside)), inp_covariates=["mass"]), site=False)


@few
@given(studies(), styles, st.sampled_from([bugs_text, dump_text]))
def test_bugs_and_r(study, style, write):
    study.check(read(style.text(write(study))), freq=False, site=False)


@settings(max_examples=8)
@given(studies(), st.sampled_from([column_rows, matrix_rows]))
def test_workbook(study, layout):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in [["Ringing"], [], *layout(study)]:
        book.active.append(list(row))
    book.save(file)
    study.check(read(file.getvalue()))


@few
@given(studies(), st.sampled_from([column_rows, matrix_rows]))
def test_data_frame(study, layout):
    header, *rows = layout(study)
    study.check(cr.read(pd.DataFrame(rows, columns=header)))


def assert_same(one, other):
    (meta, arrays), (other_meta, other_arrays) = one.to_arrays(), other.to_arrays()
    for part in (meta, other_meta):
        del part["notes"], part["source"]
    assert meta == other_meta
    np.testing.assert_equal(arrays, other_arrays)


@few
@given(studies(), st.sampled_from([column_rows, matrix_rows]))
def test_writer_and_archive(tmp_path_factory, study, layout):
    data, path = read(Style().table(layout(study))), tmp_path_factory.mktemp("csv") / "a.csv"
    assert data.to_csv(path) == {}
    assert_same(cr.read(path), data)
    meta, arrays = data.to_arrays()
    study.check(cr.Data.from_arrays(json.loads(json.dumps(meta)), arrays))


def test_writer_returns_what_a_table_cannot_say(tmp_path):
    frame = pd.DataFrame(
        {
            "id": ["=1+1", "007", "'@x"],
            "ch": ["1010.01100", "0000001010", "0000000000"],
            "freq": [2, -1, 5],
            "sex": pd.Categorical(["m", "=f", None], ["m", "=f"]),
            "plot": [3, 10, 3],
            "mass1": [-1.234, np.nan, 1 / 3],
            "mass2": [1e-30, 2, 3],
        }
    )
    rain = pd.DataFrame({"time": ["spring", "autumn"], "sex": ["=f", "m"], "rain": [0.1, -2]})
    design = {"recovery": True, "secondary": [2, 3], "intervals": [0.5, 2], "occasions": ["spring", "autumn"]}
    data = cr.read(frame, factors=["plot"], zeros="keep", covariates=rain, **design)
    options = data.to_csv(tmp_path / "a.csv", covariates=tmp_path / "b.csv")
    assert_same(cr.read(tmp_path / "a.csv", **options), data)
    assert data.ids.tolist() == frame["id"].tolist()
    assert "\n'=1+1," in (tmp_path / "a.csv").read_text()
    assert ",'=f," in (tmp_path / "b.csv").read_text()


def test_writer_replaces_nothing_without_force(tmp_path):
    data, path = cr.read(["101", "011"]), tmp_path / "a.csv"
    path.write_text("mine")
    with pytest.raises(cr.DataError, match="exists"):
        data.to_csv(path)
    assert path.read_text() == "mine"
    data.to_csv(path, force=True)
    assert path.read_text() == "ch\n101\n011\n"
    with pytest.raises(cr.DataError, match="Cannot write"):
        data.to_csv(tmp_path / "absent" / "a.csv")
    assert list(tmp_path.iterdir()) == [path]


STUDY = Study(["1010", "0110", "1001", "0011", "1100"], [1, 2, -1, 1, 1], list("abbca"), [1.5, 2.0, 30.25, 4.0, 5.0])
SAMPLES = [
    (Style().table(column_rows(STUDY)), {}),
    (Style().table(column_rows(STUDY)), {"recovery": True}),
    (Style(";", ",", title=True).table(matrix_rows(STUDY)), {"secondary": [2, 2]}),
    (Style(" ").table(STUDY.histories), {}),
    (Style(" ").table(column_rows(STUDY, ("H:", "S:", "$COV:site", "COV:mass"))), {}),
    (Style("\t", quote_all=True).table(capture_rows(STUDY)), {"id": "tag", "time": "year"}),
    (b"id,on\na,1/2/2001\nb,13/2/2001\na,3 Mar 2001\n", {"id": "id", "time": "on", "period": "month"}),
    (inp_text(STUDY).encode(), {"inp_covariates": ["mass"]}),
    (b"glabel(1)=A;glabel(2)=B;\n101 1 0;\n/* x */ 011 0 -2;", {}),
    (bugs_text(STUDY).encode(), {}),
    (dump_text(STUDY).encode(), {}),
    (b'd <- structure(list(ch = c("01", "11"), s = structure(2:1, levels = c("a", "b"))), class = "data.frame")', {}),
    (b"y <- structure(c(1,0,1,0,1,1,0,0), dim = c(2L,2L,2L), dimnames = list(c('a','b'), NULL, NULL))", {}),
]
JUNK = [bytes([byte]) for byte in b"01.29-,;\t\n\r \"'():=eL\0\xff\x8e"]
JUNK += [b"", b"/*", b"*/", b"NA", b"ch", b"1e999", b"9" * 30, b"c()", b"list()", b"NULL", "²٣".encode()]


def damage(content, edits):
    for place, length, junk in edits:
        start = place % (len(content) + 1)
        content = content[:start] + junk + content[start + length :]
    return content


edits = st.lists(
    st.tuples(st.integers(0, 999), st.sampled_from([0, 1, 1, 3, 10, 999]), st.sampled_from(JUNK)),
    min_size=1,
    max_size=4,
)


@pytest.mark.filterwarnings("error")
@settings(max_examples=350)
@given(st.sampled_from(SAMPLES), edits)
def test_damaged_text_is_refused_or_gives_valid_data(sample, changes):
    try:
        data = read(damage(sample[0], changes), **sample[1])
    except cr.DataError:
        return
    assert histories(cr.Data.from_arrays(*data.to_arrays())) == histories(data)


@settings(max_examples=60)
@given(edits)
def test_damaged_time_covariates_are_refused_or_belong_to_occasions(changes):
    content = damage(b"time,site,rain\n1,a,0.5\n2,a,1\n1,b,2\n2,b,3\n", changes)
    with suppress(cr.DataError):
        data = read("ch,site\n101,a\n110,b", covariates=io.BytesIO(content))
        assert data.time_covariates["time"].isin(data.times).all()


@pytest.mark.parametrize("style", [Style(), Style(" "), Style(";", title=True)])
@pytest.mark.parametrize("layout", [lambda study: study.histories, matrix_rows, column_rows])
def test_no_stray_character_loses_a_record_in_silence(style, layout):
    content = style.table(layout(STUDY))
    clean = read(content)
    for place in range(min(len(content), 70)):
        try:
            data = read(damage(content, [(place, 1, b"x")]))
        except cr.DataError:
            continue
        assert histories(data) == STUDY.histories or data.notes != clean.notes, (place, histories(data))
