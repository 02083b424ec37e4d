"""Starting values at which the data are possible, for models in which not every theta is.

These are anchors. The engine starts from them, and from dispersed values that it draws towards them if it must.
"""

from typing import NamedTuple

import numpy as np

from gibbscr.activity import doing
from gibbscr.bugs.algebra.arrays import Floats, Indices, Mask
from gibbscr.bugs.algebra.graph import Graph, Rewriter
from gibbscr.bugs.lowering.evaluation import Evaluator
from gibbscr.bugs.structure.factors import Factors, Joint
from gibbscr.bugs.structure.theta import Theta
from gibbscr.bugs.unrolling.nodes import Batch
from gibbscr.program import Density, Role
from gibbscr.program.circuit import Op

_STARTS = 4  # one for each chain of a default run
_NOISE_SCALES = (1, 1e-2, 1e-4, 1e-6, 1e-8)  # a raw covariate, or its fourth power, needs very small coefficients
_BADLY_SCALED = 20  # log units for each factor, by which noise may make the fit worse than the priors' centres do
_COUNTS = (0, 1, 2, 5, 10, 20, 50, 100, 200, 500, 1e3, 3e3, 1e4, 1e5, 1e6)  # tried for all the counts at once
_PASSES = 2  # over the variables of counts, since the best value of one may depend on another's
_MOST_WORK_ON_COUNTS = 5e6  # operations for those passes, which take about a twentieth of a second
_SHARES = (0.25, 0.5, 0.8, 1)  # of its ceiling, for a count that has one
_FEWEST_ROUNDS, _MOST_ROUNDS = 20, 400  # of repair
_MOST_WORK = 2e8  # operations, after which the search is left to the engine
_MOST_VALUES = 500_000  # of nodes at trial points, that are held at once
_CHEAP = 2000  # nodes; in a smaller model every start is repaired, so that they differ
_COMPARISONS = (Op.LESS, Op.LESS_EQUAL, Op.EQUAL)
_RISKY = (*_COMPARISONS, Op.WALL, Op.LOG, Op.XLOGY, Op.SQRT, Op.TABLE)  # operations that can make the data impossible


def ceilings(sampled: list[Batch], simplify: Rewriter) -> Indices:
    """The counts that cannot exceed some expression, such as the survivors of N animals, above those expressions."""
    pairs = [[batch.x.nodes, batch.support()[1].nodes] for batch in sampled if batch.discrete]
    table = np.concatenate([np.zeros((2, 0), np.int32), *pairs], axis=1)
    return simplify(table[:, ~simplify.graph.fixed(table[1])])


@doing("looking for starting values")
def find_starts(
    joint: Joint, theta: Theta, guesses: Floats, loose: Factors, roots: Indices, limited: Indices
) -> Floats:
    """None are needed if parameters near 0 will do. The search is seeded, so that it is part of the model.

    `guesses` has a value or NaN for each parameter, in one row or several. The starts take the rows in turn.
    """
    _, distinct = np.unique(2 * loose.nodes.astype(np.int64) + loose.is_log, return_index=True)
    loose, guesses = loose[distinct], np.atleast_2d(guesses)
    search = _Search(joint.model.graph, theta, loose, np.unique(roots), limited)
    needed = search.discrete.any() or not np.isnan(guesses).all()
    if not needed and not np.isin(search.graph.op(search.evaluate.nodes), _RISKY).any():
        return np.zeros(0)
    found: list[Floats] = []
    for number in range(max(_STARTS, len(guesses))):
        point = search.first_try(guesses[number % len(guesses)])
        broken = search.broken(point)
        if broken.any() and (not found or len(search.evaluate.nodes) < _CHEAP):
            point, needed = search.repair(point), True
            broken = search.broken(point)
        if not broken.any():
            found.append(point)
        elif not found:
            if (blamed := broken[: len(distinct)]).any():
                raise joint.unreachable(loose[blamed])
            return np.zeros(0)  # the engine tries other values, and objects if none will do
    return np.array(found) if needed or search.badly_scaled else np.zeros(0)


class _Score(NamedTuple):
    """How badly a point fits. The smaller of two is the better."""

    impossible: int  # factors
    misfit: float  # minus the log of the others


