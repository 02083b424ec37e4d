"""Verify a run: choose how much to draw, make both checks, and gather the tests."""

import math
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from typing import cast

import numpy as np
import pandas as pd

from gibbscr.bugs import BUGS
from gibbscr.chains.record import whole
from gibbscr.chains.summary import labels
from gibbscr.engine import Variable
from gibbscr.engine.layouts import Floats, Indices
from gibbscr.errors import RunError
from gibbscr.sampling import Fit
from gibbscr.verification import statistics
from gibbscr.verification.experiment import CHAINS, Design, before_and_after
from gibbscr.verification.result import PLAIN_SWEEPS, STORED_DRAWS, Verification, fingerprint
from gibbscr.verification.sources import CodeSource, FamilySource, Source
from gibbscr.verification.sweeps import Probe, Sweeps
from gibbscr.views.export.bugs import bugs_model

_FEWEST_DRAWS, _MOST_DRAWS = 50, 200  # complete ones, from each chain
_MOST_SWEEPS = 10  # plain ones for each draw. More of them show a fault in a direction in which they move slowly
_BUDGET = 3e9  # counted nanoseconds for all the plain sweeps, as far as those limits allow
_FEWEST_STORED, _MOST_STORED = 20, 1000  # draws of each of the run's chains that are compared
_MOST_READ = 20_000_000  # numbers of one variable
_ROUNDED_AWAY = 0.01  # the share of the draws that rounding at a bound may make impossible


def verify(fit: Fit, *, seed: int = 0, progress: bool = True) -> Verification:
    """Hold a run against the plain sampler, which updates one node at a time and sums nothing out.

    New chains draw every unknown of the model. Plain sweeps must leave those draws unchanged in distribution, and the
    run's own draws must agree with them. A right sampler fails at most about once in 1,000 calls.

    Parameters
    ----------
    fit
        What `sample` or `load` returns. It is not changed.
    seed
        For the new draws.
    progress
        Show a progress bar on standard error.

    Returns
    -------
    Verification
        With `agrees`, the `nodes` that disagree, and a `table` of the tests. It prints as a verdict.

    Examples
    --------
    >>> import gibbscr as cr
    >>> model = cr.BUGS("model { p ~ dunif(0, 1)  y ~ dbin(p, 98) }")
    >>> fit = cr.sample(model, {"y": 30}, seed=1, progress=False)
    >>> cr.verify(fit, progress=False).agrees
    True
    """
    from tqdm import tqdm

    if not isinstance(fit, Fit):
        raise RunError(f"verify takes what gibbscr.sample or gibbscr.load returns, not a {type(fit).__name__}.")
    if not fit.draws:
        raise RunError("This run has no draws yet. Finish it with `gibbscr resume` first.")
    sweeps_seed, chains_seed = np.random.SeedSequence(whole("seed", seed, 0, math.inf), spawn_key=(2**32,)).spawn(2)
    fit = Fit(fit._run, {name: table for name, table in fit._tables.items() if name not in fit.derived})
    source = _source(fit)
    plain = Sweeps(source.plain, sweeps_seed)
    design = _design(fit, source, plain)
    interval = 0.2 if sys.stderr.isatty() or "ipykernel" in sys.modules else 30
    layout = "Verifying: {percentage:3.0f}%|{bar}| [{elapsed}<{remaining}]"
    with tqdm(total=design.work, disable=not progress, mininterval=interval, bar_format=layout) as bar:
        before, after = before_and_after(source, plain, design, chains_seed, _ends(fit, source), bar.update)

    compared = [_Compared(PLAIN_SWEEPS, plain.labels, plain.variables, before, after, statistics.paired(before, after))]
    if fit.draws >= _FEWEST_STORED:
        compared += _against_stored(fit, source, plain, before)
    tests = sum(int(np.isfinite(each.z).sum()) for each in compared)
    table = pd.concat([each.table(tests) for each in compared])
    table = table.iloc[np.argsort(-table["z"].abs().to_numpy(), kind="stable")]
    impossible = ~np.isfinite(before[..., -1])
    count = int(impossible.sum()) if impossible.mean() > _ROUNDED_AWAY else 0
    return Verification(table, impossible.size, design.sweeps, tests, count, tuple(_notes(fit)), fingerprint(fit))


