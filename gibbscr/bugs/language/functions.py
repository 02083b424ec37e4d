"""The functions of the language, as expressions. The first axis of every value runs over a statement's repeats."""

from collections.abc import Callable
from functools import partial, reduce
from math import log as ln

import numpy as np

from gibbscr.bugs.algebra.graph import Operand, Value, stack
from gibbscr.program.circuit import Op

MOST_MATRIX = 30
"""Rows of a matrix of unknowns that is inverted or factorised: the work is cubic, and is done in every sweep."""


class Unfit(Exception):
    """What is wrong with a statement. The unroller adds the line."""


def _operation(op: Op) -> Callable[..., Value]:
    return lambda first, *others: first.apply(op, *others)


exp, log, sqrt, expit, lgamma, wall, xlogy, less, equal, select, softplus, absolute, floor, minimum, maximum = map(
    _operation,
    (
        *(Op.EXP, Op.LOG, Op.SQRT, Op.EXPIT, Op.LGAMMA, Op.WALL, Op.XLOGY, Op.LESS, Op.EQUAL, Op.SELECT),
        *(Op.SOFTPLUS, Op.ABS, Op.FLOOR, Op.MINIMUM, Op.MAXIMUM),
    ),
)
at_most, normal_cdf = _operation(Op.LESS_EQUAL), _operation(Op.NORMAL_CDF)


def logit(p: Value) -> Value:
    return log(p / (1 - p))


def _icloglog(x: Value) -> Value:
    return 1 - exp(-exp(x))


def _true(x: Value) -> Value:
    return 1 - equal(x, 0)


def _trunc(x: Value) -> Value:
    return select(less(x, 0), -floor(-x), floor(x))


def _nth(values: Value, rank: Operand) -> Value:
    """The values of these ranks. Ties go to the earlier one."""
    chosen = equal(_rank(values)[:, None, :], values.of(rank)[..., None])
    return (chosen * values[:, None, :]).fold()


def _rank(x: Value) -> Value:
    earlier = np.tri(x.shape[1], dtype=bool)
    pairs = x[:, None, :], x[:, :, None]
    return Value(x.graph, np.where(earlier, at_most(*pairs).nodes, less(*pairs).nodes)).fold()


def flat(x: Value) -> Value:
    """Each repeat's elements in R's order, as one vector."""
    turned = x.nodes.transpose(0, *range(x.nodes.ndim - 1, 0, -1))
    return Value(x.graph, turned.reshape(len(turned), int(np.prod(x.shape[1:]))))


def scalar(x: Value) -> Value:
    if (size := int(np.prod(x.shape[1:]))) != 1:
        raise Unfit(f"a single number is needed here, and not {size} of them. Check the indices.")
    return Value(x.graph, x.nodes.reshape(-1))


def squeezed(x: Value) -> Value:
    return Value(x.graph, x.nodes.reshape(len(x.nodes), *(size for size in x.shape[1:] if size != 1)))


def square(x: Value) -> Value:
    """A square matrix for each repeat."""
    x = squeezed(x)
    x = x[:, None, None] if x.nodes.ndim == 1 else x
    if x.nodes.ndim != 3 or x.shape[1] != x.shape[2]:
        raise Unfit(f"a square matrix is needed here, and this is {described(x)}.")
    if x.shape[1] > MOST_MATRIX and not x.graph.fixed(x.nodes).all():
        raise Unfit(f"this matrix of unknowns has {x.shape[1]} rows, and the limit is {MOST_MATRIX}.")
    return x


def described(x: Value) -> str:
    shape = squeezed(x).shape[1:]
    return " x ".join(map(str, shape)) + " values" if shape else "one value"


def aligned(values: list[Value]) -> list[Value]:
    """For a function of each element: the arguments have one shape, or are single numbers."""
    values = [squeezed(value) for value in values]
    shapes = {value.shape[1:] for value in values} - {()}
    if len(shapes) > 1:
        raise Unfit(f"the sizes do not match: {' and '.join(map(described, values))}.")
    axes = (None,) * max(map(len, shapes), default=0)
    return [value[(slice(None), *axes)] if value.nodes.ndim == 1 else value for value in values]


def transposed(x: Value) -> Value:
    return x[:, None, :] if x.nodes.ndim == 2 else Value(x.graph, x.nodes.swapaxes(1, -1))


def product(a: Value, b: Value) -> Value:
    """The matrix product. A vector is a row on the left and a column on the right, unless only the other fits."""
    a, b = (x[:, None] if x.nodes.ndim == 1 else squeezed(x) if x.nodes.ndim > 3 else x for x in (a, b))
    if a.nodes.ndim == 2:
        a = a[:, :, None] if b.nodes.ndim == 3 and b.shape[1] == 1 else a[:, None, :]
    if b.nodes.ndim == 2:
        b = b[:, None, :] if a.shape[-1] == 1 else b[:, :, None]
    if a.nodes.ndim != 3 or b.nodes.ndim != 3 or a.shape[2] != b.shape[1]:
        raise Unfit(f"%*% cannot multiply {described(a)} by {described(b)}.")
    return (a[:, :, None, :] * transposed(b)[:, None, :, :]).fold()


