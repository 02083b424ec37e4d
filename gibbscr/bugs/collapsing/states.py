"""Changes of variables that show the Markov chain in a state-space model, however the code writes it.

Code often draws the increments, as in r[t] ~ dnorm(mean, tau) and x[t + 1] <- x[t] + r[t]. Every later observation
then depends on each r[t]. With x[t + 1] ~ dnorm(x[t] + mean, tau) in its place, the model is the same, and each
state depends only on the one before. In general a state is offset + slope * increment, so this serves running
products too.

An increment with wide bounds, or with another distribution, is first written as a normal one times the ratio of its
true density to that normal's.
"""

from dataclasses import replace

import numpy as np

from gibbscr.bugs.algebra.arrays import Indices, Mask
from gibbscr.bugs.algebra.elementary import log
from gibbscr.bugs.algebra.graph import Graph, Rewriter, Value
from gibbscr.bugs.collapsing.approximations import INCREMENTS, as_normals
from gibbscr.bugs.collapsing.gaussian import without_coefficients
from gibbscr.bugs.collapsing.linear import LINEAR_OPERATIONS
from gibbscr.bugs.collapsing.rewriting import Change, Factor, Stage, joined, only_users, rewritten, rows
from gibbscr.bugs.structure.dependence import leaves_of
from gibbscr.bugs.unrolling.nodes import Batch
from gibbscr.program.circuit import DISCONTINUOUS, ONE, ZERO, Op

_LONGEST_PATH = 12
"""The operations between an increment and its state."""
_DOUBLING, _WIDE_STEP = 2, 5
"""A growth rate is seldom above the first, and a step on the log or logit scale is seldom beyond the second."""
_FLAT = (*DISCONTINUOUS, Op.MINIMUM, Op.MAXIMUM, Op.SELECT, Op.DOT)
"""A slope that holds one of these may be exactly zero, and the increment could not be recovered from the state."""


def states_for_increments(stage: Stage) -> Change | None:
    """Make unknowns of the running sums and products of continuous unknowns."""
    graph = stage.graph
    others = [batch for batch in stage.unknown if batch.distribution in INCREMENTS and not _is_plain_normal(batch)]
    others = [part for batch in others for part in rows(batch, _reads_no_discrete_unknown(stage, batch))]
    increments = leaves_of(without_coefficients([*_unbounded(stage, "dnorm"), *others]))
    if not len(increments):
        return None
    states, slopes, distances = _follow(stage, increments)
    has_room = _is_far_from_its_bounds(stage, others, increments, slopes)
    usable = np.flatnonzero((distances > 0) & ~may_vanish(stage, slopes) & has_room)
    # Where two increments lead to one state, the nearer one is replaced.
    usable = usable[np.argsort(distances[usable], kind="stable")]
    usable = usable[np.unique(states[usable], return_index=True)[1]]
    chosen = usable[_is_in_a_chain(stage, states[usable])]
    if not len(chosen):
        return None
    increments, states, slopes = increments[chosen], states[chosen], slopes[chosen]

    new_states = graph.new_unknowns(len(states))
    restate = Rewriter(graph)
    restate.replace(states, new_states)
    at_zero = Rewriter(graph)
    at_zero.replace(joined([states, increments]), joined([new_states, np.full(len(increments), ZERO)]))
    offsets = np.zeros(len(states), np.int32)
    for op in LINEAR_OPERATIONS:
        alike = graph.op(states) == op
        offsets[alike] = graph.apply(op, *(at_zero(graph.argument(states[alike], k)) for k in (0, 1)))
    state, offset, slope = (Value(graph, nodes) for nodes in (new_states, offsets, restate(slopes)))

    recovered = (state - offset) / slope
    position = np.full(graph.table.size, -1)
    position[increments] = np.arange(len(increments))
    informed = []
    for batch in rewritten(stage.informed, restate):
        place = np.full(len(batch), -1) if batch.observed else position[batch.x.nodes]
        informed += rows(batch, place < 0)
        for part in rows(batch, place >= 0):
            k = place[place >= 0]
            normal, *ratio = [part] if _is_plain_normal(part) else _as_normal_times_ratio(part, recovered[k])
            mean, precision = normal.parameters
            parameters = [offset[k] + slope[k] * mean, precision / (slope[k] * slope[k])]
            restated = replace(normal, x=state[k], parameters=parameters, part="as the state that it leads to")
            informed += [restated, *ratio]
    return Change(informed, joined([increments, states]), joined([recovered.nodes, new_states]), "")


