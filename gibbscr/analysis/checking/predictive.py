"""Posterior predictive checks: are the data further from what the model expects than its own replicates are?"""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from functools import partial

import numpy as np
import pandas as pd

from gibbscr.activity import doing
from gibbscr.analysis.checking import spatial_counts
from gibbscr.analysis.checking.counts import Counts, Expectation, tally
from gibbscr.analysis.checking.gof import default_groups
from gibbscr.analysis.sample import posterior
from gibbscr.analysis.wording.display import Shown, rounded
from gibbscr.data.limits import check_limit
from gibbscr.data.tallies import split
from gibbscr.data.wording import listed
from gibbscr.errors import GibbscrWarning, ModelError
from gibbscr.families.compiling.hidden.model import Hidden
from gibbscr.pointwise.draws import generator
from gibbscr.pointwise.replicates import Replicates
from gibbscr.program import Floats, Program, Rows
from gibbscr.sampling import Fit
from gibbscr.sampling.progress import delayed_bar
from gibbscr.simulation.histories import Replicate

_LEVEL = 0.05
_SIMULATED, _MOST_COPIES = 6000, 20  # animals, and copies of each, for the expected counts of a hidden Markov model
_HINTS = {
    "m-array": "Look for time or group effects, transience or trap dependence; `gibbscr gof` tells them apart.",
    "recoveries": "Recovery or survival may vary with time, age or group.",
    "first captures": "Entry or capture may vary with time.",
    "captures per animal": "Animals may differ in capture or survival; try a covariate, or (1|id).",
    "captures per period": "Capture may differ between animals, or within a primary period.",
    "detections per site": "Sites may differ in detection; try a covariate, or (1|id).",
    "detections per visit": "Detection may vary between visits.",
    "detections per season": "Detection may differ between sites, or a site may change within a season.",
    "seasons between detections": "Colonisation or extinction may vary with time, or between sites.",
    "captures per visit": "Capture may vary between visits, or change once an animal has been caught.",
    "deaths": "Survival may vary with time, age or group.",
} | spatial_counts.HINTS


@dataclass(frozen=True, eq=False, repr=False)
class PredictiveCheck(Shown):
    """Freeman-Tukey discrepancies. A p-value is the share of replicates further from the model than the data are."""

    observed: pd.DataFrame
    """The data's discrepancy: a row for each draw, and a column for each table of counts."""
    replicated: pd.DataFrame
    """The same of the data that were simulated from that draw."""
    by_group: pd.DataFrame
    """The p-values within each group."""

    @property
    def table(self) -> pd.DataFrame:
        """For each discrepancy, the means of `observed` and `replicated`, and the `p_value`."""
        p_values = _p_values(self.observed.to_numpy(), self.replicated.to_numpy())
        return pd.DataFrame(
            {"observed": self.observed.mean(), "replicated": self.replicated.mean(), "p_value": p_values}
        )

    @property
    def p_value(self) -> float:
        """That of the first discrepancy: the m-array, or in occupancy the detections per site."""
        return float(self.table["p_value"].iloc[0])

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(
            f"The model fits the {name} poorly (Bayesian p-value {p_value:.3f}). {_HINTS[str(name)]}"
            for name, p_value in self.table["p_value"].items()
            if p_value < _LEVEL
        )

    def _parts(self) -> Iterator[str | pd.DataFrame]:
        yield f"Posterior predictive check: Freeman-Tukey discrepancies of {len(self.observed):,} replicates"
        yield rounded(self.table, {"observed": 2, "replicated": 2, "p_value": 3})
        if len(self.by_group) > 1:
            yield f"p-values by {self.by_group.index.name}"
            yield rounded(self.by_group, dict.fromkeys(self.by_group.columns, 3))
        low = [f"{name} of {group}" for group, own in self.by_group.iterrows() for name in own.index[own < _LEVEL]]
        if failed := ", ".join(self.table.index[self.table["p_value"] < _LEVEL]):
            yield f"POOR FIT (p < {_LEVEL}): {failed}."
        elif low:
            yield (
                f"The fit is adequate overall, but {len(low)} of the groups' {self.by_group.size} p-values "
                f"{'is' if len(low) == 1 else 'are'} below {_LEVEL}: the {listed(low)}. By chance alone, up to one "
                "in twenty would be."
            )
        else:
            yield f"No sign of poor fit: no p-value is below {_LEVEL}."


