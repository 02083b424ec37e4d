"""The Markov blanket of any block of parameters; see csrc/core/blanket.pxi. Its size is linear in the circuit's."""

import numpy as np

from gibbscr.engine import _kernels
from gibbscr.engine.latent.circuit.layout import Layout, cost
from gibbscr.engine.layouts import Indices, Sparse, distinct, starts
from gibbscr.engine.memory import private
from gibbscr.engine.tables import Tables
from gibbscr.program import Density, Parameters
from gibbscr.program.circuit import ZERO_OR_ONE, Op
from gibbscr.program.correlations import partials, rings

WIRING = np.dtype([(name, np.int32) for name in ("first_child", "layer", "factor", "op", "x", "y", "z")])
FACTOR = np.dtype([("row_weight", np.float64), ("term_weight", np.float64), ("binary", np.int64)])
SAVED_NODE = np.dtype([("node", np.int32), ("factor", np.int32), ("value", np.float64), ("exponent", np.float64)])
SAVED_PARAMETER = np.dtype([("parameter", np.int64), ("value", np.float64), ("log_prior", np.float64)])

_COMPUTED_SINGLY = (
    *(Op.MULTIPLY, Op.ADD, Op.SUBTRACT, Op.DIVIDE, Op.MINIMUM, Op.MAXIMUM),
    *(Op.SELECT, Op.LGAMMA, *ZERO_OR_ONE),
)
"""The common operations that give the same bits whether they are computed alone or in a layer."""
_WORD = 64  # bits
_PROPOSAL_COST, _NODE_COST, _FACTOR_COST = 30.0, 6.0, 4.0  # rough nanoseconds, besides the operations themselves
_PATIENCE = 0.2  # the share of the cost of a whole pass, after which a change that still spreads gets such a pass


class BlanketPlan:
    """Read-only, and shared by all chains and all updates. The layout's roots are the factors of the posterior."""

    def __init__(self, layout: Layout, tables: Tables, parameters: Parameters) -> None:
        self.layout, self.parameters = layout, tables.parameters
        self.beginning_cost = cost(layout.layers[layout.varying :])
        """Rough nanoseconds for the kernel's `begin`."""
        self._whole_cost = cost(layout.layers) + _FACTOR_COST * len(layout.roots)
        self.most_marks = int(_PATIENCE * self._whole_cost / _NODE_COST)
        self.leaves = _leaves(layout, tables)
        self.readers = _prior_readers(parameters)

        parents, self.children = _edges(layout)
        self.wiring = np.zeros(layout.size + 1, WIRING)
        self.wiring["first_child"] = starts(np.bincount(parents, minlength=layout.size))
        self.wiring["layer"][:-1] = np.repeat(np.arange(len(layout.layers)), layout.layers["count"])
        self.wiring["op"] = _kernels.BY_LAYER
        for op, first, arguments in layout.walk():
            if op in _COMPUTED_SINGLY:
                nodes = self.wiring[first : first + len(arguments)]
                nodes["op"] = op
                nodes["x"], nodes["y"], nodes["z"] = arguments[:, [0, min(1, arguments.shape[1] - 1), -1]].T

        roots = layout.roots[: sum(layout.root_counts)]
        is_row = np.arange(len(roots)) < layout.root_counts[0]
        self.factor_nodes, factor = np.unique(roots["node"], return_inverse=True)
        self.factors = np.zeros(len(self.factor_nodes), FACTOR)
        self.factors["binary"][factor] = roots["binary"]
        np.add.at(self.factors["row_weight"], factor[is_row], roots["weight"][is_row])
        np.add.at(self.factors["term_weight"], factor[~is_row], roots["weight"][~is_row])
        self.wiring["factor"] = -1
        self.wiring["factor"][self.factor_nodes] = np.arange(len(self.factors))

    def kernel(self, tape: _kernels.Tape) -> _kernels.Blanket:
        """One chain's blanket, which works on a tape of the same layout."""
        return _kernels.Blanket(tape, self, BlanketMemory(self.layout.size, self.parameters))

    def cost(self, parameters: Indices) -> float:
        """Rough nanoseconds for one proposal to each of these parameters in turn.

        It counts the descendants of an even sample of them, with one bit for each, so that one pass is enough.
        """
        if not len(parameters):
            return 0.0
        sample = parameters[distinct(np.linspace(0, len(parameters) - 1, _WORD).astype(np.int64))]
        bit, leaves = self.leaves.gather(sample)
        ancestors = np.zeros(self.layout.size, np.uint64)
        np.bitwise_or.at(ancestors, leaves["index"], np.uint64(1) << bit.astype(np.uint64))
        reached = self.layout.layers[1:].copy()
        for layer, (op, first, arguments) in enumerate(self.layout.walk()):
            nodes = slice(first, first + len(arguments))
            if not op.is_leaf:
                ancestors[nodes] = np.bitwise_or.reduce(ancestors[arguments], axis=1)
            reached["count"][layer] = np.bitwise_count(ancestors[nodes]).sum()
        work = cost(reached[reached["count"] > 0]) + _NODE_COST * float(reached["count"].sum())
        return len(parameters) * (_PROPOSAL_COST + min(work / len(sample), self._whole_cost))


