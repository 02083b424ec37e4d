"""Cells held at a value: `p[time=2012,2013]=0`, `phi[sex=male, Age>=1]=1`, `r=0.2`."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gibbscr.data.headings import sole_number
from gibbscr.errors import ModelError
from gibbscr.formulas.columns import Column, Columns, Factor, Mask, as_factor, missing, number
from gibbscr.formulas.expressions import TESTS, among
from gibbscr.formulas.probability import Probability
from gibbscr.formulas.variables import Frame, Points, Study
from gibbscr.program import Floats
from gibbscr.syntax import split, unquote

_SYNONYMS = {"recovery": "r", "b": "entry", "gamma": "entry"}
_EQUALITIES = ("=", "==", "!=")
_CONDITION = re.compile(r"""(`[^`]+`|[^=<>!"'`]+?)\s*(==?|!=|<=?|>=?)(.*)""", re.DOTALL)


class Condition(NamedTuple):
    variable: str
    test: str
    values: list[str]
    other: str = ""  # the column that its one value names, if it does

    def compare(self, column: Column, other: Column) -> Mask:
        """With another column: as numbers, or else by the order of its own levels."""
        test = TESTS["==" if self.test == "=" else self.test]
        left, right = _as_numbers(column), _as_numbers(other)
        if left is not None and right is not None:
            return test(left, right)
        own, theirs = as_factor(column), as_factor(other)
        codes = theirs.recode(own.levels).codes
        if (strays := (codes < 0) & ~missing(other)).any() and self.test not in _EQUALITIES:
            among(own, [theirs.levels[theirs.codes[strays.argmax()]]], self.variable)
        return test(own.codes, codes)

    def holds(self, column: Column) -> Mask:
        levels = column.levels if isinstance(column, Factor) and self.test in _EQUALITIES else ()
        values = [value if value in levels or np.isnan(number(value)) else number(value) for value in self.values]
        if self.test in _EQUALITIES:
            return among(column, values, self.variable) ^ (self.test == "!=")
        if len(values) > 1:
            raise ModelError(f"{self.variable}{self.test} takes one value.")
        if not isinstance(column, Factor):
            among(column, values, self.variable)
            return TESTS[self.test](column, values[0])
        if not isinstance(values[0], str) and not np.isnan(column.numbers()).any():
            return TESTS[self.test](column.numbers()[column.codes], values[0])
        among(column, self.values, self.variable)
        return TESTS[self.test](column.codes, column.code(self.values[0]))


@dataclass(frozen=True)
class Fix:
    text: str
    probability: str
    conditions: tuple[Condition, ...]
    value: float

    @property
    def variables(self) -> list[str]:
        return [name for own in self.conditions for name in (own.variable, own.other) if name]

    def bound(self, study: Study) -> "Fix":
        """With the columns that stand on the right of a condition. A level of the same name comes first."""
        conditions = []
        for own in self.conditions:
            name, *more = own.values
            left = study.animal.get(own.variable) if study.has(own.variable) else None
            levels = left.levels if isinstance(left, Factor) else study.data.levels.get(own.variable, study.data.times)
            levels = study.levels.get(own.variable, levels)
            known = name in study.data.conflicts or name in study.levels or study.has(name)
            is_column = known and not more and name not in levels and np.isnan(number(name))
            conditions.append(own._replace(other=name) if is_column else own)
        return replace(self, conditions=tuple(conditions))

    def chooses(self, frame: Frame, points: Points) -> tuple[Mask, Mask]:
        """The points at which no condition fails, and those at which a variable is missing."""
        return self.chooses_among(frame.columns(self.variables, points), points.size)

    def chooses_among(self, values: Columns, size: int) -> tuple[Mask, Mask]:
        """The same for any values of its variables."""
        chosen, unknown = np.ones(size, bool), np.zeros(size, bool)
        for own in self.conditions:
            columns = [values[name] for name in (own.variable, own.other) if name]
            absent = np.logical_or.reduce([missing(column) for column in columns])
            try:
                chosen &= (own.compare(*columns) if own.other else own.holds(*columns)) | absent
            except ModelError as error:
                raise ModelError(f"Cannot fix {self.text!r}: {error}") from None
            unknown |= absent
        return chosen, unknown


def _as_numbers(column: Column) -> Floats | None:
    """The label y1981 is the number 1981."""
    if not isinstance(column, Factor):
        return column
    values = column.numbers()
    if np.isnan(values).any():
        values = np.array([sole_number(level) for level in column.levels], float)
    usable = len(np.unique(values[~np.isnan(values)])) == len(values)
    return np.append(values, np.nan)[column.codes] if usable else None


def read_fix(text: str, probabilities: Mapping[str, Probability]) -> Fix:
    def refuse(cause: str) -> ModelError:
        return ModelError(f"Cannot fix {text[:200]!r}: {cause}.")

    found = re.fullmatch(r"\s*(\w+)\s*(?:\[(.*)\])?\s*=([^=\]]*)", text, re.DOTALL)
    if not found:
        raise refuse('write PROBABILITY[VARIABLE=LEVELS]=VALUE, as in "p[time=2012,2013]=0"')
    probability, value = _SYNONYMS.get(found[1], found[1]), number(found[3].strip())
    if probability not in probabilities:
        raise refuse(f"the probabilities of this model are {', '.join(probabilities)}")
    own = probabilities[probability]
    if own.log_scale and not own.shares and probability != "entry":
        if not 0 <= value < np.inf:
            raise refuse("the value must be a number of at least 0")
    elif not 0 <= value <= 1:
        raise refuse("the value must be a probability, from 0 to 1")
    if probability == "entry" and value:
        raise refuse("entry can only be closed, by fixing it at 0")
    conditions: list[Condition] = []
    for part in split(found[2], ",;") if found[2] is not None else ():
        if start := _CONDITION.fullmatch(part):
            conditions.append(Condition(unquote(start[1]), start[2], [unquote(start[3])]))
        elif conditions:
            conditions[-1].values.append(unquote(part))
        else:
            raise refuse(f"name the variable, as in {found[1]}[time={part}]={value:g}")
    return Fix(text, probability, tuple(conditions), value)


def fixed_values(fixes: Sequence[Fix], frame: Frame, points: Points, needed: Mask) -> Floats:
    """The value at each point, or NaN where it is free. A later fix overrides an earlier one."""
    selections = [selected_by(fix, frame, points, needed) for fix in fixes]
    warn_of_overridden(fixes, selections, frame.study)
    return last_values(fixes, selections, (points.size,))


def selected_by(fix: Fix, frame: Frame, points: Points, needed: Mask) -> Mask:
    """The points of a fix. It must have some, and its variables must be known wherever they are `needed`."""
    chosen, unknown = fix.chooses(frame, points)
    if (chosen & unknown & needed).any():
        raise frame.refuse_missing(fix.variables, points.take([np.argmax(chosen & unknown & needed)]))
    if not (chosen & ~unknown).any():
        raise ModelError(
            f"Cannot fix {fix.text!r}: the model has no such {fix.probability}. Survival is labelled by the start "
            "of its interval, and there is no p before marking in CJS, or where the data have dots."
        )
    return chosen & ~unknown


def last_values(fixes: Sequence[Fix], selections: Sequence[Mask], shape: tuple[int, ...]) -> Floats:
    """The value of the last fix that selects each point, or NaN."""
    values = np.full(shape, np.nan)
    for fix, chosen in zip(fixes, selections, strict=True):
        values[chosen] = fix.value
    return values


def warn_of_overridden(fixes: Sequence[Fix], selections: Sequence[Mask], study: Study) -> None:
    if not fixes:
        return
    values = last_values(fixes, selections, selections[0].shape)
    for fix, chosen in zip(fixes, selections, strict=True):
        if chosen.any() and not (values[chosen] == fix.value).any():
            study.warn(f"The fix {fix.text} has no effect, since a later one gives its cells another value.")
