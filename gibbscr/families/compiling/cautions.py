"""Models that are fitted as they are asked for, but whose defaults are likely to mislead. Each warning has a cure."""

from collections.abc import Iterator, Mapping
from itertools import pairwise

import numpy as np

from gibbscr.data.dates import heading_dates
from gibbscr.data.wording import fix_of_no_sampling, flag, listed
from gibbscr.families.compiling.animals import Animals
from gibbscr.families.compiling.entry import Entry
from gibbscr.formulas.columns import as_factor
from gibbscr.formulas.predictor import SPREAD, Predictor
from gibbscr.formulas.terms import describe, subject
from gibbscr.formulas.variables import Study
from gibbscr.syntax import Node

_SHORT = 0.25
"""Over so short an interval, a uniform prior on survival per unit of time counts as three survivors or more."""
_WIDE = 30.0
"""The variance of a logit beyond which, with the intercept's, most of its prior is below 0.02 or above 0.98."""
_ROWS_PER_SLOPE = 50  # with more animals or sites than this, the data outweigh such a prior
_RECAPTURES_PER_P = 10  # with fewer, uniform priors raise p, and lower N by a tenth or more
_ADDED_HAZARD = 0.1  # the priors then lower survival over the study by about a tenth
_BUSY = 10  # where so many are caught, chance leaves an occasion empty once in 20,000 times
_MANY = 10  # captures on one occasion, after which none ever again is hardly chance
_SAMPLE = 2_000  # points on which the prior is judged


def cautions(study: Study, predictors: Mapping[str, Predictor], entry: Entry | None) -> Iterator[str]:
    data = study.data
    if study.traits.sites and not study.traits.dynamic and len(data.secondary) > 1:
        yield (
            f"The {len(data.secondary)} seasons were pooled: this model takes a site to be occupied in all of them or "
            "in none. To let occupancy change between seasons, use --model dynamic-occupancy"
        )
    yield from _unused_intervals(study, predictors)
    if study.traits.sites and data.community:
        yield from _species_alike(study, predictors)
    if "histories" in data.objections:
        yield from _unknown_pasts(data.objections["histories"], predictors)
    if "p" in predictors and not study.traits.sites:
        yield from _empty_occasions(study, predictors["p"])
    if entry and entry.predictor:
        yield from _entry_per_occasion(study, entry.predictor)
    for predictor in () if study.estimating else predictors.values():
        if predictor.active and not predictor.frame.log_scale:
            yield from _short_intervals(study, predictor)
            yield from _wide_slopes(study, predictor)
            yield from _few_recaptures(study, predictor)
            yield from _few_at_risk(study, predictor)


def by_time(predictor: Predictor) -> bool:
    """Whether each occasion has a free coefficient of its own."""
    terms = [block.factors for block in predictor.design.blocks if not block.numbers and not block.partial]
    free = predictor.points.t[predictor.free & predictor.used]
    return bool(terms) and (np.ptp(free) == 0 or any(Node("name", "time") in map(subject, term) for term in terms))


def fixed_and_random(predictor: Predictor) -> Iterator[str]:
    """Warnings of random effects that repeat a fixed effect."""
    for effects in predictor.effects:
        slope = set(effects.design.coefficients[effects.column].term)
        wanted = set(map(subject, (*effects.term.group, *slope)))
        for block in predictor.design.blocks:
            if wanted <= set(map(subject, block.term)) and set(block.numbers) <= slope and not block.partial:
                yield (
                    f"{predictor.name} has both a fixed effect, {describe(block.term)}, and a random one, "
                    f"{effects.term.text}, for the same levels. Only the priors separate them: their sum is estimated, "
                    f"but sd.{effects.name} says nothing of the data. Drop one of them."
                )
                break


def ended_early(animals: Animals, p: Predictor) -> Iterator[str]:
    """Zeros that pad a species' shorter study would be taken for deaths."""
    points = p.points.take(p.values != 0)
    if animals.study.traits.sites or not points.size or "species" not in animals.keys or by_time(p):
        return
    data, species = animals.study.data, as_factor(animals.study.animal["species"])
    last_sought = np.zeros(len(species.levels) + 1, int)  # the extra place takes the animals of no known species
    np.maximum.at(last_sought, species.codes[animals.row[points.stratum]], points.t)
    for code, name in enumerate(species.levels):
        is_species = species.codes == code
        caught = data.freq[is_species] @ (data.y[is_species] > 0)
        last = np.flatnonzero(caught).max(initial=0)
        if last_sought[code] > last and caught[last] >= _MANY:
            yield (
                f"No {name} was caught after {data.times[last]}. If it was not studied then, its zeros count as "
                f'deaths: write dots there, or fix "p[species={name}, time>{data.times[last]}]=0".'
            )


def _unused_intervals(study: Study, predictors: Mapping[str, Predictor]) -> Iterator[str]:
    """Only survival is per unit of time. A model without it meets the intervals only in its formulas."""
    if (study.data.intervals == 1).all() or any(kind.per_time for kind in study.probabilities.values()):
        return
    variables = {name.removeprefix(".") for predictor in predictors.values() for name in predictor.formula.variables}
    if variables & {"Time", "Interval"}:
        return
    if study.traits.dynamic:
        yield (
            "The intervals changed nothing: the rates are from one season to the next, however far apart. Write "
            "Interval in their formulas, give --intervals in whole seasons (in Python, with sites=True), or list the "
            "seasons without a survey in --occasions too."
        )
    elif not heading_dates(study.data.times):  # dates bring their intervals unasked
        yield "The intervals changed nothing, since this model is closed. Only Time or Interval in a formula uses them."


