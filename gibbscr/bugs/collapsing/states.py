"""Changes of variables that show the Markov chain in a state-space model, however the code writes it.

Code often draws the increments, as in r[t] ~ dnorm(mean, tau) and x[t + 1] <- x[t] + r[t]. Every later observation
then depends on each r[t]. With x[t + 1] ~ dnorm(x[t] + mean, tau) in its place, the model is the same, and each
state depends only on the one before. In general a state is offset + slope * increment, so this serves running
products too.
"""

from dataclasses import replace

import numpy as np

from gibbscr.bugs.algebra.arrays import Indices, Mask
from gibbscr.bugs.algebra.graph import Rewriter, Value
from gibbscr.bugs.collapsing.linear import LINEAR_OPERATIONS
from gibbscr.bugs.collapsing.rewriting import Change, Stage, joined, rewritten, rows
from gibbscr.bugs.language.functions import exp, log
from gibbscr.bugs.structure.dependence import leaves_of
from gibbscr.program.circuit import DISCONTINUOUS, ONE, ZERO, Op

_LONGEST_PATH = 12
"""The operations between an increment and its state."""
_FLAT = (*DISCONTINUOUS, Op.MINIMUM, Op.MAXIMUM, Op.SELECT, Op.DOT)
"""A slope that holds one of these may be exactly zero, and the increment could not be recovered from the state."""


def states_for_increments(stage: Stage, increments: Indices) -> Change | None:
    """Make unknowns of the running sums and products of these normal unknowns, which have no bounds."""
    graph = stage.graph
    states, slopes, distances = _follow(stage, increments)
    under_slopes = graph.ancestors(slopes)
    may_vanish = joined([stage.discrete, under_slopes[np.isin(graph.op(under_slopes), _FLAT)]])
    usable = np.flatnonzero((distances > 0) & (slopes != ZERO) & ~stage.reads(slopes, may_vanish))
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

    position = np.full(graph.table.size, -1)
    position[increments] = np.arange(len(increments))
    informed = []
    for batch in rewritten(stage.informed, restate):
        place = np.full(len(batch), -1) if batch.observed else position[batch.x.nodes]
        informed += rows(batch, place < 0)
        for part in rows(batch, place >= 0):
            k, (mean, precision) = place[place >= 0], part.parameters
            parameters = [offset[k] + slope[k] * mean, precision / (slope[k] * slope[k])]
            informed.append(replace(part, x=state[k], parameters=parameters, part="as the state that it leads to"))
    recovered = ((state - offset) / slope).nodes
    return Change(informed, joined([increments, states]), joined([recovered, new_states]), "")


def _follow(stage: Stage, increments: Indices) -> tuple[Indices, Indices, Indices]:
    """Go up from each increment for as long as one linear operation is its only use.

    Returns the node where that ends, its slope in the increment, and the number of operations on the way.
    """
    graph = stage.graph
    roots = joined([batch.reads for batch in stage.informed])
    users, used = graph.edges(graph.ancestors(roots))
    uses = np.bincount(joined([used, roots]), minlength=graph.table.size)
    only_user = np.full(graph.table.size, ZERO, np.int32)
    only_user[used] = np.where(uses[used] == 1, users, ZERO)

    nodes, slopes = increments.copy(), np.full(len(increments), ONE, np.int32)
    distances = np.zeros(len(increments), int)
    for _ in range(_LONGEST_PATH):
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
    return nodes, slopes, distances


def _is_in_a_chain(stage: Stage, states: Indices) -> Mask:
    """Whether each state reads another, or is read by another."""
    arguments = np.column_stack([stage.graph.argument(states, k) for k in (0, 1)])
    return np.asarray(stage.reads(arguments, states).any(axis=1) | stage.read_by(arguments)[states])


def logs_for_log_normals(stage: Stage, chosen: Indices) -> Change | None:
    """Write these log-normal unknowns as the exponentials of normal ones, and the logs of their products as sums."""
    graph = stage.graph
    if not len(chosen):
        return None
    new_logs = graph.new_unknowns(len(chosen))
    exponentials = exp(Value(graph, new_logs)).nodes
    log_of = np.full(graph.table.size, -1, np.int32)
    log_of[chosen] = new_logs

    def with_logs_expanded(op: Op, nodes: Indices, arguments: Indices) -> Indices:
        if op.is_leaf:
            return nodes
        return _expanded_log(stage, arguments[:, 0], exponentials) if op == Op.LOG else graph.remake(op, arguments)

    restate = Rewriter(graph, with_logs_expanded)
    restate.replace(chosen, exponentials)
    informed = []
    for batch in stage.informed:
        replaced = np.zeros(len(batch), bool) if batch.observed else log_of[batch.x.nodes] >= 0
        informed += rows(batch, ~replaced)
        for part in rows(batch, replaced):
            informed.append(replace(part, distribution="dnorm", x=Value(graph, log_of[part.x.nodes]), part="its log"))
    return Change(rewritten(informed, restate), chosen, exponentials, "")


def _expanded_log(stage: Stage, nodes: Indices, exponentials: Indices) -> Indices:
    """log(exp(x)) is x, and log(exp(x) * y) is x + log(y), since the exponential is positive."""
    graph = stage.graph
    logs = np.where(graph.op(nodes) == Op.EXP, graph.argument(nodes), log(Value(graph, nodes)).nodes)
    for first, second in ((0, 1), (1, 0)):
        products = (graph.op(nodes) == Op.MULTIPLY) & np.isin(graph.argument(nodes, first), exponentials)
        if products.any():
            factors = (_expanded_log(stage, graph.argument(nodes[products], k), exponentials) for k in (first, second))
            logs[products] = graph.add(*factors)
    return logs


def log_normals(stage: Stage) -> Indices:
    return leaves_of([batch for batch in stage.unknown if batch.distribution == "dlnorm" and not batch.bounds])
