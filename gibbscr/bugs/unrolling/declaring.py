"""The first stage of unrolling: which elements of its variable each statement defines."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from math import prod

import numpy as np

from gibbscr.bugs.algebra.arrays import Indices, by_value
from gibbscr.bugs.language.shapes import Unfit, squeezed
from gibbscr.bugs.language.spellings import OF_VECTORS, parameters_of
from gibbscr.bugs.language.syntax import Call, Code, Loop, Statement
from gibbscr.bugs.unrolling.expressions import Scope
from gibbscr.bugs.unrolling.nodes import UNDEFINED, NodeArray
from gibbscr.bugs.unrolling.repeats import Uneven, Waiting, fitted_shape, require_size
from gibbscr.errors import ModelError

Shape = tuple[int, ...]


@dataclass(eq=False)
class Task:
    """Repeats of a statement that define equally many elements."""

    statement: Statement
    scope: Scope
    indices: list[Indices]
    """Those on the left side, until `positions` is known."""
    positions: Indices = field(default_factory=lambda: np.zeros(0, int))
    """Of the elements that each repeat defines, in the variable."""
    waits_for: Waiting | None = None

    def __getitem__(self, chosen: Indices) -> "Task":
        return Task(self.statement, self.scope[chosen], [], self.positions[chosen])


@dataclass(frozen=True)
class Declaration:
    """The tasks that define a variable. The arrays have, for each element, the line of its statement or else 0."""

    variable: NodeArray
    tasks: list[Task]
    logical_line: Indices
    stochastic_line: Indices

    @property
    def defined_both_ways(self) -> Indices:
        """WinBUGS lets `zeros[i] <- 0` stand as the data of `zeros[i] ~ dpois(...)`."""
        return np.flatnonzero((self.logical_line > 0) & (self.stochastic_line > 0))


@contextmanager
def at_line(code: Code, line: int) -> Iterator[None]:
    """Give the line to whatever is found unfit."""
    try:
        yield
    except Unfit as fault:
        raise code.error(line, str(fault)) from None


class Nests:
    """The repeats within each nest of loops. The statements of one nest share them, which saves time and memory."""

    def __init__(self, code: Code, outermost: Scope) -> None:
        self.code, self.outermost = code, outermost
        self._scopes: dict[tuple[Loop, ...], Scope] = {}

    def repeats_of(self, statement: Statement) -> Scope:
        scope = self.outermost
        for depth, loop in enumerate(statement.loops, 1):
            nest = statement.loops[:depth]
            if nest not in self._scopes:
                self._scopes[nest] = self._within(scope, loop)
            scope = self._scopes[nest]
        return scope

    def _within(self, scope: Scope, loop: Loop) -> Scope:
        with at_line(self.code, loop.line):
            try:
                return scope.looped(loop.counter, loop.values) if scope.size else scope
            except Uneven:
                raise Unfit("this loop runs over vectors of several lengths. Write it as first:last.") from None


def declare(code: Code, variable: NodeArray, statements: list[Statement], nests: Nests) -> Declaration:
    """Give a variable its shape, and each of its statements its elements. It raises Waiting if that cannot yet be."""
    declared_shape, tasks = None, []
    for declared in code.declared:
        if declared.name == variable.name and variable.given is None:
            with at_line(code, statements[0].line):
                declared_shape = tuple(
                    int(nests.outermost.number(size or 0.0, "a size")[0]) for size in declared.indices or ()
                )
    for statement in statements:
        with at_line(code, statement.line):
            scope = nests.repeats_of(statement)
            if scope.size:
                scope.variable(variable.name)  # which objects if a loop's counter has this name
                shape = declared_shape if variable.given is None else fitted_shape(variable, statement.target)
                if shape is not None and len(statement.target.indices or shape) != len(shape):
                    raise Unfit(f"{variable.name} is declared with {len(shape)} indices.")
                tasks += _tasks(statement, scope, shape)
    if variable.given is None:
        empty = (0,) * len(statements[0].target.indices or (0,))
        variable.nodes = np.full(_shape(code, tasks, declared_shape) if tasks else empty, UNDEFINED, np.int32)
    logical_line, stochastic_line = np.zeros((2, variable.nodes.size), np.int32)
    for task in tasks:
        _claim(code, task, variable, stochastic_line if task.statement.stochastic else logical_line)
    return Declaration(variable, tasks, logical_line, stochastic_line)


def defined_twice(code: Code, variable: NodeArray, position: int, *lines: int) -> ModelError:
    return code.error(
        max(lines),
        f"{variable.label(position)} is defined twice, here and at line {min(lines)}. A node has one definition: "
        "check the bounds of the two loops, or use another name.",
    )


def _tasks(statement: Statement, scope: Scope, shape: Shape | None) -> list[Task]:
    """One task, or several if the repeats define different numbers of elements."""
    target, indices = statement.target, []
    written = target.indices or (None,) * len(shape or ())
    try:
        for axis, index in enumerate(written):
            if index is not None:
                indices.append(scope.numbers(index, f"an index of {target.name} on the left"))
            else:
                empty_before = written[:axis].count(None)
                extent = shape[axis] if shape else _shape_of_right_side(statement, scope)[empty_before]
                indices.append(np.arange(1, extent + 1)[None])
        if target.indices is None and shape is None:
            indices = [np.arange(1, extent + 1)[None] for extent in _shape_of_right_side(statement, scope)]
    except Uneven as uneven:
        return [task for part in by_value(uneven.keys) for task in _tasks(statement, scope[part], shape)]
    if any(index.ndim > 2 for index in indices):
        raise Unfit(f"an index of {target.name} on the left is a matrix.")
    return [Task(statement, scope, indices)] if all(index.size for index in indices) else []


def _shape_of_right_side(statement: Statement, scope: Scope) -> Shape:
    """For a left side that does not give its own. A distribution of vectors has the shape of its first parameter."""
    value, empty_indices = statement.value, (statement.target.indices or ()).count(None)
    if statement.stochastic:
        assert isinstance(value, Call)
        if value.name not in OF_VECTORS and not empty_indices:
            return ()
        names = parameters_of(value.name)
        value = value.arguments[names.index("num[]") if "num[]" in names else 0] if names else 0.0  # CAR has num
    shape = squeezed(scope.value(value)).shape[1:]
    if empty_indices and len(shape) > empty_indices:
        raise Unfit(f"the right side has more dimensions than {statement.target.name} has empty indices.")
    return (*shape, *[1] * (empty_indices - len(shape)))


def _shape(code: Code, tasks: list[Task], declared_shape: Shape | None) -> Shape:
    """Unless it is declared, a variable reaches as far as the greatest indices on the left."""
    first = tasks[0]
    name = first.statement.target.name
    for task in tasks:
        if len(task.indices) != len(first.indices):
            raise code.error(
                task.statement.line,
                f"{name} has {len(task.indices)} indices here, but {len(first.indices)} at line "
                f"{first.statement.line}. Use another name for one of them.",
            )
    greatest = [max(int(task.indices[axis].max()) for task in tasks) for axis in range(len(first.indices))]
    shape = tuple(max(extent, 1) for extent in declared_shape or greatest)
    with at_line(code, first.statement.line):
        require_size(prod(shape), f"{name} has")
    return shape


def _claim(code: Code, task: Task, variable: NodeArray, line_of: Indices) -> None:
    """Find the task's positions, and enter its line for each. No element may be claimed twice."""
    statement, scope = task.statement, task.scope
    with at_line(code, statement.line):
        positions = scope.positions(variable.name, fitted_shape(variable, statement.target), task.indices)
        require_size(scope.size * prod(positions.shape[1:]), "this statement defines")
    task.positions, task.indices = np.broadcast_to(positions, (scope.size, *positions.shape[1:])), []
    claimed = task.positions.ravel()
    variable.note_use(claimed)
    if len(taken := claimed[line_of[claimed] > 0]):
        raise defined_twice(code, variable, taken[0], int(line_of[taken[0]]), statement.line)
    # Each claim writes its own number. One that does not find it there afterwards shares its element with another.
    line_of[claimed] = np.arange(len(claimed))
    if len(repeated := claimed[line_of[claimed] != np.arange(len(claimed))]):
        raise code.error(
            statement.line,
            f"{variable.label(repeated[0])} is defined more than once by this line. Give it an index for each "
            f"of the loops around it ({', '.join(scope.counters)}), or move it out of them.",
        )
    line_of[claimed] = statement.line
