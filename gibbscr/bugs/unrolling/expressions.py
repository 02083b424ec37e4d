"""The value of an expression in all the repeats of its statement at once."""

import difflib
import inspect
import operator
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from math import prod

import numpy as np

from gibbscr.bugs.algebra.arrays import by_value, spans
from gibbscr.bugs.algebra.graph import Array, Graph, Value
from gibbscr.bugs.language import functions, spellings
from gibbscr.bugs.language.distributions import DISTRIBUTIONS, Density, distribution_named
from gibbscr.bugs.language.distributions.definition import log_density, within
from gibbscr.bugs.language.distributions.truncation import log_tails
from gibbscr.bugs.language.functions import ELEMENTWISE, OF_ARRAYS, Unfit, aligned, flat, scalar
from gibbscr.bugs.language.syntax import Call, Expression, Name
from gibbscr.bugs.unrolling.nodes import PENDING, UNDEFINED, NodeArray, labelled

MOST_ELEMENTS = 20_000_000
"""Of a variable, of the repeats of a statement, and of what they read from one variable."""

_ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul}
_QUADRATIC = ("rank", "ranked", "sort", "order", "cumsum", "diag")
_CUT = " It defines no posterior. Remove it, or fit the two parts of the model one after the other."


class Uneven(Exception):
    """The repeats differ in shape, so that those with each key must be evaluated apart."""

    def __init__(self, keys: Array) -> None:
        self.keys = keys


class Waiting(Exception):
    """Some repeats need an element that has yet to be evaluated."""

    def __init__(self, variable: NodeArray, repeats: Array, position: int = -1) -> None:
        self.variable, self.repeats, self.position = variable, repeats, position


def require_size(size: float, what: str, most: int = MOST_ELEMENTS) -> None:
    if not size <= most:
        raise Unfit(
            f"{what} {size:,.0f} elements, and the limit is {most:,}. Check the bounds of the loops; or "
            "give each distinct history once, with its frequency."
        )


def suggestion(name: str, names: Iterable[str]) -> str:
    lowered = {known.lower(): known for known in names if known != name}
    close = difflib.get_close_matches(name.lower(), lowered, 1, 0.7)
    return f" Did you mean {lowered[close[0]]}?" if close else ""


