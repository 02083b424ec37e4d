"""What can be worked out of a circuit before any value is known."""

from dataclasses import dataclass

import numpy as np

from gibbscr.engine.layouts import Array
from gibbscr.engine.tables import Tables
from gibbscr.program.circuit import DISCONTINUOUS, NEVER_NEGATIVE, ONE, PROBABILITIES, Circuit, Op
from gibbscr.program.kinds import CellKind


@dataclass(frozen=True)
class Weighted:
    """Distinct nodes, each with a weight other than 0."""

    nodes: Array
    weights: Array

    @classmethod
    def of(cls, weight: Array) -> "Weighted":
        """From a weight for every node."""
        nodes = np.flatnonzero(weight)
        return cls(nodes, weight[nodes])

    @classmethod
    def summed(cls, nodes: Array, weights: Array | None = None) -> "Weighted":
        return cls.of(np.bincount(nodes, weights).astype(float))

    def where(self, mask: Array) -> "Weighted":
        """Those whose node is set in a mask over all nodes."""
        return Weighted(self.nodes[mask[self.nodes]], self.weights[mask[self.nodes]])


class Roots:
    """The log density, with each row that is a product replaced by its factors.

    Animals that share a factor then share its log, which for capture histories leaves just their m-array.
    """

    def __init__(self, circuit: Circuit, tables: Tables) -> None:
        size, prior = circuit.size, circuit.term_prior > 0
        weight = np.bincount(circuit.row_node, circuit.row_frequency, size).astype(float)
        animals = np.bincount(circuit.row_node, circuit.row_frequency * circuit.is_drawn, size).astype(float)
        terms = np.bincount(circuit.term_node[~prior], minlength=size).astype(float)
        signed = _may_be_negative(circuit, tables)
        with np.errstate(all="ignore"):
            for op, own, arguments in reversed(list(circuit.walk())):
                if op in (Op.MULTIPLY, Op.DIVIDE):
                    used = np.flatnonzero((weight[own] != 0) | (animals[own] != 0))
                    used = used[~signed[arguments[used]].all(axis=1)]  # two negative factors have no logs
                    for array, second in ((weight, -1), (animals, 0)):
                        moved, array[own.start + used] = array[own.start + used], 0
                        np.add.at(array, arguments[used, 0], moved)
                        np.add.at(array, arguments[used, 1], moved if op == Op.MULTIPLY else second * moved)
                elif op == Op.EXP:
                    np.add.at(terms, arguments[:, 0], weight[own])
                    weight[own] = animals[own] = 0
                elif op == Op.MARK:
                    weight[own] = 0
                elif op == Op.CONSTANT:
                    logs, plain = np.flatnonzero(weight[own]), np.flatnonzero(terms[own])
                    constant = weight[logs] @ np.log(circuit.constants[logs]) + terms[plain] @ circuit.constants[plain]
                    weight[own] = animals[own] = terms[own] = 0
                    terms[ONE] = constant
        self.rows, self.terms, self.animals = Weighted.of(weight), Weighted.of(terms), Weighted.of(animals)
        self.priors = Weighted.summed(circuit.term_node[prior])
        self.undrawn = np.concatenate([np.flatnonzero(weight != animals), self.terms.nodes, self.priors.nodes])
        self.nodes = np.concatenate([self.rows.nodes, self.animals.nodes, self.undrawn])


def _may_be_negative(circuit: Circuit, tables: Tables) -> Array:
    signed, large = np.ones((2, circuit.size), bool)  # large: it may lie outside [0, 1]
    for op, own, arguments in circuit.walk():
        first = arguments[:, 0]
        if op == Op.CONSTANT:
            signed[own], large[own] = circuit.constants < 0, (circuit.constants < 0) | (circuit.constants > 1)
        elif op == Op.THETA:
            signed[own] = tables.priors["lower"][first] < 0
            large[own] = signed[own] | (tables.priors["upper"][first] > 1)
        elif op in NEVER_NEGATIVE:
            signed[own], large[own] = (
                False,
                tables.kind[first] == CellKind.LOG if op.is_cell else op not in PROBABILITIES,
            )
        elif op in (Op.MULTIPLY, Op.DIVIDE, Op.ADD, Op.DOT):
            signed[own], large[own] = signed[arguments].any(axis=1), op != Op.MULTIPLY or large[arguments].any(axis=1)
        elif op == Op.POWER:
            signed[own], large[own] = signed[first], large[first] | signed[arguments[:, 1]]
        elif op == Op.SUBTRACT:
            signed[own] = large[own] = (first != ONE) | large[arguments[:, 1]]
    return signed


def out_of_reach(circuit: Circuit, needed: Array, undrawn: Array) -> Array:
    """The nodes that enter the density in some way other than as factors of a drawn animal's path."""
    tops = [undrawn]
    for op, own, arguments in circuit.walk():
        if not op.is_leaf and op not in (Op.MIX, Op.MULTIPLY):
            tops.append(arguments[needed[own]][:, {Op.DIVIDE: slice(1, 2), Op.SELECT: slice(1)}.get(op, slice(None))])
    return circuit.ancestors(np.concatenate([top.ravel() for top in tops]))


def under_steps(circuit: Circuit, needed: Array) -> Array:
    """The nodes on which the density depends discontinuously."""
    return circuit.ancestors(circuit.nodes_of(DISCONTINUOUS, needed)[0])


def rough_trials(circuit: Circuit, rows: Weighted, cells: int) -> Array:
    """Each cell's trials, if animals were split evenly at every sum."""
    flow, trials = np.zeros(circuit.size, np.float32), np.zeros(cells)
    flow[rows.nodes], most = np.clip(rows.weights, 0, 2.0**53), min(np.nansum(np.abs(rows.weights)), 2.0**53)
    for op, own, arguments in reversed(list(circuit.walk())):
        if op.is_cell:
            np.add.at(trials, arguments[:, 0], flow[own])
        elif not op.is_leaf:
            share = np.minimum(flow[own], np.float32(most)) / np.float32(arguments.shape[1] // 2 if op == Op.MIX else 1)
            np.add.at(flow, arguments.ravel(), np.repeat(share, arguments.shape[1]))
    return trials
