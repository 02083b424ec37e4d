"""How much of each prior survives in the posterior, and which parameters the data do not identify."""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gibbscr.analysis.classical.estimable import Estimable
from gibbscr.analysis.sample import posterior
from gibbscr.analysis.wording.display import Shown, rounded
from gibbscr.chains.summary import labels
from gibbscr.data.wording import listed
from gibbscr.engine.outputs import evaluate
from gibbscr.errors import GibbscrWarning
from gibbscr.pointwise.draws import generator, prior
from gibbscr.program import Floats, Program, Role
from gibbscr.program.circuit_parts import quantity_values
from gibbscr.program.ridges import named_ridges
from gibbscr.sampling import Fit

_WEAK = 0.35  # the guideline of Garrett and Zeger (2000)
_DRAWS, _FEWEST, _HELD = 8000, 1000, 20_000_000
_MOST_PARAMETERS = 500  # for the test of estimability, whose cost is cubic
_ROWS_SHOWN = 40
_UNLEARNT, _CONFOUNDED = "weakly identified", "not estimable"


@dataclass(frozen=True, eq=False, repr=False)
class Overlap(Shown):
    """The area that the prior and posterior densities share: near 0 where the data decide, 1 where they say nothing."""

    table: pd.DataFrame
    """For each element its `overlap`, and a `note`: "weakly identified" above 0.35, or "not estimable"."""
    prior: Mapping[str, Floats]
    """Draws from the prior of each variable, with the axes draw, then the variable's own."""
    warnings: tuple[str, ...]

    def _parts(self) -> Iterator[str | pd.DataFrame]:
        yield f"Prior-posterior overlap: above {_WEAK}, the data say little that the prior did not"
        table = self.table
        if len(table) > _ROWS_SHOWN:
            yield f"The {_ROWS_SHOWN} largest of {len(table):,}:"
            table = table.nlargest(_ROWS_SHOWN, "overlap")
        yield rounded(table if (table["note"] != "").any() else table[["overlap"]], {"overlap": 2})


def overlap(fit: Fit, *, seed: int = 0) -> Overlap:
    """The overlap of prior and posterior, for every probability, coefficient, variance and function of them.

    Parameters
    ----------
    fit : Fit
        A run of any family.
    seed : int
        Of the draws from the prior.

    Returns
    -------
    Overlap

    Examples
    --------
    >>> import gibbscr as cr
    >>> fit = cr.sample(cr.CJS(), cr.simulate("dippers", seed=1).data, seed=1, progress=False)
    >>> bool(cr.overlap(fit).table.loc["phi", "overlap"] < 0.35)
    True
    """
    posterior(fit, _FEWEST)
    program = fit.program
    program.traits.require("The overlap of prior and posterior")
    quantities = [own for own in program.circuit.quantities if own.name in fit] if program.circuit else []
    quantities = [own for own in quantities if own.probability or (own.kind == "entry" and own.name in ("psi", "b"))]
    outputs = [own for own in program.outputs if own.name in fit and own.kind != "effect"]
    held = len(program.stored) + sum(len(own.offset) for own in outputs) + sum(len(q.nodes) for q in quantities)
    count = int(np.clip(_HELD // held, _FEWEST, _DRAWS))
    theta = prior(program, count, generator(seed))
    position = np.searchsorted(program.stored, np.arange(program.size))
    draws = {own.name: evaluate(own, theta, position) for own in outputs} | _entry(program, theta)
    if quantities:  # they are for an animal without effects of its own
        whole = np.zeros((count, program.size))
        whole[:, program.stored] = theta
        for name, values in quantity_values(program, quantities, whole).items():
            draws[name] = values.reshape(count, *fit.variables[name].shape)
    estimable = {}
    if (program.roles == Role.COEFFICIENT).all() and program.size <= _MOST_PARAMETERS:
        test = Estimable(program)
        estimable = {own.name: test(own) for own in outputs}
    rows = {}
    for name, before in draws.items():
        before = before.reshape(count, -1)
        after = fit.read(name, at_most=-(-2 * count // fit.chains)).reshape(-1, before.shape[1])
        for k, label in enumerate(labels(fit.variables[name])):
            if np.ptp(before[:, k]) > 1e-12:  # neither fixed, nor a combination that does not occur
                area = _shared_area(before[:, k], after[:, k])
                confounded = name in estimable and not estimable[name][k]
                rows[label] = area, _CONFOUNDED if confounded else _UNLEARNT if area > _WEAK else ""
    table = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="variable"), ["overlap", "note"])
    result = Overlap(table, draws, tuple(_warnings(fit, table)))
    for message in result.warnings:
        warnings.warn(message, GibbscrWarning, stacklevel=2)
    return result


def _entry(program: Program, stored: Floats) -> dict[str, Floats]:
    """psi and b of a Jolly-Seber model, which the engine derives."""
    if not program.traits.augmented or program.circuit:
        return {}
    theta, kept, chances = np.zeros(program.size), program.stored, []
    for draw in stored:
        theta[kept] = draw
        chances.append(program.populations.chances(program.cells.at(theta))[:, : len(program.times)])
    entry = np.array(chances) if program.populations.dimension else np.array(chances)[:, 0]
    psi = entry.sum(axis=-1)
    return {"psi": psi, "b": entry / np.maximum(psi[..., None], np.finfo(float).tiny)}


def _shared_area(one: Floats, other: Floats) -> float:
    """From bins that hold equal shares of the two samples together, so that no choice of scale matters."""
    bins = max(4, round(0.7 * np.sqrt(min(len(one), len(other)))))
    samples, grid = (np.sort(one), np.sort(other)), np.sort(np.append(one, other))
    below = np.array([np.searchsorted(own, grid, "right") / len(own) for own in samples])
    edges = np.searchsorted(below.mean(axis=0), np.arange(1, bins) / bins)
    return float(np.diff(below[:, edges], prepend=0, append=1).min(axis=0).sum())


def _warnings(fit: Fit, table: pd.DataFrame) -> Iterator[str]:
    if len(lost := table.index[table["note"] == _CONFOUNDED]):
        yield f"The data do not identify {listed(lost)}: what separates these from other parameters is the prior."
    # The prior on the entry shares lies near 1 / K, so those that are near it overlap however good the data are.
    shares = labels(fit.variables["b"]) if fit.program.traits.augmented and "b" in fit else []
    if len(weak := table.index[(table["note"] == _UNLEARNT) & ~table.index.isin(shares)]):
        yield (
            f"Prior and posterior overlap by more than {_WEAK:.0%} for {listed(weak)}. Either the data say little "
            "about them or the prior is informative; try another with --prior before you rely on them."
        )
    yield from fit.program.warnings
    if products := [product.name for product in named_ridges(fit.program) if product.name in fit]:
        summary = fit.summary(products)
        values = (f"{k} = {v['mean']:.3f} ({v['q2.5']:.3f} to {v['q97.5']:.3f})" for k, v in summary.iterrows())
        yield f"The estimable product, with its 95% interval: {listed(values)}."
