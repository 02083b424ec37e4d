"""From the values of reported variables to theta.

On its link scale a value is a linear equation in theta, unless it is a share, such as a move between states.
The equations are solved from two arbitrary starts: whatever comes out the same from both is settled by the
values, and whatever does not is left open by them.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gibbscr.data.wording import listed
from gibbscr.errors import ModelError
from gibbscr.families.compiling.hidden.algebra import Numbers
from gibbscr.families.compiling.hidden.model import Hidden
from gibbscr.formulas.columns import Mask
from gibbscr.program import Floats, Ints, Output, Program, Role
from gibbscr.program.circuit import Quantity
from gibbscr.program.circuit_parts import NodeValues
from gibbscr.program.correlations import cholesky, partials, rings
from gibbscr.program.kinds import CellKind
from gibbscr.program.links import link
from gibbscr.simulation.values import Values, labels, spread

TOLERANCE = 1e-6
_CERTAIN = 40.0  # a logit whose probability is 0 or 1 for every purpose
_LARGEST = 1e6
_ZERO = 1e-4  # added to shares before their logarithms are compared, so that a share may be 0
_STEP = 1e-6  # for derivatives
_MOST_STEPS = 60


@dataclass(frozen=True, eq=False)
class Equations:
    """sum(weight * theta[index]) = target, a row for each."""

    name: str
    index: Ints
    weight: Floats
    target: Floats


def finite_logit(probabilities: Floats, name: str, kind: int = CellKind.LOGIT) -> Floats:
    if kind == CellKind.LOG:
        if (probabilities <= 0).any():
            raise ModelError(f"{name} must be above 0.")
    elif ((probabilities < 0) | (probabilities > 1)).any():
        raise ModelError(f"{name} is a probability, so it must lie between 0 and 1.")
    return np.asarray(np.clip(link(kind, probabilities), -_CERTAIN, _CERTAIN))


def equations_of(program: Program, values: Values) -> list[Equations]:
    """Those of the Program's outputs. Entry has its own."""
    outputs = [output for output in program.outputs if output.name in values]
    found = [_equations(output, values[output.name], program.roles) for output in outputs]
    given = _touched(program, found)
    for output, own in zip(outputs, found, strict=True):
        sds = program.parameters.sd[own.index[own.weight != 0]]
        if output.kind == "probability" and not values[output.name].ndim and given[sds[sds >= 0]].any():
            means = [o.name for o in program.outputs if o.probability == output.probability and _is_mean(o, program)]
            raise ModelError(
                f"{output.name} includes the random effects, so one number for it leaves them nothing to vary. "
                f"Give {' or '.join(means) or 'their mean'} in its place."
            )
    return found


def _equations(output: Output, value: Floats, roles: Ints) -> Equations:
    name, numbers = output.name, spread(value, len(output.offset))
    free = (output.weight != 0).any(axis=1)
    if (np.abs(numbers) > _LARGEST).any():
        raise ModelError(f"{name} is too large to simulate with. The limit is {_LARGEST:,.0f}.")
    if free.any() and output.kind == "variance":
        correlation = roles[output.index[free][0, 0]] == Role.CORRELATION
        if (np.abs(numbers) > 1 if correlation else numbers < 0).any():
            raise ModelError(f"{name} must lie between -1 and 1." if correlation else f"{name} cannot be negative.")
    target = finite_logit(numbers, name, output.link) if output.function == "expit" else numbers
    target = (np.sqrt(target) if output.function == "square" else target) - np.clip(output.offset, -_CERTAIN, _CERTAIN)
    if value.ndim and (clash := ~free & (np.abs(target) > TOLERANCE)).any():
        raise ModelError(f"The model fixes {labels(output)[np.argmax(clash)]} at another value. Give that, or NaN.")
    rows = free & ~np.isnan(target)
    return Equations(name, output.index[rows], output.weight[rows], target[rows])


def _is_mean(output: Output, program: Program) -> bool:
    roles = program.roles[output.index[output.weight != 0]]
    return output.function in ("expit", "identity") and not output.optional and bool((roles == Role.COEFFICIENT).all())


