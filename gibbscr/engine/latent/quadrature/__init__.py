"""An approximate likelihood with one effect of each animal integrated out; see csrc/latent/quadrature.pxi.

It is a latent model of the other parameters, so that the usual coordinates, search and trajectories serve it.
"""

from collections.abc import Iterator

import numpy as np

from gibbscr.engine import _kernels
from gibbscr.engine.lanes import LANES, PACK_SLOTS, LaneCells
from gibbscr.engine.latent.circuit.instructions import INSTRUCTION
from gibbscr.engine.latent.circuit.layout import VECTORISED
from gibbscr.engine.latent.interface import LatentChain, LatentModel
from gibbscr.engine.latent.quadrature.factors import Factors, TooCostlyError, add_circuit, add_spells
from gibbscr.engine.latent.quadrature.merging import Merging, SharedFactorError
from gibbscr.engine.latent.spell import SpellModel
from gibbscr.engine.layouts import Array, Floats, Indices, Mask, Sparse, distinct_rows, starts, sum_by_key
from gibbscr.engine.memory import Memory, aligned, private
from gibbscr.engine.tables import Tables
from gibbscr.program import Density, Program
from gibbscr.program.circuit import ARITHMETIC, CELLS, Circuit, Op

LEAF = np.dtype([(name, np.int32) for name in ("slot", "parameter", "is_effect")])
FACTOR = np.dtype([(name, np.int32) for name in ("slot", "is_log")])

FEWEST_EFFECTS = 30
"""With one sd. Trajectories move fewer as quickly as they move the other parameters."""

_MOST_OTHERS = 200  # with more parameters left, trajectories are long whether or not these effects are among them
_WIDEST_SCORE = 4.8  # of the outer nodes. Three effects in a million lie beyond the inner edges of their bins
_FEW_ANIMALS = 3  # most classes have fewer
_IN_VECTORS = (*ARITHMETIC, *VECTORISED, Op.WALL, Op.XLOGY)  # the other operations call a function for each lane
_ALL_ARGUMENTS = 0b111  # the bits that ask for the derivatives in all arguments of an operation

# Rough nanoseconds for all nodes of the quadrature, forwards. The backward pass costs about as much again.
_CALL_COST, _INSTRUCTION_COST, _ARGUMENT_COST, _FACTOR_COST = 50, 4.0, 1.5, 25
_FUNCTION_COST, _SCALAR_CALLS_COST = 22, 15.0 * LANES  # more for any function, and again if it is not vectorised
_CLASS_COST, _POWER_COST, _CELL_COST = 22, 1.2, 10


