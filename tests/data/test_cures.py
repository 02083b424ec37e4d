"""Whatever is only guessed gets a warning or a refusal, whose cure gives the right data when it is pasted."""

import argparse
import ast
import re
import shlex
import warnings

import numpy as np
import pandas as pd
import pytest
from field_tables import DETECTED, ENCOUNTERS, LIVE, RECOVERED, VISITS, WINTERS, Y, seen
from numpy.testing import assert_array_equal

import gibbscr as cr
from gibbscr.cli import data_options
from gibbscr.keywords import with_keywords

FLAG = r"""--[a-z-]+(?:[ =](?:"[^"]*"|'[^']*'|(?!--)[^\s]*[^\s.,]))?"""
TEXTS = pd.Series(["".join(map(str, row)) for row in Y], name="ch")
COUNTED = TEXTS.value_counts().rename("Number of birds").reset_index()
RINGS, SITES = "--id ring --time year", "--sites --id site --time visit"
NIGHTS = pd.DataFrame({"ring": "a", "date": [f"2020-{m:02}-0{d}" for m in (1, 2, 8) for d in (4, 5)]})
STATES = pd.DataFrame(np.where(Y, 1 + np.arange(len(Y))[:, None] % 2, 3)).add_prefix("y")
HEADLESS = pd.DataFrame({"a": [1, 0, 2, 1], "b": [2, 1, 0, 0], "c": [0, 1, 1, 0], "n": [3, 1, 7, 1]})
WIDE = pd.DataFrame(DETECTED).add_prefix("y")
COLLARS = pd.DataFrame({"start": "2020-01-01", "end": ["2020-05-20", "2020-12-31"], "fate": ["dead", "shed"]})


def histories(data):
    assert_array_equal(seen(data), Y)


def recoveries(data):
    histories(data)
    assert_array_equal(data.recovered[np.argsort(data.ids)], RECOVERED)


def detections(data):
    assert_array_equal(np.where(data.effort, data.y, np.nan), DETECTED)


def equal(name, value):
    return lambda data: assert_array_equal(getattr(data, name), value)


def coded(heading, alive, dead):
    return ENCOUNTERS.drop(columns="status").assign(**{heading: np.where(ENCOUNTERS.status == "dead", dead, alive)})


CASES = {
    "dead rows": (ENCOUNTERS, RINGS, "--dead", recoveries),
    "dead rows left out": (ENCOUNTERS, RINGS, "--where", histories),
    "a remark": (coded("field notes", "", "found dead, by the road"), RINGS, "--dead", recoveries),
    "a flag of death": (coded("recovered", 0, 1), RINGS, "--where", histories),
    "a code that ends lives": (coded("kind", "R", "Z"), RINGS, "--dead", recoveries),
    "winters": (WINTERS[["ring", "date"]], "--id ring --time date", "--season-start", histories),
    "winters by year": (WINTERS.drop(columns="month"), RINGS, "--time", histories),
    "winters by month": (WINTERS.drop(columns="date"), RINGS, "--time", histories),
    "a span of years": (LIVE, f"{RINGS} --occasions 2011:2014", "--where", equal("captures", Y[:, 1:5].sum())),
    "a lone year": (
        pd.concat([LIVE, LIVE[:1].assign(year=2018)]),
        RINGS,
        "--occasions",
        equal("intervals", [1] * 5 + [3]),
    ),
    "a far year": (pd.concat([LIVE, LIVE[:1].assign(year=2102)]), RINGS, "--occasions", equal("captures", Y.sum() + 1)),
    "uneven periods": (NIGHTS, "--id ring --time date --secondary 2,2,2", "--intervals", equal("intervals", [1, 6])),
    "periods by zeros": (
        NIGHTS,
        "--id ring --time date --intervals 0,1,0,1,0",
        "--intervals",
        equal("secondary", [2] * 3),
    ),
    "a column of counts": (COUNTED, "", "--freq", equal("captures", Y.sum())),
    "counts without a header": (HEADLESS, "--multistate", "--freq", equal("freq", [3, 1, 7, 1])),
    "counts that could be captures": (pd.DataFrame(Y.astype(int)).assign(n=1), "", "--freq", equal("y", Y)),
    "histories and counts without a header": (
        HEADLESS.assign(ch=["110", "011", "101", "100"])[["ch", "n"]],
        "",
        "--freq",
        equal("freq", [3, 1, 7, 1]),
    ),
    "a code for missing": (TEXTS.to_frame().assign(mass=[-99] + [20] * 149), "", "--missing", equal("animals", 150)),
    "a code for not seen": (STATES, "--multistate", "--unseen", equal("y", Y)),
    "1 and 2": (pd.DataFrame(2 - Y).add_prefix("y"), "", "--unseen", equal("y", Y)),
    "a code for dead": (pd.DataFrame({"ch": ["102", "120", "101"]}), "", "--dead", equal("recovered", [1, 0, -1])),
    "rows of misses": (VISITS, SITES, "--histories", detections),
    "counts": ((3 * WIDE).astype(object).fillna("NA"), "--sites", "--counts", detections),
    "a mark for no visit": (WIDE.astype(object).fillna("?"), "--sites", "--missing", detections),
    "two years of visits": (
        pd.concat([VISITS.assign(year=2021), VISITS.assign(year=2022)]),
        f"{SITES} --histories detected",
        "--time",
        equal("secondary", [3, 3]),
    ),
    "codes from 1 to 3": (
        pd.DataFrame(
            np.select([Y > 0, np.arange(-1, 5) == np.where(RECOVERED < 0, 9, RECOVERED)[:, None]], [1, 2], 3)
        ).add_prefix("V"),
        "--dead 2",
        "--unseen",
        equal("recovered", RECOVERED),
    ),
    "an m-array": (
        cr.read(Y).m_array(),
        "",
        "--layout",
        lambda data: assert_array_equal(data.m_array(), cr.read(Y).m_array()),
    ),
    "a second 1": (
        pd.DataFrame({"ch": ["1100", "0101", "1000"]}),
        "--pairs",
        "--layout",
        equal("recovered", [0, 2, -1]),
    ),
    "alive and dead": (
        pd.DataFrame({"ch": ["1110", ".111", "1100"]}),
        "--pairs",
        "--layout",
        equal("recovered", [2, -1, 1]),
    ),
    "starts and ends": (COLLARS, "--pairs --dead \"fate == 'dead'\"", "--span", equal("recovered", [4, -1])),
    "fates": (COLLARS, "--pairs --span start,end", "--dead", equal("recovered", [4, -1])),
    "visits side by side": (
        pd.concat([WIDE.fillna(0).assign(site=WIDE.index, visit=year) for year in (1, 2)]),
        SITES,
        "--histories",
        equal("secondary", [3, 3]),
    ),
    "seasons in the headings": (
        pd.DataFrame(Y, columns=[f"det{year}{visit}" for year in (98, 99) for visit in (1, 2, 3)]),
        "",
        "--secondary",
        equal("secondary", [3, 3]),
    ),
}


