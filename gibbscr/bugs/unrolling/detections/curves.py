"""The value of an expression as a function of the distance between a centre and a detector, without any node for it.

The evaluation follows the syntax, and takes all the repeats of a statement at once. Every array has the shape
(repeats, elements of a vector), or broadcasts to it.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gibbscr.bugs.algebra.arrays import Floats, Indices, Mask
from gibbscr.bugs.algebra.graph import Graph
from gibbscr.bugs.language.shapes import Unfit, squeezed
from gibbscr.bugs.language.syntax import Call, Expression, Name, names_in
from gibbscr.bugs.unrolling.declaring import Task
from gibbscr.bugs.unrolling.detections.candidates import POWERS, Candidates
from gibbscr.bugs.unrolling.detections.rows import distinct_rows, runs
from gibbscr.bugs.unrolling.expressions import Scope
from gibbscr.bugs.unrolling.repeats import fitted_shape
from gibbscr.program.circuit import ONE, ZERO, ZERO_OR_ONE, Op

_INVERSE_LOGITS = ("ilogit", "expit", "plogis", "logit<-")
_ZEROS, _ONES, _UNIT_WEIGHT = np.full((1, 1), ZERO, np.int32), np.full((1, 1), ONE, np.int32), np.ones((1, 1))
_ARRAYS = ("x", "y", "detector_x", "detector_y", "rate", "level", "weight", "gain")
_MOST_KINDS = 3  # of detector that get a level each; a factor that takes more values among detectors is a gain


class NoCurve(Unfit):
    """The expression is none of the forms here."""


class Form(Enum):
    """With d for the distance, and f = level * weight * gain * exp(-rate * d ** power)."""

    OFFSET = auto()  # x - detector_x, or the reverse
    LINEAR = auto()  # level + log(weight * gain) - rate * d ** power
    EXPONENTIAL = auto()  # f
    SURVIVAL = auto()  # exp(-f)
    HAZARD = auto()  # 1 - exp(-f)
    ODDS = auto()  # f / (1 + f)


@dataclass(frozen=True)
class Curve:
    """All the arrays hold nodes but the weight, which gathers the constant factors, such as each detector's effort.

    The gain gathers the unknown factors that differ from detector to detector, and the level all the others.
    """

    form: Form
    power: int
    x: Indices
    y: Indices
    detector_x: Indices
    detector_y: Indices
    rate: Indices
    level: Indices
    weight: Floats
    gain: Indices

    def mapped(self, function: Callable[[NDArray[Any]], NDArray[Any]]) -> "Curve":
        arrays: dict[str, Any] = {name: function(getattr(self, name)) for name in _ARRAYS}
        return replace(self, **arrays)

    @property
    def is_multiple_of_distance(self) -> bool:
        return self.form == Form.LINEAR and bool((self.level == ZERO).all()) and self.is_unweighted

    @property
    def is_unweighted(self) -> bool:
        return bool((self.weight == 1).all() and (self.gain == ONE).all())

    def differs_by_detector(self, nodes: Indices) -> bool:
        """Whether a factor takes many more values for each centre than it does for each centre and detector."""
        arrays = np.broadcast_arrays(nodes, self.x, self.detector_x, self.detector_y)
        factor, centre, *detector = (array.ravel() for array in arrays)

        def count(*columns: Indices) -> int:
            return len(distinct_rows(list(columns))[1])

        for_centre = count(centre, factor) / count(centre)
        if for_centre <= _MOST_KINDS:
            return False
        return for_centre > _MOST_KINDS * count(centre, *detector, factor) / count(centre, *detector)


class Curves:
    """`definitions` has the tasks of each logical variable, and `coins` are the unknowns that are 0 or 1."""

    def __init__(
        self, graph: Graph, candidates: Candidates, definitions: Mapping[str, list[Task]], coins: Indices
    ) -> None:
        self.graph, self.candidates, self.definitions, self.coins = graph, candidates, dict(definitions), coins
        self._variables: dict[str, tuple[Curve, Mask]] = {}

    def of(self, expression: Expression, scope: Scope) -> Curve:
        """The expression must read a distance, or be an offset."""
        match expression:
            case Name():
                return self._elements(expression, scope)
            case Call("-", (left, right)) if self.candidates.is_offset(expression):
                return self._offset(self.plain(left, scope), self.plain(right, scope))
            case Call("*", (left, right)) if left == right:
                return self._squared(self.of(left, scope))
            case Call("*" | "/", _) | Call("-", (0.0, _)):
                return self._product(expression, scope)
            case Call("+" | "-", _):
                return self._sum(expression, scope)
            case Call(function, (base, 2.0)) if function in POWERS:
                return self._squared(self.of(base, scope))
            case Call(function, (base, 0.5)) if function in POWERS:
                return self._root(self.of(base, scope))
            case Call(function, (argument,)):
                return self._of_function(function, self.of(argument, scope))
        raise NoCurve

    def plain(self, expression: Expression, scope: Scope) -> Indices:
        """The nodes of an ordinary expression. It is evaluated only where a counter that it reads has changed."""
        counters = [scope.counters[name] for name in set(names_in(expression)) & scope.counters.keys()]
        first, lengths = runs(counters, scope.size)
        nodes = squeezed(scope[first].value(expression)).nodes.astype(np.int32)
        if nodes.ndim > 2:
            raise NoCurve
        nodes = nodes.reshape(len(nodes), -1)
        return np.repeat(nodes, lengths, axis=0) if len(nodes) > 1 else nodes

    def constant_and_unknown(self, nodes: Indices) -> tuple[Floats, Indices]:
        """Each node as the product of a number and a node, one of which is 1."""
        is_fixed = self.graph.fixed(nodes)
        if not is_fixed.any():
            return _UNIT_WEIGHT, nodes
        return np.where(is_fixed, self.graph.value(nodes), 1), np.where(is_fixed, np.int32(ONE), nodes)

    def switched(self, curve: Curve, switch: Indices) -> Curve:
        """The curve times something that is 0 or 1, such as z. That may go inside the link, which keeps 0 at 0."""
        weight, unknown = self.constant_and_unknown(switch)
        if not (np.isin(weight, (0, 1)).all() and self._are_zero_or_one(unknown)):
            raise NoCurve
        return replace(curve, weight=curve.weight * weight, level=self._apply(Op.MULTIPLY, curve.level, unknown))

    def _are_zero_or_one(self, nodes: Indices) -> bool:
        """They are if they are made of coins and comparisons, by products, complements and look-ups."""
        graph, waiting = self.graph, np.unique(nodes)
        while len(waiting := waiting[~np.isin(waiting, [ZERO, ONE, *self.coins])]):
            op, first, second = graph.op(waiting), graph.argument(waiting), graph.argument(waiting, 1)
            is_made = (op == Op.MULTIPLY) | ((op == Op.SUBTRACT) & (first == ONE))
            if not (is_made | np.isin(op, (*ZERO_OR_ONE, Op.LOOK_UP))).all():
                return False
            _, entries = graph.edges(np.unique(first[op == Op.LOOK_UP]))
            waiting = np.unique(np.concatenate([first[is_made], second[is_made], entries]))
        return True

    def _apply(self, op: Op, *arguments: Indices) -> Indices:
        """The same as the graph's, but once for each run of equal arguments."""
        arrays = np.broadcast_arrays(*arguments)
        columns = [array.ravel() for array in arrays]
        first, lengths = runs(columns, len(columns[0]))
        nodes = self.graph.apply(op, *(column[first] for column in columns))
        return np.repeat(nodes, lengths).reshape(arrays[0].shape) if len(nodes) > 1 else nodes.reshape(1, 1)

    def _elements(self, name: Name, scope: Scope) -> Curve:
        variable = scope.variable(name.name)
        shape = fitted_shape(variable, name)
        indices = [
            np.arange(1, extent + 1)[None] if index is None else scope.numbers(index, "an index")
            for extent, index in zip(shape, name.indices or (None,) * len(shape), strict=True)
        ]
        positions = scope.positions(name.name, shape, indices)
        if name.name not in self._variables:
            self._variables[name.name] = self._variable(name.name, variable.nodes.size)
        curve, is_defined = self._variables[name.name]
        if sum(extent > 1 for extent in positions.shape[1:]) > 1 or not is_defined[positions].all():
            raise NoCurve
        positions = positions.reshape(len(positions), -1)
        return curve.mapped(lambda array: array[positions] if array.ndim == 1 else array)

    def _variable(self, name: str, size: int) -> tuple[Curve, Mask]:
        """Each array is flat and has all the variable's elements, unless they are all the same."""
        tasks = self.definitions.pop(name, [])  # so that a variable which reads itself is no curve
        parts = [self.of(task.statement.value, task.scope) for task in tasks]
        if len({(part.form, part.power) for part in parts}) != 1:
            raise NoCurve
        positions = [task.positions.reshape(task.scope.size, -1) for task in tasks]
        is_defined = np.zeros(size, bool)
        is_defined[np.concatenate(positions, axis=None)] = True
        arrays: dict[str, Any] = {}
        for field in _ARRAYS:
            arrays[field] = first = getattr(parts[0], field)
            if len(parts) > 1 or first.size > 1:
                arrays[field] = np.zeros(size, first.dtype)
                for places, part in zip(positions, parts, strict=True):
                    arrays[field][places] = getattr(part, field)
        return replace(parts[0], **arrays), is_defined

    def _offset(self, left: Indices, right: Indices) -> Curve:
        """The detector is the side that the data give."""
        centre, detector = (right, left) if self.graph.fixed(left).all() else (left, right)
        if self.graph.fixed(centre).all() or not self.graph.fixed(detector).all():
            raise NoCurve
        minus_one = self.graph.constant([[-1]])
        return Curve(Form.OFFSET, 1, centre, _ZEROS, detector, _ZEROS, minus_one, _ZEROS, _UNIT_WEIGHT, _ONES)

    def _squared(self, curve: Curve) -> Curve:
        curve = replace(curve, form=Form.LINEAR) if curve.form == Form.OFFSET else curve
        return self._times_distance(curve, curve)

    def _times_distance(self, left: Curve, right: Curve) -> Curve:
        are_distances = all(each.is_multiple_of_distance and each.power == 1 for each in (left, right))
        if not are_distances or any((getattr(left, name) != getattr(right, name)).any() for name in _ARRAYS[:4]):
            raise NoCurve
        return replace(left, power=2, rate=self._negated(self._apply(Op.MULTIPLY, left.rate, right.rate)))

    def _root(self, curve: Curve) -> Curve:
        if not (curve.is_multiple_of_distance and curve.power == 2 and (self.graph.value(curve.rate) < 0).all()):
            raise NoCurve
        return replace(curve, power=1, rate=self._negated(self._apply(Op.SQRT, self._negated(curve.rate))))

    def _negated(self, nodes: Indices) -> Indices:
        return self._apply(Op.SUBTRACT, _ZEROS, nodes)

    def _of_function(self, function: str, curve: Curve) -> Curve:
        if function == "sqrt":
            return self._root(curve)
        if function == "abs" and curve.form == Form.OFFSET:
            return replace(curve, form=Form.LINEAR)
        if function == "exp" and curve.form == Form.EXPONENTIAL:
            return replace(curve, form=Form.SURVIVAL, **self._opposite(curve))
        forms = dict.fromkeys(("exp", "log<-"), Form.EXPONENTIAL) | dict.fromkeys(_INVERSE_LOGITS, Form.ODDS)
        forms |= dict.fromkeys(("icloglog", "cloglog<-"), Form.HAZARD)
        if curve.form != Form.LINEAR or function not in forms:
            raise NoCurve
        return replace(curve, form=forms[function], level=self._apply(Op.EXP, curve.level))

    def _opposite(self, curve: Curve) -> dict[str, Any]:
        """The field that turns f into -f. The minus sign that the code wrote is in the weight, or else in the level."""
        return {"weight": -curve.weight} if (curve.weight <= 0).all() else {"level": self._negated(curve.level)}

    def _product(self, expression: Expression, scope: Scope) -> Curve:
        """The factors are taken singly, so that those which differ among detectors can become weights."""
        curves, others = [], []
        for factor, divides in factors(expression, self.candidates):
            if not self.candidates.reads_distance(factor):
                nodes = self.plain(factor, scope)
                others.append(self._apply(Op.DIVIDE, _ONES, nodes) if divides else nodes)
            elif divides:
                raise NoCurve
            else:
                curves.append(self.of(factor, scope))
        if not curves:
            raise NoCurve
        return reduce(self._times, others, reduce(self._times_distance, curves))

    def _times(self, curve: Curve, nodes: Indices) -> Curve:
        if curve.form in (Form.HAZARD, Form.ODDS):
            return self.switched(curve, nodes)
        if curve.form == Form.EXPONENTIAL:
            weight, unknown = self.constant_and_unknown(nodes)
            curve = replace(curve, weight=curve.weight * weight)
            if curve.differs_by_detector(unknown):
                return replace(curve, gain=self._apply(Op.MULTIPLY, curve.gain, unknown))
            return replace(curve, level=self._apply(Op.MULTIPLY, curve.level, unknown))
        if curve.form != Form.LINEAR or not curve.is_unweighted:
            raise NoCurve
        rate, level = (self._apply(Op.MULTIPLY, each, nodes) for each in (curve.rate, curve.level))
        return replace(curve, rate=rate, level=level)

    def _sum(self, expression: Expression, scope: Scope) -> Curve:
        curves, others = [], []
        for term, is_subtracted in _terms(expression):
            if self.candidates.reads_distance(term):
                curve = self.of(term, scope)
                if curve.form == Form.SURVIVAL and expression == Call("-", (1.0, term)):
                    return replace(curve, form=Form.HAZARD)
                curves.append(self._times(curve, self._negated(_ONES)) if is_subtracted else curve)
            else:
                nodes = self.plain(term, scope)
                others.append(self._negated(nodes) if is_subtracted else nodes)
        if not curves or any(curve.form != Form.LINEAR for curve in curves):
            raise NoCurve
        return reduce(self._plus, others, reduce(self._in_the_plane, curves))

    def _in_the_plane(self, east: Curve, north: Curve) -> Curve:
        """The sum of two squared distances, each along one axis."""
        for curve in (east, north):
            is_along_line = (curve.y == ZERO).all() and (curve.detector_y == ZERO).all()
            if not (curve.is_multiple_of_distance and curve.power == 2 and is_along_line):
                raise NoCurve
        if (east.rate != north.rate).any():
            raise NoCurve
        return replace(east, y=north.x, detector_y=north.detector_x)

    def _plus(self, curve: Curve, nodes: Indices) -> Curve:
        """A constant term, such as the log of a detector's effort, becomes a weight."""
        is_fixed = self.graph.fixed(nodes)
        weight = curve.weight * np.exp(np.where(is_fixed, self.graph.value(nodes), 0))
        if (weight == 0).any():  # only an underflow or the log of 0 gives that
            is_fixed, weight = self.graph.value(nodes) == -np.inf, curve.weight * (self.graph.value(nodes) != -np.inf)
        curve, unknown = replace(curve, weight=weight), np.where(is_fixed, np.int32(ZERO), nodes)
        if curve.differs_by_detector(unknown):
            return replace(curve, gain=self._apply(Op.MULTIPLY, curve.gain, self._apply(Op.EXP, unknown)))
        return replace(curve, level=self._apply(Op.ADD, curve.level, unknown))


def factors(expression: Expression, candidates: Candidates, divides: bool = False) -> Iterator[tuple[Expression, bool]]:
    """Each factor of a product, and whether it is a divisor. The square of an offset stays whole."""
    match expression:
        case Call("*", (left, right)) if left == right and candidates.is_offset(left):
            yield expression, divides
        case Call("*" | "/" as operator, (left, right)):
            yield from factors(left, candidates, divides)
            yield from factors(right, candidates, divides != (operator == "/"))
        case Call("-", (0.0, negated)):
            yield -1.0, False
            yield from factors(negated, candidates, divides)
        case _:
            yield expression, divides


def _terms(expression: Expression, is_subtracted: bool = False) -> Iterator[tuple[Expression, bool]]:
    match expression:
        case Call("+" | "-" as operator, (left, right)):
            yield from _terms(left, is_subtracted)
            yield from _terms(right, is_subtracted != (operator == "-"))
        case _:
            yield expression, is_subtracted
