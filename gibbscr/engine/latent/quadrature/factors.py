"""The likelihood of spells or of a circuit, as powers of factors that animals with merged effects share."""

import numpy as np
from numpy.typing import ArrayLike

from gibbscr.engine.latent.circuit.roots import Roots
from gibbscr.engine.latent.quadrature.merging import NO_EFFECT, Merging, only_effect
from gibbscr.engine.latent.spell.tables import SpellTables
from gibbscr.engine.layouts import Array, Indices
from gibbscr.engine.tables import Tables
from gibbscr.program import Program
from gibbscr.program.circuit import COUNT_CHAINS, ONE, TABLED, ZERO, Circuit, Op
from gibbscr.program.circuit_builder import CircuitBuilder
from gibbscr.program.circuit_nodes import Nodes
from gibbscr.program.kinds import CellKind


class TooCostlyError(Exception):
    """The animals share too little, or need an operation that cannot run on all nodes of the quadrature at once."""


class Factors:
    """A list of nodes of a new circuit, each with its power and with the effect whose likelihood it is a part of."""

    def __init__(self, merging: Merging, most_nodes: float) -> None:
        self.merging, self.builder, self._most_nodes = merging, CircuitBuilder(), most_nodes
        self._parts: list[list[Array]] = []

    def add(self, nodes: ArrayLike, powers: ArrayLike, effects: ArrayLike, is_log: bool = False) -> None:
        """With `is_log`, the nodes are the logs of the factors."""
        columns = np.broadcast_arrays(nodes, powers, effects, is_log)
        self._parts.append([column[columns[1] != 0] for column in columns])

    def split_logits(self) -> None:
        """Write each p of a logit as q times the odds, whose log is linear in the parameters.

        An effect then meets only the animal's number of captures, and not their dates, so far more animals are alike.
        """
        nodes, powers, effects, is_log = self.columns()
        table, cells = self.builder.table, self.merging.cells
        split = np.flatnonzero((table.op[nodes] == Op.P) & ~is_log & (effects != NO_EFFECT))
        cell = table.arguments_of(nodes[split], 1)[:, 0]
        is_plain = (cells.kind[cell] == CellKind.LOGIT) & (cells.power[cell] == 1) & np.isfinite(cells.offset[cell])
        split, cell = split[is_plain], cell[is_plain]
        nodes[split] = self.builder.q(cell)
        self._parts = [[nodes, powers, effects, is_log]]
        slopes = powers[split, None] * cells.weight[cell]
        self.add(self.builder.theta(cells.index[cell]), slopes, effects[split, None], is_log=True)

    def columns(self) -> list[Array]:
        """The nodes, the powers, the effects, and whether each node is a log."""
        return [np.concatenate(parts) for parts in zip(*self._parts, strict=True)]

    def require_few_nodes(self) -> None:
        if self.builder.table.size > self._most_nodes:
            raise TooCostlyError

    def p(self, cells: Indices) -> Nodes:
        return self.builder.p(self.merging.new_cell[cells])

    def q(self, cells: Indices) -> Nodes:
        return self.builder.q(self.merging.new_cell[cells])


def add_circuit(factors: Factors, circuit: Circuit, tables: Tables) -> None:
    """Build the circuit again on the merged cells. Equal expressions of different animals then become one node."""
    builder, merging, roots = factors.builder, factors.merging, Roots(circuit, tables)
    needed = circuit.ancestors(np.concatenate([roots.rows.nodes, roots.terms.nodes, roots.priors.nodes]))
    new_node, effect = np.zeros(circuit.size, np.int32), np.full(circuit.size, NO_EFFECT, np.int32)
    for op, layer, all_arguments in circuit.walk():
        nodes, arguments = layer.start + np.flatnonzero(needed[layer]), all_arguments[needed[layer]]
        if not len(nodes):
            continue
        if op in (*COUNT_CHAINS, *TABLED):
            raise TooCostlyError
        first = arguments[:, 0]
        if op == Op.CONSTANT:
            new_node[nodes] = builder.constant(circuit.constants[first])
        elif op == Op.MARK:
            new_node[nodes] = ONE
        elif op == Op.THETA:
            new_node[nodes] = builder.theta(merging.new_parameter[first])
            effect[nodes] = np.where(merging.is_integrated[first], first, NO_EFFECT)
        elif op.is_cell:
            new_node[nodes] = factors.p(first) if op == Op.P else factors.q(first)
            effect[nodes] = merging.effect_of_cell[first]
        else:
            effect[nodes], arguments = only_effect(effect[arguments]), new_node[arguments]
            is_sum = op in (Op.MIX, Op.DOT)
            new_node[nodes] = (
                builder.dot(arguments[:, ::2], arguments[:, 1::2]) if is_sum else builder.apply(op, *arguments.T)
            )
        factors.require_few_nodes()
    for weighted in (roots.rows, roots.terms, roots.priors):
        factors.add(new_node[weighted.nodes], weighted.weights, effect[weighted.nodes], weighted is not roots.rows)


