"""What may stand in a formula's term, and its value. Only the functions listed here exist."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from gibbscr.errors import ModelError
from gibbscr.formulas import limits
from gibbscr.formulas.columns import MISSING, Column, Columns, Factor, as_factor, missing, number, offer
from gibbscr.formulas.cutting import ARGUMENTS, Cut, is_cut
from gibbscr.program import Floats
from gibbscr.syntax import Node

Reference = Callable[[Sequence[str]], tuple[Columns, Floats]]
ELSEWHERE = -2  # the code of the levels that at() leaves out
FACTORS = ("factor", "as.factor", "C", "at")

_ONE: dict[str, Any] = {"log": np.log, "log2": np.log2, "log10": np.log10, "log1p": np.log1p, "exp": np.exp}
_ONE |= {"sqrt": np.sqrt, "abs": np.abs, "sin": np.sin, "cos": np.cos, "floor": np.floor, "as.numeric": np.positive}
_TWO: dict[str, Any] = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
_TWO |= {"pmin": np.minimum, "pmax": np.maximum}
TESTS: dict[str, Any] = {"==": np.equal, "!=": np.not_equal, "<": np.less, "<=": np.less_equal, ">": np.greater}
TESTS |= {">=": np.greater_equal, "&": np.logical_and, "&&": np.logical_and, "|": np.logical_or, "||": np.logical_or}
_BASES = {"poly": ("degree", "raw"), "bs": ("df", "knots", "degree"), "ns": ("df", "knots"), "cr": ("df", "knots")}
_ARITY = dict.fromkeys(("I", "scale", "center", "factor", "as.factor", "C", *_ONE), 1) | {"pmin": 2, "pmax": 2}
_ON_OFFER = (*_ARITY, *_BASES, "cut", "at", "first", "offset")


def vet(node: Node, *, whole: bool = True) -> None:
    """Refuse whatever is not on the list, before any data are seen."""
    args = node.args
    if node.kind == "call" and (node.text in _BASES or node.text == "at"):
        if not whole or not args:
            raise ModelError(f"{node.text}() takes a variable, and cannot stand inside another expression")
        _ = _options(node) if node.text in _BASES else chosen_levels(node)
        args = args[:1]
    elif is_cut(node):
        read_cut(node)
        args = args[:1]
    elif node.kind == "call":
        if node.text not in _ARITY:
            raise ModelError(f"there is no function {node.text}(). On offer: {', '.join(_ON_OFFER)}")
        if len(args) != _ARITY[node.text]:
            raise ModelError(f"{node.text}() takes {_ARITY[node.text]} argument(s), and {node} has {len(args)}")
    elif node.kind == "keyword":
        raise ModelError(f"{node} is out of place; to compare, write ==")
    elif node.is_op("%in%"):
        constants(args[1])
        args = args[:1]
    elif node.is_op(":"):
        raise ModelError(f"{node} cannot stand inside an expression; to multiply, write *")
    if (whole or node.kind == "call") and not node.names():
        raise ModelError(f"{node} holds no variable")
    for arg in args:
        vet(arg, whole=False)


def constants(node: Node) -> list[Any]:
    """The values of a number, a string, c(...) or a range such as 3:5."""
    if node.kind in ("number", "string"):
        return [number(node.text) if node.kind == "number" else node.text]
    if node.kind == "brackets" or (node.kind, node.text) == ("call", "c"):
        return _listed(node.args)
    if node.kind == "op" and node.text in "-:" and all(arg.kind == "number" for arg in node.args):
        ends = [number(arg.text) for arg in node.args]
        if len(ends) == 1:
            return [-ends[0]]
        if node.text == ":" and 0 <= ends[1] - ends[0] < limits.LISTED:
            return np.arange(ends[0], ends[1] + 0.5).tolist()
    raise ModelError(f'{node} should be a number, a "string" in quotes, or c(...) of them')


def _listed(nodes: Sequence[Node]) -> list[Any]:
    values: list[Any] = []
    for node in nodes:
        values += constants(node)
        if len(values) > limits.LISTED:
            raise ModelError(f"a list has more than {limits.LISTED:,} values; compare instead, as in I(time > 2005)")
    return values


def chosen_levels(node: Node) -> list[Any]:
    values = _listed(node.args[1:])
    if not values:
        raise ModelError('at() takes a factor and some of its levels, as in at(species, "puffin"):sst')
    return values


def read_cut(node: Node) -> Cut:
    given: dict[str, list[Any]] = {}
    named = [arg.text for arg in node.args if arg.kind == "keyword"]
    unnamed = iter(name for name in ARGUMENTS if name not in named)
    for arg in node.args[1:]:
        key = arg.text if arg.kind == "keyword" else next(unnamed, "")
        if key not in ARGUMENTS or key in given:
            raise ModelError(f"in {node}: cut() takes a variable, then {', '.join(name + '=' for name in ARGUMENTS)}")
        given[key] = constants(arg.args[0] if arg.kind == "keyword" else arg)
    return Cut.of(node.args[0] if node.args else node, given)


def _options(node: Node) -> dict[str, Any]:
    allowed, options = _BASES[node.text], dict[str, Any]()
    for place, arg in enumerate(node.args[1:]):
        key = arg.text if arg.kind == "keyword" else allowed[0] if place == 0 else ""
        if key not in allowed:
            raise ModelError(f"in {node}: {node.text}() takes a variable, then {', '.join(k + '=' for k in allowed)}")
        values = constants(arg.args[0] if arg.kind == "keyword" else arg)
        if not 0 < len(values) <= limits.BASIS or any(isinstance(v, str) or not np.isfinite(v) for v in values):
            raise ModelError(f"in {node}: {key} takes numbers, at most {limits.BASIS}")
        if key != "knots" and (len(values) > 1 or values[0] not in range(key != "raw", limits.BASIS + 1)):
            raise ModelError(f"in {node}: {key} is a whole number from 1 to {limits.BASIS}")
        options[key] = sorted(values) if key == "knots" else int(values[0])
    if node.text in ("ns", "cr") and (len(options) != 1 or options.get("df") == 1):
        raise ModelError(f"{node} needs either knots or a df of 2 or more, as in {node.text}(x, df=3)")
    return options


class Evaluator:
    """Evaluates expressions on any rows. Means, levels and knots come from the reference sample, so they never move."""

    def __init__(self, reference: Reference) -> None:
        self.reference = reference
        self._fitted: dict[tuple[str, Node], Any] = {}

    def value(self, node: Node, columns: Columns) -> Column:
        """A factor, or numbers: a matrix for a spline or polynomial."""
        with np.errstate(all="ignore"):
            return self._call(node, columns) if node.kind == "call" else self._plain(node, columns)

    def factor(self, node: Node, columns: Columns) -> Factor:
        value = self.value(node, columns)
        if isinstance(value, Factor):
            return value
        if value.ndim > 1:
            raise ModelError(f"{node} cannot be used as a factor.")
        return as_factor(value, self._sample(node)[0])

    def moments(self, node: Node) -> tuple[Floats, Floats]:
        """The mean and sd (divisor n - 1) of each of its columns."""
        if ("moments", node) not in self._fitted:
            sample, weights = self._sample(node)
            values = _numbers(sample, node).reshape(len(weights), -1)
            known = np.isfinite(values).all(axis=1) & (weights > 0)
            values, weights = values[known], weights[known]
            with np.errstate(all="ignore"):
                mean = weights @ values / weights.sum()
                sd = np.sqrt(weights @ (values - mean) ** 2 / max(weights.sum() - 1, 1))
            constant = (values == values[:1]).all(axis=0)
            if known.any() and (~constant & ~((sd > 1e-100) & (sd < 1e100))).any():
                raise ModelError(f"The values of {node} are too large or too small to compute with. Change its units.")
            self._fitted["moments", node] = (
                np.where(constant, values[0], mean) if known.any() else mean,
                sd * ~constant,
            )
        return self._fitted["moments", node]

    def _sample(self, node: Node) -> tuple[Column, Floats]:
        if ("sample", node) not in self._fitted:
            columns, weights = self.reference(node.names())
            self._fitted["sample", node] = self.value(node, columns), weights
        return self._fitted["sample", node]

    def number(self, node: Node, columns: Columns) -> Floats:
        return _numbers(self.value(node, columns), node)

    def _plain(self, node: Node, columns: Columns) -> Column:
        if node.kind == "name":
            return columns[node.text]
        if node.kind == "brackets":
            return self.value(node.args[0], columns)
        if node.kind == "string":
            raise ModelError(f"The text {node} can only be compared with a factor, by == or != or %in%.")
        if node.kind == "number":
            return np.full(len(next(iter(columns.values()))), number(node.text))
        if node.is_op("%in%", "==", "!="):
            for subject, other in (node.args, node.args[::-1]):
                if node.text == "%in%" or other.kind in ("number", "string"):
                    column = self.value(subject, columns)
                    return _truth(among(column, constants(other), str(subject)) ^ (node.text == "!="), missing(column))
        values = [self.number(arg, columns) for arg in node.args]
        unknown = np.isnan(values).any(axis=0)
        if node.text == "!":
            return _truth(values[0] == 0, unknown)
        if node.text in TESTS:
            return _truth(TESTS[node.text](*values), unknown)
        return np.where(unknown, np.nan, _TWO[node.text](values[0] if len(values) == 2 else 0.0, values[-1]))

    def _call(self, node: Node, columns: Columns) -> Column:
        function, first = node.text, node.args[0]
        if function == "I":
            return self.value(first, columns)
        if function in FACTORS:
            factor = self.factor(first, columns)
            if function != "at":
                return factor
            inside = among(factor, chosen_levels(node), str(first)) | missing(factor)
            return Factor(np.where(inside, factor.codes, ELSEWHERE), factor.levels)
        values = self.number(first, columns)
        if function == "cut":
            return self._cut(node, values)
        if function in _BASES:
            return self._basis(node, values)
        if function in _ONE:
            return _ONE[function](values)
        if function in _TWO:
            return _TWO[function](values, self.number(node.args[1], columns))
        mean, sd = self.moments(first)
        if function == "scale" and sd[0] == 0 and np.isfinite(mean[0]):
            raise ModelError(f"{first} never varies, so it cannot be scaled or have an effect. Leave it out.")
        return (values - mean[0]) / (sd[0] if function == "scale" else 1.0)

    def _cut(self, node: Node, values: Floats) -> Factor:
        if ("cut", node) not in self._fitted:
            column, weights = self._sample(node.args[0])
            cut, sample = read_cut(node), _numbers(column, node.args[0])
            self._fitted["cut", node] = cut, cut.edges(sample[np.isfinite(sample) & (weights > 0)])
        cut, edges = self._fitted["cut", node]
        return cut.classes(values, edges)

    def _basis(self, node: Node, values: Floats) -> Floats:
        if ("basis", node) not in self._fitted:
            column, weights = self._sample(node.args[0])
            sample = _numbers(column, node.args[0])
            self._fitted["basis", node] = _fit_basis(node, sample[np.isfinite(sample) & (weights > 0)])
        transform, filler = self._fitted["basis", node]
        known = np.isfinite(values)
        points, places = np.unique(np.append(np.where(known, values, filler), filler), return_inverse=True)
        basis = _matrix(transform(points))
        limits.require(len(values) * basis.shape[1], limits.WEIGHTS, "weights", f"Give {node} fewer columns.")
        return np.where(known[:, None], basis[places[:-1]], np.nan)


def _fit_basis(node: Node, sample: Floats) -> tuple[Callable[[Floats], Any], float]:
    from formulaic.transforms import TRANSFORMS

    options: dict[str, Any] = _options(node) | {"_state": {}}
    if node.text == "bs":
        options["extrapolation"] = "extend"
    elif node.text != "poly":
        options["constraints"] = "center"  # or else the basis would hold the intercept
    transform = partial(TRANSFORMS["cr" if node.text == "ns" else node.text], **options)
    needed = max(options.get("df", 1), options.get("degree", 1), len(options.get("knots", ())) + 1) + 1
    if (count := len(np.unique(sample))) < needed:
        raise ModelError(f"{node} needs {needed} distinct values, and there are {count}. Give it fewer columns.")
    try:
        _matrix(transform(sample))
    except (ValueError, ArithmeticError, IndexError) as error:
        raise ModelError(f"{node} cannot be built for these data: {error}") from None
    return transform, float(sample[0])


def _matrix(basis: Any) -> Floats:
    basis = getattr(basis, "__wrapped__", basis)
    return np.column_stack(list(basis.values())) if isinstance(basis, dict) else np.asarray(basis, dtype=float)


def among(column: Column, values: Sequence[Any], name: str) -> Any:
    """Where the column has one of the values. A level that does not exist is a slip, and is refused."""
    if not isinstance(column, Factor):
        if any(isinstance(value, str) for value in values):
            raise ModelError(f"{name} holds numbers, so compare it with numbers, without quotes.")
        return np.isin(column, values)
    codes = []
    for value in dict.fromkeys(values):
        codes.append(column.code(value))
        if codes[-1] == MISSING:
            shown = repr(value) if isinstance(value, str) else f"{value:g}"
            raise ModelError(f"{name} has no level {shown}. Its levels are {offer(column.levels)}.")
    return np.isin(column.codes, codes)


def _truth(values: Any, unknown: Any) -> Factor:
    return Factor(np.where(unknown, MISSING, values), ("FALSE", "TRUE"))


def _numbers(column: Column, node: Node) -> Floats:
    if not isinstance(column, Factor):
        return column
    values = column.numbers()
    if np.isnan(values).any():
        raise ModelError(
            f"{node} is a factor ({offer(column.levels, 5)}), and cannot be used as a number. "
            f'To pick a level, quote it: {node} == "{column.levels[0]}".'
        )
    return np.append(values, np.nan)[column.codes]
