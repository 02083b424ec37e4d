"""Who is studied and when: the animals, occasions and effort for which histories are drawn."""

import itertools
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gibbscr.data import Data, read
from gibbscr.data.limits import check_limit
from gibbscr.data.observations import NO_EFFORT
from gibbscr.data.options import as_numbers, as_occasions
from gibbscr.data.wording import listed
from gibbscr.errors import DataError, ModelError
from gibbscr.families import Model
from gibbscr.families.compiling.compiler import Binding
from gibbscr.program import Program
from gibbscr.simulation.values import size_name
from gibbscr.traits import Traits

Index = NDArray[np.intp]
_FEWER = "simulate a smaller study"


@dataclass(frozen=True, eq=False)
class Layout:
    """The options of `simulate` that describe the field work."""

    like: Data | None = None
    occasions: Any = None
    animals: Any = None
    groups: Any = None
    covariates: Any = None
    intervals: Any = None
    secondary: Any = None
    age: str | None = None
    traps: Any = None
    detector: str | None = None
    mask: Any = None
    buffer: float | None = None
    spacing: float | None = None

    SPATIAL = ("traps", "detector", "mask", "buffer", "spacing")

    def __post_init__(self) -> None:
        if not isinstance(self.like, Data | None):
            raise DataError(f"like takes what gibbscr.read returns, not {type(self.like).__name__}.")
        if self.like is not None and (others := [name for name in self.given if name != "like"]):
            raise DataError(f"like gives the whole layout of the study, so leave out {listed(others)}.")

    @property
    def given(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if value is not None}

    def template(self, model: Model, *, recovery: bool) -> Data:
        """A row for each animal. Its history is what the likelihood takes as given, and otherwise means nothing.

        A multistate template has no `state` where the first states are left to chance.
        """
        traits = model.traits
        for name in self.given.keys() & set(self.SPATIAL):
            raise DataError(f"--{name} is for a spatial model. Leave it out, or name the model spatial.")
        if self.like is not None:
            return _copied(model.prepare(self.like), traits)
        if self.animals is None:
            raise DataError("Say how many animals to simulate with --animals (animals=), or copy a study with --like.")
        table, order = _group_table(self.groups)
        kinds, states = self._kinds(table, order, recovery), _states(model)
        by_state = bool(states) and isinstance(self.animals, Mapping)
        by_state = by_state and all(str(key).rpartition(":")[2] in states for key in self.animals)
        if by_state:
            table = table.merge(pd.DataFrame({" state": states}), how="cross")
        counts = _counts(self.animals, table, kinds.occasions, traits, recovery)
        group, first = np.divmod(np.repeat(np.arange(counts.size), counts.ravel()), counts.shape[1])
        group, state = np.divmod(group, len(states) if by_state else 1)
        t = np.arange(kinds.occasions)
        y = (first[:, None] <= t if traits.conditioning == "release" else first[:, None] == t).astype(np.uint8)
        first_states = (y * (state[:, None] + 1)).astype(np.uint8) if by_state else None
        data = replace(take(kinds, group), states=states, unknown=model._options.get("unknown"), sites=traits.sites)
        return with_captures(data, y, first_states)

    def times(self, fewest: int = 2) -> list[str]:
        """The labels of the occasions."""
        occasions = self.occasions
        if occasions is None and self.secondary is not None:
            occasions = np.size(self.secondary)
        if occasions is None:
            raise DataError("Say how many occasions to simulate, or give their labels, with --occasions (occasions=).")
        if isinstance(occasions, Integral):
            check_limit("occasions", int(occasions), _FEWER)
            occasions = range(1, int(occasions) + 1)
        elif not np.iterable(occasions):
            raise DataError(f"occasions is a whole number or a list of labels, not {occasions!r}.")
        times = list(as_occasions(occasions) or ())
        check_limit("occasions", len(times), _FEWER)
        if len(times) < fewest:
            raise DataError(f"A study needs at least {'two occasions' if fewest > 1 else 'one occasion'}.")
        return times

    def _kinds(self, table: pd.DataFrame, order: dict[str, list[Any]], recovery: bool) -> Data:
        """A row for each group, from the reader, so that the options mean what they mean for a file."""
        times = self.times()
        visits = sum(as_numbers(self.secondary, "secondary") or ()) or len(times)
        if self.intervals is not None and 0 in (as_numbers(self.intervals, "intervals") or ()):
            raise DataError("To simulate a robust design, give --secondary, and only the intervals between periods.")
        check_limit("columns", visits, _FEWER)
        check_limit("cells", visits * len(table), _FEWER)
        if self.age is not None:
            if self.age not in list(table):
                raise DataError(f"--age names a column of the groups. Give its ages, as in --groups {self.age}=0,1,2")
            table = table.assign(**{self.age: table[self.age].astype(str)})  # for the reader to take as numbers
            order = {name: levels for name, levels in order.items() if name != self.age}
        return read(
            table.assign(ch=("10" if recovery else "1") * int(visits)),
            histories=["ch"],
            groups=order or None,
            occasions=times,
            covariates=self.covariates,
            intervals=self.intervals,
            secondary=self.secondary,
            recovery=recovery,
            age=self.age,
        )


