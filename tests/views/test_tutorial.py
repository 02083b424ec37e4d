"""The tutorial's code runs, prints what the page shows, and bears out what the page says."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest

import gibbscr as cr
from gibbscr.cli import main
from gibbscr.views.teaching import race

PAGE = (Path(__file__).resolve().parents[2] / "docs" / "tutorial.md").read_text(encoding="utf-8")


def blocks(language):
    found = re.findall(rf"^```{language}\n(.*?)^```", PAGE, re.DOTALL | re.MULTILINE)
    assert found
    return found


def test_the_python(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(race, "MEASURED", 3000)
    made = {}
    with pytest.warns(cr.GibbscrWarning, match="AUGMENTATION IS TOO SMALL") as warned:
        exec("\n".join(blocks("python")), made)
    printed = capsys.readouterr().out
    assert [shown for shown in blocks("text") if shown not in printed] == []
    assert len(warned) == 1
    assert np.mean(made["visited"]) == pytest.approx(0.77, abs=0.035)
    ess = made["played"].ess.loc[["phi", "Nsuper"]]
    assert (ess["block"] > 2 * ess["single-site"]).all()
    assert made["short"].summary()["rhat"].max() > 1.01 and made["fit"].converged
    assert (tmp_path / "replay.html").is_file()


def test_the_commands(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(race, "MEASURED", 200)
    for line in "".join(blocks("sh")).splitlines():
        name, *words = shlex.split(line)
        assert name == "gibbscr" and main(words) == 0
