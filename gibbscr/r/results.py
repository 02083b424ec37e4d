"""The draws and statistics of a run, as the R package receives them. It arranges them, and computes none."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gibbscr.chains.diagnostics import COLUMNS, QUANTILES, statistics
from gibbscr.chains.store import Store
from gibbscr.chains.summary import labels
from gibbscr.program import Program
from gibbscr.sampling import Fit

_DESCRIPTIVE = ("mean", "sd", *QUANTILES)


@dataclass(eq=False)
class _LaterDraws(Store):
    """Another store without its first draws."""

    whole: Store

    def pieces(self, name: str, part: tuple[slice, ...] = ()) -> Iterator[tuple[int, int, NDArray]]:
        skipped = self.whole.draws - self.draws
        for chain, start, piece in self.whole.pieces(name, part):
            if start + len(piece) > skipped:
                yield chain, max(start - skipped, 0), piece[max(skipped - start, 0) :]


def without_first(fit: Fit, draws: int) -> Fit:
    """R's `update` returns the new draws alone, so the statistics and the verdict must be theirs too."""
    store = fit._store
    sweeps = store.sweeps - draws * fit.settings.thin
    return Fit(_LaterDraws(store.record, sweeps, None, store.finished, store)) if draws else fit


def describe(fit: Fit, *, by_chain: bool) -> dict[str, Any]:
    """`by_chain` adds the statistics of each chain alone."""
    nodes = {name: _node(fit, name, by_chain) for name in (*fit.names, "deviance")}
    deviance = fit["deviance"]
    # This is the penalty of Gelman et al. (2004), taken within chains as R's front ends to BUGS take it.
    penalty = deviance.var(axis=1, ddof=1).mean() / 2 if fit.draws > 1 else np.nan
    return {
        "nodes": {name: node for name, node in nodes.items() if node["draws"].size},
        "is_bugs": not fit.program.traits.declared,
        "name": fit.model.name,
        "chains": fit.chains,
        "draws": fit.draws,
        "burnin": fit.settings.burnin,
        "thin": fit.settings.thin,
        "seed": str(fit.settings.seed),
        "monitor": list(fit.settings.monitor),
        "pD": penalty,
        "DIC": deviance.mean() + penalty,
        "converged": bool(fit.converged),
        "verdict": fit.verdict,
    }


def top_level_names(program: Program) -> list[str]:
    """The unknowns that depend on no other unknown, which NIMBLE keeps by default."""
    with_priors = {re.split(r"[\[~ ]", statement.strip())[0] for statement in program.priors}
    quantities = program.circuit.quantities if program.circuit else ()
    return [
        quantity.name
        for quantity in quantities
        if quantity.kind in ("probability", "coefficient") or quantity.name in with_priors
    ]


def _node(fit: Fit, name: str, by_chain: bool) -> dict[str, Any]:
    """The elements that are ever defined, with the last index running fastest. Its draws are draw x chain x element."""
    variable, names = fit.variables[name], labels(fit.variables[name])
    draws = fit._store.elements(name, 0, len(names))
    defined = np.flatnonzero(~np.isnan(draws).all(axis=(1, 2)))
    if len(defined) < len(draws):
        draws = draws[defined]
    summary = fit.summary(name).reindex([names[element] for element in defined])
    table = {column: summary[column].to_numpy() for column in _DESCRIPTIVE}
    # A constant has no effective sample size, and R's front ends show 1.
    constant = draws.min(axis=(1, 2)) == draws.max(axis=(1, 2))
    table["Rhat"] = np.where(np.isfinite(summary["psrf"]), summary["psrf"], np.nan)
    table["n.eff"] = np.where(constant, 1, summary["ess_bulk"].round())
    table["overlap0"] = (table["q2.5"] <= 0) & (table["q97.5"] >= 0)
    negative, positive = (draws < 0).sum(axis=(1, 2)), (draws >= 0).sum(axis=(1, 2))
    table["f"] = np.where(table["mean"] < 0, negative, positive) / (negative + positive)
    positions = np.indices(variable.shape).reshape(len(variable.shape), len(names)).T
    return {
        "draws": draws.T,
        "positions": positions[defined] + 1,
        "coords": tuple(list(axis) for axis in variable.coords),
        "top_level": name in top_level_names(fit.program),
        "statistics": table,
        "by_chain": tuple(_of_chain(draws[:, [chain]]) for chain in range(fit.chains)) if by_chain else None,
    }


def _of_chain(draws: NDArray[np.float64]) -> dict[str, NDArray[np.float64]]:
    table = statistics(draws)
    described = {column: table[:, COLUMNS.index(column)] for column in _DESCRIPTIVE}
    return described | {"variance": described["sd"] ** 2}
