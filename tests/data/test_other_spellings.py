"""The same study, written down in another way, gives the same histories or is objected to."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import gibbscr as cr
from gibbscr.cli import main

pytestmark = pytest.mark.filterwarnings("error::gibbscr.GibbscrWarning")
RNG = np.random.default_rng(5)
NAMES, DAYS = np.array([f"K{k}" for k in range(10)]), pd.date_range("2022-03-10", periods=12)
FIRST, LAST = np.arange(10) % 5, 11 - np.arange(10) % 3
WATCHED = (np.arange(12) >= FIRST[:, None]) & (np.arange(12) <= LAST[:, None])
DETECTED = WATCHED & (RNG.random((10, 12)) < 0.4) & (np.arange(10) < 8)[:, None]
SITE, DAY = np.nonzero(DETECTED)
TIMES = pd.Series(DAYS[DAY] + pd.Timedelta("00:20:00"))
PHOTOS = pd.DataFrame({"camera": NAMES[SITE], "time": TIMES})
CAMERAS = pd.DataFrame({"camera": NAMES, "start": DAYS[FIRST], "end": DAYS[LAST]})


def cameras(photos=PHOTOS, sites=CAMERAS, **options):
    return cr.read(photos, **{"time": "time", "sites": True} | options, id="camera", join=sites)


def assert_true_survey(data):
    order = np.argsort(data.ids)
    assert_array_equal(data.y[order], DETECTED)
    assert_array_equal(data.effort[order], WATCHED)


@pytest.mark.parametrize("names", [("date_in", "date_out"), ("DateOut", "DateIn"), ("debut", "fin")])
@pytest.mark.parametrize("form", ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y"])
def test_two_columns_of_dates_need_no_known_names(names, form):
    start, end = (CAMERAS[name].dt.strftime(form) for name in ("start", "end"))
    assert_true_survey(cameras(sites=pd.DataFrame({"camera": NAMES, names[1]: end, names[0]: start})))


@pytest.mark.parametrize(
    ("sites", "named"),
    [
        (CAMERAS.assign(last_photo=DAYS[8]), "last_photo"),
        (CAMERAS.assign(start="3/10/22", end="3/21/22"), "start, end"),
        (CAMERAS[["camera"]].assign(mapped="2019-01-01", mown="2019-06-01"), "mapped, mown"),
    ],
)
def test_dates_that_are_not_used_are_named(sites, named):
    with pytest.warns(cr.GibbscrWarning) as caught:
        cameras(sites=sites)
    assert any(f"{named} were not used" in str(warning.message) for warning in caught)


def test_a_deployment_without_an_end_has_a_cure():
    sites = CAMERAS.assign(end=CAMERAS.end.mask(CAMERAS.camera == "K1"))
    with pytest.raises(cr.DataError, match=r"is\.na\(end\)"):
        cameras(sites=sites)
    data = cameras(sites=sites, where="!is.na(end)")
    assert_array_equal(data.y[np.argsort(data.ids)], np.delete(DETECTED, 1, axis=0))


@pytest.mark.parametrize("form", ["%Y:%m:%d %H:%M:%S", "%Y-%m-%d %H:%M:%S AEST"])
def test_times_as_cameras_write_them(form):
    assert_true_survey(cameras(PHOTOS.assign(time=TIMES.dt.strftime(form))))


def test_a_date_and_a_time_of_day_in_two_columns():
    photos = PHOTOS.assign(date=TIMES.dt.strftime("%Y-%m-%d"), time="00:20")
    assert_true_survey(cameras(photos, time=["date", "time"]))


def test_times_in_utc_follow_summer_time():
    """In Denver the clocks went forward on 13 March 2022, at two in the morning."""
    zone = "America/Denver"
    sites = CAMERAS.assign(start=CAMERAS.start.dt.tz_localize(zone), end=CAMERAS.end + pd.Timedelta("23:59:00"))
    sites["end"] = sites.end.dt.tz_localize(zone)
    assert_true_survey(cameras(PHOTOS.assign(time=TIMES.dt.tz_localize(zone).dt.tz_convert("UTC")), sites))


def test_sites_without_a_detection_are_never_dropped_from_occupancy():
    as_animals = cr.read(PHOTOS, id="camera", time="time", join=CAMERAS[["camera"]])
    with pytest.raises(cr.GibbscrError, match="sites=True"):
        cr.Occupancy().compile(as_animals)


def test_species_are_told_apart_by_their_genus_and_blanks_are_none():
    lynx, elk = (PHOTOS.assign(genus=genus, species="canadensis") for genus in ("Lynx", "Cervus"))
    data = cameras(pd.concat([lynx, elk[:3], PHOTOS.assign(genus="", species="blank")]))
    assert data.groups["species"] == {"Cervus canadensis": 10, "Lynx canadensis": 10}
    assert data.captures == DETECTED.sum() + 3
    data = cameras(pd.concat([PHOTOS.assign(Art=name) for name in ("Luchs", "Reh", "blank")]))
    assert list(data.groups["species"]) == ["Luchs", "Reh"]


SEEN = RNG.integers(0, 2, (2, 6, 3))
VISITS = pd.DataFrame(np.argwhere(SEEN >= 0) + 1, columns=["group", "plot", "visit"]).assign(seen=SEEN.ravel())


def test_visits_with_a_row_for_each_species_are_a_community():
    table = VISITS.assign(spp=np.array(["owl", "wren"])[VISITS.group - 1]).drop(columns="group")
    plots = pd.DataFrame({"plot": range(1, 7), "height": np.arange(6.0)})
    data = cr.read(table, id="plot", time="visit", histories="seen", sites=True, join=plots)
    assert_array_equal(data.y, SEEN.reshape(12, 3))
    assert [len(factor.categories) for factor in data.community] == [2, 6]
    assert_array_equal(data.covariates["height"], np.tile(np.arange(6), 2))


def test_years_that_are_not_in_time_are_not_pooled_in_silence():
    table = VISITS.assign(year=2010 + VISITS.group, doy=100 + 10 * VISITS.visit + VISITS.group).drop(columns="group")
    with pytest.warns(cr.GibbscrWarning, match="year.*read as one season"):
        cr.read(table, id="plot", time="doy", histories="seen", sites=True)


def test_numbered_seasons_keep_their_order():
    table = VISITS.assign(group=np.array(["S9", "S10"])[VISITS.group - 1])
    assert cr.read(table, id="plot", time=["group", "visit"], histories="seen", sites=True).times == ("S9", "S10")


def test_a_covariate_by_year_and_visit_needs_no_years_in_the_histories():
    table = {"ch": ["1001", "0110"], "wind_2015_1": 1, "wind_2015_2": 2, "wind_2016_1": 3, "wind_2016_2": [4, 5]}
    assert_array_equal(cr.read(table, secondary=[2, 2]).visit_varying["wind"], [[1, 2, 3, 4], [1, 2, 3, 5]])


def test_uneven_months_are_warned_of():
    table = pd.DataFrame([[1, 0, 1, 1], [1, 1, 0, 1]], columns=["Nov", "Dec", "Jan", "May"])
    with pytest.warns(cr.GibbscrWarning, match=r"intervals.*1, ?1, ?4"):
        cr.read(table)


COLLARS = pd.DataFrame({"on": "2020-01-01", "off": ["2020-03-15", "2020-05-01"], "died": [1, 0], "freq": [3, 5]})


def test_frequencies_count_collars_unless_each_has_an_id():
    options = {"span": ["on", "off"], "dead": "died == 1", "period": "month"}
    assert cr.read(COLLARS, **options).animals == 8
    assert cr.read(COLLARS.assign(id=["a", "b"]), **options).animals == 2


@pytest.mark.parametrize("table", [COLLARS[["on", "off"]], pd.DataFrame({"entry": [2, 3], "exit": [5, 9]})])
def test_collars_without_their_option_are_told_of_it(table):
    with pytest.raises(cr.DataError, match="span"):
        cr.read(table)


def test_a_check_without_a_status_is_warned_of():
    checks = pd.DataFrame({"id": list("aaabbb"), "week": [1, 2, 3] * 2, "status": ["alive"] * 4 + ["", "dead"]})
    options = {"id": "id", "time": "week", "dead": "status == 'dead'", "recovery": True}
    with pytest.warns(cr.GibbscrWarning, match=r"is\.na\(status\)"):
        cr.read(checks, **options)
    assert cr.read(checks, **options, where="!is.na(status)").captures == 4


def test_a_year_without_sampling_is_warned_of_until_its_p_is_fixed():
    data = cr.read({"ch": ["1101", "1001", "0100", "0101"], "freq": 10})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        said = [" ".join(cr.mle(model, data).warnings) for model in (cr.CJS(), cr.CJS(fix="p[time=3]=0"))]
    assert "p[time=3]=0" in said[0]
    assert "Nothing was caught" not in said[1]


@pytest.mark.parametrize(("option", "variable"), [("--covariates", "rain"), ("--join", "mass")])
def test_a_second_table_that_no_model_uses_is_warned_of(option, variable, tmp_path, capsys):
    (tmp_path / "birds").write_text("id,ch\n1,111\n2,101\n3,110\n4,100\n")
    (tmp_path / "rain").write_text("time,rain\n1,5\n2,3\n3,4\n")
    (tmp_path / "mass").write_text("id,mass\n1,5\n2,3\n3,4\n4,7\n")
    words = ["mle", str(tmp_path / "birds"), option, str(tmp_path / variable), "--phi", "~ 1"]
    for more, warns in (([], True), (["--phi", f"~ {variable}"], False)):
        assert main([*words, *more]) == 0
        assert (f"{option} has no effect" in capsys.readouterr().err) == warns


def test_an_m_array_is_not_taken_for_histories_in_checks_and_methods():
    counts = np.array([[20, 6, 2, 32], [0, 25, 7, 40], [0, 0, 30, 45]])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fit = cr.sample(cr.CJS(), cr.read(counts, layout="m-array"), chains=2, draws=50, seed=1, progress=False)
        assert not cr.predictive_check(fit).warnings
        assert cr.methods(fit).text.startswith("We analysed an m-array of 207 releases over 4 occasions. We fitted")


def from_r(text, **options):
    return cr.read(io.StringIO(text), **options)


def test_a_covariate_is_read_by_the_names_of_its_own_axes():
    array = "structure(c({}), dim = c(2L, 2L, 2L), dimnames = list(site = NULL, {} = NULL, {} = NULL))"
    y, wind = array.format("1,0,1,1,0,1,0,0", "year", "visit"), array.format("1,2,3,4,5,6,7,8", "visit", "year")
    data = from_r(f"y <- {y}\nwind <- {wind}", sites=True)
    assert_array_equal(data.visit_varying["wind"], [[1, 3, 5, 7], [2, 4, 6, 8]])


MATRIX = "y <- structure(c(1,0,1,1,0,1), dim = c(2L, 3L))\n"


def test_the_named_columns_of_a_matrix_are_covariates():
    covariates = 'covs <- structure(c(5,6,7,8), dim = c(2L, 2L), dimnames = list(NULL, c("elev", "forest")))'
    assert_array_equal(from_r(MATRIX + covariates, sites=True).covariates[["elev", "forest"]], [[5, 7], [6, 8]])


def test_counts_beside_a_matrix_and_a_name_used_twice_are_pointed_out():
    with pytest.warns(cr.GibbscrWarning, match="freq"):
        from_r(MATRIX + "n <- c(4, 9)")
    assert from_r("y <- structure(c(1,0,1,1,4,9), dim = c(2L, 3L))", freq="column_3").animals == 13
    with pytest.warns(cr.GibbscrWarning, match=r"same name: det\$elev"):
        from_r(MATRIX + "d <- list(occ = list(elev = c(1, 2)), det = list(elev = c(3, 4)))")


def test_commas_in_the_histories_of_a_mark_file():
    data = from_r("A,0,B 2;\nB,B,0 3;\n0,A,A 1;\n", states=True)
    assert (data.animals, data.occasions, data.states) == (6, 3, ("A", "B"))


def test_dashes_between_the_occasions_are_warned_of():
    with pytest.warns(cr.GibbscrWarning, match="dash"):
        cr.read({"ch": ["1-0-1", "1-1-0"]})


def test_a_month_shows_that_deaths_lie_between_the_seasons():
    table = {"id": [1, 1, 2, 2], "year": [2001, 2002, 2001, 2001], "month": [6, 11, 6, 9], "dead": [0, 1, 0, 1]}
    with pytest.warns(cr.GibbscrWarning, match="year.*month"):
        cr.read(table, id="id", time="year", dead="dead == 1")


def test_occasions_add_a_season_between_years_with_days_of_the_year():
    table = VISITS.assign(year=2009 + 2 * VISITS.group, doy=100 + 10 * VISITS.visit)[["plot", "year", "doy", "seen"]]
    data = cr.read(table, id="plot", time=["year", "doy"], histories="seen", sites=True, occasions=[2011, 2012, 2013])
    assert data.times == ("2011", "2012", "2013")
    assert_array_equal(data.y, np.insert(SEEN.sum(axis=2), 1, 0, axis=0).T)
