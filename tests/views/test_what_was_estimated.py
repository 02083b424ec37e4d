"""Tables, plots and reports show what was estimated, and `explain` serves sites and unknown states."""

import html
import itertools
import re

import numpy as np
import pytest

import gibbscr as cr
from gibbscr.cli import main
from gibbscr.sampling.display import main_table
from gibbscr.views.report.headlines import headlines

pytestmark = pytest.mark.filterwarnings("ignore::gibbscr.GibbscrWarning")
SHORT = {"chains": 1, "burnin": 50, "draws": 50, "seed": 1, "progress": False}
CHICKS = ["J00B0", "J0BB0", "J000B", "0J00B", "J0000", "0J0BB", "00J00", "J0B0B", "0J000"] * 4
STAGES = cr.Multistate(
    phi='~ I(state == "J")',
    move="~ age",
    states=list("JPB"),
    fix=["p[state=J,P]=0", "move[to=J]=0", "move[state=J,to=B]=0", "move[state=B,to=P]=0"],
)


@pytest.fixture(scope="module")
def stages():
    return cr.sample(STAGES, cr.read(CHICKS, states=list("JPB")), **SHORT)


def test_a_multistate_table_leaves_out_fixed_cells_and_merges_no_states(stages):
    table, left_out = main_table(stages)
    assert {"phi[J]", "phi[P]", "phi[B]", "move[P,B,1]"} <= set(table.index) and (table["sd"] > 0).all()
    assert "fixed cells of move" in left_out and stages.summary().loc["move[J,P,0]", "mean"] == 1
    printed = str(cr.mle(STAGES, stages.data))
    assert "move[P,B,1]" in printed and "move[J," not in printed and "Not shown: fixed cells" in printed


def test_ages_that_are_one_parameter_are_merged_within_a_group():
    fit = cr.sample(cr.CJS(phi="~ sex + I(Age == 0)"), cr.simulate("dippers", seed=1).data, **SHORT)
    assert "phi[male,1] to phi[male,5]" in main_table(fit)[0].index


def test_a_multistate_plot_shows_only_the_estimated_moves(stages):
    figure = cr.plots.estimates(stages, "move")
    texts = [text.get_text() for text in figure.findobj(lambda artist: hasattr(artist, "get_text"))]
    assert len(figure.axes) == 1 and "from P" in texts and "to B" in texts and "Fixed" not in texts
    medians = np.nanmedian(stages["move[P,B,]"], axis=(0, 1))
    drawn = [line.get_ydata() for line in figure.axes[0].lines if len(line.get_ydata()) == len(medians)]
    assert any(np.allclose(heights, medians) for heights in drawn)


def test_the_report_opens_with_survival_and_the_population_whatever_the_formulas():
    made = cr.simulate(cr.JS(), values={"phi": 0.7, "p": 0.6, "b": 1 / 13}, animals=400, occasions=13, seed=1)
    fit = cr.sample(cr.JS(phi="~ time", augment=300), made.data, **SHORT)
    rows = re.findall(r"<tr><th>([^<]+)</th><th><code>[^<]*</code></th><td>([^<]*)", html.unescape(headlines(fit)))
    assert [name for name, _ in rows[:2]] == [
        f"{name}, averaged over time" for name in ("Apparent survival", "Population size")
    ]
    assert [float(mean) for _, mean in rows[:2]] == pytest.approx([fit["phi"].mean(), fit["N"].mean()], rel=0.01)


def test_states_before_marking_can_be_read_as_missing():
    fit = cr.sample(cr.CJS(), cr.read(["0110", "1001"]), monitor="z", **SHORT)
    stored, read = fit["z"], fit.read("z", nan=True)
    assert stored.dtype == np.int8 and (np.isnan(read) == (stored == -1)).all() and np.isnan(read[..., 0, 0]).all()
    assert (read[stored >= 0] == stored[stored >= 0]).all()


def test_a_site_is_explained(capsys):
    missed = 0.6 * 0.7 * 0.5
    assert cr.explain("0.0", psi=0.6, p=[0.3, 0.9, 0.5]).occupied == pytest.approx(missed / (missed + 0.4))
    histories = map("".join, itertools.product("01", repeat=3))
    assert sum(cr.explain(history, psi=0.6, p=0.4).probability for history in histories) == pytest.approx(1)
    assert main(["explain", "010", "--psi", "0.6", "--p", "0.4"]) == 0
    assert "P(010) = psi (1-p) p (1-p) = 0.0864" in capsys.readouterr().out
    assert main(["explain", "010", "--p", "0.4"]) == 2


def test_unknown_states_are_explained_as_the_model_has_them():
    model = cr.Multistate(phi="~ state", assign="~ state", states=["A", "B"], unknown="U")
    values = {"phi": [0.8, 0.6], "p": 0.5, "move": 0.2, "initial": 0.7, "assign": [0.5, 0.8]}
    fitted = cr.mle(model, cr.simulate(model, values=values, animals=400, occasions=4, seed=1).data)
    found = fitted.estimates["estimate"]
    given = {name: found.filter(regex=rf"^{name}(\[|$)").tolist() for name in values}
    for history in ("U0UB", "AU00", "0BAU"):
        explained = cr.explain(history, unknown="U", states="A,B", **given)
        assert explained.probability == pytest.approx(cr.history_probability(fitted, history), rel=1e-3)
        assert explained.paths["probability"].sum() == pytest.approx(explained.probability)
    assert "recorded as U" in " ".join(str(explained).split())
