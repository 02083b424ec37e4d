"""`simulate`: from a design, or a model with its values, to a data set."""

import secrets
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from gibbscr.data.histories import Data
from gibbscr.errors import DataError, ModelError
from gibbscr.families import Model, declare
from gibbscr.families.compiling.compiler import Binding
from gibbscr.program import Floats, Program
from gibbscr.simulation.designs import DESIGNS, Plan
from gibbscr.simulation.entry import entry_equations, is_inflated
from gibbscr.simulation.hidden import Simulator
from gibbscr.simulation.histories import Replicate, loss_rates, replicate
from gibbscr.simulation.layout import Index, Layout, bind, resized, take, with_captures
from gibbscr.simulation.result import Simulation
from gibbscr.simulation.solving import equations_of, require_settled, solve
from gibbscr.simulation.spatial import draw_study
from gibbscr.simulation.truth import true_values, variables_of
from gibbscr.simulation.values import Values, as_mapping, overruled, read_values, size_name, spread


class NobodyCaught(DataError):
    """The luck of one draw, where other errors would recur with any seed."""


def simulate(
    design: str | Model,
    *,
    values: Mapping[str, Any] | None = None,
    animals: int | Sequence[int] | Mapping[str, Any] | None = None,
    occasions: int | Sequence[Any] | None = None,
    groups: Mapping[str, Sequence[Any]] | pd.DataFrame | None = None,
    covariates: Any = None,
    intervals: Sequence[float] | None = None,
    secondary: Sequence[int] | None = None,
    age: str | None = None,
    traps: Any = None,
    detector: str | None = None,
    mask: Any = None,
    buffer: float | None = None,
    spacing: float | None = None,
    like: Data | None = None,
    loss: float | None = None,
    seed: int | None = None,
) -> Simulation:
    """Draw one data set, and return it with its true values and states.

    Parameters
    ----------
    design : str or Model
        A named design, such as "grouse", or any model. The other options overrule a design's own.
    values : dict, optional
        Parameter values by the names that a fit reports: `{"phi": 0.7}`, `{"move[A,B]": 0.1}`. A value is a number,
        an array, or a dict by level. Random effects that are not given are drawn from their sds.
    animals : int, list or dict, optional
        For each group: the animals marked, if the model starts from the first capture, and otherwise all the animals
        or sites. A list gives those marked on each occasion. A dict lets groups, or first states, differ.
    occasions : int or list, optional
        Their number, or their labels.
    groups : dict or DataFrame, optional
        Each factor's levels, which are crossed; or a row of covariates for each group.
    covariates, intervals, secondary : optional
        Time covariates, the time between occasions, and the visits in each primary period, as for `read`.
    age : str, optional
        The column of `groups` that holds the age at marking, for formulas with `Age` or `age`.
    traps, detector, mask, buffer, spacing : optional
        For a spatial model, as for `read`. `traps` may also be text such as "grid(8, 8, 100)", in metres.
    like : Data, optional
        A study whose first captures, covariates, effort and rate of losses to copy, in place of the seven above.
    loss : float, optional
        The chance that a caught animal is not released. With known fates, that it is censored after an interval.
    seed : int, optional
        The same seed gives the same data. Left out, one is chosen and kept in the result.

    Returns
    -------
    Simulation

    Examples
    --------
    >>> import gibbscr as cr
    >>> made = cr.simulate(cr.Closed(), values={"p": 0.3}, animals=100, occasions=5, seed=1)
    >>> made.truth["N"], made.data.occasions
    (100.0, 5)
    """
    layout = Layout(
        like, occasions, animals, groups, covariates, intervals, secondary, age, traps, detector, mask, buffer, spacing
    )
    return Scenario(design, layout, as_mapping(values), loss).draw(secrets.randbelow(10**9) if seed is None else seed)


