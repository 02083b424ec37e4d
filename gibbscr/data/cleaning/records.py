"""Histories as every reader hands them over, before the design of the study is applied."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gibbscr.data.columns import Where, among
from gibbscr.data.limits import LIMITS, check_limit
from gibbscr.data.observations import SEEN
from gibbscr.data.values import Values
from gibbscr.data.wording import quoted
from gibbscr.errors import DataError

DEAD, STATE = 3, 4
"""Codes beyond those of a visit: found dead, and seen in the first of the states that were met."""


@dataclass
class Sightings:
    """The site, occasion and species of each detection in a list of several species."""

    site: NDArray[np.intp]
    occasion: NDArray[np.intp]
    species: NDArray[np.intp]
    traits: dict[str, Values]
    """The columns that describe a species, each with a value for every one. `species` holds their names."""


@dataclass
class Records:
    codes: NDArray[np.uint8]
    """(R, C) UNSEEN, SEEN, NO_EFFORT, DEAD, or STATE plus a place in `symbols`."""
    where: Where
    freq: NDArray[np.float64] | None = None
    """(R,) whole numbers: negative for losses, and perhaps zero. None for one animal a row."""
    labels: list[str] | None = None
    intervals: NDArray[np.float64] | None = None
    ids: NDArray[np.str_] | None = None
    covariates: dict[str, Values] = field(default_factory=dict)
    conflicts: dict[str, str] = field(default_factory=dict)
    symbols: list[str] = field(default_factory=list)
    recovered: NDArray[np.int32] | None = None
    """(R,) the column after which each died, or -1, if the rows of a table say so."""
    varying: dict[str, NDArray[np.float64]] = field(default_factory=dict)
    """Each (R, C), and for a factor the place in `levels`."""
    levels: dict[str, tuple[str, ...]] = field(default_factory=dict)
    at_first: dict[str, Values] = field(default_factory=dict)
    objections: dict[str, str] = field(default_factory=dict)
    days: NDArray[np.float64] | None = None
    """(C,) the typical date of each column's records as a number of days, or NaN, if a table shows it."""
    sightings: Sightings | None = None

    @property
    def seen(self) -> NDArray[np.bool_]:
        return is_seen(self.codes)

    def keep(self, rows: NDArray[np.intp]) -> None:
        check_size(len(rows), self.codes.shape[1])
        self.codes, self.where = self.codes[rows], among(self.where, rows)
        self.freq = None if self.freq is None else self.freq[rows]
        self.ids = None if self.ids is None else self.ids[rows]
        self.covariates = {name: values[rows] for name, values in self.covariates.items()}
        self.recovered = None if self.recovered is None else self.recovered[rows]
        self.varying = {name: values[rows] for name, values in self.varying.items()}
        self.at_first = {name: values[rows] for name, values in self.at_first.items()}

    def set_groups(self, counts: NDArray[np.float64], groups: dict[str, list[str]]) -> None:
        """Make a row for each group that has animals, from (R, G) counts and each factor's level in each group."""
        wanted = counts != 0
        wanted[:, 0] |= ~wanted.any(axis=1)  # records without animals are counted when they are dropped
        rows, group = np.nonzero(wanted)
        if len(rows) > len(counts):
            self.ids = None
        self.keep(rows)
        self.freq = counts[rows, group]
        factors: dict[str, Values] = {}
        for name, levels in groups.items():
            if name in self.covariates or name in self.conflicts:
                raise DataError(f"{quoted(name)} names both the groups and a covariate; rename one")
            codes, distinct = pd.factorize(pd.Index(levels, dtype=str))
            factors[name] = pd.Categorical.from_codes(codes[group], distinct)
        self.covariates = factors | self.covariates


def check_size(rows: int, columns: int) -> None:
    check_limit("rows", rows)
    # Live-dead pairs take two columns for an occasion.
    if columns > 2 * LIMITS["occasions"]:
        check_limit("occasions", columns)
    check_limit("cells", rows * columns)


def is_seen(codes: NDArray[np.uint8]) -> NDArray[np.bool_]:
    seen: NDArray[np.bool_] = (codes == SEEN) | (codes >= STATE)
    return seen
