"""Each published model, fitted from the command line, against posteriors from JAGS and NUTS."""

import json
import runpy

import pytest

from gibbscr.cli import main

DRAWS = {
    "cjs-constant": 2000,
    "cjs-random-time": 3000,
    "js-occupancy": 3000,
    "js-superpopulation": 3000,
    "js-random-time": 3000,
    "js-heterogeneity": 40_000,
    "multispecies-fixed": 3000,
    "multispecies-random": 3000,
    "multispecies-random-as-printed": 3000,
    "multispecies-grouped": 12_000,
    "multispecies-correlated": 12_000,
    "synchrony": 12_000,
}
SLOW = ("js-heterogeneity", "multispecies-grouped", "synchrony")


def faults(shared, folder, name, *more):
    path, out = shared / "reference" / f"{name}.json", folder / "run.h5"
    reference = json.loads(path.read_text())
    options = [str(shared / "data" / word) if word.endswith(".csv") else word for word in reference["options"]]
    settings = ["--chains", "2", "--draws", str(DRAWS[name]), "--seed", "1", "--quiet", "--out", str(out)]
    assert main(["fit", str(shared / "data" / reference["data"]), *options, *more, *settings]) == 0
    return runpy.run_path(str(shared / "check_posterior.py"))["check"](out, path)[0]


@pytest.mark.parametrize("name", [pytest.param(name, marks=[pytest.mark.slow] * (name in SLOW)) for name in DRAWS])
def test_posterior(shared, tmp_path, name):
    assert faults(shared, tmp_path, name) == []


def test_a_wrong_prior_fails(shared, tmp_path):
    assert any("mean" in fault for fault in faults(shared, tmp_path, "cjs-constant", "--prior", "mean.p=beta(5, 5)"))