def _touched(program: Program, equations: list[Equations]) -> NDArray[np.bool_]:
    touched = np.zeros(program.size, bool)
    for own in equations:
        touched[own.index[own.weight != 0]] = True
    return touched


def solve(program: Program, equations: list[Equations], values: Values, rng: np.random.Generator) -> Floats:
    """(2, size) two thetas that meet the equations, in which the effects that these do not involve are drawn."""
    from scipy.sparse import csr_array
    from scipy.sparse.linalg import lsqr

    theta = np.random.default_rng(0).uniform(0.1, 0.9, (2, program.size))
    equations = [own for own in equations if len(own.target)]
    given = _touched(program, equations)
    if equations:
        widths = np.concatenate([np.full(len(own.target), own.index.shape[1]) for own in equations])
        weights = np.concatenate([own.weight.ravel() for own in equations])
        index = np.concatenate([own.index.ravel() for own in equations])
        target = np.concatenate([own.target for own in equations])
        matrix = csr_array((weights, index, np.append(0, widths.cumsum())), (len(target), program.size))
        for one in theta:
            one += lsqr(matrix, target - matrix @ one, atol=1e-15, btol=1e-15, conlim=0, iter_lim=20_000)[0]
        if (unmet := np.abs(matrix @ theta[0] - target) > TOLERANCE).any():
            names = np.repeat([own.name for own in equations], [len(own.target) for own in equations])[unmet]
            raise ModelError(
                f"No parameters of this model give these values of {listed(dict.fromkeys(names.tolist()))}. "
                "Give fewer values, or change the model."
            )
    for quantity in program.circuit.quantities if program.circuit else ():
        if quantity.probability and quantity.name in values:
            given |= _meet(program, quantity, values[quantity.name], theta, given)
    _draw_effects(program, theta, (program.roles == Role.EFFECT) & ~given, rng)
    return theta


def _meet(program: Program, quantity: Quantity, value: Floats, theta: Floats, given: Mask) -> Mask:
    """Move the parameters that are not `given` until the quantity has these values. Returns those it depends on."""
    name, table = quantity.name, NodeValues(program, quantity.nodes)
    target, (one, other) = spread(value, len(quantity.nodes)), table(theta)
    if (target < 0).any() or (quantity.kind == "probability" and (target > 1).any()):
        raise ModelError(
            f"{name} must {'lie between 0 and 1' if quantity.kind == 'probability' else 'not be negative'}."
        )
    if not value.ndim:
        target[(one == other) | _remainder(quantity)] = np.nan
    wanted, reached = ~np.isnan(target + one), np.zeros(program.size, bool)
    table = NodeValues(program, quantity.nodes[wanted])
    reached[table.parameters] = True
    free, target = np.flatnonzero(reached & ~given), target[wanted]

    for own in theta:  # by Gauss-Newton steps of limited length
        for _ in range(_MOST_STEPS):
            trials = np.tile(own, (len(free) + 1, 1))
            trials[1:, free] += _STEP * np.eye(len(free))
            logs = np.log(table(trials) + _ZERO)
            gap = np.log(target + _ZERO) - logs[0]
            step = np.linalg.lstsq((logs[1:] - logs[0]).T / _STEP, gap, rcond=1e-7)[0]
            own[free] += step / max(1, length := np.abs(step).max(initial=0))
            if length < 1e-11:
                break
    if not (np.abs(table(theta) - target) <= TOLERANCE).all():
        rule = " Shares add up to 1, and classes are in rising order." * (quantity.kind == "probability")
        raise ModelError(
            f"No parameters of this model give these values of {name}.{rule} Give fewer values, or change the model."
        )
    return reached


def _remainder(quantity: Quantity) -> Mask:
    """One number for a table of shares is that of each move, or of the first share. These take what is left."""
    place = {dim: own.ravel() for dim, own in zip(quantity.dims, np.indices([*map(len, quantity.coords)]), strict=True)}
    if "to" in place:
        return np.asarray(place["to"] == place["state"])
    shares = {"pi": "class", "initial": "state"}.get(quantity.name)
    return place[shares] > 0 if shares else np.zeros(len(quantity.nodes), bool)