def cholesky(x: Value) -> Value:
    """The lower triangle L with L L' = x."""
    size = x.shape[1]
    lower = x.of(np.zeros(x.shape))
    for j in range(size):
        column = x[:, j:, j] - (lower[:, j:, :j] * lower[:, j : j + 1, :j]).fold()
        root = sqrt(column[:, :1])
        lower.nodes[:, j:, j] = np.concatenate([root.nodes, (column[:, 1:] / root).nodes], axis=1)
    return lower


def inverse(x: Value) -> Value:
    """Gauss-Jordan elimination without pivoting, which serves the positive definite matrices that BUGS allows."""
    x = square(x)
    if np.isfinite(x.number).all():
        try:
            return x.of(np.linalg.inv(x.number))
        except np.linalg.LinAlgError:
            raise Unfit("this matrix has no inverse.") from None
    for k in range(x.shape[1]):
        pivot = 1 / x[:, k, k]
        row, column = x[:, k, :] * pivot[:, None], x[:, :, k]
        x = x - column[:, :, None] * row[:, None, :]
        x.nodes[:, k, :], x.nodes[:, :, k] = row.nodes, (-(column * pivot[:, None])).nodes
        x.nodes[:, k, k] = pivot.nodes
    return x


def _joined(*values: Value) -> Value:
    repeats = max(len(value.nodes) for value in values)
    parts = [np.broadcast_to(part, (repeats, part.shape[1])) for part in (flat(value).nodes for value in values)]
    return Value(values[0].graph, np.concatenate(parts, axis=1))


def _folded(op: Op, *values: Value) -> Value:
    return reduce(lambda a, b: a.apply(op, b), (flat(value).fold(op) for value in values))


def _mean(x: Value) -> Value:
    return flat(x).fold() / flat(x).shape[1]


def _variance(x: Value) -> Value:
    return ((flat(x) - _mean(x)[:, None]) ** 2).fold() / (flat(x).shape[1] - 1)


def _inprod(a: Value, b: Value) -> Value:
    a, b = aligned([flat(a), flat(b)])
    return flat(a * b).fold()


def _count(x: Value) -> int:
    """A count that is the same constant in every repeat."""
    number = scalar(x).number
    if not (0 <= number[0] <= 10**6 and (number == np.floor(number[0])).all()):
        raise Unfit("the number of repeats must be one whole number, known from the data.")
    return int(number[0])


def _repeated(x: Value, times: Value) -> Value:
    x, times = flat(x), flat(times)
    if times.shape[1] == 1:
        return _joined(*[x] * _count(times)) if _count(times) else x[:, :0]
    if times.shape[1] != x.shape[1]:
        raise Unfit("rep() needs one count, or one for each element.")
    return Value(x.graph, np.repeat(x.nodes, [_count(times[:, k]) for k in range(x.shape[1])], axis=1))


def _interpolated(at: Value, x: Value, y: Value) -> Value:
    at, (x, y) = scalar(at)[:, None], aligned([flat(x), flat(y)])
    if x.nodes.ndim != 2:
        raise Unfit("interp.lin() needs two vectors of one length.")
    share = minimum(maximum((at - x[:, :-1]) / (x[:, 1:] - x[:, :-1]), 0), 1)
    return y[:, 0] + (share * (y[:, 1:] - y[:, :-1])).fold()


def _diagonal(x: Value) -> Value:
    return x[:, np.arange(x.shape[1]), np.arange(x.shape[1])]


def _diag(x: Value) -> Value:
    x = squeezed(x)
    if x.nodes.ndim == 1:
        if (size := _count(x)) > 1000:
            raise Unfit("diag() makes matrices of up to 1,000 rows.")
        return x.of(np.eye(size)[None])
    return x[:, :, None] * np.eye(x.shape[1]) if x.nodes.ndim == 2 else _diagonal(square(x))


def _picked(x: Value, *indices: Value) -> Value:
    x = x[:, None] if x.nodes.ndim == 1 else x
    x = x[:, :, None] if x.nodes.ndim == 2 and len(indices) == 2 else x
    places = [scalar(index).number for index in indices]
    extents = x.shape[1:]
    if len(places) != len(extents) or any(
        p[0] not in range(n + 1) or (p != p[0]).any() for p, n in zip(places, extents, strict=True)
    ):
        raise Unfit("the result of a calculation takes fixed indices within its size only. Give it a node of its own.")
    return x[(slice(None), *(int(p[0]) - 1 if p[0] else slice(None) for p in places))]


def _places(x: Value) -> Value:
    return x.of(np.arange(1.0, flat(x).shape[1] + 1)[None])


