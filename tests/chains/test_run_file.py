import shutil
import subprocess
import warnings
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
from conftest import require
from hypothesis import given, settings
from hypothesis import strategies as st
from small_runs import YEARS, assert_same_draws, fit, histories, stopped

import gibbscr as cr
from gibbscr.chains.writer import rewrite

GROUPS = {"posterior", "sample_stats", "parameters", "observed_data", "run", "checkpoint"}
FORMAT_1 = Path(__file__).with_name("format-1.h5")


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    return fit(out=tmp_path_factory.mktemp("run") / "run.h5", draws=30, monitor="z,w")


@pytest.fixture
def path(original, tmp_path):
    return Path(shutil.copy(original.path, tmp_path))


def opened_elsewhere(path):
    """The posterior, after both ArviZ and xarray have read every group."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        arviz, xarray = pytest.importorskip("arviz"), pytest.importorskip("xarray")
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        with xarray.open_datatree(path) as tree:
            assert set(tree.load().children) == GROUPS
    inference = arviz.from_netcdf(path)
    assert all(inference[group].load() is not None for group in GROUPS)
    assert inference["posterior"].equals(tree["posterior"]) or inference["posterior"].equals(tree["posterior"].dataset)
    return tree


def test_arviz_and_xarray_read_the_file_as_it_is(original, path):
    tree = opened_elsewhere(path)
    posterior = tree["posterior"]
    assert posterior["z"].dims == ("chain", "draw", "animal", "occasion")
    assert posterior["N"].dims == ("chain", "draw", "time") and list(posterior["time"].values) == YEARS
    assert tree["sample_stats"]["deviance"].shape == (2, 30) and tree.attrs["format_version"] == 3
    np.testing.assert_array_equal(tree["observed_data"]["y"], histories())
    np.testing.assert_array_equal(tree["parameters"]["theta"], original.theta)
    converted = original.to_arviz()["posterior"]
    for name in original:
        np.testing.assert_array_equal(posterior[name], original[name])
        assert converted[name].equals(posterior[name])
    assert cr.resume(path, draws=40, progress=False).draws == 40


def test_an_unwritten_tail_reads_as_missing(original, path):
    rewrite(path, original._store, 50)
    posterior = opened_elsewhere(path)["posterior"]
    for name in ("N", "z", "w"):
        assert np.isnan(posterior[name][:, 30:]).all() and not np.isnan(posterior[name][:, :30]).any()
    assert_same_draws(cr.load(path), original)


def test_a_run_stopped_in_burn_in_opens(monkeypatch, tmp_path):
    run = stopped(monkeypatch, 20, out=tmp_path / "run.h5")
    assert opened_elsewhere(run.path)["posterior"]["N"].shape == (2, 0, 6)
    assert "still in burn-in, after 20 of 200" in cr.load(run.path).verdict


def test_any_labels_and_a_column_called_chain(tmp_path):
    levels = ["<b>", "a/b", "=1+1", "é,鳥"]
    frame = pd.DataFrame(histories(), columns=YEARS).assign(chain=np.resize(levels, len(histories())))
    run = fit(cr.CJS(phi="~ chain"), cr.read(frame), out=tmp_path / "é 鳥.h5", draws=10)
    assert list(opened_elsewhere(run.path)["posterior"]["phi"]["by.chain"].values) == sorted(levels)
    assert list(cr.load(run.path).summary("phi").index) == [f"phi[{level}]" for level in sorted(levels)]


def test_the_data_of_bugs_code_keep_their_names_and_shapes(tmp_path):
    model = cr.BUGS("model { p ~ dunif(0, 1)  for (i in 1:n.obs) { y[i] ~ dbin(p, y_dim_0) } }")
    data = {"y": [3, np.nan, 4], "n.obs": 3, "y_dim_0": 9}
    run = fit(model, data, out=tmp_path / "run.h5", draws=10)
    for found in (opened_elsewhere(run.path)["observed_data"], cr.load(run.path).data):
        for name, values in data.items():
            np.testing.assert_array_equal(found[name], values)


def test_a_node_cannot_take_the_name_of_the_sampler_s_statistics():
    model = cr.BUGS("model { diverging ~ dunif(0, 1)  q <- 1 - diverging  y ~ dbin(diverging, 9) }")
    with pytest.raises(cr.RunError, match="Give the node another name"):
        fit(model, {"y": 3}, monitor="diverging")
    assert list(fit(model, {"y": 3}).names) == ["q"]


def test_the_file_holds_all_that_describes_the_run(original):
    again = cr.load(original.path)
    for name in ("settings", "command", "updates", "augmentation", "names", "finished"):
        assert getattr(again, name) == getattr(original, name)
    assert again.program.priors == original.program.priors and again.model.name == "js-random-time"
    np.testing.assert_array_equal(again.data.y, histories())


def test_files_that_are_not_runs(tmp_path):
    (tmp_path / "empty").touch()
    (tmp_path / "text").write_text("0101 1;\n")
    h5py.File(tmp_path / "other", "w").close()
    causes = {"empty": "is empty", "text": "not HDF5", "other": "not a gibbscr run", "absent": "no such", ".": "not a"}
    for name, cause in causes.items():
        for action in (cr.load, cr.resume):
            with pytest.raises(cr.RunError, match=cause):
                action(tmp_path / name)


@pytest.mark.parametrize("share", [0.001, 0.1, 0.5, 0.9999])
def test_a_truncated_file(path, share):
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(cr.RunError, match="truncated"):
        cr.load(path)


def test_a_newer_format(path):
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 4
    with pytest.raises(cr.RunError, match=r"version 4.*Upgrade"):
        cr.load(path)


@pytest.mark.parametrize("name", ["run/header", "run/progress", "run/arrays", "posterior/N"])
def test_a_changed_or_missing_array(path, name):
    with h5py.File(path, "r+") as file:
        if name == "posterior/N":
            del file[name]
        else:
            file[name][0] += 1
    with pytest.raises(cr.RunError, match="damaged"):
        cr.load(path)


def test_a_damaged_checkpoint_leaves_the_draws_readable(original, path):
    with h5py.File(path, "r+") as file:
        file["checkpoint/state"][:, 0, 50] ^= 1
    with pytest.warns(cr.GibbscrWarning, match="checkpoint in .* is damaged.*salvage"):
        assert_same_draws(cr.load(path), original)
    with pytest.warns(cr.GibbscrWarning), pytest.raises(cr.RunError, match="checkpoint is damaged"):
        cr.resume(path, draws=40)


def test_a_compressed_copy_can_be_extended(path):
    with h5py.File(path, "r+") as file:
        draws = file.pop("posterior/N")[:]
        file.create_dataset("posterior/N", data=draws, compression="gzip")
    assert_same_draws(cr.resume(path, draws=40, progress=False), fit(draws=40, monitor="z,w"))


@pytest.mark.filterwarnings("ignore:The checkpoint")
@settings(max_examples=25)
@given(place=st.floats(0, 1, exclude_max=True), junk=st.binary(min_size=1, max_size=40))
def test_damage_anywhere_gives_a_run_error_or_a_readable_run(tmp_path_factory, place, junk):
    content = bytearray(FORMAT_1.read_bytes())
    start = int(place * (len(content) - len(junk)))
    content[start : start + len(junk)] = junk
    path = tmp_path_factory.getbasetemp() / "damaged.h5"
    path.write_bytes(content)
    try:
        run = cr.load(path)
        assert all(run[name].shape[:2] == (2, 25) for name in run)
    except cr.RunError as error:
        assert str(path) in str(error)


@pytest.mark.filterwarnings("ignore:This run was begun by a different build")
def test_format_1_still_opens_and_extends(tmp_path):
    """The file is a released one, and is never made again."""
    path = shutil.copy(FORMAT_1, tmp_path)
    old = cr.load(FORMAT_1)
    assert (old.chains, old.draws, old.model.name, old.data.times) == (2, 25, "js-random-time", tuple(YEARS))
    assert old.summary().loc["Nsuper", "q2.5"] >= old.data.animals == len(old.data.y)
    assert (old["z"].sum(axis=2) == old["N"]).all() and old.model.compile(old.data).size == old.program.size
    opened_elsewhere(path)
    extended = cr.resume(path, draws=60, progress=False)
    assert_same_draws(extended, old, 25)
    assert (extended["z"].sum(axis=2) == extended["N"]).all() and extended["N"].shape[1] == 60


@pytest.mark.parametrize(
    ("package", "reading"),
    [
        ("ncdf4", "ncdf4::ncvar_get(ncdf4::nc_open(path), 'posterior/N')"),
        ("RNetCDF", "RNetCDF::read.nc(RNetCDF::open.nc(path), recursive = TRUE)$posterior$N"),
    ],
)
def test_r_reads_the_file_as_it_is(original, rscript, package, reading):
    require(subprocess.run([rscript, "-e", f"library({package})"], capture_output=True).returncode == 0, package)
    code = f"path <- commandArgs(TRUE); N <- {reading}; cat(dim(N), N)"
    printed = subprocess.run([rscript, "-e", code, original.path], capture_output=True, text=True, check=True).stdout
    numbers = np.array(printed.split(), float)
    np.testing.assert_array_equal(numbers, [*original["N"].shape[::-1], *original["N"].ravel()])
