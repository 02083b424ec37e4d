"""New variables from a fit's own, computed draw by draw. An expression is read into a tree, and never run as code."""

import math
import re
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any

import numpy as np

from gibbscr.chains.diagnostics import Floats
from gibbscr.chains.selection import TIMES, numbered
from gibbscr.data.wording import listed, quoted
from gibbscr.engine import Variable
from gibbscr.errors import GibbscrWarning, ModelError, RunError
from gibbscr.formulas.columns import number
from gibbscr.sampling.draws import Draws
from gibbscr.syntax import LONGEST, Node, parse

MOST_VALUES = 200_000_000
"""Of one derived variable over all its draws, which stay in memory: 1.6 GB."""
_NAME = r"[^\W\d][\w.]*"
_MARK = "\0"  # stands before the number of a part such as phi[male], which the formulas' syntax does not have


def _expit(x: Floats) -> Floats:
    return np.asarray(np.exp(-np.logaddexp(0, -x)))


def _test(compare: Callable[..., Any]) -> Callable[..., Floats]:
    return lambda *sides: np.where(reduce(np.logical_or, map(np.isnan, sides)), np.nan, compare(*sides))


_TESTS = {"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal, "==": np.equal}
_TESTS |= {"!=": np.not_equal, "&": np.logical_and, "&&": np.logical_and, "|": np.logical_or, "||": np.logical_or}  # type: ignore[dict-item]
_TWO: dict[str, Any] = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
_TWO |= {"pow": np.power, "pmin": np.minimum, "pmax": np.maximum} | {op: _test(own) for op, own in _TESTS.items()}
_ONE: dict[str, Any] = {name: getattr(np, name) for name in ("log", "log2", "log10", "log1p", "exp", "sqrt", "abs")}
_ONE |= dict.fromkeys(("logit", "qlogis"), lambda x: np.log(x) - np.log1p(-x))
_ONE |= dict.fromkeys(("ilogit", "expit", "plogis"), _expit) | {"step": _test(lambda x: x >= 0), "round": np.round}
_ONE |= {"-": np.negative, "+": np.positive, "!": _test(np.logical_not), "I": np.positive}
_OVER: dict[str, Any] = {name: getattr(np, name) for name in ("mean", "sum", "prod", "min", "max", "median")}
_OVER |= {"sd": partial(np.std, ddof=1), "var": partial(np.var, ddof=1)}
_ALONG: dict[str, Any] = {"cumsum": np.cumsum, "cumprod": np.cumprod, "diff": np.diff}


@dataclass(frozen=True, eq=False)
class _Value:
    draws: Floats
    """Chain, draw, and then the axes. A constant has one chain of one draw."""
    axes: dict[str, tuple[str, ...]]
    absent: np.ndarray
    """The elements that are combinations which do not occur."""
    ranged: frozenset[str] = frozenset()
    """The axes on which a range was chosen."""


def statement(text: str) -> tuple[str, str]:
    """The name and the expression of `name = expression`."""
    found = re.fullmatch(rf"\s*({_NAME})\s*(?:=(?!=)|<-)(.*)", text, re.DOTALL) if isinstance(text, str) else None
    if not found:
        raise RunError(
            f'A derived variable is written NAME = EXPRESSION, as in "life = -1/log(phi)", not {quoted(text)}.'
        )
    return found[1], found[2].strip()


def derive(fit: Draws, name: str, source: Any) -> tuple[Variable, Floats]:
    """A new variable and its draws, from an expression or from an array with the axes chain and draw."""
    if not re.fullmatch(_NAME, name) or name in ("chain", "draw"):
        raise RunError(f"{quoted(name)} cannot name a variable. Use letters, digits, dots and underscores.")
    if not fit.draws:
        raise RunError("This run has no draws yet. Finish it with `resume` first.")
    value = _evaluated(fit, name, source) if isinstance(source, str) else _given(fit, name, source)
    draws = np.array(np.broadcast_to(value.draws, (fit.chains, fit.draws, *value.draws.shape[2:])))
    undefined = ~np.isfinite(draws)
    draws[undefined] = np.nan
    if undefined.all():
        raise RunError(f"{name} is undefined in every draw, as after a division by 0 or the log of a negative number.")
    if share := undefined.mean(axis=(0, 1))[~value.absent].max(initial=0):
        where = " for some of its elements" * bool(value.axes)
        message = (
            f"{name} is undefined or infinite in up to {share:.2%} of the draws{where}. Its summary is of the rest."
        )
        warnings.warn(message, GibbscrWarning, stacklevel=3)
    return Variable(name, tuple(value.axes), tuple(value.axes.values()), "derived"), draws


def _given(fit: Draws, name: str, source: Any) -> _Value:
    draws = np.asarray(source)
    if draws.dtype.kind not in "biuf" or draws.shape[:2] != (fit.chains, fit.draws):
        raise RunError(
            f"{name} must be an expression, or an array of numbers whose first axes are the {fit.chains} chains and "
            f"their {fit.draws} draws."
        )
    axes = {f"{name}_dim_{k}": tuple(map(str, range(1, size + 1))) for k, size in enumerate(draws.shape[2:])}
    return _Value(draws.astype(float), axes, np.asarray(np.isnan(draws).all(axis=(0, 1))))


def _evaluated(fit: Draws, name: str, text: str) -> _Value:
    try:
        if len(text) > LONGEST or _MARK in text:
            raise ModelError(f"it must be plain text of at most {LONGEST:,} characters")
        plain, parts = _without_parts(text)
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)
            return _Evaluator(fit, parts).value(parse(plain))
    except ModelError as error:
        raise RunError(f"Cannot derive {name} = {quoted(text)}: {error}.") from None


