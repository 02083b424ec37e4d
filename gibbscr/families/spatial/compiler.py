"""From a spatial model's formulas and its data to a Program."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gibbscr.data.histories import Data
from gibbscr.errors import ModelError
from gibbscr.families.compiling.idle import idle_options
from gibbscr.families.spatial.cautions import cautions, require_feasible
from gibbscr.families.spatial.groups import Groups, Shares
from gibbscr.families.spatial.hazards import Exposure, HazardBuilder, add_animals
from gibbscr.families.spatial.parameters import CURVES, DENSITY, EXPONENT, G0, LAMBDA0, SIGMA
from gibbscr.families.spatial.rough import rough_estimates, rounded_log
from gibbscr.families.spatial.tables import report_parameter
from gibbscr.families.spatial.variables import STATE, Grid, PointFrame, PointStudy, Variables
from gibbscr.formulas import limits
from gibbscr.formulas.builder import Builder
from gibbscr.formulas.columns import Index, distinct, offer
from gibbscr.formulas.distributions import Distribution
from gibbscr.formulas.effects import register_effects
from gibbscr.formulas.fixes import Fix
from gibbscr.formulas.links import Link
from gibbscr.formulas.outputs import Dimensions, remarks
from gibbscr.formulas.predictor import NEEDED, Predictor
from gibbscr.formulas.priors import Rules
from gibbscr.formulas.terms import Formula, describe, read_formula
from gibbscr.formulas.variables import Points, Study
from gibbscr.program import ALWAYS, NEVER, NO_POPULATIONS, NO_STRATA, Floats, Program, Rows
from gibbscr.program.encounters import Curve, Encounters, Habitat
from gibbscr.program.links import link
from gibbscr.traits import Traits

_FLAT = Distribution("uniform", lower=-25.0, upper=15.0)
"""On log D. Its ends, 1e-11 and 3e6 animals a hectare, make it proper and are beyond any population."""
_SPREADS = {"sigma": 1.5, "lambda0": 2.5, "z": 0.75}
"""The sds of the default normal priors on the logs. The likelihood levels off as these grow, so none can be flat."""

_OBSERVATIONS = {
    "multi": "an animal is caught in trap j with probability (1 - exp(-H)) * effort[j] * h[j] / H, where H sums these",
    "proximity": "y[i,t,j] ~ Bernoulli(1 - exp(-effort[t,j] * h))",
    "count": "y[i,t,j] ~ Poisson(effort[t,j] * h)",
}


class SpatialBinding:
    """A spatial model bound to data. `program` is the result; the rest serves prediction and simulation."""

    hidden = entry = None

    def __init__(
        self,
        data: Data,
        traits: Traits,
        formulas: Mapping[str, Formula],
        links: Mapping[str, Link],
        fixes: Sequence[Fix],
        priors: Sequence[str],
        options: Mapping[str, Any],
    ) -> None:
        assert data.survey is not None
        self.data, self.survey, named = data, data.survey, CURVES[options["curve"]]
        self.curve = Curve(named.shape, named.on_hazard)
        self.parameters = [
            DENSITY,
            LAMBDA0 if named.on_hazard else G0,
            SIGMA,
            *[EXPONENT] * (named.shape == "hazard-rate"),
        ]
        self.study = Study(data, traits, self.parameters)
        formulas = self._formulas(formulas, links, fixes)
        variables, used = self._variables(formulas, fixes, options.get("size_by", ()))
        self.groups, self.fixes = variables.groups, tuple(fixes)
        self.grids = {p.name: Grid(variables, self.study, p, used[p.name]) for p in self.parameters}
        self.predictors = {name: _predictor(name, self.grids[name], formulas[name], fixes) for name in formulas}

        rough, builder = rough_estimates(self.survey, self.curve), Builder(Rules(priors, (), {}))
        for name, predictor in self.predictors.items():
            if name != G0.name:
                predictor.rate_prior = _default_prior(name, rough[name])
            predictor.register(builder)
        self.shares = Shares(self.groups, used[DENSITY.name], builder)
        register_effects([effects for p in self.predictors.values() for effects in p.effects], builder, np.inf)
        self.dimensions = Dimensions(PointStudy(data, self.study, {}))
        outputs = [
            o for name, p in self.predictors.items() for o in report_parameter(p, self.grids[name], self.dimensions)
        ]
        outputs += self.shares.report(self.dimensions)
        encounters = self._encounters(builder, rough, " and ".join(fix.text for fix in fixes))
        require_feasible(encounters, rough["sigma"])
        self.program = Program(
            "spatial",
            tuple(data.times),
            tuple(builder.terms),
            builder.parameters(),
            builder.cells(),
            NO_STRATA,
            NO_POPULATIONS,
            _rows(data),
            tuple(outputs),
            equations=(*self._equations(named.equation), *(f"fixed: {fix.text}" for fix in fixes)),
            priors=builder.rules.finish(),
            warnings=(
                *variables.warnings,
                *(text for grid in self.grids.values() for text in grid.study.warnings),
                *idle_options(self.study, formulas, links, formulas, self.predictors),
                *builder.rules.overridden(),
                *cautions(self.survey, encounters, self.predictors, rough["sigma"]),
            ),
            traits=traits,
            encounters=encounters,
        )

    def _formulas(
        self, given: Mapping[str, Formula], links: Mapping[str, Link], fixes: Sequence[Fix]
    ) -> dict[str, Formula]:
        formulas = {p.name: given.get(p.name) or read_formula("~ 1", p.name) for p in self.parameters}
        for fix in fixes:
            if fix.probability not in formulas:
                raise ModelError(f"With this curve the model has no {fix.probability}. It has {', '.join(formulas)}.")
            if fix.probability in (SIGMA.name, EXPONENT.name) and not fix.value:
                raise ModelError(f"Cannot fix {fix.text!r}: {fix.probability} must be above 0.")
            if fix.probability == EXPONENT.name and fix.conditions:
                raise ModelError(f"Cannot fix {fix.text!r}: the model has a single z.")
        chosen = {name: kind for name, kind in links.items() if not formulas[name].names_link}
        return formulas | {name: replace(formulas[name], link=kind) for name, kind in chosen.items()}

    def _variables(
        self, formulas: Mapping[str, Formula], fixes: Sequence[Fix], size_by: Sequence[str]
    ) -> tuple[Variables, dict[str, list[str]]]:
        """With the names of those that each parameter depends on."""
        variables = Variables(self.data)
        used = {
            name: [*formula.variables, *(v for fix in fixes if fix.probability == name for v in fix.variables)]
            for name, formula in formulas.items()
        }
        for name in size_by:
            if not variables.of_animals([name]):
                raise ModelError(
                    f"--size-by takes a factor of the animals, and {name!r} is none. On offer: "
                    f"{offer(list(self.data.covariates.columns)) or 'none'}. "
                    "Those in secr's file are named by --capture-covariates."
                )
        keys = set(variables.of_animals([*size_by, *(name for names in used.values() for name in names)]))
        quantities = [name for formula in formulas.values() for name in formula.quantities]
        variables.groups = Groups(self.data, [key for key in self.data.covariates if key in keys], quantities)
        return variables, used

    def _encounters(self, builder: Builder, rough: Mapping[str, float], fixes: str) -> Encounters:
        sessions, groups = self.survey.sessions, len(self.groups)
        cells = {}
        for name, predictor in self.predictors.items():
            # A power of 0 asks for the log link. The last entry serves the points that are not needed.
            of_row = np.append(predictor.cells(builder, np.full(1, float(name == G0.name))), NEVER)
            cells[name] = [of_row[rows] for rows in self.grids[name].rows]
        masks = list(dict.fromkeys(session.mask for session in sessions))
        layouts = list(dict.fromkeys(session.detectors for session in sessions))
        first_detector = np.cumsum([0, *(len(layout.labels) for layout in layouts)])
        curves, chosen = self._curves(cells)
        self.exposures = [
            Exposure(
                masks.index(session.mask), first_detector[layouts.index(session.detectors)], session.effort, of_group
            )
            for session, of_session in zip(sessions, chosen, strict=True)
            for of_group in of_session
        ]
        collected = HazardBuilder(self.exposures, self.survey.detector)
        constant = add_animals(collected, self.data, self.groups.possible(len(self.data.y)), fixes)
        hazards, histories, undetected = collected.finish()

        size = groups * sum(len(session.mask.xy) for session in sessions)
        limits.require(size, limits.POINTS, "cells, over all sessions and groups", "Give a larger --spacing.")
        density = [
            np.broadcast_to(of_session[:, 0, 0], (groups, len(session.mask.xy))).ravel()
            for session, of_session in zip(sessions, cells[DENSITY.name], strict=True)
        ]
        labels = tuple(session.label for session in sessions)
        habitat = Habitat(
            xy=np.vstack([mask.xy for mask in masks]),
            mask_start=np.cumsum([0, *(len(mask.xy) for mask in masks)]).astype(np.int32),
            area=np.array([mask.cell_area for mask in masks]),
            mask=np.array([exposure.mask for exposure in self.exposures], np.int32),
            density=np.concatenate(density).astype(np.int32),
            share=np.tile(self.shares.cells(builder), (len(sessions), 1)).astype(np.int32),
            hazard=undetected,
            sessions=labels,
            groups=self.groups.labels,
            dims=(
                self.dimensions.name("session", labels),
                self.dimensions.name(".".join(self.groups.keys), self.groups.labels),
            ),
        )
        detectors, start = np.vstack([layout.xy for layout in layouts]), self._start(rough, len(builder.labels))
        return Encounters(
            self.survey.detector, *self.curve, detectors, curves, habitat, hazards, histories, constant, start
        )

    def _curves(self, cells: Mapping[str, list[Index]]) -> tuple[Any, list[Index]]:
        """The distinct curves, and for each session the curve at each group, state, occasion and detector, or -1."""
        names = [parameter.name for parameter in self.parameters[1:]]
        arrays = [np.broadcast_arrays(*parts) for parts in zip(*(cells[name] for name in names), strict=True)]
        table = np.vstack([np.column_stack([part.ravel() for part in parts]) for parts in arrays])
        detects = (table != NEVER).all(axis=1)
        if not detects.any():
            raise ModelError("With these fixed values no animal can be detected.")
        codes, first = distinct(table[detects].T, int(detects.sum()))
        curves = np.full((len(first), 3), ALWAYS, np.int32)
        curves[:, : len(names)] = table[detects][first]
        numbers = np.full(len(table), -1)
        numbers[detects] = codes
        chosen = []
        pieces = np.split(numbers, np.cumsum([parts[0].size for parts in arrays])[:-1])
        for session, parts, piece in zip(self.survey.sessions, arrays, pieces, strict=True):
            shape = (len(self.groups), parts[0].shape[STATE], *session.effort.shape)
            chosen.append(np.broadcast_to(piece.reshape(parts[0].shape), shape))
        return curves, chosen

    def _start(self, rough: Mapping[str, float], size: int) -> Floats:
        """Each intercept, or each level's own coefficient, at the rough estimate."""
        start = np.zeros(size)
        for name, predictor in self.predictors.items():
            if predictor.active:
                points = predictor.points.take(predictor.free)
                rows = predictor.rows(predictor.frame.columns(predictor.formula.variables, points), points.size, ())
                bases = [place for place, c in zip(predictor.places, predictor.coefficients, strict=False) if c.base]
                start[bases] = link(predictor.link.kind, rough[name]) - rows.offset.mean()
        return start

    def _equations(self, curve: str) -> Iterator[str]:
        yield "activity centres are a Poisson process on the mask, with D animals a hectare; N counts them"
        for mask in dict.fromkeys(session.mask for session in self.survey.sessions):
            within = f", within {mask.buffer:g} m of a detector" if mask.buffer else ""
            yield f"the mask has {len(mask.xy):,} cells of {mask.spacing:.6g} m, or {mask.area:,.6g} ha{within}"
        yield f"at a distance of d metres, {curve}" + ", and the hazard is h = -log(1 - g)" * (not self.curve.on_hazard)
        yield _OBSERVATIONS[self.survey.detector]
        if len(self.shares.labels) > 1:
            yield f"the levels of {' and '.join(self.shares.keys)} share D in the proportions pmix"
        for name, predictor in self.predictors.items():
            if name != EXPONENT.name:
                yield f"{predictor.link.name}({name}) {predictor.formula.text}"
        for name, predictor in self.predictors.items():
            for effects in predictor.effects:
                by = f", one for each {describe(effects.term.by)}" if effects.term.by else ""
                tie = f", with the correlation {effects.correlation[0]}" if effects.correlation else ""
                yield f"effect.{effects.name} ~ normal(0, sd=sd.{effects.name}){by}{tie}"
            if not set(self.grids[name].table_axes) & set(predictor.formula.quantities):
                yield from remarks(predictor)


def _predictor(name: str, grid: Grid, formula: Formula, fixes: Sequence[Fix]) -> Predictor:
    count = len(grid.study.data.y)
    rows, zeros = np.arange(count), np.zeros(count, np.int32)
    frame = PointFrame(grid.study, name, rows, zeros)
    chosen = [fix for fix in fixes if fix.probability == name]
    return Predictor(frame, formula, chosen, Points(rows, zeros, zeros), np.full(count, NEEDED))


def _default_prior(name: str, rough: float) -> Distribution:
    return _FLAT if name == DENSITY.name else Distribution("normal", rounded_log(rough), _SPREADS[name])


def _rows(data: Data) -> Rows:
    """The capture histories without their places. The likelihood does not read them."""
    count = len(data.y)
    nowhere, source = np.full(count, -1, np.int32), np.arange(count, dtype=np.int32)
    return Rows(data.y, data.freq, np.zeros(count, np.int32), data.lost.astype(np.uint8), nowhere, source)
