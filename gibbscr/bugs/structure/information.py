"""A rough guess at how much the data say of each of a variable's unknowns, which decides how far they are centred."""

import numpy as np

from gibbscr.bugs.algebra.arrays import Floats, Mask, concatenated
from gibbscr.bugs.algebra.graph import Graph
from gibbscr.bugs.structure.dependence import leaves_of
from gibbscr.bugs.unrolling.nodes import Batch
from gibbscr.program.circuit import Op

_MANY_TRIALS = 10  # for each unknown, from which the data may say more of it than its prior does
_TRIAL_INFORMATION = 0.1  # about what one trial tells of a logit
_INVERSE_LINKS = (Op.EXP, Op.EXPIT, Op.NORMAL_CDF)
_IN_PREDICTORS = (Op.ADD, Op.SUBTRACT, Op.MULTIPLY, Op.DIVIDE, Op.DOT, Op.SELECT, Op.MINIMUM, Op.MAXIMUM)


class Information:
    """Only the discrete nodes that read a variable count, since the scale of their parameters is known."""

    def __init__(self, graph: Graph, batches: list[Batch], sampled: list[Batch]) -> None:
        self._graph, self._sampled = graph, sampled
        self._discrete = [batch for batch in batches if batch.discrete]
        self._by_name: dict[str, float] = {}

    def of(self, batch: Batch) -> float:
        """The precision that the data give one unknown of its variable, or 0 if they are few or it stands alone."""
        name = batch.variable.name
        if name not in self._by_name:
            leaves = leaves_of([other for other in self._sampled if other.variable.name == name])
            parents = [other.parents for other in self._discrete]
            is_reader = self._graph.descendants(leaves, among=self._graph.ancestors(concatenated(parents)))
            trials = sum(_trials(other)[is_reader[other.parents].any(axis=1)].sum() for other in self._discrete)
            has_many = len(leaves) > 1 and trials >= _MANY_TRIALS * len(leaves) and self._is_predictor(is_reader)
            self._by_name[name] = _TRIAL_INFORMATION * trials / len(leaves) if has_many else 0
        return self._by_name[name]

    def _is_predictor(self, is_reader: Mask) -> bool:
        """Whether all that read the variable do so through an inverse link of a linear function, unlike a distance."""
        graph, nodes = self._graph, np.flatnonzero(is_reader)
        links = nodes[np.isin(graph.op(nodes), _INVERSE_LINKS)]
        before_links = nodes[~graph.descendants(links, among=nodes)[nodes] & (graph.op(nodes) != Op.THETA)]
        ops, first, second = graph.op(before_links), graph.argument(before_links), graph.argument(before_links, 1)
        is_product = (ops == Op.MULTIPLY) & is_reader[first] & is_reader[second]
        return len(links) > 0 and bool(np.isin(ops, _IN_PREDICTORS).all()) and not is_product.any()


def _trials(batch: Batch) -> Floats:
    """The size of an observed binomial or the value of an observed Poisson count, and 1 for any other node."""
    if not batch.observed or batch.distribution not in ("dbin", "dpois"):
        return np.ones(len(batch))
    return np.fmax((batch.parameters[1] if batch.distribution == "dbin" else batch.x).number, 1)


def is_random_walk(batch: Batch) -> bool:
    """Whether these are unbounded normals, most of which follow others among them."""
    if batch.distribution != "dnorm" or batch.bounds or batch.part:
        return False
    follows = batch.x.graph.reads(batch.parameters[0].nodes, batch.x.nodes)
    return bool(follows.mean() > 0.5)
