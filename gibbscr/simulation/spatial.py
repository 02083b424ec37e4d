"""`simulate` for a spatial model: from a layout of detectors and the values to a study and its truth."""

from dataclasses import replace
from typing import Any, cast

import numpy as np
import pandas as pd

from gibbscr.data.histories import Data
from gibbscr.data.options import as_groups
from gibbscr.data.spatial.design import planned_study
from gibbscr.data.spatial.study import SpatialOptions, study_data
from gibbscr.data.survey import Detections
from gibbscr.engine.latent.spatial.sizes import Sizes
from gibbscr.errors import DataError, ModelError
from gibbscr.families import Model
from gibbscr.families.spatial.compiler import SpatialBinding
from gibbscr.program import Floats, Program
from gibbscr.simulation.detecting import Animals, Detecting
from gibbscr.simulation.layout import Layout
from gibbscr.simulation.result import Simulation
from gibbscr.simulation.solving import Equations, equations_of, finite_logit, require_settled, solve
from gibbscr.simulation.truth import settled_values, variables_of
from gibbscr.simulation.values import Values, overruled, read_values

_CURES = {"animals": " The number of animals follows from the density, as in --value D=2"}


def draw_study(
    model: Model,
    layout: Layout,
    defaults: dict[str, Any],
    given: dict[str, Any],
    loss: float | None,
    rng: np.random.Generator,
    seed: int,
) -> Simulation | None:
    """None if no animal was detected. `defaults` are a named design's values, and `given` the user's."""
    template = layout.like or _template(layout, defaults | given)
    binding = cast(SpatialBinding, model.bind(template))
    program, variables = binding.program, variables_of(binding.program)
    for name in set(template.covariates) - set(binding.groups.keys) if layout.like is None else ():
        raise ModelError(f"The model does not divide the animals by {name}. Add --size-by {name}, or leave it out.")
    values = overruled(read_values(defaults, program, variables), read_values(given, program, variables), program)
    theta = solve(program, _equations(program, values), values, rng)
    require_settled(program, None, theta)
    if loss is None:
        loss = float(template.lost.sum() / max(template.captures, 1))
    animals = Detecting(binding)(theta[0], rng, loss=loss, anywhere=True)
    if not len(animals.detections.animal):
        return None
    assert program.encounters is not None
    sizes = np.bincount(animals.population, minlength=len(binding.exposures)).astype(float)
    truth = settled_values(program, theta, Sizes(program.encounters.habitat).convert(np.stack([sizes, sizes])))
    data, seen = _observed(binding, animals, rng)
    order = np.append(seen, np.setdiff1d(np.arange(len(animals.population)), seen))
    alive = np.ones((len(order), data.occasions), bool)
    alive[: len(seen)] = ~data.lost[:, None] | (np.arange(data.occasions) <= data.last[:, None])
    return Simulation(data, model, truth, alive, seed, variables, centres=animals.centres[order])


def _template(layout: Layout, values: dict[str, Any]) -> Data:
    for name in layout.given.keys() - {"occasions", "groups", "covariates", *Layout.SPATIAL}:
        raise DataError(f"--{name} does not apply to a spatial model. Leave it out.{_CURES.get(name, '')}")
    if layout.traps is None:
        raise DataError(
            'Give the detectors, as a file or as in --traps "grid(8, 8, 100)", or copy a study with --like.'
        )
    if isinstance(layout.groups, pd.DataFrame):
        raise DataError("For a spatial model, groups is a dict of factors and their levels, which are crossed.")
    spatial = SpatialOptions(**{name: getattr(layout, name) for name in Layout.SPATIAL})
    times = [] if layout.occasions is None else layout.times(fewest=1)
    return planned_study(spatial, times, as_groups(layout.groups), layout.covariates, _largest_sigma(values))


def _largest_sigma(values: dict[str, Any]) -> float | None:
    """Whatever is wrong with the values is said later, once the model is known."""
    given = [value for key, value in values.items() if key.partition("[")[0] in ("sigma", "mean.sigma")]
    try:
        flat = [np.array(list(value.values()) if isinstance(value, dict) else value, float).ravel() for value in given]
        largest = float(np.nanmax(np.concatenate(flat)))
    except (TypeError, ValueError):
        return None
    return largest if 0 < largest < 1e7 else None


def _equations(program: Program, values: Values) -> list[Equations]:
    """With those of three or more shares, which break a stick from the last one down."""
    sticks = [output for output in program.outputs if output.function == "shares" and output.name in values]
    equations = equations_of(program, {name: value for name, value in values.items() if not sticks or name != "pmix"})
    for output in sticks:
        shares: Floats = np.broadcast_to(values[output.name], len(output.offset))
        if not (shares > 0).all() or abs(shares.sum() - 1) > 1e-6:
            raise ModelError(f"pmix takes {len(shares)} shares above 0, which add up to 1.")
        targets = finite_logit((shares / shares.cumsum())[:0:-1], output.name)
        equations.append(Equations(output.name, output.index[0][:, None], np.ones((len(targets), 1)), targets))
    return equations


def _observed(binding: SpatialBinding, animals: Animals, rng: np.random.Generator) -> tuple[Data, Any]:
    """The data, and which animal each of their rows is. A factor is unknown as often as in the template."""
    template, groups = binding.data, binding.groups
    seen, row = np.unique(animals.detections.animal, return_inverse=True)
    session, group = np.divmod(animals.population[seen], len(groups))
    survey = replace(
        binding.survey,
        session=session.astype(np.int32),
        detections=Detections(row.astype(np.int32), *animals.detections[1:]),
    )
    columns = {}
    for name, factor in groups.factors.items():
        unknown = rng.random(len(seen)) < template.covariates[name].isna().sum() / max(len(template.y), 1)
        codes: Any = np.where(unknown, -1, factor.codes[group])
        columns[name] = pd.Categorical.from_codes(codes, pd.Index(factor.levels, dtype=str))
    several = len(survey.sessions) > 1
    ids = [f"{survey.sessions[index].label}:" * several + str(place + 1) for place, index in enumerate(session)]
    return study_data(survey, ids, animals.lost[seen], pd.DataFrame(columns), template.times), seen
