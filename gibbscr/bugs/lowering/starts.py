"""Starting values at which the data are possible, for models in which not every theta is."""

from collections.abc import Mapping

import numpy as np

from gibbscr.bugs.algebra.graph import Array, Graph
from gibbscr.bugs.algebra.simplify import Simplifier
from gibbscr.bugs.structure.factors import Factors, Joint
from gibbscr.bugs.structure.priors import Theta
from gibbscr.bugs.unrolling.nodes import Batch
from gibbscr.program import Role
from gibbscr.program.circuit import Op
from gibbscr.program.circuit_values import FUNCTIONS

_STARTS = 4
_COUNTS = (0, 1, 2, 5, 10, 20, 50, 100, 200, 500, 1e3, 3e3, 1e4, 1e5, 1e6)  # tried for all the counts at once
_SHARES = (0.25, 0.5, 0.8, 1)  # of its ceiling, for a count that has one
_ROUNDS = 400
_MOST_WORK = 2e8  # operations, after which the search is left to the engine
_RISKY = (Op.WALL, Op.LESS, Op.LESS_EQUAL, Op.EQUAL, Op.LOG, Op.XLOGY, Op.SQRT)
_BISECTIONS = 70


class Evaluator:
    """The values of some nodes, for columns of values of the leaves."""

    def __init__(self, graph: Graph, roots: Array, leaves: Array) -> None:
        self.nodes = np.union1d(graph.beneath(roots), leaves)
        self.constants = np.where(graph.op(self.nodes) == Op.MARK, 1, graph.value(self.nodes))
        place = np.zeros(graph.table.size, np.int32)
        place[self.nodes] = np.arange(len(self.nodes))
        self.roots, self.leaves = place[roots], place[leaves]
        self.layers = [(op, place[own], place[args]) for op, own, args in graph.layers(self.nodes) if op in FUNCTIONS]

    def __call__(self, theta: Array) -> Array:
        values = np.repeat(self.constants[:, None], theta.shape[1], axis=1)
        values[self.leaves] = theta
        with np.errstate(all="ignore"):
            for op, own, arguments in self.layers:
                values[own] = FUNCTIONS[op](*values[arguments.T])
        return np.asarray(values[self.roots])


def guesses_from(inits: Mapping[str, Array], joint: Joint, theta: Theta, simplify: Simplifier) -> Array:
    """Use the initial values of nodes that are a function of one parameter. The rest are not needed."""
    graph, guesses, own = simplify.graph, theta.guesses.copy(), theta.parameters
    for name, given in inits.items():
        variable = joint.model.variables.get(name)
        if variable is None or not variable.stochastic or variable.nodes.size != given.size:
            continue
        usable = (variable.nodes.ravel() >= 0) & np.isfinite(given.ravel())
        nodes, wanted = simplify(variable.nodes.ravel()[usable]), given.ravel()[usable]
        first, last = np.full(graph.table.size, len(guesses)), np.full(graph.table.size, -1)
        first[theta.leaves] = last[theta.leaves] = np.arange(len(guesses))
        for op, layer, arguments in graph.layers(graph.beneath(nodes)):
            if op > Op.STATE:
                first[layer], last[layer] = first[arguments].min(axis=1), last[arguments].max(axis=1)
        single = first[nodes] == last[nodes]
        index, wanted = first[nodes[single]], wanted[single]
        evaluate, point = Evaluator(graph, nodes[single], theta.leaves), np.zeros((len(guesses), 2))
        low, high = (np.arcsinh(np.clip(end[index], -1e9, 1e9)) for end in (own.lower, own.upper))
        point[index] = np.sinh(np.column_stack([low, high]))
        rising = np.diff(evaluate(point))[:, 0] > 0
        for _ in range(_BISECTIONS):
            point[index] = np.sinh(middle := (low + high) / 2)[:, None]
            below = (evaluate(point[:, :1])[:, 0] < wanted) == rising
            low, high = np.where(below, middle, low), np.where(below, high, middle)
        reached = np.isclose(evaluate(point[:, :1])[:, 0], wanted, 1e-6, 1e-9)
        guesses[index[reached]] = point[index[reached], 0]
    return guesses


def ceilings(sampled: list[Batch], simplify: Simplifier) -> Array:
    """The counts that cannot exceed some expression, such as the survivors of N animals, above those expressions."""
    pairs = np.concatenate(
        [np.zeros((2, 0), np.int32), *([b.x.nodes, b.support()[1].nodes] for b in sampled if b.discrete)], axis=1
    )
    return simplify(pairs[:, ~simplify.graph.fixed(pairs[1])])