def _draw_effects(program: Program, theta: Floats, wanted: NDArray[np.bool_], rng: np.random.Generator) -> None:
    prior, places = program.parameters, np.flatnonzero(wanted)
    noise = np.zeros(program.size)
    noise[places] = rng.standard_normal(len(places))
    theta[:, places] = noise[places] * theta[:, prior.sd[places]]
    # Correlated effects are drawn given those of their ring that have values.
    for ring in rings(prior):
        factors = cholesky(np.clip(theta[:, partials(prior, ring)], -1, 1), ring.shape[1])
        sd = theta[:, prior.sd[ring]]
        noise[ring[~wanted[ring]]] = rng.standard_normal((~wanted[ring]).sum())
        drawn, covariance = (factors @ noise[ring][..., None])[..., 0], factors @ factors.swapaxes(-1, -2)
        known = ~wanted[ring] & (sd > TOLERANCE)
        gap = np.where(known, theta[:, ring] / np.maximum(sd, TOLERANCE) - drawn, 0)
        if known.any():
            inverse = np.linalg.pinv(covariance * known[..., None] * known[..., None, :], hermitian=True)
            drawn += (covariance @ inverse @ gap[..., None])[..., 0]
        theta[:, ring] = np.where(wanted[ring], sd * drawn, theta[:, ring])


def is_open(index: Ints, weight: Floats, theta: Floats) -> NDArray[np.bool_]:
    """Which of these sums the values leave open."""
    return np.asarray(np.abs((weight * np.append(theta[0] - theta[1], 0.0)[index]).sum(axis=1)) > TOLERANCE)


def require_settled(program: Program, hidden: Hidden | None, theta: Floats) -> None:
    cells, strata, populations = program.cells, program.strata, program.populations
    if program.encounters is not None:
        unsettled = is_open(cells.index, cells.weight, theta)
        moved = np.isin(np.arange(program.size), cells.index[unsettled][cells.weight[unsettled] != 0])
        moved &= np.abs(theta[0] - theta[1]) > TOLERANCE
        left = [term.probability for term in program.terms if moved[term.start : term.stop].any()]
    elif hidden is None:
        unsettled = is_open(cells.index, cells.weight, theta)
        uses = {"phi": [strata.phi], "p": [strata.p, strata.p_after], "r": [strata.r]}
        uses |= {"psi": [populations.psi], "entry": [populations.entry]}
        left = [name for name, grids in uses.items() if any(unsettled[grid].any() for grid in grids)]
    else:
        both = [Numbers(values, 1 - values) for values in map(cells.at, theta)]
        tables = {name: [own.values(one, own.cells)[0] for one in both] for name, own in hidden.sources.items()}
        left = [name for name, (one, other) in tables.items() if (np.abs(one - other) > 10 * TOLERANCE).any()]
    if left:
        raise ModelError(f"The values do not settle {left[0]}. {_cure(program, left[0], theta)}")


def _cure(program: Program, probability: str, theta: Floats) -> str:
    """The means and variances that are still open, or failing those the tables."""
    upstream, tables = [], []
    for output in program.outputs:
        related = output.probability == probability or output.name.startswith(("cor.", "rho"))
        linear = output.function in ("identity", "expit", "square", "shares")
        if related and linear and (unsettled := is_open(output.index, output.weight, theta)).any():
            partly = unsettled.sum() < (output.weight != 0).any(axis=1).sum()
            name = listed(np.array(labels(output))[unsettled].tolist(), 4) if partly else output.name
            if output.kind == "variance" or _is_mean(output, program):
                upstream.append(name)
            elif output.kind != "effect":
                tables.append(name)
    for quantity in program.circuit.quantities if program.circuit else ():
        if quantity.probability == probability and not (upstream and (program.roles == Role.SD).any()):
            unsettled = np.ptp(NodeValues(program, quantity.nodes)(theta), axis=0) > TOLERANCE
            upstream.insert(0, listed(np.array(labels(quantity))[unsettled].tolist(), 4))
    if probability == "entry":
        upstream.insert(0, "b")
    names = ", ".join(filter(None, upstream)) or ", ".join(tables)
    return f"Still open: {names}. Give values with --value NAME=VALUE (values= in Python)."
