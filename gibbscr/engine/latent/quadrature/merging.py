"""What is left of a program when the individual effects that share an sd are taken for one and the same."""

from dataclasses import fields, replace

import numpy as np

from gibbscr.engine.layouts import Floats, Indices, Mask, distinct_rows, starts
from gibbscr.program import Cells, Parameters, Program
from gibbscr.program.circuit import Circuit
from gibbscr.program.ridges import Ridge

NO_EFFECT = -1


class SharedFactorError(Exception):
    """Two of the effects meet in one factor of the likelihood, so that neither can be integrated out by itself."""


def only_effect(effects: Indices) -> Indices:
    """The one effect in each row of a table that is filled up with NO_EFFECT."""
    found = effects.max(axis=1, initial=NO_EFFECT)
    if ((effects != NO_EFFECT) & (effects != found[:, None])).any():
        raise SharedFactorError
    return np.asarray(found)


class Merging:
    """The `others` are the parameters that stay. They get new numbers from 0 on.

    An integrated effect gets the new number of its sd, plus the number of the others. Cells that are then equal merge.
    """

    def __init__(self, program: Program, is_integrated: Mask) -> None:
        self.program, self.is_integrated, cells = program, is_integrated, program.cells
        self.others = np.flatnonzero(~is_integrated)
        self.new_parameter = np.cumsum(~is_integrated) - 1
        self.new_parameter[is_integrated] = len(self.others) + self.new_parameter[program.parameters.sd[is_integrated]]
        self.effect_of_cell = only_effect(np.where(is_integrated[cells.index] & (cells.weight != 0), cells.index, -1))

        # A random projection tells the cells apart. Should it confuse two, the proposals would be less apt.
        index = self.new_parameter[cells.index]
        directions = np.random.default_rng(0).random(2 * len(self.others) + 3)
        projections = (cells.weight * directions[index]).sum(axis=1)
        projections += directions[-1] * np.arctan(cells.offset) + directions[-2] * cells.power
        kept, self.new_cell = distinct_rows((projections + directions[-3] * cells.kind)[:, None])
        index = index[kept].astype(np.int32)
        self.cells = Cells(index, cells.weight[kept], cells.offset[kept], cells.power[kept], cells.kind[kept])
        self.holds_effect = self.effect_of_cell[kept] != NO_EFFECT
        """Of the merged cells."""

    def cells_at(self, scores: Floats) -> Cells:
        """Each merged cell in turn at each of these standard scores. The effect is the score times its sd."""
        index, weight, offset, power, kind = (
            np.repeat(getattr(self.cells, each.name), len(scores), axis=0) for each in fields(Cells)
        )
        is_effect = index >= len(self.others)
        weight = np.where(is_effect, weight * np.tile(scores, len(self.holds_effect))[:, None], weight)
        return Cells((index % len(self.others)).astype(np.int32), weight, offset, power, kind)

    def program_of_others(self, circuit: Circuit) -> Program:
        """Their terms, priors and cells, from which their coordinates are made. Its cells have no integrated effect."""
        old, first = self.program.parameters, starts(~self.is_integrated)
        kept = {each.name: getattr(old, each.name)[self.others] for each in fields(old) if each.name != "labels"}
        for name in ("sd", "partner", "correlation"):
            kept[name] = np.where(kept[name] < 0, -1, self.new_parameter[kept[name]]).astype(np.int32)
        parameters = Parameters(labels=tuple(old.labels[j] for j in self.others), **kept)
        terms = [replace(term, start=int(first[term.start]), stop=int(first[term.stop])) for term in self.program.terms]
        terms = [term for term in terms if term.stop > term.start]
        cells = self.cells_at(np.zeros(1))
        return replace(
            self.program, terms=tuple(terms), parameters=parameters, cells=cells, circuit=circuit, outputs=()
        )

    def ridges_of_others(self, ridges: list[Ridge]) -> list[Ridge]:
        """Those on which no integrated effect lies, in the new numbers."""
        return [
            ridge._replace(factors=tuple(tuple(self.new_parameter[list(each)].tolist()) for each in ridge.factors))
            for ridge in ridges
            if not self.is_integrated[ridge.parameters].any()
        ]
