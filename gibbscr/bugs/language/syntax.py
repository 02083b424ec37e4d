"""A model as it was written: its statements, and their expressions as trees."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from gibbscr.errors import ModelError

_LONGEST_SHOWN = 160  # characters of a line, in a message


@dataclass(frozen=True)
class Name:
    """A variable or a loop's counter. `indices` is None without brackets, and holds None for an empty index."""

    name: str
    indices: "tuple[Expression | None, ...] | None" = None


@dataclass(frozen=True)
class Call:
    """A function, an operator or a distribution. `keywords` has a name, or "", for each argument."""

    name: str
    arguments: "tuple[Expression, ...]"
    keywords: tuple[str, ...] = ()


Expression = float | Name | Call
Bounds = tuple[Expression | None, Expression | None]


class Loop(NamedTuple):
    """A `for`; or an `if`, which has no counter and has its condition as its values."""

    counter: str
    values: Expression
    line: int


@dataclass(frozen=True, eq=False)
class Statement:
    """`target <- value` or `target ~ value`, within its loops."""

    line: int
    loops: tuple[Loop, ...]
    target: Name
    value: Expression
    stochastic: bool = False
    bounds: Bounds = (None, None)
    truncated: bool = False  # T(,) renormalises, and I(,) does not
    text: str = ""  # of a stochastic statement, on one line


@dataclass(frozen=True)
class Code:
    text: str
    data: tuple[Statement, ...]
    model: tuple[Statement, ...]
    declared: tuple[Name, ...]  # JAGS's `var`
    warnings: tuple[str, ...] = ()
    nimble: bool = False

    def names(self, on_the_right: bool = False) -> set[str]:
        """The variables that the code mentions, or only those that its statements read."""
        found: set[str] = set()
        for statement in (*self.data, *self.model):
            parts = [statement.value, *statement.bounds, *(loop.values for loop in statement.loops)]
            parts += (statement.target.indices or ()) if on_the_right else [statement.target]
            counters = {loop.counter for loop in statement.loops}
            found |= {name for part in parts for name in names_in(part)} - counters
        return found | {name for declared in self.declared for name in names_in(declared) if not on_the_right}

    def error(self, line: int, message: str) -> ModelError:
        """An error that shows the line."""
        shown = " ".join(self.text.split("\n")[line - 1].split())
        shown = "".join(letter if letter.isprintable() else "?" for letter in shown[:_LONGEST_SHOWN])
        return ModelError(f"Line {line} of the model: {message}" + (f"\n    {shown}" if shown else ""))


def names_in(expression: Expression | None) -> Iterator[str]:
    """The variables and counters that an expression reads."""
    if isinstance(expression, Name):
        yield expression.name
        for index in expression.indices or ():
            yield from names_in(index)
    elif isinstance(expression, Call):
        for argument in expression.arguments:
            yield from names_in(argument)
