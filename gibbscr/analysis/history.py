"""The probability of any history under a fitted model."""

from copy import copy
from dataclasses import replace
from math import comb, log, prod
from typing import Any

import numpy as np

from gibbscr.analysis.classical.mle import MaximumLikelihood
from gibbscr.analysis.comparison.criteria import DRAWS
from gibbscr.analysis.sample import posterior
from gibbscr.data import read
from gibbscr.data.values import label
from gibbscr.data.wording import listed, quoted
from gibbscr.errors import DataError, ModelError
from gibbscr.families.compiling.compiler import Binding
from gibbscr.families.compiling.hidden.likelihood import Histories
from gibbscr.families.compiling.hidden.model import Hidden
from gibbscr.families.declarations import bind_again, declare
from gibbscr.pointwise.marginal import CircuitMarginal, Marginal, Pointwise, take
from gibbscr.program import Floats, Program, Rows
from gibbscr.program.circuit_builder import CircuitBuilder
from gibbscr.sampling import Fit
from gibbscr.simulation.layout import with_captures


def history_probability(fitted: MaximumLikelihood | Fit, history: str, /, **animal: Any) -> float | Floats:
    """The probability of a history under a fitted model, given whatever its likelihood takes as given.

    That is the first capture in CJS, and in an augmented model that there is a capture.

    Parameters
    ----------
    fitted : MaximumLikelihood or Fit
        From `mle` or `sample`.
    history : str
        Such as "10110" or "A0B0", with live-dead pairs if the data have recoveries. Where the data have secondary
        occasions, it has a digit for each visit. CJS and Jolly-Seber models instead take the number of captures
        in each period.
    **animal
        Whose it is, by the data's columns or by an animal's name: `sex="male"`, `id="17"`.

    Returns
    -------
    float or ndarray
        At the estimates of `mle`, or for each of at most 4,000 of a fit's draws.

    Examples
    --------
    >>> import gibbscr as cr
    >>> fitted = cr.mle(cr.CJS(), cr.simulate("dippers", seed=1).data)
    >>> round(sum(cr.history_probability(fitted, f"00001{end}") for end in ("00", "01", "10", "11")), 9)
    1.0
    """
    if not isinstance(fitted, MaximumLikelihood | Fit):
        raise ModelError("history_probability takes the result of gibbscr.mle for one model, or a fit, and a history.")
    fitted.program.traits.require("history_probability")
    if fitted.program.traits.spatial:
        raise ModelError("history_probability takes a history of captures, which says nothing of where they were.")
    theta = np.concatenate(list(posterior(fitted, DRAWS))) if isinstance(fitted, Fit) else fitted.theta[None]
    binding = bind_again(fitted.program, fitted.data, estimating=not isinstance(fitted, Fit))
    if binding.hidden is None:  # a run of an earlier version keeps its own scaling of the covariates
        binding.program = fitted.program
    marginal, orders = (_of_states if binding.hidden else _of_spells)(binding, history, animal)
    trial = np.hstack([values for _, values in marginal.pieces(theta[:1])])
    if not np.allclose(np.exp(trial), np.exp(trial[0, 0]), rtol=1e-9, atol=0):
        raise ModelError(
            "Animals differ in the probability of this history. Say whose it is, by id= or by the columns that the "
            f"model uses, out of: {listed(fitted.data.covariates)}."
        )
    chances = np.exp(next(marginal.pieces(theta))[1][:, 0] + log(orders))
    return chances if isinstance(fitted, Fit) else float(chances[0])


def _of_spells(binding: Binding, history: str, animal: dict[str, Any]) -> tuple[Pointwise, int]:
    """The likelihood is that of one order of the captures within each period, so their number comes with it."""
    program = binding.program
    y, recovered = _read(history, program)
    rows = take(program.rows, _rows(binding, y, animal))
    count, start = len(rows.freq), int((y > 0).argmax()) + 1 if program.traits.from_first_capture else 0
    rows = replace(rows, y=np.tile(y, (count, 1)), lost=0 * rows.lost, recovered=np.full(count, recovered, np.int32))
    return Marginal(program, rows), _orders(program.strata.effort[rows.stratum[0], start:], y[start:])


def _orders(effort: np.ndarray, y: np.ndarray) -> int:
    return prod(map(comb, effort.tolist(), y.tolist()))