def _empty_occasions(study: Study, p: Predictor) -> Iterator[str]:
    """An occasion without a capture, between two busy ones, was most likely not sampled. It drags a shared p down."""
    data = study.data
    if not p.active or by_time(p) or any(study.variable(name).scope == "table" for name in p.formula.variables):
        return
    caught = data.freq @ (data.y > 0)
    busy, estimated = np.flatnonzero(caught), np.unique(p.points.t[p.used & p.free])
    empty = []
    for before, after in pairwise(busy):
        if min(caught[before], caught[after]) >= _BUSY:
            empty += [data.times[t] for t in range(before + 1, after) if t in estimated and data.effort[:, t].any()]
    if empty:
        yield (
            f"Nothing was caught in {listed(empty)}, yet p is taken to be as high then as at other times, which biases "
            f"every estimate. If that is a gap in the sampling, add {fix_of_no_sampling(empty)}"
        )


def _species_alike(study: Study, predictors: Mapping[str, Predictor]) -> Iterator[str]:
    data = study.data
    assert data.community is not None
    species, site = data.community
    used = {name for predictor in predictors.values() for name in predictor.formula.variables}
    by_site = data.covariates[[name for name in data.covariates if name in used]].groupby(site.codes)
    if "id" not in used and not (by_site.nunique() > 1).any(axis=None):
        yield (
            f"The formulas do not tell the {len(species.categories)} species apart, so all share one occupancy and one "
            f"detection. Let them differ, as in {flag('psi', '~ species')}, or choose one with --where"
        )


def _unknown_pasts(cause: str, predictors: Mapping[str, Predictor]) -> Iterator[str]:
    variables = {name.removeprefix(".") for predictor in predictors.values() for name in predictor.formula.variables}
    if past := sorted(variables & {"Age", "age", "Cohort", "cohort", "id", "class"}):
        yield f"{cause}, so {' and '.join(past)} begins anew at every recapture. It takes the histories to know better."


def _entry_per_occasion(study: Study, entry: Predictor) -> Iterator[str]:
    lengths = study.data.intervals[entry.points.t - 1]
    if lengths.max() > 1.15 * lengths.min() and not by_time(entry) and not entry.formula.offsets:
        formula = f"{entry.formula.text} + offset(log(Interval))"
        if not {"Interval", ".Interval"} & set(entry.formula.variables):
            yield (
                "The intervals are unequal, but this formula lets as many animals enter over a short one as over a "
                f"long one, which biases N. To make entry proportional to time, use {flag('entry', formula)}"
            )


def _short_intervals(study: Study, predictor: Predictor) -> Iterator[str]:
    lengths, name = study.data.intervals, predictor.name
    length = lengths.min() if by_time(predictor) else lengths.mean()
    if study.probabilities[name].per_time and predictor.uniform and length <= _SHORT:
        rescaled = flag("intervals", *(f"{own / length:.4g}" for own in lengths))
        rescaled += f" {flag('secondary', *study.data.secondary)}" if study.data.secondary else ""
        prior = f", or make the prior uniform over one interval with {flag('prior', f'{name}=beta({length:.4g}, 1)')}"
        yield (
            f"The unit of time makes the prior on {name} strong. It is uniform for survival over one unit, so over an "
            f"interval of {length:.3g} it puts survival near {1 / (1 + length):.2f}. Measure time in a shorter unit, "
            f"with {rescaled}{prior if np.ptp(lengths) == 0 else ''}"
        )


def _wide_slopes(study: Study, predictor: Predictor) -> Iterator[str]:
    slopes = predictor.default_slopes
    if len(slopes) < 2 or study.data.animals >= _ROWS_PER_SLOPE * len(slopes):
        return
    points = predictor.points.take(predictor.used & predictor.free)
    points = points.take(slice(None, None, 1 + points.size // _SAMPLE))
    index, weight = predictor.rows(predictor.frame.columns(predictor.formula.variables, points), points.size, ())
    squares = np.mean((weight**2 * np.isin(index, slopes)).sum(axis=1))
    if squares * SPREAD**2 > _WIDE:
        name, sd = predictor.name, 1.5 * predictor.link.width / np.sqrt(squares)
        yield (
            f"Together, the default priors on the {len(slopes)} slopes of {name} put most of its prior near 0 and 1, "
            f"and with so few {study.traits.unit}s they pull the estimates there. Use fewer covariates, or narrower "
            f"priors: {flag('prior', f'beta.{name}[slopes]=normal(0, sd={sd:.2g}, autoscale=TRUE)')}"
        )


def _few_recaptures(study: Study, predictor: Predictor) -> Iterator[str]:
    data = study.data
    if predictor.name != "p" or not (study.traits.augmented and predictor.uniform and by_time(predictor)):
        return
    recaptures, count = data.captures - int(data.freq[data.first >= 0].sum()), len(predictor.coefficients)
    if count > 2 and recaptures < _RECAPTURES_PER_P * count:
        yield (
            f"With {recaptures} recaptures for {count} values of p, their priors pull p towards 0.5, and if it is "
            f"smaller than that, N is too low. Let the occasions share what they know, as in {flag('p', '~ (1|time)')}"
        )


def _few_at_risk(study: Study, predictor: Predictor) -> Iterator[str]:
    """A uniform prior counts as one death and one survivor."""
    data = study.data
    if study.traits.conditioning != "release" or not (predictor.uniform and by_time(predictor)):
        return
    at_risk = data.freq @ data.y
    if predictor.design.saturated and (hazard := (1 / (at_risk[at_risk > 0] + 2)).sum()) > _ADDED_HAZARD:
        yield (
            "The uniform prior of each interval counts as one death. With so few animals at risk, these lower survival "
            f"over the study by up to {-np.expm1(-hazard):.0%}. Let the intervals share what they know, as in "
            f"{flag(predictor.name, '~ (1|time)')}"
        )