def predictive_check(
    fit: Fit, *, by: str | Sequence[str] | None = None, draws: int = 500, seed: int = 0, progress: bool = True
) -> PredictiveCheck:
    """Simulate the study again from posterior draws, and set the data against these replicates.

    Individual effects are drawn afresh for each replicate. All other effects are the fit's.

    Parameters
    ----------
    fit : Fit
        A run of any family.
    by : str or list of str, optional
        The columns that make the groups, and `[]` pools them. The default is the data's factors, or in an
        augmented model its own groups.
    draws, seed : int
        The number of replicates, and their seed.
    progress : bool
        Show a bar on standard error, if it takes more than a second.

    Returns
    -------
    PredictiveCheck

    Examples
    --------
    >>> import gibbscr as cr
    >>> fit = cr.sample(cr.CJS(), cr.simulate("dippers", seed=1).data, seed=1, progress=False)
    >>> cr.predictive_check(fit, draws=50).table.index.tolist()
    ['m-array', 'captures per animal']
    """
    stored = np.concatenate(list(posterior(fit, draws)))
    fit.program.traits.require("A predictive check", "Write the replicates in the code, and monitor their discrepancy.")
    if fit.program.traits.spatial:
        groups, by_name = spatial_counts.discrepancies(fit, stored, by, generator(seed), progress)
        every = np.stack(list(by_name.values()), axis=1)
        return _judged(
            np.broadcast_to(every[0], every[1:].shape), every[1:], list(by_name), pd.Index(groups, name="session")
        )
    with doing("Preparing the replicates"):
        replicates = Replicates(fit.program, fit.data, generator(seed))
    program, simulator = replicates.program, replicates.simulator
    hidden, (labels, group) = simulator.hidden if simulator else None, _groups(fit, by)
    kinds = program.rows.y.shape[1] * (len(hidden.process.events) - 1 if hidden else 1)
    check_limit("cells", len(labels) * kinds**2, "group by a column with fewer levels")
    data = tally(program, program.rows, group, len(labels), hidden, hidden.events if hidden else None)

    if simulator:
        expected_and_replicated = partial(_both_simulated, replicates, group, len(labels))
    else:
        expected_and_replicated = partial(
            _with_exact_expectation, replicates, group, Expectation(program, group, len(labels))
        )
    found = []
    with delayed_bar("Predictive check", len(stored), "replicates", shown=progress) as bar:
        for draw in stored:
            expected, replicate = expected_and_replicated(draw)
            found.append([_discrepancies(program, hidden, counts, expected) for counts in (data, replicate)])
            bar.update()
    tables = list(found[0][0])
    if "histories" in getattr(fit.data, "objections", ()):  # an m-array does not say how often an animal was caught
        tables.remove("captures per animal")
    observed, replicated = np.array([[[one[name] for name in tables] for one in pair] for pair in found]).swapaxes(0, 1)
    return _judged(observed, replicated, tables, labels)


def _with_exact_expectation(
    replicates: Replicates, group: np.ndarray, expect: Expectation, draw: Floats
) -> tuple[Counts, Counts]:
    """The expectation has individual effects of its own: sharing the replicate's would favour the replicate."""
    program, expected = replicates.program, expect(replicates.complete(draw))
    return expected, tally(program, replicates(draw).rows, np.repeat(group, program.rows.freq), len(expected.first))


