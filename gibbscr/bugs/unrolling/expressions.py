"""The value of an expression in all the repeats of its statement at once."""

import inspect
import operator
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache
from math import prod

import numpy as np

from gibbscr.bugs.algebra.arrays import Floats, Indices, Mask, by_value, spans
from gibbscr.bugs.algebra.elementary import exp
from gibbscr.bugs.algebra.graph import MOST_COMPARED, Value
from gibbscr.bugs.language import spellings
from gibbscr.bugs.language.distributions.as_functions import log_of_function
from gibbscr.bugs.language.functions import ELEMENTWISE, OF_ARRAYS
from gibbscr.bugs.language.shapes import Unfit, aligned, flat, scalar, square, squeezed
from gibbscr.bugs.language.syntax import Call, Expression, Name
from gibbscr.bugs.unrolling.nodes import PENDING, UNDEFINED, NodeArray
from gibbscr.bugs.unrolling.repeats import Repeats, Uneven, Waiting, fitted_shape, require_size, suggestion
from gibbscr.program.circuit import ZERO

_ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul}
_QUADRATIC = ("rank", "ranked", "sort", "order", "cumsum", "diag")  # their work is the square of their argument's size
_TAKE_NO_VALUES = ("sum", "prod", "c", "inprod", "length")
_GIVE_ONE_NUMBER = ("sum", "prod", "min", "max", "mean", "var", "sd", "inprod", "inprod2", "all", "any", "length")
_MOST_CASES = 2500  # values of the unknown ends in one call; it is evaluated for each, which takes a millisecond


class _DependsOnUnknown(Unfit):
    """A number that the data should determine. If it ends a range within an index, `extent` is that axis's."""

    def __init__(self, message: str, expression: Expression) -> None:
        super().__init__(message)
        self.expression = expression
        self.extent: int | None = None