@dataclass(frozen=True, eq=False)
class Scenario:
    """All that `simulate` is told, but the seed."""

    design: str | Model
    layout: Layout
    values: dict[str, Any]
    loss: float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.design, Model) and not (isinstance(self.design, str) and self.design in DESIGNS):
            raise ModelError(f"There is no design {self.design!r}. Give a model, or one of {', '.join(DESIGNS)}.")
        if self.loss is not None and not (isinstance(self.loss, Real) and 0 <= self.loss <= 1):
            raise DataError(f"loss is a probability, so it must lie between 0 and 1, not {self.loss!r}.")

    def draw(self, seed: int) -> Simulation:
        if isinstance(seed, bool) or not isinstance(seed, Integral) or seed < 0:
            raise DataError(f"seed must be a whole number, 0 or more, not {seed!r}.")
        rng = np.random.default_rng(seed)
        model, layout, defaults = self._plan(rng)
        if self.loss and model.traits.sites:
            raise ModelError("Occupancy has no losses. Leave out loss.")
        if model.traits.spatial:
            if made := draw_study(model, layout, defaults, self.values, self.loss, rng, int(seed)):
                return made
            raise NobodyCaught("No animal was detected in this simulation. Give a higher D, or more detectors.")
        template, binding, values = self._prepare(model, layout, defaults)
        program, hidden = binding.program, binding.hidden
        equations = equations_of(program, values)
        if program.traits.augmented:
            equations += entry_equations(binding, values)
        theta = solve(program, equations, values, rng)
        require_settled(program, hidden, theta)
        if hidden is None:
            drawn = replicate(program, theta[0], rng, loss=self._loss(program))
        else:
            simulator = Simulator(hidden, program.cells)
            simulator.first = None if template.state is None else template.state.max(axis=1)
            everyone = program.traits.conditioning == "capture" and layout.like is None
            drawn = simulator(theta[0], rng, loss=self._loss(program), everyone=everyone)
        if not drawn.rows.y.any():
            raise NobodyCaught("No animal was caught in this simulation. Give more animals, or a higher p.")
        truth = true_values(program, hidden, theta, drawn, rng)
        if program.traits.augmented and is_inflated(values):
            model = _with_the_same_size(model, program, drawn)
        elif program.traits.augmented:  # these depend on the number of all-zero histories, which the analyst chooses
            truth = {name: value for name, value in truth.items() if name not in ("psi", "gamma")}
        data, order = _observed(template, program, drawn, rng)
        z = drawn.z[order, : data.occasions]
        states = None if drawn.states is None else simulator.names[drawn.states[order, : data.occasions]]
        z = z[:, 0] if program.traits.sites and not program.traits.dynamic else z
        return Simulation(data, model, truth, z, int(seed), variables_of(program), states)

    def _plan(self, rng: np.random.Generator) -> Plan:
        if isinstance(self.design, Model):
            return Plan(self.design, self.layout, {})
        design, own = DESIGNS[self.design], self.layout
        if own.like is not None:
            return design.plan(list(own.like.times), rng)._replace(layout=own)
        if own.occasions is None and own.secondary is None:
            own = replace(own, occasions=design.occasions)
        plan = design.plan(own.times(1 if design.model.traits.spatial else 2), rng)
        return plan._replace(layout=replace(plan.layout, **own.given))

    def _prepare(self, model: Model, layout: Layout, defaults: dict[str, Any]) -> tuple[Data, Binding, Values]:
        """The animals, the model bound to them, and the values."""
        size, given = size_name(model.traits), {key: key.partition("[")[0] for key in self.values}
        sizes = {key: self.values[key] for key, name in given.items() if name == size and model.traits.augmented}
        if sizes and self.layout.animals is not None:
            raise ModelError(f"{size} and animals both give the size of the population. Leave out one of them.")
        if sizes and layout.like is None:
            layout = replace(layout, animals=layout.animals or 1)
        rates = {"mean.r", "r", "beta.r"} if model.name == model.family else {"mean.r"}  # Anderson's r is a logit of p
        template = layout.template(model, recovery=model.reading["recovery"] or bool(rates & {*given.values()}))
        binding = bind(model, template, layout.like)
        if sizes:
            program = binding.program
            counts = read_values(sizes, program, variables_of(program))[size]
            template = resized(template, program, spread(counts, program.strata.population.max() + 1))
            binding = bind(model, template)
        program = binding.program
        both = (read_values(own, program, variables_of(program)) for own in (defaults, self.values))
        values = overruled(next(both), next(both), program)
        if program.traits.augmented and layout.like is not None and not sizes and not is_inflated(values):
            raise ModelError(
                f"The data show only the animals caught. Give {size} among the values, for all that lived."
            )
        return template, binding, values

    def _loss(self, program: Program) -> float | Floats:
        like = self.layout.like
        if self.loss is not None or like is None:
            return self.loss or 0.0
        rates = loss_rates(like)
        return np.pad(rates, (0, program.rows.y.shape[1] - len(rates)))


def options_of(model: Model) -> dict[str, Any]:
    """What `declare` takes to make the model again."""
    return {"model": model.name, **model._options, **({"augment": model.augment} if model.traits.augmented else {})}


def _with_the_same_size(model: Model, program: Program, drawn: Replicate) -> Model:
    """The model augmented up to the simulated M, so that its psi is the true one."""
    populations = program.populations
    population = program.strata.population[drawn.rows.stratum]
    unseen = np.bincount(population[~drawn.rows.y.any(axis=1)], minlength=population.max() + 1).tolist()
    augment = dict(zip(populations.labels, unseen, strict=True)) if populations.dimension else unseen[0]
    return declare({**options_of(model), "augment": augment})


def _observed(template: Data, program: Program, drawn: Replicate, rng: np.random.Generator) -> tuple[Data, Index]:
    """The data, and the animals in the order of its rows, followed by those that lived and were never caught."""
    rows, events = drawn.rows, drawn.events
    seen = rows.y.any(axis=1) | program.traits.sites
    kept = np.flatnonzero(seen)
    data, y, lost = take(template, kept), rows.y[kept, : template.occasions], rows.lost[kept].astype(bool)
    if events is not None:
        state = events[kept].clip(0).astype(np.uint8) if template.states else None
        data = with_captures(data, y, state, (events[kept] <= 0) / 2)
    else:
        data = with_captures(data, y, order=None if data.visits is None else rng.random(data.visits.shape))
        if data.visits is not None and lost.any():
            # An animal that is lost has no later chance in its period, so it is lost at its first capture there.
            captures = data.visit_y.cumsum(axis=1) - (y.cumsum(axis=1) - y)[:, data.period]
            late = lost[:, None] & (data.period == data.last[:, None]) & (captures > 1) & (data.visit_y > 0)
            y[lost, data.last[lost]] = 1
            data = replace(data, y=y, visits=data.visits * ~late)
    data = replace(data, lost=lost, recovered=None if template.recovered is None else rows.recovered[kept])
    if seen.all() or any("id" in output.dims for output in program.outputs):  # true effects are labelled by these
        data = replace(data, ids=template.ids[kept])
    return data, np.append(kept, np.flatnonzero(~seen & drawn.z.any(axis=1)))
