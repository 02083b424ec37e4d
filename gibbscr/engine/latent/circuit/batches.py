"""Roots of one shape, side by side, for csrc/latent/circuit/batches.pxi.

With individual covariates, animals share few nodes, but their calculations have few shapes. A *pack* is one node for
each root of a batch, and its arguments are packs in turn, as in superword-level parallelism (Larsen and Amarasinghe
2000). Hashes only decide which roots go together: a pack whose nodes turn out to differ is read from the tape.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from gibbscr.engine import _kernels
from gibbscr.engine.lanes import LANES, LaneCells
from gibbscr.engine.latent.circuit.layout import Layout, cost
from gibbscr.engine.latent.circuit.roots import Roots, Weighted
from gibbscr.engine.layouts import Array, distinct, distinct_rows, starts
from gibbscr.engine.memory import private
from gibbscr.engine.tables import Tables
from gibbscr.program import Cells
from gibbscr.program.circuit import ARITHMETIC, COUNT_CHAINS, LEAVES, Circuit, Op
from gibbscr.program.circuit_nodes import hashed

ROOT_BATCH = np.dtype([(name, np.int32) for name in ("start", "stop", "slot", "kind")])
INSTRUCTION = np.dtype([(name, np.int32) for name in ("op", "width", "offset", "slot", "passes")])

FEWEST_ROOTS = 4
"""In a batch, which costs about as much as this many on the tape. Tests set it to 0, which forces batches."""

_MOST_GROWTH = 8  # batches repeat what the tape shares; with this many times its nodes they cannot be quicker
_CELL_SLOTS = 4
_SPREAD = np.int32(1_000_003)  # a prime, for a polynomial hash
_CHEAP = (Op.MIX, Op.DOT, Op.MULTIPLY, Op.ADD, Op.SUBTRACT, Op.DIVIDE, Op.EXP, Op.LOG, Op.EXPIT, Op.P, Op.CONSTANT)


class _Wanted(NamedTuple):
    """Packs, each with its batch, and the place in `arguments` that is to name it."""

    batch: Array
    nodes: Array
    place: Array

    def take(self, chosen: Array) -> "_Wanted":
        return _Wanted(*(field[chosen] for field in self))


def individual_nodes(circuit: Circuit, tables: Tables, many: float) -> tuple[Array, Array, Array]:
    """The nodes that depend on one of `many` like cells, constants or parameters, and two hashes of each node.

    The first is of its shape, down to the nodes that are not individual. The second tells those apart as well.
    """
    uses = np.bincount(tables.index[tables.weight != 0], minlength=max(tables.parameters, 1))
    shared, indices = np.zeros(len(tables.offset), bool), np.zeros(len(tables.offset), np.int32)
    for index, weight in zip(tables.index.T, tables.weight.T, strict=True):
        common = (uses >= many)[index] & (weight != 0)
        shared, indices = shared | common, indices * _SPREAD + index * common
    links = 2 * tables.kind + tables.plain
    individual, plain = np.zeros((2, circuit.size), bool)
    shape, likeness = np.zeros(circuit.size, np.int32), np.arange(circuit.size, dtype=np.int32)
    for op, own, arguments in circuit.walk():
        plain[own] = op in (Op.CONSTANT, Op.THETA)
        if op.is_cell:
            cells = arguments[:, 0]
            individual[own] = shared[cells]
            parts = links[cells, None], indices[cells, None]
        elif not op.is_leaf and op not in COUNT_CHAINS:
            leaves = plain[arguments]
            individual[own] = (individual[arguments] | (leaves & (len(distinct(arguments[leaves])) >= many))).any(1)
            parts = shape[arguments], likeness[arguments]
        else:
            continue
        for array, part in zip((shape, likeness), parts, strict=True):
            np.copyto(array[own], hashed(op, part) >> np.uint64(33), "unsafe", individual[own])
    return individual, shape, likeness


class Batches:
    """Read-only, and shared by all chains. It has no batches where too few roots are alike."""

    def __init__(self, circuit: Circuit, tables: Tables, roots: Roots, passing: Array) -> None:
        self.circuit, self.passing, self.drawn = circuit, passing, roots.animals.where(passing)
        self.densities = [roots.rows, roots.terms, roots.priors]
        many = max(sum(len(own.nodes) for own in self.densities) / 64, LANES) if FEWEST_ROOTS else 1
        self._individual, shape, likeness = individual_nodes(circuit, tables, many)
        self.batches, packs = self._arrange(shape, likeness)
        if len(packs) and not self._write_instructions(packs):
            self.batches = self.batches[:0]
        del self._individual

    def _arrange(self, shape: Array, likeness: Array) -> tuple[Array, Array]:
        """Take roots out of `densities` and `drawn`. Spare lanes repeat a root, with a weight of 0."""
        groups = [np.union1d(self.densities[0].nodes, self.drawn.nodes), *(own.nodes for own in self.densities[1:])]
        nodes, kind = np.concatenate(groups), np.repeat(np.arange(3), list(map(len, groups)))
        order = np.lexsort((likeness[nodes], shape[nodes], kind))
        order = order[self._individual[nodes[order]]]
        nodes, kind = nodes[order], kind[order]
        runs = np.flatnonzero(np.diff(shape[nodes], prepend=-1) | np.diff(kind, prepend=-1))
        lengths = np.diff(runs, append=len(nodes))
        first = np.flatnonzero((np.arange(len(nodes)) - np.repeat(runs, lengths)) % LANES == 0)
        sizes = np.diff(first, append=len(nodes))
        first, sizes = first[sizes >= FEWEST_ROOTS], sizes[sizes >= FEWEST_ROOTS, None]
        packs = nodes[first[:, None] + np.minimum(np.arange(LANES), sizes - 1)].astype(np.int32)
        batches = np.zeros(len(packs), ROOT_BATCH)
        batches["kind"], self.weights, self.animals = kind[first], np.zeros(packs.shape), np.zeros(packs.shape)

        def take(roots: Weighted, kind: int, weights: Array) -> Weighted:
            own, left = batches["kind"] == kind, np.bincount(roots.nodes, roots.weights, self.circuit.size)
            weights[own], left[packs[own]] = left[packs[own]] * (np.arange(LANES) < sizes[own]), 0
            return Weighted.of(left)

        self.densities = [take(own, kind, self.weights) for kind, own in enumerate(self.densities)]
        self.drawn = take(self.drawn, _kernels.ROW_ROOT, self.animals)
        return batches, packs

    def _write_instructions(self, roots: Array) -> bool:
        """From the roots down, each pack in the layer of its first node. Returns False if they grow too many."""
        circuit, count = self.circuit, len(roots)
        op, width, sizes = circuit.layers.astype(np.int64).T
        layer_of = np.repeat(np.arange(len(op), dtype=np.int32), sizes)
        origin = starts(width * sizes)[:-1] - starts(sizes)[:-1] * width  # plus node * width, a node's arguments
        form, is_leaf = op + 256 * width, np.isin(op, LEAVES)
        waiting, budget = defaultdict(list), _MOST_GROWTH * self._individual.sum() if FEWEST_ROOTS else np.inf
        written = _Writer(count, self.passing)

        def ask(wanted: _Wanted) -> None:
            """Inputs wait at -1, and cells at -2."""
            nodes, layers = wanted.nodes, layer_of[wanted.nodes]
            own = (self._individual[nodes] & (form[layers] == form[layers[:, :1]])).all(1)
            own &= (nodes != nodes[:, :1]).any(1)
            keys = np.where(own, np.where(is_leaf[layers[:, 0]], -2, layers[:, 0]), -1)
            for key in distinct(keys).tolist():
                waiting[key].append(wanted.take(keys == key))

        ask(_Wanted(np.arange(count, dtype=np.int32), roots, np.arange(count)))
        while waiting:
            layer = max(waiting)
            wanted = _Wanted(*map(np.concatenate, zip(*waiting.pop(layer), strict=True)))
            if layer == -1:
                written.inputs(wanted)
            elif layer == -2:
                layers = layer_of[wanted.nodes]
                written.cells(wanted, circuit.arguments[origin[layers] + wanted.nodes], op[layers[:, 0]] == Op.Q)
            else:
                kept, places = written.add(op[layer], width[layer], wanted, wanted.nodes)
                batch, nodes = wanted.batch[kept], wanted.nodes[kept]
                begins = origin[layer_of[nodes]] + nodes * width[layer]
                if (budget := budget - nodes.size) < 0:
                    return False
                for k in range(width[layer]):
                    ask(_Wanted(batch, circuit.arguments[begins + k], places + k))
        self.instructions, self.arguments, self.slots = written.finish(self.batches)
        self._cells = written.cell_packs
        return True

    def lay_out(self, cells: Cells, slots: Array, fixed: Array, most: float) -> bool:
        """Give a tape what the batches read, and the other roots. Returns whether all of it costs less than `most`."""
        if not len(self.batches):
            return False
        rows, terms, priors = self.densities
        reads = np.repeat(self.instructions["op"] == Op.CONSTANT, self.instructions["width"])
        inputs = self.arguments[reads]
        needed = self.circuit.ancestors(np.concatenate([inputs, *(own.nodes for own in (*self.densities, self.drawn))]))
        self.layout = Layout(self.circuit, needed, slots, (rows, terms, priors), fixed, self.passing)
        self.tape_animals, self.arguments[reads] = self.layout.roots_of(self.drawn), self.layout.number[inputs]
        self.cells = LaneCells(cells, self._cells)
        del self.layout.number, self._cells
        return self.cost() < most or not FEWEST_ROOTS

    def cost(self) -> float:
        """Rough nanoseconds to compute every root."""
        op, width = self.instructions["op"], self.instructions["width"]
        each = (
            6
            + np.where(op == Op.CONSTANT, width / 2, 2.5 * width * (op != Op.P))
            + 60 * ~np.isin(op, (*LEAVES, *ARITHMETIC))
        )
        calls = 15.0 * LANES * np.count_nonzero(~np.isin(op, _CHEAP))
        return float(each.sum()) + calls + 80 * len(self.batches) + self.cells.costs()[0] + cost(self.layout.layers)

    def kernel(self, state: _kernels.State) -> _kernels.Batched:
        return _kernels.Batched(self.layout.tape(state), self, *private((2, self.slots, LANES)))


class _Writer:
    """Collects instructions, last first. `arguments` begins with a place for the roots of each batch."""

    def __init__(self, batches: int, passing: Array) -> None:
        self.passing, self.size, self.count = passing, batches, 0
        self.batch: list[Array] = []
        self.instructions: list[Array] = []
        self.named: list[tuple[Array, Array, Array | int]] = []  # a place, its instruction, and which of its slots
        self.data: list[tuple[Array, Array]] = []  # places that hold something other than a slot
        self.cell_packs = np.zeros((0, LANES), np.int32)

    def add(self, op: int, width: int, wanted: _Wanted, keys: Array, part: Array | int = 0) -> tuple[Array, Array]:
        """An instruction for each distinct key in a batch. Returns those packs, and where their arguments begin."""
        kept, merged = distinct_rows(np.column_stack([wanted.batch, keys]))
        made = np.zeros(len(kept), INSTRUCTION)
        made["op"], made["width"], made["offset"] = op, width, self.size + width * np.arange(len(kept))
        made["passes"][merged[self.passing[wanted.nodes].any(axis=1)]] = 1
        self.named.append((wanted.place, self.count + merged, part))
        self.batch.append(wanted.batch[kept])
        self.instructions.append(made)
        self.size, self.count = self.size + width * len(kept), self.count + len(kept)
        return kept, made["offset"]

    def inputs(self, wanted: _Wanted) -> None:
        same = (wanted.nodes == wanted.nodes[:, :1]).all(axis=1)
        for own, width in ((wanted.take(same), 1), (wanted.take(~same), LANES)):
            kept, begins = self.add(Op.CONSTANT, width, own, own.nodes[:, :width])
            self.data.append((begins[:, None] + np.arange(width), own.nodes[kept, :width]))

    def cells(self, wanted: _Wanted, cells: Array, complement: Array) -> None:
        kept, begins = self.add(Op.P, LANES + 1, wanted, cells, complement)
        order = np.lexsort((-kept, wanted.batch[kept]))  # as the instructions will be
        self.cell_packs = cells[kept[order]]
        self.data.append((begins[:, None] + np.arange(LANES + 1), np.column_stack([np.argsort(order), cells[kept]])))

    def finish(self, batches: Array) -> tuple[Array, Array, int]:
        """The instructions in order, their arguments, and the most slots that a batch needs. Fills in `batches`."""
        batch, made = np.concatenate(self.batch), np.concatenate(self.instructions)
        order = np.lexsort((-np.arange(len(made)), batch))
        bounds = starts(np.bincount(batch, minlength=len(batches)))
        slots = starts(np.where(made["op"] == Op.P, _CELL_SLOTS, 1)[order])
        made["slot"][order] = slots[:-1] - slots[bounds[batch[order]]]
        arguments = np.zeros(self.size, np.int32)
        for place, instruction, part in self.named:
            arguments[place] = made["slot"][instruction] + part
        for place, values in self.data:
            arguments[place] = values
        batches["start"], batches["stop"], batches["slot"] = bounds[:-1], bounds[1:], arguments[: len(batches)]
        made = made[order]
        offsets = starts(made["width"])  # the arguments too go in order, since they are read from main memory
        arguments = arguments[np.repeat(made["offset"] - offsets[:-1], made["width"]) + np.arange(offsets[-1])]
        made["offset"] = offsets[:-1]
        return made, arguments, int(np.diff(slots[bounds]).max())
