"""Selection indicators (Kuo and Mallick 1998): 0 or 1, and at 0 the likelihood forgets some other parameters."""

from collections.abc import Callable

import numpy as np

from gibbscr.engine.layouts import Array
from gibbscr.program import Program, Role
from gibbscr.program.circuit import Circuit, Op

_MOST_SWITCHED = 12  # a jump of more parameters at once is seldom accepted
_BUDGET = 2e8  # the candidates times the work of a pass over the circuit
_LAYER_WORK = 3000  # numpy's overhead, counted in arguments


def switched(program: Program, circuit: Circuit, under: Callable[[Array], Array]) -> Array:
    """For each parameter, the indicator that switches it, or -1.

    `under` gives the mask of the parameters that some nodes read.
    """
    switch = np.full(program.size, -1)
    priors, roles = program.parameters, program.roles
    binary = np.flatnonzero((roles == Role.DISCRETE) & (priors.lower == -0.5) & (priors.upper == 1.5))
    if not 0 < len(binary) * (len(circuit.arguments) + _LAYER_WORK * len(circuit.layers)) < _BUDGET:
        return switch
    roots = np.concatenate([circuit.row_node, circuit.term_node[circuit.term_prior == 0]])
    needed = circuit.ancestors(roots)
    nodes, read = circuit.nodes_of([Op.THETA], needed)
    free = under(needed) & (roles <= Role.EFFECT) & (priors.partner < 0)
    for j in binary.tolist():
        heard = _heard(circuit, roots, nodes[read == j])
        lost = np.flatnonzero(free & ~under(heard))
        if len(lost) <= _MOST_SWITCHED:
            switch[lost], free[lost] = j, False
    return switch


def _heard(circuit: Circuit, roots: Array, zeros: Array) -> Array:
    """The nodes on which the roots still depend when these are 0."""
    zero, heard = np.zeros((2, circuit.size), bool)
    zero[zeros] = heard[roots] = True
    layers = [layer for layer in circuit.walk() if not layer[0].is_leaf]
    for op, own, arguments in layers:
        if op.sums_products:
            zero[own] = (zero[arguments[:, ::2]] | zero[arguments[:, 1::2]]).all(axis=1)
    for op, own, arguments in reversed(layers):
        chosen = arguments[heard[own]]
        if op.sums_products:
            chosen = chosen.reshape(-1, 2)
            chosen = chosen[~zero[chosen].any(axis=1)]
        elif op == Op.SELECT:
            chosen[:, 1] = np.where(zero[chosen[:, 0]], chosen[:, 2], chosen[:, 1])
        heard[chosen] = True
    return heard
