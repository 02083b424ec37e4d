"""The same seasons of visits in every layout, and the time between sessions."""

import json

import numpy as np
import pandas as pd
import pytest
from data_layouts import read
from field_tables import LIVE, Y, seen
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import gibbscr as cr

pytestmark = pytest.mark.filterwarnings("error::gibbscr.GibbscrWarning")
_rng = np.random.default_rng(5)
SEEN = (_rng.random((30, 4, 1)) < 0.6) * (_rng.random((30, 4, 3)) < 0.6) * 1
WIND = _rng.integers(2, 9, SEEN.shape)
_site, _season, _visit = np.indices(SEEN.shape).reshape(3, -1)
LONG = pd.DataFrame({"site": [f"S{k:02}" for k in _site], "year": 2015 + _season, "visit": _visit + 1})
LONG = LONG.assign(seen=SEEN.ravel(), wind=WIND.ravel(), doy=1 + 120 * _visit + _rng.integers(0, 120, SEEN.size))
BY_VISIT = {"id": "site", "histories": "seen", "sites": True}


def check(data):
    assert data.secondary == (3, 3, 3, 3)
    order = np.argsort(data.ids if data.ids[0].startswith("S") else data.ids.astype(int))
    assert_array_equal(data.visit_y[order], SEEN.reshape(30, -1))
    assert_array_equal(data.visit_varying["wind"][order], WIND.reshape(30, -1))


@settings(max_examples=6)
@given(st.permutations([0, 1, 2]))
def test_the_axes_may_come_in_any_order(order):
    arrays = {"y": SEEN.transpose(order).tolist(), "wind": WIND.transpose(order).tolist()}
    check(read(json.dumps(arrays), sites=True, axes=[["site", "season", "visit"][axis] for axis in order]))


def test_names_in_the_file_decide_the_axes():
    cells = ",".join(map(str, SEEN[:, :3].ravel("F")))
    text = f"y <- structure(c({cells}), dim = c(30L, 3L, 3L), dimnames = list(site = NULL, year = NULL, visit = NULL))"
    assert_array_equal(read(text, sites=True).visit_y, SEEN[:, :3].reshape(30, -1))
    with pytest.warns(cr.GibbscrWarning, match="either order"):
        cr.read(SEEN[:, :3], sites=True, secondary=[3, 3, 3])


def test_covariates_in_a_nested_list():
    data = read(json.dumps({"y": SEEN[:, 0].tolist(), "det.covs": {"wind": WIND[:, 0].tolist()}}), sites=True)
    assert_array_equal(data.varying["wind"], WIND[:, 0])


def test_a_matrix_may_have_a_column_of_frequencies():
    text = 'm <- structure(c(1, 0, 1, 1, 5, 7), dim = c(2L, 3L), dimnames = list(NULL, c("c1", "c2", "n")))'
    assert read(text, freq="n").freq.tolist() == [5, 7]


def test_a_year_and_a_day_of_the_year():
    check(cr.read(LONG.drop(columns="visit")[::-1], time=["year", "doy"], **BY_VISIT))


def test_years_of_dates_are_not_pooled_in_silence():
    table = LONG.assign(date=pd.to_datetime(LONG.year * 1000 + LONG.doy, format="%Y%j"))
    with pytest.warns(cr.GibbscrWarning, match='season_start="01-01"'):
        cr.read(table, time="date", **BY_VISIT)
    check(cr.read(table, time="date", season_start="01-01", **BY_VISIT))


def test_a_row_for_each_site_and_season():
    table = LONG.pivot_table(index=["site", "year"], columns="visit", values=["seen", "wind"]).sample(
        frac=1, random_state=1
    )
    table = table.set_axis(
        [f"{name.replace('seen', 'y')}{visit}" for name, visit in table.columns], axis=1
    ).reset_index()
    check(cr.read(table, id="site", time="year", histories="y1:y3", sites=True))
    with pytest.raises(cr.DataError, match="y1:y3"):
        cr.read(table, id="site", time="year", sites=True)
    with pytest.warns(cr.GibbscrWarning, match='id="site" time="year"'):
        cr.read(table, sites=True)


@pytest.mark.parametrize("heading", ["wind{s}{v}", "wind.{s}.{v}", "wind_{year}_{v}", "wind_s{s}_v{v}"])
def test_columns_of_a_covariate_by_season_and_visit(heading):
    table = {"ch": ["".join(map(str, row.ravel())) for row in SEEN]}
    for v, s in np.ndindex(3, 4):
        table[heading.format(s=s + 1, v=v + 1, year=2015 + s)] = WIND[:, s, v]
    check(cr.read(table, sites=True, secondary=[3] * 4, occasions="2015:2018"))


def test_an_interval_of_two_seasons_has_two_chances_of_change():
    skipped = LONG[LONG.year != 2017]
    with pytest.warns(cr.GibbscrWarning, match=r"intervals=\[1, 2\]"):
        cr.read(skipped, time=["year", "visit"], **BY_VISIT)
    data = cr.read(skipped, time=["year", "visit"], intervals=[1, 2], **BY_VISIT)
    assert data.times == ("2015", "2016", "2017", "2018")
    fit = cr.mle(cr.DynamicOccupancy(), cr.Data.from_arrays(*data.to_arrays()))
    psi, gain, loss, p = fit.estimates.estimate[["psi", "colonisation", "extinction", "p"]]
    step, count = np.array([[1 - loss, loss], [gain, 1 - gain]]), SEEN.sum(axis=2)
    told = np.stack([p**count * (1 - p) ** (3 - count), count == 0], axis=-1)
    forward = ((told[:, 0] * [psi, 1 - psi]) @ step * told[:, 1]) @ step @ step * told[:, 3]
    assert_allclose(fit.minus2_log_likelihood, -2 * np.log(forward.sum(axis=1)).sum())
    assert cr.DynamicOccupancy(extinction="~ Interval").compile(data).times == ("2015", "2016", "2018")


_months = LIVE.year.map({2010: "01", 2011: "02", 2012: "03", 2013: "07", 2014: "08", 2015: "09"})
SESSIONS = pd.DataFrame({"ring": LIVE.ring, "session": LIVE.year - 2009, "date": "2020-" + _months + LIVE.date.str[7:]})
UNEVEN = {
    "years in the headings": (pd.DataFrame(Y, columns=[1990, 1991, 1992, 1996, 1997, 1998]), {}),
    "months in the headings": (pd.DataFrame(Y, columns=[f"{m} 2020" for m in "Jan Feb Mar Jul Aug Sep".split()]), {}),  # noqa: SIM905
    "labels of an array": (Y, {"occasions": [1, 2, 3, 7, 8, 9]}),
    "sessions beside dates": (SESSIONS, {"id": "ring", "time": "session"}),
    "dates within sessions": (SESSIONS, {"id": "ring", "time": ["session", "date"]}),
}


@pytest.mark.parametrize(("source", "options"), UNEVEN.values(), ids=UNEVEN)
def test_uneven_gaps_are_warned_of_in_every_layout(source, options):
    with pytest.warns(cr.GibbscrWarning, match=r"unevenly .* intervals=\[1, 1, 4, 1, 1\]"):
        cr.read(source, **options)
    data = cr.read(source, **options, intervals=[1, 1, 4, 1, 1])
    assert data.intervals.tolist() == [1, 1, 4, 1, 1]
    assert data.y.sum() == seen(cr.read(Y)).sum()
