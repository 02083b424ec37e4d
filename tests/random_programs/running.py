"""Run gibbscr on a program, and see which of its rules took part."""

import inspect
from contextlib import ExitStack
from unittest import mock

import numpy as np

import gibbscr as cr
from gibbscr.bugs import collapsing
from gibbscr.bugs.collapsing.rewriting import Change, Stage
from gibbscr.engine import Engine
from gibbscr.engine.latent import quadrature
from gibbscr.engine.latent.circuit import shared_sums
from gibbscr.engine.updates import integrated
from gibbscr.engine.updates.hamiltonian import Hamiltonian
from gibbscr.engine.updates.narrow_parts import SlicesInNarrowParts
from gibbscr.engine.updates.rules import RULES

BURNIN = 300

COLLAPSING_RULES = {
    name: rule
    for name, rule in inspect.getmembers(collapsing, inspect.isfunction)
    if inspect.signature(rule).return_annotation == Change | None
}
ALL_RULES = {*COLLAPSING_RULES, *(rule.__name__ for rule in RULES)}


class Run:
    """`reached` names the rules, and the classes of updates, that have had a part in the draws."""

    def __init__(self, code, data, names):
        self.reached, self._rule_of = set(), {}
        program = self._compile(cr.BUGS(code), data, names)
        # These programs have too few sites for integrating out their effects to pay, so it is forced.
        with (
            mock.patch.object(quadrature, "FEWEST_EFFECTS", 2),
            mock.patch.object(integrated, "MOST_RELATIVE_COST", 100),
            # Holding the shared sums is forced too, for one fragment, so that the others keep the plain moves.
            mock.patch.object(shared_sums, "MANY_READERS", 4 if "crowd" in code else shared_sums.MANY_READERS),
        ):
            self.engine = Engine(program, monitor=names, rules=[self._watched(rule) for rule in RULES])

    def _watched(self, rule):
        """The same rule, which notes that it has made each update."""

        def watched(plan):
            for update in rule(plan):
                self._rule_of[update] = rule.__name__
                yield update

        return watched

    def _compile(self, model, data, names):
        """A rule of collapsing counts only if its change is kept, so each stage carries the rules that led to it."""
        next_stage, last_rule = Stage.after, None

        def watched(name):
            def rule(*arguments, **options):
                nonlocal last_rule
                last_rule = name
                return COLLAPSING_RULES[name](*arguments, **options)

            return rule

        def after(stage, change):
            following = next_stage(stage, change)
            following.made_by = {*getattr(stage, "made_by", ()), last_rule}
            return following

        def collapse(*arguments, **options):
            stage, lines = collapsing.collapse(*arguments, **options)
            self.reached = set(getattr(stage, "made_by", ()))
            return stage, lines

        with ExitStack() as patches:
            patches.enter_context(mock.patch.multiple(collapsing, **{name: watched(name) for name in COLLAPSING_RULES}))
            patches.enter_context(mock.patch.object(Stage, "after", after))
            patches.enter_context(mock.patch("gibbscr.bugs.compiler.collapse", collapse))
            return model.compile(data, names)

    def draws(self, count, thin, seed):
        """The first half come from the mixture that burn-in chose. In the second half every update runs."""
        chain = self.engine.chain(np.random.SeedSequence(seed), BURNIN * thin, thin)
        first = chain.advance((BURNIN + count // 2) * thin)
        for hamiltonian in chain.workspace.find(Hamiltonian):
            hamiltonian.is_replaced[:] = 0
        for slices in chain.workspace.find(SlicesInNarrowParts):
            slices.is_needed[0] = 1
        is_active = [update.is_active() for update in chain.tuning.updates]
        chain.tuning.schedule.use(np.maximum(chain.tuning.schedule.rates, is_active))
        chain.move_to(chain.theta)  # A Gibbs step that has just been switched on needs fresh states.
        second = chain.advance(count // 2 * thin)
        for update in self.engine.plan.updates:
            if chain.workspace.copy_of(update).is_active():
                self.reached |= {self._rule_of[update], type(update).__name__}
        return {name: np.concatenate([first[name], second[name]]) for name in first}
