"""The variables that formulas may use, and their values for any stratum and occasion."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gibbscr.data.histories import Data
from gibbscr.errors import ModelError
from gibbscr.formulas.columns import (
    MISSING,
    Column,
    Columns,
    Factor,
    Index,
    Mask,
    as_factor,
    distinct,
    from_series,
    lookup,
    missing,
    offer,
)
from gibbscr.formulas.probability import Probability
from gibbscr.program import Floats
from gibbscr.syntax import backtick
from gibbscr.traits import Traits

BUILT_IN = ("time", "Time", "age", "Age", "cohort", "Cohort", "id", "trap", "Interval")
_HINTS = {
    "class": "It needs --classes 2.",
    "state": "It belongs to --model multistate.",
    "visit": "It belongs to --model robust and dynamic-occupancy.",
    "recaptured": "It belongs to --model closed and robust.",
}


class FormulaVariable(NamedTuple):
    """A name that a formula or a fixed value reads: a covariate, or a built-in factor."""

    name: str
    scope: str  # "animal", "varying", "table" (of time covariates), or a built-in factor: "time", "age", "id" ...
    keys: tuple[str, ...] = ()  # the animal's columns that it depends on


class Points(NamedTuple):
    """Places at which a probability is wanted."""

    stratum: Index
    t: Index
    trap: Index
    levels: Index | None = None  # (points, variables) the codes of the family's own variables, `Study.levels`

    def take(self, rows: Any) -> "Points":
        return Points(
            self.stratum[rows], self.t[rows], self.trap[rows], None if self.levels is None else self.levels[rows]
        )

    @property
    def size(self) -> int:
        return len(self.t)


def join(*parts: Points) -> Points:
    return Points._make(None if own[0] is None else np.concatenate(own) for own in zip(*parts, strict=True))


class Study:
    """The data as a family of models sees them.

    `levels` has the labels of the family's own variables, such as state, and `users` the probabilities that have each.
    """

    def __init__(
        self,
        data: Data,
        traits: Traits,
        probabilities: Sequence[Probability] = (),
        levels: Mapping[str, tuple[str, ...]] | None = None,
        users: Mapping[str, Sequence[str]] | None = None,
        estimating: bool = False,
    ) -> None:
        self.data, self.traits = data, traits
        self.estimating = estimating
        """For maximum likelihood: the number never caught is a parameter, and numbers of animals are expected ones."""
        self.probabilities = {own.name: own for own in probabilities}
        self.levels, self.users = dict(levels or {}), dict(users or {})
        self.first_visit = np.searchsorted(data.period, np.arange(len(data.times)))
        self.most_visits = max(data.secondary, default=1)
        self.occasions = len(data.times)
        self.steps = self.occasions + (data.recovered is not None)
        self.elapsed = np.concatenate([[0.0], np.cumsum(data.intervals)])[: self.occasions]
        self.animal = {str(name): from_series(series) for name, series in data.covariates.items()}
        table = {} if data.time_covariates is None else dict(data.time_covariates.items())
        self.table = {str(name): from_series(series) for name, series in table.items()}
        self.keys = tuple(name for name in self.table if name != "time" and name in self.animal)
        self.timed = [name for name in self.table if name != "time" and name not in self.keys]
        self.age_at_marking = np.zeros(len(data.y)) if data.age is None else data.covariates[data.age].to_numpy(float)
        """(R,) what `Age` adds to the time since marking."""
        self.warnings: list[str] = []

    @property
    def first_given(self) -> int:
        """1 if the likelihood takes each animal's first capture as given, so that no p belongs to it; else 0."""
        return int(self.traits.conditioning in ("first capture", "release"))

    def between(self, probability: str) -> bool:
        """Whether this probability belongs to the intervals between occasions."""
        return probability in self.probabilities and self.probabilities[probability].timing == "interval"

    def span(self, probability: str) -> range:
        """The occasions that have this probability. Without one of that name, they are those of a capture."""
        timing = self.probabilities[probability].timing if probability in self.probabilities else "capture"
        if timing in ("interval", "study"):
            return range(self.steps - 1 if timing == "interval" else 1)
        return range(self.first_given if timing == "capture" else 0, self.occasions)

    def window(self, probability: str) -> tuple[Index, Index]:
        """(R,) where animals are followed from their first capture, the times from and before which each needs it."""
        data, own = self.data, self.probabilities[probability]
        recovered = np.full(len(data.y), -1) if data.recovered is None else data.recovered
        if own.marked:
            start, lost = np.where(recovered >= 0, recovered, data.last), data.last
        else:
            start, lost = data.first + self.span(probability).start, data.last + (own.timing != "interval")
        return start, np.where(recovered >= 0, recovered + 1, np.where(data.lost, lost, self.steps))

    def reads(self, probability: str) -> Mask:
        """(R, times) whether a row's own likelihood has the probability there."""
        data, timing = self.data, self.probabilities[probability].timing
        t, effort = np.arange(self.span(probability).stop), data.exposure > 0
        if self.traits.conditioning == "release":
            return data.y[:, : len(t)] > 0
        read = np.ones((len(effort), len(t)), bool)
        if self.traits.augmented:  # the rows also stand for the animals never caught
            return read
        if self.traits.from_first_capture and timing != "study":
            start, stop = self.window(probability)
            read &= (t >= start[:, None]) & (t < stop[:, None])
        if timing == "capture":
            return read & effort
        last = np.where(effort.any(axis=1), self.occasions - np.argmax(effort[:, ::-1], axis=1), 0)
        return read & ((t + (timing == "interval") < last[:, None]) | (t < data.searched))

    def varying(self, name: str) -> Floats:
        """A column for each occasion, or else for each visit."""
        return self.data.varying[name] if name in self.data.varying else self.data.visit_varying[name]

    def decoded(self, name: str, values: Floats) -> Column:
        """Values of a varying covariate, as a factor if it is one."""
        levels = self.data.levels.get(name)
        return values if levels is None else Factor(np.nan_to_num(values, nan=MISSING).astype(np.int32), levels)

    def has(self, name: str) -> bool:
        """Whether the data have such a column. One of a series, or first(x), becomes a column when it is asked for."""
        data = self.data
        if name in self.animal or name in self.timed or name in data.varying or name in data.visit_varying:
            return True
        if any(name in members for members in data.series.values()) and name in data.members:
            self.animal[name] = from_series(data.members[name])
        elif found := re.fullmatch(r"first\((.+)\)", name, re.DOTALL):
            self.animal[name] = self._at_first(found[1])
        return name in self.animal

    def _at_first(self, name: str) -> Column:
        if name == self.data.age:
            return self.age_at_marking
        if name in self.data.at_first:
            return from_series(self.data.at_first[name])
        if name in self.data.conflicts:
            raise ModelError(self.data.conflicts[name])
        _, scope, keys = self.variable(name)
        if scope == "table":
            return self.from_table(name, self.data.first, {key: self.animal[key] for key in keys})
        if scope != "animal":
            raise ModelError(
                f"first() takes a column of the data, and not {name}. For the time of marking, use cohort."
            )
        return self.animal[name]

    def variable(self, name: str) -> FormulaVariable:
        data, plain = self.data, name.removeprefix(".")
        if plain in self.levels or plain in ("time", "id"):
            if name in self.animal or name in data.varying:
                self.warn(
                    f"{name!r} is the built-in variable, not your column of that name. Rename the column to use it."
                )
            return FormulaVariable(plain, plain)
        if plain in ("age", "Age") and data.age is not None and (name == data.age or not self.has(name)):
            return FormulaVariable(plain, "age")
        if name in BUILT_IN and name in data.conflicts:
            raise ModelError(
                f"{name} could be your column or the built-in variable. For the built-in one, write .{name} in the "
                f"formula. Yours cannot be used as it is: {data.conflicts[name]}"
            )
        if plain in BUILT_IN and not self.has(name):
            return FormulaVariable(plain, "time" if plain == "Interval" else plain.lower())
        for column in (name, *(self.keys if name in self.timed else ())):
            if column in data.conflicts:
                raise ModelError(data.conflicts[column])
        if not self.has(name):
            own = [*self.animal, *data.varying, *data.visit_varying, *self.timed]
            own += [f"first({key})" for key in data.at_first if key in data.conflicts]
            on_offer = offer(dict.fromkeys([*BUILT_IN, *self.levels, *own]), 60)
            hint = _HINTS.get(name, "Time covariates need --covariates.")
            raise ModelError(f"There is no variable {name!r}. On offer: {on_offer}. {hint}")
        if name in BUILT_IN:
            self.warn(f"{name!r} is taken to be your column of that name. For the built-in variable, write .{name}")
        if name in self.animal:
            return FormulaVariable(name, "animal", (name,))
        return FormulaVariable(name, "table", self.keys) if name in self.timed else FormulaVariable(name, "varying")

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)

    def is_continuous(self, name: str, *, quantity: bool) -> bool:
        """Whether it is an individual covariate that does not divide the animals into groups."""
        if name in self.animal and name not in ("time", "id"):
            return quantity and not isinstance(self.animal[name], Factor)
        if self.variable(name).scope != "varying":
            return False
        values = self.varying(name)  # one that is the same for all animals describes the occasion
        return not np.array_equal(values, np.broadcast_to(values[0], values.shape), equal_nan=True)

    def admit(self, name: str, probability: str, *, quantity: bool) -> FormulaVariable:
        """The variable, if this probability can depend on it."""
        variable, traits, timing = self.variable(name), self.traits, self.probabilities[probability].timing
        scope, cause = variable.scope, ""
        by_visit = scope == "varying" and name not in self.data.varying
        if scope == "trap" and timing != "capture":
            cause = "only p can depend on capture at the previous occasion"
        elif scope in self.levels and probability not in self.users[scope]:
            cause = f"it belongs to {offer(self.users[scope])}"
        elif by_visit and (timing != "capture" or "visit" not in self.levels):
            cause = "it changes between the visits of one occasion. Only p of --model robust or dynamic-occupancy can"
        elif traits.sites and scope in ("age", "cohort"):
            cause = "sites are not marked"
        elif not traits.from_first_capture and scope in ("age", "cohort"):
            cause = f"in {traits.title} models it is unknown for animals never caught. Use a CJS model"
        elif traits.augmented and scope not in self.levels and self.is_continuous(name, quantity=quantity):
            kind = "time-varying" if scope == "varying" else "continuous"
            cause = f"in {traits.title} models a {kind} individual covariate is unknown for animals never caught. "
            cause += "Use a CJS model" + (f", or factor({name}) if it codes groups" if scope == "animal" else "")
        elif timing == "study" and scope not in ("animal", "id", *self.levels):
            cause = f"it changes between visits, and {probability} does not"
        elif probability == "entry" and scope == "id":
            cause = "entry belongs to a group of animals"
        if cause:
            raise ModelError(f"{variable.name} cannot be used for {probability}: {cause}.")
        if traits.augmented and name.startswith("first(") and name[6:-1] in self.data.at_first:
            self.warn(
                f"Here {name} puts each animal in a group for life, also before its first capture. If the column "
                "records something that changes, such as age, the sizes of the groups are biased. Use a CJS model."
            )
        return variable

    def table_rows(self, t: Index, keys: Columns) -> Index:
        """The rows of the time covariates for these occasions, and animals with these values in the key columns."""
        have = as_factor(self.table["time"]).recode(self.data.times).codes.astype(np.int64)
        want = t.astype(np.int64)
        for key in self.keys:
            own = as_factor(keys[key], self.animal[key])
            theirs = as_factor(self.table[key]).recode(own.levels).codes
            have = np.where((have < 0) | (theirs < 0), -2, have * len(own.levels) + theirs)
            want = np.where((want < 0) | missing(own), -1, want * len(own.levels) + own.codes)
        order = np.argsort(have)
        return np.append(order, MISSING)[lookup(have[order], want)]

    def from_table(self, name: str, t: Index, keys: Columns) -> Column:
        rows, column = self.table_rows(t, keys), self.table[name]
        if isinstance(column, Factor):
            return Factor(np.append(column.codes, MISSING)[rows], column.levels)
        return np.append(column, np.nan)[rows]


