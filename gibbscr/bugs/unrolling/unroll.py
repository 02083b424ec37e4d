"""Unroll a model's loops and fold its data in, a whole statement at a time.

BUGS is declarative, so statements are taken up in whatever order their inputs become known.

1. Each variable is *declared*: its statements say which elements they define. A stochastic element without data
   becomes a new unknown.
2. The logical statements are evaluated. Repeats that read an element which is still pending wait for a later round, so
   that a recursion over time takes a round for each occasion.
3. Each stochastic statement gets its parameters, and becomes batches of nodes.

The first two stages take turns, since the bounds of a loop may be logical nodes.
"""

from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from math import inf, prod

import numpy as np

from gibbscr import memory
from gibbscr.activity import doing
from gibbscr.bugs.algebra.arrays import Floats, Indices, by_value
from gibbscr.bugs.algebra.graph import Graph, Value
from gibbscr.bugs.language.shapes import Unfit, described, scalar, squeezed
from gibbscr.bugs.language.spellings import OF_VECTORS, standard
from gibbscr.bugs.language.syntax import Call, Code, Name, Statement
from gibbscr.bugs.unrolling.constraints import bound_by_intervals, censored, solve_sums
from gibbscr.bugs.unrolling.declaring import Declaration, Nests, Task, at_line, declare, defined_twice
from gibbscr.bugs.unrolling.detections.deferring import Deferring
from gibbscr.bugs.unrolling.expressions import Scope
from gibbscr.bugs.unrolling.nodes import PENDING, UNDEFINED, Batch, NodeArray, Unrolled
from gibbscr.bugs.unrolling.repeats import MOST_ELEMENTS, Uneven, Waiting, require_size
from gibbscr.bugs.unrolling.simulating import simulate
from gibbscr.bugs.unrolling.vectors import CONSTRUCTED, expand
from gibbscr.errors import ModelError

MOST_STOCHASTIC = 5_000_000
_NODE_BYTES = 400  # the least memory that compiling takes for each stochastic node, which may set a lower limit
_DETECTIONS_PER_NODE = 5  # spatial detections, which get no nodes of their own, take the memory of one node
_FEWEST_STOCHASTIC = 1000  # so many are allowed however little memory seems to be left
_MOST_WORK = 10 * MOST_ELEMENTS  # the repeats of all attempts at statements, which then take about a minute
_ATTEMPT_WORK = 8000  # repeats that take as long as an attempt itself
_MOST_NAMED = 6  # nodes or variables in a message


@doing("unrolling the loops")
def unroll(
    code: Code,
    data: Mapping[str, Floats],
    inits: Mapping[str, Floats] | None = None,
    seed: int = 0,
    monitored: Collection[str] | None = None,
) -> Unrolled:
    """`inits` serve only for the elements that neither the code nor the data define. `seed` is for a data block.

    If the `monitored` variables are named, spatial detections are gathered by animal; see `detections`.
    """
    graph = Graph()

    def as_nodes(values: Floats) -> Indices:
        return np.where(np.isnan(values), UNDEFINED, graph.constant(values))

    variables = {name: NodeArray.of_data(name, as_nodes(values)) for name, values in data.items()}
    if code.data:
        block = _Unroller(replace(code, declared=()), code.data, graph, variables).run()
        simulated = simulate(block, seed)
        variables = {name: variable.as_data(name in simulated) for name, variable in block.variables.items()}
    unroller = _Unroller(code, code.model, graph, variables, monitored)
    for name, values in (inits or {}).items():
        undefined = NodeArray(name, np.full(values.shape, UNDEFINED, np.int32))
        variables.setdefault(name, undefined).inits = as_nodes(values)
    return unroller.run()


