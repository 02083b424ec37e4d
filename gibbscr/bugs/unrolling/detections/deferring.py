"""The unroller's part: the logical tasks that it puts off, and the counts that it then need not distribute."""

from collections.abc import Collection

import numpy as np

from gibbscr.bugs.algebra.arrays import concatenated
from gibbscr.bugs.algebra.graph import Graph
from gibbscr.bugs.language.shapes import Unfit
from gibbscr.bugs.language.syntax import Statement
from gibbscr.bugs.unrolling.declaring import Task
from gibbscr.bugs.unrolling.detections.candidates import Candidates
from gibbscr.bugs.unrolling.detections.curves import Curves
from gibbscr.bugs.unrolling.detections.records import detections_of
from gibbscr.bugs.unrolling.nodes import Batch, NodeArray
from gibbscr.bugs.unrolling.repeats import Uneven, Waiting

_SMALL = 100  # elements; a variable with no more costs little, and is monitored by default


class Deferring:
    """`monitored` names the variables that need their nodes. If it is None, then all do, and nothing is recognised."""

    def __init__(self, statements: list[Statement], monitored: Collection[str] | None) -> None:
        self._candidates = Candidates([] if monitored is None else statements, monitored or ())
        self._definitions: dict[str, list[Task]] = {}
        self._deferred: list[Task] = []

    def may_gather(self, statement: Statement) -> bool:
        return statement in self._candidates.counts

    def defers(self, task: Task, variable: NodeArray) -> bool:
        """Take note of a logical task. Returns whether it is put off."""
        if not self._candidates.counts or variable.given is not None or variable.stochastic:
            return False
        self._definitions.setdefault(variable.name, []).append(task)
        if variable.name not in self._candidates.needless or variable.nodes.size <= _SMALL:
            return False
        self._deferred.append(task)
        return True

    def release(self) -> list[Task]:
        """The tasks that were put off, since their nodes have turned out to be needed."""
        tasks, self._deferred = self._deferred, []
        return tasks

    def gather(self, graph: Graph, tasks: list[Task], others: list[Batch]) -> tuple[list[Batch], list[Task]]:
        """Returns batches of detections, and the tasks that are left. `others` are the model's other batches."""
        if not tasks:
            return [], []
        discrete = [batch for batch in others if not batch.observed and batch.discrete]
        states = concatenated(batch.x.nodes for batch in discrete)
        coins = concatenated(batch.x.nodes for batch in discrete if batch.distribution == "dbern")
        curves = Curves(graph, self._candidates, self._definitions, coins)
        batches: list[Batch] = []
        left = []
        for task in tasks:
            nodes = task.scope.variables[task.statement.target.name].nodes.reshape(-1)[task.positions]
            is_observed = graph.fixed(nodes).reshape(len(nodes), -1).all(axis=1)
            if not is_observed.all():
                left.append(task[np.flatnonzero(~is_observed)])
                task = task[np.flatnonzero(is_observed)]
            try:
                batches += [detections_of(task, curves, states)] if is_observed.any() else []
            except (Unfit, Uneven, Waiting, ValueError):  # The last is numpy's word for vectors of unequal sizes.
                left.append(task)
        return batches, left