@dataclass(frozen=True)
class _Compared:
    """The new draws of some nodes, and other draws of them, with the tests of their levels and spreads."""

    check: str
    labels: list[str]
    variables: list[str]
    new: Floats
    other: Floats
    z: Floats

    def table(self, tests: int) -> pd.DataFrame:
        worse = np.nan_to_num(np.abs(self.z), nan=-1).argmax(axis=0)
        z = self.z[worse, np.arange(len(worse))]
        columns = {
            "variable": self.variables,
            "check": self.check,
            "aspect": np.array(["level", "spread"])[worse],
            "median": np.quantile(self.new, 0.5, axis=(0, 1), method="lower"),
            "other": np.quantile(self.other, 0.5, axis=(0, 1), method="lower"),
            "z": z,
            "p": statistics.adjusted_p(z, tests),
        }
        return pd.DataFrame(columns, pd.Index(self.labels, name="node"))[np.isfinite(z)]


def _source(fit: Fit) -> Source:
    if fit.program.traits.declared:
        return FamilySource(fit.program, bugs_model(fit))
    # The run may have needed initial values, which it does not store. Its draws serve as well.
    inits = {name: fit.read(name, at_most=1)[0, 0].astype(float) for name in fit.names}
    return CodeSource(cast(BUGS, fit.model), fit.data, fit.names, inits)


def _ends(fit: Fit, source: Source) -> list[Floats]:
    """Where the run's chains stopped, if the new chains have the same parameters. They then explore the same modes."""
    checkpoint = fit._store.checkpoint
    alike = fit.program.parameters.labels == source.engine.program.parameters.labels
    return list(checkpoint.theta) if checkpoint is not None and alike else []


def _design(fit: Fit, source: Source, plain: Sweeps) -> Design:
    """Draws are spaced by the run's longest autocorrelation time, but the new chains are no longer than the run's."""
    affordable = _BUDGET / (CHAINS * plain.sampler.cost)
    draws = int(np.clip(affordable, _FEWEST_DRAWS, _MOST_DRAWS))
    sweeps = int(np.clip(affordable / draws, 1, _MOST_SWEEPS))
    stored = fit.chains * fit.draws
    effective = np.fmin.reduce(fit.summary()["ess_bulk"].to_numpy(), initial=stored)
    spacing = math.ceil(min(stored / max(effective, 1), stored / (CHAINS * draws)))
    burnin = source.engine.default_burnin
    if fit.settings.latent == "single-site":  # Its length says nothing of the sampler that makes the new draws.
        return Design(burnin, 1, draws, min(spacing * fit.settings.thin, _MOST_SWEEPS), sweeps)
    return Design(max(burnin, fit.settings.burnin), fit.settings.thin, draws, spacing, sweeps)


def _against_stored(fit: Fit, source: Source, plain: Sweeps, new: Floats) -> Iterator[_Compared]:
    probes = {probe.name: probe for probe in plain.probes}
    for name, written in source.names.items():
        variable, probe = fit.variables[name], probes[written]
        places, columns = _shared_elements(fit, variable, probe)
        size = math.prod(variable.shape)
        at_most = int(np.clip(_MOST_READ // (size * fit.chains), _FEWEST_STORED, _MOST_STORED))
        draws = fit.read(name, at_most=at_most)
        stored = draws.reshape(*draws.shape[:2], size)[..., places].astype(float)
        if variable.kind == "state":
            stored[stored < 0] = np.nan
        occurs = ~np.isnan(stored).all(axis=(0, 1))
        stored, fresh, names = (
            stored[..., occurs],
            new[..., columns[occurs]],
            np.array(labels(variable))[places[occurs]],
        )
        yield _Compared(
            STORED_DRAWS, names.tolist(), [name] * len(names), fresh, stored, statistics.unpaired(fresh, stored)
        )


def _shared_elements(fit: Fit, variable: Variable, probe: Probe) -> tuple[Indices, Indices]:
    """The places in a stored variable of the elements that are tested, and their columns among the new draws."""
    columns = probe.column + np.arange(len(probe.chosen))
    if fit.program.traits.declared:
        return probe.chosen, columns
    # BUGS code may have monitored a part of a node, whose labels then say which.
    place_of = {label: place for place, label in enumerate(labels(variable))}
    places = np.array([place_of.get(label, -1) for label in probe.labels], np.int64)
    return places[places >= 0], columns[places >= 0]


def _notes(fit: Fit) -> Iterator[str]:
    if fit.draws < _FEWEST_STORED:
        yield f"The chains have under {_FEWEST_STORED} draws, so only the sampler was tested, and not those draws."
    if not fit.converged:
        yield (
            "The run has not converged. That weakens the check, and can by itself cause a disagreement. Agreement is "
            "no proof of convergence: make the run longer, and verify it again."
        )
