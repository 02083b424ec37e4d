"""What a formula model reports: tables of probabilities, coefficients, effects, sds, correlations and shares."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from math import prod
from typing import Any

import numpy as np

from gibbscr.errors import ModelError
from gibbscr.formulas import limits
from gibbscr.formulas.classes import classes_of, reported_at, split_factor, typical_columns, variables_of
from gibbscr.formulas.columns import Factor, Index, as_factor, distinct
from gibbscr.formulas.cutting import is_cut
from gibbscr.formulas.effects import Effects, plain
from gibbscr.formulas.linear import Linear, add, single
from gibbscr.formulas.predictor import Predictor
from gibbscr.formulas.terms import Product, names, subject, title
from gibbscr.formulas.variables import Frame, Points, Study, join
from gibbscr.program import Output
from gibbscr.program.kinds import CellKind
from gibbscr.program.links import link
from gibbscr.syntax import Node

Axis = tuple[str, Factor]

_TAKEN = re.compile(
    r"chain|draw|time|interval|occasion|animal|parameter|deviance|theta|occupied|richness|gamma|nu|f|lambda|seniority|z|w|a|s|"
    r"survival|cumulative|occupancy|step|rho|ICC|beta0|(phi|psi|p|r|b|N|B|Nsuper|beta|sd|cor|effect|mean|share|sigma2?|delta|epsilon|gamma)(\..*)?"
)
_ORDER = {"animal": 0, "id": 0, "varying": 1, "cohort": 1, "age": 2, "time": 3, "visit": 3.5, "trap": 4}
_ORDER |= {"class": 0.2, "state": 0.4, "to": 0.6, "recaptured": 5}


class Dimensions:
    """Names for axes: valid in netCDF, never those of a variable, and each with one list of labels."""

    def __init__(self, study: Study) -> None:
        self.study = study
        times = study.data.times
        self.owners: dict[str, str] = {}
        self.labels = {"time": times[study.span("p").start :], "interval": times[: study.steps - 1]}

    def name(self, wanted: str, labels: tuple[str, ...], probability: str = "") -> str:
        name = plain(wanted)
        name = f"by.{name}" if _TAKEN.fullmatch(name) or name in self.study.probabilities else name
        if probability and self.labels.get(name, labels) != labels:
            name += f".{probability}"
        while self.labels.setdefault(name, labels) != labels or self.owners.setdefault(name, wanted) != wanted:
            name += "_"
        return name

    def axis(self, atom: Node, factor: Factor, probability: str) -> Axis:
        atom = subject(atom)
        if atom == Node("name", "time"):
            name = "interval" if self.study.between(probability) else "time"
            if name == "time" and self.study.span(probability).start < self.study.first_given:
                name, self.labels["occasion"] = "occasion", self.study.data.times
            return name, factor.recode(self.labels[name])
        if atom.kind != "name" or self.study.variable(atom.text).scope not in (
            "animal",
            "trap",
            "id",
            *self.study.levels,
        ):
            factor = factor.present()
        return self.name(title(atom), factor.levels, probability), factor


def arrange(
    name: str,
    axes: Sequence[Axis],
    rows: Linear,
    function: Any,
    kind: Any,
    probability: str,
    *links: int,
) -> Output:
    """Lay rows out on a grid. Where no row falls, the combination does not occur."""
    shape = [len(factor.levels) for _, factor in axes]
    place, known = np.zeros(len(rows.index), np.int64), ~rows.undefined
    for _, factor in axes:
        place, known = place * len(factor.levels) + factor.codes, known & (factor.codes >= 0)
    rows = rows.take(known) if function in ("share", "product", "correlation") else rows.take(known).packed()
    size, width = prod(shape), rows.index.shape[1]
    index, weight, offsets = np.zeros((size, width), np.int32), np.zeros((size, width)), np.full(size, np.nan)
    index[place[known]], weight[place[known]] = rows
    offsets[place[known]] = rows.offset
    dims, coords = tuple(dim for dim, _ in axes), tuple(factor.levels for _, factor in axes)
    if len(set(dims)) < len(dims):
        raise ModelError(f"The formula for {probability} names one factor twice in a term: {', '.join(dims)}.")
    links = tuple(map(int, links)) if set(links) != {CellKind.LOGIT} else ()
    return Output(
        name, dims, coords, function, index, weight, offsets, kind, probability, size > limits.STORED_TABLE, links
    )


def fits(axes: Sequence[Axis]) -> bool:
    return prod(len(factor.levels) for _, factor in axes) <= limits.TABLE


def shared_effects(predictor: Predictor) -> list[Effects]:
    return [own for own in predictor.effects if not own.term.individual]


def held_at_mean(predictor: Predictor, effects: Sequence[Effects]) -> list[str]:
    """The continuous individual covariates."""
    return classes_of(predictor, effects).held


def typical_rows(predictor: Predictor, points: Points, effects: Sequence[Effects]) -> Linear:
    """The linear predictor at these points, for an animal with average covariates."""
    columns = predictor.frame.columns(variables_of(predictor, effects), points)
    return predictor.rows(typical_columns(predictor, effects, columns, points.size), points.size, effects)


def axis_names(predictor: Predictor, effects: Sequence[Effects]) -> list[str]:
    """The variables over which a table of the probability runs. `split_axes` has its other axes."""
    study, classes, found = predictor.frame.study, classes_of(predictor, effects), list[str]()
    for name in variables_of(predictor, effects):
        _, scope, keys = study.variable(name)
        if name not in (*classes.held, *classes.cut):
            own = "time" if scope in ("time", "table") else name if scope in ("id", "varying") else f".{scope}"
            found += [*keys, *([own] if scope != "animal" else [])]
    return list(dict.fromkeys(found))


def split_axes(predictor: Predictor, effects: Sequence[Effects], points: Points) -> dict[Node, Factor]:
    """The classes into which the formula sorts measurements, as I(mass > 90) does."""
    splits = classes_of(predictor, effects).splits
    return {node: split_factor(predictor, node, predictor.frame.columns(node.names(), points)) for node in splits}


def factors_at(frame: Frame, wanted: Sequence[str], points: Points) -> dict[str, Factor]:
    """The axes in their standard order, without those that another settles, as a species does its guild."""
    study = frame.study
    factors = {
        name: as_factor(frame.column(name, points), study.animal.get(name))
        for name in sorted(wanted, key=lambda name: _ORDER.get(study.variable(name).scope, 3))
    }
    own = [name for name in factors if study.variable(name).scope in ("animal", "id")]
    rows = distinct([factors[name] for name in own], points.size)[1]

    def count(*some: str) -> int:
        return len(distinct([factors[name][rows] for name in some], len(rows))[1])

    for name in own[::-1]:
        if any(other in factors and other != name and count(other) == count(other, name) for other in own):
            del factors[name]
    return factors


def in_order(frame: Frame, splits: Mapping[Node, Factor], variables: Mapping[str, Factor]) -> dict[Node, Factor]:
    """All the axes of a table. Classes of a measurement come first, and those of an age or a time in its place."""

    def rank(node: Node) -> float:
        scopes = [frame.study.variable(name).scope for name in node.names()]
        of_a_clock = node.kind == "name" or (is_cut(node) and not {"animal", "varying"} & set(scopes))
        return max(_ORDER.get(scope, 3) for scope in scopes) if of_a_clock else -1

    axes = {**splits, **{Node("name", name): factor for name, factor in variables.items()}}
    return {node: axes[node] for node in sorted(axes, key=rank)}


def table(name: str, predictor: Predictor, effects: Sequence[Effects], dimensions: Dimensions) -> Iterator[Output]:
    frame, wanted = predictor.frame, axis_names(predictor, effects)
    order = np.concatenate([np.flatnonzero(predictor.used & mask) for mask in (predictor.free, ~predictor.free)])
    points, values = predictor.points.take(order), predictor.values[order]
    if ".trap" in wanted:
        # Both columns are of interest even where, as just after marking, only one is met with.
        free = points.take(np.isnan(values))
        points, values = join(points, free._replace(trap=1 - free.trap)), np.append(values, np.full(free.size, np.nan))
    factors = in_order(frame, split_axes(predictor, effects, points), factors_at(frame, wanted, points))
    first = distinct(factors.values(), points.size)[1]
    axes = [dimensions.axis(node, factor[first], predictor.name) for node, factor in factors.items()]
    if fits(axes):
        rows, values = typical_rows(predictor, points.take(first), effects), values[first]
        fixed = ~np.isnan(values)
        rows.weight[fixed], rows.offset[fixed] = 0, link(predictor.link.kind, values[fixed])
        yield arrange(name, axes, rows, "expit", "probability", predictor.name, predictor.link.kind)


def report(predictor: Predictor, dimensions: Dimensions) -> Iterator[Output]:
    if not predictor.active:
        return
    name, shared = predictor.name, shared_effects(predictor)
    tables = [] if predictor.frame.log_scale else list(table(name, predictor, shared, dimensions))
    yield from tables
    if shared and predictor.formula.fixed and not predictor.frame.log_scale:
        yield from table(f"mean.{name}", predictor, [], dimensions)
    if labels := tuple(c.label for c in predictor.coefficients):
        axis = dimensions.name(f"term.{name}", labels), Factor(np.arange(len(labels)), labels)
        output = arrange(
            f"beta.{name}", [axis], coefficient_rows(predictor), "identity", "coefficient", name, predictor.link.kind
        )
        # Where each is only the logit of an entry of the table, they would double every summary.
        classes = classes_of(predictor, [])
        twins = predictor.design.saturated and not classes.held and not classes.tested
        for each in (output, *_differences(predictor, dimensions)):
            yield _optional(each, twins and (predictor.frame.is_rate or any(not own.optional for own in tables)))
    for own in predictor.effects:
        yield from _report_effects(own, dimensions)
    yield from _shares(predictor, dimensions)


def coefficient_rows(predictor: Predictor) -> Linear:
    return predictor.in_theta(predictor.design.to_user().take(predictor.kept))


def has_differences(predictor: Predictor) -> bool:
    """Whether its coefficients are the logits of several cells, and not differences, though it has an intercept."""
    if predictor.frame.study.probabilities[predictor.name].shares:
        return False  # these are differences already, from the reference level
    return predictor.design.saturated and 1 < len(predictor.coefficients) <= limits.STORED_TABLE


def _differences(predictor: Predictor, dimensions: Dimensions) -> Iterator[Output]:
    """Each cell's logit less that of the cell with one factor at its first level. They are kept with the logits."""
    if not has_differences(predictor):
        return
    every, labels, pairs = predictor.coefficients, [], []
    for factor in every[0].levels:
        firsts: dict[str, int] = {}
        for k, own in enumerate(every):
            rest = ":".join(f"{name}={level}" for name, level in own.levels.items() if name != factor)
            if (j := firsts.setdefault(rest, k)) != k:
                labels.append(f"{factor}={own.levels[factor]} - {every[j].levels[factor]}" + f" at {rest}" * bool(rest))
                pairs.append((k, j))
    if pairs:
        name, rows = predictor.name, coefficient_rows(predictor)
        one, other = (rows.take(list(side)) for side in zip(*pairs, strict=True))
        axis = dimensions.name(f"difference.{name}", tuple(labels)), Factor(np.arange(len(labels)), tuple(labels))
        rows = add([one, Linear(other.index, -other.weight)], len(pairs))
        yield arrange(f"beta.{name}.difference", [axis], rows, "identity", "coefficient", name, predictor.link.kind)


