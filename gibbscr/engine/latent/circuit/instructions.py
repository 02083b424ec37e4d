"""The short program that computes the roots of a batch side by side; see `batches`."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from gibbscr.engine.lanes import LANES, PACK_SLOTS
from gibbscr.engine.layouts import Indices, Mask, Records, distinct, distinct_rows, starts
from gibbscr.program.circuit import LEAVES, Circuit, Op

_NUMBERS, _FLAGS = ("op", "width", "offset", "slot"), ("passes", "is_data", "varies", "combines")
INSTRUCTION = np.dtype([(name, np.int32) for name in _NUMBERS] + [(name, np.int8) for name in _FLAGS], align=True)

_MANY_BATCHES = 6  # an input that so many read is fetched once for all; rarer ones would only crowd the cache
_COMMON = -1  # in place of the batch of such an input
_INPUTS, _CELLS = -1, -2  # the queues of packs that are read from the tape, and of cells; the others are layers


class _Packs(NamedTuple):
    """Packs that are wanted, each with its batch, and with the place among the arguments that is to name its slot."""

    batch: Indices
    nodes: Indices
    """(packs, LANES)"""
    place: Indices

    def take(self, chosen: Mask) -> "_Packs":
        return _Packs(self.batch[chosen], self.nodes[chosen], self.place[chosen])


class _References(NamedTuple):
    """Arguments that will hold the slot of an instruction, plus 1 where they read a cell's q."""

    place: Indices
    instruction: Indices
    is_q: Mask | bool


