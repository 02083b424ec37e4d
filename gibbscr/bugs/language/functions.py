"""The functions and operators of the language, as expressions. The first axis of every value runs over the repeats.

Nothing here may branch on a value, since that may be unknown. So a rank is a sum of comparisons, and a choice among
values is a sum of products with 0 and 1.
"""

import math
from collections.abc import Callable
from functools import partial, reduce

import numpy as np

from gibbscr.bugs.algebra.elementary import (
    at_most,
    equal,
    exp,
    floor,
    less,
    lgamma,
    log,
    logit,
    maximum,
    minimum,
    of_one,
    select,
    sqrt,
)
from gibbscr.bugs.algebra.graph import Value, stack
from gibbscr.bugs.language.matrices import cholesky, diagonal, inverse, product, transposed
from gibbscr.bugs.language.shapes import Unfit, aligned, flat, scalar, size_of, square, squeezed
from gibbscr.program.circuit import Op

_MOST_REPEATS = 1_000_000  # in rep(); more is surely a slip, and could fill the memory
_MOST_IDENTITY_ROWS = 1000  # in diag(n), whose result has n ** 2 elements


def _is_true(x: Value) -> Value:
    return 1 - equal(x, 0)


def _under_each_name(functions: dict[str, Callable[..., Value]]) -> dict[str, Callable[..., Value]]:
    return {name: function for names, function in functions.items() for name in names.split()}


# A name such as logit<- is the inverse of that link, which is what logit(p) <- x applies to x.
ELEMENTWISE = _under_each_name(
    {
        "+": lambda a, b: a + b,
        "-": lambda a, b: a - b,
        "*": lambda a, b: a * b,
        "/": lambda a, b: a / b,
        "^ pow pow_int": lambda a, b: a**b,
        "%%": lambda a, b: a - b * floor(a / b),
        "%/%": lambda a, b: floor(a / b),
        # Comparisons and logic.
        "<": lambda a, b: less(a, b),
        ">": lambda a, b: less(b, a),
        "<=": lambda a, b: at_most(a, b),
        ">=": lambda a, b: at_most(b, a),
        "== equals": lambda a, b: equal(a, b),
        "!=": lambda a, b: 1 - equal(a, b),
        "!": lambda a: equal(a, 0),
        "&&": lambda a, b: _is_true(a) * _is_true(b),
        "||": lambda a, b: 1 - equal(a, 0) * equal(b, 0),
        "ifelse": lambda test, a, b: select(test, a, b),
        "step": lambda x: at_most(x.of(0), x),
        "pmin": lambda a, b: minimum(a, b),
        "pmax": lambda a, b: maximum(a, b),
        # Rounding.
        "abs": of_one(Op.ABS),
        "floor": floor,
        "ceiling": lambda x: -floor(-x),
        "round": lambda x: floor(x + 0.5),
        "trunc": lambda x: select(less(x, 0), -floor(-x), floor(x)),
        # The links, and their inverses.
        "log": log,
        "exp log<-": exp,
        "logit qlogis": logit,
        "ilogit expit plogis logit<-": of_one(Op.EXPIT),
        "probit qnorm": of_one(Op.NORMAL_QUANTILE),
        "phi iprobit pnorm probit<-": of_one(Op.NORMAL_CDF),
        "cloglog": lambda p: log(-log(1 - p)),
        "icloglog cloglog<-": lambda x: 1 - exp(-exp(x)),
        # The rest.
        "sqrt": sqrt,
        "cube": lambda x: x**3,
        "log1p": of_one(Op.LOG1P),
        "log10": lambda x: log(x) / math.log(10),
        "loggam lgamma": lgamma,
        "logfact": lambda x: lgamma(x + 1),
        "factorial": lambda x: exp(lgamma(x + 1)),
        "sin": of_one(Op.SIN),
        "cos": of_one(Op.COS),
        "tan": of_one(Op.TAN),
        "arcsin asin": of_one(Op.ARCSIN),
        "arccos acos": of_one(Op.ARCCOS),
        "arctan atan": of_one(Op.ARCTAN),
        "sinh": lambda x: (exp(x) - exp(-x)) / 2,
        "cosh": lambda x: (exp(x) + exp(-x)) / 2,
        "tanh": of_one(Op.TANH),
        "arcsinh asinh": lambda x: log(x + sqrt(x * x + 1)),
        "arccosh acosh": lambda x: log(x + sqrt(x * x - 1)),
        "arctanh atanh": lambda x: log((1 + x) / (1 - x)) / 2,
    }
)


def _combined(op: Op, *values: Value) -> Value:
    """All the elements of all the arguments, as in sum(x, y)."""
    return reduce(lambda a, b: a.apply(op, b), (flat(value).fold(op) for value in values))


def _mean(x: Value) -> Value:
    return flat(x).fold() / size_of(x)


def _variance(x: Value) -> Value:
    return ((flat(x) - _mean(x)[:, None]) ** 2).fold() / (size_of(x) - 1)


def _inner_product(a: Value, b: Value) -> Value:
    a, b = aligned([flat(a), flat(b)])
    return flat(a * b).fold()


def _places(x: Value) -> Value:
    """1, 2, ... for its elements."""
    return x.of(np.arange(1.0, size_of(x) + 1)[None])