def remarks(predictor: Predictor) -> Iterator[str]:
    """How to read what is reported, as lines among a model's equations."""
    name = predictor.name
    if predictor.active and (held := reported_at(predictor, shared_effects(predictor))):
        yield f"{name} is reported at {' and at '.join(held)}"
    if has_differences(predictor):
        yield f"beta.{name} holds each level's own {predictor.link.name}; beta.{name}.difference compares the levels"


def _optional(output: Output, optional: bool) -> Output:
    return replace(output, optional=output.optional or optional)


def _axes(atoms: Product, factors: Sequence[Factor], probability: str, dimensions: Dimensions) -> list[Axis]:
    def rank(pair: tuple[Node, Factor]) -> float:
        return max(_ORDER.get(dimensions.study.variable(name).scope, 3) for name in pair[0].names())

    axes = [dimensions.axis(*pair, probability) for pair in sorted(zip(atoms, factors, strict=True), key=rank)]
    if len(axes) < 2 or (prod(len(f.levels) for _, f in axes) <= 4 * len(factors[0]) + limits.STORED_TABLE):
        return axes
    codes, first = distinct(factors, len(factors[0]), sort=True)  # too sparse for a grid
    labels = tuple(":".join(factor.levels[factor.codes[row]] for factor in factors) for row in first)
    return [(dimensions.name(".".join(map(title, atoms)), labels, probability), Factor(codes, labels))]