def _without_parts(text: str) -> tuple[str, list[str]]:
    """The text with a name in backticks for each `name[...]`, and what those names stand for."""
    parts: list[str] = []
    plain, pattern, at = "", re.compile(rf"(?<![\w.])(?:({_NAME})|`([^`\[]+)`)\s*\["), 0
    while found := pattern.search(text, at):
        depth, end = 1, found.end()
        while depth:
            if end == len(text):
                raise ModelError(f"the bracket after {found[1] or found[2]} is not closed")
            depth += (text[end] == "[") - (text[end] == "]")
            end += 1
        plain += f"{text[at : found.start()]}`{_MARK}{len(parts)}`"
        parts.append(f"{found[1] or found[2]}[{text[found.end() : end]}")
        at = end
    return plain + text[at:], parts


class _Evaluator:
    def __init__(self, fit: Draws, parts: list[str]) -> None:
        self.fit, self.parts = fit, parts

    def value(self, node: Node) -> _Value:
        if node.kind == "number":
            return _Value(np.full((1, 1), number(node.text)), {}, np.zeros((), bool))
        if node.kind == "name":
            return self._variable(self._label(node))
        if node.kind == "brackets":
            return self.value(node.args[0])
        if node.kind in ("string", "keyword"):
            raise ModelError("a label goes in square brackets, as in phi[male], and a test of equality is ==")
        if node.args and node.text in (*_OVER, *_ALONG):
            return self._summarised(node)
        if node.text in _ONE and len(node.args) == 1:
            inner = self.value(node.args[0])
            return replace(inner, draws=_ONE[node.text](inner.draws))
        if node.text in _TWO and len(node.args) == 2:
            return self._combined(_TWO[node.text], *map(self.value, node.args))
        functions = [name for name in (*_ONE, *_TWO, *_OVER, *_ALONG) if name[0].isalpha()]
        if node.text in functions:
            raise ModelError(f"{node.text}() takes {'two arguments' if node.text in _TWO else 'one argument'}")
        raise ModelError(
            f"there is no {node.text}{'()' * (node.kind == 'call')} here. On offer: {listed(functions, 50)}"
        )

    def _label(self, node: Node) -> str:
        return self.parts[int(node.text[1:])] if node.text.startswith(_MARK) else node.text

    def _warn_of_intervals(self, node: Node) -> None:
        intervals = np.asarray(getattr(self.fit.data, "intervals", 1))
        if node.kind == "name" and self._label(node).partition("[")[0] == "phi" and (intervals != 1).any():
            message = (
                "phi is survival per unit of time, and not all the intervals have length 1, so its product is not "
                "survival over them. Raise each to its interval's length, as in phi[1]^2 * phi[2]^0.5."
            )
            warnings.warn(message, GibbscrWarning, stacklevel=1)

    def _variable(self, label: str) -> _Value:
        whole, kept, _ = self.fit._find(label)
        self._require_room(kept.coords)
        draws, axes = self.fit[label].astype(float), dict(zip(kept.dims, kept.coords, strict=True))
        if whole.kind == "state":
            draws[draws < 0] = np.nan
        ranged = frozenset(dim for dim, own in axes.items() if own != whole.coords[whole.dims.index(dim)])
        return _Value(draws, axes, np.asarray(np.isnan(draws).all(axis=(0, 1))), ranged)

    def _require_room(self, coords: Sequence[tuple[str, ...]]) -> None:
        if (size := self.fit.chains * self.fit.draws * math.prod(map(len, coords))) > MOST_VALUES:
            raise ModelError(
                f"it takes {size:,} numbers, and the limit is {MOST_VALUES:,}. Choose a part, as in phi[male]"
            )

    def _combined(self, function: Callable[..., Floats], left: _Value, right: _Value) -> _Value:
        """Axes that the two share are matched by their labels, and the others are crossed."""
        twins = _twins(left, right)
        right = replace(right, axes={twins.get(dim, dim): own for dim, own in right.axes.items()})
        for old, dim in twins.items():
            if dim in left.ranged and old in right.ranged and len(left.axes[dim]) == len(right.axes[dim]):
                right = replace(right, axes=right.axes | {dim: left.axes[dim]})  # as in N[2:5] / N[1:4]
        axes = right.axes | left.axes
        axes = {dim: axes[dim] for dim in sorted([*left.axes, *right.axes], key=TIMES.__contains__)}
        for dim in twins.values():
            if not (shared := tuple(filter(set(right.axes[dim]).__contains__, left.axes[dim]))):
                raise ModelError(f"its parts have no {dim} in common")
            axes[dim] = shared
        self._require_room(list(axes.values()))
        draws = function(*(_spread(side.draws, side.axes, axes) for side in (left, right)))
        absent = np.logical_or(*(_spread(side.absent, side.axes, axes) for side in (left, right)))
        return _Value(draws, axes, np.asarray(absent), left.ranged | {twins.get(dim, dim) for dim in right.ranged})

    def _summarised(self, node: Node) -> _Value:
        function, value, rest = node.text, self.value(node.args[0]), node.args[1:]
        dims = [_axis(value, own.args[0].text if own.kind == "keyword" else own.text) for own in rest]
        if function in ("min", "max") and None in dims:
            return reduce(partial(self._combined, _TWO[f"p{function}"]), map(self.value, rest), value)
        if None in dims or not value.axes:
            raise ModelError(
                f"{function}() takes a variable and then any of its axes, as in {function}(phi, time). "
                f"This one has {listed(value.axes) or 'no axes'}"
            )
        if not dims:  # a product is of survival through time, whereas a mean is of everything, as in R
            timed = _axis(value, "time") if function in ("prod", *_ALONG) else None
            dims = [timed] if timed else list(value.axes)
        at = [list(value.axes).index(str(dim)) for dim in dict.fromkeys(dims)]
        if function in ("prod", "cumprod") and _axis(value, "time") in dims:
            self._warn_of_intervals(node.args[0])
        if function in _ALONG:
            return _along(function, value, at)
        return _over(_OVER[function], value, at)