@dataclass(frozen=True, eq=False)
class Frame:
    """The variables of one probability. Each array has an entry for each stratum."""

    study: Study
    probability: str
    row: Index  # a row of the data that has the stratum's covariates
    first: Index  # its earliest capture
    ids: tuple[str, ...] = ()  # where each animal is a stratum

    @cached_property
    def ages(self) -> Floats:
        """Every age that some animal has, from its marking on."""
        elapsed, at_marking = self.study.elapsed, self.study.age_at_marking[self.row]
        kinds = distinct([self.first, at_marking], len(self.row))[1]
        since_marking = elapsed - elapsed[self.first[kinds], None]
        ages = np.round(at_marking[kinds, None] + since_marking, 9)[since_marking >= 0]
        return np.unique(ages[~np.isnan(ages)])

    @property
    def log_scale(self) -> bool:
        """Whether the formula gives the log of a weight or a rate, and not a probability through its link."""
        return self.study.probabilities[self.probability].log_scale

    @property
    def is_rate(self) -> bool:
        """Whether the formula gives the log of a number that has a table of its own, as recruitment does."""
        own = self.study.probabilities[self.probability]
        return own.log_scale and not own.shares and own.timing == "interval"

    def level(self, name: str, points: Points) -> Index:
        """The codes of one of the family's own variables."""
        if points.levels is None:
            return np.zeros(points.size, int)
        return points.levels[:, list(self.study.levels).index(name)]

    def columns(self, names: Iterable[str], points: Points) -> dict[str, Column]:
        return {name: self.column(name, points) for name in names}

    def column(self, name: str, points: Points) -> Column:
        study, t = self.study, points.t
        name, scope, keys = study.variable(name)
        if scope == "animal":
            return study.animal[name][self.row[points.stratum]]
        if scope in study.levels:
            return Factor(self.level(name, points), study.levels[name])
        if scope == "varying":
            place = t if name in study.data.varying else study.first_visit[t] + self.level("visit", points)
            return study.decoded(name, study.varying(name)[self.row[points.stratum], place])
        if scope == "table":
            return study.from_table(name, t, {key: study.animal[key][self.row[points.stratum]] for key in keys})
        if scope == "id":
            return Factor(points.stratum, self.ids)
        if scope == "trap":
            return Factor(points.trap, ("0", "1"))
        if scope == "time":
            return Factor(t, study.data.times) if name == "time" else self.clock(name, t)
        first = self.first[points.stratum]
        if scope == "cohort":
            return Factor(first, study.data.times) if name == "cohort" else study.elapsed[first]
        age = np.round(study.age_at_marking[self.row[points.stratum]] + study.elapsed[t] - study.elapsed[first], 9)
        return as_factor(age, self.ages) if name == "age" else age

    def clock(self, name: str, t: Index) -> Floats:
        """`Time`, which as in RMark is 0 on the first occasion that has the probability, or else `Interval`."""
        if name == "Interval":  # for what belongs to an occasion, the one that ends there
            return np.append(self.study.data.intervals, np.nan)[t - (not self.study.between(self.probability))]
        start = 1 if self.probability == "entry" else self.study.span(self.probability).start
        return self.study.elapsed[t] - self.study.elapsed[start]

    def refuse_missing(
        self,
        names: Sequence[str],
        point: Points,
        expression: str = "",
        lacking: Callable[[str, Column], Mask] | None = None,
    ) -> ModelError:
        """The error for one point at which a variable is missing, or an expression has no value.

        `lacking` gives the rows that lack a variable where it is needed.
        """
        study, row = self.study, int(self.row[point.stratum[0]])
        who = f"{study.traits.unit} {study.data.ids[row]}"
        when = f"time {study.data.times[point.t[0]]}"
        for name in names:
            variable = study.variable(name)
            own = {key: study.animal[key] for key in variable.keys if missing(study.animal[key])[row]}
            absent = bool(missing(self.column(name, point))[0])
            if absent and variable.scope == "varying":
                own = {name: study.varying(name)}
            if absent and variable.scope == "age" and study.data.age:
                own = {study.data.age: study.age_at_marking}
            for key, values in own.items():
                rows = lacking(key, values) if lacking else np.zeros(len(values), bool)
                if not lacking and variable.scope != "varying":
                    rows |= missing(values)
                rows[row] |= variable.scope == "varying" or not rows.any()
                at = f" (at {when})" * (variable.scope == "varying")
                return Incomplete(study, key, rows, f"{self.probability} depends on it", row if at else None, at)
            if absent and variable.scope == "table":
                return ModelError(
                    f"The covariates file has no value of {name!r} at {when}{f' for {who}' * bool(variable.keys)}, "
                    f"and {self.probability} depends on it there. Fill it in, or leave out that variable."
                )
        if expression.startswith("cut("):
            return ModelError(
                f"{expression} has no class for {who} at {when}, whose value is outside the breaks. Widen them, as to "
                "Inf. A class holds its upper end and not its lower, unless you add right = FALSE."
            )
        return ModelError(
            f"{expression} is not a finite number for {who} at {when}, and {self.probability} depends on it there. "
            "Change the expression or the value."
        )


class Incomplete(ModelError):
    """Rows of the data that lack a value which the model needs. `drop_incomplete` leaves them out."""

    def __init__(self, study: Study, name: str, rows: Mask, why: str, example: int | None = None, at: str = "") -> None:
        data, unit = study.data, study.traits.unit
        self.name, self.ids = name, data.ids[rows]
        others = int(rows.sum()) - 1
        cure = f", or write first({backtick(name)}) for its value at first capture" * (bool(at) and not data.sites)
        super().__init__(
            f"{name!r} is missing for {unit} {data.ids[rows.argmax() if example is None else example]}{at}"
            + f" and for {others:,} more" * bool(others)
            + f", and {why}. Fill it in{cure}, or leave out such {unit}s with --drop-incomplete"
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return ModelError, self.args
