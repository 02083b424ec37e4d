"""The smooth counterpart of a program with large counts or rounded sizes; see csrc/updates/relaxed.pxi."""

from dataclasses import replace

import numpy as np

from gibbscr.engine import _kernels
from gibbscr.engine.latent.circuit.limits import Limits
from gibbscr.engine.layouts import Indices, Mask
from gibbscr.program import Program, Role
from gibbscr.program.circuit import CELLS, COMPARISONS, ZERO, Circuit, Op
from gibbscr.program.circuit_builder import CircuitBuilder
from gibbscr.program.circuit_nodes import Nodes

_FEWEST_VALUES = 20
"""Of a count that is relaxed. One with fewer is quickly moved alone, and fractions are a poor guide to it."""
_OVERHANG = 30
"""By which a fraction may pass its count's bounds. The move works on the log of the distance from there, which is
nearly linear in a small count, where sums matter, and is the log of a large one, where products do."""
_FLOOR_SOFTNESS = 0.05
"""A soft floor of x is (x + sqrt(x * x + this)) / 2. It is 0.11 at 0, and within 0.013 of x from 1 on."""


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
        self._roundings, self._rounded = circuit.nodes_of([Op.ROUND, Op.FLOOR], needed & ~compared)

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
        parameters = replace(priors, lower=lower, upper=upper)
        return replace(program, terms=tuple(terms), parameters=parameters, circuit=self._smooth_circuit())

    def _smooth_circuit(self) -> Circuit:
        """A copy in which nothing is rounded, and the counts and the failures of binomials have soft floors."""
        circuit, builder = self._circuit, _SoftBuilder()
        is_rounding, is_wall, is_margin = np.zeros((3, circuit.size), bool)
        is_rounding[self._roundings], is_wall[self._walls], is_margin[self._margins] = True, True, True
        copy, unfloored = np.zeros((2, circuit.size), np.int32)
        for op, layer, arguments in circuit.walk():
            nodes = layer.start + np.flatnonzero(self._needed[layer])
            if not len(nodes):
                continue
            given = arguments[nodes - layer.start]
            if op == Op.CONSTANT:
                made = builder.constant(circuit.constants[given[:, 0]])
            elif op == Op.THETA:
                made = self._parameters(builder, given[:, 0])
            else:
                made = builder.table.intern(op, given if op.is_leaf else copy[given])
            if (chosen := is_rounding[nodes]).any():
                made[chosen] = copy[given[chosen, 0]]
            if (chosen := is_wall[nodes]).any():
                made[chosen] = builder.apply(Op.EXP, builder.log_soft_wall(unfloored[given[chosen, 0]]))
            unfloored[nodes] = made
            if (chosen := is_margin[nodes]).any():
                made[chosen] = builder.soft_floor(made[chosen])
            copy[nodes] = made

        builder.add_rows(copy[circuit.row_node], circuit.row_frequency, circuit.row_unit)
        builder.add_terms(copy[circuit.term_node], circuit.term_prior, circuit.term_unit)
        return builder.finish(self._program.size, starts=circuit.starts)

    def _parameters(self, builder: "_SoftBuilder", parameters: Indices) -> Nodes:
        """Their leaves, or for counts the leaves held softly within their bounds."""
        priors, nodes = self._program.parameters, builder.theta(parameters)
        counts = self._is_count[parameters]
        least = builder.constant(np.ceil(priors.lower[parameters[counts]]))
        above_least = builder.subtract(nodes[counts], least)
        builder.add_terms(builder.log_soft_wall(above_least), prior=True)
        nodes[counts] = builder.add(least, builder.soft_floor(above_least))

        capped = counts & np.isfinite(priors.upper[parameters])
        most = builder.constant(np.floor(priors.upper[parameters[capped]]))
        below_most = builder.subtract(most, nodes[capped])
        builder.add_terms(builder.log_soft_wall(below_most), prior=True)
        nodes[capped] = builder.subtract(most, builder.soft_floor(below_most))
        return nodes


class _SoftBuilder(CircuitBuilder):
    def soft_floor(self, x: Nodes) -> Nodes:
        """Nearly max(x, 0), but smooth and always positive."""
        root = self.apply(Op.SQRT, self.add(self.multiply(x, x), self.constant(_FLOOR_SOFTNESS)))
        return self.multiply(self.constant(0.5), self.add(x, root))

    def log_soft_wall(self, x: Nodes) -> Nodes:
        """0 where x is positive, and the log of a normal density below that."""
        beyond = self.apply(Op.MINIMUM, x, ZERO)
        return self.multiply(beyond, beyond, self.constant(-0.5 / _kernels.SOFT_WALL_SD**2))
