"""The products that CJS and Jolly-Seber report where the data cannot separate their factors, each with its warning.

Whether a model has one of these outputs depends on its formulas and its occasions, and never on a numerical test, so
that a script can rely on it. The sampler does not read them: `gibbscr.engine.latent.ridges` finds its ridges.
"""

from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gibbscr.families.compiling.animals import Animals
from gibbscr.families.compiling.cautions import by_time
from gibbscr.families.compiling.entry import Entry
from gibbscr.formulas.columns import Factor, Mask, distinct
from gibbscr.formulas.effects import plain
from gibbscr.formulas.linear import Linear, add, single
from gibbscr.formulas.outputs import (
    Axis,
    Dimensions,
    arrange,
    axis_names,
    factors_at,
    fits,
    in_order,
    shared_effects,
    split_axes,
    typical_rows,
)
from gibbscr.formulas.predictor import Predictor
from gibbscr.formulas.variables import Points
from gibbscr.program import Output


class Product(NamedTuple):
    warning: str
    output: Output | None = None
    """There is none where the product is not one of two plain probabilities, or its table would be too large."""


def estimable_products(
    animals: Animals, predictors: Mapping[str, Predictor], entry: Entry | None, dimensions: Dimensions
) -> Iterator[Product]:
    """Dead recoveries separate survival from capture, and so do several chances of capture on one occasion."""
    study, p = animals.study, predictors["p"]
    sampled = np.unique(p.points.t[p.values != 0]).tolist()
    if study.traits.sites or not sampled:
        return
    phi, times, last = predictors["phi"], study.data.times, sampled[-1]
    if study.data.recovered is None and by_time(phi):
        if by_time(p) and last > 0 and animals.effort[:, last].max() == 1:
            opening = (
                f"The data cannot separate the last survival (from {times[last - 1]}) from the last capture "
                f"probability ({times[last]})"
            )
            yield from _with_survival_before("phi.p.last", opening, phi, p, last, dimensions)
        yield from _across_gaps(animals, phi, sampled, dimensions)
    if entry and sampled[0] == 0 and by_time(p) and animals.effort[:, 0].max() == 1:
        yield from _first_entry_and_capture(animals, entry, p, dimensions)


def _across_gaps(animals: Animals, phi: Predictor, sampled: list[int], dimensions: Dimensions) -> Iterator[Product]:
    """The survival of the intervals on both sides of an occasion that was not sampled."""
    study, times = animals.study, animals.study.data.times
    if not study.traits.augmented:  # in CJS the first release has no capture probability, but its animals were seen
        sampled = sorted({int(animals.first.min()), *sampled})
    labels = [plain(time) for time in times]
    if len(set(labels)) < len(labels):
        labels = [str(number + 1) for number in range(len(times))]
    for before, after in pairwise(sampled):
        opening = (
            f"Nothing could be caught between {times[before]} and {times[after]}, so the data cannot separate the "
            "survival of the intervals between them"
        )
        if after == before + 2:
            gap = before + 1
            yield from _with_survival_before(f"phi.across.{labels[gap]}", opening, phi, phi, gap, dimensions)
        elif after > before + 2:
            yield Product(f"{opening}: they estimate only the product. Fix all but one at 1, or make time random.")


def _first_entry_and_capture(animals: Animals, entry: Entry, p: Predictor, dimensions: Dimensions) -> Iterator[Product]:
    """It has an element for each group in which both are free."""
    points = p.points.take((p.points.t == 0) & p.free)
    points = points.take(entry.places[animals.group[points.stratum], 0] >= 0)
    _, first_of_group = distinct([animals.group[points.stratum]], points.size)
    points = points.take(first_of_group)
    if not points.size:
        return
    group, name = animals.group[points.stratum], "gamma" if entry.form == "gamma" else "b"
    axes: list[Axis] = []
    if animals.keys:
        axes = [(dimensions.name(".".join(animals.keys), animals.groups), Factor(group, animals.groups))]
    yield Product(
        f"The data cannot separate the first entry from the first capture probability ({animals.study.data.times[0]}), "
        f"so the first N, B and {name}, the second B, and Nsuper rest on the priors. Their product is {name}.p.first; "
        "a constant or random p, or a fixed first p, separates them.",
        _output(f"{name}.p.first", axes, single(entry.places[group, 0]), _typical(p, points)),
    )


def _with_survival_before(
    name: str, opening: str, phi: Predictor, other: Predictor, t: int, dimensions: Dimensions
) -> Iterator[Product]:
    """The product of survival up to t and the other probability at t, in the strata in which both are free."""
    points = other.points.take(_is_free_at(other, t))
    points = points.take(np.isin(points.stratum, phi.points.stratum[_is_free_at(phi, t - 1)]))
    if not points.size:
        return

    # The product's table has the axes of both probabilities, but for time.
    variables = dict.fromkeys([*axis_names(phi, shared_effects(phi)), *axis_names(other, shared_effects(other))])
    factors = factors_at(other.frame, [variable for variable in variables if variable != "time"], points)
    splits = split_axes(phi, shared_effects(phi), _one_earlier(points))
    splits |= split_axes(other, shared_effects(other), points)
    classes = in_order(other.frame, splits, factors)
    _, first_of_class = distinct(classes.values(), points.size)
    axes = [dimensions.axis(node, factor[first_of_class], other.name) for node, factor in classes.items()]
    points = points.take(first_of_class)

    lengths = phi.frame.study.data.intervals[[t - 1, t] if other is phi else [t - 1]]
    if (lengths != 1).any() or not fits(axes):
        yield Product(f"{opening}: they estimate only the product, with survival raised to the length of its interval.")
    else:
        yield Product(
            f"{opening}: each rests on the priors and the form of the model. Their product, {name}, is estimated.",
            _output(name, axes, _typical(phi, _one_earlier(points)), _typical(other, points)),
        )


def _is_free_at(predictor: Predictor, t: int) -> Mask:
    return predictor.used & predictor.free & (predictor.points.t == t)


def _one_earlier(points: Points) -> Points:
    return points._replace(t=points.t - 1)


def _typical(predictor: Predictor, points: Points) -> Linear:
    return typical_rows(predictor, points, shared_effects(predictor))


def _output(name: str, axes: list[Axis], first: Linear, second: Linear) -> Output:
    """An output of the function `product` holds its two linear predictors side by side, with equal widths."""
    width = max(1, first.index.shape[1], second.index.shape[1])
    both = add([first.padded(width), second.padded(width)], len(first.index))
    return arrange(name, axes, both, "product", "derived", "")
