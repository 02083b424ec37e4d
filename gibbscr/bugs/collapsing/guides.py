"""Coordinates for the states of a state-space model that is not linear and Gaussian.

Sampled as they are, the states are tied to each other when the process is quiet. Sampled by their increments, they
are tied by the data when those are precise. So the model is approximated by a linear Gaussian one, and each state is
written as that model's posterior mean plus its posterior sd times a score, as in backward sampling. The
scores are then nearly independent standard normals, whatever the parameters are.

The states keep their true densities, and the map is triangular with a known Jacobian. So the posterior is exact,
however poor the approximation is. But it must exist wherever the posterior does. A guess may lie where the states
themselves never go, so its logs, roots and variances are taken of absolute values.
"""

from dataclasses import replace

import numpy as np

from gibbscr.bugs.algebra.arrays import Indices, Mask
from gibbscr.bugs.algebra.elementary import absolute, exp, log
from gibbscr.bugs.algebra.graph import Rewriter, Value
from gibbscr.bugs.collapsing.approximations import SIGHTINGS, as_normals
from gibbscr.bugs.collapsing.gaussian import MOST_LATENTS, Normals, filtered
from gibbscr.bugs.collapsing.kalman import TooDense
from gibbscr.bugs.collapsing.rewriting import Change, Factor, Stage, joined, rewritten, rows, without
from gibbscr.bugs.collapsing.states import may_vanish
from gibbscr.bugs.structure.dependence import leaves_of
from gibbscr.bugs.unrolling.nodes import Batch
from gibbscr.program.circuit import DISCONTINUOUS, ONE, ZERO, Op

_SHORTEST_CHAIN, _LONGEST_CHAIN = 3, 1000
"""In generations. A shorter one is a hierarchy of effects, and a longer one would take too long to compile."""
_WIDE_RATIO = 10
"""Positive bounds that are further apart than this factor are meant to be vague."""
_LONGEST_PATH = 8
"""The operations between a state and the mean of its observation, which are undone to guess the state."""


def guide_states(stage: Stage) -> Change | None:
    graph = stage.graph
    states = _chain_states(stage)
    if not 0 < len(leaves_of(states)) <= MOST_LATENTS:
        return None
    states = [*_first_states(stage, states), *states]
    leaves = leaves_of(states)
    # The map may read neither a discrete unknown, nor one that itself depends on the states.
    others = np.setdiff1d(leaves_of(stage.unknown), leaves)
    off_limits = joined([stage.discrete, _descending_from(stage, leaves, others)])
    if graph.reads(joined([batch.parents for batch in states]), off_limits).any():
        return None
    sightings = [part for batch in stage.roles.observed for part in rows(batch, _guides(batch, leaves, off_limits))]
    if not sightings:
        return None

    seen = Normals.join([_as_normal(stage, batch) for batch in sightings])
    at_guess = _guesses(stage, states, seen)
    scores = graph.new_unknowns(len(leaves))
    try:
        found = filtered(stage, Normals.join([_as_normal(stage, batch) for batch in states]), seen, at_guess, scores)
    except TooDense:
        return None
    values = graph.add(at_guess(leaves), found.draws)

    written = Rewriter(graph)
    written.replace(leaves, values)
    informed = without(stage.informed, stage.mask(leaves))
    informed += [replace(batch, is_constraint=True) for batch in states]
    start = 0
    for batch in states:
        score, sd = (Value(graph, nodes[start : start + len(batch)]) for nodes in (scores, found.sds))
        standard = [Value(graph, np.full(len(batch), node)) for node in (ZERO, ONE)]
        unbounded = replace(batch, distribution="dnorm", bounds=[], truncated=False)
        informed.append(replace(unbounded, x=score, parameters=standard, part="its score"))
        # The score's standard normal prior serves the engine, and is cancelled here.
        jacobian = Factor.beside(batch, score.of(1), log(sd) + score * score / 2)
        informed.append(replace(jacobian, is_constraint=True))
        start += len(batch)
    return Change(rewritten(informed, written), leaves, values, "moved by their scores in an approximate Kalman filter")


