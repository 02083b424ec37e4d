"""Initial values: one set for all the chains, or a set for each."""

from typing import Any

import numpy as np

from gibbscr.data.named_arrays import Entry, Floats, read_entries, values_of


class Inits:
    """`sets` holds each chain's arrays by name. `entries` is everything that the user gave."""

    def __init__(self, given: Any, wanted: set[str]) -> None:
        """`given` is one source, or a list of them. In a file, each chain may have a list of its own."""
        sources = [] if given is None else given if isinstance(given, list | tuple) else [given]
        self.entries: list[Entry] = []
        parts: list[dict[str, list[Entry]]] = []
        for source in sources:
            entries = read_entries(source)
            self.entries += entries
            parts += _by_chain(entries)
        names = [name for part in parts for name in part]
        if len(set(names)) == len(names):  # no name is repeated, so that these are the parts of one set
            parts = [{name: named for part in parts for name, named in part.items()}]
        self.sets = [{name: values_of(named) for name, named in part.items() if name in wanted} for part in parts]

    def shared(self) -> dict[str, Floats]:
        """The arrays that all the sets agree on. NIMBLE takes those that the code does not define for constants."""
        first, *others = self.sets
        return {
            name: values
            for name, values in first.items()
            if all(name in other and np.array_equal(values, other[name], equal_nan=True) for other in others)
        }


def _by_chain(entries: list[Entry]) -> list[dict[str, list[Entry]]]:
    """A new set begins with each inner list, and wherever a name comes again, as in WinBUGS's list(...) list(...)."""
    sets: list[dict[str, list[Entry]]] = []
    holder = None
    for entry in entries:
        if entry.frame is None:
            if entry.holder != holder or entry.name in sets[-1]:
                sets.append({})
            holder = entry.holder
            sets[-1][entry.name] = [entry]
    return sets