class BlanketMemory:
    """What one chain's blanket writes to. It holds nothing between updates, and so is no part of a checkpoint."""

    def __init__(self, nodes: int, parameters: int) -> None:
        self.stale = private(nodes // _WORD + 1, np.uint64)
        self.stale_words = private(nodes // _WORD**2 + 1, np.uint64)
        self.saved_nodes, self.node_is_saved = private(nodes, SAVED_NODE), private(nodes, np.uint8)
        self.saved_parameters = private(parameters, SAVED_PARAMETER)
        self.parameter_is_saved = private(parameters, np.uint8)


def _edges(layout: Layout) -> tuple[Indices, Indices]:
    """Each node that can change beside each of its children, in rising order of both."""
    keys = [np.zeros(0, np.int64)]
    for op, first, arguments in layout.walk():
        if not op.is_leaf:
            child, place = np.nonzero(arguments >= len(layout.constants))
            keys.append(arguments[child, place].astype(np.int64) * layout.size + first + child)
    parents, children = np.divmod(distinct(np.concatenate(keys)), layout.size)
    return parents, children.astype(np.int32)


def _leaves(layout: Layout, tables: Tables) -> Sparse:
    """For each parameter, the nodes that read it: its own leaf, and the p and q of its cells."""
    parameters: list[Indices] = [np.zeros(0, np.int64)]
    nodes: list[Indices] = [np.zeros(0, np.int64)]
    for op, first, arguments in layout.walk():
        if op == Op.THETA:
            parameters.append(arguments[:, 0])
            nodes.append(first + np.arange(len(arguments)))
        elif op == Op.P:
            cells = arguments[:, 0]
            place, column = np.nonzero(tables.weight[cells])
            parameters.append(tables.index[cells[place], column])
            nodes.append(first + place)
    return Sparse.of(tables.parameters, np.concatenate(parameters), np.concatenate(nodes))


def _prior_readers(parameters: Parameters) -> Sparse:
    """For each parameter, those whose priors read it.

    Each prior reads its parameter. An effect's also reads its sd, and the effects, sds and correlations of its ring.
    """
    size = len(parameters.labels)
    effects = np.flatnonzero(parameters.density == Density.EFFECT)
    read: list[Indices] = [np.arange(size), parameters.sd[effects]]
    readers: list[Indices] = [np.arange(size), effects]
    for members in rings(parameters):
        inputs = np.column_stack([members, parameters.sd[members], partials(parameters, members)])
        read.append(np.repeat(inputs, members.shape[1], axis=1).ravel())
        readers.append(np.tile(members, inputs.shape[1]).ravel())
    return Sparse.of(size, np.concatenate(read), np.concatenate(readers))
