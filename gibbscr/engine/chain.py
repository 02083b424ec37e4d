"""One chain: burn-in, draws and checkpoints."""

import warnings
import zlib
from collections.abc import Iterator
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from gibbscr.engine import _kernels
from gibbscr.engine.adaptation.tuner import Tuner
from gibbscr.engine.layouts import DRAW_STATISTICS, Array, Floats
from gibbscr.engine.memory import Memory
from gibbscr.engine.updates.base import Workspace
from gibbscr.engine.updates.phases import Phase, phase_ends
from gibbscr.errors import GibbscrWarning, ModelError, RunError

if TYPE_CHECKING:
    from gibbscr.engine.core import Engine

LAYOUT = 7
"""Raise it when a checkpoint's contents or their meaning change, or a seed would give other draws."""

_ADAPTATION_RATE = 0.05  # of the Gibbs steps' tuning, which so remembers about 20 sweeps
_MOST_SWEEPS = 2**62  # a checkpoint with more could overflow the kernel's count
_CHECKSUM_BYTES = 4
_ATTEMPTS_WITH_INITS = 20  # if so many fail, the initial values themselves are likely to be at fault


def _checksum(body: bytes) -> bytes:
    return zlib.crc32(body).to_bytes(_CHECKSUM_BYTES, "little")


