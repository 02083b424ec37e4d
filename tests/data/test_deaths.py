"""Deaths with dates, and the layouts of recoveries and known fates, against the lives that they were written from."""

import numpy as np
import pandas as pd
import pytest
from data_layouts import read
from field_tables import Y
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import gibbscr as cr

pytestmark = pytest.mark.filterwarnings("error::gibbscr.GibbscrWarning")
DEAD = {"id": "ring", "time": "date", "dead": "status == 'dead'"}


def rings(opens, seed=1):
    """Four cohorts, marked within 20 days of the season's opening, and the interval in which each bird was found."""
    rng, rows = np.random.default_rng(seed), []
    cohort = np.repeat(np.arange(4), 30)
    died = cohort + rng.geometric(0.5, len(cohort)) - 1
    died[(died > 5) | (rng.random(len(cohort)) < 0.4)] = -1
    for bird, (first, interval) in enumerate(zip(cohort, died, strict=True)):
        start = pd.Timestamp(f"{2011 + first}-{opens}")
        rows.append((f"B{bird:03}", start + pd.Timedelta(days=bird % 20), "ringed"))
        if interval >= 0:
            earliest = 20 if interval == first else 1
            day = pd.Timestamp(f"{2011 + interval}-{opens}") + pd.Timedelta(days=rng.integers(earliest, 365))
            rows.append((f"B{bird:03}", day, "dead"))
    return pd.DataFrame(rows, columns=["ring", "date", "status"]), cohort, died


@settings(max_examples=10)
@given(
    st.integers(0, 99),
    st.sampled_from([("06-01", None), ("06-01", "06-01"), ("10-15", None), ("12-20", "07-01"), ("02-10", "07-01")]),
)
def test_a_death_belongs_to_the_interval_that_holds_its_date(seed, season):
    table, cohort, died = rings(season[0], seed)
    data = cr.read(table.sample(frac=1, random_state=seed), **DEAD, season_start=season[1])
    assert_array_equal(data.recovered[np.argsort(data.ids)], died)
    assert_array_equal(data.first[np.argsort(data.ids)], cohort)
    assert data.searched == max(died) + 1


def test_dates_of_deaths_beside_a_year_are_pointed_out():
    table = rings("06-01")[0]
    with pytest.warns(cr.GibbscrWarning, match='use time="date"'):
        cr.read(table.assign(year=table.date.dt.year), **DEAD | {"time": "year"})


def test_a_death_in_a_year_without_marking_belongs_to_the_long_interval():
    rows = "ring,date,status\na,2011-06-01,live\nb,2012-06-01,live\nc,2015-06-01,live\n"
    rows += "b,2014-01-09,dead\na,2016-05-30,dead"
    assert read(rows, **DEAD, occasions=[2011, 2012, 2015], intervals=[1, 3]).recovered.tolist() == [2, 1, -1]
    with pytest.raises(cr.DataError, match=r"line 7 .* after the last interval"):
        read(rows + "\nc,2017-01-01,dead", **DEAD, occasions=[2011, 2012, 2015], intervals=[1, 3])


def test_an_animal_found_dead_on_the_day_of_a_check_died_before_it():
    checks = [(ring, f"2020-0{month}-15", "alive") for ring in "abc" for month in (1, 2, 3, 4)]
    checks[2:4], checks[6] = [("a", "2020-03-15", "dead")], ("b", "2020-03-16", "dead")
    data = cr.read(pd.DataFrame(checks, columns=["ring", "date", "status"]), **DEAD, period="month")
    assert data.recovered.tolist() == [1, 2, -1]


def test_a_dated_death_adds_no_night_to_a_robust_design():
    nights = [
        (ring, session, f"2020-0{2 * session}-0{night}", "live")
        for ring in "ab"
        for session in (1, 2, 3)
        for night in (1, 2)
    ]
    nights[4:6] = [("a", 3, "2020-05-20", "dead")]
    table = pd.DataFrame(nights, columns=["ring", "session", "date", "status"])
    data = cr.read(table, **DEAD | {"time": ["session", "date"]})
    assert (data.secondary, data.recovered.tolist()) == ((2, 2, 2), [1, -1])


def test_a_third_status_is_pointed_out_with_a_cure():
    rows = "ring,date,status\na,1,alive\na,2,not found\na,3,dead\nb,1,alive\nb,2,alive\nb,3,alive"
    with pytest.warns(cr.GibbscrWarning, match="add where=\"status != 'not found'\""):
        read(rows, **DEAD)
    assert read(rows, **DEAD, where="status != 'not found'").y.tolist() == [[1, 0, 0], [1, 1, 1]]


def test_survival_over_a_long_study_has_an_error():
    data = cr.read(["1010", "1011", "1010", "1100"], recovery=True, intervals=[40, 40])
    assert cr.mle(cr.KnownFate(), data).estimates.loc["survival", "se"] > 0.05