@dataclass(eq=False)
class Scope(Repeats):
    nimble: bool = False
    supposed: dict[Expression, float] = field(default_factory=dict)
    """The unknown ends of ranges, each with the value that is being tried for it."""

    def looped(self, counter: str, values: Expression) -> "Scope":
        """The repeats within one more loop, or without a counter those in which a condition holds."""
        if not counter:
            return self[np.flatnonzero(np.broadcast_to(self.number(values, "the condition"), self.size))]
        what = f"a bound of the loop over {counter}"
        if isinstance(values, Call) and values.name == ":":
            first, last = (np.broadcast_to(self.number(end, what), self.size) for end in values.arguments)
            lengths = np.maximum(last - first + 1, 0)
            require_size(lengths.sum(dtype=float), "the loops up to here make")
            counter_values = spans(first, lengths)
        else:
            numbers = self.numbers(values, what)
            lengths = np.full(self.size, prod(numbers.shape[1:]))
            require_size(lengths.sum(dtype=float), "the loops up to here make")
            counter_values = np.broadcast_to(numbers, (self.size, *numbers.shape[1:])).ravel()
        scope = self[np.repeat(np.arange(self.size), lengths)]
        scope.counters[counter] = counter_values.astype(float)
        return scope

    def value(self, expression: Expression) -> Value:
        if (numbers := self._of_counters(expression)) is not None:
            return Value(self.graph, self.graph.constant(numbers))
        if isinstance(expression, Name):
            return self._elements(expression)
        assert isinstance(expression, Call)
        if expression.name == ":":
            return Value(self.graph, self.graph.constant(self._range(expression)))
        if spellings.function_kind(expression):
            return self._of_distribution(expression)
        match expression:
            case Call("-", (1.0, Call() as chance)) if spellings.function_kind(chance) == "p":
                return self._of_distribution(chance, complement=True)  # as censoring is often written
        if expression.name in _GIVE_ONE_NUMBER:
            return self._for_any_end(lambda scope: scope._of_function(expression))
        return self._of_function(expression)

    def parameters(self, call: Call) -> list[Value]:
        """Those of a distribution in its standard form, each with a row for every repeat."""
        values = []
        for parameter, argument in zip(spellings.parameters_of(call.name), call.arguments, strict=True):
            if parameter.endswith("[*]"):  # an array whose shape the distribution checks
                values.append(self.spread(self.value(argument)))
                continue
            if call.name == "dcat":
                value = self._for_any_end(lambda scope: flat(scope.weights(call.arguments[0])))
            else:
                shaped = square if parameter.endswith("[,]") else flat if parameter.endswith("[]") else scalar
                value = shaped(self.value(argument))
            if not value.nodes.size:
                raise Unfit(f"{call.name} is given no values, because a range runs backwards{self.where(0)}.")
            values.append(self.spread(value))
        return values

    def weights(self, expression: Expression) -> Value:
        """Those of a categorical. They are often a row of a matrix, which a state chooses."""
        if isinstance(expression, Name) and expression.indices is not None:
            return self._elements(expression, as_row=True)
        return self.value(expression)

    def numbers(self, expression: Expression, what: str) -> Indices:
        """Whole numbers that the data determine."""
        if (numbers := self._of_counters(expression)) is not None:
            return self.whole(numbers, what)
        if isinstance(expression, Call) and expression.name == ":":
            return self._range(expression)
        value = squeezed(self.value(expression))
        is_unknown = ~self.graph.fixed(value.nodes)
        if is_unknown.any():
            raise _DependsOnUnknown(
                f"{what} depends on an unknown{self.where(np.argwhere(is_unknown)[0, 0])}, which is not supported "
                "here. Run over all the values that it could have, and switch the terms on with step() or equals().",
                expression,
            )
        return self.whole(value.number, what)

    def number(self, expression: Expression, what: str) -> Indices:
        """One such number for each repeat."""
        try:
            numbers = self.numbers(expression, what)
        except Uneven as uneven:  # as in 1:sum(y[i, f[i]:K])
            numbers = np.zeros(self.size, np.int64)
            for part in by_value(uneven.keys):
                numbers[part] = self[part].number(expression, what)
        if numbers.ndim > 1:
            raise Unfit(f"{what} must be a single number, and is {prod(numbers.shape[1:])} of them.")
        return numbers

    def _of_counters(self, expression: Expression) -> Floats | None:
        """Arithmetic on counters and literal numbers, which needs no nodes. None for anything else."""
        if isinstance(expression, float):
            return np.array([expression])
        if isinstance(expression, Name):
            return self.counters.get(expression.name) if expression.indices is None else None
        if expression.name not in _ARITHMETIC or (left := self._of_counters(expression.arguments[0])) is None:
            return None
        right = self._of_counters(expression.arguments[1])
        with np.errstate(all="ignore"):
            return None if right is None else np.asarray(_ARITHMETIC[expression.name](left, right))

    def _range(self, call: Call) -> Indices:
        """first:last, as (repeats, length)."""
        ends = [self.supposed.get(end, end) if self.supposed else end for end in call.arguments]
        first, last = np.broadcast_arrays(*(self.number(end, "the end of a range") for end in ends))
        lengths = np.maximum(last - first + 1, 0)
        if (lengths != lengths[0]).any():
            require_size(lengths.sum(dtype=float), "the ranges in this statement have in all")
            raise Uneven(lengths)
        first = first[:1] if (first == first[0]).all() else first
        require_size(float(lengths[0]) * len(first), "this range has")
        return np.asarray(first[:, None] + np.arange(lengths[0]))

    def _for_any_end(self, evaluate: Callable[["Scope"], Value], cases_so_far: int = 1) -> Value:
        """With an unknown k, sum(x[1:k]) is worked out for every value that k could have, and k looks up the result.

        A value for which it is undefined gives NaN. Vectors of several lengths are filled up with zeros.
        """
        try:
            return evaluate(self)
        except _DependsOnUnknown as fault:
            if fault.extent is None:
                raise
            end, values = fault.expression, range(fault.extent + 2)  # 0 and extent + 1 make empty ranges
        if cases_so_far * len(values) > _MOST_CASES:
            raise Unfit(f"the ranges that end at an unknown here have over {_MOST_CASES:,} cases, which is the limit.")
        results, faults = {}, []
        for value in values:
            scope = replace(self, supposed=self.supposed | {end: float(value)})
            try:
                results[value] = self.spread(scope._for_any_end(evaluate, cases_so_far * len(values))).nodes
            except Unfit as fault:
                faults.append(fault)
        if not results or any("limit" in str(fault) for fault in faults):
            raise faults[-1]
        shape = max(nodes.shape for nodes in results.values())
        require_size(prod(shape) * len(values), "the ranges that end at an unknown here need")
        table = np.full((*shape, len(values)), self.graph.nan)
        for value, nodes in results.items():
            padding = [(0, full - size) for full, size in zip(shape, nodes.shape, strict=True)]
            table[..., value] = np.pad(nodes, padding, constant_values=ZERO)
        index = (scalar(self.value(end)) + 1).nodes
        return Value(self.graph, self.graph.look_up(index.reshape(-1, *[1] * (len(shape) - 1)), table))

    def _elements(self, name: Name, as_row: bool = False) -> Value:
        """A variable with its indices. An axis whose index is unknown is read whole, and then looked up.

        With `as_row`, a vector that one unknown chooses is read from a table, in which form `summing` can serve it.
        """
        variable = self.variable(name.name)
        if not variable.settled and variable.given is None:
            raise Waiting(variable, np.ones(1, bool))
        shape = fitted_shape(variable, name)
        indices: list[Indices] = []
        unknown_indices: dict[int, Value] = {}  # by the axis of the result, in which the repeats are axis 0
        unknown_extents = []
        for extent, written in zip(shape, name.indices or (None,) * len(shape), strict=True):
            index = None if written is None else self._index(written, name.name, extent)
            if isinstance(index, Value):
                unknown_indices[1 + sum(earlier.ndim > 1 for earlier in indices)] = index
                unknown_extents.append(extent)
            indices.append(index if isinstance(index, np.ndarray) else np.arange(1, extent + 1)[None])

        are_all_vectors_unknown = sum(index.ndim > 1 for index in indices) == len(unknown_indices)
        if prod(unknown_extents) > MOST_COMPARED and len(unknown_indices) <= 2 and are_all_vectors_unknown:
            return self._from_tables(variable, shape, indices, [index.nodes for index in unknown_indices.values()])

        positions = self.positions(name.name, shape, indices)
        nodes = variable.nodes.reshape(-1)[positions]
        variable.note_use(positions)
        if (nodes < 0).any():
            nodes = self._without_gaps(variable, positions, nodes, tuple(unknown_indices))
        if as_row and nodes.ndim == 3 and len(unknown_indices) == 1 and nodes.size:
            [(axis, unknown)] = unknown_indices.items()
            require_size(len(unknown.nodes) * nodes.shape[3 - axis], f"looking up {name.name} needs")
            return Value(self.graph, self.graph.look_up_rows(unknown.nodes, np.moveaxis(nodes, axis, 1)))
        for axis, unknown in reversed(unknown_indices.items()):
            require_size(
                len(unknown.nodes) * prod(nodes.shape[1:]), f"looking up {name.name} by an unknown index needs"
            )
            nodes = self.graph.look_up(unknown.nodes.reshape(-1, *[1] * (nodes.ndim - 2)), np.moveaxis(nodes, axis, -1))
        return Value(self.graph, nodes)

    def _from_tables(
        self, variable: NodeArray, shape: tuple[int, ...], indices: list[Indices], unknown_indices: list[Indices]
    ) -> Value:
        """One element of a large array, such as a habitat mask. Repeats with the same known indices share a table."""
        corners = self.positions(variable.name, shape, [index[:, 0] if index.ndim > 1 else index for index in indices])
        _, first, table_of_repeat = np.unique(corners, return_index=True, return_inverse=True)
        examples = self[first]
        positions = examples.positions(
            variable.name, shape, [each[first] if len(each) > 1 else each for each in indices]
        )
        nodes = variable.nodes.reshape(-1)[positions]
        variable.note_use(positions)
        if (nodes < 0).any():
            try:
                nodes = examples._without_gaps(variable, positions, nodes, tuple(range(1, nodes.ndim)))
            except Waiting as waiting:
                raise Waiting(variable, waiting.repeats[table_of_repeat], waiting.position) from None
        tables = self.graph.tables(nodes.reshape(len(nodes), -1))[table_of_repeat]
        return Value(self.graph, self.graph.read_table(tables, unknown_indices, list(nodes.shape[1:])))

    def _index(self, index: Expression, name: str, extent: int) -> Indices | Value:
        """Whole numbers if the data determine it, and otherwise nodes."""
        what = f"an index of {name}"
        if self._of_counters(index) is not None:
            return self.numbers(index, what)
        if isinstance(index, Call) and index.name == ":":
            try:
                return self._range(index)
            except _DependsOnUnknown as fault:
                fault.extent = extent if fault.expression in index.arguments else None
                raise
        value = squeezed(self.value(index))
        is_known = self.graph.fixed(value.nodes)
        if is_known.all():
            return self.whole(flat(value).number if value.nodes.ndim > 1 else value.number, what)
        if value.nodes.ndim > 1:
            raise Unfit(f"{what} is a vector of unknowns, which is not supported. Look up one element at a time.")
        if is_known.any():
            raise Uneven(is_known)
        return value

    def _without_gaps(
        self, variable: NodeArray, positions: Indices, nodes: Indices, looked_up: tuple[int, ...]
    ) -> Indices:
        """Wait for the elements that are pending. Those that are undefined are NaN, if an unknown may avoid them."""
        is_pending = (nodes == PENDING) if variable.settled else (nodes < 0)
        if is_pending.any():
            repeats = np.asarray(is_pending.reshape(len(nodes), -1).any(axis=1))
            raise Waiting(variable, repeats, int(positions[is_pending][0]))
        if variable.inits is not None and variable.inits.size == variable.nodes.size:
            filled = np.where(nodes == UNDEFINED, variable.inits.reshape(-1)[positions], nodes)
            variable.took_inits |= bool((filled != nodes).any())
            nodes = filled
        is_missing = nodes == UNDEFINED
        if is_missing.all(axis=looked_up).any() and not self.supposed:
            raise self._undefined(variable, positions, is_missing)
        return np.where(is_missing, self.graph.nan, nodes)

    def _undefined(self, variable: NodeArray, positions: Indices, is_missing: Mask) -> Unfit:
        place = np.argwhere(is_missing)[0]
        used = f"{variable.label(positions[*place])} is used{self.where(place[0])}"
        if variable.given is not None:
            return Unfit(f"{used}, but is NA in the data. Fill it in, or give it a distribution with `~`.")
        return Unfit(f"{used}, but no statement defines it. Check the bounds of the loop that defines {variable.name}.")

    def _of_function(self, call: Call) -> Value:
        name = call.name
        if any(call.keywords):
            raise Unfit(f"the arguments of {name}() cannot be named. Give them in order.")
        if name in ("dim", "length") and (whole := self._whole_variable(call.arguments)):
            return OF_ARRAYS[name](whole)
        function = ELEMENTWISE.get(name) or OF_ARRAYS.get(name)
        if function is None:
            raise _unsupported(name)
        arguments = [self.value(argument) for argument in call.arguments]
        _require_arguments(name, function, len(arguments))
        if name in ELEMENTWISE:
            return function(*aligned(arguments))
        require_size(_work(name, arguments) * max(len(argument.nodes) for argument in arguments), f"{name} needs")
        if name not in _TAKE_NO_VALUES and any(argument.nodes.size == 0 for argument in arguments):
            raise Unfit(f"{name} is given no values, because a range runs backwards{self.where(0)}.")
        return function(*arguments)

    def _whole_variable(self, arguments: tuple[Expression, ...]) -> Value | None:
        """The argument of dim() or length(), if it is a whole variable. Its missing values then do not matter."""
        match arguments:
            case (Name(name, indices),) if not any(indices or ()) and name not in self.counters:
                variable = self.variable(name)
                if variable.settled or variable.given is not None:
                    return Value(self.graph, variable.nodes[None])
        return None

    def _of_distribution(self, call: Call, complement: bool = False) -> Value:
        """JAGS's dnorm(x, ...), logdensity.norm(x, ...) and pnorm(x, ...), and NIMBLE's, which take R's arguments."""
        kind = spellings.function_kind(call)
        if kind not in ("logdensity.", "d", "p"):
            raise _unsupported(call.name)
        distribution = Call("d" + call.name.removeprefix(kind), call.arguments[1:], call.keywords[1:])
        as_log = kind == "logdensity."
        if self.nimble:
            distribution, as_log = spellings.from_r(distribution)
        distribution = spellings.standard(distribution)
        x, parameters = self.spread(flat(self.value(call.arguments[0]))), self.parameters(distribution)
        wanted = "density" if kind != "p" else "upper tail" if complement and not as_log else "lower tail"
        logs = log_of_function(distribution.name, wanted, x, parameters)
        if logs is None:
            raise _unsupported(call.name)
        if as_log:
            return 1 - logs if complement else logs
        return exp(logs)


