"""The classes of a finite mixture have a fixed order, so that their labels cannot switch (Stephens 2000).

Class 1 has the lowest capture probability, or the lowest survival if capture does not differ by class.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gibbscr.errors import ModelError
from gibbscr.formulas.builder import Builder
from gibbscr.formulas.design import Design
from gibbscr.formulas.fixes import Fix
from gibbscr.formulas.linear import Linear, add
from gibbscr.formulas.predictor import Predictor
from gibbscr.formulas.priors import Rules
from gibbscr.formulas.terms import Formula, Product, subject
from gibbscr.program import Parameters
from gibbscr.syntax import Node

_CLASS = Node("name", "class")


def ordering(formulas: Mapping[str, Formula], fixes: Sequence[Fix]) -> str:
    """The probability that orders the classes. None does if a fixed cell already tells them apart."""
    if any("class" in fix.variables for fix in fixes):
        return ""
    for name in sorted(formulas, key=lambda name: (name != "p", name != "phi")):
        if any(_CLASS in map(subject, term) for term in formulas[name].fixed):
            return name
    raise ModelError('The classes do not differ, since no formula has a fixed effect of class. Write --p "~ class".')


def is_uniform(name: str, formula: Formula, fixes: Sequence[Fix], rules: Rules) -> bool:
    """Whether each class simply has a probability of its own, with the default prior."""
    names = (name, f"mean.{name}", f"{formula.link.name}({name})", "beta", f"beta.{name}")
    alone = all(map(_is_class, filter(None, formula.fixed))) and not formula.random and not formula.offsets
    return alone and not fixes and not any(rule.name in names for rule in rules.rules)


def _is_class(term: Product) -> bool:
    return tuple(map(subject, term)) == (_CLASS,)


class Rising(Predictor):
    """The coefficients of class are the steps from each class to the next, which are not negative."""

    def __init__(self, frame: Any, formula: Formula, *others: Any) -> None:
        rest = (term for term in formula.fixed if term and not _is_class(term))
        if not any(map(_is_class, formula.fixed)):
            given = Predictor(frame, formula, *others)
            if not given.design.saturated:
                raise ModelError(
                    f"The classes are ordered by their effect on {given.name}. Add + class to its formula."
                )
        super().__init__(frame, replace(formula, fixed=((), (_CLASS,), *rest)), *others)
        if self.design.saturated:
            own = self.points.take(self.used & self.free)
            columns = frame.columns(formula.variables, own)
            self.design = Design(self.formula.fixed, self.evaluator, columns, own.size, self.name, means=False)
            self.kept = np.ones(len(self.design.coefficients), bool)
        self._columns = np.flatnonzero([_is_class(c.term) for c in self.design.coefficients])

    def register(self, builder: Builder) -> None:
        super().register(builder)
        builder.rules.lines[f"beta.{self.name}[class] is cut at 0, so that {self.name} rises with class"] = None

    def bound(self, parameters: Parameters) -> None:
        steps = self.places[self._columns]
        if (parameters.upper[steps] <= 0).any():
            raise ModelError(
                f"The classes are in rising order of {self.name}, so their prior must allow positive steps."
            )
        parameters.lower[steps] = np.maximum(parameters.lower[steps], 0)

    def in_theta(self, local: Linear) -> Linear:
        if len(self._columns) < 2:
            return super().in_theta(local)
        passed = [
            (local.weight * np.isin(local.index, self._columns[k:])).sum(axis=1) for k in range(len(self._columns))
        ]
        others = replace(local, weight=local.weight * ~np.isin(local.index, self._columns))
        steps = Linear(np.broadcast_to(self._columns, (len(local.index), len(passed))), np.column_stack(passed))
        return super().in_theta(add([others, steps], len(local.index)))
