"""Lists of detections give the days on which each site was watched, and on which each species was there."""

import numpy as np
import pandas as pd
import pytest
from field_tables import seen
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import gibbscr as cr
from gibbscr.views.report.headlines import headlines

pytestmark = pytest.mark.filterwarnings("error::gibbscr.GibbscrWarning")
DAYS, SITES, SPECIES = 28, np.array([f"L{k:02}" for k in range(12)]), np.array(["deer", "fox", "hare"])
FIRST = pd.Timestamp("2022-04-01")


def survey(seed=1):
    """Two deployments at each place. The truth is species x site x day, with NaN where nothing watched."""
    rng = np.random.default_rng(seed)
    ends = np.sort([rng.choice(DAYS, 4, replace=False) for _ in SITES])
    ends[0] = 0, 5, 9, DAYS - 1
    day, (a, b, c, d) = np.arange(DAYS), ends.T[:, :, None]
    watched = ((day >= a) & (day <= b)) | ((day >= c) & (day <= d))
    present = rng.random((len(SPECIES), len(SITES), 1)) < 0.6
    present[:, 0], present[:, -1] = True, False
    truth = np.where(watched, present & (rng.random((len(SPECIES), len(SITES), DAYS)) < 0.4), np.nan)
    truth[:, 0, 0] = 1
    species, site, when = np.nonzero(truth == 1)
    photos = pd.DataFrame(
        {"deployment": [f"{SITES[s]}{'ab'[int(t > ends[s, 1])]}" for s, t in zip(site, when, strict=True)]}
    )
    photos = photos.assign(place=SITES[site], species=SPECIES[species])
    photos["time"] = FIRST + pd.to_timedelta(24 * when + rng.integers(0, 24, len(when)), "h")
    deployments = pd.DataFrame({"deployment": [site + k for site in SITES for k in "ab"], "place": np.repeat(SITES, 2)})
    for name, columns in (("start", ends[:, ::2]), ("end", ends[:, 1::2])):
        deployments[name] = (FIRST + pd.to_timedelta(columns.ravel(), "D")).strftime("%Y-%m-%d")
    return truth, photos, deployments


TRUTH, PHOTOS, DEPLOYMENTS = survey()


def foxes(photos=PHOTOS, deployments=DEPLOYMENTS, where=(), **options):
    tests = ["species == 'fox'", *where]
    return cr.read(photos, **{"time": "time"} | options, id="place", join=deployments, sites=True, where=tests)


@settings(max_examples=8)
@given(st.integers(0, 99), st.sampled_from([{}, {"secondary": [14, 14]}, {"intervals": [0] * 13 + [1] + [0] * 13}]))
def test_a_place_is_watched_during_each_of_its_deployments(seed, design):
    truth, photos, deployments = survey(seed)
    assert_array_equal(seen(foxes(photos.sample(frac=1, random_state=seed), deployments[::-1], **design)), truth[1])


def test_the_places_may_be_known_only_to_the_deployments():
    assert_array_equal(seen(foxes(PHOTOS.drop(columns="place"))), TRUTH[1])


def test_a_date_in_several_columns():
    parts = PHOTOS.assign(year=2022, month=4, day=PHOTOS.time.dt.day).drop(columns="time")
    assert_array_equal(seen(foxes(parts, time=["year", "month", "day"])), TRUTH[1])


def test_effort_is_the_number_of_days_watched():
    data = foxes(deployments=pd.concat([DEPLOYMENTS, DEPLOYMENTS[:1].assign(deployment="twin")]), period="week")
    days = np.isfinite(TRUTH[1]).reshape(len(SITES), 4, 7).sum(axis=2)
    assert_array_equal(np.nan_to_num(data.varying["effort"][np.argsort(data.ids)]), days)
    assert cr.Occupancy(p="~ log(effort)").compile(data).size == 3


def test_times_of_day_and_pauses_shorten_the_effort():
    camera = {"cam": ["a"], "setup": ["2022-04-01 18:00"], "retrieval": ["2022-04-06 06:00"]}
    camera |= {"Problem1_from": ["2022-04-03"], "Problem1_to": ["2022-04-04"]}
    data = cr.read({"cam": ["a"], "time": ["2022-04-02"]}, id="cam", time="time", join=camera, sites=True)
    assert_allclose(data.varying["effort"], [[0.25, 1, np.nan, np.nan, 1, 0.25]])