def _work(name: str, arguments: list[Value]) -> float:
    """The nodes that a function of arrays makes in one repeat, where they are more than its arguments have."""
    sizes = [prod(argument.shape[1:]) for argument in arguments]
    if name in _QUADRATIC:
        return sizes[0] ** 2
    if name == "%*%":
        return sizes[0] * sizes[1] / max(arguments[0].shape[-1], 1)
    if name == "rep":
        return sizes[0] * max(float(np.nanmax(arguments[1].number, initial=1)), 1)
    return 0


def _unsupported(name: str) -> Unfit:
    if name.endswith("<-"):
        return Unfit(f"{name[:-2]}() cannot stand on the left. The links are logit, log, probit and cloglog.")
    if name == "cut":
        cure = " It defines no posterior. Remove it, or fit the two parts of the model one after the other."
    else:
        cure = suggestion(name, [*ELEMENTWISE, *OF_ARRAYS]) or " Write it out with other functions, or give it as data."
    return Unfit(f"the function {name} is not supported.{cure}")


@cache
def _require_arguments(name: str, function: Callable[..., Value], count: int) -> None:
    try:
        inspect.signature(function).bind(*range(count))
    except TypeError:
        fits = False
    else:
        fits = count > 0
    if not fits:
        raise Unfit(f"{name}() cannot take {count} argument{'' if count == 1 else 's'}.")
