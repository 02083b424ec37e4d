"""The stochastic nodes of a JAGS data block. Each is drawn once, after its parents, and is then data for the model."""

import numpy as np

from gibbscr.bugs.algebra.arrays import Floats, Indices
from gibbscr.bugs.algebra.graph import Graph, Rewriter, Value
from gibbscr.bugs.unrolling.declaring import at_line
from gibbscr.bugs.unrolling.nodes import Batch, Unrolled
from gibbscr.program.circuit import Op

_MOST_TRIES = 2000  # for a node with bounds: enough if one draw in a hundred lies between them
_STREAM = 0xDA7A  # sets these random numbers apart from those of the chains, which have the same seed


class _Drawing(Rewriter):
    """It replaces each random number whose arguments are known by a draw."""

    def __init__(self, graph: Graph, rng: np.random.Generator) -> None:
        super().__init__(graph)
        self.rng = rng

    def copy(self, op: Op, nodes: Indices, arguments: Indices) -> Indices:
        if not op.is_random:
            return super().copy(op, nodes, arguments)
        rng, parameters = self.rng, self.graph.value(arguments[:, 1:]).T
        draws = {
            Op.RANDOM_UNIFORM: lambda: rng.random(len(nodes)),
            Op.RANDOM_NORMAL: lambda: rng.standard_normal(len(nodes)),
            Op.RANDOM_GAMMA: lambda: rng.standard_gamma(parameters[0]),
            Op.RANDOM_POISSON: lambda: rng.poisson(parameters[0]),
            Op.RANDOM_BINOMIAL: lambda: rng.binomial(np.rint(parameters[0]).astype(np.int64), parameters[1].clip(0, 1)),
        }
        return self.graph.constant(draws[op]())  # type: ignore[no-untyped-call]


def simulate(block: Unrolled, seed: int) -> set[str]:
    """Turn all the variables of the block into constants. Returns the names of those that were drawn."""
    graph, rng = block.graph, np.random.default_rng([seed, _STREAM])
    for batch in block.batches:
        if batch.observed and not graph.fixed(batch.reads).all():
            raise block.error(batch, 0, "is given, so that its parents cannot be simulated in the data block.")
    waiting = [batch for batch in block.batches if not batch.observed]
    names = {batch.statement.target.name for batch in waiting}
    unknowns = np.concatenate([np.zeros(0, np.int32), *(batch.x.nodes for batch in waiting)])
    drawn = np.arange(graph.table.size)  # for each unknown its constant, or itself until it is drawn

    def with_draws() -> Rewriter:
        rewrite = Rewriter(graph)
        rewrite.replace(unknowns, drawn[unknowns])
        return rewrite

    while waiting:
        rewrite, later = with_draws(), []
        for batch in waiting:
            is_ready = np.asarray(graph.fixed(rewrite(batch.parents)).all(axis=1))
            if is_ready.any():
                ready = batch[np.flatnonzero(is_ready)].rewritten(rewrite)
                drawn[ready.x.nodes] = graph.constant(_draw(block, ready, rng))
            if not is_ready.all():
                later.append(batch[np.flatnonzero(~is_ready)])
        if sum(map(len, later)) == sum(map(len, waiting)):
            raise block.error(later[0], 0, "depends on itself, in a cycle. Check the indices, such as t for t - 1.")
        waiting = later
    rewrite = with_draws()
    for variable in block.variables.values() if names else ():
        is_defined = variable.nodes >= 0
        variable.nodes[is_defined] = rewrite(variable.nodes[is_defined])
    return names


def _draw(block: Unrolled, batch: Batch, rng: np.random.Generator) -> Floats:
    """A value for each node, whose parameters are constants. One that falls outside its bounds is drawn again."""
    with at_line(block.code, batch.line):
        batch.require_valid()
    if (draw := batch.definition.draw) is None:
        raise block.error(batch, 0, f"cannot be simulated, since {batch.distribution} cannot be drawn from.")
    lower, upper = (end.number for end in batch.support())
    values, left = np.zeros(len(batch)), np.arange(len(batch))
    for _ in range(_MOST_TRIES):
        formula: Value = draw(batch.x[left], *(parameter[left] for parameter in batch.parameters))
        try:
            values[left] = block.graph.value(_Drawing(block.graph, rng)(formula.nodes))
        except ValueError:
            raise block.error(batch, 0, "cannot be simulated, since its parameters are too large.") from None
        left = np.flatnonzero(~((lower <= values) & (values <= upper)))
        if not len(left):
            return values
    raise block.error(batch, int(left[0]), "cannot be simulated: too few draws fall between its bounds.")