def _report_effects(own: Effects, dimensions: Dimensions) -> Iterator[Output]:
    probability, group, by = own.probability, own.term.group, own.term.by
    axes = _axes(group, own.factors(group), probability, dimensions)
    output = arrange(
        f"effect.{own.name}", axes, single(own.places, 1 / own.unit), "identity", "effect", probability, own.link.kind
    )
    yield _optional(output, own.term.individual)
    axes = _axes(by, own.factors(by), probability, dimensions)
    yield arrange(f"sd.{own.name}", axes, single(own.sds, 1 / own.unit), "identity", "variance", probability)
    if own.correlation and len(own.ring) == 2:
        yield arrange(own.correlation[0], axes, single(own.correlation[1]), "identity", "variance", probability)
    elif own.correlation:
        yield _correlations(*own.correlation, own, axes, dimensions)


def _correlations(name: str, starts: Index, own: Effects, axes: list[Axis], dimensions: Dimensions) -> Output:
    """Those of three or more sets of effects, with an axis for the pairs."""
    size, first = len(own.ring), np.unique(starts, return_index=True)[1]
    pairs = np.column_stack(np.triu_indices(size, 1))
    labels = tuple(f"{own.ring[j]}~{own.ring[k]}" for j, k in pairs)
    level, pair = np.divmod(np.arange(len(first) * len(pairs)), len(pairs))
    members = pairs[pair][:, :, None]
    weight = (np.arange(size) < members).reshape(len(pair), -1)
    index = starts[first][level, None] + (members * (members - 1) // 2 + np.arange(size)).reshape(len(pair), -1)
    axes = [(dim, factor[first][level]) for dim, factor in axes]
    axes.append((dimensions.name("pair", labels, own.probability), Factor(pair, labels)))
    return arrange(
        name, axes, Linear(index * weight, weight.astype(np.float64)), "correlation", "variance", own.probability
    )


def _shares(predictor: Predictor, dimensions: Dimensions) -> Iterator[Output]:
    """Each random intercept's part of their total variance: the intraclass correlations."""
    sets = [own for own in predictor.effects if not own.slope]
    if len(sets) < 2:
        return
    points = predictor.points.take(predictor.used & predictor.free)
    atoms = tuple(dict.fromkeys(subject(atom) for own in sets for atom in own.term.by))
    columns = predictor.frame.columns(names([atoms]), points)
    factors = [predictor.evaluator.factor(atom, columns) for atom in atoms]
    first = distinct(factors, points.size)[1]
    axes = _axes(atoms, [factor[first] for factor in factors], predictor.name, dimensions)
    examples = predictor.frame.columns(predictor.formula.variables, points.take(first))
    sds = [single(own.sds[own.find(examples, len(first))]) for own in sets]
    for k, own in enumerate(sets):
        yield arrange(f"share.{own.name}", axes, add(sds[k:] + sds[:k], len(first)), "share", "derived", predictor.name)
