"""The study again, simulated from a fit's own parameters."""

import numpy as np

from gibbscr.data.histories import Data
from gibbscr.families.declarations import bind_again
from gibbscr.pointwise.draws import draw_effects, individual_effects
from gibbscr.program import Floats, Program
from gibbscr.simulation.hidden import Simulator
from gibbscr.simulation.histories import Replicate, replicate


class Replicates:
    """Individual effects, which no run keeps, are drawn afresh each time."""

    def __init__(self, program: Program, data: Data, rng: np.random.Generator) -> None:
        self.program, self.rng, self._effects = program, rng, individual_effects(program)
        self.simulator: Simulator | None = None
        if program.circuit is not None:
            binding = bind_again(program, data)
            assert binding.hidden
            self.program, self.simulator = binding.program, Simulator(binding.hidden, binding.program.cells)

    @property
    def has_individual_effects(self) -> bool:
        return bool(len(self._effects))

    def complete(self, stored: Floats) -> Floats:
        theta = np.zeros(self.program.size)
        theta[self.program.stored] = stored
        if len(self._effects):
            draw_effects(self.program, theta, self._effects, np.arange(len(theta)), self.rng)
        return theta

    def __call__(self, stored: Floats) -> Replicate:
        theta = self.complete(stored)
        return self.simulator(theta, self.rng) if self.simulator else replicate(self.program, theta, self.rng)