def _states(model: Model) -> tuple[str, ...]:
    if not model.reading["states"]:
        return ()
    if not model._options["states"]:
        raise ModelError("Name the states to simulate with --states A,B (states=), or copy a study with --like.")
    return tuple(state for state in model._options["states"] if state != model._options["unknown"])


def _copied(data: Data, traits: Traits) -> Data:
    _require_size(data.animals, data.occasions)
    rows, t = np.repeat(np.arange(len(data.freq)), data.freq), np.arange(data.occasions)
    copy = take(data, rows)
    if traits.conditioning == "release":  # those that died would have been followed to the end
        assert data.recovered is not None
        dead = (data.recovered[rows, None] >= 0) & (t > data.recovered[rows, None])
        copy = with_captures(copy, copy.y | dead)
    elif traits.from_first_capture:
        copy = with_captures(copy, copy.y * (copy.first[:, None] == t), copy.state)
    return replace(copy, ids=data.ids) if data.animals == len(data.ids) else copy


def take(data: Data, rows: Index) -> Data:
    """One animal for each of these rows, numbered from 1, and neither lost nor found dead."""
    columns = {name: getattr(data, name) for name in ("covariates", "at_first")}  # with all their levels
    return replace(
        data.take(rows),
        freq=np.ones(len(rows), np.int64),
        lost=np.zeros(len(rows), bool),
        recovered=None if data.recovered is None else np.full(len(rows), -1, np.int32),
        ids=np.arange(1, len(rows) + 1).astype(f"U{len(str(len(rows)))}"),
        notes=(),
        warnings=(),
        source="",
        **{name: own.iloc[rows].reset_index(drop=True) for name, own in columns.items() if len(own)},
    )


def with_captures(data: Data, y: np.ndarray, state: np.ndarray | None = None, order: np.ndarray | None = None) -> Data:
    """Other histories. A period's captures fall on the visits that come first, in time or in `order`."""
    visits = None
    if data.visits is not None:
        made, period = data.visit_effort > 0, data.period
        keys = 2.0 * period + np.where(made, 0 if order is None else order, 1)
        rank = keys.argsort(axis=1, kind="stable").argsort(axis=1) - np.searchsorted(period, period)
        visits = np.where(made, rank < y[:, period], NO_EFFORT).astype(np.uint8)
    return replace(data, y=y, visits=visits, state=None if state is None else state * (y > 0))


def bind(model: Model, template: Data, like: Data | None = None) -> Binding:
    """The model bound to a template's animals, each of which is one row of the Program."""
    errors = []
    for data in _placeholders(template, model.traits):
        if template.states:  # a state that is never seen would be taken for an unobservable one
            real = None if like is None else model.prepare(like).state
            codes = np.arange(1, len(data.states) + 1) if real is None else np.unique(real[real > 0])
            data = replace(data, state=(np.resize(codes, len(data.y))[:, None] * (data.y > 0)).astype(np.uint8))
        try:
            return model.bind(data, augment=0 if model.traits.augmented else None)
        except ModelError as error:
            errors.append(error)
            if not re.search("is impossible|never caught", str(error)):
                break
    raise next((error for error in errors if "never caught" not in str(error)), errors[0])


def _placeholders(data: Data, traits: Traits) -> Iterator[Data]:
    """Histories to compile with. Fixed cells may rule out any one kind, so there are several."""
    t = np.arange(data.occasions)
    if traits.from_first_capture:
        yield data
        yield with_captures(data, data.effort * (t >= data.first[:, None]))
        yield replace(data, lost=np.ones(len(data.y), bool))
        return
    for caught in (np.arange(len(data.y)) == 0, np.ones(len(data.y), bool)):
        for occasion in np.flatnonzero(data.effort[0]):
            yield with_captures(data, data.effort * (t == occasion) * caught[:, None])
    yield with_captures(data, np.array(data.effort))


