"""The mode of a model with counts, which is found with the counts free to be fractions.

A search that holds the counts still finds only the parameters that suit them, however poor a guess they are.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from gibbscr.engine import _kernels
from gibbscr.engine.latent import LatentModel
from gibbscr.engine.latent.circuit.limits import Limits
from gibbscr.engine.layouts import Floats
from gibbscr.engine.memory import private
from gibbscr.engine.survey.modes import Search
from gibbscr.engine.tables import Tables
from gibbscr.program import Program

if TYPE_CHECKING:
    from gibbscr.engine.updates.coordinates import Coordinates


@dataclass(frozen=True)
class Smooth:
    """The smooth counterpart of a program; see `Relaxation`."""

    program: Program
    tables: Tables
    model: LatentModel
    coordinates: "Coordinates"
    limits: Limits

    def search(self) -> Search:
        return Search(self.program, self.tables, self.model, self.coordinates)

    def rounding(self) -> _kernels.Rounding:
        return _kernels.Rounding(self.limits, private(self.program.size))

    def rounded(self, fractions: Floats) -> Floats | None:
        """The theta with whole counts that these stand for, if there is one."""
        whole = np.empty_like(fractions)
        return whole if self.rounding().round_into(fractions, whole) else None
