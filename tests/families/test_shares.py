"""Fixed and modelled moves against multinomial logits written out here, and predictions against the tables."""

import numpy as np
import pandas as pd
import pytest
from family_cases import FAMILIES, simulated
from scipy.optimize import minimize_scalar

import gibbscr as cr

pytestmark = pytest.mark.filterwarnings("ignore::gibbscr.GibbscrWarning")
SHORT = {"chains": 1, "burnin": 20, "draws": 20, "seed": 1, "progress": False}

# Chicks of the colonies a and b settle at A, B or C, and stay. All survive and are seen, so moves are counted.
SETTLED = {"aA": 30, "aB": 8, "aC": 4, "bA": 5, "bB": 26, "bC": 7}
STATES = list("abABC")
NATAL = ["move[to=a,b]=0", "move[state=A,B,C]=0", "phi=1", "p=1"]
HOME = '(state == "a" & to == "A") | (state == "b" & to == "B")'


def settled(states=STATES):
    table = pd.DataFrame({"ch": list(SETTLED), "freq": list(SETTLED.values())})
    return cr.read(table, states=states)


@pytest.mark.parametrize("states", [STATES, list("abCBA")])
@pytest.mark.parametrize("formula", [f"~ I({HOME})", f"~ as.numeric({HOME})", f"~ 0 + as.numeric({HOME})"])
def test_a_formula_holds_for_every_destination_in_any_order(formula, states):
    fitted = cr.mle(cr.Multistate(move=formula, fix=NATAL), settled(states))
    home = (SETTLED["aA"] + SETTLED["bB"]) / sum(SETTLED.values())
    found = fitted.estimates["estimate"]
    assert found[["move[a,A]", "move[b,B]", "move[b,A]"]].tolist() == pytest.approx([home, home, (1 - home) / 2], 1e-4)
    assert fitted.program.size == fitted.n_parameters == 1
    assert fitted.predict("move", state="b", to="B")["estimate"].item() == pytest.approx(home, 1e-4)


def test_an_offset_holds_for_the_first_destination():
    def loss(slope):
        weights = np.exp([[1 + slope, 0, 0], [1, slope, 0]])
        return -np.log(weights / weights.sum(axis=1, keepdims=True)).ravel() @ list(SETTLED.values())

    formula = f'~ 0 + as.numeric({HOME}) + offset(as.numeric(to == "A"))'
    fitted = cr.mle(cr.Multistate(move=formula, fix=NATAL), settled())
    assert fitted.minus2_log_likelihood == pytest.approx(2 * minimize_scalar(loss).fun)


def test_a_free_formula_keeps_its_log_odds_against_the_first():
    fitted = cr.mle(cr.Multistate(move="~ state:to", fix=NATAL), settled())
    assert fitted.estimates.loc["beta.move[state=a:to=B]", "estimate"] == pytest.approx(np.log(8 / 30), 1e-4)


def test_a_term_that_cancels_is_warned_of_and_its_cure_cures():
    data = cr.read(pd.DataFrame({"ch": [*SETTLED] * 2, "sex": np.repeat(["f", "m"], 6)}), states=STATES)
    (message,) = cr.Multistate(move="~ to + sex", fix=NATAL).compile(data).warnings
    assert "sex has no effect from a, b" in message and "sex:to" in message
    (message,) = cr.Multistate(move="~ sex", fix=NATAL).compile(data).warnings
    assert "depends on the order" in message and '"~ state:to"' in message
    for cured in ("~ state:to", "~ to + sex:to", "~ to * sex"):
        assert not cr.Multistate(move=cured, fix=NATAL).compile(data).warnings


@pytest.mark.parametrize(
    ("fix", "row"),
    [
        (["move[to=J]=0"], [0, 0.75, 0.25]),
        (["move[to=J]=0.2"], [0.2, 0.6, 0.2]),
        (["move[state=J,P, to=J]=0"], [0, 0.75, 0.25]),
        (["move[to<=state, state=J]=0"], [0, 0.75, 0.25]),
        (["move[state=J]=0.3"], [0.4, 0.3, 0.3]),
        (["move[state=J]=0.3", "move[state=J, to=B]=0.1"], [0.6, 0.3, 0.1]),
    ],
)
def test_a_fix_holds_for_staying_unless_it_takes_a_whole_row(fix, row):
    data = cr.read(["JP", "JP", "JP", "JB", "PP", "PB", "BB", "BP"], states=list("JPB"))
    found = cr.mle(cr.Multistate(fix=[*fix, "phi=1", "p=1"]), data).estimates["estimate"]
    assert found[["move[J,J]", "move[J,P]", "move[J,B]"]].tolist() == pytest.approx(row, abs=1e-4)


