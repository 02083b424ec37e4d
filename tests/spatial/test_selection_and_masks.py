"""What --where leaves of a survey, and masks whose area or reach is not what it seems."""

import numpy as np
import pandas as pd
import pytest

import gibbscr as cr


def grid(columns, rows, width, height, corner):
    return pd.DataFrame(np.indices((columns, rows)).reshape(2, -1).T * [width, height] + corner, columns=["x", "y"])


TRAPS = grid(5, 5, 50.0, 50.0, 1000).assign(detector=[f"T{number}" for number in range(25)])
SQUARE = grid(25, 25, 20, 20, 860)
LINES = pd.DataFrame(
    [("A", "a", 1, "T0", "f"), ("A", "a", 2, "T1", "f"), ("A", "b", 4, "T7", "m"), ("B", "c", 3, "T8", "m")],
    columns=["session", "animal", "occasion", "detector", "sex"],
)


def read(lines=LINES, traps=TRAPS, **options):
    return cr.read(lines, traps=traps, detector="proximity", **options)


def simulated():
    rng, rows = np.random.default_rng(1), []
    for animal, centre in enumerate(rng.uniform(850, 1350, (120, 2))):
        chance = 0.3 * np.exp(-((TRAPS[["x", "y"]].to_numpy() - centre) ** 2).sum(axis=1) / (2 * 35**2))
        rows += [(animal, k + 1, f"T{j}") for k, j in np.argwhere(rng.random((4, 25)) < chance)]
    return pd.DataFrame(rows, columns=["animal", "occasion", "detector"])


def test_a_session_that_is_left_out_does_not_return_as_an_empty_one():
    traps = pd.concat([TRAPS.assign(session=label) for label in "ABCD"])
    data = read(traps=traps, where="session != 'B' & session != 'D'")
    assert [session.label for session in data.survey.sessions] == ["A", "C"]


def test_choosing_animals_keeps_the_occasions_and_loses_no_session_in_silence():
    (session,) = read(where="session == 'A' & sex == 'f'").survey.sessions
    assert len(session.effort) == 4
    with pytest.raises(cr.DataError, match="no line of the session 'B'"):
        read(where="sex == 'f'")


@pytest.mark.parametrize("test", ["occasion <= 3", "detector != 'T1'"])
def test_detections_do_not_become_misses(test):
    with pytest.raises(cr.DataError, match="would become misses"):
        read(where=test)


def test_a_mask_with_a_column_of_sessions_gives_each_its_cells():
    mask = pd.concat([grid(20, 20, 25, 25, 871).assign(session="B"), SQUARE.assign(session="A")])
    masks = [session.mask for session in read(mask=mask).survey.sessions]
    assert [(len(mask.xy), mask.spacing) for mask in masks] == [(625, 20), (400, 25)]
    with pytest.raises(cr.DataError, match="none for 'B'"):
        read(mask=SQUARE.assign(session="A"))


def test_cells_that_are_not_square_need_their_area():
    oblong, hexagonal = grid(50, 25, 10, 20, 860), grid(25, 29, 20.0, 10 * np.sqrt(3), 860)
    hexagonal["x"] += 10 * (hexagonal.index % 29 % 2)
    for mask, area in ((oblong, "200"), (hexagonal, "346.41")):
        with pytest.raises(cr.DataError, match=f"cover {area} square metres"):
            read(mask=mask)
    assert read(mask=oblong, spacing=np.sqrt(200)).survey.sessions[0].mask.area == pytest.approx(25)
    assert read(mask=SQUARE.sample(frac=0.4, random_state=1)).survey.sessions[0].mask.area == pytest.approx(10)


def test_a_rectangle_that_is_wide_on_one_side_only_is_too_narrow():
    assert not cr.mle(cr.Spatial(), read(simulated(), mask=SQUARE)).warnings
    with pytest.warns(cr.GibbscrWarning, match="TOO NARROW.*about 40 m"):
        cr.mle(cr.Spatial(), read(simulated(), mask=grid(24, 14, 20, 20, 970)))


def test_utm_coordinates_in_kilometres_are_refused():
    with pytest.raises(cr.DataError, match="kilometres"):
        read(traps=TRAPS.assign(x=500 + TRAPS["x"] / 1000, y=6000 + TRAPS["y"] / 1000))


def test_masks_in_the_wrong_order_are_refused_if_they_name_their_sessions():
    with pytest.raises(cr.DataError, match="none for 'A'"):
        read(mask=[SQUARE.assign(session="B"), SQUARE.assign(session="A")])


@pytest.mark.parametrize(
    ("given", "warning"),
    [
        ({"lines": LINES.replace({"animal": {"a": "Unknown"}})}, "taken to be of one animal"),
        ({"mask": SQUARE.assign(habitat=[0, 1, 1, 1, 1] * 125)}, "count as habitat"),
        ({"lines": LINES.drop(columns="occasion"), "traps": TRAPS.assign(x1=2.5, x2=1.5)}, "effort on 2 occasions"),
    ],
)
def test_a_doubtful_reading_is_warned_of(given, warning):
    with pytest.warns(cr.GibbscrWarning, match=warning):
        read(**given)


def test_a_sigma_without_bound_makes_the_mask_too_narrow():
    with pytest.warns(cr.GibbscrWarning, match="TOO NARROW"):
        cr.mle(cr.Spatial(fix="sigma=1e10"), read(simulated(), buffer=100, spacing=25))
