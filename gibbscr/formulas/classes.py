"""What a formula treats as a class, which a table runs over, and what as a quantity, which a table holds still."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gibbscr.formulas.columns import Column, Columns, Factor, take
from gibbscr.formulas.cutting import is_cut
from gibbscr.formulas.design import Levels
from gibbscr.formulas.effects import Effects
from gibbscr.formulas.expressions import FACTORS, TESTS
from gibbscr.formulas.predictor import Predictor
from gibbscr.formulas.terms import names
from gibbscr.syntax import Node

FEW = 12
"""A number that is tested, as in I(stage == 1), is a code if it has at most so many values. Otherwise it is a
measurement, and the outcome of the test is the class."""

_OPPOSITE = {"==": "!=", "!=": "==", "<": ">=", "<=": ">", ">": "<=", ">=": "<"}


class Classes(NamedTuple):
    """The part that the animals' numeric columns play in a formula."""

    held: list[str]  # the measurements, as opposed to codes
    splits: list[Node]  # expressions that sort measurements into classes, such as mass > 90
    quantities: list[str]  # the measurements that are also used outside those
    tested: bool  # whether any number is tested, code or measurement
    cut: list[str]  # the variables, of any kind, that stand only within cut(), whose classes a table runs over

    @property
    def split(self) -> list[str]:
        """The measurements in the splits."""
        return [name for name in names([tuple(self.splits)]) if name in self.held]


def variables_of(predictor: Predictor, effects: Sequence[Effects]) -> list[str]:
    formula = predictor.formula
    return names([*formula.fixed, formula.offsets, *(product for own in effects for product in own.term.products)])


def classes_of(predictor: Predictor, effects: Sequence[Effects]) -> Classes:
    formula, frame = predictor.formula, predictor.frame
    terms = (*formula.fixed, formula.offsets, *(term for own in effects for term in own.term.terms))
    parts = [part for term in terms for atom in term for part in _parts(atom, False)]
    parts += [part for own in effects for atom in (*own.term.group, *own.term.by) for part in _parts(atom, True)]
    sorters = list(dict.fromkeys(node for node, is_class in parts if is_class))
    elsewhere = names([tuple(node for node, _ in parts if not is_cut(node))])
    cut = [name for name in names([tuple(filter(is_cut, sorters))]) if name not in elsewhere]
    nowhere, held, tested = predictor.points.take(slice(0)), [], False
    for name in (name for name in variables_of(predictor, effects) if name not in cut):
        numeric = not isinstance(frame.column(name, nowhere), Factor)
        if numeric and frame.study.variable(name).scope in ("animal", "varying") and Node("name", name) not in sorters:
            compared = any(name in node.names() for node in sorters)
            values = compared and predictor.evaluator.factor(Node("name", name), frame.columns([name], nowhere)).levels
            held += [name] * (not values or len(values) > FEW)
            tested |= compared
    plain = {node.text for node, is_class in parts if not is_class}
    splits = [node for node in sorters if set(node.names()) & {*held, *cut}]
    return Classes(held, splits, [name for name in held if name in plain], tested, cut)


def _parts(node: Node, is_class: bool) -> Iterator[tuple[Node, bool]]:
    """The simplest expressions that give a class, and the variables that stand outside them."""
    logical = node.kind == "op" and node.text in ("&", "&&", "|", "||", "!")
    if node.kind == "call" and node.text in FACTORS:
        yield from _parts(node.args[0], True)
    elif logical or node.kind == "brackets" or (node.kind, node.text) == ("call", "I"):
        for arg in node.args:
            yield from _parts(arg, is_class or logical)
    elif is_class or is_cut(node) or node.is_op("%in%", *TESTS):
        yield node, True
    elif node.kind == "name":
        yield node, False
    else:
        for arg in node.args:
            yield from _parts(arg, False)


def split_factor(predictor: Predictor, node: Node, columns: Columns) -> Factor:
    """The class of each row, with labels such as mass<=90 and mass>90."""
    factor, text = predictor.evaluator.factor(node, columns), "".join(str(node).split()).replace(",", " ")
    if factor.levels != ("FALSE", "TRUE") or is_cut(node):
        return factor
    opposite = (
        "".join(str(node._replace(text=_OPPOSITE[node.text])).split()) if node.text in _OPPOSITE else f"not {text}"
    )
    return Factor(factor.codes, (opposite.replace(",", " "), text))


def typical_columns(predictor: Predictor, effects: Sequence[Effects], given: Columns, size: int) -> dict[str, Column]:
    """Each measurement at its mean. One that is split into classes is at the median of its class."""
    classes, columns, evaluator = classes_of(predictor, effects), dict(given), predictor.evaluator
    for name in classes.held:
        if name not in classes.split:
            columns[name] = np.full(size, evaluator.moments(Node("name", name))[0][0])
    if not (mixed := [name for name in classes.quantities if name in classes.split]):
        return columns

    def sorted_into(values: Columns) -> list[Factor]:
        return [evaluator.factor(node, values) for node in classes.splits]

    sample, weights = evaluator.reference(names([tuple(classes.splits)]))
    sample, weights = take(sample, weights > 0), weights[weights > 0]
    levels = Levels(sorted_into(sample), len(weights))
    theirs, mine = levels.find(sorted_into(sample), len(weights)), levels.find(sorted_into(given), size)
    medians = dict(columns)
    for name in mixed:
        order = np.lexsort((np.asarray(sample[name]), theirs))
        order = order[theirs[order] >= 0]
        totals = np.bincount(theirs[order], weights[order])
        middle = order[np.searchsorted(np.cumsum(weights[order]), np.cumsum(totals) - totals / 2)]
        medians[name] = np.append(np.asarray(sample[name])[middle], np.nan)[mine]
    kept = levels.find(sorted_into(medians), size) == mine  # a split that also depends on the time may not be
    return columns | {name: np.where(kept, np.asarray(medians[name]), np.asarray(given[name])) for name in mixed}


def reported_at(predictor: Predictor, effects: Sequence[Effects]) -> list[str]:
    """In words, the values at which a table holds what it does not run over."""
    classes, held = classes_of(predictor, effects), []
    for name in classes.quantities:
        mean = predictor.evaluator.moments(Node("name", name))[0][0]
        held.append(
            f"the median of {name} in each class" if name in classes.split else f"the mean of {name}, {mean:.6g}"
        )
    return held + ["an individual effect of 0"] * any(own.term.individual for own in predictor.effects)
