"""Unroll a model's loops and fold its data in, a whole statement at a time.

BUGS is declarative, so statements are taken up in whatever order their inputs become known. First each statement
says which elements it defines, then the logical ones are evaluated, and last the distributions.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from itertools import chain
from math import inf, prod

import numpy as np

from gibbscr import memory
from gibbscr.bugs.algebra.arrays import by_value
from gibbscr.bugs.algebra.graph import Array, Graph, Value
from gibbscr.bugs.language.functions import Unfit, described, scalar, squeezed
from gibbscr.bugs.language.spellings import OF_VECTORS, parameters_of, standard
from gibbscr.bugs.language.syntax import Call, Code, Statement
from gibbscr.bugs.unrolling.constraints import bound_by_intervals, censored, solve_sums
from gibbscr.bugs.unrolling.expressions import MOST_ELEMENTS, Scope, Uneven, Waiting, fitted_shape, require_size
from gibbscr.bugs.unrolling.nodes import PENDING, UNDEFINED, Batch, NodeArray, Unrolled
from gibbscr.bugs.unrolling.vectors import CONSTRUCTED, Expansion
from gibbscr.errors import ModelError

MOST_STOCHASTIC = 5_000_000
_NODE_BYTES = 1000  # the least memory that compiling takes for each of them, which may set a lower limit
_MOST_WORK = 10 * MOST_ELEMENTS
"""The repeats of all attempts at statements. A recursion takes one attempt for each of its steps."""
_STEP_WORK = 8000  # repeats that take as long as an attempt itself


@dataclass(eq=False)
class _Task:
    """Repeats of a statement that define equally many elements."""

    statement: Statement
    scope: Scope
    indices: list[Array]
    positions: Array = field(default_factory=lambda: np.zeros(0, int))
    blocked: Waiting | None = None
    seen: int = -1

    def __getitem__(self, chosen: Array) -> "_Task":
        return _Task(self.statement, self.scope[chosen], [], self.positions[chosen])


def unroll(code: Code, data: Mapping[str, Array], inits: Mapping[str, Array] | None = None) -> Unrolled:
    """`inits` serve only for the elements that neither the code nor the data define."""
    graph = Graph()

    def as_nodes(arrays: Mapping[str, Array]) -> dict[str, Array]:
        return {name: np.where(np.isnan(values), UNDEFINED, graph.constant(values)) for name, values in arrays.items()}

    given, made = as_nodes(data), {}
    if code.data:
        if drawn := next((statement for statement in code.data if statement.stochastic), None):
            raise code.error(drawn.line, "simulating in a data block is not supported. Give these values as data.")
        made = _Unroller(replace(code, declared=()), code.data, graph, given).run().variables
        given = {name: variable.nodes for name, variable in made.items()}
    unroller = _Unroller(code, code.model, graph, given)
    for name, nodes in as_nodes(inits or {}).items():
        undefined = NodeArray(name, np.full(nodes.shape, UNDEFINED, np.int32))
        unroller.variables.setdefault(name, undefined).inits = nodes
    for name, variable in made.items():  # what the data block reads or makes is accounted for
        unroller.variables[name].is_read |= True if variable.given is None else variable.is_read
    model = bound_by_intervals(solve_sums(unroller.run()))
    for batch in model.batches:
        try:
            batch.require_valid()
        except Unfit as fault:
            raise code.error(batch.line, str(fault)) from None
    return model


class _Unroller:
    def __init__(self, code: Code, statements: tuple[Statement, ...], graph: Graph, given: dict[str, Array]) -> None:
        self.code, self.graph = code, graph
        self.variables = {name: NodeArray(name, nodes.astype(np.int32), nodes) for name, nodes in given.items()}
        self.waiting: dict[str, list[Statement]] = {}
        for statement in statements:
            with self.at(statement):
                if isinstance(statement.value, Call) and statement.stochastic:
                    statement = replace(statement, value=standard(statement.value))
            name = statement.target.name
            self.waiting.setdefault(name, []).append(statement)
            variable = self.variables.setdefault(name, NodeArray(name, np.zeros(0, np.int32)))
            variable.settled = False
            variable.stochastic |= statement.stochastic
        self.logical: list[_Task] = []
        self.stochastic: list[_Task] = []
        self.batches: list[Batch] = []
        self.work = 0
        self.redefined: list[tuple[NodeArray, Array, Array, Array]] = []

    @contextmanager
    def at(self, statement: Statement) -> Iterator[None]:
        try:
            yield
        except Unfit as fault:
            raise self.code.error(statement.line, str(fault)) from None

    def run(self) -> Unrolled:
        total, stochastic, room = 0, 0, memory.room()
        for statement in chain(*self.waiting.values()):  # many statements, each within the limit, could fill the memory
            with self.at(statement), suppress(Waiting):
                size = self._repeats(statement).size
                total, stochastic = total + size, stochastic + size * statement.stochastic
                require_size(total, "the statements so far make", 2 * MOST_ELEMENTS)
                most = int(min(MOST_STOCHASTIC, max(room.size / _NODE_BYTES, 1000)))
                require_size(stochastic, "the stochastic nodes so far have", most)
        while self.waiting or self.logical:
            progress = [self._declare(name) for name in list(self.waiting)]
            tasks, self.logical = self.logical, []
            progress += [self._attempt(task, self._define) for task in tasks]
            if not any(progress):
                raise self._stuck()
        for variable, positions, first, second in self.redefined:
            if len(wrong := np.flatnonzero(~self.graph.fixed(variable.nodes.reshape(-1)[positions]))):
                raise self._twice(variable, positions[wrong[0]], first[wrong[0]], second[wrong[0]])
        for task in self.stochastic:
            self._attempt(task, self._distribute)
        for variable, positions, first, second in self.redefined:  # as data, these would say nothing of any unknown
            own = [batch for batch in self.batches if batch.variable is variable]
            if len(positions) and all(self.graph.fixed(b.parents[np.isin(b.positions, positions)]).all() for b in own):
                raise self._twice(variable, positions[0], first[0], second[0])
        return Unrolled(self.code, self.graph, self.variables, self.batches)

    def _repeats(self, statement: Statement) -> Scope:
        scope = Scope(self.graph, self.variables, self.code.nimble)
        for counter, values, line in statement.loops:
            with self.at(replace(statement, line=line)):
                try:
                    scope = scope.looped(counter, values) if scope.size else scope
                except Uneven:
                    raise Unfit("this loop runs over vectors of several lengths. Write it as first:last.") from None
        return scope

    def _targets(self, statement: Statement, scope: Scope, shape: tuple[int, ...] | None) -> list[_Task]:
        target, indices = statement.target, []
        written = target.indices or (None,) * len(shape or ())
        try:
            for axis, index in enumerate(written):
                if index is not None:
                    indices.append(scope.numbers(index, f"an index of {target.name} on the left"))
                else:
                    extent = shape[axis] if shape else self._extents(statement, scope)[written[:axis].count(None)]
                    indices.append(np.arange(1, extent + 1)[None])
            if target.indices is None and shape is None:
                indices = [np.arange(1, extent + 1)[None] for extent in self._extents(statement, scope)]
        except Uneven as uneven:
            return [task for part in by_value(uneven.keys) for task in self._targets(statement, scope[part], shape)]
        if any(index.ndim > 2 for index in indices):
            raise Unfit(f"an index of {target.name} on the left is a matrix.")
        return [_Task(statement, scope, indices)] if all(index.size for index in indices) else []

    def _extents(self, statement: Statement, scope: Scope) -> tuple[int, ...]:
        """The size of what is on the right, for a left side that does not give it."""
        value, empty = statement.value, (statement.target.indices or ()).count(None)
        if statement.stochastic:
            assert isinstance(value, Call)
            if value.name not in OF_VECTORS and not empty:
                return ()
            value = value.arguments[0] if parameters_of(value.name) else 0.0
        shape = squeezed(scope.value(value)).shape[1:]
        if empty and len(shape) > empty:
            raise Unfit(f"the right side has more dimensions than {statement.target.name} has empty indices.")
        return (*shape, *[1] * (empty - len(shape)))

    def _declare(self, name: str) -> bool:
        """Settle which elements of a variable the code defines, unless that must wait."""
        variable, tasks, shape = self.variables[name], [], None
        try:
            for declared in self.code.declared:
                if declared.name == name and variable.given is None:
                    with self.at(self.waiting[name][0]):
                        scope = Scope(self.graph, self.variables, self.code.nimble)
                        shape = tuple(int(scope.number(each or 0.0, "a size")[0]) for each in declared.indices or ())
            for statement in self.waiting[name]:
                with self.at(statement):
                    if (scope := self._repeats(statement)).size:
                        scope.variable(name)
                        known = fitted_shape(variable, statement.target) if variable.given is not None else shape
                        if known is not None and len(statement.target.indices or known) != len(known):
                            raise Unfit(f"{name} is declared with {len(known)} indices.")
                        tasks += self._targets(statement, scope, known)
        except Waiting:
            return False
        if variable.given is None:
            self._allocate(variable, tasks, shape)
        lines = np.zeros((2, variable.nodes.size), np.int32)
        for task in tasks:
            self._claim(task, variable, lines[int(task.statement.stochastic)])
        nodes = variable.nodes.reshape(-1)
        # WinBUGS lets `zeros[i] <- 0` stand as the data of `zeros[i] ~ dpois(...)`.
        both = np.flatnonzero(lines.all(axis=0))
        self.redefined.append((variable, both, lines[0, both], lines[1, both]))
        nodes[(lines[0] > 0) & (nodes == UNDEFINED)] = PENDING
        for task in tasks:
            statement, missing = task.statement, task.positions[nodes[task.positions] == UNDEFINED]
            constructed = statement.stochastic and getattr(statement.value, "name", "") in CONSTRUCTED
            nodes[missing] = PENDING if constructed else self.graph.new_unknowns(len(missing))
            (self.logical if not statement.stochastic or (constructed and len(missing)) else self.stochastic).append(
                task
            )
        variable.settled = True
        variable.version += 1
        del self.waiting[name]
        return True

    def _allocate(self, variable: NodeArray, tasks: list[_Task], shape: tuple[int, ...] | None) -> None:
        for task in tasks:
            with self.at(task.statement):
                if len(task.indices) != len(tasks[0].indices):
                    raise Unfit(
                        f"{variable.name} has {len(task.indices)} indices here, but {len(tasks[0].indices)} at line "
                        f"{tasks[0].statement.line}. Use another name for one of them."
                    )
        if tasks:
            ends = [[max(int(index.max()), 1) for index in task.indices] for task in tasks]
            shape = tuple(max(each, 1) for each in shape) if shape else tuple(map(max, zip(*ends, strict=True)))
            with self.at(tasks[0].statement):
                require_size(prod(shape), f"{variable.name} has")
        else:
            shape = (0,) * len(self.waiting[variable.name][0].target.indices or (0,))
        variable.nodes = np.full(shape, UNDEFINED, np.int32)

    def _claim(self, task: _Task, variable: NodeArray, lines: Array) -> None:
        statement, scope = task.statement, task.scope
        with self.at(statement):
            shape = fitted_shape(variable, statement.target)
            positions = scope.positions(variable.name, shape, task.indices)
            require_size(scope.size * prod(positions.shape[1:]), "this statement defines")
        task.positions = np.broadcast_to(positions, (scope.size, *positions.shape[1:]))
        flat = task.positions.ravel()
        variable.note_use(flat)
        if len(taken := np.flatnonzero(lines[flat])):
            raise self._twice(variable, flat[taken[0]], lines[flat[taken[0]]], statement.line)
        lines[flat] = np.arange(len(flat))
        if len(taken := np.flatnonzero(lines[flat] != np.arange(len(flat)))):
            raise self.code.error(
                statement.line,
                f"{variable.label(flat[taken[0]])} is defined more than once by this line. Give it an index for each "
                f"of the loops around it ({', '.join(scope.counters)}), or move it out of them.",
            )
        lines[flat] = statement.line

    def _twice(self, variable: NodeArray, position: int, first: int, second: int) -> ModelError:
        first, second = sorted((int(first), int(second)))
        return self.code.error(
            second,
            f"{variable.label(position)} is defined twice, here and at line {first}. A node has one definition: "
            "check the bounds of the two loops, or use another name.",
        )

    def _attempt(self, task: _Task, action: Callable[[_Task], None]) -> bool:
        """Do what can be done of a task, and queue the rest. Returns whether anything was."""
        if task.blocked and task.blocked.variable.version == task.seen:
            self.logical.append(task)
            return False
        self.work += task.scope.size + _STEP_WORK
        try:
            with self.at(task.statement):
                if self.work > _MOST_WORK:
                    raise Unfit(
                        "the model is too large to unroll: too many of these nodes must be worked out one after "
                        "another, or differ in size. Shorten the loop, or compute what the data determine beforehand."
                    )
                action(task)
        except Uneven as uneven:
            for part in by_value(uneven.keys):
                self._attempt(task[part], action)
        except Waiting as waiting:
            repeats = np.broadcast_to(waiting.repeats, task.scope.size)
            later = task[np.flatnonzero(repeats)]
            later.blocked, later.seen = waiting, waiting.variable.version
            waiting.__traceback__ = None
            self.logical.append(later)
            return not repeats.all() and (self._attempt(task[np.flatnonzero(~repeats)], action) or True)
        return True

    def _define(self, task: _Task) -> None:
        statement, scope, positions = task.statement, task.scope, task.positions
        variable = self.variables[statement.target.name]
        if statement.stochastic:
            self._distribute(task)
        else:
            value, left = squeezed(scope.value(statement.value)), squeezed(Value(self.graph, positions))
            if value.shape[1:] not in ((), left.shape[1:]):
                raise Unfit(f"the left side has {described(left)}, and the right side has {described(value)}.")
            nodes = np.broadcast_to(value.nodes.reshape(len(value.nodes), -1), (scope.size, prod(left.shape[1:])))
            positions, own = positions.reshape(nodes.shape), variable.nodes.reshape(-1)
            if (clash := (own[positions] >= 0) & (own[positions] != nodes)).any():
                raise Unfit(
                    f"{variable.label(positions[clash][0])} is computed here, but is also in the data. "
                    "Set it to NA in the data, or remove one of the two."
                )
            own[positions] = nodes
        variable.version += 1

    def _distribute(self, task: _Task) -> None:
        statement, scope, call = task.statement, task.scope, task.statement.value
        assert isinstance(call, Call)
        variable = self.variables[statement.target.name]
        positions = task.positions.reshape(scope.size, -1)
        nodes = variable.nodes.reshape(-1)[positions]
        parameters, bounds = scope.parameters(call), []
        if statement.bounds != (None, None):
            ends = zip(statement.bounds, (-inf, inf), strict=True)
            bounds = [scope.spread(scalar(scope.value(none if end is None else end))) for end, none in ends]
        truncated = statement.truncated and bool(bounds)
        x = Value(self.graph, nodes)
        whole = Batch(call.name, statement, variable, positions, scope.counters, x, parameters, bounds, truncated)
        if call.name not in OF_VECTORS:
            if positions.shape[1] != 1:
                raise Unfit(f"{call.name} gives one number, and the left side has {positions.shape[1]}. Use a loop.")
            found = [replace(whole, positions=positions[:, 0], x=x[:, 0])]
        else:
            pattern = np.concatenate([nodes < 0, parameters[0].number.reshape(scope.size, -1) == 0], axis=1)
            pattern = pattern if call.name == "ddirch" else nodes < 0
            if (pattern != pattern[0]).any():
                raise Uneven(np.unique(pattern, axis=0, return_inverse=True)[1].ravel())
            expansion = Expansion(whole)
            variable.nodes.reshape(-1)[positions] = expansion.run()
            found = expansion.batches
        for batch in found:
            observed = self.graph.fixed(batch.x.nodes).reshape(len(batch), -1)[:, 0]
            parts = [batch[np.flatnonzero(chosen)] for chosen in (observed, ~observed) if chosen.any()]
            self.batches += [each for part in parts for each in censored(part)]

    def _stuck(self) -> ModelError:
        """Follow what each statement waits for, until one comes round again."""
        tasks, path = self.logical, list[tuple[int, str]]()
        task = next((task for task in tasks if task.blocked and task.blocked.position >= 0), None)
        while task and task.blocked and task.blocked.variable.settled:
            variable, position = task.blocked.variable, task.blocked.position
            own = (each for each in tasks if each.statement.target.name == variable.name)
            owner = next(each for each in own if (each.positions == position).any())
            step = (owner.statement.line, variable.label(position))
            if step in path:
                return cycle(self.code, path[path.index(step) :])
            path.append(step)
            task = owner[np.argwhere(owner.positions == position)[:1, 0]]
            self.logical = []
            self._attempt(task, self._define)
            task = next(iter(self.logical), None)
        names = list(self.waiting) or [tasks[0].statement.target.name]
        line = self.waiting[names[0]][0].line if self.waiting else tasks[0].statement.line
        return self.code.error(
            line,
            f"{names[0]} cannot be worked out: the definitions of {', '.join(names[:6])} form a cycle, or their sizes "
            "depend on one another. Break the cycle, or write the indices on the left in full.",
        )


def cycle(code: Code, path: list[tuple[int, str]]) -> ModelError:
    """`path` has the line and the label of each node, each of which needs the next."""
    steps = [f"{label} (line {line})" for line, label in path[1:6]] + ["..."] * (len(path) > 6) + [path[0][1]]
    return code.error(
        path[0][0],
        f"{path[0][1]} depends on itself, in a cycle: it needs {', which needs '.join(steps)}. Check the indices, "
        "such as t for t - 1.",
    )
