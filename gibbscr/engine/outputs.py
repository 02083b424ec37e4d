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
_ALL_COLUMNS = slice(None)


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
    """An output for each row of theta. If theta has only some elements, `position` says where each one stands.

    The class `Output` defines the functions.
    """
    index = output.index if position is None else position[output.index]
    theta, half = np.ascontiguousarray(theta, np.float64), index.shape[1] // 2

    def predictor(values: Floats, columns: slice = _ALL_COLUMNS, link: int | None = None) -> Floats:
        """The linear predictor of these columns, or with a link its inverse link. The kernel knows only the logit."""
        out = np.empty((len(values), len(index)))
        indices = np.ascontiguousarray(index[:, columns], np.int32)
        weights, offset = np.ascontiguousarray(output.weight[:, columns]), np.ascontiguousarray(output.offset)
        _kernels.linear_map(values, indices, weights, offset, link == CellKind.LOGIT, out)
        return out if link in (None, CellKind.LOGIT) else inverse_link(link, out)

    match output.function:
        case "expit":
            values = predictor(theta, link=output.link)
        case "square":
            values = predictor(theta) ** 2
        case "share":
            values = predictor(theta**2, slice(1)) / predictor(theta**2)
        case "product":
            second_link = output.links[-1] if output.links else output.link
            values = predictor(theta, slice(half), output.link) * predictor(theta, slice(half, None), second_link)
        case "shares":
            pieces = inverse_link(CellKind.LOGIT, output.weight * theta[:, index])
            values = np.where(output.weight != 0, pieces, 1).prod(axis=2)
        case "correlation":  # the inner product of two rows of the Cholesky factor
            partials = np.where(output.weight != 0, theta[:, index], 1).reshape(len(theta), len(index), 2, half)
            values = factor_rows(partials).prod(axis=2).sum(axis=2) + output.offset
        case _:
            values = predictor(theta)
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
