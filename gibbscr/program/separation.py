"""The parts of a program that share no parameter, such as species that are each fitted by themselves.

The posterior is the product of theirs, so each can be moved by itself, on its own share of the likelihood.
"""

from dataclasses import fields, replace

import numpy as np
from numpy.typing import NDArray

from gibbscr.program import ALWAYS, NEVER, Cells, Ints, Populations, Program, Rows, Strata
from gibbscr.program.circuit import Circuit, Op
from gibbscr.program.correlations import partials, rings

_Indices = NDArray[np.integer]
_NONE = -1  # in place of a parameter, for what depends on none


class Separation:
    """A *factor* of the likelihood is a stratum, or a row or term of a circuit. It ties all its parameters together."""

    def __init__(self, program: Program) -> None:
        self.program, cells = program, program.cells
        self._ties: list[_Indices] = []
        of_cell = self._tie(np.where(cells.weight != 0, cells.index, _NONE))
        self._tie_priors()
        if program.circuit is None:
            self._of_factor = self._tie(of_cell[_cells_of_strata(program)])
        else:
            of_node = self._tie_circuit(program.circuit, of_cell)
            self._of_factor = of_node[np.append(program.circuit.row_node, program.circuit.term_node)]
        self.components = _connected(program.size, np.concatenate(self._ties))
        """For each parameter, the number of the first one to which it is tied, directly or through others."""

    def _tie(self, parameters: _Indices) -> _Indices:
        """Tie those of each row together. Returns one of each row, which can then stand for the others."""
        leaders = parameters.max(axis=1, initial=_NONE)
        rows, columns = np.nonzero((parameters != _NONE) & (parameters != leaders[:, None]))
        self._ties.append(leaders[rows].astype(np.int64) * self.program.size + parameters[rows, columns])
        return np.asarray(leaders)

    def _tie_priors(self) -> None:
        priors = self.program.parameters
        self._tie(np.column_stack([np.arange(self.program.size), priors.sd]))
        for members in rings(priors):
            self._tie(np.column_stack([members, partials(priors, members)]))

    def _tie_circuit(self, circuit: Circuit, of_cell: _Indices) -> _Indices:
        """Returns a parameter for each node. Nodes that serve only a report tie nothing."""
        needed = circuit.ancestors(np.append(circuit.row_node, circuit.term_node))
        of_node = np.full(circuit.size, _NONE, np.int32)
        for op, layer, arguments in circuit.walk():
            if op.is_cell:
                of_node[layer] = of_cell[arguments[:, 0]]
            elif op == Op.THETA:
                of_node[layer] = arguments[:, 0]
            elif not op.is_leaf:
                of_node[layer][needed[layer]] = self._tie(of_node[arguments[needed[layer]]])
        return of_node

    def part(self, members: NDArray[np.bool_]) -> Program:
        """A program with the same theta, and just the likelihood of these parameters, which are whole components."""
        program, circuit = self.program, self.program.circuit
        kept = members[self._of_factor] & (self._of_factor != _NONE)
        if circuit is None:
            return _with_strata(program, kept)
        rows, terms = np.split(kept, [len(circuit.row_node)])
        of_rows = {name: getattr(circuit, name)[rows] for name in ("row_node", "row_frequency", "row_unit")}
        of_terms = {name: getattr(circuit, name)[terms] for name in ("term_node", "term_prior", "term_unit")}
        return replace(program, circuit=replace(circuit, **of_rows, **of_terms, quantities=()), outputs=())

    def has_likelihood(self) -> NDArray[np.bool_]:
        """The parameters whose component the data say anything of."""
        return np.isin(self.components, self.components[self._of_factor[self._of_factor != _NONE]])


def _cells_of_strata(program: Program) -> Ints:
    strata, populations = program.strata, program.populations
    grids = [strata.phi, strata.p, strata.p_after, strata.r]
    if populations.form != "none":
        grids += [populations.psi[strata.population, None], populations.entry[strata.population]]
    return np.hstack(grids)


def _connected(size: int, ties: _Indices) -> _Indices:
    """The least member of each one's component. Each tie is two members, as first * size + second."""
    first, second = np.divmod(ties, size)
    least = np.arange(size)
    while len(first):
        np.minimum.at(least, np.maximum(first, second), np.minimum(first, second))
        while (least[least] != least).any():
            least = least[least]
        first, second = least[first], least[second]
        first, second = first[first != second], second[first != second]
    return least


def _with_strata(program: Program, kept: NDArray[np.bool_]) -> Program:
    """Only these strata, with their rows, populations and cells."""
    strata, populations = program.strata, program.populations
    is_used = np.zeros(len(program.cells.offset), bool)
    is_used[[NEVER, ALWAYS]] = is_used[_cells_of_strata(program)[kept]] = True
    new_cell = (np.cumsum(is_used) - 1).astype(np.int32)
    cells = Cells(*(getattr(program.cells, each.name)[is_used] for each in fields(Cells)))

    used, population = np.unique(strata.population[kept], return_inverse=True)
    if populations.form != "none":
        labels = tuple(populations.labels[k] for k in used) if populations.labels else ()
        psi, entry = new_cell[populations.psi[used]], new_cell[populations.entry[used]]
        populations = Populations(populations.form, psi, entry, populations.dimension, labels)
    phi, p, p_after, r = (new_cell[grid[kept]] for grid in (strata.phi, strata.p, strata.p_after, strata.r))
    kind = np.unique(strata.kind[kept], return_inverse=True)[1].astype(np.int32)
    strata = Strata(phi, p, p_after, r, strata.effort[kept], population.astype(np.int32), kind)

    rows = Rows(*(getattr(program.rows, each.name)[kept[program.rows.stratum]] for each in fields(Rows)))
    source = np.where(rows.source < 0, -1, np.arange(len(rows.source))).astype(np.int32)
    rows = replace(rows, stratum=(np.cumsum(kept) - 1).astype(np.int32)[rows.stratum], source=source)
    return replace(program, cells=cells, strata=strata, populations=populations, rows=rows, outputs=(), community=None)