def _both_simulated(replicates: Replicates, group: np.ndarray, groups: int, draw: Floats) -> tuple[Counts, Counts]:
    """The expectation's Monte Carlo error is the same for the data as for the replicate, so p-values stay valid."""
    program, simulator, freq = replicates.program, replicates.simulator, replicates.program.rows.freq
    assert simulator
    copies = int(np.clip(_SIMULATED // freq.sum(), 1, _MOST_COPIES))

    def counted(drawn: Replicate, copies: int, chosen: slice | np.ndarray = slice(None)) -> Counts:
        assert drawn.events is not None
        rows = Rows(*(getattr(drawn.rows, each.name)[chosen] for each in fields(Rows)))
        each = np.repeat(group, freq * copies)
        return tally(program, rows, each, groups, simulator.hidden, drawn.events[chosen], 1 / copies)

    if replicates.has_individual_effects:  # which the two must not share
        many = simulator(replicates.complete(draw), replicates.rng, copies=copies)
        return counted(many, copies), counted(replicates(draw), 1)
    together = simulator(replicates.complete(draw), replicates.rng, copies=copies + 1)
    is_replicate = np.arange(len(together.rows.freq)) % (copies + 1) == 0
    return counted(together, copies, ~is_replicate), counted(together, 1, is_replicate)


def _judged(observed: Floats, replicated: Floats, tables: list[str], labels: pd.Index) -> PredictiveCheck:
    """From discrepancies with the axes draw, table and group."""
    names = pd.Index(tables, name="discrepancy")
    result = PredictiveCheck(
        pd.DataFrame(observed.sum(axis=2), columns=names),
        pd.DataFrame(replicated.sum(axis=2), columns=names),
        pd.DataFrame(_p_values(observed, replicated).T, labels, names),
    )
    for message in result.warnings:
        warnings.warn(message, GibbscrWarning, stacklevel=3)
    return result


def _groups(fit: Fit, by: str | Sequence[str] | None) -> tuple[pd.Index, np.ndarray]:
    """The groups' labels, and the group of each row of the program."""
    program, populations = fit.program, fit.program.populations
    by = [by] if isinstance(by, str) else by
    if program.traits.augmented and by not in ([], ()):
        if by is not None and ".".join(by) != populations.dimension:
            raise ModelError(
                "In an augmented model the groups are the model's own, for nothing else is known of the animals that "
                "were never caught. Leave out --by, or put that column in a formula."
            )
        labels = pd.Index(populations.labels or ["all"], name=populations.dimension or "group")
        return labels, program.strata.population[program.rows.stratum]
    by = default_groups(fit.data) if by is None else by
    members, group = split(fit.data, by), np.zeros(len(fit.data.freq), int)
    for code, rows in enumerate(members.values()):
        group[rows] = code
    return pd.Index(list(members), name=":".join(by) or "group"), group[program.rows.source]


def _discrepancies(program: Program, hidden: Hidden | None, counts: Counts, expected: Counts) -> dict[str, Floats]:
    """Each has an entry for each group. A table that the model cannot vary is left out."""
    traits, pairs = program.traits, {}
    # As in an m-array, the fates are expected of the animals that these very data released.
    scale = (counts.released / np.where(expected.released > 0, expected.released, 1))[..., None]
    fates = _with_never(counts.recaptured, counts), _with_never(scale * expected.recaptured, counts)
    deaths, seen_again = (counts.recovered, scale * expected.recovered), not hidden or hidden.process.observation
    if traits.sites:
        pairs["detections per site"] = counts.frequencies, expected.frequencies
        pairs["detections per visit"] = (
            (counts.visits, expected.visits) if hidden else (counts.released, expected.released)
        )
        if traits.dynamic:
            pairs["seasons between detections"] = fates
    elif not seen_again:
        pairs["deaths" if traits.conditioning == "release" else "recoveries"] = deaths
    else:
        pairs["m-array"] = fates
        if program.rows.y.shape[1] > len(program.times):
            pairs["recoveries"] = deaths
        if not traits.from_first_capture or (hidden and "assign" in hidden.sources):
            pairs["first captures"] = counts.first, expected.first
        pairs["captures per animal"] = counts.frequencies[:, 1:], expected.frequencies[:, 1:]
        if counts.visits.shape[1] > len(program.times):
            pairs["captures per visit"] = counts.visits, expected.visits
    if counts.within.shape[1] > 2:
        pairs["detections per season" if traits.sites and traits.dynamic else "captures per period"] = (
            counts.within,
            expected.within,
        )
    return {
        name: ((np.sqrt(seen) - np.sqrt(np.maximum(mean, 0))) ** 2).reshape(len(seen), -1).sum(axis=1)
        for name, (seen, mean) in pairs.items()
    }


def _with_never(recaptured: Floats, counts: Counts) -> Floats:
    return np.dstack([recaptured, counts.released - recaptured.sum(axis=2)])


def _p_values(observed: Floats, replicated: Floats) -> Floats:
    """Ties, which small tables give, count half."""
    return np.asarray((np.sign(np.round(replicated - observed, 9)) + 1).mean(axis=0) / 2)