class Chain:
    """Its draws depend on the seed alone, not on how the sweeps are cut into calls of `advance`."""

    def __init__(self, engine: "Engine", seed: np.random.SeedSequence, burnin: int, thin: int) -> None:
        if burnin < 0 or thin < 1:
            raise RunError(f"burnin cannot be negative and thin must be at least 1, not {burnin} and {thin}")
        self.engine, self.burnin, self.thin = engine, burnin, thin
        self.number = seed.spawn_key[-1] if seed.spawn_key else 0  # among the chains of its run
        self.generator = np.random.SFC64(seed)
        self.memory = Memory(engine.tables)
        self.state = _kernels.State(engine.tables, self.memory, self.generator)
        self.latent = engine.model.chain(self.state, self.memory)
        self.workspace = Workspace(self.memory.theta, self.generator, self.state, self.latent)
        self.tuning = Tuner(engine.plan, self.workspace, engine.recording_cost, thin)
        self.kernel = _kernels.Sweeper(
            self.latent.kernel,
            [update.kernel for update in self.tuning.updates],
            self.tuning.schedule,
            self.workspace.acceptance,
            engine.recorder.recorded,
            engine.model.refreshes,
            thin,
        )
        self._tuned_until = np.array([burnin], np.int64)

    @property
    def sweeps(self) -> int:
        """Done so far, burn-in included."""
        return self.kernel.sweeps

    @property
    def theta(self) -> Floats:
        return self.memory.theta.copy()

    def start(self, *, near_mode: bool = True) -> None:
        """Begin at the user's initial values, or near a mode, or else anywhere that the data allow."""
        modes = self.engine.modes if near_mode else []
        for theta in self._starts(near_mode):
            if self._place(theta):
                self.tuning.begin(modes, self.burnin)
                return
        raise ModelError(
            "the data have probability zero under this model: check its fixed cells and its priors' bounds"
        )

    def _starts(self, near_mode: bool) -> Iterator[Floats]:
        """The parameters that a user's initial values leave free are chosen as they would be without them."""
        rng, survey = np.random.Generator(self.generator), self.engine.survey
        by_chain = self.engine.program.declaration.get("inits", ())
        if near_mode and self.number < len(by_chain):
            parameters, values = by_chain[self.number]
            for theta in islice(survey.starts(rng, self.number, near_mode), _ATTEMPTS_WITH_INITS):
                theta = theta.copy()
                theta[parameters] = values
                yield theta
            text = "The data seem to be impossible at a chain's initial values, so that chain starts elsewhere."
            warnings.warn(text, GibbscrWarning, stacklevel=2)
        yield from survey.starts(rng, self.number, near_mode)

    def _place(self, theta: Floats) -> bool:
        """Go to theta and draw latent states there. Returns whether the data are possible."""
        self.memory.theta[:] = theta
        return self._theta_is_valid() and bool(np.isfinite(self.kernel.start()))

    def _theta_is_valid(self) -> bool:
        priors, theta = self.engine.tables.priors, self.memory.theta
        return bool(((priors["lower"] < theta) & (theta < priors["upper"])).all())

    def move_to(self, theta: Floats) -> None:
        """Set the parameters, and draw the latent states given them."""
        if np.shape(theta) != self.memory.theta.shape or not self._place(theta):
            raise RunError("these parameter values do not fit the model, or make its data impossible")

    def restart(self, theta: Floats, sweeps: int, seed: np.random.SeedSequence) -> None:
        """Go on from parameters alone. The tuning is learnt again, in sweeps that are not counted."""
        self.generator.state = np.random.SFC64(seed).state
        self.move_to(theta)
        self.tuning.begin(self.engine.modes, self.engine.default_burnin)
        self.kernel.sweeps = 0
        self._tuned_until[0] = self.engine.default_burnin
        self._tune(self.engine.default_burnin)
        self._tuned_until[0], self.kernel.sweeps = 0, sweeps
        self._redraw()

    def advance(self, sweeps: int) -> dict[str, Array]:
        """Do this many sweeps. Returns the draws kept among them."""
        if sweeps < 0:
            raise RunError(f"cannot advance by {sweeps} sweeps")
        recorder, end = self.engine.recorder, self.sweeps + sweeps
        self._tune(end)
        kept = max(self.sweeps - self.burnin, 0) // self.thin
        draws = max(end - self.burnin, 0) // self.thin - kept
        theta, statistics = np.empty((draws, len(recorder.recorded))), np.empty(draws, DRAW_STATISTICS)
        self.latent.reserve(draws)
        until_next_draw = self.burnin + (kept + 1) * self.thin - self.sweeps
        self.kernel.run(until_next_draw, self.thin, theta, statistics)
        self.kernel.burn(end - self.sweeps, 0)  # the sweeps after the last draw
        if self.sweeps < end:
            raise RunError("this chain was cancelled")
        if self.workspace.failures:
            raise self.workspace.failures[0]
        moves = {name: statistics[name].copy() for name in ("acceptance_rate", "diverging")}
        return recorder.convert(theta, statistics["deviance"].copy()) | self.latent.collect(theta) | moves

    def _tune(self, end: int) -> None:
        """Burn in until this many sweeps are done or the burn-in is over, and learn at the end of each phase."""
        ends = phase_ends(int(self._tuned_until[0]))
        for phase, stop in zip(Phase, ends, strict=False):
            if self.sweeps >= min(stop, end):
                continue
            self.kernel.burn(min(stop, end) - self.sweeps, _ADAPTATION_RATE)
            if self.sweeps == stop:
                self.tuning.end_phase(phase, ends[-1])
                self.workspace.acceptance[:] = 0
                self._redraw()

    def _redraw(self) -> None:
        """A new schedule may bring a Gibbs step at once, which needs fresh states."""
        if self.engine.plan.collapses:
            self.kernel.start()

    def _checkpointed(self) -> list[Array]:
        cells = self.memory.cells
        return [
            self._tuned_until,
            self.memory.theta,
            cells["chance"]["eta"],
            cells["successes"],
            cells["failures"],
            *self.latent.checkpointed,
            self.workspace.acceptance,
            *self.tuning.checkpointed,
        ]

    def checkpoint(self) -> NDArray[np.uint8]:
        """All that the chain needs to go on, as bytes of a fixed number that end in a checksum."""
        head = np.array([self.sweeps, *self.generator.state["state"]["state"].tolist()], np.uint64)
        body = b"".join(array.tobytes() for array in (head, *self._checkpointed()))
        return np.frombuffer(body + _checksum(body), np.uint8)

    def restore(self, checkpoint: NDArray[np.uint8]) -> None:
        """Go on from a checkpoint. One that is damaged, or could make a kernel misbehave, is refused."""
        saved = np.asarray(checkpoint, np.uint8).tobytes()
        sweeps, generator_state = np.empty(1, np.uint64), np.empty_like(self.generator.state["state"]["state"])
        arrays = [sweeps, generator_state, *self._checkpointed()]
        size = sum(array.nbytes for array in arrays)
        if saved[size:] != _checksum(saved[:size]):
            raise RunError("a chain's checkpoint is damaged, or belongs to another model")
        offset = 0
        for array in arrays:
            array[...] = np.frombuffer(saved, array.dtype, array.size, offset).reshape(array.shape)
            offset += array.nbytes
        self.kernel.sweeps = min(int(sweeps[0]), _MOST_SWEEPS)
        if sweeps[0] >= _MOST_SWEEPS or not self._is_safe():
            raise RunError("a chain's checkpoint holds impossible values")
        self.generator.state = self.generator.state | {"state": {"state": generator_state}}
        self.state.follow_eta()

    def _is_safe(self) -> bool:
        """What the kernels index or loop by."""
        if not self.tuning.is_safe():
            return False
        cells = self.memory.cells
        counts = np.stack([cells["successes"], cells["failures"]])[:, ~self.engine.direct_cells]
        counted = self.engine.plan.gibbs_step and self.tuning.schedule.is_due(0, self.sweeps)
        return bool(
            self._theta_is_valid()
            and 0 <= self._tuned_until[0] <= self.burnin
            and self.latent.is_safe()
            and (not counted or ((counts >= 0) & (counts < np.inf)).all())
        )
