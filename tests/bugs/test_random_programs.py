"""Random programs that mix all the features of the language; the method is in random_programs/trials.py."""

from itertools import combinations, product

import numpy as np
import pytest
from calibration import quick_then_slow
from random_programs import running, trials
from random_programs.grammar import FRAGMENTS
from random_programs.running import ALL_RULES
from random_programs.trials import Disagreement, Trial, random_trial, rank_scores

import gibbscr as cr
from gibbscr.bugs.collapsing.abundance import _Poisson
from gibbscr.bugs.language.distributions.truncation import log_tails
from gibbscr.bugs.language.functions import exp, log
from gibbscr.bugs.lowering.evaluation import Evaluator
from gibbscr.engine.updates.rules import RULES
from gibbscr.program.circuit import Op

pytestmark = pytest.mark.filterwarnings("ignore::gibbscr.GibbscrWarning")

QUICK, BLOCK, BLOCKS = 20, 100, 20
COSTLY = ("a few tied states", "tied states", "known total", "small populations")  # seconds, in company
MOST_RANK_SCORE = 4.5  # a right sampler passes all of a hundred such scores 999 times in 1,000


def fragments_for(rule):
    return [name for name, fragment in FRAGMENTS.items() if rule in fragment.reaches.split()]


def assert_calibrated(finished):
    assert {name: z for name, z in rank_scores(finished).items() if abs(z) > MOST_RANK_SCORE} == {}


def test_every_rule_has_a_fragment():
    """If this fails, add a Fragment that reaches the new rule to random_programs/grammar.py."""
    assert {rule for rule in ALL_RULES if not fragments_for(rule)} == set()


@pytest.mark.parametrize("name", FRAGMENTS)
def test_each_fragment_alone_is_right_and_reaches_its_rules(name):
    assert Trial([name], seed=1, plain=True).run().reached >= set(FRAGMENTS[name].reaches.split())


def test_random_programs_are_right():
    cheap = [name for name in FRAGMENTS if name not in COSTLY]
    assert_calibrated([random_trial(seed, cheap, most=2).run() for seed in range(QUICK)])


@pytest.mark.slow
@pytest.mark.parametrize("block", range(BLOCKS))
def test_thousands_more_are(block):
    first = QUICK + block * BLOCK
    assert_calibrated([random_trial(seed).run() for seed in range(first, first + BLOCK)])


@pytest.mark.slow
@pytest.mark.parametrize("rule", sorted(ALL_RULES))
def test_each_pair_of_rules_meets_in_a_program_that_is_right(rule):
    met = set()
    for other in sorted(other for other in ALL_RULES if other > rule):
        for seed, names in product(range(3), product(fragments_for(rule), fragments_for(other))):
            if (rule, other) not in met:
                met |= set(combinations(sorted(Trial(names, seed, plain=True).run().reached), 2))
    assert {other for other in ALL_RULES if other > rule and (rule, other) not in met} == set()


# Faults that release 0.2.0 had, and two that collapsing could have. Each is put back with its fragment.


def drop_the_density_of_effects_behind_a_step(patch):
    patch.setattr("gibbscr.engine.updates.coordinates.prior_children", lambda *_: np.zeros(0, np.int64))


def lose_the_far_tail(patch):
    def log_mass(distribution, lower, upper, parameters):
        below, until = (log_tails(distribution, x, parameters).lower for x in (lower - distribution.discrete, upper))
        return log(exp(until) - exp(below))

    patch.setattr("gibbscr.bugs.unrolling.nodes.log_mass", log_mass)


def pass_invalid_parameters(patch):
    patch.setattr("gibbscr.bugs.language.distributions.definition.Distribution.walls", lambda *_: [])


def pass_invalid_parameters_of_predictions(patch):
    patch.setattr("gibbscr.bugs.structure.roles.validity_constraints", lambda *_: [])


def without_rule(name):
    return lambda patch: patch.setattr(running, "RULES", [rule for rule in RULES if rule.__name__ != name])


def draw_too_few_unseen_animals(patch):
    patch.setattr(_Poisson, "draw_unseen", lambda prior, seen: seen.random(Op.RANDOM_POISSON, prior.unseen / 2))


def halve_the_jacobian_of_guided_states(patch):
    patch.setattr("gibbscr.bugs.collapsing.guides.log", lambda x: log(x) / 2)


FAULTS = {
    "dropped density": (drop_the_density_of_effects_behind_a_step, "effects behind a step"),
    "lost tail": (lose_the_far_tail, "far tail"),
    "invalid parameters": (pass_invalid_parameters, "invalid parameters"),
    "invalid predictions": (pass_invalid_parameters_of_predictions, "invalid parameters"),
    "stuck index": (without_rule("jumps_between_alternatives"), "model index"),
    "stuck counts": (without_rule("exchanges_among_tied_counts"), "known total"),
    "unseen animals": (draw_too_few_unseen_animals, "N-mixture"),
    "Jacobian": (halve_the_jacobian_of_guided_states, "growth rates"),
}


@pytest.mark.parametrize("fault", quick_then_slow(FAULTS, *(set(FAULTS) - {"lost tail", "stuck counts"})))
def test_a_fault_that_is_put_back_is_caught(fault, monkeypatch):
    put_back, fragment = FAULTS[fault]
    put_back(monkeypatch)
    with pytest.raises(Disagreement):
        Trial([fragment], seed=1, plain=True).run()


def test_a_search_for_starts_that_takes_underflow_for_impossibility_is_caught(monkeypatch):
    monkeypatch.setattr("gibbscr.bugs.compiler.possible_point", lambda *_: None)  # the second search, which would do
    exact = Evaluator.log_densities
    monkeypatch.setattr(Evaluator, "log_densities", lambda *arguments: np.log(np.exp(exact(*arguments))))
    with pytest.raises(cr.ModelError, match="probability zero"):
        Trial(["sharp data"], seed=1, plain=True).run()


@pytest.mark.slow
def test_the_exact_draws_alone_catch_a_fault(monkeypatch):
    draw_too_few_unseen_animals(monkeypatch)
    monkeypatch.setattr(trials, "_SUSPECT", np.inf)
    finished = [Trial(["N-mixture"], seed, plain=True).run() for seed in range(BLOCK)]
    with pytest.raises(AssertionError):
        assert_calibrated(finished)
