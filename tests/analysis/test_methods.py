"""The methods paragraph says what was done, and cites only what applies."""

import json
import re

import pytest
import small_runs
from family_cases import FAMILIES, simulated

import gibbscr as cr
from gibbscr.analysis.wording.bibliography import SOURCES, full
from gibbscr.cli import main
from gibbscr.families.declarations import FAMILIES as DECLARED

pytestmark = pytest.mark.filterwarnings("ignore::gibbscr.GibbscrWarning")


def test_a_published_model_and_its_run(tmp_path, capsys):
    fit = small_runs.fit(out=tmp_path / "run.h5", thin=2)
    assert main(["methods", str(fit.path), "--json"]) == 0
    said, table = json.loads(capsys.readouterr().out), fit.summary()
    for phrase in (
        f"{len(small_runs.histories())} animals over 6 occasions, from 2001 to 2006",
        "(Kéry and Schaub 2012)",
        "150 all-zero histories (Royle et al. 2007)",
        "for sigma, uniform(0, 5)",
        "Hamiltonian Monte Carlo (Neal 2011)",
        "2 chains (seed 5), discarded a burn-in of 200 iterations, and kept 300 draws of each, one from every 2",
        "HAD NOT CONVERGED",
        f"sample size was {int(table[['ess_bulk', 'ess_tail']].min().min())},",
    ):
        assert phrase in said["text"]
    cited = set(re.findall(r"(\w+)(?: et al\.| and \w+)? (\d{4})[;)]", said["text"]))
    assert cited == {re.match(r"(\w+),.*?\((\d{4})\)", own).groups() for own in said["references"]}


def test_a_run_without_collapsed_moves_claims_none():
    text = cr.methods(small_runs.fit(cr.CJS(phi="~ sex", link="probit"), latent="single-site", draws=20)).text
    assert "Hamiltonian" not in text and "~ sex, on the probit scale" in text and "(p) was constant" in text


@pytest.mark.parametrize(
    ("case", "present", "absent"),
    [
        ("multistate", "The states were A and B", "Pradel"),
        ("uncertain", "Pradel 2005", "Huggins"),
        ("robust mixture", "emigration was random", "Royle"),
        ("closed", "Royle et al. 2007", "Huggins"),
        ("huggins", "Huggins 1989", "augmented"),
        ("fidelity", "Burnham 1993", "apparent"),
    ],
)
def test_each_form_of_a_family_has_its_own_sources(case, present, absent):
    text = cr.methods(small_runs.fit(FAMILIES[case][0], simulated(case, 30).data, burnin=0, draws=10)).text
    assert present in text and absent not in text


def test_every_source_of_a_family_is_known():
    assert {full(key) for family in DECLARED.values() for key in family.sources} <= set(SOURCES)
