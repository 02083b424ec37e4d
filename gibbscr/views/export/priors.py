"""The priors in BUGS code, and the parameters' values on the scale of their nodes."""

from itertools import groupby
from math import isfinite

import numpy as np

from gibbscr.program import Density, Role
from gibbscr.program.correlations import partials, rings
from gibbscr.program.links import inverse_link
from gibbscr.views.export.nodes import Block, Nodes
from gibbscr.views.export.script import Array, Grid, number, product, remark, subscript, total

_OF_EXP = (Density.GAMMA_OF_EXP, Density.T_OF_EXP)
_SPELLINGS = {
    Density.NORMAL: ("dnorm", -2.0),
    Density.NORMAL_PROBABILITY: ("dnorm", -2.0),
    Density.STUDENT_T: ("dt", -2.0),
    Density.LOG_NORMAL: ("dlnorm", -2.0),
    Density.LOGISTIC: ("dlogis", -1.0),
    Density.LAPLACE: ("ddexp", -1.0),
    Density.GAMMA: ("dgamma", 1.0),
}
"""Each distribution's name in BUGS, and the power of our second number that BUGS takes."""


def write_priors(nodes: Nodes) -> None:
    blocks = sorted(nodes.blocks, key=lambda block: block.places.max())
    with nodes.script.section("Priors"):
        for block in blocks:
            if block.term.role != Role.EFFECT:
                _write_fixed(nodes, block)
    with nodes.script.section("Random effects"):
        for block in blocks:
            if block.term.role == Role.EFFECT:
                _write_effects(nodes, block)


def _write_fixed(nodes: Nodes, block: Block) -> None:
    """A loop for each run of equal priors, and a line for any other."""
    script = nodes.script
    statements = [_statements(nodes, block, element) for element in range(len(block.places))]
    labels = [nodes.label(place) if place >= 0 else "reference level" * block.has_reference for place in block.places]
    if len(block.shape) > 1 and len(set(statements)) == 1:
        with script.over(block.dims, block.shape) as grid:
            script.say(*(line.format(grid.at(block.name)) for line in statements[0]))
        return
    for _, run in groupby(range(len(statements)), statements.__getitem__ if len(block.shape) < 2 else None):
        first, *others = run
        if others:
            counter = "t" if block.dims[0] in ("time", "interval") else "j"
            script.say(remark(listed(labels[first : others[-1] + 1]) or "fixed"))
            with script.loop(counter, first + 1, others[-1] + 1):
                script.say(*(line.format(f"{block.name}[{counter}]") for line in statements[first]))
        else:
            node = subscript(block.name, np.add(np.unravel_index(first, block.shape), 1))
            prior, *rest = (line.format(node) for line in statements[first])
            obvious = labels[first] in ("", "Intercept", str(first + 1))
            script.say(prior if obvious else f"{prior}  {remark(labels[first])}", *rest)


def listed(labels: list[str]) -> str:
    labels = [label for label in labels if label]
    return "; ".join(labels if len(labels) <= 8 else [*labels[:3], "...", labels[-1]])


def _statements(nodes: Nodes, block: Block, element: int) -> tuple[str, ...]:
    """With {0} for the node. I() is the truncation that all dialects read, and is exact for constant arguments."""
    if (place := block.places[element]) < 0:
        return (f"{{0}} <- {number(block.constants[element])}",)
    own = nodes.program.parameters
    density, a, b, lower, upper = (field[place] for field in (own.density, own.a, own.b, own.lower, own.upper))
    if density == Density.INVERSE_GAMMA:
        cut = _cut(upper**-2.0 or -np.inf, lower**-2.0 if lower > 0 else np.inf)
        return f"tau.{{0}} ~ dgamma({number(a)}, {number(b)}){cut}", "{0} <- 1 / sqrt(tau.{0})"
    if density == Density.SYMMETRIC_BETA:
        cut = "" if (lower, upper) == (-1, 1) else _cut((lower + 1) / 2, (upper + 1) / 2)
        return f"unit.{{0}} ~ dbeta({number(a)}, {number(a)}){cut}", "{0} <- 2 * unit.{0} - 1"
    if density in _OF_EXP:
        return (
            f"rate.{{0}} ~ {_of_a_rate(density, a, b, own.df[place], *np.exp([lower, upper]))}",
            "{0} <- log(rate.{0})",
        )
    if block.as_probability:
        lower, upper = inverse_link(own.link[place], np.array([lower, upper]))
    if density == Density.UNIFORM or (density == Density.BETA and a == b == 1):
        prior = f"dunif({number(lower)}, {number(upper)})"
    elif density == Density.BETA:
        prior = f"dbeta({number(a)}, {number(b)}){'' if (lower, upper) == (0, 1) else _cut(lower, upper)}"
    else:
        name, power = _SPELLINGS[density]
        arguments = [a, b**power, *[own.df[place]] * (name == "dt")]
        least = -np.inf if lower == 0 and name in ("dgamma", "dlnorm") else lower
        prior = f"{name}({', '.join(map(number, arguments))}){_cut(least, upper)}"
    return (f"{{0}} ~ {prior}", *["tau.{0} <- pow({0}, -2)"] * (block.term.role == Role.SD))


