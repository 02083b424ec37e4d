"""A typical place in a posterior with counts, which is found with the counts free to be fractions.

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
from gibbscr.engine.survey.modes import Mode, Search
from gibbscr.engine.tables import Tables
from gibbscr.program import Program

if TYPE_CHECKING:
    from gibbscr.engine.updates.coordinates import Coordinates

_STAGES = (12, 12, 24, 48, 96, 192)  # iterations between the points at which a climb is weighed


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


def heaviest_on_the_way_up(search: Search, theta: Floats) -> Mode | None:
    """The normal approximation at the point of a climb around which there is the most mass, unless theta is impossible.

    The top itself is often a corner with next to none, where all survive and none is born, so that no count can vary.
    """
    points, log_masses = [], []
    for iterations in _STAGES:
        peak = search.climb(theta, iterations)
        if not np.isfinite(peak.log_density):
            break
        points.append(theta := peak.theta)
        log_masses.append(peak.log_density + np.log(search.scales(peak, slice(None))).sum())
        if not search.standardise_effects(theta) and peak.arrived:
            break
    if not points:
        return None
    heaviest = points[int(np.argmax(log_masses))]
    search.standardise_effects(heaviest)
    return search.approximate(search.climb(heaviest, 0))
