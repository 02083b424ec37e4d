"""A family's expressions are evaluated in two ways: as nodes of a circuit, and as plain numbers."""

from functools import reduce
from typing import Any

import numpy as np

from gibbscr.program import Floats
from gibbscr.program.circuit_builder import CircuitBuilder


class Numbers:
    """The part of CircuitBuilder's interface that expressions use, at given values of the cells."""

    constant = staticmethod(np.asarray)
    subtract, divide, power = np.subtract, np.divide, np.power

    def __init__(self, p: Floats, q: Floats) -> None:
        self.p, self.q = p.__getitem__, q.__getitem__

    @staticmethod
    def multiply(*factors: Any) -> Any:
        return reduce(np.multiply, factors)

    @staticmethod
    def either(*alternatives: Any) -> Any:
        return reduce(np.add, alternatives)

    @staticmethod
    def complement(values: Any) -> Any:
        return 1 - values


Algebra = CircuitBuilder | Numbers
"""In both, 0 and 1 stand for those numbers, so that arrays of either kind can be masked alike."""
