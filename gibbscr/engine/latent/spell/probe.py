"""The likelihood of spells, for the search for ridges."""

from collections.abc import Callable

import numpy as np

from gibbscr.engine import _kernels
from gibbscr.engine.latent.interface import LatentChain
from gibbscr.engine.latent.ridges import Probe
from gibbscr.engine.layouts import Floats
from gibbscr.engine.memory import Memory
from gibbscr.engine.tables import Tables
from gibbscr.program import Program

_VISIT_COST = 10  # rough nanoseconds for one occasion of one row or stratum, with its share of the cells


class SpellProbe(Probe):
    """The factors are the chances of the rows' histories."""

    def __init__(self, program: Program, make_chain: Callable[[_kernels.State, Memory], LatentChain]) -> None:
        super().__init__(program, Tables(program))
        self._kernel = make_chain(self.state, self.memory).kernel
        self.cost = _VISIT_COST * (program.rows.y.size + program.strata.p.size)
        self.starts, self.read_directly = np.zeros((0, program.size)), np.zeros(0, np.int32)

    def slopes(self) -> Floats | None:
        """They follow from the expected numbers of successes and failures."""
        if not np.isfinite(_kernels.expect_counts(self._kernel, np.zeros(self.program.size))):
            return None
        cells = self.memory.cells
        with np.errstate(divide="ignore", invalid="ignore"):  # in fixed cells, which belong to no class
            return np.asarray(cells["successes"] - cells["failures"] * cells["chance"]["p"] / cells["chance"]["q"])

    def factors(self) -> Floats:
        logs = np.empty((1, len(self.program.rows.freq)))
        _kernels.row_log_likelihoods(self._kernel, self.memory.theta[None].copy(), logs)
        return logs.ravel()
