"""What a spatial model reports of each parameter: its table, and then its coefficients and effects."""

from collections.abc import Iterator, Sequence

import numpy as np

from gibbscr.families.spatial.variables import Grid
from gibbscr.formulas import outputs
from gibbscr.formulas.classes import typical_columns, variables_of
from gibbscr.formulas.columns import distinct
from gibbscr.formulas.effects import Effects
from gibbscr.formulas.outputs import Dimensions
from gibbscr.formulas.predictor import Predictor
from gibbscr.program import Output
from gibbscr.program.links import link
from gibbscr.syntax import Node


def report_parameter(predictor: Predictor, grid: Grid, dimensions: Dimensions) -> Iterator[Output]:
    if not predictor.active:
        return
    name, effects = predictor.name, predictor.effects
    tables = {name: effects}
    if effects and predictor.formula.fixed:
        tables[f"mean.{name}"] = []
    for title, included in tables.items():
        yield from _table(title, predictor, included, grid, dimensions)
    yield from (output for output in outputs.report(predictor, dimensions) if output.kind != "probability")


def _table(
    name: str, predictor: Predictor, effects: Sequence[Effects], grid: Grid, dimensions: Dimensions
) -> Iterator[Output]:
    """Over the factors of the formula. A covariate of sessions or occasions is at its value in each, and any other
    at its mean."""
    frame, order = predictor.frame, np.argsort(~predictor.free, kind="stable")
    points, values = predictor.points.take(order), predictor.values[order]
    used = variables_of(predictor, effects)
    exact = [variable for variable in outputs.held_at_mean(predictor, effects) if variable in grid.table_axes]
    wanted = [*outputs.axis_names(predictor, effects), *(axis for key in exact for axis in grid.table_axes[key])]
    factors = outputs.split_axes(predictor, effects, points)
    factors |= {Node("name", key): factor for key, factor in outputs.factors_at(frame, wanted, points).items()}
    first = distinct(factors.values(), points.size)[1]
    axes = [dimensions.axis(node, factor[first], predictor.name) for node, factor in factors.items()]
    if outputs.fits(axes):
        given = frame.columns(used, points.take(first))
        columns = typical_columns(predictor, effects, given, len(first)) | {key: given[key] for key in exact}
        rows, fixed = predictor.rows(columns, len(first), effects), ~np.isnan(values[first])
        rows.weight[fixed], rows.offset[fixed] = 0, link(predictor.link.kind, values[first][fixed])
        yield outputs.arrange(name, axes, rows, "expit", "probability", predictor.name, predictor.link.kind)
