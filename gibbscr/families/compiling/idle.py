"""What the user gave that changes nothing in this model of these data. Each such thing gets a warning."""

from collections.abc import Iterator, Mapping

from gibbscr.formulas.columns import Factor
from gibbscr.formulas.links import Link
from gibbscr.formulas.predictor import Predictor
from gibbscr.formulas.terms import Formula
from gibbscr.formulas.variables import Study
from gibbscr.syntax import Node


def idle_options(
    study: Study,
    given: Mapping[str, Formula],
    links: Mapping[str, Link],
    formulas: Mapping[str, Formula],
    predictors: Mapping[str, Predictor],
) -> list[str]:
    """`given` are the user's formulas, and `formulas` those in use, with the defaults and the links."""
    estimated = {name for name in formulas if name not in predictors or predictors[name].active}
    return [*_idle_formulas(study, given, predictors), *_idle_links(study, links, formulas, estimated)]


def _idle_formulas(study: Study, given: Mapping[str, Formula], predictors: Mapping[str, Predictor]) -> Iterator[str]:
    for name, formula in given.items():
        option, shares = study.probabilities[name].option, study.probabilities[name].shares
        if name in predictors and not predictors[name].active and formula.variables:
            yield f"The formula for {option} has no effect, since no value of {name} is left to estimate."
            continue
        for variable in formula.variables:
            column = study.animal.get(variable)
            if isinstance(column, Factor) and len(column.levels) == 1 and study.variable(variable).scope == "animal":
                yield f"In the formula for {option}, {variable} has no effect, since it is always {column.levels[0]}."
        for test in _tests_with_one_outcome(predictors[name], shares) if name in predictors else ():
            yield f"In the formula for {option}, {test} has no effect, since it is the same wherever {name} is free."


def _tests_with_one_outcome(predictor: Predictor, shares: str) -> Iterator[Node]:
    """Such as I(Age > 20) in a study of ten years. A test of the destination is judged with the shares."""
    for block in predictor.design.blocks:
        for atom, factor in zip(block.factors, block.levels.factors, strict=True):
            is_test = atom.kind == "call" and atom.text in ("I", "cut") and shares not in atom.names()
            if is_test and len(factor.present().levels) == 1:
                yield atom


def _idle_links(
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