@pytest.mark.parametrize(("zone", "in_utc"), [("+10:00", "time"), ("-05:30", "time"), ("+10:00", "deployments")])
def test_days_are_those_of_the_local_clock(zone, in_utc):
    def written(times, utc):
        local = pd.to_datetime(times).dt.tz_localize(zone)
        return (
            local.dt.tz_convert("UTC").dt.strftime("%Y-%m-%dT%H:%M:%SZ") if utc else local.map(pd.Timestamp.isoformat)
        )

    photos = PHOTOS.assign(time=written(PHOTOS.time, in_utc == "time"))
    start, end = (
        written(DEPLOYMENTS[name] + clock, in_utc != "time") for name, clock in [("start", " 00:01"), ("end", " 23:58")]
    )
    assert_array_equal(seen(foxes(photos, DEPLOYMENTS.assign(start=start, end=end))), TRUTH[1])


def test_days_and_deployments_that_are_left_out_were_not_surveyed():
    assert_array_equal(seen(foxes(where=["day(time) != 9"])), np.delete(TRUTH[1], 8, axis=1))
    baited = DEPLOYMENTS.assign(bait=["yes"] + ["no"] * (len(DEPLOYMENTS) - 1))
    for test in ("bait == 'no'", "deployment != 'L00a'"):
        data = foxes(deployments=baited, where=[test])
        watched = np.array(data.times)[data.effort[data.ids == "L00"][0] > 0]
        assert (watched[0], len(watched)) == ("2022-04-10", DAYS - 9)


def test_two_years_are_two_seasons():
    photos = pd.concat([PHOTOS, PHOTOS.assign(time=PHOTOS.time + pd.Timedelta(days=365))])
    deployments = pd.concat([DEPLOYMENTS, DEPLOYMENTS.replace("^2022", "2023", regex=True)])
    with pytest.warns(cr.GibbscrWarning, match=r"2 seasons.*secondary=\[4, 4\]"):
        foxes(photos, deployments, period="week")
    for design in ({"secondary": [DAYS, DAYS]}, {"season_start": "01-01", "period": "day"}):
        data = foxes(photos, deployments, **design)
        assert data.secondary == (DAYS, DAYS)
        assert_array_equal(seen(data), np.tile(TRUTH[1], 2))


def test_a_wrong_clock_names_its_camera():
    photos = PHOTOS.assign(time=PHOTOS.time.mask(PHOTOS.place == "L00", PHOTOS.time - pd.DateOffset(years=9)))
    with pytest.raises(cr.DataError, match=r"clock of 'L00'.* where=.place != 'L00'"):
        foxes(photos)
    assert np.nansum(seen(foxes(photos, where=["place != 'L00'"]))) == np.nansum(TRUTH[1, 1:])
    with pytest.warns(cr.GibbscrWarning) as said:
        foxes(photos, {"place": SITES})
    assert "clock of 'L00'" in str(said[0].message)


def community():
    photos = PHOTOS.assign(diet=np.where(PHOTOS.species == "fox", "meat", "plants"))
    photos.loc[0, "species"] = "Deer"
    blank = photos[:1].assign(species="", diet="", place=SITES[-1], time=pd.Timestamp(DEPLOYMENTS.start.iloc[-1]))
    return cr.read(pd.concat([photos, blank]), id="place", time="time", join=DEPLOYMENTS, sites=True)


def test_each_species_has_a_row_at_every_site():
    data = community()
    assert_array_equal(seen(data), TRUTH.reshape(-1, DAYS))
    assert data.groups["diet"] == {"meat": len(SITES), "plants": 2 * len(SITES)}
    assert str(data).startswith("3 species at 12 sites")
    assert [bool(cr.Occupancy(psi=psi).compile(data).warnings) for psi in ("~ 1", "~ diet")] == [True, False]


def test_richness_counts_the_species_at_each_site():
    # With p fixed, a species that was missed on n days is there with a chance that follows from psi by Bayes' rule.
    model = cr.Occupancy(fix="p=0.1")
    with pytest.warns(cr.GibbscrWarning, match="species apart"):
        fit = cr.sample(model, community(), draws=1500, chains=2, seed=1, progress=False)
    psi = np.asarray(fit["psi"]).reshape(-1, 1, 1)
    missed = psi * 0.9 ** np.isfinite(TRUTH).sum(axis=2)
    there = np.where(np.nansum(TRUTH, axis=2) > 0, 1, missed / (missed + 1 - psi)).mean(axis=0)
    assert tuple(fit.coords("richness")["site"]) == tuple(SITES)
    assert_allclose(np.asarray(fit["richness"]).mean(axis=(0, 1)), there.sum(axis=0), atol=0.07)
    assert_allclose(np.asarray(fit["occupied.species"]).mean(axis=(0, 1)), there.sum(axis=1), atol=0.1)
    assert f"<code>richness</code></th><td>{np.mean(fit['richness']):.2f}"[:-1] in headlines(fit)
