"""The variables of a spatial model's formulas, and the points at which each parameter is needed.

In each session a parameter is an array over four axes: the animal's group, its behavioural state, the occasion, and
the place, which is a detector or for density a cell of the mask. An axis that no variable depends on has length 1.
The formulas see each distinct point as a row of covariates, so all that they can do elsewhere they can do here.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gibbscr.data.histories import Data
from gibbscr.data.survey import Session
from gibbscr.errors import ModelError
from gibbscr.families.spatial.groups import Groups
from gibbscr.families.spatial.parameters import DENSITY
from gibbscr.formulas import limits
from gibbscr.formulas.columns import Column, Factor, Index, Mask, distinct, from_series, missing, offer
from gibbscr.formulas.probability import Probability
from gibbscr.formulas.variables import FormulaVariable, Frame, Points, Study

GROUP, STATE, OCCASION, PLACE = range(4)

RESPONSES = ("b", "B", "bk", "Bk")
"""Whether the animal was detected before (b), or on the last occasion (B); and the same at this detector (bk, Bk)."""
STATES = np.array([[0, 0, 0, 0], [1, 0, 0, 0], [1, 1, 0, 0], [1, 0, 1, 0], [1, 1, 1, 0], [1, 1, 1, 1]])
"""The values that the responses can have together."""
_EARLIEST = np.array([0, 2, 1, 2, 2, 1])
"""The first occasion on which each of those states can be met."""
_ALIASES = {"t": "time", "T": "Time"}  # secr's names


class Where(NamedTuple):
    """Some points of one session."""

    session: int
    group: Index
    state: Index
    occasion: Index
    place: Index


class PointFrame(Frame):
    """A frame whose rows have no names, so a refusal gives their values."""

    def refuse_missing(
        self, names: Sequence[str], point: Points, expression: str = "", *_: Any, **__: Any
    ) -> ModelError:
        values = {name: self.column(name, point) for name in names}
        shown = [
            f"{name} is {v.levels[v.codes[0]] if isinstance(v, Factor) else f'{v[0]:g}'}" for name, v in values.items()
        ]
        return ModelError(
            f"{expression} is not a finite number where {' and '.join(shown)}, and {self.probability} depends on it "
            "there. Change the expression or the value."
        )


class Source(NamedTuple):
    """What a variable belongs to, and how to find its values."""

    owner: str  # in words
    axes: tuple[int, ...]
    values: Callable[[Where], Column]
    by_session: bool = False


class PointStudy(Study):
    """Points as the formulas see them: rows with covariates, and no occasions. Without columns it only names axes."""

    def __init__(self, data: Data, study: Study, columns: dict[str, Column]) -> None:
        super().__init__(data, study.traits, list(study.probabilities.values()))
        self.animal = columns

    def variable(self, name: str) -> FormulaVariable:
        name = name.removeprefix(".")
        return FormulaVariable(name, "animal", (name,))


class Variables:
    """All that the formulas of one study may use."""

    def __init__(self, data: Data) -> None:
        assert data.survey is not None
        self.data, self.sessions = data, data.survey.sessions
        self.groups = Groups(data, (), ())
        self.warnings: list[str] = []
        labels = tuple(session.label for session in self.sessions)
        self._built_in = {
            "session": Source("sessions", (), lambda at: Factor(np.full(len(at.place), at.session), labels), True),
            "Session": Source("sessions", (), lambda at: np.full(len(at.place), float(at.session)), True),
            "time": Source("occasions", (OCCASION,), lambda at: Factor(at.occasion, data.times)),
            "Time": Source("occasions", (OCCASION,), lambda at: at.occasion.astype(float)),
        } | {name: _response(place) for place, name in enumerate(RESPONSES)}

    def of_animals(self, names: Iterable[str]) -> list[str]:
        """Those of these variables that are covariates of the animals."""
        return [name for name in dict.fromkeys(names) if name in self.data.covariates and name not in self._built_in]

    def source(self, name: str, parameter: Probability) -> Source:
        """The variable, if this parameter can depend on it."""
        on_mask = parameter is DENSITY
        plain = name.removeprefix(".")
        given = self._given(plain, on_mask)
        if plain in self._built_in:
            if given and name == plain:
                text = f"{name!r} is the built-in variable, not your column of that name. Rename the column to use it."
                self.warnings += [text] * (text not in self.warnings)
            given = [self._built_in[plain]]
        elif not given and plain in _ALIASES:
            given = [self._built_in[_ALIASES[plain]]]
        if len(given) > 1:
            owners = " and of the ".join(source.owner for source in given)
            raise ModelError(f"{name!r} is a covariate of the {owners}. Rename one of the columns.")
        if not given:
            raise self._unknown(plain, parameter)
        (source,) = given
        if on_mask and ({STATE, OCCASION} & set(source.axes) or source.owner == "detectors"):
            raise ModelError(f"{name} cannot be used for density: it belongs to the {source.owner}. Use it for g0.")
        if STATE in source.axes and all(len(session.effort) < 2 for session in self.sessions):
            raise ModelError(f"{name} is a response to earlier detections, and the study has only one occasion.")
        return source

    def _given(self, name: str, on_mask: bool) -> list[Source]:
        """The columns of this name, among the animals, the places and the other covariates."""
        survey, found = self.data.survey, []
        assert survey is not None
        if name in self.data.covariates:
            found.append(Source("animals", (GROUP,), lambda at: self.groups.factors[name][at.group]))
        tables = [_places(session, on_mask) for session in self.sessions]
        if any(name in table for table in tables):
            found.append(_of_places(name, tables, "mask" if on_mask else "detectors", self.sessions))
        if survey.conditions is not None and name in survey.conditions and name not in ("session", "time", "detector"):
            found.append(_of_conditions(name, survey.conditions, self.sessions, self.data.times))
        return found

    def _unknown(self, name: str, parameter: Probability) -> ModelError:
        on_mask = parameter is DENSITY
        if name in self.data.conflicts:
            return ModelError(f"{name!r} cannot be used: {self.data.conflicts[name]}")
        if name == "id":
            return ModelError(
                "A spatial model has no effect for each animal: the animals already differ by where they live. "
                "Use a factor of the animals, such as sex."
            )
        if any(name in _places(session, not on_mask) for session in self.sessions):
            owner, user = ("detectors", "g0 and sigma") if on_mask else ("mask", "density")
            return ModelError(f"{name} cannot be used for {parameter.option}: it belongs to the {owner}, so to {user}.")
        assert self.data.survey is not None
        conditions = self.data.survey.conditions
        names = [
            *self.data.covariates,
            *_places(self.sessions[0], on_mask),
            *([] if conditions is None else conditions),
        ]
        names += ["session", "Session"] if on_mask else self._built_in
        return ModelError(
            f"There is no variable {name!r} for {parameter.option}. On offer: {offer(dict.fromkeys(names), 60)}. "
            "The covariates in secr's files are named by --capture-covariates and --trap-covariates."
        )


def _response(place: int) -> Source:
    return Source("animals' past", (STATE,), lambda at: Factor(STATES[at.state, place], ("0", "1")))


def _places(session: Session, on_mask: bool) -> dict[str, pd.Series]:
    """The columns of the mask or of the detectors, with their coordinates."""
    part = session.mask if on_mask else session.detectors
    columns = {"x": pd.Series(part.xy[:, 0]), "y": pd.Series(part.xy[:, 1])}
    if not on_mask:
        columns["detector"] = pd.Series(pd.Categorical(session.detectors.labels, session.detectors.labels))
    return columns | {str(name): column for name, column in part.covariates.items()}


def _of_places(name: str, tables: list[dict[str, pd.Series]], owner: str, sessions: Sequence[Session]) -> Source:
    for table, session in zip(tables, sessions, strict=True):
        if name not in table:
            raise ModelError(f"The session {session.label} lacks the covariate {name!r} of the {owner}. Add it there.")
    columns = [from_series(table[name]) for table in tables]
    factors = [column for column in columns if isinstance(column, Factor)]
    if factors and len(factors) < len(columns):
        raise ModelError(f"{name!r} holds numbers in one session and labels in another. Add --factors {name}")
    if factors:
        levels = list(dict.fromkeys(level for factor in factors for level in factor.levels))
        columns = [factor.recode(levels) for factor in factors]
    return Source(owner, (PLACE,), lambda at: columns[at.session][at.place])


def _of_conditions(name: str, table: pd.DataFrame, sessions: Sequence[Session], times: tuple[str, ...]) -> Source:
    keys = [key for key in ("session", "time", "detector") if key in table]
    rows, column = pd.MultiIndex.from_frame(table[keys].astype(str)), from_series(table[name])

    def values(at: Where) -> Column:
        session = sessions[at.session]
        labels = {"session": np.full(len(at.place), session.label), "time": np.array(times)[at.occasion]}
        if "detector" in keys:
            labels["detector"] = np.array(session.detectors.labels)[at.place]
        found = rows.get_indexer(pd.MultiIndex.from_arrays([labels[key] for key in keys]))
        if isinstance(column, Factor):
            return Factor(np.append(column.codes, -1)[found], column.levels)
        return np.append(column, np.nan)[found]

    axes = (OCCASION,) * ("time" in keys) + (PLACE,) * ("detector" in keys)
    owner = "detectors" if "detector" in keys else "occasions" if "time" in keys else "sessions"
    return Source(owner, axes, values, "session" in keys)


class Grid:
    """The points of one parameter. `study` has a row for each distinct one, and `rows` says which is where."""

    def __init__(self, variables: Variables, study: Study, parameter: Probability, names: Sequence[str]) -> None:
        self.sources = {name.removeprefix("."): variables.source(name, parameter) for name in names}
        self.table_axes = self._table_axes()
        """For each number that is one value in a session or on an occasion, the factors that tell which."""
        for name in {axis for axes in self.table_axes.values() for axis in axes}:
            self.sources.setdefault(name, variables.source(f".{name}", parameter))
        self.axes = {axis for source in self.sources.values() for axis in source.axes}
        needs = [self._need(session, len(variables.groups), parameter) for session in variables.sessions]
        limits.require(
            sum(need.size for need in needs), limits.POINTS, f"values of {parameter.name}", "Use fewer terms."
        )
        points = [Where(index, *np.nonzero(need)) for index, need in enumerate(needs)]
        columns = {name: _joined([source.values(at) for at in points]) for name, source in self.sources.items()}
        for name, column in columns.items():
            if missing(column).any():
                raise _lacking(name, self.sources[name], points, variables, parameter)
        ends = np.cumsum([len(at.place) for at in points])
        codes, first = distinct(columns.values(), int(ends[-1]))
        self.rows: list[Index] = []
        """For each session, the row at each point, or -1 where the parameter is not needed."""
        for need, part in zip(needs, np.split(codes, ends[:-1]), strict=True):
            self.rows.append(np.full(need.shape, -1, np.int32))
            self.rows[-1][need] = part
        columns = {name: column[first] for name, column in columns.items()}
        present = {name: column.present() for name, column in columns.items() if isinstance(column, Factor)}
        self.study = PointStudy(_rows(variables.data, np.bincount(codes)), study, columns | present)

    def _table_axes(self) -> dict[str, list[str]]:
        return {
            name: ["session"] * source.by_session + ["time"] * (OCCASION in source.axes)
            for name, source in self.sources.items()
            if source.owner in ("sessions", "occasions")
        }

    def _need(self, session: Session, groups: int, parameter: Probability) -> Mask:
        if parameter is DENSITY:
            shape: tuple[int, ...] = (groups, 1, 1, len(session.mask.xy))
            return np.ones([size if axis in self.axes else 1 for axis, size in enumerate(shape)], bool)
        reached = np.arange(len(session.effort)) >= _EARLIEST[: len(STATES) if STATE in self.axes else 1, None]
        need = (reached[:, :, None] & (session.effort > 0))[None]
        need = np.asarray(need.any(axis=tuple({OCCASION, PLACE} - self.axes), keepdims=True))
        return np.repeat(need, groups if GROUP in self.axes else 1, axis=GROUP)


def _joined(columns: list[Column]) -> Column:
    if isinstance(columns[0], Factor):
        return Factor(np.concatenate([part.codes for part in columns if isinstance(part, Factor)]), columns[0].levels)
    return np.concatenate([np.asarray(column) for column in columns])


def _rows(data: Data, freq: Index) -> Data:
    """Data of one occasion whose rows count so many times in a covariate's mean and sd."""
    ones = np.ones((len(freq), 1), np.uint8)
    return replace(
        data,
        y=ones,
        effort=ones,
        freq=freq.astype(np.int64),
        lost=np.zeros(len(freq), bool),
        times=("1",),
        intervals=np.zeros(0),
        ids=np.broadcast_to(np.array(""), len(freq)),
        covariates=pd.DataFrame(),
        conflicts={},
        survey=None,
    )


def _lacking(
    name: str, source: Source, points: list[Where], variables: Variables, parameter: Probability
) -> ModelError:
    at = next(at for at in points if missing(source.values(at)).any())
    row, session = int(missing(source.values(at)).argmax()), variables.sessions[at.session]
    places = [f"the session {session.label}"] * (source.by_session or len(points) > 1)
    places += [f"the occasion {variables.data.times[at.occasion[row]]}"] * (OCCASION in source.axes)
    if source.owner == "mask":
        places.append("the cell at {:.10g}, {:.10g}".format(*session.mask.xy[at.place[row]]))
    elif PLACE in source.axes:
        places.append(f"the detector {session.detectors.labels[at.place[row]]}")
    return ModelError(
        f"{name!r} is missing for {' and '.join(places)}, and {parameter.name} depends on it. Fill it in."
    )