def _is_far_from_its_bounds(stage: Stage, batches: list[Batch], increments: Indices, slopes: Indices) -> Mask:
    """The bounds of an increment become walls for the state, at which climbs and trajectories stop. So they must be of
    the kind that is seldom met. `batches` hold all the increments that have any.
    """
    lower, upper = np.full((2, stage.graph.table.size), [[-np.inf], [np.inf]])
    for batch in batches:
        lower[batch.x.nodes], upper[batch.x.nodes] = (end.number for end in batch.support())
    lower, upper = lower[increments], upper[increments]
    is_growth_rate = ~stage.graph.fixed(slopes) & (lower <= 0) & (upper >= _DOUBLING)
    return np.asarray(is_growth_rate | ((lower <= -_WIDE_STEP) & (upper >= _WIDE_STEP)))


def _reads_no_discrete_unknown(stage: Stage, batch: Batch) -> Mask:
    return np.asarray(~stage.graph.reads(batch.parents, stage.discrete).any(axis=1))


def _is_plain_normal(batch: Batch) -> bool:
    return batch.distribution == "dnorm" and not batch.bounds


def _as_normal_times_ratio(batch: Batch, value: Value) -> list[Batch]:
    """A normal in place of the batch, then its true density at the value, and then the inverse of the normal's."""
    _, mean, variance = (Value(value.graph, nodes) for nodes in as_normals(batch))
    normal = replace(batch, distribution="dnorm", parameters=[mean, 1 / variance], bounds=[], truncated=False)
    deviation = value - mean
    inverse = Factor.beside(batch, value.of(1), (log(variance) + deviation * deviation / variance) / 2)
    return [normal, replace(batch, x=value, is_constraint=True), replace(inverse, is_constraint=True)]


def may_vanish(stage: Stage, slopes: Indices) -> Mask:
    """Whether each can be exactly zero with some probability, so that nothing may be divided by it."""
    nodes = stage.graph.ancestors(slopes)
    may_be_flat = stage.graph.reads(slopes, nodes[np.isin(stage.graph.op(nodes), _FLAT)])
    is_positive = stage.ranges(slopes)[:, 0] > 0  # as is max(N, 1)
    return np.asarray((slopes == ZERO) | stage.graph.reads(slopes, stage.discrete) | (may_be_flat & ~is_positive))


def _follow(stage: Stage, increments: Indices) -> tuple[Indices, Indices, Indices]:
    """Go up from each increment for as long as one linear operation is its only use.

    Returns the node where that ends, its slope in the increment, and the number of operations on the way. That number
    is 0 for a path that is too long to follow to its end, since a state part of the way up would hide later increments.
    """
    graph, only_user = stage.graph, only_users(stage)
    nodes, slopes = increments.copy(), np.full(len(increments), ONE, np.int32)
    distances = np.zeros(len(increments), int)
    for _ in range(_LONGEST_PATH + 1):
        user = only_user[nodes]
        op, is_second = graph.op(user), graph.argument(user, 1) == nodes
        going = np.isin(op, LINEAR_OPERATIONS) & ~((op == Op.DIVIDE) & is_second)
        other = np.where(is_second, graph.argument(user), graph.argument(user, 1))
        for scaling in (Op.MULTIPLY, Op.DIVIDE):
            scaled = going & (op == scaling)
            slopes[scaled] = graph.apply(scaling, slopes[scaled], other[scaled])
        negated = going & (op == Op.SUBTRACT) & is_second
        slopes[negated] = graph.subtract(ZERO, slopes[negated])
        nodes[going] = user[going]
        distances += going
    return nodes, slopes, np.where(distances > _LONGEST_PATH, 0, distances)


