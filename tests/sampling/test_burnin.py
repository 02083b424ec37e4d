"""The default burn-in ends early only where the tuning has settled, and the run is that of its stated length."""

from dataclasses import replace

import numpy as np
import pytest

import gibbscr as cr
from gibbscr.engine.adaptation.settling import Measurements, has_settled
from gibbscr.sampling import blocks

MODEL = cr.CJS(phi="~ (1|time)", p="~ (1|id)")
QUICK = Measurements(150, np.zeros(2), np.ones(2), autocorrelation_time=3, sweep_cost=1e5, is_tuned=True)


@pytest.fixture(scope="module")
def data():
    return cr.simulate("dippers", seed=1).data


def run(data, **options):
    return cr.sample(MODEL, data, **{"chains": 3, "draws": 20, "seed": 1, "progress": False, **options})


@pytest.mark.parametrize("settles", [True, False])
def test_the_run_is_the_one_that_its_burnin_gives(data, settles, monkeypatch, tmp_path):
    if not settles:
        monkeypatch.setattr(blocks, "has_settled", lambda chains: False)
    run(data, draws=10, out=tmp_path / "run.h5")
    chosen = cr.resume(tmp_path / "run.h5", draws=20, progress=False)
    assert (chosen.settings.burnin <= 500) == settles
    np.testing.assert_array_equal(chosen["sd.p.id"], run(data, burnin=chosen.settings.burnin)["sd.p.id"])


def test_it_is_not_shortened_when_given_or_when_too_few_chains_could_show_a_fault(data):
    assert run(data, burnin=610).settings.burnin == 610
    assert run(data, iterations=1220, draws=None).settings.burnin == 610
    assert run(data, chains=1).settings.burnin >= 1000


@pytest.mark.parametrize(
    "odd_one",
    [
        replace(QUICK, means=np.array([0, 2.0])),
        replace(QUICK, autocorrelation_time=20, sweep_cost=2e4),
        replace(QUICK, sweep_cost=1e6),
        replace(QUICK, is_tuned=False),
        None,
    ],
    ids=["elsewhere", "slow", "costly", "untuned", "unmeasured"],
)
def test_one_doubtful_chain_is_enough(odd_one):
    assert has_settled([QUICK] * 4)
    assert not has_settled([QUICK] * 3 + [odd_one])
