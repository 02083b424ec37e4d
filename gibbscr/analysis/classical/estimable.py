"""The derivatives of what a program reports, for standard errors and for the test of what is estimable."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gibbscr.engine import estimable
from gibbscr.engine.estimable import strays
from gibbscr.engine.outputs import evaluate
from gibbscr.families.compiling.hidden.tables import EXPECTED_CATCH
from gibbscr.program import Floats, Output, Program
from gibbscr.program.circuit import Quantity
from gibbscr.program.circuit_parts import quantity_values


@dataclass(frozen=True)
class Computed:
    """A variable that the program does not report, such as a prediction."""

    name: str
    dims: tuple[str, ...]
    coords: tuple[tuple[str, ...], ...]
    kind: str
    function: Callable[[Floats], Floats]  # from (draws, parameters) to (draws, elements)
    optional: bool = False


Reported = Output | Quantity | Computed

_STEP = 1e-4


class Estimable(estimable.Estimable):
    """For a program without random effects, whose circuit's quantities can then be tested too."""

    def _other_slopes(self, program: Program) -> list[Floats]:
        self.local = Linearised(program, self.point)
        reported = program.circuit.quantities if program.circuit else ()
        return [self.local(own, np.log)[1] for own in reported if own.name == EXPECTED_CATCH]

    def __call__(self, output: Reported) -> np.ndarray:
        """For each element of the flattened output, whether it is estimable."""
        return ~strays(self.local(output)[1], self.flat)


class Linearised:
    """The variables that a program reports, at one theta, with their derivatives by central differences."""

    def __init__(self, program: Program, theta: Floats) -> None:
        self._program, steps = program, _STEP * np.eye(len(theta))
        self._thetas = np.vstack([theta, theta + steps, theta - steps])
        self._quantities: dict[str, Floats] | None = None

    def __call__(self, output: Reported, scale: Callable[[Floats], Floats] = np.asarray) -> tuple[Floats, Floats]:
        """The flattened values, and (elements, parameters) the derivatives of `scale` of them."""
        if isinstance(output, Output):
            values = evaluate(output, self._thetas).reshape(len(self._thetas), -1)
        elif isinstance(output, Computed):
            values = output.function(self._thetas)
        else:
            circuit = self._program.circuit
            assert circuit
            self._quantities = self._quantities or quantity_values(self._program, circuit.quantities, self._thetas)
            values = self._quantities[output.name]
        with np.errstate(all="ignore"):
            up, down = np.split(scale(values[1:]), 2)
            return values[0], np.nan_to_num((up - down).T / (2 * _STEP), posinf=0, neginf=0)
