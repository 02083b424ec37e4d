"""What can be worked out of a circuit before any value is known. A *root* is a node that the log density adds up."""

from dataclasses import dataclass

import numpy as np

from gibbscr.engine.layouts import Floats, Indices, Mask
from gibbscr.engine.tables import Tables
from gibbscr.program.circuit import DISCONTINUOUS, NEVER_NEGATIVE, ONE, PASSING, PROBABILITIES, Circuit, Op
from gibbscr.program.kinds import CellKind

_MOST_ANIMALS = 2.0**53  # as the program's checks allow


@dataclass(frozen=True)
class Weighted:
    """Distinct nodes, each with a weight other than 0."""

    nodes: Indices
    weights: Floats

    @classmethod
    def of(cls, weight: Floats) -> "Weighted":
        """From a weight for every node."""
        nodes = np.flatnonzero(weight)
        return cls(nodes, weight[nodes])

    @classmethod
    def summed(cls, nodes: Indices, weights: Floats | None = None) -> "Weighted":
        """From nodes that may repeat."""
        return cls.of(np.bincount(nodes, weights).astype(float))

    def where(self, mask: Mask) -> "Weighted":
        """Those whose node is set in a mask over all nodes."""
        return Weighted(self.nodes[mask[self.nodes]], self.weights[mask[self.nodes]])


class Roots:
    """The log density as sum(weight * log(row)) + sum(weight * term), with each product split into its factors.

    Animals that share a factor then share its log, which for capture histories leaves just their m-array. The log of
    a quotient is split likewise, the log of an exponential becomes a term, and all constants become one term.
    """

    def __init__(self, circuit: Circuit, tables: Tables) -> None:
        size, is_prior = circuit.size, circuit.term_prior > 0
        # For every node: the weight of its log, the animals whose states are drawn from it, and its weight as a term.
        logs = np.bincount(circuit.row_node, circuit.row_frequency, size).astype(float)
        animals = np.bincount(circuit.row_node, circuit.row_frequency * circuit.is_drawn, size).astype(float)
        terms = np.bincount(circuit.term_node[~is_prior], minlength=size).astype(float)
        may_be_negative = _may_be_negative(circuit, tables)
        with np.errstate(all="ignore"):
            for op, layer, arguments in reversed(list(circuit.walk())):
                if op in (Op.MULTIPLY, Op.DIVIDE):
                    split = np.flatnonzero((logs[layer] != 0) | (animals[layer] != 0))
                    split = split[~may_be_negative[arguments[split]].all(axis=1)]  # two negative factors have no logs
                    is_product = op == Op.MULTIPLY
                    _hand_down(logs, layer.start + split, arguments[split], 1 if is_product else -1)
                    _hand_down(animals, layer.start + split, arguments[split], 1 if is_product else 0)
                elif op == Op.EXP:
                    np.add.at(terms, arguments[:, 0], logs[layer])
                    logs[layer] = animals[layer] = 0
                elif op == Op.MARK:
                    logs[layer] = 0
                elif op == Op.CONSTANT:
                    logged, plain = np.flatnonzero(logs[layer]), np.flatnonzero(terms[layer])
                    total = logs[logged] @ np.log(circuit.constants[logged]) + terms[plain] @ circuit.constants[plain]
                    logs[layer] = animals[layer] = terms[layer] = 0
                    terms[ONE] = total
        self.rows, self.terms, self.animals = Weighted.of(logs), Weighted.of(terms), Weighted.of(animals)
        self.priors = Weighted.summed(circuit.term_node[is_prior])
        self.undrawn = np.concatenate([np.flatnonzero(logs != animals), self.terms.nodes, self.priors.nodes])
        """The roots whose part in the density is not that of drawn animals alone."""
        self.nodes = np.concatenate([self.rows.nodes, self.animals.nodes, self.undrawn])


def _hand_down(weights: Floats, nodes: Indices, arguments: Indices, second_factor: int) -> None:
    """Move the weights of these nodes to both of their arguments, to the second times a factor."""
    moved = weights[nodes]
    weights[nodes] = 0
    np.add.at(weights, arguments[:, 0], moved)
    np.add.at(weights, arguments[:, 1], second_factor * moved)


def _may_be_negative(circuit: Circuit, tables: Tables) -> Mask:
    """The nodes that are not known to be at least 0. Since 1 - x is, if x lies in [0, 1], that is followed too."""
    negative, outside = np.ones((2, circuit.size), bool)  # it may lie below 0, and it may lie outside [0, 1]
    for op, layer, arguments in circuit.walk():
        first = arguments[:, 0]
        if op == Op.CONSTANT:
            negative[layer] = circuit.constants < 0
            outside[layer] = negative[layer] | (circuit.constants > 1)
        elif op == Op.THETA:
            negative[layer] = tables.priors["lower"][first] < 0
            outside[layer] = negative[layer] | (tables.priors["upper"][first] > 1)
        elif op.is_cell:
            negative[layer], outside[layer] = False, tables.kind[first] == CellKind.LOG
        elif op in NEVER_NEGATIVE:
            negative[layer], outside[layer] = False, op not in PROBABILITIES
        elif op in (Op.MULTIPLY, Op.TABLE):
            negative[layer], outside[layer] = negative[arguments].any(axis=1), outside[arguments].any(axis=1)
        elif op == Op.LOOK_UP:
            negative[layer], outside[layer] = negative[first], outside[first]
        elif op in (Op.DIVIDE, Op.ADD, Op.DOT):
            negative[layer] = negative[arguments].any(axis=1)
        elif op == Op.POWER:
            negative[layer], outside[layer] = negative[first], outside[first] | negative[arguments[:, 1]]
        elif op == Op.SUBTRACT:
            negative[layer] = outside[layer] = (first != ONE) | outside[arguments[:, 1]]
    return np.asarray(negative)


def out_of_reach(circuit: Circuit, needed: Mask, undrawn: Indices) -> Mask:
    """The nodes that enter the density in some way other than as factors of a drawn animal's path.

    Counts of successes and failures do not say all that the data do of these, so no Gibbs step can serve them.
    """
    barred = [undrawn]
    for op, layer, arguments in circuit.walk():
        stops_animals = np.full(arguments.shape[1], not op.is_leaf)
        stops_animals[PASSING.get(op, slice(0))] = False
        if stops_animals.any():
            barred.append(arguments[needed[layer]][:, stops_animals].ravel())
    return circuit.ancestors(np.concatenate(barred))


def under_steps(circuit: Circuit, needed: Mask) -> Mask:
    """The nodes on which the density depends discontinuously."""
    steps, _ = circuit.nodes_of(DISCONTINUOUS, needed)
    return circuit.ancestors(steps)


def rough_trials(circuit: Circuit, rows: Weighted, cells: int) -> Floats:
    """Each cell's trials, if animals were split evenly at every sum over a state, and passed on by all else."""
    animals, trials = np.zeros(circuit.size, np.float32), np.zeros(cells)
    animals[rows.nodes] = np.clip(rows.weights, 0, _MOST_ANIMALS)
    all_animals = np.float32(min(np.nansum(np.abs(rows.weights)), _MOST_ANIMALS))
    for op, layer, arguments in reversed(list(circuit.walk())):
        width = arguments.shape[1]
        if op.is_cell:
            np.add.at(trials, arguments[:, 0], animals[layer])
        elif not op.is_leaf:
            branches = np.float32(width // 2 if op == Op.MIX else 1)
            np.add.at(animals, arguments.ravel(), np.repeat(np.minimum(animals[layer], all_animals) / branches, width))
    return trials