def add_spells(factors: Factors, program: Program, spells: SpellTables) -> None:
    """The recursions are those of csrc/latent/spell/likelihood.pxi. Their tables have a row for each stratum."""
    builder, strata, populations = factors.builder, program.strata, program.populations
    effect_of_cell, cells = factors.merging.effect_of_cell, np.arange(len(program.cells.offset))
    grids = [strata.phi, strata.p, strata.p_after, strata.r]
    if spells.has_entry:
        grids += [populations.psi[strata.population, None], spells.entry[strata.population]]
    effect = only_effect(effect_of_cell[np.hstack(grids)])
    factors.add(factors.p(cells), spells.known_successes, effect_of_cell)
    factors.add(factors.q(cells), spells.known_failures, effect_of_cell)

    effort, survives, dies = builder.constant(strata.effort), factors.p(strata.phi), factors.q(strata.phi)
    missed = builder.power(factors.q(strata.p), effort)
    leaves = builder.multiply(dies, factors.q(strata.r))
    chi = _chi(builder, survives, leaves, missed)
    chi_of_caught = chi.copy()
    if spells.has_trap_response:
        missed_after = builder.power(factors.q(strata.p_after), effort)
        stays = builder.multiply(survives, missed_after[:, 1:], chi[:, 1:])
        chi_of_caught[:, :-1] = builder.add(leaves, stays)
    factors.add(chi_of_caught, spells.visits["last_released"], effect[:, None])
    if not spells.has_entry:
        return

    enters, stays_outside = (nodes[strata.population] for nodes in _entry(factors, program, spells))
    uncaught = enters.copy()
    for t in range(1, spells.occasions):
        from_before = builder.multiply(uncaught[:, t - 1], builder.multiply(survives[:, t - 1], missed[:, t - 1]))
        uncaught[:, t] = builder.add(enters[:, t], from_before)
    factors.add(uncaught, spells.visits["first_caught"], effect[:, None])
    chi_of_unmarked = _chi(builder, survives, dies, missed) if spells.has_recoveries else chi
    never_seen = builder.add(stays_outside, builder.dot(enters, builder.multiply(missed, chi_of_unmarked)))
    factors.add(never_seen, spells.strata["unseen"], effect)


def _chi(builder: CircuitBuilder, survives: Nodes, leaves: Nodes, missed: Nodes) -> Nodes:
    """The chance of never being heard of after each occasion."""
    chi, stays_unseen = np.full(missed.shape, ONE, np.int32), builder.multiply(survives, missed[:, 1:])
    for t in reversed(range(missed.shape[1] - 1)):
        chi[:, t] = builder.add(leaves[:, t], builder.multiply(stays_unseen[:, t], chi[:, t + 1]))
    return chi


def _entry(factors: Factors, program: Program, spells: SpellTables) -> tuple[Nodes, Nodes]:
    """For each population, the chances of entering on each occasion, and of never entering."""
    builder, shares, not_yet = factors.builder, factors.p(spells.entry), factors.q(spells.entry)
    if program.populations.form == "modelled" and spells.occasions > 1:
        weights = builder.sum(shares[:, 1:])
        has_weights = weights != ZERO
        scale = builder.divide(not_yet[:, 0], np.where(has_weights, weights, ONE))
        shares[:, 1:] = builder.multiply(shares[:, 1:], scale[:, None])
        waiting = np.where(has_weights, ZERO, not_yet[:, 0])
    else:
        waiting = np.full(len(shares), ONE, np.int32)
        for t in range(spells.occasions):
            shares[:, t], waiting = builder.multiply(waiting, shares[:, t]), builder.multiply(waiting, not_yet[:, t])
    is_real = factors.p(spells.psi)
    stays_outside = builder.add(factors.q(spells.psi), builder.multiply(is_real, waiting))
    return builder.multiply(is_real[:, None], shares), stays_outside
