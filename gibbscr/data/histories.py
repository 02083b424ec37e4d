"""Capture histories, with all that is known of the animals and the occasions."""

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from gibbscr.data import archive, display, survey_archive, tallies
from gibbscr.data.observations import Observations
from gibbscr.data.survey_writing import write_study
from gibbscr.data.wording import counted, quoted
from gibbscr.data.writing import write_csv
from gibbscr.errors import DataError, GibbscrWarning


@dataclass(frozen=True, eq=False, repr=False)
class Data(Observations):
    """Capture histories, as `read` returns them: R rows over K occasions, in the order of the file.

    A row stands for `freq` animals that are alike in everything recorded. In a robust design the occasions are the
    primary periods.

    Attributes
    ----------
    y, effort : ndarray of shape (R, K)
        The captures on each occasion, and the chances of capture.
    freq, lost, ids : ndarray of shape (R,)
        The animals in each row, whether they were removed at their last capture, and the row's name.
    recovered : ndarray of shape (R,), or None
        The interval in which they were found dead, from 0, or -1.
    times, intervals
        The labels of the occasions, and the time between them.
    states, state
        The labels of the states, and the state seen on each occasion, from 1.
    secondary, visit_y, visit_effort
        The number of visits in each primary period, and the captures and effort on each visit.
    covariates, varying, time_covariates
        What is known of each animal, of each animal on each occasion, and of each occasion.
    survey
        In a spatial study: the `sessions`, each with its `detectors`, `effort` and `mask`, and the `detections`.
    notes
        What the user should know about how the file was read.

    Examples
    --------
    >>> import gibbscr as cr
    >>> data = cr.read(["1101", "0110"])
    >>> data.animals, data.occasions, data.captures
    (2, 4, 5)
    """

    def take(self, rows: ArrayLike) -> "Data":
        """Keep some of the rows, with their ids.

        Parameters
        ----------
        rows : array of int or bool
            The rows to keep, from 0.

        Returns
        -------
        Data

        Examples
        --------
        >>> import gibbscr as cr
        >>> cr.read(["110", "011", "101"]).take([0, 2]).ids.tolist()
        ['1', '3']
        """
        kept = np.arange(len(self.y))[np.asarray(rows)]
        changes: dict[str, Any] = {}
        for name in ("y", "effort", "freq", "lost", "recovered", "ids", "state", "visits"):
            if (values := getattr(self, name)) is not None:
                changes[name] = values[kept]
        for name in ("varying", "visit_varying"):
            changes[name] = {key: values[kept] for key, values in getattr(self, name).items()}
        for name in ("covariates", "at_first"):
            columns = {key: column.array[kept] for key, column in getattr(self, name).items()}
            used = {k: v.remove_unused_categories() for k, v in columns.items() if isinstance(v, pd.Categorical)}
            changes[name] = pd.DataFrame(columns | used, index=pd.RangeIndex(len(kept)))
        return replace(self, **changes, survey=self.survey and self.survey.take(kept))

    def require(self, *, states: bool = False, sites: bool = False, conditioning: str = "") -> None:
        """Refuse data that a kind of model would misread.

        Parameters
        ----------
        states, sites : bool
            Whether the model has states, and whether its rows are sites.
        conditioning : str, optional
            What its likelihood takes as given, such as "first capture".

        Returns
        -------
        None

        Examples
        --------
        >>> import gibbscr as cr
        >>> cr.read(["A0B", "BB0"]).require(states=True)
        """
        if not states and "one state" in self.objections:
            raise DataError(self.objections["one state"])
        if sites and "sites" in self.objections:
            raise DataError(self.objections["sites"])
        if conditioning in self.objections:
            raise DataError(self.objections[conditioning])

    def known_fates(self) -> "Data":
        """The same animals as known-fate pairs: `y` is 1 for each interval at risk, `recovered` that of the death.

        An animal that is checked on the occasions is at risk from its first check until its last, or its death.

        Returns
        -------
        Data

        Examples
        --------
        >>> import gibbscr as cr
        >>> cr.read(["1112", "0110"], dead=2).known_fates().y.tolist()
        [[1, 1, 1], [0, 1, 0]]
        """
        if self.recovered is None:
            raise DataError("known fates need the deaths; read live-dead pairs with --recovery, or checks with --dead")
        if not self.checks:
            return self
        count = self.searched
        end = np.where(self.recovered >= 0, self.recovered + 1, self.last)
        at_risk = (np.arange(count) >= self.first[:, None]) & (np.arange(count) < end[:, None])
        gaps = (at_risk & (self.y[:, :count] == 0)).any(axis=1)
        only_ends = ((self.y > 0).sum(axis=1) + (self.recovered >= 0)).max() <= 2  # a first and a last record
        if (unmatched := self.recovered >= self.last.max()).any() and (self.recovered < 0).any():
            warnings.warn(
                f"{counted(int(self.freq[unmatched].sum()), 'animal')}, from {quoted(self.ids[unmatched.argmax()])}, "
                "died after the last check, when no survivor is known, so survival is too low. Add a row for each "
                "animal that was alive at the end, or leave out the later deaths with --where",
                GibbscrWarning,
                stacklevel=2,
            )
        if gaps.any() and not only_ends:
            warnings.warn(
                f"{counted(int(self.freq[gaps].sum()), 'animal')}, from {quoted(self.ids[gaps.argmax()])}, missed a "
                "check and were found later, so they count as alive until the interval in which they were found. "
                "To censor such gaps, give live-dead pairs with 00 in them.",
                GibbscrWarning,
                stacklevel=2,
            )
        if not at_risk.any():
            raise DataError("no animal was checked twice, so no fate is known; check the column of ids")
        timed = self.time_covariates
        if timed is not None:
            timed = timed[timed["time"].isin(self.times[:count])].reset_index(drop=True)
            timed["time"] = timed["time"].cat.set_categories(self.times[:count])
        return replace(
            self,
            y=at_risk.view(np.uint8),
            effort=np.ones(at_risk.shape, np.uint8),
            times=self.times[:count],
            intervals=self.intervals[:count],
            varying={name: values[:, :count] for name, values in self.varying.items()},
            series={name: members[:count] for name, members in self.series.items() if name in self.varying},
            conflicts={name: text for name, text in self.conflicts.items() if name not in self.varying},
            time_covariates=timed,
            state=None,
            states=(),
            secondary=(),
            visits=None,
            visit_times=(),
            visit_varying={},
            checks=False,
        ).take(at_risk.any(axis=1))

    def m_array(self, *, by: str | Sequence[str] | None = None) -> pd.DataFrame:
        """For each occasion, the animals released, how many were next caught when, and how many never again.

        Losses on capture are not released, and dead recoveries are not captures.

        Parameters
        ----------
        by : str or list of str, optional
            Columns whose groups get a block of rows each.

        Returns
        -------
        DataFrame

        Examples
        --------
        >>> import gibbscr as cr
        >>> cr.read(["110", "101", "100"]).m_array().to_numpy().tolist()
        [[3, 1, 1, 1], [1, 0, 0, 1]]
        """
        return tallies.m_array(self, by)

    def first_capture_matrix(self, *, by: str | Sequence[str] | None = "species") -> NDArray[np.int32]:
        """Anderson's F, species x animal: the occasion of first capture, from 1. As in his code, padding is K - 1.

        Parameters
        ----------
        by : str, list of str or None
            The columns whose groups are the rows of the matrix.

        Returns
        -------
        ndarray of int

        Examples
        --------
        >>> import gibbscr as cr
        >>> cr.read({"ch": ["1100", "0110", "1000"], "species": ["auk", "auk", "tern"]}).first_capture_matrix().tolist()
        [[1, 2], [1, 3]]
        """
        first = tallies.padded_first_captures(self, by)
        return np.where(first > 0, first, np.int32(self.occasions - 1))

    def presence_matrix(self, *, by: str | Sequence[str] | None = "species") -> NDArray[np.int32]:
        """Anderson's W, species x animal: 1 for a marked animal, 0 for padding.

        Parameters
        ----------
        by : str, list of str or None
            The columns whose groups are the rows of the matrix.

        Returns
        -------
        ndarray of int

        Examples
        --------
        >>> import gibbscr as cr
        >>> cr.read({"ch": ["1100", "0110", "1000"], "species": ["auk", "auk", "tern"]}).presence_matrix().tolist()
        [[1, 1], [1, 0]]
        """
        return (tallies.padded_first_captures(self, by) > 0).astype(np.int32)

    def to_csv(
        self, path: str | os.PathLike[str], *, covariates: str | os.PathLike[str] | None = None, force: bool = False
    ) -> dict[str, Any]:
        """Write the histories as a table. A spatial study also gets NAME-traps.csv and NAME-mask.csv.

        Parameters
        ----------
        path, covariates : path
            The files for the histories and, if one is named, for the time covariates.
        force : bool
            Replace files that exist.

        Returns
        -------
        dict
            What a table cannot say, such as the intervals: `read(path, **options)` gives these data again.

        Examples
        --------
        >>> import gibbscr as cr
        >>> cr.read(["110", "011"], intervals=[1, 2]).to_csv("copy.csv")
        {'intervals': [1.0, 2.0]}
        """
        return (write_study if self.survey else write_csv)(self, path, covariates, force)

    def to_arrays(self) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
        """A description that JSON can hold and arrays of numbers, from which `from_arrays` makes the data again."""
        meta, arrays = archive.pack(self)
        if self.survey:
            meta["survey"] = survey_archive.pack(self.survey, arrays)
        return meta, arrays

    @classmethod
    def from_arrays(cls, meta: Mapping[str, Any], arrays: Mapping[str, Any]) -> "Data":
        """The inverse of `to_arrays`. Raises DataError if the pieces are damaged."""
        data = archive.unpack(cls, meta, arrays)
        if "survey" in meta:
            data = replace(data, survey=survey_archive.unpack(meta["survey"], arrays, len(data.y)))
        return data

    def __str__(self) -> str:
        return display.headline(self)

    def __repr__(self) -> str:
        return f"<Data {self}>"

    def _repr_html_(self) -> str:
        return display.as_html(self)