class _Search:
    """The factors are the `loose` ones, which hold no summed-out state, and then the animals' probabilities."""

    def __init__(self, graph: Graph, theta: Theta, loose: Factors, roots: Indices, limited: Indices) -> None:
        self.graph, self.theta, self.rng = graph, theta, np.random.default_rng(0)
        self.factors = np.concatenate([loose.nodes, roots])
        self.is_log = np.append(loose.is_log, np.zeros(len(roots), bool))
        self.evaluate = Evaluator(graph, self.factors, theta.leaves)
        self.term = np.repeat(np.arange(len(theta.terms)), [term.stop - term.start for term in theta.terms])
        self.discrete = np.array([term.role == Role.DISCRETE for term in theta.terms], bool)[self.term]
        self.position = np.zeros(graph.table.size, np.int64)
        self.position[theta.leaves] = np.arange(len(theta.leaves))
        self.limited, self.ceilings = self.position[limited[0]], Evaluator(graph, limited[1], theta.leaves)
        self._scores: dict[bytes, _Score] = {}
        self.badly_scaled = False
        """Whether a start had to keep close to the priors' centres, because values around 0 fit far worse."""

    def log_factors(self, point: Floats) -> Floats:
        return self.evaluate.log_densities(point[:, None], self.is_log)[:, 0]

    def broken(self, point: Floats) -> Mask:
        """A mask of the factors that are impossible."""
        return np.asarray(~np.isfinite(self.log_factors(point)))

    def score(self, point: Floats) -> _Score:
        """The search asks about some points several times, and in a large model each answer is slow."""
        key = point.tobytes()
        if key not in self._scores:
            self._scores[key] = self.scores([point])[0]
        return self._scores[key]

    def scores(self, points: list[Floats]) -> list[_Score]:
        """In a small model, one pass for many points takes little longer than a pass for one."""
        at_once, scores = max(_MOST_VALUES // len(self.evaluate.nodes), 1), []
        for first in range(0, len(points), at_once):
            for logs in self.evaluate.log_densities(np.column_stack(points[first : first + at_once]), self.is_log).T:
                possible = np.isfinite(logs)
                scores.append(_Score(int(np.count_nonzero(~possible)), -float(logs[possible].sum())))
        return scores

    def inside(self, point: Floats) -> Floats:
        """The point with each parameter within its prior's bounds, and whole where it must be."""
        lower, upper = self.theta.parameters.lower, self.theta.parameters.upper
        inset = np.minimum(upper - lower, 2) * self.rng.uniform(0.1, 0.9, len(point))
        continuous = np.select([point <= lower, point >= upper], [lower + inset, upper - inset], point)
        return np.where(self.discrete, np.clip(np.rint(point), lower + 0.5, upper - 0.5), continuous)

    def first_try(self, guesses: Floats) -> Floats:
        """A random point near the guesses, and near the priors' centres where there is no guess."""
        priors, unguessed = self.theta.parameters, np.isnan(guesses)
        centre = np.where(unguessed, np.where(priors.density == Density.NORMAL, priors.a, 0), guesses)
        noise = self.rng.uniform(-0.5, 0.5, len(guesses)) * np.where(unguessed, 1, 0.1)
        point = self.inside(centre + noise)
        binary = self.discrete & unguessed & (priors.upper - priors.lower <= 2)
        point[binary] = priors.lower[binary] + 0.5 + self.rng.integers(2, size=int(binary.sum()))
        if (self.discrete & unguessed).any():
            point = self._with_best_counts(point, self.discrete & unguessed & ~binary)
        movable = ~self.discrete & (priors.lower < centre) & (centre < priors.upper)
        point = self._with_bearable_noise(point, np.where(movable, centre, point))

        # A scale with a prior such as dunif(0, 50) may be hopeless near its lower bound. JAGS starts in the middle.
        bounded = unguessed & ~self.discrete & np.isfinite(priors.upper - priors.lower)
        if bounded.any():
            middle, widths = point.copy(), (priors.upper - priors.lower)[bounded]
            middle[bounded] = priors.lower[bounded] + (0.5 + noise[bounded] / 2) * widths
            if self.score(point) > self._bearable(middle):
                point, self.badly_scaled = middle, True
        return point

    def _bearable(self, rival: Floats) -> _Score:
        """The worst score of a start that need not give way to this one."""
        score = self.score(rival)
        return _Score(score.impossible, score.misfit + _BADLY_SCALED * len(self.factors))

    def _with_best_counts(self, point: Floats, counts: Mask) -> Floats:
        """Give all the counts one value. Then, since variables differ in size, let each in turn choose its own."""
        point = self._with_common_count(point, counts)
        variables = [counts & (self.term == term) for term in np.unique(self.term[counts])]
        affordable = _MOST_WORK_ON_COUNTS // (len(self.evaluate.nodes) * len(_COUNTS))
        for members in (variables * _PASSES)[: int(affordable)] if len(variables) > 1 else ():
            tries = [point, *(self.inside(np.where(members, count, point)) for count in _COUNTS)]
            scores = self.scores(tries)
            point = tries[scores.index(min(scores))]
        return point

    def _with_common_count(self, point: Floats, counts: Mask) -> Floats:
        tries = [self.inside(np.where(counts, count, point)) for count in _COUNTS]
        if len(self.limited):
            columns = np.tile(np.array(tries).T, len(_SHARES))
            tries += [self.inside(column) for column in self._capped(columns, np.repeat(_SHARES, len(tries))).T]
        distinct = list({candidate[self.discrete].tobytes(): candidate for candidate in tries}.values())
        scores = self.scores(distinct)
        return distinct[scores.index(min(scores))]

    def _capped(self, points: Floats, shares: Floats) -> Floats:
        """Set each count that has a ceiling to its share of it, parents first."""
        for _ in range(_MOST_ROUNDS):
            counts = np.ceil(np.nan_to_num(self.ceilings(points), posinf=0).clip(0) * shares)
            if (points[self.limited] == counts).all():
                break
            points[self.limited] = counts
        return points

    def _with_bearable_noise(self, point: Floats, centre: Floats) -> Floats:
        """Draw the point towards the centre until it fits nearly as well as the centre does."""
        bearable = self._bearable(centre)
        for scale in _NOISE_SCALES:
            candidate = centre + scale * (point - centre)
            if self.score(candidate) <= bearable:
                return np.asarray(candidate)
            self.badly_scaled = True
        return centre

    def repair(self, point: Floats) -> Floats:
        """Draw again one parameter of each impossible factor (Moser and Tardos 2010), ever more widely."""
        rng, first = self.rng, point
        varies = self.graph.descendants(self.theta.leaves, among=self.evaluate.nodes)
        rounds = int(np.clip(_MOST_WORK / len(self.evaluate.nodes), _FEWEST_ROUNDS, _MOST_ROUNDS))
        broken = self.broken(point)
        for turn in range(rounds):
            blamed, gaps = self._blame(point, self.factors[broken & varies[self.factors]], varies)
            parameters, where, times = np.unique(blamed, return_index=True, return_counts=True)
            # A parameter that many factors share is moved less often.
            chosen = rng.random(len(parameters)) < np.maximum(1 / times, rng.random() ** 3)
            parameters, gaps = parameters[chosen], gaps[where[chosen]]

            scales = 10 ** rng.uniform(-0.5, 0.5 + 4 * (turn / rounds) ** 2, len(parameters))
            steps = scales * rng.normal(size=len(parameters))
            # A count goes on from where it is, and any other parameter from its first value. Where a comparison has
            # failed, a step of the size of its gap often mends it.
            wandered = np.where(self.discrete, point, first)[parameters] + steps
            closed = point[parameters] + np.copysign(gaps, steps)
            closing = np.isfinite(gaps) & (rng.random(len(parameters)) < 0.5)
            moved = point.copy()
            moved[parameters] = np.where(closing, closed, wandered)
            moved = self.inside(moved)

            still_broken = self.broken(moved)
            if still_broken.sum() <= broken.sum():
                point, broken = moved, still_broken
            if not broken.any():
                break
        return point

    def _blame(self, point: Floats, factors: Indices, varies: Mask) -> tuple[Indices, Indices]:
        """Walk down at random from each factor to a parameter.

        Also returns the gap between the two sides of the last comparison on the way, or NaN if there was none.
        """
        graph, table, row = self.graph, self.graph.table, self.evaluate.row
        values = self.evaluate.all_values(point[:, None])[:, 0]
        nodes, gaps = factors.copy(), np.full(len(factors), np.nan)
        while len(walking := np.flatnonzero(~graph.is_leaf(nodes))):
            compared = walking[np.isin(graph.op(nodes[walking]), _COMPARISONS)]
            left, right = (values[row[graph.argument(nodes[compared], side)]] for side in (0, 1))
            gaps[compared] = np.abs(left - right)
            starts, stops = table.start[nodes[walking]], table.start[nodes[walking] + 1]
            below = table.arguments[self.rng.integers(starts, stops)]
            nodes[walking] = np.where(varies[below], below, nodes[walking])
        return self.position[nodes], gaps
