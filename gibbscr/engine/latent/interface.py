"""What the engine asks of a latent structure. The kernels' side is csrc/latent/interface.pxi."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from gibbscr.engine import _kernels
from gibbscr.engine.latent.ridges import Probe, find_ridges
from gibbscr.engine.layouts import Array, Floats, Indices, Mask, Sparse
from gibbscr.engine.memory import Memory
from gibbscr.engine.outputs import Variable
from gibbscr.program.ridges import Ridge


class LatentChain(ABC):
    """The latent states of one chain."""

    kernel: _kernels.Latent

    @property
    def checkpointed(self) -> list[Array]:
        """The arrays that a chain needs to go on, besides theta and the cells."""
        return []

    def is_safe(self) -> bool:
        """Whether the kernel can use those arrays, after they were read from a file."""
        return True

    def prepare_rows(self) -> None:  # noqa: B027
        """Make the kernel ready for `row_log_likelihoods`."""

    @abstractmethod
    def reserve(self, draws: int) -> None:
        """Give the kernel room to record this many draws."""

    @abstractmethod
    def collect(self, theta: Floats) -> dict[str, Array]:
        """The model's `variables`, from what was recorded. `theta` has the `recorded` elements of each draw."""


class LatentModel(ABC):
    """Read-only, and shared by all chains."""

    form: str
    """One of LATENT_FORMS."""
    variables: tuple[Variable, ...]
    """What it reports of each draw."""
    rows: int
    """The number of values that the kernel's `row_log_likelihoods` writes."""
    direct: Mask
    """A mask of the parameters that reach the likelihood by more than the cells' counts. They get no Gibbs step."""
    nonsmooth: Mask
    """A mask of those that no gradient can guide: discrete, behind a step, or switched. All are `direct`."""
    switch: Indices
    """For each, the indicator at whose 0 the likelihood forgets it, or -1. Only a model with indices needs this."""
    trials: Floats
    """Roughly how many trials each cell has. It only shapes proposals."""
    value_cost: float
    gradient_cost: float
    draw_cost: float
    refresh_cost: float
    """Rough nanoseconds of the kernel's `evaluate` without and with a gradient, of `draw` and of `refresh`."""
    refreshes: bool = True
    """Whether a draw needs the kernel's `refresh`. If not, it reports no states, and `evaluate` gives its deviance."""
    needs: Indices = np.zeros(0, np.int32)
    """The elements of theta that `collect` reads, if they are not among the program's stored ones."""
    recorded: Indices
    """Set by the engine: the stored elements of theta, then any others that are needed."""

    @abstractmethod
    def chain(self, state: _kernels.State, memory: Memory) -> LatentChain: ...

    def starting_values(self, theta: Floats, rng: np.random.Generator) -> Floats:
        """Dispersed values within the priors' bounds, amended by what the model knows of their scales."""
        return theta

    @cached_property
    def ridges(self) -> list[Ridge]:
        """The probabilities of which the data show only the product."""
        probe = self.probe()
        return [] if probe is None else find_ridges(probe)

    def probe(self) -> Probe | None:
        """The likelihood as the search for ridges needs it, or None if it is not to be searched."""
        return None

    def warnings(self) -> tuple[str, ...]:
        """What the structure shows of the model, and its compilation has not said already."""
        return ()

    def warnings_at(self, theta: Floats) -> tuple[str, ...]:
        """What a user should know if this is the mode of the posterior."""
        return ()

    def describe(self) -> list[str]:
        """Lines for `--updates`."""
        return [f"latent states: {self.form}"]

    def units(self, cells: int) -> Sparse:
        """For each of this many cells, the units that the kernel's `part` must visit when it changes."""
        none = np.zeros(0, np.int64)
        return Sparse.of(cells, none, none)
