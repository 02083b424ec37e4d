"""The rules that claim the unknowns, and the schedule that mixes their updates."""

import numpy as np
import pytest
from calibration import distance, importance_sample
from small_models import compiled

from gibbscr import ModelError, RunError
from gibbscr.engine import Engine
from gibbscr.engine.adaptation.schedule import Forecast
from gibbscr.engine.updates.base import Update
from gibbscr.engine.updates.hamiltonian import hamiltonian_moves
from gibbscr.engine.updates.rules import RULES
from gibbscr.program import Role

SEED = np.random.SeedSequence(3)
LIMIT = 4.8


class RandomWalk(Update):
    """A new update: Metropolis steps on the log scale, whose sizes adapt during burn-in."""

    name = "random walk"
    least_rate = 0.0

    def __init__(self, targets):
        self.targets = targets

    def build(self, chain):
        self.chain, self.rng, self.scales = chain, np.random.Generator(chain.generator), np.ones(len(self.targets))
        return chain.in_python(self.move)

    def cost(self):
        return 1e4

    @property
    def checkpointed(self):
        return [self.scales]

    def move(self, rate):
        theta = self.chain.theta
        for k, j in enumerate(self.targets):
            value, density = theta[j], self.chain.log_posterior()
            step = self.scales[k] * (2 * self.rng.random() - 1)
            theta[j] *= np.exp(step)
            accepted = np.log(self.rng.random()) < self.chain.log_posterior() - density + step
            if not accepted:
                theta[j] = value
            self.scales[k] *= np.exp(rate * (accepted - 0.4))


def sds_by_random_walk(plan):
    """A new rule."""
    yield RandomWalk(np.flatnonzero(plan.program.roles == Role.SD))


def test_one_rule_and_one_class_add_an_update():
    """Nothing else moves the sds, and the walk never mentions the effects whose density it needs."""
    program = compiled("crossed effects")
    engine = Engine(program, rules=(sds_by_random_walk, hamiltonian_moves))
    sds = [term.name for term in program.terms if term.role == Role.SD]
    assert [line for line in engine.updates() if "random walk" in line] == [f"{name}: random walk" for name in sds]

    whole = engine.chain(SEED, 300, 4).advance(24_300)["theta"]
    assert distance(whole, *importance_sample(program, 1, effective=1500)) < LIMIT

    first, second = engine.chain(SEED, 300, 4), engine.chain(SEED, 300, 4, start=False)
    first.advance(130)
    second.restore(first.checkpoint())
    np.testing.assert_array_equal(second.advance(290)["theta"], whole[:30])


def test_an_unknown_that_no_rule_claims_is_an_error():
    program = compiled("crossed effects")
    with pytest.raises(ModelError, match=f"No update can move {program.terms[0].name}"):
        Engine(program, rules=(sds_by_random_walk,))


def test_an_exception_in_an_update_reaches_the_caller():
    class Failing(RandomWalk):
        def move(self, rate):
            raise ZeroDivisionError

    engine = Engine(compiled("covariates"), rules=(lambda plan: [Failing(np.array([0]))], *RULES))
    with pytest.raises(ZeroDivisionError):
        engine.chain(SEED, 0, 1).advance(5)


def test_a_needed_update_is_never_scheduled_away():
    """It costs much and achieves nothing that burn-in can see, but nothing else moves its target."""

    class Stuck(RandomWalk):
        def move(self, rate):
            pass

        def cost(self):
            return 1e12

    engine = Engine(compiled("covariates"), rules=(lambda plan: [Stuck(np.array([0]))], hamiltonian_moves))
    chain = engine.chain(SEED, 200, 1)
    chain.advance(200)
    assert isinstance(chain.tuning.updates[0], Stuck)
    assert chain.tuning.schedule.rates[0] > 0

    chain.tuning.schedule.use([0, 1])
    with pytest.raises(RunError, match="impossible"):
        chain.restore(chain.checkpoint())


def test_the_quickest_mixture_is_found_among_many_updates():
    """Updates 1 and 5 each renew one parameter. The rest cost as much, and do nothing."""
    correlations = np.ones((7, 2))
    correlations[1, 0] = correlations[5, 1] = 0.1
    rates = Forecast(correlations, np.full(7, 100.0), 10.0, 1).quickest(np.zeros(7), np.full(7, 4))
    assert rates.tolist() == [0, 1, 0, 0, 0, 1, 0]