def attempt(path, words):
    """The data, if they could be read, and everything that would stop or warn the user."""
    parser = argparse.ArgumentParser()
    data_options.add_arguments(parser)
    args, model = parser.parse_known_args([str(path), *words])
    args.quiet = True
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cr.GibbscrWarning)
        try:
            data = data_options.read_data(
                args, sites="--sites" in model, states="--multistate" in model, recovery="--pairs" in model
            )
        except cr.DataError as error:
            return None, error.args[0]
    return data, " ".join(data.warnings)


@pytest.mark.parametrize(("table", "options", "cure", "check"), CASES.values(), ids=CASES)
def test_the_cure_works_when_it_is_pasted(table, options, cure, check, tmp_path):
    table.to_csv(path := tmp_path / "field.csv", index=False, header="n" not in table)
    message = attempt(path, shlex.split(options))[1]
    offers = re.findall(rf"(?:add|with|use|as in) ((?={cure}){FLAG}(?: {FLAG})*)", message)
    data, complaint = attempt(path, shlex.split(f"{options} {offers[0]}"))
    assert not complaint
    check(data)
    # In Python the same cure is a call's arguments.
    keywords = with_keywords(f"add {offers[0]}").removeprefix("add ")
    call = ast.parse(f"f({re.sub(r' (?=[a-z_]+=[^=])', ', ', keywords)})").body[0].value
    assert [own.arg for own in call.keywords] == [
        flag.replace("-", "_") for flag in re.findall("--([a-z-]+)", offers[0])
    ]
    assert all(ast.literal_eval(own.value) is not None for own in call.keywords)


def test_no_reading_of_a_mark_file_drops_records(tmp_path):
    (path := tmp_path / "fish.inp").write_text("1010 1 0 0;\n1100 0 1 0;\n0110 0 0 1;\n0101 0 1 1;\n")
    offers = re.findall("covariates?: (--.*)", attempt(path, [])[1])
    assert [attempt(path, offer.split())[0].animals for offer in offers] == [5]


def test_a_far_date_is_refused_by_its_line():
    table = LIVE.copy()
    table.loc[7, "date"] = "2108-06-11"
    with pytest.raises(cr.DataError, match=r"row 8 .*2108.* typo"):
        cr.read(table, id="ring", time="date", period="month")


def test_a_list_of_detections_is_no_survey():
    with pytest.raises(cr.DataError, match=r"lacks the sites .* join="):
        cr.read(VISITS[VISITS.detected == 1].drop(columns="detected"), id="site", time="date", sites=True)
