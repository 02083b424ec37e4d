"""The probability of a history given only what a run keeps, on a scale that all models of a family share.

Individual effects are integrated out. In an augmented model the probability is conditional on the animal's being
caught at least once: that leaves out psi and the all-zero histories, and so does not depend on the augmentation.
"""

from collections.abc import Iterator
from dataclasses import fields, replace
from typing import Any, TypeVar

import numpy as np

from gibbscr.engine import Likelihood
from gibbscr.errors import ModelError
from gibbscr.formulas.columns import distinct
from gibbscr.pointwise.individual import IndividualEffects
from gibbscr.program import NO_ROWS, Cells, Floats, Program, Rows, Strata
from gibbscr.program.circuit_parts import part

_Table = TypeVar("_Table", Cells, Rows, Strata)

_PIECE = 2_000_000  # numbers held at once
_INTEGRATED = 500  # histories at once, where each needs a grid


def take(table: _Table, chosen: np.ndarray, **changed: Any) -> _Table:
    """Some entries of every field, with the `changed` fields in place of their own."""
    every = {field.name: getattr(table, field.name) for field in fields(table)}
    return type(table)(
        **{name: np.ascontiguousarray(changed.get(name, own)[chosen], own.dtype) for name, own in every.items()}
    )


def _alike(*arrays: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    size = len(arrays[0])
    return distinct((column for own in arrays for column in own.reshape(size, -1).T), size)


def pointwise(program: Program, chosen: np.ndarray) -> "Pointwise":
    """For some of the program's own rows."""
    if program.encounters is not None:
        return SpatialMarginal(program)
    return (
        Marginal(program, take(program.rows, chosen)) if program.circuit is None else CircuitMarginal(program, chosen)
    )


class Pointwise:
    """For some rows of histories. Rows that must have one probability are one *history*."""

    history: np.ndarray
    """The history of each row."""
    size: int

    def __init__(self, program: Program) -> None:
        self._effects = IndividualEffects(program)
        self._program = self._effects.pooled()

    def _order(self) -> np.ndarray:
        """Of the histories, such that neighbours have much in common."""
        return np.arange(self.size)

    def _only(self, chosen: np.ndarray) -> tuple[Program, np.ndarray]:
        """A program that starts with these histories. If it is augmented, also the all-zero row for each."""
        raise NotImplementedError

    @property
    def integrates(self) -> bool:
        return bool(len(self._effects.sds))

    def pieces(self, theta: Floats) -> Iterator[tuple[np.ndarray, Floats]]:
        """Some histories at a time, and their (draws, histories) log-probabilities at these stored parameters."""
        step = max(1, min(_PIECE // len(theta), _INTEGRATED if self.integrates else _PIECE))
        for chosen in np.split(self._order(), range(step, self.size, step)):
            yield chosen, self._log_probabilities(chosen, theta)

    def total(self, theta: Floats, freq: np.ndarray) -> Floats:
        """The log-likelihood at each draw, of so many animals in each row."""
        weights = np.bincount(self.history, freq, self.size)
        return np.sum([values @ weights[chosen] for chosen, values in self.pieces(theta)], axis=0)

    def _log_probabilities(self, chosen: np.ndarray, theta: Floats) -> Floats:
        from scipy.special import logsumexp

        program, zero = self._only(chosen)
        likelihood, width = Likelihood(program), len(program.rows.freq)
        values = np.empty((len(theta), width))
        for draws, nodes in self._effects.grids(theta):
            step = max(1, _PIECE // (len(nodes) * (width + program.size)))
            for own in np.split(draws, range(step, len(draws), step)):
                points, log_weights = self._effects.points(theta[own], nodes)
                logs = likelihood.rows(points)
                values[own] = logsumexp(logs + log_weights[..., None], axis=1) if self.integrates else logs[:, 0]
        if program.traits.augmented:
            return values[:, : len(chosen)] - np.log(-np.expm1(values[:, zero]))
        return values


class SpatialMarginal(Pointwise):
    """For all the animals of a spatial model. Each has an equal share of the chance that so many were detected."""

    def __init__(self, program: Program) -> None:
        self._likelihood, self.size = Likelihood(program), len(program.rows.freq)
        self.history = np.arange(self.size)

    @property
    def integrates(self) -> bool:
        return False

    def pieces(self, theta: Floats) -> Iterator[tuple[np.ndarray, Floats]]:
        rows = self._likelihood.rows(theta)
        yield self.history, rows[:, :-1] + rows[:, -1:] / self.size


class CircuitMarginal(Pointwise):
    """For some units of a circuit. Any part of the likelihood that has no unit is one more, after the last."""

    def __init__(self, program: Program, chosen: np.ndarray) -> None:
        super().__init__(program)
        circuit = self._program.circuit
        assert circuit is not None
        self._animals = np.append(program.rows.freq if len(program.rows.freq) else np.ones(circuit.units, np.int64), 1)
        self._rows, self._terms = (unit % len(self._animals) for unit in (circuit.row_unit, circuit.term_unit))
        # Units with the same nodes have the same sum of these numbers.
        marks, size = np.random.default_rng(0).random((2, circuit.size)), len(self._animals)
        each = circuit.row_frequency / self._animals[self._rows]
        sums = np.bincount(self._rows, marks[0, circuit.row_node] * each, size)
        sums = (
            sums
            + np.bincount(self._terms, marks[1, circuit.term_node] * (circuit.term_prior == 0), size) / self._animals
        )
        self.history, first = distinct([sums[chosen]], len(chosen))
        self._units, self.size = chosen[first], len(first)

    def _only(self, chosen: np.ndarray) -> tuple[Program, np.ndarray]:
        program, units, zero = self._program, self._units[chosen], np.zeros(0, int)
        circuit, number = program.circuit, np.full(len(self._animals), -1, np.int32)
        assert circuit is not None
        if program.traits.augmented:
            population, empty = program.strata.population[program.rows.stratum], ~program.rows.y.any(axis=1)
            groups, first = np.unique(population[empty], return_index=True)
            if not np.isin(population[units], groups).all():
                raise ModelError(
                    "This run has no all-zero history for some group. Fit it again with --augment above 0."
                )
            zero = len(units) + np.searchsorted(groups, population[units])
            units = np.append(units, np.flatnonzero(empty)[first])
        number[units] = np.arange(len(units))
        rows, terms = number[self._rows] >= 0, (number[self._terms] >= 0) & (circuit.term_prior == 0)
        smaller, cells, node = part(circuit, program.cells, np.append(circuit.row_node[rows], circuit.term_node[terms]))
        smaller = replace(
            smaller,
            row_node=node[circuit.row_node[rows]],
            row_frequency=circuit.row_frequency[rows],
            row_unit=number[self._rows[rows]],
            term_node=node[circuit.term_node[terms]],
            term_prior=circuit.term_prior[terms],
            term_unit=number[self._terms[terms]],
        )
        return replace(program, cells=cells, circuit=smaller, rows=replace(NO_ROWS, freq=self._animals[units])), zero


class Marginal(Pointwise):
    """For any histories in a program's strata. Animals that differ only in their effects share a stratum."""

    def __init__(self, program: Program, rows: Rows) -> None:
        super().__init__(program)
        cells, strata, populations = self._program.cells, program.strata, program.populations
        cell, first = _alike(cells.index, cells.weight, cells.offset, cells.power, cells.kind)
        psi, entry = cell[populations.psi].astype(np.int32), cell[populations.entry].astype(np.int32)
        grids = {name: cell[getattr(strata, name)] for name in ("phi", "p", "p_after", "r")}
        entering = [psi[strata.population], entry[strata.population]] if len(psi) else []
        stratum, leaders = _alike(*grids.values(), strata.effort, *entering)
        populations, strata = replace(populations, psi=psi, entry=entry), take(strata, leaders, **grids)
        self._program = replace(self._program, cells=take(cells, first), strata=strata, populations=populations)
        self.history, first = _alike(stratum[rows.stratum], rows.y, rows.lost, rows.recovered)
        self._rows, self.size = take(rows, first, stratum=stratum[rows.stratum]), len(first)

    def _order(self) -> np.ndarray:
        return np.argsort(self._rows.stratum, kind="stable")

    def _only(self, chosen: np.ndarray) -> tuple[Program, np.ndarray]:
        program = _only(self._program, take(self._rows, chosen))
        return program, len(chosen) + program.rows.stratum[: len(chosen)]


def _only(program: Program, rows: Rows) -> Program:
    """The program for these rows alone. In Jolly-Seber an all-zero row for each of its strata follows them."""
    strata, populations, count = program.strata, program.populations, len(rows.freq)
    used, stratum = np.unique(rows.stratum, return_inverse=True)
    present, population = np.unique(strata.population[used], return_inverse=True)
    present = present[: len(populations.psi)]
    grids = {name: getattr(strata, name)[used] for name in ("phi", "p", "p_after", "r")}
    grids |= {"psi": populations.psi[present], "entry": populations.entry[present]}
    cells = np.unique(np.concatenate([[0, 1], *(grid.ravel() for grid in grids.values())]))
    grids = {name: np.searchsorted(cells, grid).astype(np.int32) for name, grid in grids.items()}
    labels = tuple(populations.labels[k] for k in present) if populations.dimension else ()
    populations = replace(populations, psi=grids.pop("psi"), entry=grids.pop("entry"), labels=labels)
    kind = np.arange(len(used), dtype=np.int32)
    strata = Strata(**grids, effort=strata.effort[used], population=population.astype(np.int32), kind=kind)
    extra = len(used) if program.traits.augmented else 0
    rows = Rows(
        np.pad(rows.y, ((0, extra), (0, 0))),
        np.ones(count + extra, np.int64),
        np.append(stratum, kind[:extra]).astype(np.int32),
        np.pad(rows.lost, (0, extra)),
        np.pad(rows.recovered, (0, extra), constant_values=-1),
        np.zeros(count + extra, np.int32),
    )
    return replace(program, cells=take(program.cells, cells), strata=strata, populations=populations, rows=rows)