def _is_in_a_chain(stage: Stage, states: Indices) -> Mask:
    """Whether each state reads another, or is read by another."""
    arguments = np.column_stack([stage.graph.argument(states, k) for k in (0, 1)])
    return np.asarray(stage.graph.reads(arguments, states).any(axis=1) | stage.read_by(arguments)[states])


def on_log_scale(stage: Stage) -> Change | None:
    """Write log-normal unknowns, and running products of exponentials, as the exponentials of sums."""
    graph = stage.graph
    log_normals = leaves_of(without_coefficients(_unbounded(stage, "dlnorm")))
    nodes = graph.ancestors(joined([batch.reads for batch in stage.informed]))
    products = _running_products(stage, nodes, joined([log_normals, nodes[graph.op(nodes) == Op.EXP]]))
    if not len(log_normals) and not len(products):
        return None
    log_of, is_product = np.full(graph.table.size, -1, np.int32), stage.mask(products)
    log_of[log_normals] = graph.new_unknowns(len(log_normals))

    def remade(op: Op, nodes: Indices, arguments: Indices) -> Indices:
        if op.is_leaf:
            return nodes
        if op == Op.LOG:
            return _expanded_log(graph, arguments[:, 0])
        made, running = graph.remake(op, arguments), is_product[nodes]
        made[running] = graph.apply(Op.EXP, _expanded_log(graph, made[running]))
        return made

    restate, exponentials = Rewriter(graph, remade), graph.apply(Op.EXP, log_of[log_normals])
    restate.replace(log_normals, exponentials)
    informed = []
    for batch in stage.informed:
        replaced = np.zeros(len(batch), bool) if batch.observed else log_of[batch.x.nodes] >= 0
        informed += rows(batch, ~replaced)
        for part in rows(batch, replaced):
            informed.append(replace(part, distribution="dnorm", x=Value(graph, log_of[part.x.nodes]), part="its log"))
    return Change(rewritten(informed, restate), log_normals, exponentials, "")


def _running_products(stage: Stage, nodes: Indices, exponentials: Indices) -> Indices:
    """The products of a positive number and an exponential that are factors of one another."""
    graph = stage.graph
    products = nodes[graph.op(nodes) == Op.MULTIPLY]
    left, right = graph.argument(products), graph.argument(products, 1)
    left_grows = np.isin(left, exponentials)
    earlier = np.where(left_grows, right, left)
    fits = (left_grows | np.isin(right, exponentials)) & (stage.ranges(earlier)[:, 0] >= 0)
    fits &= ~graph.reads(products, stage.discrete)
    products, earlier = products[fits], earlier[fits]
    return np.asarray(products[np.isin(earlier, products) | np.isin(products, earlier)])


def _expanded_log(graph: Graph, nodes: Indices) -> Indices:
    """log(exp(x)) is x, and log(exp(x) * y) is x + log(y), since the exponential is positive."""
    logs = np.where(graph.op(nodes) == Op.EXP, graph.argument(nodes), graph.apply(Op.LOG, nodes))
    factors = [graph.argument(nodes, k) for k in (0, 1)]
    products = (graph.op(nodes) == Op.MULTIPLY) & (graph.op(np.stack(factors)) == Op.EXP).any(axis=0)
    if products.any():
        logs[products] = graph.add(*(_expanded_log(graph, factor[products]) for factor in factors))
    return logs


def _unbounded(stage: Stage, distribution: str) -> list[Batch]:
    return [batch for batch in stage.unknown if batch.distribution == distribution and not batch.bounds]
