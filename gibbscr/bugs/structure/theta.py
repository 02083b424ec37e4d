"""The table of the parameters that the engine samples, called theta, with the prior that it knows for each."""

from dataclasses import dataclass, fields
from math import inf
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gibbscr.bugs.algebra.arrays import Floats, Indices, Mask, by_value
from gibbscr.bugs.algebra.graph import Graph
from gibbscr.bugs.structure.effects import NO_LEAF
from gibbscr.program import Density, Parameters, Role, Term

MOST_STORED = 200  # a variable with more parameters has one for each animal, and is kept only if it is monitored


@dataclass(frozen=True)
class Theta:
    terms: tuple[Term, ...]
    parameters: Parameters
    leaves: Indices
    guesses: Floats
    """Typical values, or NaN where any value near 0 is one."""


@dataclass(frozen=True)
class Prior:
    """That of some new parameters, as in `gibbscr.program.Parameters`. Without arguments it is flat."""

    density: Density = Density.UNIFORM
    a: ArrayLike = 0.0
    b: ArrayLike = 1.0
    df: ArrayLike = 0.0
    lower: ArrayLike = -inf
    upper: ArrayLike = inf
    role: Role = Role.COEFFICIENT
    sd: ArrayLike = NO_LEAF
    guess: ArrayLike = np.nan


@dataclass(frozen=True)
class Rows:
    """A row for each parameter. `sd`, `partner` and `correlation` hold the leaves of other parameters."""

    leaf: Indices
    label: NDArray[np.str_]
    variable: NDArray[np.str_]
    partner: Indices
    correlation: Indices
    density: Indices
    a: Floats
    b: Floats
    df: Floats
    lower: Floats
    upper: Floats
    role: Indices
    sd: Indices
    guess: Floats

    def __getitem__(self, chosen: Indices | Mask) -> "Rows":
        return Rows(*(getattr(self, column.name)[chosen] for column in fields(self)))


class ThetaTable:
    def __init__(self, graph: Graph) -> None:
        self._graph = graph
        self._parts: list[Rows] = []

    def add(self, variable: str, labels: list[str], prior: Prior) -> Indices:
        """Returns the leaves of the new parameters."""
        count = len(labels)
        leaves = self._graph.new_unknowns(count)
        columns: dict[str, Any] = {name: np.full(count, value) for name, value in vars(prior).items()}
        partner, correlation = np.full((2, count), NO_LEAF)
        self._parts.append(Rows(leaves, np.array(labels), np.full(count, variable), partner, correlation, **columns))
        return leaves

    @property
    def rows(self) -> Rows:
        """Its columns may be changed in place."""
        columns = (np.concatenate([getattr(part, column.name) for part in self._parts]) for column in fields(Rows))
        self._parts = [Rows(*columns)]
        return self._parts[0]

    def remove(self, leaves: list[int]) -> None:
        if leaves:
            rows = self.rows
            self._parts = [rows[~np.isin(rows.leaf, leaves)]]

    def finish(self) -> Theta:
        """Sort the parameters into terms."""
        if not self._parts:  # the engine needs a parameter
            self.add("(none)", ["(none)"], Prior(Density.NORMAL))
        rows = self.rows
        kind = _kinds(rows)
        members_of_terms = by_value(kind * (rows.sd.max() + 2) + rows.sd + 1)  # by kind, and then by sd
        terms, start = [], 0
        for members in members_of_terms:
            name = " and ".join(dict.fromkeys(rows.variable[members].tolist()))
            is_large = bool(np.count_nonzero(kind == kind[members[0]]) > MOST_STORED)
            terms.append(Term(name, "", int(rows.role[members[0]]), start, start + len(members), is_large))
            start += len(members)

        rows = rows[np.concatenate(members_of_terms)]
        position_of = np.full(self._graph.table.size + 1, -1, np.int32)  # the last element serves for NO_LEAF
        position_of[rows.leaf] = np.arange(len(rows.leaf))
        parameters = Parameters(
            labels=tuple(rows.label.tolist()),
            density=rows.density.astype(np.int32),
            a=rows.a.astype(float),
            b=rows.b.astype(float),
            lower=rows.lower.astype(float),
            upper=rows.upper.astype(float),
            sd=position_of[rows.sd],
            partner=position_of[rows.partner],
            correlation=position_of[rows.correlation],
            df=rows.df.astype(float),
        )
        return Theta(tuple(terms), parameters, rows.leaf, rows.guess.astype(float))


def _kinds(rows: Rows) -> Indices:
    """A number for each variable and role, in the order of the variables. Effects with one sd have the same number."""
    _, first_row, variable = np.unique(rows.variable, return_index=True, return_inverse=True)
    kind = first_row[variable] * len(Role) + rows.role
    effects = np.flatnonzero(rows.role == Role.EFFECT)
    for members in by_value(rows.sd[effects]):
        kind[effects[members]] = kind[effects[members[0]]]
    return np.asarray(kind)