def find_starts(joint: Joint, theta: Theta, guesses: Array, loose: Factors, roots: Array, limited: Array) -> Array:
    """None are needed if parameters near 0 will do. The search is seeded, so that it is part of the model."""
    _, first = np.unique(2 * loose.nodes.astype(np.int64) + loose.is_log, return_index=True)
    search = _Search(joint.model.graph, theta, guesses, loose[first], np.unique(roots), limited)
    special = search.discrete.any() or not np.isnan(guesses).all()
    if not special and not np.isin(search.graph.op(search.evaluate.nodes), _RISKY).any():
        return np.zeros(0)
    found, repaired = list[Array](), False
    for _ in range(_STARTS):
        point = search.first_try()
        if search.broken(point).any():
            if found:  # one search is enough, since the chains soon part
                continue
            point, repaired = search.repair(point), True
        if not (broken := search.broken(point)).any():
            found.append(point)
        elif not found:
            if broken[: len(first)].any():
                raise joint.unreachable(loose[first[broken[: len(first)]]])
            return np.zeros(0)  # a long history may only have underflowed here, which it does not in the kernel
    return np.array(found) if special or repaired else np.zeros(0)


class _Search:
    def __init__(
        self, graph: Graph, theta: Theta, guesses: Array, loose: Factors, roots: Array, limited: Array
    ) -> None:
        self.graph, self.theta, self.guesses, self.rng = graph, theta, guesses, np.random.default_rng(0)
        self.nodes = np.concatenate([loose.nodes, roots])
        self.is_log = np.append(loose.is_log, np.zeros(len(roots), bool))
        self.evaluate = Evaluator(graph, self.nodes, theta.leaves)
        roles = np.repeat([term.role for term in theta.terms], [term.stop - term.start for term in theta.terms])
        self.discrete = roles == Role.DISCRETE
        self.position = np.zeros(graph.table.size, np.int64)
        self.position[theta.leaves] = np.arange(len(theta.leaves))
        self.limited, self.ceilings = self.position[limited[0]], Evaluator(graph, limited[1], theta.leaves)

    def logs(self, points: Array) -> Array:
        values = self.evaluate(points)
        with np.errstate(all="ignore"):
            return np.where(self.is_log[:, None], values, np.log(values))

    def broken(self, point: Array) -> Array:
        return np.asarray(~np.isfinite(self.logs(point[:, None])[:, 0]))

    def capped(self, points: Array, shares: Array) -> Array:
        """Set each count that has a ceiling to its share of it, parents first."""
        for _ in range(_ROUNDS):
            counts = np.ceil(np.nan_to_num(self.ceilings(points), posinf=0).clip(0) * shares)
            if (points[self.limited] == counts).all():
                break
            points[self.limited] = counts
        return points

    def inside(self, point: Array) -> Array:
        own = self.theta.parameters
        inset = np.minimum(own.upper - own.lower, 2) * self.rng.uniform(0.1, 0.9, len(point))
        moved = np.where(point <= own.lower, own.lower + inset, np.where(point >= own.upper, own.upper - inset, point))
        return np.where(self.discrete, np.clip(np.rint(point), own.lower + 0.5, own.upper - 0.5), moved)

    def first_try(self) -> Array:
        noise = self.rng.uniform(-0.5, 0.5, len(self.guesses))
        open_ = np.isnan(self.guesses)
        point = self.inside(np.where(open_, noise, self.guesses + 0.1 * noise))
        if not (counts := self.discrete & open_).any():
            return point
        own = self.theta.parameters
        switch = counts & (own.upper - own.lower <= 2)
        point[switch] = own.lower[switch] + 0.5 + self.rng.integers(2, size=int(switch.sum()))
        tries = [self.inside(np.where(counts & ~switch, count, point)) for count in _COUNTS]
        if len(self.limited):
            capped = self.capped(np.tile(np.array(tries).T, len(_SHARES)), np.repeat(_SHARES, len(tries)))
            tries += [self.inside(each) for each in capped.T]
        logs = (self.logs(each[:, None]) for each in tries)
        scores = [(np.count_nonzero(~np.isfinite(each)), -each[np.isfinite(each)].sum()) for each in logs]
        return tries[scores.index(min(scores))]

    def repair(self, point: Array) -> Array:
        """Draw again one parameter of each impossible factor (Moser and Tardos 2010), ever more widely."""
        graph, rng, base = self.graph, self.rng, point
        reads = graph.reading(self.evaluate.nodes, self.theta.leaves)
        broken, rounds = self.broken(point), int(np.clip(_MOST_WORK / len(self.evaluate.nodes), 20, _ROUNDS))
        for turn in range(rounds):
            nodes = self.nodes[broken & reads[self.nodes]]
            while len(inner := np.flatnonzero(graph.op(nodes) > Op.STATE)):
                widths = np.diff(graph.table.start[np.stack([nodes[inner], nodes[inner] + 1])], axis=0)[0]
                below = graph.table.arguments[graph.table.start[nodes[inner]] + rng.integers(widths)]
                nodes[inner] = np.where(reads[below], below, nodes[inner])
            chosen, times = np.unique(self.position[nodes], return_counts=True)
            chances = np.maximum(1 / times, rng.random() ** 3)  # those that many factors share are moved less often
            chosen = chosen[rng.random(len(chosen)) < chances]
            scale = 10 ** rng.uniform(-0.5, 0.5 + 4 * (turn / rounds) ** 2, len(chosen))
            moved = point.copy()
            moved[chosen] = np.where(self.discrete, point, base)[chosen] + scale * rng.normal(size=len(chosen))
            if (now := self.broken(moved := self.inside(moved))).sum() <= broken.sum():
                point, broken = moved, now
            if not broken.any():
                break
        return point
