"""The user's names for a program's animals, occasions, parameters and cells."""

from functools import cached_property

import numpy as np

from gibbscr.analysis.wording.display import element_names
from gibbscr.data.histories import Data
from gibbscr.errors import ModelError, RunError
from gibbscr.families.compiling.compiler import Binding
from gibbscr.families.model import Model, complete
from gibbscr.program import Floats, Ints, Program, Role
from gibbscr.program.kinds import CellKind

_Key = tuple[tuple[tuple[int, float], ...], float]


def bind_small(
    model: Model, data: Data, lesson: str, animals: int, occasions: int, augment: int | None = None
) -> Binding:
    """Bind a model to data that are small enough to be shown animal by animal."""
    if not isinstance(model, Model):
        raise ModelError(f"{lesson} takes a model first, such as gibbscr.CJS(), not {type(model).__name__}.")
    binding = model.bind(complete([model], data), augment)
    program = binding.program
    sizes = {"animals, the augmented included": (program.rows.freq.sum(), animals)}
    for what, (size, most) in (sizes | {"occasions": (len(program.times), occasions)}).items():
        if size > most:
            raise RunError(
                f"{lesson} shows every state, so it takes at most {most:,} {what}, not {size:,}. "
                "Use a part of the data, or a smaller augmentation."
            )
    return binding


def _key(index: Ints, weight: Floats, offset: float) -> _Key:
    return tuple(sorted((int(j), float(x)) for j, x in zip(index, weight, strict=True) if x)), float(offset)


class Names:
    """Whatever a run would report has the name that it has there."""

    def __init__(self, program: Program, data: Data) -> None:
        self._program, rows = program, program.rows
        self.y = np.repeat(rows.y, rows.freq, axis=0)
        self.occasions = [*program.times, "end"][: self.y.shape[1]]  # dead recoveries add one
        self.animals: list[str] = []
        for name, freq in zip(data.ids.tolist(), data.freq.tolist(), strict=True):
            self.animals += [name] if freq == 1 else [f"{name}#{k + 1}" for k in range(freq)]
        self.animals += [f"added#{k + 1}" for k in range(len(self.y) - data.animals)]

        self._reported: dict[tuple[str, _Key], str] = {}
        for output in program.outputs:
            for name, *row in zip(element_names(output), output.index, output.weight, output.offset, strict=True):
                self._reported.setdefault((output.function, _key(*row)), name)
        named = [self._parameter(j, role) for j, role in enumerate(program.roles)]
        self.parameters = [name for name, _ in named]
        self.is_probability = np.array([logit for _, logit in named])

    def _parameter(self, j: int, role: int) -> tuple[str, bool]:
        """A name, and whether it is that of a probability whose logit the parameter is."""
        label, alone = self._program.parameters.labels[j], (((j, 1.0),), 0.0)
        if role == Role.COEFFICIENT and ("expit", alone) in self._reported:
            return self._reported["expit", alone], True
        if label.startswith("logit."):
            return label.removeprefix("logit."), True
        # Covariates are centred for sampling, which changes the meaning of the other coefficients.
        return self._reported.get(
            ("identity", alone), label + " (internal scale)" * bool(role == Role.COEFFICIENT)
        ), False

    def values(self, theta: Floats, which: Ints | slice = slice(None)) -> Floats:
        """These parameters, along the last axis, on the scales that their names speak of."""
        return np.where(self.is_probability[which], np.exp(-np.logaddexp(0, -theta)), theta)

    @cached_property
    def cells(self) -> dict[int, str]:
        """Of the cells that some parameter moves."""
        program, names = self._program, {}
        cells, strata = program.cells, program.strata
        kinds = np.full(len(cells.offset), "entry", object)
        for kind, grid in (("phi", strata.phi), ("p", strata.p), ("p", strata.p_after), ("r", strata.r)):
            kinds[grid] = kind
        kinds[program.populations.psi] = "psi"
        for c in np.flatnonzero(cells.weight.any(axis=1)).tolist():
            terms, offset = key = _key(cells.index[c], cells.weight[c], cells.offset[c])
            (j, weight), power = terms[0], cells.power[c]
            if ("expit", key) in self._reported and cells.kind[c] != CellKind.LOG:
                names[c] = self._reported["expit", key]
            elif len(terms) == weight == 1 and not offset and self.is_probability[j]:
                names[c] = self.parameters[j]
            else:
                parts = [f"{x:.3g} " * (x != 1) + self.on_own_scale(j) for j, x in terms]
                names[c] = f"{kinds[c]}: {' + '.join(parts + [f'{offset:.3g}'] * bool(offset))}"
            names[c] += f" ^ {power:g}" * bool(power != 1)
        return names

    def on_own_scale(self, j: int) -> str:
        """The name of theta[j] itself."""
        return f"logit({self.parameters[j]})" if self.is_probability[j] else self.parameters[j]