def test_a_formula_of_the_first_state_alone_is_used():
    data = cr.read(["A0"] * 6 + ["B0"] * 3 + ["C0", "UA", "AB"], states=list("ABC"), unknown="U")
    found = cr.mle(cr.Multistate(initial='~ I(state == "A")'), data).estimates["estimate"]
    assert found["initial[B]"] == pytest.approx(found["initial[C]"]) and found["initial[A]"] > 0.5


def with_mass(case):
    data = simulated(case, 60).data
    rng = np.random.default_rng(1)
    data.covariates["mass"] = rng.normal(20, 2, len(data.y)).round(1)
    data.covariates["sex"] = pd.Categorical(rng.choice(["f", "m"], len(data.y)))
    return data


MORE = {
    "moves by mass": (cr.Multistate(move="~ state:to + mass"), "dead"),
    "moves, random": (cr.Multistate(move="~ sex + (1|time)", fix="move[state=A, to=B, time=2]=0.3"), "multistate"),
    "no staying": (cr.Multistate(move='~ I(to == "B") + to:mass', fix="move[state=C, to=C]=0"), "unobservable"),
    "first states": (cr.Multistate(initial="~ sex + mass", assign="~ Time"), "uncertain"),
    "entry": (cr.JS(phi="~ sex", entry="~ Time", augment=40), "js mixture"),
    "fixed cell": (cr.CJS(phi="~ sex + time", fix="phi[sex=m, time=2]=0.9"), "cjs mixture"),
    "occupancy": (cr.Occupancy(psi="~ sex + mass", p="~ time"), "dynamic occupancy"),
    "recruitment": (cr.Pradel(recruitment="~ Time"), "pradel"),
}


def predicted_at_each_cell(predict, variable):
    """The table's elements that occur, as (their places, the prediction at each)."""
    cells = pd.MultiIndex.from_product(variable.coords).to_frame(index=False) if variable.dims else None
    if cells is not None:
        names = {"interval": "time", "occasion": "time"}
        cells.columns = [names.get(dim, dim.removeprefix("by.").split(".")[0]) for dim in variable.dims]
    return predict(cells)


@pytest.mark.parametrize("case", [*FAMILIES, *MORE])
def test_predictions_equal_the_fits_own_tables(case):
    model, data = (MORE[case][0], with_mass(MORE[case][1])) if case in MORE else (FAMILIES[case][0], with_mass(case))
    fit, tried = cr.sample(model, data, **SHORT), 0
    for probability in model.probabilities:
        table = "b" if probability.name == "entry" else probability.name
        if table not in fit or (table == "psi" and model.family == "js" and fit.program.circuit):
            continue
        found = predicted_at_each_cell(lambda new: fit.predict(probability.name, new, draws=True), fit.variables[table])  # noqa: B023
        wanted = fit[table].reshape(found.shape)
        occurs = ~np.isnan(wanted)
        assert found[occurs] == pytest.approx(wanted[occurs], rel=1e-5, abs=1e-7), table
        tried += 1
    assert tried


@pytest.mark.parametrize("case", ["moves by mass", "first states", "no staying", "entry"])
def test_maximum_likelihood_predicts_its_own_shares(case):
    fitted = cr.mle(MORE[case][0], with_mass(MORE[case][1]))
    for table in (table for table in fitted.program.circuit.quantities if table.name in ("move", "initial", "b")):
        found = predicted_at_each_cell(lambda new: fitted.predict(table.name, new), table)  # noqa: B023
        wanted = fitted.estimates[fitted.estimates.index.str.startswith(f"{table.name}[")]
        for column in ("estimate", "se"):
            assert found[column].tolist() == pytest.approx(wanted[column].tolist(), rel=1e-3, abs=1e-4, nan_ok=True)


def test_the_response_of_moves_is_drawn_as_probabilities():
    fit = cr.sample(MORE["moves by mass"][0], with_mass("dead"), **SHORT)
    curves = [line.get_ydata() for line in cr.plots.response(fit, "mass").axes[0].lines if len(line.get_ydata()) == 41]
    assert len(curves) >= 4 and curves[0] + curves[1] == pytest.approx(1) and curves[2] + curves[3] == pytest.approx(1)