@dataclass(eq=False)
class Scope:
    """Results have a first axis over the repeats, or of length 1 where they all agree."""

    graph: Graph
    variables: dict[str, NodeArray]
    nimble: bool
    counters: dict[str, Array] = field(default_factory=dict)
    size: int = 1

    def __getitem__(self, chosen: Array) -> "Scope":
        counters = {name: values[chosen] for name, values in self.counters.items()}
        return replace(self, counters=counters, size=len(chosen))

    def looped(self, counter: str, values: Expression) -> "Scope":
        """The repeats within one more loop, or without a counter those in which a condition holds."""
        if not counter:
            return self[np.flatnonzero(np.broadcast_to(self.number(values, "the condition"), self.size))]
        what = f"a bound of the loop over {counter}"
        if isinstance(values, Call) and values.name == ":":
            first, last = (np.broadcast_to(self.number(end, what), self.size) for end in values.arguments)
            lengths = np.maximum(last - first + 1, 0)
            require_size(lengths.sum(dtype=float), "the loops up to here make")
            inner = spans(first, lengths)
        else:
            numbers = self.numbers(values, what)
            lengths = np.full(self.size, prod(numbers.shape[1:]))
            require_size(lengths.sum(dtype=float), "the loops up to here make")
            inner = np.broadcast_to(numbers, (self.size, *numbers.shape[1:])).ravel()
        scope = self[np.repeat(np.arange(self.size), lengths)]
        scope.counters[counter] = inner.astype(float)
        return scope

    def where(self, repeat: int) -> str:
        values = ", ".join(f"{name} = {values[repeat]:.0f}" for name, values in self.counters.items())
        return f" (with {values})" if values else ""

    def spread(self, value: Value) -> Value:
        require_size(self.size * prod(value.shape[1:]), "this needs")
        return Value(self.graph, np.broadcast_to(value.nodes, (self.size, *value.shape[1:])))

    def value(self, expression: Expression) -> Value:
        if (numbers := self._plain(expression)) is not None:
            return Value(self.graph, self.graph.constant(numbers))
        if isinstance(expression, Name):
            return self._element(expression)
        assert isinstance(expression, Call)
        name = expression.name
        if name == ":":
            return Value(self.graph, self.graph.constant(self._range(expression)))
        if _is_of_distribution(expression):
            return self._of_distribution(expression)
        if name == "-" and expression.arguments[0] == 1 and _is_of_distribution(chance := expression.arguments[1]):
            assert isinstance(chance, Call)
            if chance.name.startswith("p"):  # 1 - pweib(x, ...) is how censoring is often written
                return self._of_distribution(chance, upper_tail=True)
        if any(expression.keywords):
            raise Unfit(f"the arguments of {name}() cannot be named. Give them in order.")
        if name in ("dim", "length") and (whole := self._shape_only(expression.arguments)):
            return OF_ARRAYS[name](whole)
        if (function := ELEMENTWISE.get(name) or OF_ARRAYS.get(name)) is None:
            raise _unsupported(name)
        arguments = [self.value(argument) for argument in expression.arguments]
        _require_arguments(name, function, len(arguments))
        sizes = [prod(argument.shape[1:]) for argument in arguments]
        if name in (*_QUADRATIC, "rep", "%*%"):
            work = sizes[0] ** 2 if name in _QUADRATIC else sizes[0] * sizes[1] / arguments[0].shape[-1]
            times = np.nanmax(arguments[1].number, initial=1) * sizes[0] if name == "rep" else 0
            require_size(max(work, times) * max(len(argument.nodes) for argument in arguments), f"{name} needs")
        if 0 in sizes and name not in ("sum", "prod", "c", "inprod", "length", *ELEMENTWISE):
            raise Unfit(f"{name} is given no values, because a range runs backwards{self.where(0)}.")
        return function(*(aligned(arguments) if name in ELEMENTWISE else arguments))

    def parameters(self, call: Call) -> list[Value]:
        """Those of a distribution in its standard form."""
        found = []
        for kind, argument in zip(spellings.parameters_of(call.name), call.arguments, strict=True):
            shaped = functions.square if kind.endswith("[,]") else flat if kind.endswith("[]") else scalar
            found.append(self.spread(shaped(self.value(argument))))
            if not found[-1].nodes.size:
                raise Unfit(f"{call.name} is given no values, because a range runs backwards{self.where(0)}.")
        return found

    def numbers(self, expression: Expression, what: str) -> Array:
        """Whole numbers that the data determine."""
        if (numbers := self._plain(expression)) is None:
            if isinstance(expression, Call) and expression.name == ":":
                return self._range(expression)
            value = functions.squeezed(self.value(expression))
            if not (fixed := self.graph.fixed(value.nodes)).all():
                raise Unfit(
                    f"{what} depends on an unknown{self.where(np.argwhere(~fixed)[0, 0])}, which is not supported. "
                    "Run over all the values that it could have, and switch the terms on with step() or equals()."
                )
            numbers = value.number
        return self._whole(numbers, what)

    def number(self, expression: Expression, what: str) -> Array:
        try:
            numbers = self.numbers(expression, what)
        except Uneven as uneven:  # as in 1:sum(y[i, f[i]:K])
            numbers = np.zeros(self.size, np.int64)
            for part in by_value(uneven.keys):
                numbers[part] = self[part].number(expression, what)
        if numbers.ndim > 1:
            raise Unfit(f"{what} must be a single number, and is {prod(numbers.shape[1:])} of them.")
        return numbers

    def _whole(self, numbers: Array, what: str) -> Array:
        with np.errstate(invalid="ignore"):
            wrong = ~((np.abs(numbers - np.rint(numbers)) < 1e-9) & (np.abs(numbers) < 2**53))
        if wrong.any():
            place = np.argwhere(wrong)[0]
            raise Unfit(f"{what} is {numbers[*place]:g}{self.where(place[0])}, and must be a whole number.")
        return np.asarray(np.rint(numbers).astype(np.int64))

    def _plain(self, expression: Expression) -> Array | None:
        """Arithmetic on counters alone needs no nodes."""
        if isinstance(expression, float):
            return np.array([expression])
        if isinstance(expression, Name):
            return self.counters.get(expression.name) if expression.indices is None else None
        if expression.name in _ARITHMETIC and (a := self._plain(expression.arguments[0])) is not None:
            with np.errstate(all="ignore"):
                b = self._plain(expression.arguments[1])
                return None if b is None else np.asarray(_ARITHMETIC[expression.name](a, b))
        return None

    def _range(self, call: Call) -> Array:
        first, last = np.broadcast_arrays(*(self.number(end, "the end of a range") for end in call.arguments))
        lengths = np.maximum(last - first + 1, 0)
        if (lengths != lengths[0]).any():
            require_size(lengths.sum(dtype=float), "the ranges in this statement have in all")
            raise Uneven(lengths)
        first = first[:1] if (first == first[0]).all() else first
        require_size(float(lengths[0]) * len(first), "this range has")
        return np.asarray(first[:, None] + np.arange(lengths[0]))

    def variable(self, name: str) -> NodeArray:
        if name in self.counters:
            raise Unfit(f"{name} counts a loop here, so that it cannot have an index or be defined.")
        if name not in self.variables:
            raise Unfit(
                f"{name} is neither in the data nor defined in the model. Add it to the data, or check its spelling."
                + suggestion(name, [*self.variables, *self.counters])
            )
        return self.variables[name]

    def _shape_only(self, arguments: tuple[Expression, ...]) -> Value | None:
        """A whole variable, whose missing values do not matter to its size."""
        whole = arguments[0] if len(arguments) == 1 else None
        if isinstance(whole, Name) and not any(whole.indices or ()) and whole.name not in self.counters:
            variable = self.variable(whole.name)
            if variable.settled or variable.given is not None:
                return Value(self.graph, variable.nodes[None])
        return None

    def _element(self, name: Name) -> Value:
        variable = self.variable(name.name)
        if not variable.settled and variable.given is None:
            raise Waiting(variable, np.ones(1, bool))
        shape = fitted_shape(variable, name)
        indices, unknown = [], {}
        for axis, index in enumerate(name.indices or (None,) * len(shape)):
            if index is not None and (chosen := self._index(index, name.name)).dtype != np.int32:
                indices.append(chosen)
                continue
            if index is not None:
                unknown[sum(each.ndim > 1 for each in indices)] = chosen
            indices.append(np.arange(1, shape[axis] + 1)[None])
        positions = self.positions(name.name, shape, indices)
        nodes = variable.nodes.reshape(-1)[positions]
        variable.note_use(positions)
        if (nodes < 0).any():
            waiting = (nodes == PENDING) if variable.settled else (nodes < 0)
            if waiting.any():
                repeats = np.asarray(waiting.reshape(len(nodes), -1).any(axis=1))
                raise Waiting(variable, repeats, int(positions[waiting][0]))
            if variable.inits is not None and variable.inits.size == variable.nodes.size:
                initial = np.where(nodes == UNDEFINED, variable.inits.reshape(-1)[positions], nodes)
                variable.took_inits |= bool((initial != nodes).any())
                nodes = initial
            missing = nodes == UNDEFINED
            if missing.all(axis=tuple(axis + 1 for axis in unknown)).any():
                raise self._undefined(variable, positions, missing)
            nodes = np.where(missing, self.graph.nan, nodes)
        for axis, chosen in reversed(unknown.items()):
            require_size(len(chosen) * prod(nodes.shape[1:]), f"looking up {name.name} by an unknown index needs")
            nodes = self.graph.look_up(chosen.reshape(-1, *[1] * (nodes.ndim - 2)), np.moveaxis(nodes, axis + 1, -1))
        return Value(self.graph, nodes)

    def _index(self, index: Expression, name: str) -> Array:
        """Whole numbers as int64, or else nodes as int32."""
        what = f"an index of {name}"
        if self._plain(index) is not None or (isinstance(index, Call) and index.name == ":"):
            return self.numbers(index, what)
        value = functions.squeezed(self.value(index))
        if (fixed := self.graph.fixed(value.nodes)).all():
            return self._whole(flat(value).number if value.nodes.ndim > 1 else value.number, what)
        if value.nodes.ndim > 1:
            raise Unfit(f"{what} is a vector of unknowns, which is not supported. Look up one element at a time.")
        if fixed.any():
            raise Uneven(fixed)
        return value.nodes.astype(np.int32)

    def positions(self, name: str, shape: tuple[int, ...], indices: list[Array]) -> Array:
        """In C order, with an axis for each index that is a vector."""
        axes = sum(index.ndim > 1 for index in indices)
        sizes = [index.shape[1] for index in indices if index.ndim > 1]
        require_size(max(map(len, indices), default=1) * prod(sizes), f"reading {name} here needs")
        placed, before = [], 0
        for index in indices:
            after = axes - before - (index.ndim > 1)
            placed.append(index.reshape(len(index), *[1] * before, *index.shape[1:], *[1] * after))
            before += index.ndim > 1
        positions = np.zeros(1, np.int64).reshape(1, *[1] * axes)
        for index, extent in zip(placed, shape, strict=True):
            if (outside := (index < 1) | (index > extent)).any() and 0 not in sizes:
                outside, *full = np.broadcast_arrays(outside, *placed)
                place = np.argwhere(outside)[0]
                raise Unfit(
                    f"{labelled(name, [each[*place] for each in full])} is out of range{self.where(place[0])}: "
                    f"{name} has {' x '.join(map(str, shape))} elements, counted from 1. Check the bounds of the "
                    "loops, and the size of the data."
                )
            positions = positions * extent + (index - 1)
        return positions

    def _undefined(self, variable: NodeArray, positions: Array, missing: Array) -> Unfit:
        place = np.argwhere(missing)[0]
        used = f"{variable.label(positions[*place])} is used{self.where(place[0])}"
        if variable.given is not None:
            return Unfit(f"{used}, but is NA in the data. Fill it in, or give it a distribution with `~`.")
        return Unfit(f"{used}, but no statement defines it. Check the bounds of the loop that defines {variable.name}.")

    def _of_distribution(self, call: Call, upper_tail: bool = False) -> Value:
        """JAGS's dnorm(x, ...), logdensity.norm(x, ...) and pnorm(x, ...), and NIMBLE's, which take R's arguments."""
        kind = "logdensity." if call.name.startswith("logdensity.") else call.name[0]
        inner, as_log = Call("d" + call.name.removeprefix(kind), call.arguments[1:], call.keywords[1:]), len(kind) > 1
        if kind not in ("logdensity.", "d", "p"):
            raise _unsupported(call.name)
        if self.nimble:
            inner, as_log = spellings.from_r(inner)
        inner = spellings.standard(inner)
        x, parameters = self.spread(flat(self.value(call.arguments[0]))), self.parameters(inner)
        if inner.name == "dmulti" and kind != "p" and x.shape == parameters[0].shape:
            distribution, walls = distribution_named("dmulti"), []
        elif inner.name in DISTRIBUTIONS:
            distribution, x = DISTRIBUTIONS[inner.name], scalar(x)
            walls = within(x, *map(x.of, distribution.support(*parameters)))
        else:
            raise _unsupported(call.name)
        if kind == "p":
            tails = log_tails(distribution, x, parameters)
            if upper_tail and as_log:
                return 1 - tails.lower
            logs = tails.upper if upper_tail else tails.lower
        else:
            weights, logs = distribution.density(x, *parameters)
            logs = log_density(Density([*walls, *distribution.walls(parameters), *weights], logs), x)
        return logs if as_log else functions.exp(logs)


