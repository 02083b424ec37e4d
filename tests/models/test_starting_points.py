"""A published model, printed as a command or as BUGS code, is the same model."""

import argparse
import shlex

import numpy as np
import pandas as pd
import pytest
import small_runs
from calibration import mean_and_error

import gibbscr as cr
from gibbscr.cli import main, model_options
from gibbscr.families.literature.catalogue import RECIPES

CASES = [(name, False) for name in RECIPES] + [(name, True) for name, own in RECIPES.items() if own.misprint]


def study(name, folder, printed=False):
    """Data that suit the model, and the options with which it is printed."""
    y = small_runs.histories(260)
    species = np.resize(list("abcd"), len(y))
    table = pd.DataFrame(y, columns=small_runs.YEARS).assign(species=species, group=np.where(species < "c", "x", "y"))
    if name == "occupancy-synchrony":
        table.iloc[::3, :6] = 0
        return cr.read(table[:80].assign(site=[f"s{k // 4:02}" for k in range(80)]), zeros="keep"), []
    if name == "synchrony":
        pd.DataFrame({"time": small_runs.YEARS, "sst": [3, 1, 4, 1, 5, 9]}).to_csv(folder / "x.csv", index=False)
        return cr.read(table, covariates=folder / "x.csv"), ["--covariates", str(folder / "x.csv")]
    return cr.read(table), ["--as-printed"] * printed


@pytest.mark.parametrize(("name", "printed"), CASES)
def test_the_command_has_the_same_priors_and_cells(name, printed, tmp_path, capsys):
    data, options = study(name, tmp_path, printed)
    assert main(["models", name, "--command", *options]) == 0
    words = shlex.split(capsys.readouterr().out)
    assert words[:3] == ["gibbscr", "fit", "DATA"]
    parser = argparse.ArgumentParser()
    model_options.add_arguments(parser)
    model = model_options.build_model(parser.parse_known_args(words[3:])[0])
    augment = 100 if model.traits.augmented else None
    ours, theirs = model.compile(data, augment), cr.published(name, as_printed=printed).compile(data, augment)
    assert ours.populations.form == theirs.populations.form
    for part in ("parameters", "cells"):
        for field, value in vars(getattr(theirs, part)).items():
            if field in ("lower", "upper"):  # no formula bounds its effects, as the command's note says
                value = np.where(np.abs(value) == RECIPES[name].bound, np.copysign(np.inf, value), value)
            np.testing.assert_array_equal(getattr(getattr(ours, part), field), value, err_msg=field)


QUICK = ("js-superpopulation", "multispecies-correlated")


@pytest.mark.parametrize(
    ("name", "printed"), [pytest.param(*case, marks=[pytest.mark.slow] * (case[0] not in QUICK)) for case in CASES]
)
@pytest.mark.filterwarnings("ignore::gibbscr.GibbscrWarning")
def test_the_bugs_code_has_the_same_posterior(name, printed, tmp_path, capsys):
    data, options = study(name, tmp_path, printed)
    assert main(["models", name, "--bugs", *options]) == 0
    code, augment = capsys.readouterr().out, 100 if name.startswith("js") else None
    models = cr.published(name, as_printed=printed, augment=augment), cr.BUGS(code, augment=augment)
    theirs, ours = (cr.sample(own, data, chains=2, draws=3000, seed=1, jobs=1, progress=False) for own in models)
    common = [key for key in theirs if key in ours and key != "deviance" and theirs[key].size == ours[key].size]
    assert len(common) >= 2
    for key in common:
        one, other = (np.asarray(fit[key], float).reshape(6000, -1) for fit in (theirs, ours))
        below = [mean_and_error(draws <= np.median(one, axis=0)) for draws in (one, other)]
        (first, one_error), (second, other_error) = below
        assert (np.abs(first - second) <= 5 * np.hypot(one_error, other_error)).all(), key