def _of_a_rate(density: int, a: float, b: float, df: float, lower: float, upper: float) -> str:
    if density == Density.T_OF_EXP:
        arguments = ", ".join(map(number, [a, b**-2.0, *[df] * bool(df)]))
        return f"{'dt' if df else 'dnorm'}({arguments}){_cut(lower, upper)}"
    if not b:
        return f"dunif({number(lower)}, {number(upper)})"
    return f"dgamma({number(a)}, {number(b)}){_cut(lower or -np.inf, upper)}"


def _cut(*bounds: float) -> str:
    inside = ", ".join(number(bound) if isfinite(bound) else "" for bound in bounds)
    return f" I({inside})" if any(map(isfinite, bounds)) else ""


def _write_effects(nodes: Nodes, block: Block) -> None:
    script, own, places = nodes.script, nodes.program.parameters, block.places
    with script.over(block.dims, block.shape) as grid:
        node, mean, precision = grid.at(block.name), "0", nodes.refer(grid, own.sd[places], "tau.")
        if block.centre is not None:
            mean = grid.at(f"centre.{block.name}")
            script.say(f"{mean} <- {nodes.linear(grid, block.centre, np.ones(len(places), bool))}")
        if own.partner[places[0]] >= 0:
            mean, precision = _write_correlated(nodes, grid, block, mean, precision)
        script.say(f"{node} ~ dnorm({mean}, {precision})")
        lower, upper = own.lower[places], own.upper[places]
        if np.isfinite(lower).any() or np.isfinite(upper).any():
            lower, upper = (np.clip(bounds, -1e300, 1e300) for bounds in (lower, upper))
            inside = f"step({grid.value('upper', upper)} - abs({node}))"
            if (lower != -upper).any():
                inside = f"step({grid.value('upper', upper)} - {node}) * step({node} + {grid.value('margin', -lower)})"
            script.data[f"one.{block.name}"] = np.ones(block.shape)
            script.say(
                remark("An observed 1 keeps the effect within its bounds, without a new normalising constant"),
                f"inside.{node} <- {inside}",
                f"one.{node} ~ dbern(inside.{node})",
            )


def _write_correlated(nodes: Nodes, grid: Grid, block: Block, mean: str, precision: str) -> tuple[str, str]:
    """The mean and precision of effects, given the earlier ones that they are correlated with."""
    own, say, node = nodes.program.parameters, nodes.script.say, grid.at(block.name)
    ring = next(members for members in rings(own) if block.places[0] in members)
    row, column = np.divmod(
        np.argsort(ring, axis=None)[np.searchsorted(np.sort(ring, axis=None), block.places)], ring.shape[1]
    )
    rank, earlier = int(column[0]), list[str]()
    if rank:
        say(remark("given the earlier effects with which it is correlated, through their standard normal scores"))
        left = list[str]()
        for j, places in enumerate(partials(own, ring[row]).T[rank * (rank - 1) // 2 :][:rank]):
            rho = nodes.refer(grid, places)
            earlier.append(product(rho, *(f"sqrt{part}" for part in left), nodes.refer(grid, ring[row, j], "score.")))
            left.append(f"(1 - {rho} * {rho})")
        sd = nodes.refer(grid, own.sd[block.places])
        say(
            f"mu.{node} <- {total([mean, f'{sd} * ({total(earlier)})'])}",
            f"tau.{node} <- {' / '.join([precision, *left])}",
        )
        mean, precision = f"mu.{node}", f"tau.{node}"
    if rank < ring.shape[1] - 1:
        say(f"score.{node} <- {node if mean == '0' else f'({node} - {mean})'} * sqrt({precision})")
    return mean, precision


def parameter_values(nodes: Nodes, theta: Array) -> dict[str, Array]:
    """NaN where a node is not random."""
    values, density, found = theta + nodes.centres @ theta, nodes.program.parameters.density, dict[str, Array]()
    for block in nodes.blocks:
        own = np.where(block.places >= 0, values[block.places], np.nan)
        if block.as_probability:
            own = inverse_link(nodes.program.parameters.link[block.places.max()], own)
            own = np.clip(own, 1e-12, 1 - 1e-12)  # a beta density may be infinite at its ends
        by_precision, by_unit = (density[block.places] == d for d in (Density.INVERSE_GAMMA, Density.SYMMETRIC_BETA))
        by_rate = np.isin(density[block.places], _OF_EXP)
        drawn = {
            f"rate.{block.name}": np.exp(np.where(by_rate, own, np.nan)),
            f"tau.{block.name}": np.where(by_precision, own, np.nan) ** -2.0,
            f"unit.{block.name}": np.where(by_unit, (own + 1) / 2, np.nan),
            block.name: np.where(by_precision | by_unit | by_rate, np.nan, own),
        }
        found |= {name: part.reshape(block.shape) for name, part in drawn.items() if not np.isnan(part).all()}
    return found
