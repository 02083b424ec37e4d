"""A run file of every format opens whole, gives the results that it gave when it was written, and extends."""

import json
import shutil
import tarfile

import numpy as np
import pins
import pytest
from small_runs import assert_same_draws

import gibbscr as cr
from gibbscr.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::gibbscr.GibbscrWarning")


def _listed():
    for archive in sorted(pins.FOLDER.glob("format-*.tar.xz")):
        with tarfile.open(archive) as tar:
            for name, said in json.load(tar.extractfile("results.json")).items():
                yield pytest.param((archive, name, said), id=f"{archive.name.removesuffix('.tar.xz')}-{name}")


@pytest.fixture(scope="module", params=list(_listed()))
def released(request, tmp_path_factory):
    archive, name, said = request.param
    path = tmp_path_factory.mktemp("released") / f"{name}.h5"
    with tarfile.open(archive) as tar:
        path.write_bytes(tar.extractfile(path.name).read())
    return cr.load(path), said


def test_it_gives_the_results_that_it_gave(released):
    fit, said = released
    found = pins.results(fit, said["asked"])
    for part, wanted in said["results"].items():
        if part in ("summary", "totals"):
            for name, values in wanted.items():
                np.testing.assert_allclose(found[part][name], values, rtol=1e-9, atol=1e-12, err_msg=name)
        elif part in ("prediction", "waic") and wanted is not None:
            np.testing.assert_allclose(found[part], wanted, rtol=1e-8, err_msg=part)
        else:
            assert json.loads(json.dumps(found[part])) == wanted, part


def test_it_extends_and_keeps_its_draws(released, tmp_path):
    old, said = released
    path = shutil.copy(old.path, tmp_path)
    new = cr.resume(path, draws=200, progress=False)
    for name in old.variables:
        np.testing.assert_array_equal(new[name][:, : pins.DRAWS], old[name], err_msg=name)
        # A variable that the new draws failed to fill, or filled from another scale, shows here.
        assert np.isnan(new[name][:, -20:]).all() == np.isnan(old[name]).all(), name
    before, after = old["deviance"], new["deviance"][:, pins.DRAWS :]
    assert abs(before.mean() - after.mean()) < 4 * after.std()
    # Its model must still mean what it meant, now that the file has been written again.
    if said["asked"]:
        prediction, earlier = pins.predicted(new, said["asked"]), np.array(said["results"]["prediction"])
        assert not (abs(prediction["mean"] - earlier[:, 0]) > 3 * prediction["sd"]).any()


@pytest.mark.slow
def test_a_saved_copy_is_the_same_run(released, tmp_path):
    old, said = released
    old.save(tmp_path / "copy.h5")
    copy = cr.load(tmp_path / "copy.h5")
    assert_same_draws(copy, old)
    assert not said["asked"] or pins.predicted(copy, said["asked"]).equals(pins.predicted(old, said["asked"]))


@pytest.mark.slow
def test_it_prints_and_exports(released, tmp_path, capsys):
    fit, said = released
    assert main(["summary", str(fit.path), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["model"] == said["results"]["model"]
    written = cr.export(
        fit, bugs=said["asked"] and tmp_path / "bugs", coda=tmp_path / "coda", csv=tmp_path / "draws.csv"
    )
    assert all(path.stat().st_size for path in written)
    assert len((tmp_path / "draws.csv").read_text().splitlines()) == 1 + 2 * pins.DRAWS


@pytest.mark.slow
def test_it_reports(released, tmp_path):
    fit, _ = released
    cr.report(fit, tmp_path / "report.html")
    assert fit.model.name in (tmp_path / "report.html").read_text(encoding="utf-8")
