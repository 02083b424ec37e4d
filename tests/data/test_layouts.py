"""The rules of each layout, on files small enough to check by eye."""

import io
import subprocess
from datetime import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
from data_layouts import histories, read

import gibbscr as cr


def noted(data, text):
    return any(text in note for note in data.notes)


def test_inp_groups_losses_and_zero_frequencies():
    text = "110 2 -1; 011 0\n3 /* a;\nb */;\n101 0 0;\n001 1 0"
    data = read(text, groups={"sex": ["male", "female"]})
    assert histories(data) == ["110", "110", "011", "001"]
    assert data.freq.tolist() == [2, 1, 3, 1]
    assert data.lost.tolist() == [False, True, False, False]
    assert list(data.groups["sex"].items()) == [("male", 3), ("female", 4)]
    assert noted(data, "1 record with a frequency of 0, from line 4")
    assert (data.first.tolist(), data.last.tolist(), data.captures) == ([0, 0, 1, 2], [1, 1, 2, 2], 13)


def test_inp_labels_and_comment_ids():
    data = read("glabel(1)=Males; glabel(2)=Females;\n/* A7 */ 110 1 0;\n/* B2 */ 011 0 4;")
    assert data.groups == {"group": {"Males": 1, "Females": 4}}
    assert data.ids.tolist() == ["A7", "B2"]
    assert read("110 1 0; 011 0 4;").groups == {"group": {"1": 1, "2": 4}}


def test_inp_crossed_groups_and_varying_covariates():
    groups = {"sex": list("mfmf"), "site": list("aabb")}
    data = read("11 1 2 0 0 07 5.5 6; 10 0 0 3 4 12 . 8;", groups=groups, inp_covariates=["day", "mass1", "mass2"])
    assert data.groups == {"sex": {"m": 4, "f": 6}, "site": {"a": 3, "b": 7}}
    assert data.covariates["day"].tolist() == [7, 7, 12, 12]
    np.testing.assert_equal(data.varying["mass"][1:3], [[5.5, 6], [np.nan, 8]])


def test_recoveries():
    data = read("110000 1; 100001 2; 001010 3;", recovery=True, intervals=[1, 2, 3])
    assert histories(data) == ["100", "100", "011"]
    assert data.recovered.tolist() == [0, 2, -1]
    assert data.intervals.tolist() == [1, 2, 3]


@pytest.mark.parametrize("design", [{"intervals": [0, 2, 0, 0]}, {"secondary": [2, 3], "intervals": [2]}])
def test_robust_design(design):
    data = read("A1,A2,B1,B2,B3\n1,1,0,.,1\n0,0,1,1,1", **design)
    assert (data.y.tolist(), data.effort.tolist()) == ([[2, 1], [0, 3]], [[2, 2], [2, 3]])
    assert (data.times, data.intervals.tolist()) == (("A", "B"), [2])


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("ring,history,plot\n1001,011,10\n1002,110,11", {"histories": ["history"]}),
        ("ring,history,plot\nA,011,10\nB,110,11", {}),
        ("011\n110", {}),
        ('ch\n\'011\n="110"', {}),
        ("011,m\n110,f", {}),
        ("a 0 1 1\nb 1 1 0", {}),
        ('"","V1","V2","V3"\n"1",0,1,1\n"2",1,1,0', {}),
        ('"V1" "V2" "V3"\n"1" 0 1 1\n"2" 1 1 0', {}),
        ("0.0 1.0 1.0\n1.000e+00 1.0 0.0", {}),
        ("0 1\t1\n1\t1 0", {}),
        ("y1,y2,y3,sex\n0,1,1,0\n1,1,0,1", {}),
        ("y1,bred1,y2,bred2,y3,bred3\n0,0,1,1,1,0\n1,1,1,0,0,0", {}),
        ("2003,2002,2001\n1,1,0\n0,1,1", {}),
        ("y98,y99,y00\n0,1,1\n1,1,0", {}),
        ("Jan,Feb,Mar,adult\n0,1,1,1\n1,1,0,0", {}),
        ("one,two,three,mass\n0,1,1,5\n1,1,0,6", {}),
        ("sex,a,b,c\n1,0,1,1\n0,1,1,0", {"histories": ["a:c"]}),
        ("y1,y2,y3,mass\n0,1,1,\n1,1,0,", {}),
        ("y[,1] y[,2] y[,3]\n0 1 1\n1 1 0\nEND\n", {}),
        ("sep=;\nch;mass\n011;10\n110;11\n\x1a", {}),
        ("H:a H:b H:c S:m S:f RC:\n0 1 1 1 0 0\n1 1 0 0 2 -1", {}),
        ("list(y = structure(c(0, 1, 1, 1, 1, 0), .Dim = 2:3))", {}),
        ('structure(list(ch = c("011", "110")), class = "data.frame", row.names = c(NA, -2L))', {}),
        ("id,t,y\na,1,0\na,2,1\na,3,1\nb,1,1\nb,2,1\nb,3,0", {"id": "id", "time": "t", "histories": ["y"]}),
    ],
)
def test_ways_to_write_two_histories(text, options):
    assert histories(read(text, **options)) == ["011", "110"]


