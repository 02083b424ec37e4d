"""Selection indicators (Kuo and Mallick 1998): 0 or 1, and at 0 the likelihood forgets some other parameters."""

from collections.abc import Callable

import numpy as np

from gibbscr.engine.layouts import Indices, Mask
from gibbscr.program import Program, Role
from gibbscr.program.circuit import Circuit, Op

_MOST_SWITCHED = 12  # a jump of more parameters at once is seldom accepted
_BUDGET = 2e8  # for the candidates times the arguments that a pass over the circuit reads, which take some seconds
_LAYER_WORK = 3000  # numpy's overhead, counted in arguments


def switched(program: Program, circuit: Circuit, parameters_under: Callable[[Mask], Mask]) -> Indices:
    """For each parameter, the indicator that switches it, or -1.

    `parameters_under` takes a mask of nodes, and gives the mask of the parameters that they read.
    """
    switch = np.full(program.size, -1)
    priors, roles = program.parameters, program.roles
    indicators = np.flatnonzero((roles == Role.DISCRETE) & (priors.lower == -0.5) & (priors.upper == 1.5))
    pass_work = len(circuit.arguments) + _LAYER_WORK * len(circuit.layers)
    if not 0 < len(indicators) * pass_work < _BUDGET:
        return switch
    likelihood = np.concatenate([circuit.row_node, circuit.term_node[circuit.term_prior == 0]])
    needed = circuit.ancestors(likelihood)
    leaves, parameter_of_leaf = circuit.nodes_of([Op.THETA], needed)
    is_uncorrelated_number = np.isin(roles, (Role.COEFFICIENT, Role.EFFECT)) & (priors.partner < 0)
    candidates = parameters_under(needed) & is_uncorrelated_number
    for indicator in indicators.tolist():
        active = _active_nodes(circuit, likelihood, zeros=leaves[parameter_of_leaf == indicator])
        forgotten = np.flatnonzero(candidates & ~parameters_under(active))
        if len(forgotten) <= _MOST_SWITCHED:
            switch[forgotten], candidates[forgotten] = indicator, False
    return switch


def _active_nodes(circuit: Circuit, roots: Indices, zeros: Indices) -> Mask:
    """The nodes on which the roots still depend when these are 0."""
    layers = [(op, nodes, arguments) for op, nodes, arguments in circuit.walk() if not op.is_leaf]

    # Going up, a sum of products is 0 if each product has a factor that is.
    is_zero = np.zeros(circuit.size, bool)
    is_zero[zeros] = True
    for op, nodes, arguments in layers:
        if op.sums_products:
            is_zero[nodes] = (is_zero[arguments[:, ::2]] | is_zero[arguments[:, 1::2]]).all(axis=1)

    # Going down, such products are passed over, and so is the branch that a condition of 0 does not select.
    active = np.zeros(circuit.size, bool)
    active[roots] = True
    for op, nodes, arguments in reversed(layers):
        read = arguments[active[nodes]]
        if op.sums_products:
            products = read.reshape(-1, 2)
            read = products[~is_zero[products].any(axis=1)]
        elif op == Op.SELECT:
            condition, if_true, if_false = read.T
            read = np.stack([condition, np.where(is_zero[condition], if_false, if_true), if_false])
        active[read] = True
    return active
