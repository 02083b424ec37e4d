"""Roots of one shape, side by side, for csrc/latent/circuit/batches.pxi.

With individual covariates, animals share few nodes, but their calculations have few shapes. A *pack* is one node for
each root of a batch, and its arguments are packs in turn, as in superword-level parallelism (Larsen and Amarasinghe
2000). Hashes only decide which roots go together: a pack whose nodes turn out to differ is read from the tape.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gibbscr.engine import _kernels
from gibbscr.engine.lanes import LANES, LaneCells
from gibbscr.engine.latent.circuit.instructions import Instructions
from gibbscr.engine.latent.circuit.layout import VECTORISED, Layout, cost
from gibbscr.engine.latent.circuit.roots import Roots, Weighted
from gibbscr.engine.layouts import Floats, Indices, Mask, Records, distinct, distinct_rows
from gibbscr.engine.memory import aligned, private
from gibbscr.engine.tables import Tables
from gibbscr.program import Cells
from gibbscr.program.circuit import ARITHMETIC, COUNT_CHAINS, LEAVES, TABLED, Circuit, Op

_BATCH_FIELDS = ("first_cell", "first_input", "first_operation", "stop", "slot", "kind", "singles")
ROOT_BATCH = np.dtype([(name, np.int32) for name in _BATCH_FIELDS])

FEWEST_ROOTS = 3
"""In a batch, which costs about as much as this many on the tape. Tests set it to 0, which forces batches."""

_HASH_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)  # 2 ** 64 over the golden ratio, which spreads neighbouring keys
_MOST_GROWTH = 8  # batches repeat what the tape shares; with this many times its nodes they cannot be quicker
_COMMON = 1 / 64  # what occurs once for this share of the roots, or more often, is taken to vary from animal to animal
_PRIME = np.int32(1_000_003)  # for a polynomial hash

# Rough nanoseconds for a whole pack.
_BATCH_COST, _INSTRUCTION_COST, _INPUT_COST, _ARGUMENT_COST = 25, 2.5, 0.4, 1.2
_FUNCTION_COST, _SCALAR_CALLS_COST = 22, 15.0 * LANES  # more for any function, and again if it is not vectorised


class _Likenesses(NamedTuple):
    """With an entry for each node."""

    individual: Mask
    """Whether it depends on one of many like cells, constants or parameters."""
    shape: Indices
    """A hash of its calculation, as far as the nodes that are not individual. Roots of one shape can share a batch."""
    likeness: Indices
    """A hash that tells those nodes apart as well. Neighbours that share it read fewer inputs."""


def _likenesses(circuit: Circuit, tables: Tables, many: float) -> _Likenesses:
    # A cell is individual if it holds a parameter that many cells hold, such as the slope of a covariate.
    uses = np.bincount(tables.index[tables.weight != 0], minlength=max(tables.parameters, 1))
    is_individual_cell, common_parameters = np.zeros(len(tables.offset), bool), np.zeros(len(tables.offset), np.int32)
    for index, weight in zip(tables.index.T, tables.weight.T, strict=True):
        is_common = (uses >= many)[index] & (weight != 0)
        is_individual_cell |= is_common
        common_parameters = common_parameters * _PRIME + index * is_common
    links = 2 * tables.kind + tables.plain

    individual, is_number = np.zeros((2, circuit.size), bool)
    shape, likeness = np.zeros(circuit.size, np.int32), np.arange(circuit.size, dtype=np.int32)
    for op, layer, arguments in circuit.walk():
        is_number[layer] = op in (Op.CONSTANT, Op.THETA)
        if op.is_cell:
            individual[layer] = is_individual_cell[arguments[:, 0]]
            parts = links[arguments], common_parameters[arguments]
        elif not op.is_leaf and op not in (*COUNT_CHAINS, *TABLED):
            reads_number = is_number[arguments]
            reads_many = len(distinct(arguments[reads_number])) >= many
            individual[layer] = (individual[arguments] | (reads_number & reads_many)).any(axis=1)
            parts = shape[arguments], likeness[arguments]
        else:
            continue
        for hashes, part in zip((shape, likeness), parts, strict=True):
            top_31_bits = _hashed(op, part) >> np.uint64(33)
            np.copyto(hashes[layer], top_31_bits, casting="unsafe", where=individual[layer])
    return _Likenesses(individual, shape, likeness)


class Batches:
    """Read-only, and shared by all chains. It has no batches where too few roots are alike."""

    def __init__(self, circuit: Circuit, tables: Tables, roots: Roots, passing: Mask, fixed: Mask) -> None:
        self.circuit, self.passing, self.fixed = circuit, passing, fixed
        # What is left to the tape: the roots of each kind, in the order of the kernel's kinds, and the drawn animals.
        self.densities, self.drawn = [roots.rows, roots.terms, roots.priors], roots.animals.where(passing)
        many = max(_COMMON * sum(len(each.nodes) for each in self.densities), LANES) if FEWEST_ROOTS else 1
        likenesses = _likenesses(circuit, tables, many)
        self.batches, packs = self._arrange(likenesses)
        if not len(packs):
            return
        written = Instructions(circuit, likenesses.individual, passing, fixed)
        if written.write(packs, _MOST_GROWTH * likenesses.individual.sum() if FEWEST_ROOTS else np.inf):
            self.instructions, self.arguments, self.slots = written.finish(self.batches)
            self.common_inputs = int(self.batches["first_cell"][0])
        else:
            self.batches = self.batches[:0]

    def _arrange(self, likenesses: _Likenesses) -> tuple[Records, Indices]:
        """Take roots out of `densities` and `drawn` into packs. Spare lanes repeat a root, with a weight of 0."""
        rows, terms, priors = self.densities
        groups = [np.union1d(rows.nodes, self.drawn.nodes), terms.nodes, priors.nodes]
        nodes, kind = np.concatenate(groups), np.repeat(np.arange(len(groups)), list(map(len, groups)))
        # Roots that were made one after another have much in common, so each likeness stands where it first occurs.
        _, first_alike, likeness = np.unique(likenesses.likeness[nodes], return_index=True, return_inverse=True)
        order = np.lexsort((first_alike[likeness], likenesses.shape[nodes], kind))
        order = order[likenesses.individual[nodes[order]]]
        nodes, kind = nodes[order], kind[order]

        # Each run of roots with one kind and one shape is cut into batches.
        run_starts = np.flatnonzero(np.diff(likenesses.shape[nodes], prepend=-1) | np.diff(kind, prepend=-1))
        place_in_run = np.arange(len(nodes)) - np.repeat(run_starts, np.diff(run_starts, append=len(nodes)))
        first = np.flatnonzero(place_in_run % LANES == 0)
        sizes = np.diff(first, append=len(nodes))
        first, sizes = first[sizes >= FEWEST_ROOTS], sizes[sizes >= FEWEST_ROOTS, None]
        packs = nodes[first[:, None] + np.minimum(np.arange(LANES), sizes - 1)].astype(np.int32)
        batches, is_used = np.zeros(len(packs), ROOT_BATCH), np.arange(LANES) < sizes
        batches["kind"], self.weights, self.animals = kind[first], private(packs.shape), private(packs.shape)

        def move_into(lane_weights: Floats, roots: Weighted, kind: int) -> Weighted:
            chosen = batches["kind"] == kind
            node_weights = np.bincount(roots.nodes, roots.weights, self.circuit.size).astype(float)
            lane_weights[chosen] = node_weights[packs[chosen]] * is_used[chosen]
            node_weights[packs[chosen]] = 0
            return Weighted.of(node_weights)

        self.densities = [move_into(self.weights, roots, kind) for kind, roots in enumerate(self.densities)]
        self.drawn = move_into(self.animals, self.drawn, _kernels.ROW_ROOT)
        batches["singles"] = np.isin(self.weights, (0, 1)).all(axis=1)
        return batches, packs

    def lay_out(self, cells: Cells, slots: Indices, most: float) -> bool:
        """Give a tape what the batches read, and the other roots. Returns whether all of it costs less than `most`."""
        if not len(self.batches):
            return False
        rows, terms, priors = self.densities
        self._set_data_apart()
        reads_tape = (self.instructions["op"] == Op.CONSTANT) & (self.instructions["is_data"] == 0)
        is_input = np.repeat(reads_tape, self.instructions["width"])
        inputs = self.arguments[is_input]
        left_to_tape = [inputs, rows.nodes, terms.nodes, priors.nodes, self.drawn.nodes]
        needed = self.circuit.ancestors(np.concatenate(left_to_tape))
        self.layout = Layout(self.circuit, needed, slots, (rows, terms, priors), self.fixed, self.passing)
        self.tape_animals, self.arguments[is_input] = self.layout.roots_of(self.drawn), self.layout.number[inputs]
        del self.layout.number  # it is as long as the whole circuit
        self.cells = self._lane_cells(cells)
        return self.cost() < most or not FEWEST_ROOTS

    def _set_data_apart(self) -> None:
        """An input with a constant for each lane gets a row of `data`, which is quicker to read than the tape."""
        inputs = np.flatnonzero((self.instructions["op"] == Op.CONSTANT) & (self.instructions["width"] == LANES))
        nodes = self.arguments[self.instructions["offset"][inputs, None] + np.arange(LANES)]
        is_data = (nodes < len(self.circuit.constants)).all(axis=1)
        kept, row = distinct_rows(nodes[is_data])
        self.data = aligned(self.circuit.constants[nodes[is_data][kept]])
        self.instructions["is_data"][inputs[is_data]] = 1
        self.arguments[self.instructions["offset"][inputs[is_data]]] = row

    def _lane_cells(self, cells: Cells) -> LaneCells:
        places = np.flatnonzero(self.instructions["op"] == Op.P)
        batch = np.searchsorted(self.batches["stop"], places, "right")
        packs = self.arguments[self.instructions["offset"][places, None] + np.arange(LANES)]
        return LaneCells(cells, packs, batch, self.instructions["slot"][places], len(self.batches))

    def cost(self) -> float:
        """Rough nanoseconds to compute every root."""
        op, width, is_data = self.instructions["op"], self.instructions["width"], self.instructions["is_data"] > 0
        of_argument = np.select([(op == Op.P) | is_data, op == Op.CONSTANT], [0, _INPUT_COST], _ARGUMENT_COST)
        is_function = ~np.isin(op, (*LEAVES, *ARITHMETIC, Op.WALL))
        functions = _FUNCTION_COST * is_function + _SCALAR_CALLS_COST * (
            is_function & ~np.isin(op, (*VECTORISED, Op.XLOGY))
        )
        instructions = float((_INSTRUCTION_COST + of_argument * width + functions).sum())
        cells, _ = self.cells.costs()
        return instructions + _BATCH_COST * len(self.batches) + cells + cost(self.layout.layers)

    def kernel(self, state: _kernels.State) -> _kernels.Batched:
        values, adjoints = private((2, self.slots, LANES))
        return _kernels.Batched(self.layout.tape(state), self, self.cells.kernel(state), values, adjoints)


def _hashed(op: Op, arguments: NDArray[np.int32]) -> NDArray[np.uint64]:
    width = arguments.shape[1]
    salt = (np.arange(width, dtype=np.uint64) + np.uint64(op << 24)) << np.uint64(32)
    mixed = arguments.view(np.uint32) + salt
    for _ in range(2):
        mixed *= _HASH_MULTIPLIER
        mixed ^= mixed >> np.uint64(29)
    keys: NDArray[np.uint64] = mixed.sum(axis=1) * _HASH_MULTIPLIER
    return keys