def resized(data: Data, program: Program, sizes: NDArray[np.float64]) -> Data:
    """A template with so many animals in each augmented population, and the columns that they all share."""
    name = size_name(program.traits)
    counts = _whole(sizes, name).ravel()
    _require_size(counts.sum(dtype=float), data.occasions)
    if not counts.all():
        raise DataError(f"{name} must be at least 1 in every group.")
    population = program.strata.population[program.rows.stratum]
    shared = data.covariates.groupby(population).nunique(dropna=False).max() == 1
    data = replace(data, covariates=data.covariates.loc[:, shared], varying={}, visit_varying={}, series={})
    return take(data, np.repeat(np.unique(population, return_index=True)[1], counts))


def _group_table(groups: Any) -> tuple[pd.DataFrame, dict[str, list[Any]]]:
    """A row for each group, and the order of each factor's levels where the user gave one."""
    if groups is None:
        return pd.DataFrame(index=[0]), {}
    order = {}
    if isinstance(groups, Mapping) and all(np.iterable(v) and not isinstance(v, str) for v in groups.values()):
        order = {str(name): [str(level) for level in levels] for name, levels in groups.items()}
        check_limit("rows", np.prod([len(levels) for levels in order.values()], dtype=float), _FEWER)
        groups = pd.DataFrame(itertools.product(*order.values()), columns=list(order), dtype="category")
    if not isinstance(groups, pd.DataFrame) or not len(groups):
        raise DataError('groups is like {"sex": ["female", "male"]}, or a DataFrame with a row for each group.')
    if taken := [name for name in groups if str(name).casefold() in ("ch", "freq")]:
        raise DataError(f"A file of histories needs the name {listed(taken)} for itself. Rename that group.")
    return groups.reset_index(drop=True), order


def _counts(animals: Any, table: pd.DataFrame, occasions: int, traits: Traits, recovery: bool) -> NDArray[np.int64]:
    """(groups, occasions) animals by their first capture; outside CJS, one column."""
    if isinstance(animals, Mapping):
        labels = [":".join(map(str, row)) for row in table.to_numpy(object)]
        animals = {str(label): count for label, count in animals.items()}
        if set(animals) != set(labels):
            groups = f"the groups are {listed(labels)}" if table.shape[1] else "there are no groups"
            raise DataError(f"animals names {listed(animals)}, but {groups}. Name each group, or give one number.")
        animals = [animals[label] for label in labels]
        counts = _whole(animals, "animals").reshape(len(table), -1)
    else:
        counts = np.atleast_2d(_whole(animals, "animals"))
    # An animal marked on the last occasion tells CJS nothing. Those that are followed all start together.
    marking = {"first period": occasions, "release": 1}.get(traits.conditioning, occasions - (not recovery))
    widths = (1, occasions - 1, occasions) if traits.from_first_capture else (1,)
    if counts.ndim > 2 or len(counts) not in (1, len(table)) or counts.shape[1] not in widths:
        each = f", or a list of those marked on each of the {occasions} occasions" * traits.from_first_capture
        raise DataError(f"animals is one number{each}. For groups that differ, give a dict by group.")
    counts = np.broadcast_to(counts, (len(table), counts.shape[1]))
    _require_size(counts.sum(dtype=float), occasions)
    if not traits.from_first_capture or counts.shape[1] > 1:
        return counts
    # Deal the animals out to the occasions in turn, going on from one group to the next.
    dealt = np.append(0, counts.cumsum())[:, None]
    return np.diff((dealt + marking - 1 - np.arange(marking)) // marking, axis=0)


def _whole(numbers: Any, name: str) -> NDArray[np.int64]:
    try:
        array = np.asarray(numbers, dtype=float)
    except (TypeError, ValueError, OverflowError):
        array = np.array(np.nan)
    if not ((array >= 0) & (array < 2**53) & (array == np.round(array))).all():
        raise DataError(f"{name} must be whole numbers, 0 or more, and of one length for all groups.")
    return array.astype(np.int64)


def _require_size(animals: float, occasions: int) -> None:
    if not animals:
        raise DataError("There are no animals to simulate. Ask for at least one.")
    check_limit("rows", animals, _FEWER)
    check_limit("cells", animals * occasions, _FEWER)