def _chain_states(stage: Stage) -> list[Batch]:
    """The normal unknowns of the variables that run over several generations, unless the density jumps in them."""
    graph, by_name = stage.graph, dict[str, list[Batch]]()
    for batch in stage.unknown:
        if batch.distribution == "dnorm":
            by_name.setdefault(batch.variable.name, []).append(batch)
    chains = []
    for batches in by_name.values():
        depth = stage.ancestry.depth[leaves_of(batches)]
        if _SHORTEST_CHAIN <= depth.max() - depth.min() + 1 <= _LONGEST_CHAIN and not _only_walls(stage, batches):
            chains.append(batches)
    if not chains:
        return []
    nodes = graph.ancestors(joined([batch.reads for batch in stage.informed]))
    under_steps = stage.read_by(nodes[np.isin(graph.op(nodes), DISCONTINUOUS)])
    return [batch for batches in chains if not under_steps[leaves_of(batches)].any() for batch in batches]


def _only_walls(stage: Stage, batches: list[Batch]) -> bool:
    """Whether a variable has bounds and merely hangs from a chain. As scores, its bounds would become walls."""
    parents = joined([batch.parents for batch in batches])
    return any(batch.bounds for batch in batches) and not stage.graph.reads(parents, leaves_of(batches)).any()


def _first_states(stage: Stage, states: list[Batch]) -> list[Batch]:
    """The start of a chain often has a prior of its own, such as N[1] ~ dunif(0, 500), yet is seen like the rest."""
    graph, later = stage.graph, leaves_of(states)
    is_parent = stage.read_by(joined([batch.parameters[0].nodes for batch in states])) & ~stage.mask(later)
    priors = [batch for batch in stage.unknown if batch.distribution in ("dunif", "dnorm")]
    priors = [part for b in priors for part in rows(b, is_parent[b.x.nodes] & graph.fixed(b.parents).all(axis=1))]
    priors = [part for batch in priors for part in rows(batch, ~_is_narrow(batch))]
    observed = [batch for batch in stage.roles.observed if batch.distribution in SIGHTINGS]
    series = {batch.variable.name for batch in observed if graph.reads(batch.parameters[0].nodes, later).any()}
    means = joined([as_normals(batch).means for batch in observed if batch.variable.name in series])
    means = means[~graph.reads(means, later)]
    sighted = _solved(stage, means, np.full(len(means), ONE), leaves_of(priors))[0]
    return [part for batch in priors for part in rows(batch, np.isin(batch.x.nodes, sighted))]


def _is_narrow(batch: Batch) -> Mask:
    """As a score, a state has its bounds as walls. Those of dunif(5, 15) would often stop climbs and trajectories."""
    lower, upper = (end.number for end in batch.support())
    return np.asarray((lower > 0) & (upper < _WIDE_RATIO * lower))


def _descending_from(stage: Stage, states: Indices, candidates: Indices) -> Indices:
    """Those of the candidates whose parents read the states, or read such a candidate."""
    found, is_candidate = states, stage.mask(candidates)
    batches = [part for batch in stage.unknown for part in rows(batch, is_candidate[batch.x.nodes])]
    while True:
        children = joined([batch.x.nodes[stage.graph.reads(batch.parents, found).any(axis=1)] for batch in batches])
        if len(states) + len(children) == len(found):
            return children
        found = joined([states, children])


def _guides(batch: Batch, states: Indices, off_limits: Indices) -> Mask:
    """Whether each observed node can be a part of the approximation."""
    if batch.distribution not in SIGHTINGS:
        return np.zeros(len(batch), bool)
    graph, least = batch.x.graph, {"dlnorm": 0, "dpois": -1, "dnegbin": -1}.get(batch.distribution, -np.inf)
    usable = (batch.x.number > least) & ~graph.reads(batch.parents, off_limits).any(axis=1)
    return np.asarray(usable & graph.reads(batch.parameters[0].nodes, states))


def _as_normal(stage: Stage, batch: Batch) -> Normals:
    normals = as_normals(batch)
    return normals._replace(variances=_never_negative(stage, Value(stage.graph, normals.variances)).nodes)


def _never_negative(stage: Stage, value: Value) -> Value:
    may_be_negative = ~(stage.ranges(value.nodes)[:, 0] >= 0)
    return Value(stage.graph, np.where(may_be_negative, absolute(value).nodes, value.nodes))