def test_headed_format_with_groups_and_censoring():
    data = read("H: S:m S:f RC: $COV:plot\n011 1 0 0 10\n110 0 2 -1 9")
    assert data.groups == {"group": {"m": 1, "f": 2}, "plot": {"9": 2, "10": 1}}
    assert data.lost.tolist() == [False, True]


def test_codes_are_text_and_levels_are_sorted():
    text = "ch,code,species,plot,sex,mass\n10,007,10,10,NA,NA\n11,7,9,9,M,2\n01,7,9,9,,ND"
    data = read(text)
    assert [list(data.groups[name]) for name in ("code", "species", "sex")] == [["007", "7"], ["9", "10"], ["M", "NA"]]
    assert data.covariates["plot"].tolist() == [10, 9, 9]
    assert data.covariates["mass"].isna().tolist() == [True, False, True]
    assert data.covariates["sex"].isna().tolist() == [False, False, True]
    data = read(text, factors=["plot"], groups={"sex": ["NA", "M"]})
    assert [list(data.groups[name]) for name in ("plot", "sex")] == [["9", "10"], ["NA", "M"]]


@pytest.mark.parametrize(
    ("cells", "options", "expected"),
    [
        ("1.234,5|2,5", {}, [1234.5, 2.5]),
        ("1,234.5|2", {}, [1234.5, 2]),
        ("1,234|2", {}, [1.234, 2]),
        ("1,234|2", {"decimal": "."}, [1234, 2]),
        ("1.234|\u22122", {}, [1.234, -2]),
    ],
)
def test_decimal_marks(cells, options, expected):
    assert read("ch;mass\n10;{}\n11;{}".format(*cells.split("|")), **options).covariates["mass"].tolist() == expected


def test_other_columns_show_the_decimal_mark():
    data = read("ch\tmass\twing\tday\n10\t1,234\t2,5\t1.002,5")
    assert data.covariates.iloc[0].tolist() == [1.234, 2.5, 1002.5]
    assert noted(data, "'.' separates thousands")
    assert "mass" in read("ch;mass;wing\n10;1.234;2,5").conflicts


@pytest.mark.parametrize(("cell", "other"), [('"1,234"', 3), ("12 g", 3.5), ("inf", 3.5)])
def test_an_unclear_number_spoils_only_its_column(cell, other):
    data = read(f"ch,mass\n10,25\n11,{cell}\n01,{other}")
    assert "mass" not in data.covariates
    assert "line 3" in data.conflicts["mass"]


@pytest.mark.parametrize("encoding", ["cp1252", "mac_roman"])
@pytest.mark.parametrize("word", ["Émys", "Rescapé", "Müller", "Ibáñez", "Côte d\u2019Or", "Sørøya"])
def test_code_pages_are_told_apart(encoding, word):
    assert list(read(f"ch,site\n10,{word}".encode(encoding)).groups["site"]) == [word]


def test_row_per_capture_keeps_gaps_and_names_conflicts():
    rows = "tag,year,sex,mass,freq\n007,2004,F,1,-1\n7,2001,M,2,1\n007,2001,,3,1\n007,2001,F,3,1"
    data = read(rows, id="TAG", time="year")
    assert (histories(data), data.ids.tolist()) == (["1001", "1000"], ["007", "7"])
    assert data.covariates["sex"].tolist() == ["F", "M"]
    assert data.lost.tolist() == [True, False]
    assert "animal '007' has '1' on line 2 and '3' on line 4" in data.conflicts["mass"]
    assert noted(data, "p[time=2002,2003]=0")


@pytest.mark.parametrize(
    "form", ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d %b %Y", "%Y%m%d", "%Y-%m-%d %H:%M"]
)
def test_dates(form):
    days = [datetime(2001, 12, 30), datetime(2002, 2, 1), datetime(2002, 2, 4)]
    text = "id,on\n" + "\n".join(f"{animal},{day:{form}}" for animal, day in zip("aba", days, strict=True))
    assert histories(read(text, id="id", time="on")) == ["11", "01"]
    by_month, by_day = (read(text, id="id", time="on", period=period) for period in ("month", "day"))
    assert (by_month.times, by_month.intervals.tolist()) == (("2001-12", "2002-02"), [2])
    assert (histories(by_day), by_day.intervals.tolist()) == (["101", "010"], [33, 3])


def test_species_array_drops_its_padding():
    y = np.array([[[1, 0, 1], [0, 0, 1]], [[0, 1, 0], [0, 0, 0]]])
    by_row, by_column = (",".join(map(str, y.ravel(order))) for order in "CF")
    winbugs = read(f"list(Y=structure(.Data=c({by_row}), .Dim=c(2,2,3)), group=c(2,1), n.species=2)")
    for data in (cr.read(y), winbugs, read(f"Y <- structure(c({by_column}), .Dim=c(2,2,3))")):
        assert histories(data) == ["101", "001", "010"]
        assert data.groups["species"] == {"1": 2, "2": 1}
        assert noted(data, "1 all-zero row as padding")
    assert winbugs.covariates["group"].tolist() == ["2", "2", "1"]


