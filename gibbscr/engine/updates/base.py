"""What every update has in common. The kernels' half of the interface is csrc/updates/update.pxi."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import Protocol, TypeVar

import numpy as np

from gibbscr.engine import _kernels
from gibbscr.engine.latent import LatentChain
from gibbscr.engine.layouts import ACCEPTANCE, Array, Floats, Indices, Records
from gibbscr.engine.memory import Memory, private
from gibbscr.engine.updates.blocks import Block
from gibbscr.engine.updates.phases import Window

RARE_PERIOD = 16
"""The longest wait, in Gibbs steps, of a part of an update that seldom helps."""

NO_TARGETS: Indices = np.zeros(0, np.int64)


class Mode(Protocol):
    """A mode of the posterior with its normal approximation, in the plan's coordinates; see `Metric`."""

    @property
    def theta(self) -> Floats: ...
    @property
    def centre(self) -> Floats: ...
    @property
    def factor(self) -> Floats: ...
    @property
    def scale(self) -> Floats: ...
    @property
    def fitted(self) -> Floats: ...
    @property
    def mass(self) -> float: ...


class Stage(IntEnum):
    """What an update reads, which fixes its place in a sweep. The first two stages make up the Gibbs step."""

    GIVEN_COUNTS = 0
    """It reads the cells' successes and failures, and keeps the cells in line with theta."""
    GIVEN_CELLS = 1
    """It sums the states out, which leaves the counts stale, but it reads the cells and keeps them in line."""
    COLLAPSED = 2
    """It sums the states out, and reads and writes theta alone."""
    CACHED = 3
    """The same through the kernels' Posterior. These come last, so that each reuses the likelihood of the last."""

    @property
    def in_gibbs_step(self) -> bool:
        return self in (Stage.GIVEN_COUNTS, Stage.GIVEN_CELLS)


class Update(ABC):
    """A move of some unknowns that leaves the posterior invariant.

    A rule makes one for the whole run. Each chain then takes a shallow copy, and calls `build` on it. So whatever
    `__init__` sets is shared and must stay as it is, and whatever `build` sets belongs to one chain.

    An update names its targets, and never chooses the terms of its density. It gets them from the counts, from
    `Coordinates`, from a Markov blanket or from `Workspace.log_posterior`, each of which finds all that depend on them.
    """

    name: str
    """What `--updates` calls it."""
    targets: Indices
    """The elements of theta that it moves."""
    stage = Stage.COLLAPSED
    block: Block | None = None
    """If it moves one independent block, it is built on a workspace that has only that block's likelihood."""
    kernel: _kernels.Update
    """Set in a chain's copy."""

    # How the schedule may use it. A rate is a number of uses in a sweep.

    least_rate = 1.0
    most_rate = 1.0
    spare_share = 0.0
    """The share of the time that it keeps even if burn-in sees no gain from it, so that it can reach the tails."""
    jump_discount = 1.0
    """The power to which the share of the variance that it seems to renew is raised, if its jumps flatter it."""
    training_uses = 0
    """How many uses it needs in burn-in to learn its tuning, if its least rate does not give it enough."""

    @property
    def claims(self) -> Indices:
        """The targets that it could take anywhere by itself. An update that only hastens mixing claims none."""
        return self.targets

    @abstractmethod
    def build(self, chain: "Workspace") -> _kernels.Update:
        """Make one chain's tuning, and return the kernel that reads it."""

    @abstractmethod
    def cost(self) -> float:
        """Rough nanoseconds for one use. They are counted from sizes and never timed, so that a seed fixes a chain."""

    def describe(self, modes: Sequence[Mode]) -> dict[str, Indices]:
        """For `--updates`: the name of each of its methods, with the parameters that get it."""
        return {self.name: self.targets}

    # The rest is called on a chain's copy only.

    @property
    def checkpointed(self) -> list[Array]:
        """The arrays of its tuning. Their sizes must not depend on the course of the chain."""
        return []

    def is_safe(self) -> bool:
        """Whether the kernel can index, loop and divide by those arrays, after they were read from a file."""
        return True

    def is_active(self) -> bool:
        """Whether it has anything to do in this chain."""
        return True

    def begin(self, modes: Sequence[Mode]) -> None:  # noqa: B027
        """Set the first tuning, from the modes of the posterior if any are known."""

    def learn(self, window: Window, chain: "Workspace") -> None:  # noqa: B027
        """Improve the tuning, at the end of a window of burn-in."""

    def is_tuned(self, variances: Floats) -> bool:
        """Whether a short burn-in, in which theta had these variances, can have shown it all that it must learn."""
        return True

    def is_worth_running(self, correlations: Floats) -> bool:
        """Whether to offer it more than its least rate, given the autocorrelations that it leaves in its targets."""
        return True


Kind = TypeVar("Kind", bound=Update)


@dataclass
class Workspace:
    """What the updates of one chain share."""

    theta: Floats
    generator: np.random.BitGenerator
    state: _kernels.State
    latent: LatentChain
    acceptance: Records = field(default_factory=lambda: private(1, ACCEPTANCE))
    failures: list[BaseException] = field(default_factory=list)
    """What updates written in Python have raised."""
    effect_curvatures: list[tuple[Indices, Floats]] = field(default_factory=list)
    """Some effects, and the array in which an update keeps the curvatures that it has fitted to their likelihoods."""
    _copies: dict[Update, Update] = field(default_factory=dict)
    _blocks: dict[Block, "Workspace"] = field(default_factory=dict)

    def copy_of(self, update: Kind) -> Kind:
        """This chain's copy of an update of the plan, which is built when it is first asked for."""
        if update not in self._copies:
            made = copy(update)
            made.kernel = self._built_in(update.block, made) if update.block else made.build(self)
            self._copies[update] = made
        found = self._copies[update]
        assert isinstance(found, type(update))
        return found

    def _built_in(self, block: Block, update: Update) -> _kernels.Update:
        if block not in self._blocks:
            memory = Memory(block.tables)
            state = _kernels.State(block.tables, memory, self.generator)
            latent = block.model.chain(state, memory)
            self._blocks[block] = replace(self, theta=memory.theta, state=state, latent=latent)
        inner = self._blocks[block]
        return _kernels.InBlock(update.build(inner), self.theta, inner.theta, np.flatnonzero(block.members))

    def find(self, kind: type[Kind]) -> list[Kind]:
        """This chain's updates of a class."""
        return [update for update in self._copies.values() if isinstance(update, kind)]

    def log_posterior(self) -> float:
        """The whole log density at theta, up to a constant, with the latent states summed out."""
        return _kernels.log_posterior(self.latent.kernel)

    def in_python(self, move: Callable[[float], None]) -> _kernels.Update:
        """A kernel that calls this function with the rate of adaptation, for an update of the stage COLLAPSED."""
        return _kernels.PythonUpdate(move, self.failures)
