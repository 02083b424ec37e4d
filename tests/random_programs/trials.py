"""Simulate a program, let gibbscr fit the data, and judge its draws of every node in three ways.

1. Each draw must be possible, and its derived nodes must follow from its random ones.
2. The draws must be in detailed balance with the true density. Let x' be a symmetric proposal from a draw x, and let
   A(x, x') = -A(x', x). Then A * density(x') / (density(x) + density(x')) has the mean 0. Every draw adds to the power
   of this test, so one compilation is enough to show a wrong full conditional.
3. The simulated unknowns are an exact posterior draw (Geweke 2004), so they are as likely to lie above the sampler's
   draws as below. That needs many programs, but it also tests what no small move can, such as the weights of modes.
"""

from collections import defaultdict

import numpy as np
from random_programs.grammar import FRAGMENTS, Program
from random_programs.reference import CONSTANTS, SITES, Model, State
from random_programs.running import Run
from scipy import special

DRAWS = 600
_SUSPECT, _GUILTY, _PLAINLY_GUILTY = 3.5, 5.0, 8.0
"""A program with a z beyond the first is run again, for longer and with another seed. It fails if the same statistic
stays beyond the second, with the same sign. Such a sequential test is that of Gandy and Scott (2020). A chain that
mixes slowly can pass the second by chance, while a true fault grows with the run. So below the third there is one
more run, four times as long."""
_LONGER_RUNS = ((3600, 3), (7200, 6))  # draws, and the sweeps between them
_BATCHES = 30  # of successive draws, whose sums give the standard error
_RARE_EVENTS = 4  # It is added to each variance, for a value of a state that is too rare to have been drawn.
_MISSING, _KNOWN = 0.15, 0.3  # the shares of missing data, and of known states, in a variable that has any
_HAS_MISSING, _HAS_KNOWN = 0.4, 0.08  # the chances that it has
_LARGEST_COUNT = 500  # in the data; larger ones would only make a trial slow


class Disagreement(AssertionError):
    """The draws do not come from the posterior."""


def random_trial(seed, fragments=tuple(FRAGMENTS), most=3):
    rng = np.random.default_rng(seed)
    return Trial(rng.choice(fragments, min(rng.choice([1, 2, 2, 3]), most)).tolist(), seed, plain=False)


