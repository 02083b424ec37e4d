"""The nodes of a circuit under construction, each distinct expression stored once (hash-consing)."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gibbscr import memory
from gibbscr.errors import ModelError
from gibbscr.program._graphs import Table
from gibbscr.program.circuit import Op

Nodes = NDArray[np.int32]

MOST_NODES = 30_000_000
MOST_ARGUMENTS = 150_000_000
"""A circuit near either limit takes some gigabytes to build, and a second for each sweep."""

_WIDTH_BITS = 28  # enough for MOST_ARGUMENTS
_FIRST_CAPACITY = 1024
_GROWTH = 1.5  # of a full table; all the slots take memory at once, so doubling would waste much of it
_SLOTS_PER_NODE = 1.4  # in a full table, so that a search of the hash table still ends after a few slots
_ROWS_AT_ONCE = 2**20  # these take a tenth of a second, and Ctrl-C is obeyed between two such calls
_NODE_BYTES = 120  # that a growing table will still need for each node: longer arrays, and the labels of later passes
_FEWEST_TO_CHECK = 200_000  # nodes; asking the system about its memory would be a noticeable cost for fewer
_ADVICE = (
    "Round or group individual covariates, so that animals can share their calculations, or use fewer states or "
    "occasions."
)


class NodeTable(Table):
    """Arrays that grow as nodes are added. The hash table over them is in csrc/graphs/table.pxi."""

    def __init__(self) -> None:
        self.op = np.zeros(0, np.uint8)
        self.level = np.zeros(0, np.int32)
        """The length of the longest way down to a leaf."""
        self.value = np.zeros(0)
        """That of a constant, and NaN for other nodes."""
        self.start = np.zeros(1, np.int32)
        """Node n has arguments[start[n]:start[n + 1]]."""
        self.arguments = np.zeros(0, np.int32)
        self._capacity = 0
        self._make_room(0)

    def intern(self, op: Op, arguments: Nodes) -> Nodes:
        """The node for each row of arguments. A constant's arguments are the two halves of its bits."""
        arguments = np.ascontiguousarray(arguments, np.int32)
        nodes, done = np.empty(len(arguments), np.int32), 0
        while done < len(nodes):
            rows = arguments[done : done + _ROWS_AT_ONCE]
            count = self.intern_some(op, rows, nodes[done:], self._capacity)
            if count < len(rows):
                self._make_room(arguments.shape[1])
            done += count
        return nodes

    def arguments_of(self, nodes: NDArray[np.integer], width: int) -> Nodes:
        return self.arguments.take(self.start[nodes][:, None] + np.arange(width, dtype=np.int32), mode="clip")

    def layers(self, nodes: NDArray[np.integer]) -> Iterator[tuple[Op, int, NDArray[np.integer]]]:
        """The operation, the number of arguments and the nodes of each layer, each after those that it reads."""
        if not len(nodes):
            return
        # One key sorts by level, then by operation (8 bits), and then by the number of arguments (28 bits).
        keys = self.level[nodes].astype(np.int64) << 8 | self.op[nodes]
        keys = keys << _WIDTH_BITS | self.start[nodes + 1] - self.start[nodes]
        order = np.argsort(keys, kind="stable")
        keys, nodes = keys[order], nodes[order]
        starts = [0, *(np.flatnonzero(keys[1:] != keys[:-1]) + 1).tolist()]
        layer_keys = keys[starts].tolist()
        del keys, order  # they would otherwise be held for as long as the caller works
        for key, (start, stop) in zip(layer_keys, pairwise([*starts, len(nodes)]), strict=True):
            yield Op(key >> _WIDTH_BITS & 0xFF), key % 2**_WIDTH_BITS, nodes[start:stop]

    def _make_room(self, width: int) -> None:
        """For at least one more node with so many arguments."""
        arguments_needed = int(self.start[self.size]) + width
        if self.size >= MOST_NODES or arguments_needed > MOST_ARGUMENTS:
            raise ModelError(
                f"This model is too large: its likelihood needs more than {MOST_NODES:,} operations, or "
                f"{MOST_ARGUMENTS:,} operands. {_ADVICE}"
            )
        if self.size == self._capacity:
            self._capacity = min(max(int(_GROWTH * self.size), _FIRST_CAPACITY), MOST_NODES)
            if self.size >= _FEWEST_TO_CHECK:
                memory.give_back()
                self._require_memory()
            self.use_slots(np.zeros(int(_SLOTS_PER_NODE * self._capacity) + 1, np.uint64))
            self.op, self.level = _grown(self.op, self._capacity), _grown(self.level, self._capacity)
            self.value, self.start = _grown(self.value, self._capacity), _grown(self.start, self._capacity + 1)
        if arguments_needed >= len(self.arguments):
            self.arguments = _grown(self.arguments, min(2 * arguments_needed + _FIRST_CAPACITY, MOST_ARGUMENTS))
        self.use_arrays(self.op, self.level, self.value, self.start, self.arguments)

    def _require_memory(self) -> None:
        """Under a cluster's or a container's limit, a process that takes too much is ended without notice."""
        if (room := memory.room()).size < _NODE_BYTES * self.size:
            raise ModelError(f"This model is too large: {room.limit} leaves too little memory to compile it. {_ADVICE}")


def _grown(array: NDArray[Any], length: int) -> NDArray[Any]:
    grown = np.zeros(length, array.dtype)  # the untouched part takes no memory yet
    grown[: len(array)] = array
    return grown
