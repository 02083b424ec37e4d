"""The points at which a hidden Markov model uses a probability, and how to look them up."""

from collections.abc import Mapping, Sequence
from itertools import product
from math import prod
from typing import Any, NamedTuple

import numpy as np

from gibbscr.families.compiling.animals import Animals
from gibbscr.families.declaring.process import Expression, Process
from gibbscr.formulas import limits
from gibbscr.formulas.columns import Index, distinct
from gibbscr.formulas.predictor import NEEDED, SPARE
from gibbscr.formulas.probability import Probability
from gibbscr.formulas.variables import FormulaVariable, Points


class At(NamedTuple):
    """Where an expression is evaluated. The fields broadcast together."""

    stratum: Index
    t: Any  # the occasion, or the one that starts the interval
    visit: Any = 0  # counted within the occasion
    trap: Any = 0
    recaptured: Any = 0
    marked: Any = True


def first_uses(process: Process, *, first_given: bool) -> dict[Expression, int]:
    """For each probability in the process, how many occasions pass before an animal can meet it."""
    lags: dict[Expression, int] = {}

    def meet(values: Sequence[Expression], lag: int) -> None:
        for leaf in (leaf for value in values for leaf in value.leaves()):
            lags.setdefault(leaf, lag)

    meet([*process.initial.values(), *process.at_first_capture().values()], 0)
    reached, stages = set(process.initial), process.stages()
    for lag in range(len(process.states) + 1):
        if lag or not first_given:
            meet([value for (state, _), value in process.observation.items() if state in reached], lag)
        for stage in stages:
            meet([value for (state, _), value in stage.items() if state in reached], lag)
            reached = {to for state, to in stage if state in reached}
    return lags


class Places:
    """Strata that agree in the variables of this probability share their points."""

    def __init__(
        self,
        animals: Animals,
        process: Process,
        own: Probability,
        variables: Sequence[FormulaVariable],
        lags: Mapping[Any, int],
    ) -> None:
        study = animals.study
        scopes = {variable.scope for variable in variables}
        leaves = {leaf.at: lag for leaf, lag in lags.items() if leaf.name == own.name}
        named = {name for at in leaves for name, _ in at}
        kept = scopes | ({own.shares, "state"} if own.shares else set())
        self.axes = [name for name in process.levels if name in named & kept]
        self.labels = [process.levels[name] for name in self.axes]
        self._known_codes: dict[Sequence[tuple[str, str]], list[int | list[int]]] = {}
        self.group, leaders = distinct(animals.columns(variables), len(animals.row))
        by_visit = "visit" in scopes or any(variable.name in study.data.visit_varying for variable in variables)
        self._behaviour = [name for name in ("trap", "recaptured") if name in scopes]
        self._timed, self._by_visit = own.timing != "study", by_visit
        steps = study.span(own.name).stop
        shape = [len(leaders), steps, study.most_visits if by_visit else 1, *[2] * len(self._behaviour)]
        shape += map(len, self.labels)
        cure = "Round the individual covariates, so that more animals are alike."
        limits.require(prod(shape), limits.POINTS, f"values of {own.name}", cure)

        base = self._need(animals, process, own)
        lag = np.arange(steps) - animals.begin[:, None]
        need = np.zeros(shape, np.int8)
        for least in set(leaves.values()):
            merged = np.zeros((len(leaders), *base.shape[1:]), np.int8)
            np.maximum.at(merged, self.group, (base.T * (lag >= least).T).T if self._timed else base)
            for at in (at for at in leaves if leaves[at] == least):
                where: tuple[Any, ...] = (..., *self._codes(at))
                view = need[where]
                np.maximum(view, merged, out=view)
        group, t, visit, *rest = found = np.nonzero(need)
        columns = dict(zip([*self._behaviour, *self.axes], rest, strict=True)) | {"visit": visit}
        zero = np.zeros(len(t), np.int16)
        levels = np.column_stack([zero, *(columns.get(name, zero).astype(np.int16) for name in study.levels)])[:, 1:]
        trap = columns.get("trap", zero).astype(np.int8)
        self.points = Points(leaders[group].astype(np.int32), t.astype(np.int32), trap, levels)
        self.need: Index = need[found]
        self.index = np.full(shape, -1, np.int32)
        self.index[found] = np.arange(len(t))

    def find(self, at: At, levels: Sequence[tuple[str, str]]) -> Index:
        """The points, or -1 where the model has none."""
        t, visit = at.t if self._timed else 0, at.visit if self._by_visit else 0
        behaviour = (np.asarray(getattr(at, name), np.intp) for name in self._behaviour)
        return np.asarray(self.index[(self.group[at.stratum], t, visit, *behaviour, *self._codes(levels))])

    def _codes(self, levels: Sequence[tuple[str, str]]) -> list[int | list[int]]:
        """The place of each level on its axis. A tuple of levels gives a list."""
        if levels not in self._known_codes:  # a simulation asks for the same ones in every step
            wanted = [dict(levels)[name] for name in self.axes]
            self._known_codes[levels] = [
                [labels.index(each) for each in level] if isinstance(level, tuple) else labels.index(level)
                for level, labels in zip(wanted, self.labels, strict=True)
            ]
        return self._known_codes[levels]

    def _need(self, animals: Animals, process: Process, own: Probability) -> Index:
        """How far the probability matters: (strata, occasions, visits), and an axis for each kind of behaviour."""
        study, need = animals.study, animals.need(own.name)
        if own.timing == "occasion" and _only_initial(process, own.name):
            need[:] = 0
            need[animals.rows.stratum, animals.start] = NEEDED
        if own.timing == "interval" and not _in_first_stage(process, own.name):
            need[:, study.occasions - 1 :] = 0
            unseen = np.cumsum(animals.effort[:, :0:-1], axis=1)[:, ::-1] == 0
            need[unseen] = np.minimum(need[unseen], SPARE)
        if own.timing != "capture":
            return need[:, :, None]
        made = animals.visits_made()
        result = np.zeros((*made.shape, *[2] * len(self._behaviour)), np.int8)
        earlier: Index = np.cumsum(made, axis=2) - made
        if process.closure == "study":
            earlier += (np.cumsum(made.sum(axis=2), axis=1) - made.sum(axis=2))[:, :, None]
        lag = (np.arange(study.occasions) - animals.begin[:, None])[:, :, None]
        after = np.pad(made.max(axis=2)[:, :-1, None], ((0, 0), (1, 0), (0, 0))) & (lag > 0)
        # Being marked counts as being caught.
        missed = (lag != 1) | (not study.first_given)
        possible: dict[str, tuple[Any, Any]] = {"trap": (missed, after), "recaptured": (True, earlier > 0)}
        for values in product((0, 1), repeat=len(self._behaviour)):
            chosen = made.copy()
            for name, value in zip(self._behaviour, values, strict=True):
                chosen &= possible[name][value]
            where: tuple[Any, ...] = (..., *values)
            result[where] = need[:, :, None] * chosen
        return result if self._by_visit else result.max(axis=2, keepdims=True)


def _names(values: Any) -> set[str]:
    return {leaf.name for value in values for leaf in value.leaves()}


def _only_initial(process: Process, name: str) -> bool:
    return name in _names(process.initial.values()) - _names(process.observation.values())


def _in_first_stage(process: Process, name: str) -> bool:
    return name in _names(process.transitions[0].values())