def collars():
    """The months in which each collar began and ended, and whether its animal had then died."""
    rng = np.random.default_rng(2)
    start = rng.integers(0, 4, 50)
    life, battery = start + rng.geometric(0.1, 50), start + rng.integers(1, 12, 50)
    return start, np.minimum(life, battery), life <= battery


def survival(data):
    return cr.mle(cr.KnownFate(), data).estimates.loc["phi", "estimate"]


@pytest.mark.parametrize("form", ["first days", "days within", "numbers", "matrix"])
def test_known_fates_give_the_share_of_months_survived(form):
    start, end, dead = collars()
    table = pd.DataFrame({"start": start, "end": end, "fate": np.where(dead, "dead", "shed")})
    if form == "matrix":
        month = np.arange(end.max() + 1)
        alive = np.where((month >= start[:, None]) & (month <= end[:, None]), 1, np.nan)
        data = cr.read(np.where(dead[:, None] & (month >= end[:, None]), 0, alive), layout="alive-dead")
    else:
        for name in ("start", "end") * (form != "numbers"):
            table[name] = (np.datetime64("2019-01") + table[name].to_numpy()).astype("datetime64[D]")
        if form == "days within":  # the dead in the month before, and the others on its last day
            table["end"] -= pd.to_timedelta(np.where(dead, 12, 1), "D")
        period = {"period": "month"} if form != "numbers" else {}
        data = cr.read(table, span=["start", "end"], dead="fate == 'dead'", **period)
    assert_allclose(survival(data), 1 - dead.sum() / (end - start).sum(), atol=1e-5)
    with pytest.raises(cr.DataError, match="KnownFate"):
        cr.CJS().compile(data)


def test_an_animal_is_not_at_risk_between_its_collars():
    rows = "id,start,end,fate\na,1,3,shed\na,5,7,dead\nb,2,4,shot"
    with pytest.warns(cr.GibbscrWarning, match="'shot'"):
        data = read(rows, span=["start", "end"], dead="fate == 'dead'")
    assert data.y.tolist() == [[1, 1, 0, 0, 1, 1], [0, 1, 1, 0, 0, 0]]
    assert data.recovered.tolist() == [5, -1]


def test_a_second_one_is_a_recovery():
    data = cr.read(["1100", "1001", "0100", "0011"], layout="marked-recovered")
    assert (data.recovered.tolist(), data.captures) == ([0, 2, -1, 2], 4)


M_ARRAY = cr.read(Y).m_array()
FORMS = {
    "as describe prints it": M_ARRAY.to_csv(),
    "bare": M_ARRAY.drop(columns="released").to_csv(header=False, index=False, sep=" "),
    "without never": M_ARRAY.drop(columns="never").to_csv(index=False, sep=";"),
    "blank below the diagonal": M_ARRAY.mask(np.tri(*M_ARRAY.shape) * np.arange(7) > 0).to_csv(),
    "ragged": "\n".join(" ".join(map(str, row[1 + k :])) for k, row in enumerate(M_ARRAY.to_numpy())),
    "R": f"marr <- structure(c({','.join(map(str, M_ARRAY.to_numpy()[:, 1:].ravel('F')))}), .Dim = c(5L, 6L))",
    "frame": M_ARRAY,
    "array": M_ARRAY.to_numpy()[:, 1:],
}


@pytest.mark.parametrize("source", FORMS.values(), ids=FORMS)
def test_an_m_array_reads_back_as_itself(source):
    reader = read if isinstance(source, str) else cr.read
    assert_array_equal(reader(source, layout="m-array").m_array(), M_ARRAY)
    with pytest.raises(cr.DataError, match='layout="m-array"'):
        reader(source)


def test_an_m_array_has_the_likelihood_of_its_histories_and_no_more():
    data, model = cr.read(M_ARRAY, layout="m-array"), cr.CJS(p="~ time")
    assert_allclose(*(cr.mle(model, given).estimates.estimate for given in (data, cr.read(Y))), atol=1e-4)
    assert "last release" in " ".join(cr.CJS(phi="~ Age").compile(data).warnings)
    with pytest.raises(cr.DataError, match="which animals were new"):
        cr.JS().compile(data)


def test_an_array_of_recoveries_may_have_more_years_than_cohorts():
    data = read("year,2001,2002,2003,never\n2001,3,2,1,9\n2002,0,4,0,7", layout="m-array", recovery=True)
    assert data.times == ("2001", "2002", "2003")
    fates = list(zip(data.first.tolist(), data.recovered.tolist(), data.freq.tolist(), strict=True))
    assert fates == [(0, 0, 3), (0, 1, 2), (0, 2, 1), (0, -1, 9), (1, 1, 4), (1, -1, 7)]
