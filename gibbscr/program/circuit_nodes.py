"""The nodes of a circuit under construction, each distinct expression stored once (hash-consing)."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gibbscr.errors import ModelError
from gibbscr.program.circuit import Op

Nodes = NDArray[np.int32]

MOST_NODES = 30_000_000
MOST_ARGUMENTS = 150_000_000
"""A circuit near either limit takes some gigabytes to build, and a second for each sweep."""

_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)  # 2 ** 64 over the golden ratio, which spreads neighbouring keys


class NodeTable:
    """Arrays that grow as nodes are added, with an open-addressing hash table over them."""

    def __init__(self) -> None:
        self.size = 0
        self.op = np.zeros(256, np.uint8)
        self.level = np.zeros(256, np.int32)  # the longest way down to a leaf
        self.value = np.zeros(256)  # of a constant, else NaN
        self.start = np.zeros(256, np.int32)  # node n has arguments[start[n]:start[n + 1]]
        self.arguments = np.zeros(256, np.int32)
        self._keys = np.zeros(256, np.uint64)
        self._slots = np.full(1024, -1, np.int32)

    def intern(self, op: Op, arguments: Nodes) -> Nodes:
        """The node for each row of arguments. A constant's arguments are the two halves of its bits."""
        keys = hashed(op, arguments)
        nodes = self._find(keys)
        if len(new := np.flatnonzero(nodes < 0)):
            _, first, inverse = np.unique(keys[new], return_index=True, return_inverse=True)
            order = np.argsort(first)  # in the caller's order, which keeps neighbours together in memory
            chosen, made = new[first[order]], np.empty(len(first), np.int32)
            made[order] = self._append(op, arguments[chosen], keys[chosen])
            nodes[new] = made[inverse]
            self._insert(made)
        same = (self.op[nodes] == op) & (self.start[nodes + 1] - self.start[nodes] == arguments.shape[1])
        if not (same := same & (self.arguments_of(nodes, arguments.shape[1]) == arguments).all(axis=1)).all():
            nodes[~same] = self._append(op, arguments[~same], keys[~same])  # two expressions with one key
        return nodes

    def arguments_of(self, nodes: NDArray[np.integer], width: int) -> Nodes:
        return self.arguments.take(self.start[nodes][:, None] + np.arange(width, dtype=np.int32), mode="clip")

    def _find(self, keys: NDArray[np.uint64]) -> Nodes:
        slot = self._home(keys)
        nodes = self._slots[slot]
        waiting = np.flatnonzero((nodes >= 0) & (self._keys[nodes] != keys))
        while len(waiting):
            slot[waiting] = (slot[waiting] + 1) % len(self._slots)
            nodes[waiting] = found = self._slots[slot[waiting]]
            waiting = waiting[(found >= 0) & (self._keys[found] != keys[waiting])]
        return nodes

    def _insert(self, nodes: Nodes) -> None:
        if 2 * self.size > len(self._slots):
            self._slots = np.full(2 << self.size.bit_length(), -1, np.int32)
            nodes = np.arange(self.size, dtype=np.int32)
        slot = self._home(self._keys[nodes])
        while len(nodes):
            free = self._slots[slot] < 0
            self._slots[slot[free]] = nodes[free]
            left = self._slots[slot] != nodes
            nodes, slot = nodes[left], (slot[left] + 1) % len(self._slots)

    def _home(self, keys: NDArray[np.uint64]) -> NDArray[np.int64]:
        return (keys >> np.uint64(65 - len(self._slots).bit_length())).view(np.int64)

    def _append(self, op: Op, arguments: Nodes, keys: NDArray[np.uint64]) -> Nodes:
        (count, width), first, used = arguments.shape, self.size, int(self.start[self.size])
        end = first + count
        if end > MOST_NODES or used + arguments.size > MOST_ARGUMENTS:
            raise ModelError(
                f"This model is too large: its likelihood needs more than {MOST_NODES:,} operations, or "
                f"{MOST_ARGUMENTS:,} operands. Round or group individual covariates, so that animals can share "
                "their calculations, or use fewer states or occasions."
            )
        if end >= len(self.op):
            self.op, self.level, self.value, self.start, self._keys = (
                _grown(array, end + 1) for array in (self.op, self.level, self.value, self.start, self._keys)
            )
        if used + arguments.size > len(self.arguments):
            self.arguments = _grown(self.arguments, used + arguments.size)
        self.op[first:end], self._keys[first:end] = op, keys
        self.level[first:end] = self.level[arguments].max(axis=1) + 1 if not op.is_leaf else 0
        self.value[first:end] = np.ascontiguousarray(arguments).view(np.float64)[:, 0] if op == Op.CONSTANT else np.nan
        self.start[first + 1 : end + 1] = used + width * np.arange(1, count + 1)
        self.arguments[used : used + arguments.size] = arguments.ravel()
        self.size = end
        return np.arange(first, end, dtype=np.int32)


def _grown(array: NDArray[Any], least: int) -> NDArray[Any]:
    grown = np.zeros(2 * least, array.dtype)  # the untouched half takes no memory yet
    grown[: len(array)] = array
    return grown


def hashed(op: Op, arguments: Nodes) -> NDArray[np.uint64]:
    width = arguments.shape[1]
    salt = (np.arange(width, dtype=np.uint64) + np.uint64(op << 24)) << np.uint64(32)
    mixed = arguments.view(np.uint32) + salt
    for _ in range(2):
        mixed *= _MULTIPLIER
        mixed ^= mixed >> np.uint64(29)
    keys: NDArray[np.uint64] = mixed.sum(axis=1) * _MULTIPLIER
    return keys
