"""A table of capture histories as the arrays that BUGS code reads, under the names of Kéry and Schaub (2012)."""

import warnings
from itertools import permutations

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gibbscr.data import Data
from gibbscr.data.named_arrays import Entry, Floats
from gibbscr.errors import GibbscrWarning, ModelError

_MOST_CELLS = 20_000_000  # as many as one variable of the code may have


def arrays_of(data: Data, augment: int) -> tuple[list[Entry], dict[str, Floats]]:
    """What the table holds, which is y and the covariates; and what follows from it, such as f and nind."""
    _warn_of_what_is_lost(data)
    if (int(data.freq.sum()) + augment) * data.y.shape[1] > _MOST_CELLS:
        raise ModelError(f"BUGS code needs a row for each animal, and these would make over {_MOST_CELLS:,} cells.")
    rows = np.repeat(np.arange(len(data.y)), data.freq)

    def for_each_animal(values: ArrayLike, for_added_rows: float = np.nan) -> Floats:
        real = np.asarray(values, float)[rows]
        return np.concatenate([real, np.full((augment, *real.shape[1:]), for_added_rows)])

    y = for_each_animal(np.where(data.effort > 0, data.y, np.nan), 0)
    entries = [Entry("y", "y", y)]
    entries += [Entry(name, name, for_each_animal(values)) for name, values in data.varying.items()]
    factors: dict[str, Floats] = {}  # the codes of each row of the table
    derived: dict[str, ArrayLike] = {}
    for key, column in data.covariates.items():
        name, levels = str(key), tuple[str, ...]()
        if pd.api.types.is_numeric_dtype(column):
            values = column.to_numpy(float, na_value=np.nan)
            distinct = np.unique(values)
            count = len(distinct) if np.array_equal(distinct, np.arange(len(distinct)) + 1) else 0
        else:
            factor = column.astype("category").cat
            values, levels = np.where(factor.codes >= 0, factor.codes + 1, np.nan), tuple(map(str, factor.categories))
            count = len(levels)
        entries.append(Entry(name, name, for_each_animal(values), levels=levels))
        if count:
            factors[name], derived[f"n.{name}"] = values, count

    # Where one factor settles another, as in group.of.species, that has the code for each level.
    for outer, inner in permutations(factors, 2):
        pairs = np.unique(np.column_stack([factors[inner], factors[outer]]), axis=0)
        if len(pairs) == derived[f"n.{inner}"]:
            derived[f"{outer}.of.{inner}"] = pairs[:, 1]
    derived |= {"f": np.argmax(y > 0, axis=1) + 1, "nind": len(y), "M": len(y), "n.occasions": y.shape[1]}
    return entries + _of_occasions(data), {name: np.array(values, float) for name, values in derived.items()}


def _of_occasions(data: Data) -> list[Entry]:
    table = data.time_covariates
    if table is None:
        return []
    entries = []
    for key in table.columns.drop("time"):
        name = str(key)
        if table["time"].is_unique and pd.api.types.is_numeric_dtype(table[key]):
            values = table.set_index(table["time"].astype(str))[key].reindex(data.times).to_numpy(float)
            entries.append(Entry(name, name, values))
        else:
            fault = "is not one number for each occasion; give the code its data as named arrays"
            entries.append(Entry(name, name, None, fault))
    return entries


def _warn_of_what_is_lost(data: Data) -> None:
    features = {
        "losses on capture": data.lost.any(),
        "dead recoveries": data.recovered is not None,
        "unequal intervals": (data.intervals != 1).any(),
    }
    if lost := [name for name, is_present in features.items() if is_present]:
        text = f"The BUGS code is given the live captures alone, and so does not know of the {' or '.join(lost)}."
        warnings.warn(text, GibbscrWarning, stacklevel=2)
