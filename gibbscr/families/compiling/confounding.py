"""Parameters that only the prior separates. Each gets a warning and, where there is one, the estimable product."""

from collections.abc import Iterator, Mapping
from itertools import pairwise

import numpy as np

from gibbscr.families.compiling.animals import Animals
from gibbscr.families.compiling.entry import Entry
from gibbscr.formulas.columns import Factor, Mask, as_factor, distinct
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
from gibbscr.formulas.terms import describe, subject
from gibbscr.formulas.variables import Points
from gibbscr.program import Output
from gibbscr.syntax import Node

Finding = tuple[str, Output | None]
_MANY = 10  # captures on one occasion, after which none ever again is hardly chance


def confounded(
    animals: Animals, predictors: Mapping[str, Predictor], entry: Entry | None, dimensions: Dimensions
) -> Iterator[Finding]:
    study, p = animals.study, predictors["p"]
    sampled = np.unique(p.points.t[p.values != 0]).tolist()
    if study.traits.sites or not sampled:
        return
    phi, times = predictors["phi"], study.data.times
    last, first = sampled[-1], sampled[0]
    if "species" in animals.keys and not by_time(p):
        yield from _ended_early(animals, p)
    if study.data.recovered is None and by_time(phi):
        if by_time(p) and last > 0 and animals.effort[:, last].max() == 1:
            start = f"The data cannot separate the last survival (from {times[last - 1]}) from the last capture"
            yield from _pair("phi.p.last", f"{start} probability ({times[last]})", phi, p, last, dimensions)
        labels = [plain(time) for time in times]
        for before, after in pairwise(
            sampled if study.traits.augmented else sorted({int(animals.first.min()), *sampled})
        ):
            start = f"Nothing could be caught between {times[before]} and {times[after]}, so the data cannot separate"
            start += " the survival of the intervals between them"
            if after == before + 2:
                label = labels[before + 1] if len(set(labels)) == len(labels) else before + 2
                yield from _pair(f"phi.across.{label}", start, phi, phi, before + 1, dimensions)
            elif after > before + 2:
                yield f"{start}: they estimate only the product. Fix all but one at 1, or make time random.", None
    if entry and first == 0 and by_time(p) and animals.effort[:, 0].max() == 1:
        points = p.points.take((p.points.t == 0) & p.free)
        points = points.take(entry.places[animals.group[points.stratum], 0] >= 0)
        points = points.take(distinct([animals.group[points.stratum]], points.size)[1])
        if points.size:
            group, name = animals.group[points.stratum], "gamma" if entry.form == "gamma" else "b"
            axes: list[Axis] = []
            if animals.keys:
                axes = [(dimensions.name(".".join(animals.keys), animals.groups), Factor(group, animals.groups))]
            halves = single(entry.places[group, 0]), typical_rows(p, points, shared_effects(p))
            yield (
                f"The data cannot separate the first entry from the first capture probability ({times[0]}), so the "
                f"first N, B and {name}, the second B, and Nsuper rest on the priors. Their product is {name}.p.first; "
                "a constant or random p, or a fixed first p, separates them.",
                _product(f"{name}.p.first", axes, *halves),
            )


def _ended_early(animals: Animals, p: Predictor) -> Iterator[Finding]:
    """Zeros that pad a species' shorter study would be taken for deaths."""
    data, species = animals.study.data, as_factor(animals.study.animal["species"])
    points = p.points.take(p.values != 0)
    sought = np.zeros(len(species.levels) + 1, int)  # the extra place takes the animals of no known species
    np.maximum.at(sought, species.codes[animals.row[points.stratum]], points.t)
    caught = np.array([np.bincount(species.codes + 1, data.freq * (y > 0), len(sought))[1:] for y in data.y.T])
    for code, name in enumerate(species.levels):
        last = np.flatnonzero(caught[:, code]).max(initial=0)
        if sought[code] > last and caught[last, code] >= _MANY:
            yield (
                f"No {name} was caught after {data.times[last]}. If it was not studied then, its zeros count as "
                f'deaths: write dots there, or fix "p[species={name}, time>{data.times[last]}]=0".',
                None,
            )


def by_time(predictor: Predictor) -> bool:
    """Whether each occasion has a free coefficient of its own."""
    terms = [block.factors for block in predictor.design.blocks if not block.numbers and not block.partial]
    free = predictor.points.t[predictor.free & predictor.used]
    return bool(terms) and (np.ptp(free) == 0 or any(Node("name", "time") in map(subject, term) for term in terms))


def _pair(name: str, text: str, phi: Predictor, other: Predictor, t: int, dimensions: Dimensions) -> Iterator[Finding]:
    """Survival up to t, with the other probability at t."""

    def free_at(predictor: Predictor, occasion: int) -> Mask:
        return predictor.used & predictor.free & (predictor.points.t == occasion)

    points: Points = other.points.take(free_at(other, t))
    points = points.take(np.isin(points.stratum, phi.points.stratum[free_at(phi, t - 1)]))
    if not points.size:
        return
    wanted = [key for own in (phi, other) for key in axis_names(own, shared_effects(own)) if key != "time"]
    factors = factors_at(other.frame, list(dict.fromkeys(wanted)), points)
    splits = split_axes(phi, shared_effects(phi), points._replace(t=points.t - 1))
    classes = in_order(other.frame, splits | split_axes(other, shared_effects(other), points), factors)
    first = distinct(classes.values(), points.size)[1]
    axes = [dimensions.axis(node, factor[first], other.name) for node, factor in classes.items()]
    points = points.take(first)
    if (phi.frame.study.data.intervals[t - 1 : t + (other is phi)] != 1).any() or not fits(axes):
        yield f"{text}: they estimate only the product, with survival raised to the length of its interval.", None
        return
    before = typical_rows(phi, points._replace(t=points.t - 1), shared_effects(phi))
    output = _product(name, axes, before, typical_rows(other, points, shared_effects(other)))
    yield f"{text}: each rests on the priors and the form of the model. Their product, {name}, is estimated.", output


def _product(name: str, axes: list[Axis], *halves: Linear) -> Output:
    width = max(1, *(half.index.shape[1] for half in halves))
    return arrange(name, axes, add([h.padded(width) for h in halves], len(halves[0].index)), "product", "derived", "")


def fixed_and_random(predictor: Predictor) -> Iterator[Finding]:
    for own in predictor.effects:
        slope = set(own.design.coefficients[own.column].term)
        for block in predictor.design.blocks:
            wanted = set(map(subject, (*own.term.group, *slope)))
            if wanted <= set(map(subject, block.term)) and set(block.numbers) <= slope and not block.partial:
                yield (
                    f"{predictor.name} has both a fixed effect, {describe(block.term)}, and a random one, "
                    f"{own.term.text}, for the same levels. Only the priors separate them: their sum is estimated, "
                    f"but sd.{own.name} says nothing of the data. Drop one of them.",
                    None,
                )
                break
