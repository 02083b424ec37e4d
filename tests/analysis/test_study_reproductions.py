"""scripts/reproduce.py."""

import runpy
import sys
from pathlib import Path

import pytest

SCRIPT = Path(__file__).resolve().parents[2] / "scripts" / "reproduce.py"


@pytest.fixture
def reproduce(monkeypatch, capsys):
    """Runs the script, and returns the rows of its tables by their first cell."""
    monkeypatch.syspath_prepend(SCRIPT.parent)

    def run(*words):
        monkeypatch.setattr(sys, "argv", [str(SCRIPT), *map(str, words)])
        assert runpy.run_path(str(SCRIPT))["main"]() == 0
        rows = {}
        for line in capsys.readouterr().out.splitlines():
            if line.startswith("|"):
                first, *rest = (cell.strip() for cell in line.strip("|").split("|"))
                rows.setdefault(first, rest)
        return rows

    return run


def test_the_course_notes(reproduce):
    rows = reproduce("notes", "--draws", 50)
    for name in ("phi[1]", "p[2]", "estimable parameters"):
        assert float(rows[name][1]) == pytest.approx(float(rows[name][0]), abs=2e-6)


@pytest.mark.slow
def test_the_bats(reproduce, shared):
    rows = reproduce("chapter", "--bats", shared / "data" / "leisleri.txt", "--draws", 2000)
    for name in ("mean.phi", "mean.p", "sigma2", "Nsuper"):
        (theirs, sd), (ours, _) = (cell.split()[:2] for cell in rows[name])
        # The book's smallest effective sample is 260.
        assert abs(float(ours) - float(theirs)) < 4 * float(sd.strip("(),")) / 260**0.5


@pytest.mark.slow
def test_every_part_runs_and_the_studies_go_on_from_their_folder(reproduce, tmp_path):
    words = ("--replicates", 2, "--draws", 100, "--out", tmp_path, "--quiet")
    rows = reproduce(*words)
    assert {"fixed effects", "phi, all 72", "largest R-hat", "js-multistate", "beta0"} <= rows.keys()
    files = {path: path.stat().st_mtime_ns for path in tmp_path.glob("*/replicate-*.json")}
    assert len(files) == 10
    assert reproduce("synchrony", *words)["phi, all 72"] == rows["phi, all 72"]
    assert files == {path: path.stat().st_mtime_ns for path in files}
