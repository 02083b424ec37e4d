"""From what the kernels record to the named variables of a run."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gibbscr.engine import _kernels
from gibbscr.engine.layouts import Floats, Indices
from gibbscr.errors import RunError
from gibbscr.program import Output, Program
from gibbscr.program.correlations import factor_rows
from gibbscr.program.kinds import CellKind
from gibbscr.program.links import inverse_link

Axis = tuple[str, tuple[str, ...]]


@dataclass(frozen=True)
class Variable:
    """Something that a run stores for each draw."""

    name: str
    dims: tuple[str, ...]
    coords: tuple[tuple[str, ...], ...]
    kind: str
    group: str = "posterior"

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(labels) for labels in self.coords)

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(np.int8 if self.kind == "state" else np.float64)

    @classmethod
    def of(cls, name: str, kind: str, *axes: Axis, group: str = "posterior") -> "Variable":
        return cls(name, tuple(dim for dim, _ in axes), tuple(labels for _, labels in axes), kind, group)


def refuse_monitor(program: Program, name: str, states: Sequence[str]) -> RunError:
    on_offer = [*states, *(output.name for output in program.outputs if output.optional)]
    return RunError(f"cannot monitor {name!r}: this model can add {', '.join(on_offer)}")


def evaluate(output: Output, theta: Floats, position: Indices | None = None) -> Floats:
    """An output for each row of theta. If theta has only some elements, `position` says where each one stands."""
    index = output.index if position is None else position[output.index]
    theta = np.ascontiguousarray(theta, np.float64)

    def linear(part: slice, link: int | None, values: Floats = theta) -> Floats:
        out = np.empty((len(values), len(index)))
        indices, weights = np.ascontiguousarray(index[:, part], np.int32), np.ascontiguousarray(output.weight[:, part])
        _kernels.linear_map(values, indices, weights, np.ascontiguousarray(output.offset), link == CellKind.LOGIT, out)
        return out if link in (None, CellKind.LOGIT) else inverse_link(link, out)

    function: str = output.function
    if function == "share":
        squares = theta**2
        values = linear(slice(1), None, squares) / linear(slice(None), None, squares)
    elif function == "shares":
        values = np.where(output.weight != 0, inverse_link(CellKind.LOGIT, output.weight * theta[:, index]), 1).prod(
            axis=2
        )
    elif function == "correlation":
        partial = np.where(output.weight != 0, theta[:, index], 1).reshape(
            len(theta), len(index), 2, index.shape[1] // 2
        )
        values = factor_rows(partial).prod(axis=2).sum(axis=2) + output.offset
    elif function == "product":
        half = index.shape[1] // 2
        values = linear(slice(half), output.link) * linear(slice(half, None), (output.link, *output.links)[-1])
    else:
        values = linear(slice(None), output.link if function == "expit" else None)
        if function == "square":
            values *= values
    return values.reshape(len(theta), *(len(labels) for labels in output.coords))


class Recorder:
    """Knows which functions of theta a run reports, and computes them a block of draws at a time."""

    def __init__(self, program: Program, monitor: tuple[str, ...], needs: Sequence[int] | Indices = ()) -> None:
        self.program = program
        self.outputs = [
            output
            for output in program.outputs
            if not output.optional or output.name.removesuffix(".difference") in monitor or output.name in monitor
        ]

        # The stored elements of theta come first, then any individual effects that are needed.
        stored = program.stored
        needed = np.concatenate([stored, needs, *(output.index[output.weight != 0] for output in self.outputs)])
        self.stored = len(stored)
        self.recorded = np.concatenate([stored, np.setdiff1d(needed, stored)]).astype(np.int32)
        self.position = np.zeros(max(program.size, 1), np.int32)
        self.position[self.recorded] = np.arange(len(self.recorded))

    def variables(self, latent: Sequence[Variable] = ()) -> tuple[Variable, ...]:
        """With those that the latent step reports."""
        program = self.program
        labels = tuple(program.parameters.labels[j] for j in program.stored)
        return (
            *(Variable(output.name, output.dims, output.coords, output.kind) for output in self.outputs),
            *latent,
            Variable.of("deviance", "internal", group="sample_stats"),
            Variable.of(program.theta_name, "internal", ("parameter", labels), group="parameters"),
        )

    def convert(self, theta: Floats, deviance: Floats) -> dict[str, Floats]:
        values = {output.name: evaluate(output, theta, self.position) for output in self.outputs}
        return values | {"deviance": deviance, self.program.theta_name: theta[:, : self.stored]}
