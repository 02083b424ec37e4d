"""What the user gave that changes nothing in this model of these data. Each such thing gets a warning."""

from collections.abc import Iterator, Mapping

from gibbscr.formulas.columns import Factor
from gibbscr.formulas.links import Link
from gibbscr.formulas.predictor import Predictor
from gibbscr.formulas.terms import Formula
from gibbscr.formulas.variables import Study


def idle_formulas(study: Study, given: Mapping[str, Formula], predictors: Mapping[str, Predictor]) -> Iterator[str]:
    for name, formula in given.items():
        option = study.probabilities[name].option
        if name in predictors and not predictors[name].active and formula.variables:
            yield f"The formula for {option} has no effect, since no value of {name} is left to estimate."
            continue
        for variable in formula.variables:
            column = study.animal.get(variable) if study.variable(variable).scope == "animal" else None
            if isinstance(column, Factor) and len(column.levels) == 1:
                yield f"In the formula for {option}, {variable} has no effect, since it is always {column.levels[0]}."


def idle_links(
    study: Study, links: Mapping[str, Link], formulas: Mapping[str, Formula], estimated: set[str]
) -> Iterator[str]:
    """A link that is given for all the probabilities is idle only if none of them takes it."""
    linkable = {name for name, kind in study.probabilities.items() if kind.meaning and not kind.log_scale}
    taken = {name for name in links.keys() & estimated if formulas[name].link == links[name]}
    if links.keys() == linkable and taken:
        return
    for name in (name for name in links if name not in taken):
        cause = "its formula names another" if name in estimated else f"the model estimates no {name}"
        yield f"The link for {study.probabilities[name].option} has no effect, since {cause}."