def _of_states(binding: Binding, history: str, animal: dict[str, Any]) -> tuple[Pointwise, int]:
    """The family's likelihood is built anew, for this history and, if the model is augmented, the all-zero one."""
    program, data, hidden = binding.program, binding.study.data, binding.hidden
    assert hidden
    by_period = isinstance(history, str) and data.secondary and not hidden.process.closure
    if by_period:
        y, recovered = _read(history, program)
        own = with_captures(data.take([0]), y[None, : data.occasions])
        own = replace(own, recovered=None if data.recovered is None else np.array([recovered]))
    else:
        states: dict[str, Any] = {"states": data.states, "unknown": data.unknown} if data.states else {}
        own = read(
            [history],
            secondary=data.secondary or None,
            recovery=data.recovered is not None,
            sites=program.traits.sites,
            **states,
        )
    if own.occasions != data.occasions:
        raise DataError(f"these data have {data.occasions} occasions, and {quoted(history)} has {own.occasions}")
    y = np.pad(own.y[0], (0, binding.study.steps - own.occasions))
    chosen = _rows(binding, y, animal)
    both = np.tile(chosen, 1 + program.traits.augmented)
    real, animals = np.arange(len(both)) < len(chosen), copy(hidden.animals)
    animals.study, animals.source = copy(animals.study), np.zeros(len(both), int)
    animals.study.data = replace(own, intervals=data.intervals, times=data.times)
    animals.start = np.full(len(both), own.first[0] * program.traits.from_first_capture)
    found = np.where(real, -1 if own.recovered is None else own.recovered[0], -1).astype(np.int32)
    ones, stratum = np.ones(len(both), np.int64), program.rows.stratum[both]
    source = np.where(real, 0, -1).astype(np.int32)
    animals.rows = Rows(y * real[:, None], ones, stratum, np.zeros(len(both), np.uint8), found, source)
    circuit = CircuitBuilder()
    Histories(Hidden(animals, hidden.process, hidden.sources), circuit).add_likelihood("")
    program = replace(program, rows=animals.rows, circuit=circuit.finish(program.size))
    later = slice(own.first[0] + 1 if program.traits.from_first_capture else 0, None)
    return CircuitMarginal(program, np.flatnonzero(real)), _orders(
        own.effort[0, later], own.y[0, later]
    ) if by_period else 1


def _read(history: str, program: Program) -> tuple[np.ndarray, int]:
    """The captures, and the interval of a dead recovery or -1."""
    occasions, steps = len(program.times), program.rows.y.shape[1]
    width = 2 if steps > occasions else 1
    if not (isinstance(history, str) and history.isascii() and history.isdigit() and len(history) == width * occasions):
        pairs = ", as live-dead pairs" * (width - 1)
        raise DataError(
            f"a history of these data is a string of {width * occasions} digits{pairs}, not {quoted(history)}"
        )
    digits = np.array(list(history), np.uint8)
    y, dead = np.pad(digits[::width], (0, width - 1)), digits[1::2] * (width - 1)
    if not y.any() and not program.traits.sites:
        raise DataError(f"{history} has no capture, and the probability is that of an animal that was caught")
    if dead.sum() > 1 or (dead.any() and y[dead.argmax() + 1 :].any()):
        raise DataError(f"{history} is impossible: an animal is found dead once, and after its last capture")
    return y, int(dead.argmax()) if dead.any() else -1


def _rows(binding: Binding, y: np.ndarray, animal: dict[str, Any]) -> np.ndarray:
    """A row of each stratum whose animals fit the description, and whose probabilities cover this history."""
    program, data = binding.program, binding.study.data
    chosen = np.ones(len(data.freq), bool)
    for name, value in animal.items():
        if name != "id" and name not in data.covariates:
            raise DataError(f"the data have no column {quoted(name)}; on offer: {listed(['id', *data.covariates])}")
        values = np.array([label(each) for each in (data.ids if name == "id" else data.covariates[name])])
        chosen &= values == label(value)
        if not chosen.any():
            raise DataError(f"no such animal has {name} {quoted(value)}; the values are {listed(np.unique(values))}")
    rows, own = program.rows, binding.animals if binding.hidden else program.strata
    effort = own.effort
    mine = (rows.source >= 0) & chosen[rows.source] & np.asarray((y <= effort).all(axis=1))[rows.stratum]
    if not mine.any():
        raise DataError("the history has more captures on some occasion than such an animal had chances")
    if program.traits.from_first_capture:
        first, marked = (rows.y > 0).argmax(axis=1), int((y > 0).argmax())
        mine &= first == marked if _by_cohort(binding) else first <= marked
        if not mine.any():
            raise ModelError(f"The model has no probabilities for such an animal marked at {program.times[marked]}.")
    # Of animals that could not always be seen, those with the most chances stand for the rest.
    strata, leaders = np.unique(rows.stratum[mine], return_index=True)
    chances = effort[strata, (y > 0).argmax() * program.traits.from_first_capture :].sum(axis=1)
    kind, most = own.kind[strata], np.zeros(len(effort), int)
    np.maximum.at(most, kind, chances)
    return np.asarray(np.flatnonzero(mine)[leaders[chances == most[kind]]])


def _by_cohort(binding: Binding) -> bool:
    """Whether a probability depends on when the animal was marked."""
    model = declare(binding.program.declaration)._specify(binding.study.data)
    used = {name for own in model.formulas.values() for name in own.variables}
    used |= {name for fix in model.fixes for name in fix.variables}
    return any(binding.study.variable(name).scope in ("age", "cohort") for name in used)
