"""What cannot be read without guessing is refused, with its place and its cure."""

import io
import re

import numpy as np
import pandas as pd
import pytest
from data_layouts import read

import gibbscr as cr
from gibbscr.data.limits import LIMITS

LONG = {"id": "id", "time": "t"}


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("ch\n1010\n11\n0110", {}, "line 3 .* spreadsheet may have eaten"),
        ("11 1;\n0110 1;\n1010 1;", {}, "line 1 .* spreadsheet may have eaten"),
        ("ch\n1.01E+18\n1010", {}, "line 2 .* turned it into a number"),
        ("1 0\n\n0 0", {}, "line 3 .* all-zero .* --keep-zeros"),
        ("1 0 2\n0 1 1", {}, "line 1 .* multistate"),
        ("A0B 1;\nAA0 2;", {"states": False}, "line 1 .* multistate"),
        ("y1,y2,y3\n1,0,1\n0,1,2", {}, "line 3 has '2' in the column 'y3'"),
        ("y1,y2,y3\n1,,1\n0,1,1", {}, "line 2 has an empty cell"),
        ("1,0,,1\n0,1,,1", {}, "line 1 has an empty cell"),
        ("1010 m\nch,sex\n1010,m\n0110,f", {}, "line 1 looks like a record"),
        ("1 0 1\n0 1\n1 1 1", {}, "line 2 has 2 cells"),
        ("ch,mass\n101,12,5\n011,3", {}, "line 2 has 3 cells"),
        ('ch,note\n101,"a\n011,b\n110,c"', {}, "line 2 .* quotation mark"),
        ("1O1\n011\n110", {}, "damaged history"),
        ("101 3\n011 2", {}, "frequencies or covariates"),
        ("1 0 1 7\n0 1 1 9", {}, "line 1 has '7'"),
        ("a,b,c,sex\n1,0,1,1\n0,1,1,0", {}, "may not all be occasions"),
        ("y1,y2,yr3\n1,0,1\n0,1,1", {}, "could be|may or may not"),
        ("y1,y3,y2,y4\n1,0,1,1", {}, "not in the order"),
        ("ch,x,x\n10,1,2", {}, "more than one column"),
        ("ch,freq\n10,1.5", {}, "line 2 has the frequency '1.5'"),
        ("ch,freq\n10,1\n11,2\nTotal,3", {}, "line 4 is a row of totals"),
        ("ch,sex\n10,m\n11,f", {"groups": {"sex": ["m"]}}, "line 3 has 'f'"),
        ("ch,ring\n10,a\n11,a", {"id": "ring"}, "line 3 repeats the id"),
        ("ch\n10", {"inp_covariates": ["x"]}, "--inp-covariates does not apply"),
        ("101 1 5;\n011 1 6;", {}, "ambiguous.* --groups .* --inp-covariates"),
        ("101 1 0 0;\n011 0 0 1;", {"groups": ["a", "b"]}, "3 numbers .* 2 groups and 0 covariates"),
        ("101 1;\n011 1\n110 1;\n111 1;", {}, "line 2 .* missing semicolon"),
        ("101 1;\n/* a 011 1;\n/* b */ 110 1;", {}, "line 2 opens a comment"),
        ("Nest survival group=1;\n1 9 9 0 1;", {}, "nest survival"),
        ("1 9 9 0 1;\n5 5 9 1 1;", {}, "nest survival"),
        ("recovery matrix group=1;\n7 4 1;\n8 5;\n99 88;", {"recovery": False}, "recovery matrix"),
        ("7 4 1\n0 8 5\n0 0 6", {}, "recovery matrix"),
        ("proc title Dippers;\nproc chmatrix occasions=3;\n101 1;", {}, "MARK batch file"),
        ("101 1;", {"recovery": True}, "odd length"),
        ("1110 1;", {"recovery": True}, "line 1 .* caught after it was found dead"),
        ("1101 1;", {"recovery": True}, "dead twice"),
        ("1100 -1;", {"recovery": True}, "not released"),
        ("101 1;", {"intervals": [1]}, "needs 2"),
        ("101 1;", {"intervals": [1, -1]}, "negative"),
        ("101 1;", {"intervals": [1, np.nan]}, "finite"),
        ("101 1;", {"secondary": [2, 2]}, "adds up to 4"),
        ("101 1;", {"secondary": [1, 2], "intervals": [0, 1]}, "only one of the two"),
        ("101 1;", {"zeros": True}, "'refuse' or 'keep'"),
        ("id,t\na,2001\nb,2002", {}, "--id COLUMN --time COLUMN"),
        ("id,year\na,2001\nb,2002", LONG, "no such column; there are: id, year"),
        ("id,t\na,2001\nb,", LONG, "line 3 has no time"),
        ("id,t\na,2001\nb,2002\nb,201", LONG, "line 4 has the time '201'"),
        ("id,t\na,37014\nb,37015", LONG, "serial number"),
        ("id,t\n9.85E+14,1\nb,2", LONG, "line 2 .* rounded"),
        ("id,t\na,1/2/2001\nb,3/4/2001", LONG, "day or the month"),
        ("id,t\na,spring\nb,autumn", LONG, "--occasions"),
        ("id,t,x\na,1,1\na,2,0\nb,1,0\nb,2,1", LONG, "not every row is a capture"),
        ("list(y=structure(c(1,0,1,1), .Dim=c(2,2)))", {}, "by row, as in WinBUGS, or by column"),
        ("list(y=structure(.Data=c(1,0,1), .Dim=c(2,2)))", {}, "3 values"),
        ("list(f=c(1,2), y=structure(.Data=c(1,0,1,1), .Dim=c(2,2)))", {}, "wrong order"),
        ("y <- 1\nx <- read.csv('a')", {}, "line 2 has"),
        ("y <- " + "list(" * 5000, {}, "nested"),
        ("ch,site\n10,Волга".encode("cp1251"), {}, "line 2 .* --encoding"),
        ("ch\n10", {"encoding": "rot13"}, "unknown"),
        (b"\xd0\xcf\x11\xe0\xa1", {}, "xls"),
        ("ch\n10\n1\x001", {}, "line 3 .* control character"),
        (" \n", {}, "empty"),
        ("y <- 1:9999999999", {}, "cells are beyond the limit"),
        ("1" * 1001, {}, "occasions are beyond the limit"),
        ("1 " * 20_000, {}, "columns are beyond the limit"),
        ("11 1e10;", {}, "animals are beyond the limit"),
        ("1" * 300, {"secondary": [256, 44]}, "secondary occasions"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_bad_files(content, options, message):
    with pytest.raises(cr.DataError) as refusal:
        read(content, **options)
    assert re.search(message, refusal.value.args[0], re.DOTALL)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ([[1, 0], [1]], "equally long"),
        ([[1, 0], [0, 0]], "row 2 has an all-zero"),
        (np.array([[1, 0.5], [1, 1]]), "row 1 has '0.5'"),
        (np.array([[1, 257]]), "row 1 has '257'"),
        (np.array([[1, np.inf]]), "row 1 has 'inf'"),
        (np.ones((0, 3)), "empty"),
        (np.ones((1, 1, 1, 1)), "4 axes"),
        (np.broadcast_to(np.uint8(1), (10**7, 100)), "rows are beyond the limit"),
        ([1, 0, 1], "not a set of histories"),
        (None, "cannot read"),
        (pd.DataFrame({"ch": [11, 1010]}), "eaten the leading zeros"),
        (pd.DataFrame({"ch": ["11", None]}), "row 2 has no history"),
        (pd.DataFrame({"ch": ["11"], "x": [[1]]}), "single number or text"),
        ("no/such/file.csv", "file.csv: cannot open"),
    ],
)
def test_bad_arrays(source, message):
    with pytest.raises(cr.DataError, match=message):
        cr.read(source)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("when,rain\n1,2", "need a column `time`"),
        ("time,rain\n1981,2", "line 2 has the time '1981', but the occasions are 1, 2, 3"),
        ("time,rain\n1,2\n1,3", "line 3 repeats the time"),
        ("time,rain\n1,2\n2,wet", "line 3 has 'wet'"),
        ("time,mass\n1,2", "measurement of the animals"),
    ],
)
def test_bad_time_covariates(table, message):
    with pytest.raises(cr.DataError, match=message):
        read("ch,mass\n101,2.5", covariates=io.StringIO(table))


def test_a_huge_file_is_refused_by_its_size(tmp_path):
    with open(tmp_path / "huge.csv", "wb") as file:
        file.truncate(LIMITS["bytes"] + 1)
    with pytest.raises(cr.DataError, match=r"huge\.csv: .* bytes are beyond the limit"):
        cr.read(tmp_path / "huge.csv")


@pytest.mark.parametrize(
    "damage",
    [{"y": [[2, 0], [0, 1]]}, {"y": [[257, 0], [0, 1]]}, {"freq": [0, 1]}, {"freq": [1]}, {"covariate_0": [0, 7]}],
)
def test_damaged_archives(damage):
    meta, arrays = read("ch,sex\n10,m\n01,f").to_arrays()
    with pytest.raises(cr.DataError, match="damaged"):
        cr.Data.from_arrays(meta, arrays | damage)
    with pytest.raises(cr.DataError, match="damaged"):
        cr.Data.from_arrays({}, arrays)
