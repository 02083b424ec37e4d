"""Moves of many animals' paths at once, where shared sums tie them together; see csrc/updates/tied_paths.pxi."""

import numpy as np

from gibbscr.engine import _kernels
from gibbscr.engine.latent import LatentModel
from gibbscr.engine.latent.circuit.shared_sums import SharedSums
from gibbscr.engine.layouts import Array, Indices
from gibbscr.engine.memory import private
from gibbscr.engine.updates.base import Workspace
from gibbscr.engine.updates.paths import PathMoves
from gibbscr.program import Program


class TiedPaths(PathMoves):
    name = "moves of each animal's path with the shared sums held, accepted in blocks"

    def __init__(self, program: Program, model: LatentModel, shared: SharedSums, paths: list[list[int]]) -> None:
        super().__init__(program, shared.blanket, paths)
        self._shared = shared
        self._block_cost = shared.sums_cost + shared.blanket.beginning_cost + model.value_cost
        self._log_blocks = np.log([_kernels.FEWEST_BLOCKS])
        self._lower, self._upper = program.parameters.lower[self.targets], program.parameters.upper[self.targets]

    @property
    def claims(self) -> Indices:
        return self.targets

    def build(self, chain: Workspace) -> _kernels.Update:
        shared = self._shared
        moves = self.on(shared.blanket.kernel(shared.blanket.layout.tape(chain.state)))
        self._log_blocks = private(1, fill=self._log_blocks)
        self._reference = private(len(self.targets), fill=np.nan)  # the first move sets it
        sums, before = shared.sums.tape(chain.state), private(len(self.targets))
        return _kernels.TiedPaths(chain.latent.kernel, moves, sums, shared, self._reference, before, self._log_blocks)

    @property
    def checkpointed(self) -> list[Array]:
        return [*super().checkpointed, self._reference, self._log_blocks]

    def is_safe(self) -> bool:
        is_inside = (self._reference > self._lower) & (self._reference < self._upper)
        has_reference = np.isnan(self._reference).all() or is_inside.all()
        has_blocks = 0 <= self._log_blocks[0] <= np.log(len(self.targets) + _kernels.FEWEST_BLOCKS)
        return super().is_safe() and bool(has_reference and has_blocks)

    def cost(self) -> float:
        return super().cost() + float(np.exp(self._log_blocks[0])) * self._block_cost