class _AtGuess(Rewriter):
    """Puts guesses in place of the states, and keeps the result defined."""

    def __init__(self, stage: Stage) -> None:
        super().__init__(stage.graph)
        self.stage = stage

    def copy(self, op: Op, nodes: Indices, arguments: Indices) -> Indices:
        if op in (Op.LOG, Op.SQRT, Op.POWER):
            graph, arguments = self.graph, arguments.copy()
            needs_positive = arguments[:, 0] != graph.argument(nodes)
            if op == Op.POWER:
                needs_positive &= graph.value(arguments[:, 1]) % 1 != 0
            arguments[needs_positive, 0] = _never_negative(self.stage, Value(graph, arguments[needs_positive, 0])).nodes
        return super().copy(op, nodes, arguments)


def _guesses(stage: Stage, states: list[Batch], seen: Normals) -> Rewriter:
    """A state is guessed from its first observation if it has one, and else it is at its mean given earlier guesses."""
    leaves = leaves_of(states)
    sighted, values = _solved(stage, seen.means, seen.values, leaves)
    is_safe = ~_singular_at_zero(stage, states, seen)[sighted] | ((stage.ranges(values)[:, 0] >= 0) & (values != ZERO))
    sighted, values = sighted[is_safe], values[is_safe]
    sighted, first = np.unique(sighted, return_index=True)
    at_guess, is_sighted = _AtGuess(stage), stage.mask(sighted)
    at_guess.replace(sighted, values[first])
    unsighted = [part for batch in states for part in rows(batch, ~is_sighted[batch.x.nodes])]
    for batch in stage.ancestry.in_order(unsighted):
        at_guess.replace(batch.x.nodes, at_guess(_as_normal(stage, batch).means))
    return at_guess


def _singular_at_zero(stage: Stage, states: list[Batch], seen: Normals) -> Mask:
    """A mask over the graph of what a variance, a log, a root or a divisor reads.

    If the guess of such a state passed through 0 as a parameter changed, no chain could take the parameter across.
    """
    graph, normals = stage.graph, Normals.join([seen, *(_as_normal(stage, batch) for batch in states)])
    nodes = graph.ancestors(normals.means)
    ops = graph.op(nodes)
    arguments = graph.argument(nodes[np.isin(ops, (Op.LOG, Op.SQRT, Op.POWER))])
    return stage.read_by(joined([normals.variances, arguments, graph.argument(nodes[ops == Op.DIVIDE], 1)]))


def _solved(stage: Stage, expressions: Indices, values: Indices, states: Indices) -> tuple[Indices, Indices]:
    """Solve expression = value for a state, wherever one state stands in the expression just once."""
    graph = stage.graph
    varies = graph.descendants(states, among=graph.ancestors(expressions))
    solved, solutions = [], []
    for _ in range(_LONGEST_PATH):
        arrived = np.isin(expressions, states)
        solved.append(expressions[arrived])
        solutions.append(values[arrived])
        ops, left, right = graph.op(expressions), graph.argument(expressions), graph.argument(expressions, 1)
        inner, undone = [], []
        for op, inverse in ((Op.EXP, lambda value: log(_never_negative(stage, value))), (Op.LOG, exp)):
            inner.append(left[ops == op])
            undone.append(inverse(Value(graph, values[ops == op])).nodes)
        for op, opposite in _OPPOSITES.items():
            on_left = (ops == op) & varies[left] & ~varies[right]
            on_right = (ops == op) & varies[right] & ~varies[left] & (op in (Op.ADD, Op.MULTIPLY))
            if op == Op.MULTIPLY:
                on_left &= ~may_vanish(stage, right)
                on_right &= ~may_vanish(stage, left)
            inner += [left[on_left], right[on_right]]
            undone.append(graph.apply(opposite, values[on_left], right[on_left]))
            undone.append(graph.apply(opposite, values[on_right], left[on_right]))
        expressions, values = joined(inner), joined(undone)
    usable = ~(graph.fixed(joined(solutions)) & ~np.isfinite(graph.value(joined(solutions))))
    return joined(solved)[usable], joined(solutions)[usable]


_OPPOSITES = {Op.ADD: Op.SUBTRACT, Op.SUBTRACT: Op.ADD, Op.MULTIPLY: Op.DIVIDE, Op.DIVIDE: Op.MULTIPLY}
