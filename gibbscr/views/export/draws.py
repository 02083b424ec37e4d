"""A run's draws as CSV and as CODA files, written a piece at a time."""

import csv
import math
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gibbscr.chains.store import Store
from gibbscr.chains.summary import labels, reported
from gibbscr.data.spreadsheet import protect
from gibbscr.engine import Variable
from gibbscr.views.export.script import Array

_VALUES = 200_000  # turned into text at once


class _Column(NamedTuple):
    variable: Variable
    places: Array  # of the elements that occur
    labels: list[str]


def _columns(store: Store) -> list[_Column]:
    """What a summary shows, then the deviance and any latent states."""
    variables, outputs = store.record.variables, {output.name: output for output in store.record.program.outputs}
    columns = []
    for variable in [
        *reported(variables),
        store.record.named["deviance"],
        *(v for v in variables if v.kind == "state"),
    ]:
        names = labels(variable)
        offset = outputs[variable.name].offset if variable.name in outputs else np.zeros(len(names))
        if len(places := np.flatnonzero(~np.isnan(offset))):
            columns.append(_Column(variable, places, [names[place] for place in places]))
    return columns


def _text(values: Array) -> list[str]:
    """The shortest digits that read back exactly, and R's words for the rest."""
    words = {"nan": "NA", "inf": "Inf", "-inf": "-Inf"}
    return [words.get(word) or word.removesuffix(".0") for word in map(repr, values.tolist())]


def write_csv(store: Store, path: Path) -> None:
    """A row for each draw."""
    columns = _columns(store)
    rows = max(1, _VALUES // sum(len(column.places) for column in columns))
    with path.open("w", encoding="utf-8", newline="") as file:
        names = [protect(label) for column in columns for label in column.labels]
        csv.writer(file, lineterminator="\n").writerow(["chain", "draw", *names])
        for chain in range(store.record.settings.chains):
            draw = 0
            for parts in zip(*(_batches(store, column, chain, rows) for column in columns), strict=True):
                for values in np.hstack(parts):
                    draw += 1
                    file.write(f"{chain + 1},{draw},{','.join(_text(values))}\n")


def _batches(store: Store, column: _Column, chain: int, rows: int) -> Iterator[Array]:
    """One chain's draws, so many at a time, since each variable's pieces have a length of their own."""
    held = np.empty((0, len(column.places)))
    for owner, _, piece in store.pieces(column.variable.name):
        for start in range(0, len(piece) * (owner == chain), rows):
            part = piece[start : start + rows]
            part = part.reshape(len(part), -1)[:, column.places].astype(float)
            if column.variable.kind == "state":
                part[part < 0] = np.nan
            held = np.vstack([held, part])
            if len(held) >= rows:
                yield held[:rows]
                held = held[rows:]
    if len(held):
        yield held


def coda_files(chains: int) -> list[str]:
    return ["CODAindex.txt", *(f"CODAchain{chain + 1}.txt" for chain in range(chains))]


def write_coda(store: Store, place: Callable[[str], Path]) -> None:
    """`place` says where to write the file of each name."""
    settings, draws = store.record.settings, store.draws
    index, *chains = map(place, coda_files(settings.chains))
    step, line = max(1, 10 * _VALUES // (settings.chains * draws)), 0
    with index.open("w", encoding="utf-8", newline="\n") as file:
        for column in _columns(store):
            for label in column.labels:
                file.write(f"{_quoted(label)} {line + 1} {line + draws}\n")
                line += draws
            size = math.prod(column.variable.shape)
            for first in range(0, size, step):
                stop = min(first + step, size)
                places = column.places[(first <= column.places) & (column.places < stop)]
                values = store.elements(column.variable.name, first, stop)[places - first]
                for chain, path in enumerate(chains):
                    _append(path, values[:, chain], settings.burnin + settings.thin, settings.thin)


def _append(path: Path, elements: Array, first: int, thin: int) -> None:
    with path.open("a", encoding="ascii", newline="\n") as file:
        for values in elements:
            for start in range(0, len(values), _VALUES):
                words = enumerate(_text(values[start : start + _VALUES]), start)
                file.write("".join(f"{first + draw * thin} {word}\n" for draw, word in words))


def _quoted(label: str) -> str:
    """As R's read.table takes a name, with which coda reads the index."""
    label = "".join(c if c.isprintable() else " " for c in label)
    return '"' + label.replace('"', '\\"') + '"' if re.search(r"""[\s"'#]""", label) else label
