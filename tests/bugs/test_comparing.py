"""Runs of BUGS code whose likelihoods sum out different nodes."""

import numpy as np
import pytest

import gibbscr as cr

pytestmark = pytest.mark.filterwarnings("ignore::gibbscr.GibbscrWarning")


def run_with(errors):
    code = f"""model {{ s ~ dunif(0.1, 2); x[1] ~ dnorm(0, 1)
        for (t in 2:8) {{ x[t] ~ dnorm(x[t - 1], pow(s, -2)) }} for (t in 1:8) {{ y[t] ~ {errors} }} }}"""
    return cr.sample(cr.BUGS(code), {"y": np.sin(np.arange(8))}, chains=2, draws=200, seed=1, progress=False)


def test_a_marginal_criterion_is_not_ranked_against_a_conditional_one_in_silence():
    normal, wider, heavy = map(run_with, ("dnorm(x[t], 4)", "dnorm(x[t], 2)", "dt(x[t], 4, 5)"))
    assert not any("sums x out" in text for text in cr.compare({"normal": normal, "wider": wider}).warnings)
    assert any("normal sums x out" in text for text in cr.compare({"heavy": heavy, "normal": normal}).warnings)
