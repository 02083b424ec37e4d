"""The parts of a report that are words: the verdict, the data, the model, and the command."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from gibbscr.analysis.wording.meanings import words
from gibbscr.data.display import as_html
from gibbscr.data.histories import Data
from gibbscr.families.literature.catalogue import RECIPES
from gibbscr.sampling import Fit
from gibbscr.sampling.display import heading
from gibbscr.views.page import text

_SYMBOLS = {
    "z": "1 while animal i is alive and in the population",
    "y": "the captures of animal i on occasion t",
    "w": "1 if row i of the augmented data is a real animal",
    "phi": "survival from one occasion to the next",
    "p": "the probability of capture",
    "psi": "the probability that a row of the augmented data is a real animal",
    "gamma": "the probability that an animal still outside enters",
    "b": "the share of all animals that enters on an occasion",
    "nu": "the probability that a real animal still outside enters",
    "N": "the number alive and present",
    "B": "the number that entered",
    "Nsuper": "the number ever alive during the study",
    "f": "recruits per animal: B[t+1] / N[t]",
    "lambda": "the growth rate from one occasion to the next, as N[t+1] / N[t]",
    "seniority": "the share of those alive that was there on the occasion before",
    "ICC": "the part of a species' variance between years that all species share",
}
_OCCUPANCY = {
    "z": "1 if site i is occupied",
    "y": "1 if the species was detected at site i on visit t",
    "psi": "the probability that a site is occupied, or with seasons, that it is in the first",
    "p": "the probability of detection at an occupied site",
    "occupied": "the number of occupied sites",
}
_SPATIAL = {
    "D": "the expected number of activity centres per hectare",
    "N": "the number of activity centres in the mask",
    "g0": "the probability of detection at an animal's centre, for one unit of effort",
    "lambda0": "the rate of detection at an animal's centre, for one unit of effort",
    "sigma": "the distance over which detection falls, in metres",
    "z": "how abruptly the hazard-rate curve falls",
    "pmix": "the share of the animals that have a level",
}


def overview(fit: Fit, more_warnings: Iterable[str]) -> str:
    """The verdict and every warning, above a few lines about the run."""
    warnings = [message for message in dict.fromkeys([*fit.warnings, *more_warnings]) if message != fit.verdict]
    if not fit.finished:
        warnings.insert(0, "This run is unfinished. The page shows the draws that it had when the page was made.")
    lines = {name: line for name, line in heading(fit).items() if name not in ("Data", "Model", "File")}
    return "\n".join(
        [
            f'<p id="verdict" class="{"good" if fit.converged else "bad"}">{text(fit.verdict)}</p>',
            *(f'<p class="warning"><b>Warning.</b> {text(message)}</p>' for message in warnings),
            _definitions(lines),
        ]
    )


def data(histories: Data | Mapping[str, Any]) -> str:
    if not isinstance(histories, Data):
        return _definitions({name: _array_in_words(np.asarray(own)) for name, own in histories.items()})
    return f'<div class="scrolls">{as_html(histories)}</div>'


def _array_in_words(values: np.ndarray) -> str:
    known = values[~np.isnan(values)]
    if values.size == known.size == 1:
        return f"{known.item():g}"
    span = f", from {known.min():g} to {known.max():g}" if known.size else ""
    return f"{' x '.join(map(str, values.shape))} values{span}" + f"; {values.size - known.size:,} are missing" * (
        known.size < values.size
    )


def model(fit: Fit) -> str:
    program, recipe = fit.program, RECIPES.get(fit.model.name)
    if not program.traits.declared:
        return f"<pre>{text(program.declaration['code'])}</pre>"
    parts = [f"<p>{text(f'{fit.model.name}: {recipe.summary}. Source: {recipe.source}.')}</p>"] if recipe else []
    parts += ["<h3>Equations</h3>", _aligned(program.equations)]
    if program.priors:
        parts += ["<h3>Priors</h3>", _aligned(program.priors)]
    used = {*fit.names, *re.findall(r"(\w+)(?:\[|\) ~)", " ".join(program.equations))}
    symbols = {name: said for name in fit.names if "." not in name and (said := words(fit, name)) != name}
    meanings = _SPATIAL if program.traits.spatial else _OCCUPANCY if program.traits.sites else _SYMBOLS
    symbols |= {name: said for name, said in meanings.items() if name in used}
    return "\n".join([*parts, f"<details><summary>What the symbols mean</summary>{_definitions(symbols)}</details>"])


def repeat(fit: Fit) -> str:
    updates = "".join(f"<li>{text(line)}</li>" for line in fit.updates)
    return (
        "<p>This gives the same draws with the same versions of gibbscr and numpy, on the same kind of machine.</p>"
        f'<pre id="command">{text(fit.command)}</pre>'
        f"<details><summary>Which update served which parameter</summary><ul>{updates}</ul></details>"
    )


def _definitions(lines: dict[str, str]) -> str:
    return "<dl>" + "".join(f"<dt>{text(name)}</dt><dd>{text(line)}</dd>" for name, line in lines.items()) + "</dl>"


def _aligned(lines: Iterable[str]) -> str:
    """Statements one under the other, lined up on their = or ~."""
    rows = []
    for line in lines:
        if sides := re.fullmatch(r"(.{1,45}?) ([=~]) (.*)", line, re.DOTALL):
            rows.append("<tr>" + " ".join(f"<td>{text(side)}</td>" for side in sides.groups()) + "</tr>")
        else:
            rows.append(f'<tr><td></td><td></td><td class="remark">{text(line)}</td></tr>')
    return f'<div class="scrolls"><table class="equations">{"".join(rows)}</table></div>'
