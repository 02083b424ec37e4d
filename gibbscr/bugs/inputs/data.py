"""Choose the arrays that the code names, from a dict, from files, or from capture histories."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gibbscr.bugs.inputs.histories import arrays_of
from gibbscr.bugs.language.syntax import Code
from gibbscr.data import Data
from gibbscr.data.named_arrays import Entry, Floats, by_name, read_entries, values_of
from gibbscr.errors import DataError, ModelError

_MOST_LISTED = 8  # arrays in the line that says what was read
_INITS = re.compile(r"(?<![a-z])init|Init")  # as in inits, my.inits and jagsInits


class Variables(dict[str, Floats]):
    """The arrays that the code reads. It prints as a line, and knows what else the user gave."""

    def __init__(self, arrays: Mapping[str, Floats], source: str = "", entries: Sequence[Entry] = ()) -> None:
        super().__init__(arrays)
        self.source = source
        self.used: list[Entry] = []
        self.unused: list[Entry] = []
        self.from_histories = False
        chosen = {entry for name, named in by_name(list(entries)).items() if name in self for entry in named}
        frames_in_use = {entry.frame for entry in chosen}
        for entry in entries:
            if entry in chosen or entry.frame in chosen:
                self.used.append(entry)
            elif entry not in frames_in_use and (entry.frame is None or entry.frame in frames_in_use):
                self.unused.append(entry)  # a data frame is named as a whole, unless some of its columns are used

    def __str__(self) -> str:
        parts = [
            f"{name} ({' x '.join(map(str, values.shape))})" if values.size != 1 else f"{name} = {values.item():g}"
            for name, values in sorted(self.items(), key=lambda item: -item[1].size)
        ]
        shown = ", ".join(parts[:_MOST_LISTED]) or "no data"
        if len(parts) > _MOST_LISTED:
            shown += f" and {len(parts) - _MOST_LISTED} more"
        return f"{self.source}: {shown}" if self.source else shown


def variables_for(data: Any, code: Code, augment: int | None) -> Variables:
    """Only those that the code names, since an R workspace holds much else."""
    if isinstance(data, Variables):
        return data
    if isinstance(data, Data):
        return _of_histories(data, code, augment or 0)
    if augment is not None:
        raise ModelError("--augment adds rows to a table of capture histories. In BUGS data, add them to the array.")
    entries, wanted = read_entries(data), code.names()
    if len({entry.holder for entry in entries}) > 1:  # a workspace's list of initial values is no data
        entries = [replace(entry, is_nested=True) if _INITS.search(entry.holder) else entry for entry in entries]
    named = by_name(entries)
    lists = {name for entry in entries for name in re.split(r"[$\[\]]+", entry.holder)}
    if misfits := sorted((lists & wanted) - named.keys()):
        raise DataError(f"{misfits[0]!r} is a list, and the code needs an array; in R, use unlist() or rbind()")
    lacking = wanted - named.keys() - {statement.target.name for statement in (*code.data, *code.model)}
    if nested := next((entry for entry in entries if entry.name in lacking), None):
        raise DataError(
            f"the code needs {nested.name!r}, and {nested.place} is not read, since it is in an inner list or among "
            "initial values; give all the data in one list, as with c(data, constants) in R"
        )
    arrays = {name: values_of(candidates) for name, candidates in named.items() if name in wanted}
    paths = data if isinstance(data, list | tuple) else [data]
    source = ", ".join(os.path.basename(path) for path in paths if isinstance(path, str | os.PathLike))
    return Variables(arrays, source, entries)


def _of_histories(data: Data, code: Code, augment: int) -> Variables:
    """A name that the code defines itself is left to it, unless it is a column to which it gives a distribution."""
    entries, derived = arrays_of(data, augment)
    wanted, defined = code.names(), {statement.target.name for statement in (*code.data, *code.model)}
    stochastic = {statement.target.name for statement in code.model if statement.stochastic}
    arrays = {name: values for name, values in derived.items() if name in wanted - defined}
    for name, candidates in by_name(entries).items():
        if name in wanted and (name in stochastic or name == "y" or name not in defined):
            values = values_of(candidates)
            if name in derived and not np.array_equal(values, derived[name]):
                raise DataError(
                    f"the table has a column {name!r}, which is also a name that it gives the code; rename it"
                )
            arrays[name] = values
    variables = Variables(arrays, data.source, entries)
    variables.from_histories = True
    return variables
