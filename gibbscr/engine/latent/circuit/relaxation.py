"""The smooth counterpart of a program with large counts or rounded sizes; see csrc/updates/relaxed.pxi."""

from dataclasses import replace

import numpy as np

from gibbscr.engine.layouts import Indices, Mask
from gibbscr.program import Program, Role
from gibbscr.program.circuit import CELLS, COMPARISONS, ONE, ZERO, Circuit, Op

_FEWEST_VALUES = 20
"""Of a count that is relaxed. One with fewer is quickly moved alone, and fractions are a poor guide to it."""


class Relaxation:
    """A count or a rounding can be relaxed unless it is compared with something, as an index is."""

    def __init__(self, program: Program, circuit: Circuit, nonsmooth: Mask) -> None:
        self._program, self._circuit = program, circuit
        needed = circuit.ancestors(np.concatenate([circuit.row_node, circuit.term_node]))
        compared = circuit.ancestors(circuit.nodes_of((*COMPARISONS, Op.LOOK_UP), needed)[0])
        self._roundings, self._rounded = circuit.nodes_of([Op.ROUND, Op.FLOOR], needed & ~compared)

        priors, is_count = program.parameters, program.roles == Role.DISCRETE
        is_large = priors.upper - priors.lower >= _FEWEST_VALUES
        is_rounded = self._parameters_among(circuit.ancestors(self._roundings))
        self.relaxed: Mask = nonsmooth & np.where(is_count, is_large, is_rounded) & ~self._parameters_among(compared)
        """The parameters in which only the counterpart is smooth."""
        self.counts: Indices = np.flatnonzero(self.relaxed & is_count)

    def _parameters_among(self, nodes: Mask) -> Mask:
        cells, found = self._program.cells, np.zeros(self._program.size, bool)
        read = self._circuit.nodes_of(CELLS, nodes)[1]
        found[self._circuit.nodes_of([Op.THETA], nodes)[1]] = True
        found[cells.index[read][cells.weight[read] != 0]] = True
        return found

    def program(self) -> Program:
        """Its counts are coefficients between their least and their greatest values, and it reports nothing."""
        program = self._program
        lower, upper = program.parameters.lower.copy(), program.parameters.upper.copy()
        lower[self.counts], upper[self.counts] = np.ceil(lower[self.counts]), np.floor(upper[self.counts])
        is_count = np.isin(np.arange(program.size), self.counts)
        terms = [
            replace(term, role=Role.COEFFICIENT) if is_count[term.start : term.stop].any() else term
            for term in program.terms
        ]
        parameters = replace(program.parameters, lower=lower, upper=upper)
        return replace(program, terms=tuple(terms), parameters=parameters, circuit=self._unrounded())

    def _walls_of_binomials(self) -> tuple[Indices, Indices, Indices]:
        """The walls that keep a binomial's failures from falling below 0, the failures cut off at 0, and them uncut.

        The density has -lgamma(failures + 1), which by itself takes it smoothly to 0 at -1. A trajectory turns back
        from that, whereas a wall ends it, and among hundreds of counts nearly every long trajectory meets some wall.
        """
        circuit, everything = self._circuit, np.ones(self._circuit.size, bool)
        in_lgamma, in_factorial, has_wall = np.zeros((3, circuit.size), bool)
        in_lgamma[circuit.nodes_of([Op.LGAMMA], everything)[1]] = True
        walls, margins = circuit.nodes_of([Op.WALL], everything)
        has_wall[margins] = True
        uncut = np.full(circuit.size, ZERO)
        for op, layer, arguments in circuit.walk():
            # The two constants have the lowest numbers of all nodes, so the other argument is the greater.
            if op == Op.ADD:
                in_factorial[arguments.max(axis=1)[in_lgamma[layer] & (arguments.min(axis=1) == ONE)]] = True
            elif op == Op.MAXIMUM:
                uncut[layer] = np.where(arguments.min(axis=1) == ZERO, arguments.max(axis=1), ZERO)
        cut = np.flatnonzero(in_factorial & has_wall[uncut] & (uncut != ZERO))
        return walls[np.isin(margins, uncut[cut])], cut, uncut[cut]

    def _unrounded(self) -> Circuit:
        """Whatever read a rounding reads the number that was rounded, and the walls of binomial counts are gone."""
        instead = np.arange(self._circuit.size, dtype=np.int32)
        instead[self._roundings] = self._rounded
        walls, cut, uncut = self._walls_of_binomials()
        instead[walls] = ONE
        # Only failures + 1 is uncut. As an exponent, negative failures would let the density grow without bound.
        instead_in_sums = instead.copy()
        instead_in_sums[cut] = instead[uncut]
        roots = {name: instead[getattr(self._circuit, name)] for name in ("row_node", "term_node")}
        circuit = replace(self._circuit, arguments=self._circuit.arguments.copy(), quantities=(), **roots)
        for op, _, arguments in circuit.walk():
            if not op.is_leaf:
                arguments[:] = (instead_in_sums if op == Op.ADD else instead)[arguments]
        return circuit
