"""The report, as a browser shows it."""

import html
import re
from functools import partial

import browser
import pytest
from labelled_runs import LABELS, community, jolly_seber, occupancy, sample, study

import gibbscr as cr
from gibbscr.cli import main
from gibbscr.views.page import page
from gibbscr.views.report import figures, table

SCRIPT = '</script><img src=x onerror="document.title=1"><!--'

LOOK = """
const texts = selector => $$(selector).map(element => element.textContent);
const visible = () => $$(".group tbody th").filter(cell => cell.checkVisibility()).map(cell => cell.textContent);
const seen = {start: visible(), all: texts(".group tbody th")};
set("#filter", "PHI[<b> 2002");
seen.filtered = visible();
seen.count = $("#count").textContent;
set("#filter", "");
seen.restored = visible();
click("#doubtful");
seen.doubtful = visible();
click("#doubtful");
click("#unfold");
seen.unfolded = visible();
click("#fold");
seen.folded = visible();
return {
  ...seen,
  title: document.title,
  verdict: $("#verdict").textContent,
  warnings: texts(".warning"),
  statements: texts(".equations tr"),
  command: $("#command").textContent,
  data: $("#data").textContent,
  row: texts(".group tbody tr:first-child > *").slice(0, 6),
  pictures: $$("img").map(image => [image.alt, image.naturalWidth > 0]),
  links: $$("[href]").map(link => $(link.getAttribute("href")) !== null),
  overflows: document.documentElement.scrollWidth > innerWidth,
};
"""


@pytest.fixture(scope="module")
def shown(chromium, tmp_path_factory):
    fit = sample(cr.CJS(phi="~ species * time", p="~ 1"), study([*LABELS, SCRIPT, *"abcde"]), draws=600)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(figures, "predictive_check", partial(cr.predictive_check, draws=30))
        path = cr.report(fit, tmp_path_factory.mktemp("report") / "report.html")
    outcome = browser.run(chromium, path, LOOK, size=(600, 800))
    assert outcome.errors == []  # which also means that the page asked for no other file
    return fit, outcome.value


def test_the_page_holds_the_run(shown):
    fit, seen = shown
    assert (seen["verdict"], seen["command"]) == (fit.verdict, fit.command)
    assert seen["statements"] == [*fit.program.equations, *fit.program.priors]
    assert str(fit.data) in seen["data"]
    summary = fit.summary()
    assert seen["all"] == list(summary.index)
    expected = summary.loc[seen["row"][0], ["mean", "sd", "q2.5", "q50", "q97.5"]]
    assert list(map(float, seen["row"][1:])) == pytest.approx(list(expected), abs=0.005)
    assert any("overlap" in warning for warning in seen["warnings"])
    names = ["Apparent survival", "Traces", "Brooks-Gelman-Rubin plot"]
    assert seen["pictures"] == [[name, True] for name in (*names, "Prior and posterior", "Posterior predictive check")]
    assert seen["links"] == [True] * 8 and not seen["overflows"]


def test_labels_stay_text(shown):
    _, seen = shown
    assert seen["title"] == "cjs"
    assert {f"phi[{label},2001]" for label in (*LABELS, SCRIPT)} <= set(seen["all"])


def test_the_controls_filter_and_fold_the_table(shown):
    fit, seen = shown
    summary = fit.summary()
    assert seen["start"] == seen["restored"] == ["p"]
    assert seen["filtered"] == ["phi[<b>,2002]"] and seen["count"] == f"1 of {len(summary)} rows"
    doubtful = summary.query("rhat >= 1.01 or ess_bulk < 1000 or ess_tail < 1000").index
    assert seen["doubtful"] == list(doubtful) and 0 < len(doubtful) < len(summary)
    assert (seen["unfolded"], seen["folded"]) == (seen["all"], [])


@pytest.fixture
def unpainted(monkeypatch):
    """Builds each figure, but saves the time that turning it into a picture takes."""
    monkeypatch.setattr(figures, "render", lambda *_, **__: b"")


@pytest.mark.parametrize(
    ("fit", "pictures"),
    [
        (
            community,
            "Apparent survival, By species, Synchrony, Response to covariates, Traces, Brooks-Gelman-Rubin plot",
        ),
        (jolly_seber, "Apparent survival per unit of time, Population size, Recruitment, Capture probability, Traces"),
        (occupancy, "Richness, By species, Occupancy probability, Synchrony, Traces, Brooks-Gelman-Rubin plot"),
    ],
)
def test_each_family_gets_the_plots_that_suit_it(fit, pictures, tmp_path, unpainted):
    text = cr.report(fit(), tmp_path / "report.html", checks=False).read_text("utf-8")
    assert ", ".join(re.findall(r'<img alt="([^"]*)"', text)) == pictures
    assert ("Not drawn" in text) == (fit().chains == 1)
    assert all(html.escape(warning) in text for warning in fit().warnings)


@pytest.mark.parametrize("draws", [0, 2, 20])
def test_a_run_that_is_still_going_has_a_report(draws, tmp_path, unpainted):
    fit = cr.Fit(sample(cr.CJS(), study(), draws=max(draws, 1))._store)
    fit._store.finished = False
    if not draws:
        fit._store.sweeps, fit._store.blocks = 10, []
    text = cr.report(fit, tmp_path / "report.html").read_text("utf-8")
    assert "This run is unfinished" in text and html.escape(fit.verdict) in text
    assert ("<img" in text, 'id="filter"' in text) == (draws == 20, draws > 0)


def test_a_huge_variable_is_cut_and_says_so(monkeypatch):
    monkeypatch.setattr(table, "_MOST_ROWS", 5)
    text = table.summary_table(community())
    assert text.count("<th>phi[") == 5 and "16 rows, of which 5 are here" in text


def test_the_command_replaces_nothing_unasked(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sample(cr.CJS(), study(), draws=2, out="run.h5")
    (tmp_path / "run.html").write_text("mine")
    for words, message in {"run.h5": "already exists", "run.h5 --out run.h5 --force": "holds the run"}.items():
        assert main(["report", *words.split()]) == 2 and message in capsys.readouterr().err
    assert (tmp_path / "run.html").read_text() == "mine"
    assert main(["report", "run.h5", "--force"]) == 0
    assert html.escape(cr.load("run.h5").command) in (tmp_path / "run.html").read_text("utf-8")


def test_a_page_keeps_its_title_and_data_as_text(chromium, tmp_path):
    path = tmp_path / "page.html"
    path.write_text(page(f"</title>{SCRIPT}", "", script="missing()", data=[SCRIPT, "é\u2028"]), "utf-8")
    outcome = browser.run(chromium, path, "return [document.title, ...DATA]")
    assert outcome.value == [f"</title>{SCRIPT}", SCRIPT, "é\u2028"]
    assert len(outcome.errors) == 1 and "missing" in outcome.errors[0]
