"""The circuit's operations as functions of values, so that formulas can be written as they are printed."""

from collections.abc import Callable

from gibbscr.bugs.algebra.graph import Value
from gibbscr.program.circuit import Op


def of_one(op: Op) -> Callable[[Value], Value]:
    return lambda x: x.apply(op)


def _of_several(op: Op) -> Callable[..., Value]:
    """The first argument is a Value, and the others may be plain numbers."""
    return lambda first, *others: first.apply(op, *others)


exp = of_one(Op.EXP)
log = of_one(Op.LOG)
sqrt = of_one(Op.SQRT)
absolute = of_one(Op.ABS)
floor = of_one(Op.FLOOR)
lgamma = of_one(Op.LGAMMA)
expit = of_one(Op.EXPIT)
"""The inverse of the logit."""
softplus = of_one(Op.SOFTPLUS)
"""log(1 + exp(x))."""
wall = of_one(Op.WALL)
"""1 where x >= 0, and otherwise 0. It marks the edge of what is possible, and does not count as a jump."""

minimum = _of_several(Op.MINIMUM)
maximum = _of_several(Op.MAXIMUM)
less = _of_several(Op.LESS)
at_most = _of_several(Op.LESS_EQUAL)
equal = _of_several(Op.EQUAL)
xlogy = _of_several(Op.XLOGY)
"""x * log(y), and 0 where x is 0."""
select = _of_several(Op.SELECT)
"""select(test, a, b) is a where the test is not 0, and b where it is. The one that is not selected may be NaN."""


def logit(p: Value) -> Value:
    return log(p / (1 - p))
