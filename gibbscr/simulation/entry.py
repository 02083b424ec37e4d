"""Jolly-Seber entry, given in any of its forms, as equations in theta."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gibbscr.errors import ModelError
from gibbscr.families.compiling.compiler import Binding
from gibbscr.program import ALWAYS, NEVER, Floats, Ints, Program
from gibbscr.simulation.solving import TOLERANCE, Equations, finite_logit
from gibbscr.simulation.values import ENTRY, Values, spread


def is_inflated(values: Values) -> bool:
    """Whether the animals are M, of which only some are real, and not the superpopulation itself."""
    return "psi" in values or "gamma" in values


def entry_equations(binding: Binding, values: Values) -> Iterator[Equations]:
    program, occasions = binding.program, len(binding.program.times)
    populations = program.populations
    if binding.hidden:
        own_cells = {name: source.cells.astype(np.int32) for name, source in binding.hidden.sources.items()}
        if not binding.entry:  # a closed population
            if "psi" in values and "N" in values:
                raise ModelError("Give either N or psi.")
            yield _on_cells(program, "psi", own_cells["psi"][:, 0], _inclusion(values, len(own_cells["psi"])))
            return
        populations = replace(
            populations, form=binding.entry.form, psi=own_cells["psi"][:, 0], entry=own_cells["entry"]
        )
    entry, count = populations.entry[:, :occasions], len(populations.psi)
    forms = [name for name in ENTRY if name in values]
    if len(forms) > 1 or {"psi", "gamma"} <= values.keys() or (is_inflated(values) and "Nsuper" in values):
        raise ModelError("Give entry in one way: b or nu, with either Nsuper or psi; or gamma alone.")
    if not forms:
        raise ModelError(
            f"The values do not settle entry. Give b, the shares that enter on each of the {occasions} occasions, or "
            f"only b[{program.times[0]}] to have the rest enter evenly."
        )
    name = forms[0]
    b, psi = spread(values[name], entry.size).reshape(entry.shape), _inclusion(values, count)
    finite_logit(b, name)
    if name != "b":
        # One number for all occasions yields to those that the model fixes.
        fixed = np.select([entry == NEVER, (entry == ALWAYS) & (name == "nu")], [0.0, 1.0], b)
        b = _from_conditional(np.where(np.isnan(b) | (not values[name].ndim), fixed, b), name)
    if name == "gamma":
        psi = np.minimum(b.sum(axis=1), 1)
        if not psi.all():
            raise ModelError("With gamma at 0 throughout, no animal enters.")
        b /= psi[:, None]
    if ((b > 0) & (entry == NEVER)).any():
        raise ModelError(f"The model closes an occasion to entry, so {name} must be 0 there.")
    b = np.where(entry == NEVER, 0, b)
    coefficients = any(output.probability == "entry" and output.name in values for output in program.outputs)
    if populations.form == "modelled" and coefficients and np.isnan(b).any():
        if (b[:, 1:] > 0).any() or np.isnan(b[:, 0]).any():
            raise ModelError(f"Beside the coefficients of entry, give b at time {program.times[0]} and no other.")
    else:
        b = _completed(b, name)

    if populations.form == "gamma":
        chances = psi[:, None] * b
        yield _on_cells(program, name, entry, _conditional(chances))
        return
    yield _on_cells(program, "psi", populations.psi, psi)
    if populations.form == "superpopulation":
        yield _on_cells(program, name, entry, _conditional(b))
        return
    yield _on_cells(program, name, entry[:, 0], b[:, 0])
    # Only the ratios of later weights matter, so each is set against the group's largest.
    group, t = np.nonzero((entry != NEVER) & ~np.isnan(b) & (np.arange(occasions) > 0))
    most = np.nan_to_num(b[:, 1:]).argmax(axis=1)[group] + 1
    own, other, cells = entry[group, t], entry[group, most], program.cells
    logs = np.log(np.maximum(b, 1e-18))
    index, weight = (
        np.hstack([cells.index[own], cells.index[other]]),
        np.hstack([cells.weight[own], -cells.weight[other]]),
    )
    yield Equations(name, index, weight, logs[group, t] - logs[group, most] - cells.offset[own] + cells.offset[other])


def _inclusion(values: Values, groups: int) -> Floats:
    psi = spread(values.get("psi", np.array(1.0)), groups)
    finite_logit(psi, "psi")
    if np.isnan(psi).any():
        raise ModelError("Give psi for every group.")
    return psi


def _from_conditional(chances: Floats, name: str) -> Floats:
    """From the chance of entering, for an animal still outside, to the chance of entering."""
    if np.isnan(chances).any():
        raise ModelError(f"Give {name} for every occasion, or give b.")
    chances[:, 1:] *= np.cumprod(1 - chances[:, :-1], axis=1)
    return chances


def _conditional(chances: Floats) -> Floats:
    waiting = 1 - (chances.cumsum(axis=1) - chances)
    return np.clip(chances / np.maximum(waiting, 1e-12), 0, 1)


def _completed(b: Floats, name: str) -> Floats:
    """The occasions without a value share what is left."""
    unknown, left = np.isnan(b), 1 - np.nansum(b, axis=1, keepdims=True)
    b = np.where(unknown, np.maximum(left, 0) / np.maximum(unknown.sum(axis=1, keepdims=True), 1), b)
    if (wrong := np.abs(b.sum(axis=1) - 1) > TOLERANCE).any():
        total = b.sum(axis=1)[wrong][0]
        cure = "Leave out an occasion, and it takes what is left." if name == "b" else "End nu with 1."
        raise ModelError(f"The entry shares b must add up to 1, not {total:.7g}. {cure}")
    return np.asarray(b / b.sum(axis=1, keepdims=True))


def _on_cells(program: Program, name: str, places: Ints, probabilities: Floats) -> Equations:
    cells = program.cells
    free = cells.weight[places].any(axis=-1)
    own = places[free]
    return Equations(
        name, cells.index[own], cells.weight[own], finite_logit(probabilities[free], name) - cells.offset[own]
    )