def _axis(value: _Value, name: str) -> str | None:
    return next((dim for dim in value.axes if dim == name or (name in TIMES and dim in TIMES)), None)


def _twins(left: _Value, right: _Value) -> dict[str, str]:
    """For each axis of `right` that `left` has too, its name there."""
    twins = {dim: dim for dim in right.axes if dim in left.axes}
    for dim, labels in right.axes.items():
        for other, own in left.axes.items():
            # Axes that are only numbered, as those of BUGS code are, pair off in their order.
            alike = (dim in TIMES and other in TIMES) or (numbered(dim) and numbered(other))
            alike |= labels == own and not labels[0].isdecimal()
            if alike and dim not in twins and other not in twins.values():
                twins[dim] = other
    return twins


def _spread(values: np.ndarray, own: dict[str, tuple[str, ...]], axes: dict[str, tuple[str, ...]]) -> np.ndarray:
    """An array whose last axes are `own`, laid out to broadcast against `axes`."""
    lead = values.ndim - len(own)
    for k, (dim, labels) in enumerate(own.items(), lead):
        if labels != axes[dim]:
            place = {label: at for at, label in enumerate(labels)}
            values = values.take([place[label] for label in axes[dim]], k)
    values = values.transpose(*range(lead), *(lead + list(own).index(dim) for dim in axes if dim in own))
    return values.reshape([*values.shape[:lead], *(len(labels) if dim in own else 1 for dim, labels in axes.items())])


def _over(function: Callable[..., Floats], value: _Value, at: list[int]) -> _Value:
    """Combinations that do not occur are left out."""
    axes = {dim: labels for k, (dim, labels) in enumerate(value.axes.items()) if k not in at}
    shape, last = tuple(map(len, axes.values())), range(-len(at), 0)
    draws = np.moveaxis(value.draws, [k + 2 for k in at], last).reshape(*value.draws.shape[:2], *shape, -1)
    absent = np.moveaxis(value.absent, at, last).reshape(*shape, -1)
    result = np.full(draws.shape[:-1], np.nan)
    for index in np.ndindex(shape):
        if not absent[index].all():
            result[:, :, *index] = function(draws[:, :, *index][..., ~absent[index]], axis=-1)
    return _Value(result, axes, np.asarray(absent.all(axis=-1)), value.ranged)


def _along(function: str, value: _Value, at: list[int]) -> _Value:
    dim = list(value.axes)[at[0]]
    if len(at) > 1 or (function == "diff" and len(value.axes[dim]) < 2):
        raise ModelError(f"{function}() runs along one axis of two or more labels. Name one of {listed(value.axes)}")
    if function == "diff":
        absent = np.delete(value.absent, 0, at[0]) | np.delete(value.absent, -1, at[0])
        return _Value(np.diff(value.draws, axis=at[0] + 2), value.axes | {dim: value.axes[dim][1:]}, absent)
    draws = _ALONG[function](np.where(value.absent, float(function == "cumprod"), value.draws), axis=at[0] + 2)
    return replace(value, draws=np.where(value.absent, np.nan, draws))
