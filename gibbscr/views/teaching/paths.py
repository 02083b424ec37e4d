"""A chain for the Stepper, in a model whose animals have more states than alive and dead."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gibbscr.chains.summary import labels
from gibbscr.engine import Engine
from gibbscr.errors import ModelError
from gibbscr.families.compiling.compiler import Binding
from gibbscr.families.compiling.hidden.model import DOT
from gibbscr.families.declaring.process import FOUND
from gibbscr.simulation.hidden import Simulator
from gibbscr.views.teaching.conditionals import Conditional
from gibbscr.views.teaching.display import Picture
from gibbscr.views.teaching.names import Names
from gibbscr.views.teaching.passes import Passes

PARAMETERS = "parameters"
_BURNIN = 200


@dataclass(frozen=True, eq=False, repr=False)
class PathConditional(Conditional):
    passes: Passes | None = None
    """The tables `forward`, `backward` and `given_history`."""

    def _parts(self) -> Iterator[str | Picture]:
        yield from super()._parts()
        yield from self.passes.parts() if self.passes else ()


class Paths:
    """A sweep moves the parameters with the states summed out, and then draws each animal's path given them."""

    def __init__(self, binding: Binding, seed: int) -> None:
        program, self.hidden = binding.program, binding.hidden
        if program.traits.spatial:
            raise ModelError("The Stepper shows the states of each animal, and a spatial model sums its centres out.")
        assert self.hidden
        if program.traits.conditioning == "capture":
            raise ModelError(
                f"The Stepper shows the states of each animal, and this {program.traits.title} model is conditional on "
                "capture, so it has none to draw. Use a Jolly-Seber model, or a closed one with augmentation."
            )
        self.names, self.simulator = Names(program, binding.study.data), Simulator(self.hidden, program.cells)
        self.row = np.repeat(np.arange(len(program.rows.freq)), program.rows.freq)
        self.updates = (PARAMETERS, *(f"z[{name}]" for name in self.names.animals))
        one, other = np.random.SeedSequence(seed).spawn(2)
        self._chain, self._rng = Engine(program).chain(one, _BURNIN, 1), np.random.default_rng(other)
        self._chain.advance(_BURNIN)
        self.z = np.full(self.names.y.shape, -1)
        self.sweeps = self.place = 0
        self._values = self.simulator.values(self._chain.theta)
        for _ in self.updates:
            self.step()
        self.sweeps = 0

    def step(self) -> None:
        if self.place:
            span, trellis = self._span(), self.simulator.trellis(self._values, self.row[self.place - 1])
            self.z[self.place - 1, span] = trellis.draw(self._rng)[0]
        else:
            self._draw, self._values = self._chain.advance(1), self.simulator.values(self._chain.theta)
        finished, self.place = divmod(self.place + 1, len(self.updates))
        self.sweeps += finished

    @property
    def parameters(self) -> "pd.Series[float]":
        """The probabilities, and the variances of any effects."""
        shown = [own for own in self._chain.engine.variables if own.kind in ("probability", "variance", "entry")]
        values = np.concatenate([self._draw[own.name].ravel() for own in shown])
        return pd.Series(values, [label for own in shown for label in labels(own)], name="value").dropna()

    def path(self, animal: int) -> str:
        return " ".join(self.simulator.names[self.z[animal][self.z[animal] >= 0]])

    def seen(self, animal: int) -> list[str]:
        """What was recorded on each occasion."""
        assert self.hidden
        data, row = self.hidden.animals.study.data, self.row[animal]
        symbols = dict(enumerate(["0", *data.states, data.unknown or ""] if data.states else "01")) | {DOT: "."}
        marks = [symbols[event] for event in self.hidden.events[row].tolist()]
        seen = ["".join(np.array(marks)[self.hidden.occasion == t]) for t in range(len(self.names.occasions))]
        if (interval := self.hidden.animals.rows.recovered[row]) >= 0:
            seen[interval + 1] = FOUND
        return seen

    def next(self) -> Conditional:
        if not self.place:
            reason = (
                "The states are summed out by the forward pass, so this update needs no z. Every z is then drawn anew."
            )
            frame = self.parameters.rename_axis("parameter").reset_index().rename(columns={"value": "now"})
            return Conditional(PARAMETERS, "their joint posterior", frame, reason)
        span, trellis = self._span(), self.simulator.trellis(self._values, self.row[self.place - 1])
        passes = Passes(
            trellis, [*self.simulator.names[:-1]], self.names.occasions[span], self.seen(self.place - 1)[span]
        )
        frame = passes.paths()[["z", "given_history"]].set_axis(["value", "probability"], axis=1)
        reason = (
            "The last state is drawn in proportion to alpha, and each earlier one in proportion to alpha times the "
            "chance of going to the state just drawn."
        )
        return PathConditional(self.updates[self.place], "a path", frame, reason, passes=passes)

    def _span(self) -> slice:
        assert self.hidden
        row = self.row[self.place - 1]
        return slice(self.hidden.start[row], self.hidden.stop[row] + 1)
