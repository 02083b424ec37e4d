"""The smooth counterpart of a program with large counts or rounded sizes; see csrc/updates/relaxed.pxi."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gibbscr.engine import _kernels
from gibbscr.engine.latent.circuit.copying import Copier
from gibbscr.engine.latent.circuit.limits import Limits
from gibbscr.engine.layouts import Indices, Mask
from gibbscr.program import Parameters, Program, Role
from gibbscr.program.circuit import CELLS, COMPARISONS, ZERO, Circuit, Op
from gibbscr.program.circuit_nodes import Nodes

_FEWEST_VALUES = 20
"""Of a count that is relaxed. One with fewer is quickly moved alone, and fractions are a poor guide to it."""
_OVERHANG = 30
"""By which a fraction may pass its count's bounds. The move works on the log of the distance from there, which is
nearly linear in a small count, where sums matter, and is the log of a large one, where products do."""
_FLOOR_SOFTNESS = 0.05
"""A soft floor of x is (x + sqrt(x * x + this)) / 2. It is 0.11 at 0, and within 0.013 of x from 1 on."""


class _Changed(NamedTuple):
    """The nodes that the counterpart computes differently."""

    roundings: Indices
    walls: Indices
    margins: Indices
    """The argument of each wall."""


class Relaxation:
    """A count or a rounding can be relaxed unless it is compared with something, as an index is.

    Among hundreds of counts, nearly every long trajectory would meet some wall. So the bounds of the counts, and those
    of binomial counts on their sizes, are made soft. Beyond one, the density stays as it is on the bound, but for a
    normal factor that turns a trajectory back.
    """

    def __init__(self, program: Program, circuit: Circuit, nonsmooth: Mask) -> None:
        self._program, self._circuit = program, circuit
        self._needed = needed = circuit.ancestors(np.concatenate([circuit.row_node, circuit.term_node]))
        compared = circuit.ancestors(circuit.nodes_of((*COMPARISONS, Op.LOOK_UP), needed)[0])
        self._roundings, _ = circuit.nodes_of([Op.ROUND, Op.FLOOR], needed & ~compared)

        priors, is_count = program.parameters, program.roles == Role.DISCRETE
        is_large = (priors.upper - priors.lower >= _FEWEST_VALUES) & np.isfinite(priors.lower)
        is_rounded = self._parameters_among(circuit.ancestors(self._roundings))
        self.relaxed: Mask = nonsmooth & np.where(is_count, is_large, is_rounded) & ~self._parameters_among(compared)
        """The parameters in which only the counterpart is smooth."""
        self._is_count = self.relaxed & is_count
        self._walls, self._margins = self._walls_of_binomials()

    def limits(self) -> Limits:
        return Limits(self._program, self._circuit, self._is_count, self._margins)

    def _parameters_among(self, nodes: Mask) -> Mask:
        cells, found = self._program.cells, np.zeros(self._program.size, bool)
        read = self._circuit.nodes_of(CELLS, nodes)[1]
        found[self._circuit.nodes_of([Op.THETA], nodes)[1]] = True
        found[cells.index[read][cells.weight[read] != 0]] = True
        return found

    def _walls_of_binomials(self) -> tuple[Indices, Indices]:
        """The walls that keep failures from falling below 0, and those failures, which the density also cuts at 0."""
        circuit = self._circuit
        leaves, parameters = circuit.nodes_of([Op.THETA], self._needed)
        is_fraction = circuit.descendants(np.append(leaves[self._is_count[parameters]], self._roundings))
        is_cut = np.zeros(circuit.size, bool)
        for op, _, arguments in circuit.walk():
            if op == Op.MAXIMUM:  # Zero has the lowest number of all nodes.
                is_cut[arguments.max(axis=1)[arguments.min(axis=1) == ZERO]] = True
        walls, margins = circuit.nodes_of([Op.WALL], self._needed & is_fraction)
        return walls[is_cut[margins]], margins[is_cut[margins]]

    def program(self) -> Program:
        """Its counts are coefficients, and it reports nothing."""
        program, priors = self._program, self._program.parameters
        lower = np.where(self._is_count, np.ceil(priors.lower) - _OVERHANG, priors.lower)
        upper = np.where(self._is_count, np.floor(priors.upper) + _OVERHANG, priors.upper)
        terms = [
            replace(term, role=Role.COEFFICIENT) if self._is_count[term.start : term.stop].any() else term
            for term in program.terms
        ]
        changed = _Changed(self._roundings, self._walls, self._margins)
        circuit = _Smoother(self._circuit, priors, self._is_count, changed).copied(program.size)
        parameters = replace(priors, lower=lower, upper=upper)
        return replace(program, terms=tuple(terms), parameters=parameters, circuit=circuit)


class _Smoother(Copier):
    """Its copy rounds nothing, and gives soft floors to the counts and to the failures of binomials."""

    def __init__(self, circuit: Circuit, priors: Parameters, is_count: Mask, changed: _Changed) -> None:
        super().__init__(circuit)
        self._priors, self._is_count = priors, is_count
        self._is_rounding, self._is_margin = np.zeros((2, circuit.size), bool)
        self._is_rounding[changed.roundings], self._is_margin[changed.margins] = True, True
        self._margin_of = np.full(circuit.size, -1)
        self._margin_of[changed.walls] = changed.margins
        self._unfloored = np.zeros(circuit.size, np.int32)

    def copy_layer(self, op: Op, nodes: Indices, arguments: Nodes) -> Nodes:
        made = self._parameters(arguments[:, 0]) if op == Op.THETA else super().copy_layer(op, nodes, arguments)
        if (chosen := self._is_rounding[nodes]).any():
            made[chosen] = arguments[chosen, 0]
        if (chosen := self._margin_of[nodes] >= 0).any():
            made[chosen] = self.apply(Op.EXP, self._log_soft_wall(self._unfloored[self._margin_of[nodes[chosen]]]))
        self._unfloored[nodes] = made
        if (chosen := self._is_margin[nodes]).any():
            made[chosen] = self._soft_floor(made[chosen])
        return made

    def _parameters(self, parameters: Indices) -> Nodes:
        """Their leaves, or for counts the leaves held softly within their bounds."""
        priors, nodes = self._priors, self.theta(parameters)
        counts = self._is_count[parameters]
        least = self.constant(np.ceil(priors.lower[parameters[counts]]))
        above_least = self.subtract(nodes[counts], least)
        self.add_terms(self._log_soft_wall(above_least), prior=True)
        nodes[counts] = self.add(least, self._soft_floor(above_least))

        capped = counts & np.isfinite(priors.upper[parameters])
        most = self.constant(np.floor(priors.upper[parameters[capped]]))
        below_most = self.subtract(most, nodes[capped])
        self.add_terms(self._log_soft_wall(below_most), prior=True)
        nodes[capped] = self.subtract(most, self._soft_floor(below_most))
        return nodes

    def _soft_floor(self, x: Nodes) -> Nodes:
        """Nearly max(x, 0), but smooth and always positive."""
        root = self.apply(Op.SQRT, self.add(self.multiply(x, x), self.constant(_FLOOR_SOFTNESS)))
        return self.multiply(self.constant(0.5), self.add(x, root))

    def _log_soft_wall(self, x: Nodes) -> Nodes:
        """0 where x is positive, and the log of a normal density below that."""
        beyond = self.apply(Op.MINIMUM, x, ZERO)
        return self.multiply(beyond, beyond, self.constant(-0.5 / _kernels.SOFT_WALL_SD**2))