class _Unroller:
    def __init__(
        self,
        code: Code,
        statements: tuple[Statement, ...],
        graph: Graph,
        variables: dict[str, NodeArray],
        monitored: Collection[str] | None = None,
    ):
        """`variables` has the data. Those that the statements define are added to it."""
        self.code, self.graph, self.variables = code, graph, variables
        self.nests = Nests(code, Scope(graph, variables, nimble=code.nimble))
        self.undeclared: dict[str, list[Statement]] = {}
        for statement in statements:
            if isinstance(statement.value, Call) and statement.stochastic:
                with at_line(code, statement.line):
                    statement = replace(statement, value=standard(statement.value))
            name = statement.target.name
            self.undeclared.setdefault(name, []).append(statement)
            variable = variables.setdefault(name, NodeArray(name, np.zeros(0, np.int32)))
            variable.settled = False
            variable.stochastic |= statement.stochastic
        self.deferring = Deferring(list(chain(*self.undeclared.values())), monitored)
        self.weight_names = _names_of_weights(chain(*self.undeclared.values()))
        self.declarations: list[Declaration] = []
        self.to_declare = list(self.undeclared)
        self.logical: list[Task] = []
        """The tasks whose elements are pending, and which are to be attempted in the next round."""
        self.waiting: dict[NodeArray, list[str | Task]] = {}
        """The declarations, by name, and the tasks that can go on only when more of a variable is known."""
        self.stochastic: list[Task] = []
        self.batches: list[Batch] = []
        self.work = 0

    def run(self) -> Unrolled:
        self._require_room()
        self._declare_and_evaluate()
        del self.nests  # the largest stage comes next
        for declaration in self.declarations:
            both = declaration.defined_both_ways
            self._refuse_twice(declaration, both[~self.graph.fixed(declaration.variable.nodes.reshape(-1)[both])])
        self._distribute_all()
        for declaration in self.declarations:
            self._require_informative(declaration)
        model = bound_by_intervals(solve_sums(Unrolled(self.code, self.graph, self.variables, self.batches)))
        for batch in model.batches:
            with at_line(self.code, batch.line):
                batch.require_valid()
        return model

    def _declare_and_evaluate(self) -> None:
        while self.to_declare or self.logical:
            names, self.to_declare = self.to_declare, []
            for name in names:
                self._declare(name)
            self._attempt_logical()
            if self.waiting and not (self.to_declare or self.logical):
                self.logical = self.deferring.release()
        if self.waiting:
            raise self._stuck()

    def _distribute_all(self) -> None:
        spatial = [task for task in self.stochastic if self.deferring.may_gather(task.statement)]
        for task in self.stochastic:
            if not self.deferring.may_gather(task.statement):
                self._attempt(task, self._distribute)
        detections, left = self.deferring.gather(self.graph, spatial, self.batches)
        self.batches += detections
        if left:
            self.logical = self.deferring.release()
            self._declare_and_evaluate()
        for task in left:
            self._attempt(task, self._distribute)

    def _attempt_logical(self) -> None:
        tasks, self.logical = self.logical, []
        for task in tasks:
            self._attempt(task, self._define)

    def _require_room(self) -> None:
        """Many statements, each within the limit, could together fill the memory."""
        repeats = stochastic_repeats = 0
        most_stochastic = int(min(MOST_STOCHASTIC, max(memory.room().size / _NODE_BYTES, _FEWEST_STOCHASTIC)))
        for statement in chain(*self.undeclared.values()):
            with at_line(self.code, statement.line), suppress(Waiting):
                size = self.nests.repeats_of(statement).size
                repeats += size
                if statement.stochastic:
                    stochastic_repeats += size // _DETECTIONS_PER_NODE if self.deferring.may_gather(statement) else size
                require_size(repeats, "the statements so far make", 2 * MOST_ELEMENTS)
                require_size(stochastic_repeats, "the stochastic nodes so far have", most_stochastic)

    def _declare(self, name: str) -> None:
        variable = self.variables[name]
        try:
            declaration = declare(self.code, variable, self.undeclared[name], self.nests)
        except Waiting as waiting:
            self.waiting.setdefault(waiting.variable, []).append(name)
            return
        if len(declaration.defined_both_ways):
            self.declarations.append(declaration)
        nodes = variable.nodes.reshape(-1)
        nodes[(declaration.logical_line > 0) & (nodes == UNDEFINED)] = PENDING
        for task in declaration.tasks:
            statement, without_data = task.statement, task.positions[nodes[task.positions] == UNDEFINED]
            if not statement.stochastic:
                self.logical += [] if self.deferring.defers(task, variable) else [task]
            elif len(without_data) and isinstance(statement.value, Call) and statement.value.name in CONSTRUCTED:
                nodes[without_data] = PENDING  # they are expressions in other unknowns, as logical nodes are
                self.logical.append(task)
            else:
                nodes[without_data] = self.graph.new_unknowns(len(without_data))
                self.stochastic.append(task)
        variable.settled = True
        del self.undeclared[name]
        self._wake(variable)

    def _wake(self, variable: NodeArray) -> None:
        """More of the variable is known, so whatever waits for it gets another try."""
        for waiter in self.waiting.pop(variable, ()):
            if isinstance(waiter, str):
                self.to_declare.append(waiter)
            else:
                self.logical.append(waiter)

    def _require_informative(self, declaration: Declaration) -> None:
        """A constant may be the data of its own distribution, but then some unknown must depend on those data."""
        both = declaration.defined_both_ways
        batches = [batch for batch in self.batches if batch.variable is declaration.variable]
        if all(self.graph.fixed(batch.parents[np.isin(batch.positions, both)]).all() for batch in batches):
            self._refuse_twice(declaration, both)

    def _refuse_twice(self, declaration: Declaration, positions: Indices) -> None:
        if len(positions):
            lines = declaration.logical_line[positions[0]], declaration.stochastic_line[positions[0]]
            raise defined_twice(self.code, declaration.variable, positions[0], *map(int, lines))

    def _attempt(self, task: Task, action: Callable[[Task], None]) -> None:
        """Do what can be done of a task, and let the rest wait."""
        self.work += task.scope.size + _ATTEMPT_WORK
        if self.work > _MOST_WORK:
            raise self.code.error(
                task.statement.line,
                "the model is too large to unroll: too many of these nodes must be worked out one after "
                "another, or differ in size. Shorten the loop, or compute what the data determine beforehand.",
            )
        try:
            with at_line(self.code, task.statement.line):
                action(task)
        except Uneven as uneven:
            for part in by_value(uneven.keys):
                self._attempt(task[part], action)
        except Waiting as waiting:
            must_wait = np.broadcast_to(waiting.repeats, task.scope.size)
            later = task[np.flatnonzero(must_wait)]
            later.waits_for = waiting.with_traceback(None)
            self.waiting.setdefault(waiting.variable, []).append(later)
            if not must_wait.all():
                self._attempt(task[np.flatnonzero(~must_wait)], action)

    def _define(self, task: Task) -> None:
        """Give its nodes to each pending element of a task."""
        statement, scope = task.statement, task.scope
        variable = self.variables[statement.target.name]
        if statement.stochastic:
            self._distribute(task)
        else:
            evaluate = scope.weights if variable.name in self.weight_names else scope.value
            right, left = squeezed(evaluate(statement.value)), squeezed(Value(self.graph, task.positions))
            if right.shape[1:] not in ((), left.shape[1:]):
                raise Unfit(f"the left side has {described(left)}, and the right side has {described(right)}.")
            nodes = np.broadcast_to(right.nodes.reshape(len(right.nodes), -1), (scope.size, prod(left.shape[1:])))
            positions, elements = task.positions.reshape(nodes.shape), variable.nodes.reshape(-1)
            clashes = (elements[positions] >= 0) & (elements[positions] != nodes)
            if clashes.any():
                raise Unfit(
                    f"{variable.label(positions[clashes][0])} is computed here, but is also in the data. "
                    "Set it to NA in the data, or remove one of the two."
                )
            elements[positions] = nodes
        self._wake(variable)

    def _distribute(self, task: Task) -> None:
        """Make the batches of a stochastic task."""
        statement, scope, call = task.statement, task.scope, task.statement.value
        assert isinstance(call, Call)
        variable = self.variables[statement.target.name]
        positions = task.positions.reshape(scope.size, -1)
        x = Value(self.graph, variable.nodes.reshape(-1)[positions])
        parameters, bounds = scope.parameters(call), []
        if statement.bounds != (None, None):
            for bound, if_absent in zip(statement.bounds, (-inf, inf), strict=True):
                bounds.append(scope.spread(scalar(scope.value(if_absent if bound is None else bound))))
        truncated = statement.truncated and bool(bounds)
        whole = Batch(call.name, statement, variable, positions, scope.counters, x, parameters, bounds, truncated)
        if call.name in OF_VECTORS:
            batches, variable.nodes.reshape(-1)[positions] = expand(whole)
        elif positions.shape[1] == 1:
            batches = [replace(whole, positions=positions[:, 0], x=x[:, 0])]
        else:
            raise Unfit(f"{call.name} gives one number, and the left side has {positions.shape[1]}. Use a loop.")
        for batch in batches:
            is_observed = self.graph.fixed(batch.x.nodes).reshape(len(batch), -1)[:, 0]
            for part in batch.split(is_observed):
                self.batches += censored(part)

    def _waiting_tasks(self) -> list[Task]:
        return [waiter for waiter in chain(*self.waiting.values()) if isinstance(waiter, Task)]

    def _stuck(self) -> ModelError:
        """Follow what each statement waits for, until one comes round again."""
        tasks = sorted(self._waiting_tasks(), key=lambda task: task.statement.line)
        path: list[tuple[int, str]] = []
        task = next((task for task in tasks if task.waits_for and task.waits_for.position >= 0), None)
        while task and task.waits_for and task.waits_for.variable.settled:
            variable, position = task.waits_for.variable, task.waits_for.position
            of_variable = (other for other in tasks if other.statement.target.name == variable.name)
            definer = next(other for other in of_variable if (other.positions == position).any())
            step = (definer.statement.line, variable.label(position))
            if step in path:
                return cycle(self.code, path[path.index(step) :])
            path.append(step)
            self.waiting = {}
            self._attempt(definer[np.argwhere(definer.positions == position)[:1, 0]], self._define)
            task = next(iter(self._waiting_tasks()), None)
        names = list(self.undeclared) or [tasks[0].statement.target.name]
        line = self.undeclared[names[0]][0].line if self.undeclared else tasks[0].statement.line
        return self.code.error(
            line,
            f"{names[0]} cannot be worked out: the definitions of {', '.join(names[:_MOST_NAMED])} form a cycle, or "
            "their sizes depend on one another. Break the cycle, or write the indices on the left in full.",
        )


def _names_of_weights(statements: Iterable[Statement]) -> set[str]:
    """The variables that dcat takes its weights from."""
    names = set()
    for statement in statements:
        match statement.value:
            case Call("dcat", (Name(name, _),)) if statement.stochastic:
                names.add(name)
    return names


def cycle(code: Code, path: list[tuple[int, str]]) -> ModelError:
    """`path` has the line and the label of each node, each of which needs the next."""
    (first_line, first_label), *others = path
    steps = [f"{label} (line {line})" for line, label in others[: _MOST_NAMED - 1]]
    steps += ["...", first_label] if len(path) > _MOST_NAMED else [first_label]
    return code.error(
        first_line,
        f"{first_label} depends on itself, in a cycle: it needs {', which needs '.join(steps)}. Check the indices, "
        "such as t for t - 1.",
    )
