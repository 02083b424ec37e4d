"""The values of a model's expressions at trial values of its unknowns, and logs of them that cannot underflow."""

import numpy as np

from gibbscr.bugs.algebra.arrays import Floats, Indices, Mask
from gibbscr.bugs.algebra.graph import Graph
from gibbscr.engine import _kernels
from gibbscr.program.circuit import ONE, TABLED, Op
from gibbscr.program.circuit_values import FUNCTIONS
from gibbscr.program.tabled import TabledValues


def _count_chain(*arguments: Floats) -> Floats:
    """Only the kernel can sum out a chain of counts. Each point's sites come together, and so share their matrices."""
    sites = np.ascontiguousarray(np.stack(arguments).T, np.float64)
    log_likelihoods = np.empty(sites.shape[:2])
    _kernels.count_chain_log_likelihoods(sites.reshape(-1, len(arguments)), log_likelihoods.reshape(-1))
    return log_likelihoods.T


_FUNCTIONS = FUNCTIONS | {Op.COUNT_CHAIN: _count_chain}


class Evaluator:
    """Evaluates the nodes `roots`. A set of points has a row for each of the `leaves`, and a column for each point."""

    def __init__(self, graph: Graph, roots: Indices, leaves: Indices) -> None:
        self.graph, self.nodes = graph, graph.ancestors(np.concatenate([roots, leaves]))
        self.constants = np.where(graph.op(self.nodes) == Op.MARK, 1, graph.value(self.nodes))
        self.row = np.zeros(graph.table.size, np.int32)
        """Where each node of the graph stands in the result of `all_values`."""
        self.row[self.nodes] = np.arange(len(self.nodes))
        self.roots, self.leaves = self.row[roots], self.row[leaves]
        self.layers = [
            (op, self.row[nodes], self.row[arguments])
            for op, nodes, arguments in graph.layers(self.nodes)
            if op in _FUNCTIONS or op in TABLED
        ]
        self._tabled = TabledValues()

    def __call__(self, points: Floats) -> Floats:
        return np.asarray(self.all_values(points)[self.roots])

    def all_values(self, points: Floats) -> Floats:
        """The roots and every node that they depend on, in plain arithmetic."""
        values = self._leaf_values(points)
        with np.errstate(all="ignore"):
            for op, rows, arguments in self.layers:
                values[rows] = self._of_layer(op, rows, arguments, values)
        return values

    def _of_layer(self, op: Op, rows: Indices, arguments: Indices, values: Floats) -> Floats:
        if op in TABLED:
            return self._tabled(op, rows, arguments, np.asarray(values, np.float64))
        return np.asarray(_FUNCTIONS[op](*values[arguments.T]))

    def log_densities(self, points: Floats, is_log: Mask) -> Floats:
        """The log of each root, or the root itself where it `is_log` already. A product does not underflow here."""
        values = self(points)
        with np.errstate(all="ignore"):
            densities = np.where(is_log[:, None], values, np.log(values))
            if np.isfinite(densities).all():
                return densities
            values, logs = self._values_and_logs(points)
        return np.where(is_log[:, None], values[self.roots], logs[self.roots])

    def _leaf_values(self, points: Floats) -> Floats:
        values = np.repeat(self.constants[:, None], points.shape[1], axis=1)
        values[self.leaves] = points
        return values

    def _values_and_logs(self, points: Floats) -> tuple[Floats, Floats]:
        """Carry each node's log beside its value. The log of a negative number is NaN, and then the value serves.

        A log that the model itself takes, as of a Poisson mean, is left to underflow, as it would in the kernels.
        """
        values = self._leaf_values(points)
        logs = np.log(values)
        for op, rows, arguments in self.layers:
            plain = self._of_layer(op, rows, arguments, values)
            exact = self._exact_log(op, arguments, values, logs)
            logs[rows] = np.where(np.isnan(exact), np.log(plain), exact)
            values[rows] = np.where(np.isfinite(plain) | np.isnan(exact), plain, np.exp(exact))
        return values, logs

    def _exact_log(self, op: Op, arguments: Indices, values: Floats, logs: Floats) -> Floats:
        """The logs of a layer's nodes from those of their arguments, or NaN where there is no such rule."""
        first, last = arguments[:, 0], arguments[:, -1]
        if op in (Op.MIX, Op.DOT, Op.MULTIPLY):
            return np.asarray(np.logaddexp.reduce(logs[arguments[:, ::2]] + logs[arguments[:, 1::2]], axis=1))
        if op == Op.ADD:
            return np.asarray(np.logaddexp(logs[first], logs[last]))
        if op == Op.DIVIDE:
            return np.asarray(logs[first] - logs[last])
        if op == Op.POWER:
            return np.asarray(values[last] * logs[first])
        if op == Op.EXP:
            return np.asarray(values[first])
        if op == Op.EXPIT:
            return np.asarray(-np.logaddexp(0, -values[first]))
        if op == Op.SELECT:
            return np.asarray(FUNCTIONS[op](values[first], logs[arguments[:, 1]], logs[last]))
        if op == Op.SUBTRACT:  # 1 - expit(x) is expit(-x)
            subtracted = self.nodes[last]
            complement = (self.nodes[first] == ONE) & (self.graph.op(subtracted) == Op.EXPIT)
            logit = values[self.row[self.graph.argument(subtracted)]]
            return np.where(complement[:, None], -np.logaddexp(0, logit), np.nan)
        return np.array(np.nan)