class Instructions:
    """Written from the roots towards the leaves, so that the last to be computed is written first.

    `arguments` begins with a place for the slot of the roots of each batch.
    """

    def __init__(self, circuit: Circuit, individual: Mask, passing: Mask, fixed: Mask) -> None:
        self._fixed = fixed
        self._circuit, self._individual, self._passing = circuit, individual, passing
        self._op, self._width, sizes = circuit.layers.astype(np.int64).T
        self._layer_of = np.repeat(np.arange(len(sizes), dtype=np.int32), sizes)
        # The arguments of a node begin at its layer's origin, plus the node's number times the layer's width.
        self._origin = starts(self._width * sizes)[:-1] - starts(sizes)[:-1] * self._width
        self._form, self._is_leaf = self._op + (max(Op) + 1) * self._width, np.isin(self._op, LEAVES)

        self._queues: defaultdict[int, list[_Packs]] = defaultdict(list)
        self._written: list[Records] = []
        self._batch_of: list[Indices] = []
        self._references: list[_References] = []
        self._literals: list[tuple[Indices, Indices]] = []  # places among the arguments, and their nodes or cells
        self._instruction_count = self._argument_count = 0

    def write(self, roots: Indices, most_nodes: float) -> bool:
        """For a (batches, LANES) array of roots. Returns False if that would compute more than so many nodes."""
        self._argument_count = len(roots)
        self._ask_for(_Packs(np.arange(len(roots), dtype=np.int32), roots, np.arange(len(roots))))
        while self._queues:
            queue = max(self._queues)
            packs = _Packs(*map(np.concatenate, zip(*self._queues.pop(queue), strict=True)))
            if queue == _INPUTS:
                self._write_inputs(packs)
            elif queue == _CELLS:
                self._write_cells(packs)
            else:
                kept, places = self._add(self._op[queue], self._width[queue], packs, packs.nodes)
                batch, nodes = packs.batch[kept], packs.nodes[kept]
                most_nodes -= nodes.size
                if most_nodes < 0:
                    return False
                first_arguments = self._origin[self._layer_of[nodes]] + nodes * self._width[queue]
                for k in range(self._width[queue]):
                    self._ask_for(_Packs(batch, self._circuit.arguments[first_arguments + k], places + k))
        return True

    def _ask_for(self, packs: _Packs) -> None:
        """A pack of different, individual nodes of one form waits in the layer of its first. Any other is an input."""
        nodes, layers = packs.nodes, self._layer_of[packs.nodes]
        is_alike = (self._individual[nodes] & (self._form[layers] == self._form[layers[:, :1]])).all(axis=1)
        is_computed = is_alike & (nodes != nodes[:, :1]).any(axis=1)
        queues = np.where(is_computed, np.where(self._is_leaf[layers[:, 0]], _CELLS, layers[:, 0]), _INPUTS)
        for queue in distinct(queues).tolist():
            self._queues[queue].append(packs.take(queues == queue))

    def _add(
        self, op: int, width: int, packs: _Packs, keys: Indices, is_q: Mask | bool = False
    ) -> tuple[Indices, Indices]:
        """An instruction for each distinct key in a batch. Returns those packs, and where their arguments begin."""
        kept, instruction = distinct_rows(np.column_stack([packs.batch, keys]))
        made = np.zeros(len(kept), INSTRUCTION)
        made["op"], made["width"], made["offset"] = op, width, self._argument_count + width * np.arange(len(kept))
        made["passes"][instruction[self._passing[packs.nodes].any(axis=1)]] = 1
        made["varies"][instruction[~self._fixed[packs.nodes].all(axis=1)]] = 1
        self._references.append(_References(packs.place, self._instruction_count + instruction, is_q))
        self._written.append(made)
        self._batch_of.append(packs.batch[kept])
        self._instruction_count += len(kept)
        self._argument_count += width * len(kept)
        return kept, made["offset"]

    def _write_inputs(self, packs: _Packs) -> None:
        """Each reads from the tape one node for all lanes, or one for each."""
        is_one_node = (packs.nodes == packs.nodes[:, :1]).all(axis=1)
        for some, width in ((packs.take(is_one_node), 1), (packs.take(~is_one_node), LANES)):
            _, which_input = distinct_rows(some.nodes[:, :width])
            readings, _ = distinct_rows(np.column_stack([some.batch, which_input]))
            is_common = np.bincount(which_input[readings])[which_input] >= _MANY_BATCHES
            some = some._replace(batch=np.where(is_common, _COMMON, some.batch))
            kept, places = self._add(Op.CONSTANT, width, some, some.nodes[:, :width])
            self._literals.append((places[:, None] + np.arange(width), some.nodes[kept, :width]))

    def _write_cells(self, packs: _Packs) -> None:
        """The arguments of each are the cell of each lane."""
        layers = self._layer_of[packs.nodes]
        cells = self._circuit.arguments[self._origin[layers] + packs.nodes]
        kept, places = self._add(Op.P, LANES, packs, cells, self._op[layers[:, 0]] == Op.Q)
        self._literals.append((places[:, None] + np.arange(LANES), cells[kept]))

    def finish(self, batches: Records) -> tuple[Records, Indices, int]:
        """The instructions in order, their arguments, and the most slots that a batch needs. Fills in `batches`.

        The common inputs come before all batches, both among the instructions and among the slots.
        """
        group, instructions = np.concatenate(self._batch_of) - _COMMON, np.concatenate(self._written)
        order = np.lexsort((-np.arange(len(instructions)), group))
        bounds = starts(np.bincount(group, minlength=1 + len(batches)))
        common_inputs = int(bounds[1])
        slots_before = starts(np.where(instructions["op"] == Op.P, PACK_SLOTS, 1)[order])
        slot_in_group = slots_before[:-1] - slots_before[bounds[group[order]]]
        instructions["slot"][order] = slot_in_group + common_inputs * (group[order] > 0)
        slots = common_inputs + int(np.diff(slots_before[bounds[1:]]).max())

        arguments = np.zeros(self._argument_count, np.int32)
        is_one_input = (instructions["op"] == Op.CONSTANT) & (instructions["width"] == 1)
        reads_one_input, reads_varying = np.zeros((2, self._argument_count), bool)
        for reference in self._references:
            reads_one_input[reference.place] = is_one_input[reference.instruction]
            reads_varying[reference.place] = instructions["varies"][reference.instruction]
            arguments[reference.place] = instructions["slot"][reference.instruction] + reference.is_q
        _mark_varying_arguments(instructions, reads_varying)
        _find_combinations(instructions, arguments, reads_one_input)
        for places, values in self._literals:
            arguments[places] = values
        cells, inputs = (
            np.bincount(group[instructions["op"] == op], minlength=len(bounds) - 1)[1:] for op in (Op.P, Op.CONSTANT)
        )
        batches["first_cell"], batches["stop"], batches["slot"] = bounds[1:-1], bounds[2:], arguments[: len(batches)]
        batches["first_input"] = batches["first_cell"] + cells
        batches["first_operation"] = batches["first_input"] + inputs

        # The arguments too are put in the order of their use, since they are read from main memory.
        instructions = instructions[order]
        offsets = starts(instructions["width"])
        shifts = np.repeat(instructions["offset"] - offsets[:-1], instructions["width"])
        instructions["offset"] = offsets[:-1]
        return instructions, arguments[shifts + np.arange(offsets[-1])], slots


def _mark_varying_arguments(instructions: Records, reads_varying: Mask) -> None:
    """Give each operation a bit for each of its first three arguments that needs a derivative."""
    operations = np.flatnonzero(~np.isin(instructions["op"], (Op.P, Op.CONSTANT)))
    offset, width = instructions["offset"][operations, None], instructions["width"][operations, None]
    places = offset + np.minimum(np.arange(3), width - 1)
    instructions["varies"][operations] = reads_varying[places] @ [1, 2, 4]


def _find_combinations(instructions: Records, arguments: Indices, reads_one_input: Mask) -> None:
    """Mark the sums in which every product has a factor that is the same in all lanes, and put that factor second."""
    sums = np.flatnonzero(np.isin(instructions["op"], (Op.MULTIPLY, Op.MIX, Op.DOT)))
    products = instructions["width"][sums] // 2
    owner = np.repeat(np.arange(len(sums)), products)
    first = instructions["offset"][sums][owner] + 2 * (np.arange(len(owner)) - starts(products)[owner])
    has_scalar = reads_one_input[first] | reads_one_input[first + 1]
    instructions["combines"][sums] = np.bincount(owner, has_scalar, len(sums)) == products
    swapped = first[reads_one_input[first] & (instructions["combines"][sums] > 0)[owner]]
    arguments[swapped], arguments[swapped + 1] = arguments[swapped + 1], arguments[swapped]
