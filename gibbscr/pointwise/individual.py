"""Integrating over the effects of individual animals, which no run keeps, by quadrature."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from gibbscr.errors import ModelError
from gibbscr.pointwise.draws import individual_effects
from gibbscr.program import Density, Floats, Parameters, Program, Role, Term
from gibbscr.program.circuit import Op
from gibbscr.program.correlations import cholesky, partials, rings
from gibbscr.program.kinds import CellKind

_REACH = 6.0  # standard deviations
_MOST_STEPS = {1: 400, 2: 40, 3: 10}  # to either side of zero, by the number of effects of each animal
_DRAWS_ON_ONE_GRID = 50
_CHANCES = 30  # of an animal in BUGS code, whose length of history is not known


class IndividualEffects:
    """All that share an sd become one parameter, which visits the nodes of a grid."""

    def __init__(self, program: Program) -> None:
        self._program, own = program, program.parameters
        effects = individual_effects(program)
        self.sds, first, pool = np.unique(own.sd[effects], return_index=True, return_inverse=True)
        self._example = effects[first]
        self._terms = [term for term in program.terms if term.individual]
        self._starts = [term.start for term in self._terms]
        self.position = np.searchsorted(program.stored, np.arange(program.size))
        """Where each element of theta stands in the pooled program."""
        self.position[effects] = len(program.stored) + pool
        if len(self._terms) > max(_MOST_STEPS):
            raise ModelError(f"At most {max(_MOST_STEPS)} effects of each animal can be integrated out. Drop some.")
        self._sharpness = np.array([self._sharpness_of(term) for term in self._terms])
        self._rings = [next((r[(r == j).any(axis=1)][0] for r in rings(own) if j in r), None) for j in self._example]
        self._moves = np.zeros((len(self.sds), len(self._terms)), bool)
        for k, (j, ring) in enumerate(zip(self._example, self._rings, strict=True)):
            self._moves[k, self._axis(j if ring is None else ring[ring <= j])] = True

    def _sharpness_of(self, term: Term) -> float:
        """A bound on the information that an animal's history holds on its effect."""
        program, strata, cells = self._program, self._program.strata, self._program.cells
        mine = (cells.weight != 0) & (term.start <= cells.index) & (cells.index < term.stop)
        if program.circuit is None:
            grids = {"phi": strata.phi, "r": strata.r, "p": np.hstack([strata.p, strata.p_after])}
            effect = np.where(mine, cells.index, -1).max(axis=1)[grids.get(term.probability, strata.p[:, :1])]
            several = ((effect >= 0) & (effect != effect.max(axis=1, keepdims=True))).any()
            counts = {"p": int(strata.effort.sum(axis=1).max()), "psi": 1}
            chances = counts.get(term.probability, int(strata.phi.shape[1]))
        else:
            several = self._several_in_a_unit(term, np.where(mine, cells.index, np.nan))
            y = program.rows.y
            chances = y.shape[1] * int(y.max()) if y.size else _CHANCES
        if several:
            raise ModelError(
                f"{term.name} gives each animal several effects, which cannot be integrated out. "
                "Use (1|id), or judge this model with `gibbscr check`."
            )
        # The information in one trial is at most 1/4 on the logit scale, and below 1 on the others.
        most = 0.25 if (cells.kind[mine.any(axis=1)] == CellKind.LOGIT).all() else 1
        return float(chances * most * np.abs(cells.weight[mine]).max(initial=0 if mine.any() else 1) ** 2)

    def _several_in_a_unit(self, term: Term, of_cells: Floats) -> bool:
        circuit = self._program.circuit
        assert circuit is not None
        signs = np.array([1, -1])[:, None, None]  # so that one maximum gives the last effect and the first
        in_cell, ends = np.fmax.reduce(signs * of_cells, axis=2), np.full((2, circuit.size), np.nan)
        for op, own, arguments in circuit.walk():
            if op.is_cell:
                ends[:, own] = in_cell[:, arguments[:, 0]]
            elif op == Op.THETA:
                ends[:, own] = (
                    signs * np.where((term.start <= arguments) & (arguments < term.stop), arguments, np.nan)
                )[..., 0]
            elif not op.is_leaf:
                ends[:, own] = np.fmax.reduce(ends[:, arguments], axis=2)
        units = np.full((circuit.units + 1, 2), np.nan)
        nodes = np.append(circuit.row_node, circuit.term_node)
        np.fmax.at(units, np.append(circuit.row_unit, circuit.term_unit), ends.T[nodes])
        return bool((units.sum(axis=1) > 0).any())

    def pooled(self) -> Program:
        """The program whose parameters are the stored ones, then the pooled effects. It serves only for likelihoods."""
        program, cells, circuit = self._program, self._program.cells, self._program.circuit
        size = len(program.stored) + len(self.sds)
        zeros, none = np.zeros(size), np.full(size, -1, np.int32)
        density = np.full(size, Density.UNIFORM, np.int32)
        if circuit is not None:
            arguments, (op, width, count) = circuit.arguments.copy(), circuit.layers.T
            direct = np.repeat(op == Op.THETA, width * count)
            arguments[direct] = self.position[arguments[direct]]
            circuit = replace(circuit, arguments=arguments, starts=np.zeros((0, size)), quantities=())
        return replace(
            program,
            terms=(Term("theta", "p", Role.COEFFICIENT, 0, size),),
            parameters=Parameters(("",) * size, density, zeros, zeros, zeros, zeros + 1, none, none, none),
            cells=replace(cells, index=np.where(cells.weight != 0, self.position[cells.index], 0).astype(np.int32)),
            outputs=(),
            circuit=circuit,
        )

    def grids(self, theta: Floats) -> Iterator[tuple[np.ndarray, Floats]]:
        """Some of the draws at a time, and (nodes, terms) standard normal values spaced finely enough for them.

        The trapezoid rule converges geometrically here, and beats Gauss-Hermite's where an sd is large.
        """
        if not self._terms:
            yield np.arange(len(theta)), np.zeros((1, 0))
            return
        axis = self._axis(self._example)
        information = theta[:, self.position[self.sds]] ** 2 * self._sharpness[axis]
        order = np.argsort(information.sum(axis=1))
        for draws in np.split(order, range(_DRAWS_ON_ONE_GRID, len(order), _DRAWS_ON_ONE_GRID)):
            most, lines = information[draws].max(axis=0), []
            for k in range(len(self._terms)):
                # A correlated effect also moves with the coordinates of the earlier ones.
                sharp = most[axis == k].max() + most[self._moves[:, k] & (axis != k)].sum()
                steps = int(min(np.ceil(_REACH / 1.2 * np.sqrt(1 + sharp)), _MOST_STEPS[len(self._terms)]))
                lines.append(np.linspace(-_REACH, _REACH, 2 * steps + 1))
            nodes = np.stack(np.meshgrid(*lines), axis=-1).reshape(-1, len(lines))
            yield draws, nodes[np.linalg.norm(nodes, axis=1) <= _REACH]

    def points(self, theta: Floats, nodes: Floats) -> tuple[Floats, Floats]:
        """(draws, nodes, parameters) of the pooled program, and the logarithms of the nodes' weights."""
        own, stored = self._program.parameters, theta.shape[1]
        points = np.empty((len(theta), len(nodes), stored + len(self.sds)))
        points[..., :stored] = theta[:, None]
        weights = np.tile(np.exp(-0.5 * (nodes**2).sum(axis=1)), (len(theta), 1))
        for k, j in enumerate(self._example):
            z = nodes[:, self._axis(j)]
            if (ring := self._rings[k]) is not None:
                factor = cholesky(theta[:, self.position[partials(own, ring[None])[0]]], len(ring))
                z = factor[:, ring.tolist().index(j)] @ nodes[:, self._axis(ring)].T
            effect = points[..., stored + k] = theta[:, self.position[own.sd[j]], None] * z
            weights *= (own.lower[j] < effect) & (effect < own.upper[j])
        with np.errstate(divide="ignore"):
            return points, np.log(weights / weights.sum(axis=1, keepdims=True))

    def _axis(self, effects: Any) -> Any:
        return np.searchsorted(self._starts, effects, "right") - 1
