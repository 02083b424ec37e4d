"""A user's initial values, which are those of nodes, as values of the sampler's parameters."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from gibbscr.bugs.algebra.arrays import Floats, Indices, Mask
from gibbscr.bugs.algebra.graph import Graph, Rewriter
from gibbscr.bugs.lowering.evaluation import Evaluator
from gibbscr.bugs.structure.theta import Theta
from gibbscr.bugs.unrolling.nodes import Batch
from gibbscr.program import Program, Role

_BISECTIONS = 70  # enough for the full precision of a double
_LARGEST_VALUE = 1e9
_PASSES = 4  # each of which solves for one more level of a hierarchy
_TOLERANCES = 1e-6, 1e-9  # relative and absolute


def with_initial_values(
    program: Program, inits: Sequence[Mapping[str, Floats]], sampled: list[Batch], theta: Theta, rewrite: Rewriter
) -> tuple[Program, Floats]:
    """The program, whose chain k starts at the kth set, and a row of guesses for each set.

    Only the `sampled` nodes have a place to start from. The others are summed out, or drawn afresh for each draw.
    """
    if not any(inits):
        return program, theta.guesses[None].copy()
    rows, unmet = [], set[str]()
    for of_chain in inits:
        names, nodes, wanted = _given_nodes(of_chain, sampled)
        values, met = _solve(rewrite.graph, theta, rewrite(nodes), wanted, program.roles == Role.DISCRETE)
        rows.append(values)
        unmet.update(names[~met].tolist())
    table = np.array(rows)
    starts = [[np.flatnonzero(~np.isnan(row)).tolist(), row[~np.isnan(row)].tolist()] for row in table]
    program = replace(program, declaration=program.declaration | {"inits": starts})
    if unmet:
        text = (
            f"The chains do not start at all the initial values of {', '.join(sorted(unmet))}. Those lie outside their "
            "priors, or depend on nodes that have no initial values, or are a long chain of states that the sampler "
            "moves in other coordinates. The sampler has chosen others."
        )
        program = replace(program, warnings=(*program.warnings, text))
    return program, np.where(np.isnan(table), theta.guesses, table)


def _given_nodes(inits: Mapping[str, Floats], sampled: list[Batch]) -> tuple[NDArray[np.str_], Indices, Floats]:
    """Each sampled node that has an initial value: its variable's name, the node, and the value."""
    names = [np.zeros(0, str)]
    wanted: list[Floats] = [np.zeros(0)]
    nodes: list[Indices] = [np.zeros(0, np.int32)]
    for batch in sampled:
        variable, given = batch.variable, inits.get(batch.variable.name)
        if given is None or np.squeeze(given).shape != np.squeeze(variable.nodes).shape:
            continue
        positions = batch.positions[np.isfinite(given.ravel()[batch.positions])]
        names.append(np.full(len(positions), variable.name))
        nodes.append(variable.nodes.ravel()[positions])
        wanted.append(given.ravel()[positions])
    return np.concatenate(names), np.concatenate(nodes), np.concatenate(wanted)


def _solve(graph: Graph, theta: Theta, nodes: Indices, wanted: Floats, discrete: Mask) -> tuple[Floats, Mask]:
    """Parameters that give the nodes their wanted values, with NaN for the free ones, and which nodes then have them.

    A node such as a mean plus an effect depends on several parameters. It is solved once all but one are known.
    """
    values = np.full(len(theta.leaves), np.nan)
    if not len(nodes):
        return values, np.zeros(0, bool)
    for _ in range(_PASSES):
        parameters = _sole_free_parameters(graph, nodes, theta, np.flatnonzero(np.isnan(values)))
        ready = np.flatnonzero(parameters >= 0)
        ready = ready[np.unique(parameters[ready], return_index=True)[1]]
        if not len(ready):
            break
        values[parameters[ready]] = _invert(graph, theta, values, nodes[ready], parameters[ready], wanted[ready])
    values[discrete] = np.round(values[discrete])
    values[(values <= theta.parameters.lower) | (values >= theta.parameters.upper)] = np.nan
    reached = Evaluator(graph, nodes, theta.leaves)(values[:, None])[:, 0]
    return values, np.isclose(reached, wanted, *_TOLERANCES)


def _sole_free_parameters(graph: Graph, nodes: Indices, theta: Theta, free: Indices) -> Indices:
    """For each node, the one `free` element of theta that it depends on, or -1 if there are none or several."""
    ancestors, leaves = graph.ancestors(nodes), theta.leaves[free]
    first = graph.propagate(np.minimum, ancestors, leaves, free, len(theta.leaves))
    last = graph.propagate(np.maximum, ancestors, leaves, free, -1)
    return np.where(first[nodes] == last[nodes], first[nodes], -1)


def _invert(graph: Graph, theta: Theta, known: Floats, nodes: Indices, parameters: Indices, wanted: Floats) -> Floats:
    """By bisection, the value of each node's parameter that gives it the wanted value, or NaN if none does."""
    evaluate, point = Evaluator(graph, nodes, theta.leaves), np.nan_to_num(known)[:, None]

    def values_at(position: Floats) -> Floats:
        point[parameters, 0] = np.sinh(position)  # on this scale small and large values are found equally well
        return evaluate(point)[:, 0]

    bounds = theta.parameters.lower[parameters], theta.parameters.upper[parameters]
    low, high = np.arcsinh(np.clip(bounds, -_LARGEST_VALUE, _LARGEST_VALUE))
    rising = values_at(high) > values_at(low)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        too_low = (values_at(middle) < wanted) == rising
        low, high = np.where(too_low, middle, low), np.where(too_low, high, middle)
    return np.where(np.isclose(values_at(middle), wanted, *_TOLERANCES), np.sinh(middle), np.nan)