def _ranks(x: Value) -> Value:
    """For each element, how many are at most as large. Of equal ones, the earlier has the lower rank."""
    x = flat(x)
    other, element = x[:, None, :], x[:, :, None]
    other_is_not_later = np.tri(size_of(x), dtype=bool)
    comes_first = np.where(other_is_not_later, at_most(other, element).nodes, less(other, element).nodes)
    return Value(x.graph, comes_first).fold()


def _rank(x: Value, k: Value | None = None) -> Value:
    """JAGS gives all the ranks, and WinBUGS that of element k."""
    return _ranks(x) if k is None else (_ranks(x) * equal(_places(x), scalar(k)[:, None])).fold()


def _at_ranks(x: Value, ranks: Value, results: Value) -> Value:
    """For each of these ranks, the result that belongs to the element of x which has it."""
    has_rank = equal(_ranks(x)[:, None, :], flat(ranks)[..., None])
    return (has_rank * flat(results)[:, None, :]).fold()


def _concatenation(*values: Value) -> Value:
    repeats = max(len(value.nodes) for value in values)
    parts = [np.broadcast_to(flat(value).nodes, (repeats, size_of(value))) for value in values]
    return Value(values[0].graph, np.concatenate(parts, axis=1))


def _count(x: Value) -> int:
    """A count that is the same constant in every repeat."""
    number = scalar(x).number
    if not (0 <= number[0] <= _MOST_REPEATS and (number == np.floor(number[0])).all()):
        raise Unfit("the number of repeats must be one whole number, known from the data.")
    return int(number[0])


def _repeated(x: Value, times: Value) -> Value:
    x, times = flat(x), flat(times)
    if size_of(times) == 1:
        return Value(x.graph, np.tile(x.nodes, (1, _count(times))))
    if size_of(times) != size_of(x):
        raise Unfit("rep() needs one count, or one for each element.")
    return Value(x.graph, np.repeat(x.nodes, [_count(times[:, k]) for k in range(size_of(x))], axis=1))


def _interpolated(at: Value, x: Value, y: Value) -> Value:
    """The first y, plus of each later step the share that lies to the left of `at`."""
    at, (x, y) = scalar(at)[:, None], aligned([flat(x), flat(y)])
    if x.nodes.ndim != 2:
        raise Unfit("interp.lin() needs two vectors of one length.")
    share = minimum(maximum((at - x[:, :-1]) / (x[:, 1:] - x[:, :-1]), 0), 1)
    return y[:, 0] + (share * (y[:, 1:] - y[:, :-1])).fold()


def _diag(x: Value) -> Value:
    """As in R: the identity of that size, the matrix with that diagonal, or the diagonal of that matrix."""
    x = squeezed(x)
    if x.nodes.ndim == 1:
        if _count(x) > _MOST_IDENTITY_ROWS:
            raise Unfit(f"diag() makes matrices of up to {_MOST_IDENTITY_ROWS:,} rows.")
        return x.of(np.eye(_count(x))[None])
    return x[:, :, None] * np.eye(x.shape[1]) if x.nodes.ndim == 2 else diagonal(square(x))


def _picked(x: Value, *indices: Value) -> Value:
    """Part of the result of a calculation, as in NIMBLE's (a %*% b)[1, 1]. An index of 0 is an empty one."""
    x = x[:, None] if x.nodes.ndim == 1 else x
    x = x[:, :, None] if x.nodes.ndim == 2 and len(indices) == 2 else x
    places, extents = [scalar(index).number for index in indices], x.shape[1:]
    are_valid = len(places) == len(extents) and all(
        place[0] in range(extent + 1) and (place == place[0]).all()
        for place, extent in zip(places, extents, strict=True)
    )
    if not are_valid:
        raise Unfit("the result of a calculation takes fixed indices within its size only. Give it a node of its own.")
    return x[:, *(int(place[0]) - 1 if place[0] else slice(None) for place in places)]


OF_ARRAYS: dict[str, Callable[..., Value]] = {
    "sum": partial(_combined, Op.ADD),
    "prod": partial(_combined, Op.MULTIPLY),
    "min": partial(_combined, Op.MINIMUM),
    "max": partial(_combined, Op.MAXIMUM),
    "mean": _mean,
    "var": _variance,
    "sd": lambda x: sqrt(_variance(x)),
    "all": lambda x: _is_true(flat(x)).fold(Op.MULTIPLY),
    "any": lambda x: 1 - equal(flat(x), 0).fold(Op.MULTIPLY),
    "cumsum": lambda x: stack([flat(x)[:, : k + 1].fold() for k in range(size_of(x))]),
    "interp.lin": _interpolated,
    # Matrices.
    "inprod": _inner_product,
    "inprod2": _inner_product,
    "%*%": product,
    "t": transposed,
    "inverse": inverse,
    "chol": lambda x: transposed(cholesky(square(x))),
    "logdet": lambda x: 2 * log(diagonal(cholesky(square(x)))).fold(),
    "diag": _diag,
    # Shapes.
    "c": _concatenation,
    "[": _picked,
    "rep": _repeated,
    "asRow": lambda x: flat(x)[:, None, :],
    "asCol": lambda x: flat(x)[:, :, None],
    "length": lambda x: x.of(np.array([size_of(x)], float)),
    "dim": lambda x: x.of(np.array([x.shape[1:] or (1,)], float)),
    # Order.
    "rank": _rank,
    "ranked": lambda x, k: _at_ranks(x, k, x),
    "sort": lambda x: _at_ranks(x, _places(x), x),
    "order": lambda x: _at_ranks(x, _places(x), _places(x)),
}
