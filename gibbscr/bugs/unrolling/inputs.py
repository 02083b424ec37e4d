"""The named arrays that BUGS code reads, from a dict, from files, or from capture histories."""

import os
import warnings
from collections.abc import Mapping
from itertools import permutations, product
from typing import Any

import numpy as np
import pandas as pd

from gibbscr.bugs.algebra.graph import Array
from gibbscr.bugs.language.syntax import Code, names_in
from gibbscr.bugs.unrolling.nodes import Unrolled
from gibbscr.data import Data, read_variables
from gibbscr.errors import GibbscrWarning, ModelError

_MOST_CELLS = 20_000_000
_LISTED = 8


class Variables(dict[str, Array]):
    """A dict that prints as a line."""

    def __init__(self, arrays: Mapping[str, Array], source: str = "", unused: tuple[str, ...] = ()) -> None:
        super().__init__(arrays)
        self.source, self.unused = source, unused

    def __str__(self) -> str:
        parts = [
            f"{name} ({' x '.join(map(str, values.shape))})" if values.size != 1 else f"{name} = {values.item():g}"
            for name, values in sorted(self.items(), key=lambda item: -item[1].size)
        ]
        listed = ", ".join(parts[:_LISTED]) + f" and {len(parts) - _LISTED} more" * (len(parts) > _LISTED)
        return f"{self.source}: " * bool(self.source) + (listed or "no data")


def names_of(code: Code) -> set[str]:
    statements = (*code.data, *code.model)
    parts = [part for s in statements for part in (s.target, s.value, *s.bounds, *(values for _, values, _ in s.loops))]
    return {name for part in (*parts, *code.declared) for name in names_in(part)}


def variables_for(data: Any, code: Code | None, augment: int | None) -> Variables:
    """Only those that the code names, since an R workspace holds much else."""
    if isinstance(data, Variables):
        return data
    if isinstance(data, Data):
        found, source = _of_histories(data, augment or 0), data.source
        defined = {statement.target.name for statement in (*code.data, *code.model)} if code else set()
        found = {name: values for name, values in found.items() if name == "y" or name not in defined}
    elif augment is not None:
        raise ModelError("--augment adds rows to a table of capture histories. In BUGS data, add them to the array.")
    else:
        paths = data if isinstance(data, list | tuple) else [data]
        found = read_variables(data)
        source = ", ".join(os.path.basename(path) for path in paths if isinstance(path, str | os.PathLike))
    wanted = names_of(code) if code else found
    unused = tuple(name for name in found if name not in wanted)
    return Variables({name: values for name, values in found.items() if name in wanted}, source, unused)


def misnamed(model: Unrolled, variables: Variables) -> tuple[str, ...]:
    """A warning if data seem to have gone unread. A stochastic node without data is valid, and is simply predicted."""
    lacking = [name for name, own in model.variables.items() if own.stochastic and own.given is None]
    for name, other in product(lacking, variables.unused):
        if name.lower() == other.lower():
            return (f"The data have {other}, which the code does not use, and the code's {name} has no data.",)
    if (variables or variables.unused) and not any(batch.observed for batch in model.batches):
        unused = f" The code does not use {', '.join(variables.unused[:_LISTED])}." * bool(variables.unused)
        return (f"No node on the left of a `~` is in the data, so the results show the priors alone.{unused}",)
    return ()


def _of_histories(data: Data, augment: int) -> dict[str, Array]:
    """Under the names of Kéry and Schaub (2012). Factors are codes from 1, and their number of levels is n.NAME.

    Where one factor settles another, as in group.of.species, that has the code for each level.
    """
    unsaid = {"losses on capture": data.lost.any(), "dead recoveries": data.recovered is not None}
    unsaid |= {"unequal intervals": (data.intervals != 1).any()}
    if lacking := [name for name, found in unsaid.items() if found]:
        text = f"The BUGS code is given the live captures alone, and so does not know of the {' or '.join(lacking)}."
        warnings.warn(text, GibbscrWarning, stacklevel=2)
    if (int(data.freq.sum()) + augment) * data.y.shape[1] > _MOST_CELLS:
        raise ModelError(f"BUGS code needs a row for each animal, and these would make over {_MOST_CELLS:,} cells.")
    rows = np.repeat(np.arange(len(data.y)), data.freq)

    def each(values: Any, added: float = np.nan) -> Array:
        own = np.asarray(values, float)[rows]
        return np.concatenate([own, np.full((augment, *own.shape[1:]), added)])

    y = each(np.where(data.effort > 0, data.y, np.nan), 0)
    found = {name: each(values) for name, values in data.varying.items()}
    for name, column in data.covariates.items():
        if pd.api.types.is_numeric_dtype(column):
            found[str(name)] = each(column.to_numpy(float, na_value=np.nan))
            if np.array_equal(codes := np.unique(found[str(name)][: len(rows)]), np.arange(len(codes)) + 1):
                found[f"n.{name}"] = np.array(float(len(codes)))
        else:
            factor = column.astype("category").cat
            found[str(name)] = each(np.where(factor.codes >= 0, factor.codes + 1, np.nan))
            found[f"n.{name}"] = np.array(float(len(factor.categories)))
    for outer, inner in permutations([name for name in found if f"n.{name}" in found], 2):
        pairs = np.unique(np.column_stack([found[inner], found[outer]])[: len(rows)], axis=0)
        if len(pairs) == found[f"n.{inner}"]:
            found[f"{outer}.of.{inner}"] = pairs[:, 1]
    if (timed := data.time_covariates) is not None and timed["time"].is_unique:
        numbers = timed.set_index(timed["time"].astype(str)).reindex(data.times).select_dtypes("number")
        found = {str(name): column.to_numpy(float) for name, column in numbers.items()} | found
    sizes = {"nind": len(y), "M": len(y), "n.occasions": y.shape[1]}
    return (
        found | {"y": y, "f": np.argmax(y > 0, axis=1) + 1.0} | {name: np.array(float(n)) for name, n in sizes.items()}
    )