def _is_of_distribution(call: Expression) -> bool:
    if not isinstance(call, Call) or len(call.arguments) < 2:
        return False
    return spellings.is_distribution("d" + call.name.removeprefix("logdensity")[1:])


def _unsupported(name: str) -> Unfit:
    if name.endswith("<-"):
        return Unfit(f"{name[:-2]}() cannot stand on the left. The links are logit, log, probit and cloglog.")
    cure = suggestion(name, [*ELEMENTWISE, *OF_ARRAYS]) or " Write it out with other functions, or give it as data."
    return Unfit(f"the function {name} is not supported.{_CUT if name == 'cut' else cure}")


def fitted_shape(variable: NodeArray, name: Name) -> tuple[int, ...]:
    """The variable's shape, with as many axes as there are indices. R does not tell a number from a vector of one."""
    shape = variable.nodes.shape
    if name.indices is None or len(name.indices) == len(shape):
        return shape
    if len(name.indices) == 1 and sum(extent > 1 for extent in shape) <= 1:
        return (variable.nodes.size,)
    if variable.nodes.size == 1:
        return (1,) * len(name.indices)
    source = "in the data" if variable.given is not None else "where it is defined"
    raise Unfit(f"{name.name} has {len(name.indices)} indices here, but {len(shape)} {source}.")


def _require_arguments(name: str, function: Callable[..., Value], count: int) -> None:
    try:
        inspect.signature(function).bind(*range(count))
        if not count:
            raise TypeError
    except TypeError:
        raise Unfit(f"{name}() cannot take {count} argument{'s' * (count != 1)}.") from None
