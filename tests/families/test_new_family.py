"""A family is a declaration: this one is known nowhere else."""

import pytest
from small_runs import histories

import gibbscr as cr
from gibbscr.families.declaring.parts import PHI, P
from gibbscr.families.declaring.process import ALIVE, DEAD, ONE, Process, capture, chance, survival
from gibbscr.families.model import Family
from gibbscr.formulas.probability import Probability
from gibbscr.traits import Traits


class Transients(Family):
    family = "transients"
    traits = Traits("transient", conditioning="first capture")
    probabilities = (PHI, P, Probability("resident", "a new animal is a resident", "occasion"))

    def __init__(self, *, phi="~ 1", p="~ 1", resident="~ 1", link=None, priors=None, fix=None):
        super().__init__(link, priors, fix, phi=phi, p=p, resident=resident)

    def process(self, data):
        initial = {ALIVE: chance("resident"), "passing": 1 - chance("resident")}
        lives = {**survival(ALIVE, recoveries=False), ("passing", DEAD): ONE}
        return Process((ALIVE, "passing", DEAD), initial, (lives,), capture(ALIVE))


def test_transients_lower_the_first_survival():
    y = histories(400)
    y[::3] *= y[::3].cumsum(axis=1) == 1
    ours, theirs = (cr.mle(model, cr.read(y)) for model in (Transients(), cr.CJS(phi="~ I(Age == 0)")))
    first, later = theirs.estimates["estimate"][["phi[0]", "phi[1]"]]
    assert ours.minus2_log_likelihood == pytest.approx(theirs.minus2_log_likelihood)
    assert ours.estimates.loc["resident", "estimate"] == pytest.approx(first / later, rel=1e-4)
