"""R's `cut`, which sorts numbers into classes, as in cut(Age, c(0, 1, 3, Inf), right = FALSE)."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from gibbscr.errors import ModelError
from gibbscr.formulas import limits
from gibbscr.formulas.columns import MISSING, Factor, label
from gibbscr.program import Floats
from gibbscr.syntax import Node

ARGUMENTS = ("breaks", "labels", "include.lowest", "right")
"""Those after the variable, in R's order."""

_USAGE = "cut() takes a variable and its breaks, as in cut(Age, c(0, 1, 3, Inf), right = FALSE)"
_MARGIN = 0.001  # of the range, by which R widens it when it is to be cut into so many equal parts
_NOT_IN_LABELS = ",[]"  # they would be taken for parts of an element's name, such as phi[young,1990]


def is_cut(node: Node) -> bool:
    return (node.kind, node.text) == ("call", "cut")


@dataclass(frozen=True)
class Cut:
    variable: str
    breaks: tuple[float, ...]  # or one number: that of equal classes
    labels: tuple[str, ...]
    include_lowest: bool
    right: bool  # whether a class holds its upper end, and not its lower

    @classmethod
    def of(cls, variable: Node, given: dict[str, list[Any]]) -> "Cut":
        """From the values of its arguments. A ModelError says what is wrong, as part of a sentence."""
        breaks = given.get("breaks", [])
        if not breaks or any(isinstance(value, str) or np.isnan(value) for value in breaks):
            raise ModelError(_USAGE)
        if len(set(breaks)) < len(breaks):
            raise ModelError("the breaks of cut() must all differ")
        count = len(breaks) - 1 or breaks[0]
        if len(breaks) == 1 and count not in range(2, limits.LISTED):
            raise ModelError(f"{_USAGE}, or the number of equal classes, from 2")
        labels = tuple(value if isinstance(value, str) else label(value) for value in given.get("labels", ()))
        if "labels" in given and (len(labels) != count or not all(labels)):
            raise ModelError(f"cut() makes {count:g} classes here, so it takes as many labels, in quotes")
        if any(character in text for text in labels for character in _NOT_IN_LABELS):
            raise ModelError("the labels of cut() name rows of a table, so they cannot hold commas or square brackets")
        switches = [given.get("include.lowest", [0.0]), given.get("right", [1.0])]
        if any(values not in ([0.0], [1.0]) for values in switches):
            raise ModelError("in cut(), right and include.lowest are TRUE or FALSE")
        name = "".join(str(variable).split()).removeprefix(".").replace(",", " ")
        return cls(name, tuple(sorted(breaks)), labels, *(values == [1.0] for values in switches))

    def edges(self, sample: Floats) -> Floats:
        """`sample` has the values that the likelihood reads, and matters only for equal classes."""
        if len(self.breaks) > 1:
            return np.array(self.breaks)
        if not len(sample) or not np.ptp(sample):
            raise ModelError(f"{self.variable} never varies, so it cannot be cut into equal classes. Leave it out.")
        edges = np.linspace(sample.min(), sample.max(), int(self.breaks[0]) + 1)
        edges[[0, -1]] += _MARGIN * np.ptp(sample) * np.array([-1, 1])
        return edges

    def classes(self, values: Floats, edges: Floats) -> Factor:
        """As in R, a value outside the breaks is missing, and classes with the same label are one."""
        codes = np.searchsorted(edges, values, "left" if self.right else "right") - 1
        if self.include_lowest:
            end, code = (edges[0], 0) if self.right else (edges[-1], len(edges) - 2)
            codes[values == end] = code
        codes[(codes >= len(edges) - 1) | np.isnan(values)] = MISSING
        labels = self.labels or self._ranges(edges.tolist())
        return Factor(codes, labels).recode(tuple(dict.fromkeys(labels)))

    def _ranges(self, edges: Sequence[float]) -> tuple[str, ...]:
        """Such as 1<=Age<3. R's [1,3) could not stand within the brackets of phi[...]."""
        digits = next(count for count in range(4, 18) if len({f"{edge:.{count}g}" for edge in edges}) == len(edges))
        texts = [label(edge if len(self.breaks) > 1 else float(f"{edge:.{digits}g}")) for edge in edges]
        ranges, last = [], len(edges) - 2
        for place, (low, high) in enumerate(pairwise(texts)):
            from_low = "=" * (not self.right or (self.include_lowest and place == 0))
            to_high = "=" * (self.right or (self.include_lowest and place == last))
            if high == "inf":
                ranges.append(f"{self.variable}>{from_low}{low}")
            else:
                ranges.append(f"{low}<{from_low}" * (low != "-inf") + f"{self.variable}<{to_high}{high}")
        return tuple(ranges)