def test_what_r_itself_writes(rscript, tmp_path):

    script = """y <- rbind(a = c(0, 1, 1), b = c(1, 1, 0)); sex <- factor(c("m", "f")); d <- data.frame(y, sex)
    dump(c("y", "sex"), "dump"); dput(list(y = y, sex = sex), "dput"); dump("d", "frame")
    write.table(d, "table"); write.csv(d, "csv"); write.csv2(d, "csv2")"""
    subprocess.run([rscript, "-e", script.replace("\n", ";")], cwd=tmp_path, check=True)
    for name in ("dump", "dput", "frame", "table", "csv", "csv2"):
        data = cr.read(tmp_path / name)
        assert (histories(data), data.covariates["sex"].tolist()) == (["011", "110"], ["m", "f"])


def test_arrays_and_frames():
    assert histories(cr.read(np.array([[1, np.nan], [0, 1]]))) == ["1.", "01"]
    assert histories(cr.read(np.ma.masked_equal([[1, 9], [0, 1]], 9))) == ["1.", "01"]
    assert histories(cr.read([[True, False], [False, True]])) == histories(cr.read(pd.Series(["10", "01"])))
    frame = pd.DataFrame({2001: [1, 0], 2002: [1, 1], "sex": pd.Categorical(["f", "m"], ["m", "f"])}, index=["x", "y"])
    data = cr.read(frame)
    assert (data.times, data.ids.tolist(), list(data.groups["sex"])) == (("2001", "2002"), ["x", "y"], ["m", "f"])
    captures = pd.DataFrame({"id": [5, 5, 6], "on": pd.to_datetime(["2001-05-01", "2003-05-01", "2002-01-01"])})
    assert histories(cr.read(captures, id="id", time="on")) == ["101", "010"]


def test_workbook_sheets_and_number_formats():
    book = openpyxl.Workbook()
    book.active.append(["Ringed by the river"])
    sheet = book.create_sheet("birds")
    for row in (["ch"], [11], [1010]):
        sheet.append(row)

    def saved():
        book.save(file := io.BytesIO())
        return file.getvalue()

    with pytest.raises(cr.DataError, match=r"row 2 .* eaten the leading zeros"):
        read(saved())
    sheet["A2"].number_format = "0000"
    assert histories(read(saved())) == ["0011", "1010"]
    book.copy_worksheet(sheet)
    with pytest.raises(cr.DataError, match="sheet="):
        read(saved())
    assert read(saved(), sheet="birds").animals == 2
    with pytest.raises(cr.DataError, match="damaged workbook"):
        read(saved()[:-200])


def test_time_covariates_join_by_label_and_group():
    table = io.StringIO("Time;Species;rain;flood\n1982;b;1,5;yes\n1981;a;2;no\n1970;a;3;no\n1981;c;4;no")
    data = read("y1981,y1982,y1983,species\n1,0,1,b\n1,1,0,a", covariates=table)
    expected = {"time": ["y1982", "y1981"], "species": ["b", "a"], "rain": [1.5, 2], "flood": ["yes", "no"]}
    assert data.time_covariates.to_dict("list") == expected
    assert noted(data, "Left out 2 rows")


def test_all_zero_histories_can_be_kept():
    data = read("ch,freq\n10,2\n00,1000000", zeros="keep")
    assert (len(data.y), data.first.tolist()) == (2, [0, -1])
    assert "1000002 animals (1000000 never caught)" in str(data)


@pytest.mark.parametrize("separator", [",", ", ", " "])
def test_histories_with_separators(separator):
    text = "history\tsex\n" + "\n".join(f"{row.replace(',', separator)}\tf" for row in ["SW,0,N", "0,N,0", "N,0,SW"])
    data = read(text, states=True)
    assert (data.states, data.state.tolist()) == (("N", "SW"), [[2, 0, 1], [0, 1, 0], [1, 0, 2]])


def test_comments_in_the_headed_format():
    data = read("/* ponds */\nH: H: H: S:\n/* 1 = upper,\n2 = lower */\n1 0 2 7 /* checked */\n0 1 1 3\n", states=True)
    assert (data.freq.tolist(), data.state.tolist()) == ([7, 3], [[1, 0, 2], [0, 1, 1]])


def test_a_small_table_beside_the_data_is_left_out():
    data = read("y1,y2,y3,,pond,total\n1,0,1,,north,1\n" + "0,1,1,,,\n" * 5)
    assert (data.animals, data.captures, list(data.covariates)) == (6, 12, [])
    assert "'pond'" in data.notes[0]


def test_columns_without_a_header_go_by_their_numbers():
    assert histories(read("a;2001;1;1;0\nb;2002;0;1;1", histories="column_3:column_5")) == ["110", "011"]
    assert histories(read("a,2001\nb,2002\na,2003", id="column_1", time="column_2")) == ["101", "010"]


def test_the_age_at_marking_is_that_of_the_first_capture():
    data = read("id,year,years\na,2,3\na,1,2\nb,2,0", id="id", time="year", age="years")
    assert cr.Data.from_arrays(*data.to_arrays()).age == "years"
    assert data.covariates.years.tolist() == [2, 0]
