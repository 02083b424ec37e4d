"""What is done with a spatial model: masks are held against sigma, and a run is resumed, mapped and reported."""

import warnings

import numpy as np
import pytest
from jags_runs import with_error
from spatial_studies import read, tables

import gibbscr as cr
from gibbscr.cli import main

QUIET = {"seed": 1, "progress": False}
pytestmark = pytest.mark.filterwarnings("ignore:.*NOT CONVERGED:gibbscr.GibbscrWarning")


@pytest.fixture(scope="module")
def study():
    return tables(1, "proximity", sessions=2, effort=True, unknown=0.2)


@pytest.fixture(scope="module")
def fit(study, tmp_path_factory):
    model, path = cr.Spatial(density="~ forest", sigma="~ sex"), tmp_path_factory.mktemp("spatial") / "run.h5"
    return cr.sample(
        model, read(*study, "proximity"), chains=1, burnin=200, draws=400, monitor="centre", out=path, **QUIET
    )


def warned_by(model, data):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fitted = cr.mle(model, data)
    return fitted, " ".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    ("options", "word"),
    [
        ({"buffer": 150, "spacing": 10}, ""),
        ({"buffer": 25, "spacing": 8}, "NARROW"),
        ({"buffer": 150, "spacing": 70}, "COARSE"),
    ],
)
def test_a_mask_that_does_not_suit_sigma_is_warned_of(study, options, word):
    data = read(*study[:2], None, "proximity", **options)
    said = warned_by(cr.Spatial(), data)[1]
    assert word in said if word else not said
    if word:
        with pytest.warns(cr.GibbscrWarning, match=word):
            cr.sample(cr.Spatial(), data, chains=1, burnin=20, draws=10, **QUIET)


@pytest.mark.slow
def test_a_default_mask_is_widened_for_a_curve_with_a_long_tail(study):
    data = read(*study[:2], None, "proximity")
    fitted, said = warned_by(cr.Spatial(curve="EX"), data)
    wide = cr.mle(cr.Spatial(curve="EX"), read(*study[:2], None, "proximity", buffer=400, spacing=6))
    assert "NARROW" not in said
    assert fitted.estimates.loc["D", "estimate"] == pytest.approx(wide.estimates.loc["D", "estimate"], rel=0.01)


def test_every_draw_has_its_n_and_its_centres_on_the_mask(fit):
    seen = np.bincount(fit.data.survey.session)
    assert (fit["N.total"] >= seen).all()
    assert (fit["N"].sum(axis=-1) == fit["N.total"]).all()
    cells = {tuple(xy) for xy in fit.data.survey.sessions[0].mask.xy}
    assert {tuple(xy) for xy in fit["centre"].reshape(-1, 2)} <= cells


def test_the_map_and_a_region_add_up_to_n(fit, study):
    mask = fit.data.survey.sessions[0].mask
    surface = cr.density_surface(fit)
    on_map = surface.groupby("session", observed=True)["realised"].sum().to_numpy() * mask.spacing**2 / 1e4
    whole = cr.region(fit, study[2][["x", "y"]])
    for session in range(2):
        mean, error = with_error(fit["N.total"][..., session])
        assert on_map[session] == pytest.approx(mean, abs=5 * error)
        assert whole.draws[f"N[s{session}]"].mean() == pytest.approx(mean, abs=5 * error)


def test_a_resumed_run_is_the_same_run(study, tmp_path):
    model, data = cr.Spatial(g0="~ (1|time)"), read(*study, "proximity")
    settings = {"chains": 1, "burnin": 60, "monitor": "centre", **QUIET}
    whole = cr.sample(model, data, draws=30, **settings)
    cr.sample(model, data, draws=10, out=tmp_path / "run.h5", **settings)
    resumed = cr.resume(tmp_path / "run.h5", draws=30, progress=False)
    for name in ("D", "N", "centre", "sd.g0.time"):
        assert np.array_equal(resumed[name], whole[name])


def test_density_is_predicted_from_its_formula(fit):
    (predicted,) = fit.predict("density", forest=[1])["mean"]
    assert predicted == pytest.approx(np.exp(fit["beta.D"].sum(axis=-1)).mean())


@pytest.mark.parametrize("kind", ["movements", "centres", "density_map", "detection_curve"])
def test_maps(fit, kind):
    assert getattr(cr.plots, kind)(fit).axes


def test_what_needs_capture_histories_refuses(fit):
    with pytest.raises(cr.DataError, match="without detectors"):
        cr.gof(fit.data)
    with pytest.raises(cr.ModelError, match="where they were"):
        cr.history_probability(fit, "1000")
    with pytest.raises(cr.ModelError, match="sums its centres out"):
        cr.Stepper(fit.model, fit.data)
    with pytest.raises(cr.ModelError, match="no use for detectors"):
        cr.mle(cr.CJS(), fit.data)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::gibbscr.GibbscrWarning")
def test_the_commands_that_take_a_run(fit, tmp_path, capsys):
    for words in (
        ["check"],
        ["methods"],
        ["report", "--out", tmp_path / "run.html"],
        ["export", "--bugs", tmp_path / "b"],
    ):
        assert main([words[0], str(fit.path), *map(str, words[1:])]) == 0
    assert "Borchers" in capsys.readouterr().out
    assert "activity centres" in (tmp_path / "run.html").read_text()


PUBLISHED = [  # the study, its detector, the model, and -2 log L by secr
    ("hares", "multi", {}, 1215.975),
    ("hares", "multi", {"curve": "HEX"}, 1203.456),
    ("deer-mice", "multi", {"g0": "~ b"}, 1287.432),
    ("deer-mice", "multi", {"g0": "~ bk"}, 1195.134),
    ("ovenbirds", "multi", {}, 1862.281),
]


@pytest.mark.slow
@pytest.mark.parametrize(("name", "detector", "options", "published"), PUBLISHED)
def test_published_maxima(shared, name, detector, options, published):
    files = (shared / "spatial" / name / f"{kind}.txt" for kind in ("capt", "trap", "mask"))
    fitted = cr.mle(cr.Spatial(**options), read(*files, detector))
    assert fitted.minus2_log_likelihood == pytest.approx(published, abs=0.01)
