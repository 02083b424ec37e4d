"""The fields of `Data`, and what follows from them directly."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gibbscr.data.headings import SITE
from gibbscr.data.survey import Survey

UNSEEN, SEEN, NO_EFFORT = 0, 1, 2
"""What happened on a visit."""


@dataclass(frozen=True, eq=False, repr=False)
class Observations:
    """R rows over K occasions. A row stands for `freq` animals that are alike in everything recorded.

    In a robust design the occasions are the primary periods. Their secondary occasions are the J visits.
    """

    y: NDArray[np.uint8]
    """(R, K) captures: 0 or 1, or in a robust design the number of secondary occasions with a capture."""
    effort: NDArray[np.uint8]
    """(R, K) chances of capture: 1, the number of secondary occasions, or 0 for a `.`. May be a broadcast view."""
    freq: NDArray[np.int64]
    """(R,) animals in each row, at least 1."""
    lost: NDArray[np.bool_]
    """(R,) whether they were removed at their last capture."""
    recovered: NDArray[np.int32] | None
    """(R,) the interval in which they were found dead, from 0, or -1. None in a study without recoveries."""
    times: tuple[str, ...]
    """(K,) labels of the occasions."""
    intervals: NDArray[np.float64]
    """Lengths of the K - 1 intervals, or of K with recoveries. All positive."""
    ids: NDArray[np.str_]
    """(R,) a distinct name for each row: the animal's id, or else the row's number from 1."""
    covariates: pd.DataFrame
    """(R, any) a float column for each number, a categorical one for each factor. NaN is missing."""
    varying: dict[str, NDArray[np.float64]]
    """Time-varying individual covariates, each (R, K). NaN is missing."""
    conflicts: dict[str, str]
    """Columns that cannot be used, as when an animal's rows differ, each with the message for a formula that tries."""
    time_covariates: pd.DataFrame | None
    """A categorical `time` column of labels in `times`, key columns that are also in `covariates`, and values."""
    notes: tuple[str, ...] = ()
    """What the user should know about how the file was read."""
    source: str = ""
    """The name of the file."""
    warnings: tuple[str, ...] = ()
    """Those of the notes that could change an estimate."""
    states: tuple[str, ...] = ()
    """(S,) labels of the states, in multistate data."""
    state: NDArray[np.uint8] | None = None
    """(R, K) 0 where not seen, 1 to S for the state seen in, or S + 1 where seen in an unknown state."""
    unknown: str | None = None
    """The symbol for an unknown state."""
    secondary: tuple[int, ...] = ()
    """(K,) the number of visits in each primary period. Empty unless some period has several."""
    visits: NDArray[np.uint8] | None = None
    """(R, J) UNSEEN, SEEN or NO_EFFORT, where there are secondary occasions."""
    visit_times: tuple[str, ...] = ()
    """(J,) labels of the secondary occasions."""
    visit_varying: dict[str, NDArray[np.float64]] = field(default_factory=dict)
    """Covariates that vary between secondary occasions, each (R, J)."""
    levels: dict[str, tuple[str, ...]] = field(default_factory=dict)
    """The labels of each factor in `varying` or `visit_varying`, whose values there count its levels from 0."""
    series: dict[str, tuple[str, ...]] = field(default_factory=dict)
    """The columns that were merged into each varying covariate, and are no longer in `covariates`."""
    at_first: pd.DataFrame = field(default_factory=pd.DataFrame)
    """(R, any) the value at first capture of each column that varies, or differs between an animal's rows."""
    checks: bool = False
    """Whether deaths were recorded on the occasions, and not as live-dead pairs."""
    sites: bool = False
    """Whether the rows are sites, and not animals."""
    drop_incomplete: bool = False
    """Whether a model leaves out the rows that lack a value which it needs."""
    unread_values_count: bool = False
    """Whether every value of a covariate counts in its mean and sd, as in the run files of format 1."""
    objections: dict[str, str] = field(default_factory=dict)
    """Why these data cannot serve a model of "one state", of "sites", of "histories", or with some conditioning."""
    age: str | None = None
    """The column of `covariates` that holds the age at marking."""
    survey: Survey | None = None
    """In a spatial study: the detectors, what each detected, and the habitat."""

    @property
    def unit(self) -> str:
        """What a row is: "site" or "animal"."""
        return "site" if self.sites else "animal"

    @property
    def animals(self) -> int:
        """The number of animals, which is more than the number of rows where frequencies exceed 1."""
        return int(self.freq.sum())

    @property
    def occasions(self) -> int:
        return len(self.times)

    @property
    def captures(self) -> int:
        """All live captures: the ones in every history, times its frequency."""
        return int(self.y.sum(axis=1, dtype=np.int64) @ self.freq)

    @cached_property
    def first(self) -> NDArray[np.int32]:
        """(R,) the occasion of the first capture, from 0, or -1 for an all-zero row."""
        caught = self.y > 0
        return np.where(caught.any(axis=1), caught.argmax(axis=1), -1).astype(np.int32)

    @cached_property
    def last(self) -> NDArray[np.int32]:
        """(R,) the occasion of the last live capture, from 0, or -1 for an all-zero row."""
        from_end = (self.y[:, ::-1] > 0).argmax(axis=1)
        return np.where(self.first >= 0, self.occasions - 1 - from_end, -1).astype(np.int32)

    @property
    def groups(self) -> dict[str, dict[str, int]]:
        """For each factor, the number of animals at each of its levels."""
        counts = {}
        for name, column in self.covariates.items():
            if isinstance(column.dtype, pd.CategoricalDtype):
                levels = column.cat.categories
                totals = np.bincount(column.cat.codes.to_numpy(np.int64) + 1, self.freq, len(levels) + 1)[1:]
                counts[str(name)] = dict(zip(map(str, levels), map(int, totals), strict=True))
        return counts

    @cached_property
    def community(self) -> "tuple[pd.Categorical[Any], pd.Categorical[Any]] | None":
        """The species and the site of each row, if the rows are several species at the same sites."""
        may_be_sites = self.sites or (self.first < 0).any()
        if not may_be_sites or "species" not in self.covariates or (self.freq != 1).any():
            return None
        species = pd.Categorical(self.covariates["species"])
        names = [str(name) for name in self.covariates if SITE.fullmatch(str(name))]
        for name in sorted(names, key=lambda name: name != "site"):
            site = pd.Categorical(self.covariates[name])
            pairs = np.column_stack([species.codes, site.codes])
            distinct = len(np.unique(pairs, axis=0)) == len(pairs)
            if distinct and pairs.min() >= 0 and len(site.categories) < len(site):
                return species, site
        return None

    @property
    def searched(self) -> int:
        """The number of intervals in which a dead animal could be found. None is found after the last check."""
        if self.recovered is None:
            return 0
        return self.occasions - bool(self.checks and self.recovered.max() < self.occasions - 1)

    @cached_property
    def period(self) -> NDArray[np.intp]:
        """(J,) the primary period of each visit, from 0."""
        return np.repeat(np.arange(self.occasions), self.secondary or 1)

    @cached_property
    def visit_y(self) -> NDArray[np.uint8]:
        """(R, J) 1 for a capture. Without secondary occasions it is `y`."""
        return self.y if self.visits is None else (self.visits == SEEN).view(np.uint8)

    @cached_property
    def visit_effort(self) -> NDArray[np.uint8]:
        """(R, J) 1 for a visit that was made. Without secondary occasions it is `effort`."""
        return self.effort if self.visits is None else (self.visits != NO_EFFORT).view(np.uint8)

    @cached_property
    def last_visit(self) -> NDArray[np.int32]:
        """(R,) the visit of the last capture, on which a lost animal was removed; -1 for an all-zero row."""
        from_end = (self.visit_y[:, ::-1] > 0).argmax(axis=1)
        return np.where(self.first >= 0, self.visit_y.shape[1] - 1 - from_end, -1).astype(np.int32)

    @cached_property
    def visit_exposure(self) -> NDArray[np.uint8]:
        """(R, J) `visit_effort`, without the visits that follow a loss on capture within its primary period."""
        if self.visits is None or not self.lost.any():
            return self.visit_effort
        later = (np.arange(len(self.period)) > self.last_visit[:, None]) & (self.period == self.last[:, None])
        return np.where(later & self.lost[:, None], np.uint8(0), self.visit_effort)

    @cached_property
    def exposure(self) -> NDArray[np.uint8]:
        """(R, K) `effort`, without those visits."""
        if self.visits is None or not self.lost.any():
            return self.effort
        return np.add.reduceat(self.visit_exposure, np.cumsum([0, *self.secondary[:-1]]), axis=1, dtype=np.uint8)

    @cached_property
    def members(self) -> pd.DataFrame:
        """(R, any) the columns in `series`, such as PC1 and PC2, by their own names."""
        columns: dict[str, NDArray[np.float64]] = {}
        for name, members in self.series.items():
            if (values := self.varying.get(name, self.visit_varying.get(name))) is not None:
                columns |= dict(zip(members, values.T, strict=True))
        return pd.DataFrame(columns, index=pd.RangeIndex(len(self.y)))
