"""The files with which JAGS, WinBUGS or NIMBLE repeat a run."""

import csv
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from gibbscr.chains.summary import labels
from gibbscr.data.spreadsheet import protect
from gibbscr.engine import Engine
from gibbscr.families.declarations import bind_again
from gibbscr.views.export.model import BugsModel
from gibbscr.views.export.script import Array, number

if TYPE_CHECKING:
    from gibbscr.sampling import Fit

_BURNIN, _FEWEST, _MOST = 1000, 1000, 5000


def bugs_files(chains: int) -> list[str]:
    sets = ["data", *(f"inits{chain + 1}" for chain in range(chains))]
    return ["model.bug", "run.jags", "labels.csv", *(f"{name}.{kind}" for name in sets for kind in ("R", "txt"))]


def bugs_model(fit: "Fit") -> BugsModel:
    """The model of a run of formulas, with a node for each of its variables but the latent states."""
    variables = [v for v in map(fit.variables.__getitem__, fit.names) if v.kind not in ("state", "place")]
    variables = [variable for variable in variables if 0 not in variable.shape]
    binding = bind_again(fit.program, fit.data) if fit.program.circuit else None
    program, hidden = (binding.program, binding.hidden) if binding else (fit.program, None)
    return BugsModel(program, [variable.name for variable in variables], hidden)


def write_bugs(fit: "Fit", place: Callable[[str], Path]) -> None:
    """`place` says where to write the file of each name."""

    def write(name: str, text: str) -> None:
        place(name).write_text(text, encoding="utf-8", newline="\n")

    model = bugs_model(fit)
    variables = [fit.variables[name] for name in model.names]
    write("model.bug", model.code)
    write("data.R", _dump(model.data))
    write("data.txt", _winbugs(model.data))
    rng = np.random.default_rng(fit.settings.seed)
    for chain, theta in enumerate(_starts(fit), 1):
        values = model.initial_values(theta, rng)
        generator = f'".RNG.name" <- "base::Mersenne-Twister"\n".RNG.seed" <- {rng.integers(1, 2**31)}\n'
        write(f"inits{chain}.R", _dump(values) + generator)
        write(f"inits{chain}.txt", _winbugs(values))
    commands = [
        'model in "model.bug"',
        'data in "data.R"',
        f"compile, nchains({fit.chains})",
        *(f'parameters in "inits{chain}.R", chain({chain})' for chain in range(1, fit.chains + 1)),
        "initialize",
        f"update {_BURNIN}",
        *(f"monitor {name}" for name in model.names.values()),
        f"update {min(max(fit.draws, _FEWEST), _MOST)}",
        "coda *",
        "exit",
    ]
    write("run.jags", "\n".join([*commands, ""]))
    with place("labels.csv").open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["bugs", "gibbscr"])
        for variable in variables:
            own = labels(variable)
            for index, label in zip(np.ndindex(variable.shape), own, strict=True):
                # JAGS gives an array of one element no subscript.
                inside = f"[{','.join(str(k + 1) for k in index)}]" if len(own) > 1 else ""
                writer.writerow([model.names[variable.name] + inside, protect(label)])


def _starts(fit: "Fit") -> Iterator[Array]:
    """Where the run's chains stopped, since BUGS takes long to burn in."""
    if (checkpoint := fit._store.checkpoint) is not None:
        yield from checkpoint.theta
    else:
        engine = Engine(fit.program)
        for seed in np.random.SeedSequence(fit.settings.seed).spawn(fit.chains):
            yield engine.chain(seed, 0, 1).theta


def _vector(values: Array, order: str) -> str:
    distinct, codes = np.unique(np.ravel(values, "F" if order == "F" else "C").astype(float), return_inverse=True)
    words = np.array([number(value) for value in distinct.tolist()], object)[codes].tolist()
    if not values.ndim:
        return words[0]
    return "c(" + ",\n".join(", ".join(words[start : start + 30]) for start in range(0, len(words), 30)) + ")"


def _array(values: Array, order: str) -> str:
    vector, dims = _vector(values, order), ", ".join(map(str, values.shape))
    return vector if values.ndim < 2 else f"structure({'.Data = ' * (order == 'C')}{vector}, .Dim = c({dims}))"


def _dump(arrays: Mapping[str, Array]) -> str:
    """As R's dump(), which fills arrays by column."""
    return "".join(f'"{name}" <- {_array(values, "F")}\n' for name, values in arrays.items())


def _winbugs(arrays: Mapping[str, Array]) -> str:
    """WinBUGS fills them by row."""
    return "list(\n" + ",\n".join(f"{name} = {_array(values, 'C')}" for name, values in arrays.items()) + "\n)\n"