ELEMENTWISE: dict[str, Callable[..., Value]] = {
    "+": lambda a, b: a + b,
    "-": lambda a, b: a - b,
    "*": lambda a, b: a * b,
    "/": lambda a, b: a / b,
    "%%": lambda a, b: a - b * floor(a / b),
    "%/%": lambda a, b: floor(a / b),
    "<": lambda a, b: less(a, b),
    ">": lambda a, b: less(b, a),
    "<=": lambda a, b: at_most(a, b),
    ">=": lambda a, b: at_most(b, a),
    "!=": lambda a, b: 1 - equal(a, b),
    "!": lambda a: equal(a, 0),
    "&&": lambda a, b: _true(a) * _true(b),
    "||": lambda a, b: 1 - equal(a, 0) * equal(b, 0),
    "ifelse": lambda test, a, b: select(test, a, b),
    "step": lambda x: at_most(x.of(0), x),
    "pmin": lambda a, b: minimum(a, b),
    "pmax": lambda a, b: maximum(a, b),
    "cube": lambda x: x**3,
    "log10": lambda x: log(x) / ln(10),
    "logit": logit,
    "qlogis": logit,
    "cloglog": lambda p: log(-log(1 - p)),
    "trunc": _trunc,
    "round": lambda x: floor(x + 0.5),
    "ceiling": lambda x: -floor(-x),
    "logfact": lambda x: lgamma(x + 1),
    "factorial": lambda x: exp(lgamma(x + 1)),
    "sinh": lambda x: (exp(x) - exp(-x)) / 2,
    "cosh": lambda x: (exp(x) + exp(-x)) / 2,
}


def _unary(op: Op) -> Callable[[Value], Value]:
    return lambda x: x.apply(op)


_SYNONYMS: dict[str, Callable[..., Value]] = {
    "^ pow pow_int": lambda a, b: a**b,
    "== equals": lambda a, b: equal(a, b),
    "exp log<-": _unary(Op.EXP),
    "ilogit expit plogis logit<-": _unary(Op.EXPIT),
    "phi iprobit pnorm probit<-": _unary(Op.NORMAL_CDF),
    "icloglog cloglog<-": _icloglog,
    "probit qnorm": _unary(Op.NORMAL_QUANTILE),
    "loggam lgamma": _unary(Op.LGAMMA),
    "arcsin asin": _unary(Op.ARCSIN),
    "arccos acos": _unary(Op.ARCCOS),
    "arctan atan": _unary(Op.ARCTAN),
    "arcsinh asinh": lambda x: log(x + sqrt(x * x + 1)),
    "arccosh acosh": lambda x: log(x + sqrt(x * x - 1)),
    "arctanh atanh": lambda x: log((1 + x) / (1 - x)) / 2,
    **{
        op.name.lower(): _unary(op)
        for op in (Op.LOG, Op.LOG1P, Op.SQRT, Op.ABS, Op.SIN, Op.COS, Op.TAN, Op.TANH, Op.FLOOR)
    },
}
ELEMENTWISE |= {name: function for names, function in _SYNONYMS.items() for name in names.split()}

OF_ARRAYS: dict[str, Callable[..., Value]] = {
    "sum": partial(_folded, Op.ADD),
    "prod": partial(_folded, Op.MULTIPLY),
    "min": partial(_folded, Op.MINIMUM),
    "max": partial(_folded, Op.MAXIMUM),
    "mean": _mean,
    "var": _variance,
    "sd": lambda x: sqrt(_variance(x)),
    "inprod": _inprod,
    "inprod2": _inprod,
    "%*%": product,
    "t": transposed,
    "inverse": inverse,
    "chol": lambda x: transposed(cholesky(square(x))),
    "logdet": lambda x: 2 * log(_diagonal(cholesky(square(x)))).fold(),
    "diag": _diag,
    "c": _joined,
    "[": _picked,
    "asRow": lambda x: flat(x)[:, None, :],
    "asCol": lambda x: flat(x)[:, :, None],
    "all": lambda x: _true(flat(x)).fold(Op.MULTIPLY),
    "any": lambda x: 1 - equal(flat(x), 0).fold(Op.MULTIPLY),
    "rep": _repeated,
    "length": lambda x: x.of(np.array([flat(x).shape[1]], float)),
    "dim": lambda x: x.of(np.array([x.shape[1:] or (1,)], float)),
    "cumsum": lambda x: stack([flat(x)[:, : k + 1].fold() for k in range(flat(x).shape[1])]),
    "rank": lambda x, k=None: (
        _rank(flat(x)) if k is None else (_rank(flat(x)) * equal(_places(x), scalar(k)[:, None])).fold()
    ),
    "ranked": lambda x, k: _nth(flat(x), flat(k)),
    "sort": lambda x: _nth(flat(x), _places(x)),
    "order": lambda x: (equal(_rank(flat(x))[:, None, :], _places(x)[..., None]) * _places(x)[:, None, :]).fold(),
    "interp.lin": _interpolated,
}
