"""Arrays of linear functions of the parameters: the cells and outputs of a program, in one shape."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from gibbscr.program import Cells, Output
from gibbscr.program.kinds import CellKind
from gibbscr.program.links import inverse_link
from gibbscr.views.export.script import Array, Mask


@dataclass(frozen=True)
class Forms:
    """offset + matrix @ theta."""

    matrix: Any
    offset: Array

    @classmethod
    def of(cls, source: Cells | Output, size: int, columns: slice = slice(None)) -> "Forms":
        index, weight = source.index[:, columns], source.weight[:, columns]
        rows, slots = np.nonzero(weight)
        return cls(csr_array((weight[rows, slots], (rows, index[rows, slots])), (len(index), size)), source.offset)

    @property
    def free(self) -> Mask:
        return np.diff(self.matrix.indptr) > 0

    def take(self, rows: Array) -> "Forms":
        rows = np.ravel(rows)
        return Forms(self.matrix[rows], self.offset[rows])

    def after(self, change: Any) -> "Forms":
        """The same functions of new parameters, where theta = change @ new."""
        matrix = self.matrix @ change
        matrix.eliminate_zeros()
        matrix.sort_indices()
        return Forms(matrix, self.offset)

    def identities(self) -> Iterator[tuple[bytes, bytes, float]]:
        """Equal for equal functions."""
        index, weight, ends = self.matrix.indices.astype(np.int64), self.matrix.data, self.matrix.indptr.tolist()
        for start, stop, offset in zip(ends, ends[1:], self.offset.tolist(), strict=False):
            yield index[start:stop].tobytes(), weight[start:stop].tobytes(), offset


@dataclass(frozen=True)
class Table:
    """An array to be defined in BUGS. The functions are an Output's, and "exp". An offset of NaN is never used."""

    name: str
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    function: str
    parts: tuple[Forms, ...]
    probability: str = ""
    links: tuple[int, ...] = (CellKind.LOGIT, CellKind.LOGIT)  # of each part that is a probability

    @classmethod
    def of(cls, output: Output, name: str, size: int) -> "Table":
        width = output.index.shape[1]
        step = {"share": 1, "shares": 1, "correlation": 1, "product": width // 2}.get(output.function)
        cuts = [slice(start, start + step) for start in range(0, width, step)] if step else [slice(None)]
        parts = tuple(Forms.of(output, size, cut) for cut in cuts)
        if output.function == "correlation":  # a weight of 0 stands for 1
            parts = tuple(Forms(part.matrix, output.offset + ~part.free) for part in parts)
        shape, links = tuple(map(len, output.coords)), output.links or cls.links
        return cls(name, output.dims, shape, output.function, parts, output.probability, links)

    @property
    def forms(self) -> Forms:
        return self.parts[0]

    @property
    def constants(self) -> Array:
        """The values of the elements that have no parameter, and 0 for the rest."""
        offset = self.forms.offset
        kind = {"expit": self.links[0], "exp": CellKind.LOG}.get(self.function)
        values = offset if kind is None else inverse_link(kind, offset)
        return np.where(self.forms.free, 0, np.nan_to_num(values, posinf=1e300, neginf=-1e300))

    def after(self, change: Any) -> "Table":
        return replace(self, parts=tuple(part.after(change) for part in self.parts))


def link_name(kind: int) -> str:
    """As BUGS spells it."""
    return CellKind(kind).name.lower()