class Trial:
    """A `plain` one takes the plainest choices, and has neither missing data nor known states."""

    def __init__(self, fragments, seed, plain):
        self.seed, self.rng = seed, np.random.default_rng([seed, 1])
        self.program = Program(fragments, None if plain else self.rng)
        self.model = Model(self.program.lines)
        self.title = f"seed {seed} of {' + '.join(fragments)}"
        while True:  # A choice that looks only at the data leaves the posterior as it is.
            self.truth = self.model.simulate(self.rng)
            self.is_observed = self._observed(plain)
            counts = [
                self.truth[key][seen] for key, seen in self.is_observed.items() if self.truth.law(key).is_discrete
            ]
            if all((values < _LARGEST_COUNT).all() for values in counts):
                break

    def _observed(self, plain):
        """A mask for each random node."""
        masks = {}
        for statement in (each for each in self.model.statements if each.is_random):
            if "data" in statement.mark:
                share = 1 - _MISSING * (not plain and self.rng.random() < _HAS_MISSING)
            else:
                may_be_known = not plain and "i" in statement.counters and not statement.mark and statement.cut != "I"
                may_be_known &= not any(statement.name in move for move in self.program.moves)
                share = _KNOWN * (may_be_known and self.rng.random() < _HAS_KNOWN)
            for node in statement.nodes():
                masks[node.key] = self.rng.random((1, *statement.shape)) < share
                if condition := statement.mark.partition("where ")[2]:
                    masks[node.key][:] = self.truth.evaluate(compile(condition, "", "eval"), node.counters)
        return masks

    def data(self):
        constants = CONSTANTS | {"sites": SITES}
        data = {
            name: values for name, values in constants.items() if any(name in s.reads for s in self.model.statements)
        }
        for name, nodes in self.model.variables.items():
            if seen := [node for node in nodes if np.any(self.is_observed.get(node.key))]:
                array = data[name] = np.full(self.model.shape_of(name), np.nan)
                for node in seen:
                    values = np.where(self.is_observed[node.key], self.truth[node.key], np.nan)
                    array[node.place] = values.reshape(np.shape(array[node.place]))
        return data

    def run(self):
        """Make the first two checks. The trial that is returned has its `ranks`, and the rules that it `reached`."""
        unknown = [key for key in self.model.nodes if not np.all(self.is_observed.get(key))]
        run = Run(self.model.code, self.data(), sorted({key[0] for key in unknown}))
        state = self._state(run.draws(DRAWS, 1, self.seed))
        suspects = {name: z for name, z in self._imbalances(state) if abs(z) > _SUSPECT}
        for stage, (draws, thin) in enumerate(_LONGER_RUNS, 2):
            if suspects:
                state = self._state(run.draws(draws, thin, [self.seed, stage]))
                again = dict(self._imbalances(state))
                suspects = {name: again[name] for name, z in suspects.items() if again[name] * np.sign(z) > _GUILTY}
                if any(abs(z) > _PLAINLY_GUILTY for z in suspects.values()):
                    break
        guilty = "; ".join(f"{name}: z = {z:.1f}" for name, z in suspects.items())
        self._require(not suspects, f"the draws are out of balance in {guilty}")
        self.ranks, self.reached = dict(self._ranks(state)), run.reached
        return self

    def _require(self, holds, fault):
        if not holds:
            raise Disagreement(f"In {self.title}, {fault}.\n{self.model.code}")

    def _state(self, draws):
        """The first check."""
        count = len(draws["deviance"])
        drawn = {key: node.read_from(draws[key[0]]) for key, node in self.model.nodes.items() if key[0] in draws}
        values = {}
        for key, is_observed in self.is_observed.items():
            values[key] = np.where(is_observed, self.truth[key], drawn.get(key, np.zeros((count, 1, 1))))
        state = State(self.model, values)
        for key in self.model.random:
            self._require(np.isfinite(state.log_density(key)).all(), f"some draws make {key} impossible")
        for key, value in drawn.items():
            self._require(np.allclose(value, state[key], atol=1e-7), f"{key} does not follow from the other nodes")
        return state

    def _unknown_nodes(self, name):
        return [node.key for node in self.model.variables[name] if not np.all(self.is_observed.get(node.key, True))]

    def _imbalances(self, state):
        """The second check: the name and the z of each statistic."""
        single_moves = [{name: np.add} for name in self.model.variables if self._unknown_nodes(name)]
        for move in (*single_moves, *self.program.moves):
            for aspect, terms in self._balance_terms(state, move).items():
                sums = terms.reshape(_BATCHES, -1).sum(axis=1)
                yield (
                    f"the {aspect} of {' and '.join(move)}",
                    sums.sum() / np.sqrt(_BATCHES * sums.var() + _RARE_EVENTS),
                )

    def _balance_terms(self, state, move):
        """For each draw, take a step in either direction from one node of the move's first variable."""
        leader, affected = next(iter(move)), self.model.affected_by(move)
        keys = self._unknown_nodes(leader)
        children = [node.key for statement in affected if statement.is_random for node in statement.nodes()]
        by_site = "i" in self.model.nodes[keys[0]].statement.counters and not self.model.ties_sites(affected)
        old = np.stack([state[key] for key in keys], axis=-1)
        is_chosen = self._one_element(old.shape, by_site) & ~np.stack([self.is_observed[key] for key in keys], axis=-1)
        # The posterior sd can be far wider than the full conditional, so the steps have many sizes.
        scale = np.where(np.ptp(old, axis=0) > 0, old.std(axis=0), 1)
        step = is_chosen * scale * np.exp(self.rng.uniform(-2.5, 0.5, old.shape))
        if state.law(keys[0]).is_discrete:
            step = np.ceil(step)
        summed = (2, 3) if by_site else (1, 2, 3)
        centre, terms = np.median(old, axis=0), defaultdict(float)
        for signed_step in (step, -step):
            values = {key: state[key] for key in self.model.random}
            for name, new_value in move.items():
                for k, key in enumerate(keys):
                    moved = (name, *key[1:])
                    values[moved] = np.where(
                        is_chosen[..., k], new_value(state[moved], signed_step[..., k]), state[moved]
                    )
            proposed = State(self.model, values)
            changes = [proposed.log_density(key) - state.log_density(key) for key in children]
            log_ratio = sum(change if by_site else change.sum(axis=1, keepdims=True) for change in changes)
            new = np.stack([values[key] for key in keys], axis=-1)
            directions = {
                "level": np.sign(new - old).sum(axis=summed),
                "spread": np.sign(np.abs(new - centre) - np.abs(old - centre)).sum(axis=summed),
                "density": np.tanh(log_ratio),
            }
            for aspect, direction in directions.items():
                terms[aspect] += (special.expit(log_ratio) * direction.reshape(log_ratio.shape)).sum(axis=1)
        return terms

    def _one_element(self, shape, by_site):
        """A mask with one element of each draw, or of each site where the sites are independent given the rest."""
        scores = self.rng.random(shape)
        return scores == scores.max(axis=(2, 3) if by_site else (1, 2, 3), keepdims=True)

    def _ranks(self, state):
        """For the third check: the share of the draws that the truth exceeds, less the share that exceeds it."""
        for name, nodes in self.model.variables.items():
            stem = name.rpartition("_")[0]
            if keys := [node.key for node in nodes if node.statement.is_random]:
                drawn, true = (sum(each.log_density(key).sum(axis=1) for key in keys) for each in (state, self.truth))
                yield (name, f"density of {stem}"), np.sign(np.round(true - drawn, 9)).mean()
            if keys := self._unknown_nodes(name):
                yield (
                    (name, f"level of {stem}"),
                    np.mean([np.sign(self.truth[key] - state[key]).mean() for key in keys]),
                )


def rank_scores(trials):
    """The third check: a z for each statistic, and for all those of one kind together.

    Each program adds one term. The terms are independent, and symmetric about 0 however slowly the chains mix.
    """
    terms = defaultdict(lambda: np.zeros(len(trials)))
    for number, trial in enumerate(trials):
        for (_, statistic), rank in trial.ranks.items():
            terms[statistic][number] += rank
            terms[statistic.split()[0]][number] += rank
    return {name: values.sum() / np.sqrt((values**2).sum()) for name, values in terms.items() if values.any()}
