"""The binary files in which R and Python exchange values. `package/R/wire.R` is the other half.

A value is a tag and its contents. Counts are 32-bit integers, and numbers are doubles, both little-endian.

    tag      contents                                                     in Python
    NULL     nothing                                                      None
    NUMBERS  the number of axes, their lengths, and the values by column  an array; a single number has no axes
    TEXTS    a count, and that many UTF-8 texts that each end in a zero   a list of str
    LIST     the names as TEXTS (none if unnamed), a count, the values    a dict, or a tuple if unnamed
    FLAG     0 or 1                                                       a bool
"""

import math
from collections.abc import Mapping, Sequence
from enum import IntEnum
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from gibbscr.errors import RunError


class Tag(IntEnum):
    NULL = 0
    NUMBERS = 1
    TEXTS = 2
    LIST = 3
    FLAG = 4


def read(path: Path) -> Any:
    try:
        return _Reader(path.read_bytes()).value()
    except ValueError:
        raise RunError(f"{path} is damaged, or was not written by the R package.") from None


def write(path: Path, value: Any) -> None:
    """The file appears only when it is whole."""
    unfinished = path.with_suffix(".part")
    with unfinished.open("wb") as file:
        _write(file, value)
    unfinished.replace(path)


class _Reader:
    def __init__(self, content: bytes) -> None:
        self._content, self._position = content, 0

    def value(self) -> Any:
        tag = Tag(self._count())
        if tag == Tag.NUMBERS:
            shape = [self._count() for _ in range(self._count())]
            return self._take("<f8", math.prod(shape)).reshape(shape, order="F")
        if tag == Tag.TEXTS:
            return [self._text() for _ in range(self._count())]
        if tag == Tag.LIST:
            names = self.value()
            values = tuple(self.value() for _ in range(self._count()))
            return dict(zip(names, values, strict=True)) if names else values
        return bool(self._count()) if tag == Tag.FLAG else None

    def _take(self, dtype: str, count: int) -> np.ndarray:
        values = np.frombuffer(self._content, dtype, count, self._position)
        self._position += values.nbytes
        # R's NA is a signalling NaN, on which arithmetic would raise NumPy's warnings.
        return np.where(np.isnan(values), np.nan, values) if values.dtype.kind == "f" else values

    def _count(self) -> int:
        return int(self._take("<u4", 1)[0])

    def _text(self) -> str:
        start, end = self._position, self._content.index(b"\0", self._position)
        self._position = end + 1
        return self._content[start:end].decode("utf-8", "surrogateescape")


def _write(file: BinaryIO, value: Any) -> None:
    if value is None:
        _write_counts(file, Tag.NULL)
    elif isinstance(value, bool):
        _write_counts(file, Tag.FLAG, value)
    elif isinstance(value, str | list):
        texts = [value] if isinstance(value, str) else value
        _write_counts(file, Tag.TEXTS, len(texts))
        file.writelines(text.replace("\0", "?").encode("utf-8", "replace") + b"\0" for text in texts)
    elif isinstance(value, Mapping):
        _write_list(file, list(value), list(value.values()))
    elif isinstance(value, tuple):
        _write_list(file, [], value)
    else:
        numbers = np.asarray(value, "<f8")
        _write_counts(file, Tag.NUMBERS, numbers.ndim, *numbers.shape)
        file.write(numbers.ravel(order="F").data)


def _write_list(file: BinaryIO, names: list[str], values: Sequence[Any]) -> None:
    _write_counts(file, Tag.LIST)
    _write(file, names)
    _write_counts(file, len(values))
    for value in values:
        _write(file, value)


def _write_counts(file: BinaryIO, *counts: int) -> None:
    file.write(np.array(counts, "<u4").tobytes())