class QuadratureModel(LatentModel):
    """`effects` are the integrated ones by class: class c has effects[first_effect[c]:first_effect[c + 1]]."""

    def __init__(self, merging: Merging, factors: Factors, exact: LatentModel) -> None:
        self.others, self.scores = merging.others, aligned(np.linspace(-_WIDEST_SCORE, _WIDEST_SCORE, LANES))
        self.log_weights = aligned(-0.5 * self.scores**2 - np.logaddexp.reduce(-0.5 * self.scores**2))
        nodes, powers, effects, is_log = factors.columns()
        listed, factor = np.unique(2 * nodes + is_log, return_inverse=True)
        factors.builder.add_rows(listed // 2)
        circuit = factors.builder.finish(len(self.others))
        self.factors = np.zeros(len(listed), FACTOR)
        self.factors["slot"], self.factors["is_log"] = self._lay_out(circuit, merging)[circuit.row_node], listed % 2
        is_individual = _is_individual(circuit, merging)
        is_scalar = ~np.isin(self.instructions["op"], _IN_VECTORS)
        self.is_called_once = (is_scalar & ~is_individual[self.instructions["slot"]]).view(np.uint8)
        is_individual = is_individual[circuit.row_node]
        self._find_classes(np.flatnonzero(merging.is_integrated), effects, factor, powers, is_individual[factor])
        self._count_costs()

        self.program = merging.program_of_others(circuit)
        self.direct, self.nonsmooth = np.ones(len(self.others), bool), np.zeros(len(self.others), bool)
        self.trials = np.bincount(merging.new_cell, exact.trials).astype(float)
        self.ridges = merging.ridges_of_others(exact.ridges)

    def _lay_out(self, circuit: Circuit, merging: Merging) -> Indices:
        """Write the circuit as instructions. Returns each node's slot; those of the cells come after all others."""
        slot, everything = np.arange(circuit.size, dtype=np.int32), np.ones(circuit.size, bool)
        (p_nodes, p_cells), (q_nodes, q_cells) = (circuit.nodes_of([op], everything) for op in CELLS)
        cells, pack = np.unique(np.append(p_cells, q_cells), return_inverse=True)
        pack_slots = circuit.size + PACK_SLOTS * np.arange(len(cells))
        slot[np.append(p_nodes, q_nodes)] = pack_slots[pack] + (np.arange(len(pack)) >= len(p_nodes))
        self._slots, self._constants = circuit.size + PACK_SLOTS * len(cells), circuit.constants
        packs = LANES * cells[:, None] + np.arange(LANES)
        self.cells = LaneCells(merging.cells_at(self.scores), packs, np.zeros(len(cells), int), pack_slots, 1)

        nodes, parameters = circuit.nodes_of([Op.THETA], everything)
        self.leaves = np.zeros(len(nodes), LEAF)
        self.leaves["slot"] = nodes
        self.leaves["is_effect"], self.leaves["parameter"] = np.divmod(parameters, len(self.others))

        ops, widths = (np.repeat(circuit.layers[:, k], circuit.layers[:, 2]) for k in (0, 1))
        is_operation = np.repeat([not op.is_leaf for op, _, _ in circuit.walk()], circuit.layers[:, 2])
        self.arguments = slot[circuit.arguments[np.repeat(is_operation, widths)]]
        self.instructions = instructions = np.zeros(is_operation.sum(), INSTRUCTION)
        instructions["op"], instructions["width"] = ops[is_operation], widths[is_operation]
        instructions["offset"], instructions["slot"] = starts(instructions["width"])[:-1], slot[is_operation]
        instructions["varies"] = _ALL_ARGUMENTS
        return slot

    def _find_classes(
        self, integrated: Indices, effects: Indices, factor: Indices, powers: Floats, is_individual: Mask
    ) -> None:
        """Effects with the same powers of the same factors form a class. One more class has all other factors."""
        owner = np.where(is_individual, np.searchsorted(integrated, effects), len(integrated))
        keys, powers = sum_by_key(owner * len(self.factors) + factor, powers)
        keys, powers = keys[powers != 0], powers[powers != 0]
        owner, factor = np.divmod(keys, len(self.factors))
        vectors = Sparse.of(len(integrated) + 1, owner, factor, powers)

        # A random projection tells the classes apart. Should it confuse two, the proposals would be less apt.
        directions = np.random.default_rng(0).random(len(self.factors))
        projections = np.bincount(vectors.owners, powers * directions[vectors.links["index"]], len(vectors))
        examples, class_of = distinct_rows(projections[:-1, None])

        # Neighbours of like sizes make loops of like lengths, which a processor foresees.
        order = np.lexsort((vectors.lengths[examples], np.minimum(np.bincount(class_of), _FEW_ANIMALS)))
        examples, class_of = np.append(examples[order], len(integrated)), np.argsort(order)[class_of]
        self.powers = Sparse(starts(vectors.lengths[examples]), vectors.gather(examples)[1])
        self.effects, self.first_effect = integrated[np.argsort(class_of, kind="stable")], starts(np.bincount(class_of))
        self.animals = np.append(np.diff(self.first_effect), 1.0)

    def _count_costs(self) -> None:
        op, (cells_value, cells_gradient) = self.instructions["op"], self.cells.costs()
        is_function = ~np.isin(op, (*ARITHMETIC, Op.WALL))
        is_scalar = ~np.isin(op, _IN_VECTORS) & (self.is_called_once == 0)
        circuit = _INSTRUCTION_COST * len(op) + _ARGUMENT_COST * len(self.arguments)
        circuit += _FUNCTION_COST * is_function.sum() + _SCALAR_CALLS_COST * is_scalar.sum()
        products = _POWER_COST * len(self.powers.links)
        logs = _FACTOR_COST * len(self.factors) + _CLASS_COST * len(self.animals)
        self.value_cost = float(_CALL_COST + cells_value + circuit + products + logs)
        self.gradient_cost = float(self.value_cost + cells_gradient + 2 * circuit + products)

    def chain(self, state: _kernels.State, memory: Memory) -> "QuadratureChain":
        values, adjoints = private((2, self._slots, LANES))
        values[: len(self._constants)] = self._constants[:, None]
        logs = private((2, len(self.factors), LANES))
        return QuadratureChain(_kernels.Quadrature(self.cells.kernel(state), self, values, adjoints, *logs))


class QuadratureChain(LatentChain):
    """It has no states, and so nothing to record."""

    kernel: _kernels.Quadrature

    def __init__(self, kernel: _kernels.Quadrature) -> None:
        self.kernel = kernel

    def reserve(self, draws: int) -> None:
        pass

    def collect(self, theta: Floats) -> dict[str, Array]:
        return {}


def quadrature_model(program: Program, tables: Tables, exact: LatentModel, most_cost: float) -> QuadratureModel | None:
    """None unless each animal has one effect to integrate out, at no more than this cost of a gradient."""
    for is_integrated in _candidates(program):
        try:
            merging = Merging(program, is_integrated)
            if _CELL_COST * len(merging.holds_effect) > most_cost:
                continue
            factors = Factors(merging, most_cost / _INSTRUCTION_COST)
            if program.circuit is not None:
                add_circuit(factors, program.circuit, tables)
            elif isinstance(exact, SpellModel):
                add_spells(factors, program, exact.tables)
                factors.require_few_nodes()
            else:
                return None
        except (SharedFactorError, TooCostlyError):
            continue
        factors.split_logits()
        model = QuadratureModel(merging, factors, exact)
        if model.gradient_cost <= most_cost:
            return model
    return None


def _candidates(program: Program) -> Iterator[Mask]:
    """The uncorrelated effects of every sd that has many, as each sex may have its own. Then those of the largest."""
    priors = program.parameters
    sd = np.where((priors.density == Density.EFFECT) & (priors.partner < 0), priors.sd, -1)
    counts = np.bincount(sd[sd >= 0], minlength=1)
    with_many = np.flatnonzero(counts >= FEWEST_EFFECTS)
    for sds in [with_many, np.array([counts.argmax()])][: len(with_many)]:
        is_integrated = np.isin(sd, sds)
        effects = int(is_integrated.sum())
        if program.size - effects < min(_MOST_OTHERS, effects):
            yield is_integrated


def _is_individual(circuit: Circuit, merging: Merging) -> Mask:
    """The nodes that an integrated effect enters."""
    everything = np.ones(circuit.size, bool)
    cell_nodes, cells = circuit.nodes_of(CELLS, everything)
    theta_nodes, parameters = circuit.nodes_of([Op.THETA], everything)
    leaves = cell_nodes[merging.holds_effect[cells]], theta_nodes[parameters >= len(merging.others)]
    return circuit.descendants(np.concatenate(leaves))
