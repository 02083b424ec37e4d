"""A run of release 0.2.0 that has one of its faults is warned of when it is opened, and a sound one is not."""

import tarfile
import warnings

import pytest
from outdated_runs import ARCHIVE

import gibbscr as cr
from gibbscr.cli import main

FAULTS = {
    "step": "density of the effects size",
    "tail": "far tail of a truncated",
    "dropped": "y had no data.* p came from the priors",
    "stuck": "same value of k",
    "deaths": "deaths with dates",
    "seasons": "intervals between seasons",
    "diagonal": "did not fix staying",
    "destination": "first destination",
    "repeated": "last of the 2 values of the option link",
}


@pytest.fixture
def stored(tmp_path):
    def unpacked(name):
        with tarfile.open(ARCHIVE) as archive:
            (path := tmp_path / f"{name}.h5").write_bytes(archive.extractfile(path.name).read())
        return path

    return unpacked


@pytest.mark.parametrize("name", FAULTS)
def test_a_faulty_run_is_warned_of_and_its_sound_twin_is_not(stored, name):
    with pytest.warns(cr.GibbscrWarning, match=f"gibbscr 0.2.0, which .*{FAULTS[name]}") as caught:
        fit = cr.load(stored(name))
    assert str(caught[0].message) in fit.warnings
    with warnings.catch_warnings():
        warnings.simplefilter("error", cr.GibbscrWarning)
        cr.load(stored(f"{name}-sound"))


def test_the_warning_outlives_an_extension_and_is_said_once(stored, capsys):
    path = str(stored("step"))
    assert main(["resume", path, "--draws", "80", "--quiet"]) == 0
    capsys.readouterr()
    assert main(["summary", path]) == 0
    assert capsys.readouterr().err.count("Fit it again") == 1
