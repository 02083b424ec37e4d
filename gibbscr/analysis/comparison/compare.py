"""Runs of the same data side by side, ranked by an information criterion."""

import os
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gibbscr.analysis.comparison import averaging
from gibbscr.analysis.comparison.criteria import DRAWS, NO_ARVIZ, Evidence, error_of_sum, has_arviz
from gibbscr.analysis.comparison.observations import (
    require_same_data,
    require_same_nodes,
    require_same_observations,
    summed_out_unequally,
)
from gibbscr.analysis.wording.display import Shown, rounded
from gibbscr.analysis.wording.names import distinct_names, full_names, model_names, once_each, short_names
from gibbscr.chains.intervals import Interval
from gibbscr.errors import GibbscrWarning, RunError
from gibbscr.sampling import Fit, load
from gibbscr.sampling.fixed import hides_fixed_cells
from gibbscr.sampling.tables import WIDTH, in_short

Run = Fit | str | os.PathLike[str]

_TITLES = {"loo": "LOO", "p_loo": "pLOO", "waic": "WAIC", "p_waic": "pWAIC", "dic": "DIC", "p_d": "pD"}
_TITLES |= {"dic_v": "DIC(pV)", "p_v": "pV", "delta_se": "se"}
_PENALTIES = {"loo": "p_loo", "waic": "p_waic", "dic": "p_d", "dic_v": "p_v"}


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Shown):
    """Runs in order, the best first. All criteria are on the scale of the deviance."""

    table: pd.DataFrame
    """Each criterion with its penalty; `delta`, the excess over the best run, with its error; and the `weight`."""
    criterion: str
    """The criterion of the order, of `delta` and of `weight`."""
    warnings: tuple[str, ...]
    fits: Mapping[str, Fit]
    """The runs in that order."""
    shows_average: bool = False

    @property
    def best(self) -> Fit:
        return next(iter(self.fits.values()))

    def __getitem__(self, name: str) -> Fit:
        return self.fits[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.fits)

    @cached_property
    def averaged(self) -> pd.DataFrame:
        """The probabilities, the counts and any derived variables, averaged by the weights."""
        return self.average()

    def average(
        self, variables: str | Iterable[str] | None = None, *, level: float = 0.95, hdi: bool = False
    ) -> pd.DataFrame:
        """The same for other variables that all the runs have, or with another interval."""
        return averaging.average(*self._weighted, variables, Interval(level, bool(hdi)))

    def predict(
        self, probability: str, /, new: Mapping[str, Any] | pd.DataFrame | None = None, **values: Any
    ) -> pd.DataFrame:
        """As `Fit.predict`, averaged by the weights. A model that lacks a variable is the same at all its values."""
        return averaging.average_prediction(*self._weighted, probability, new, values)

    @property
    def _weighted(self) -> tuple[list[Fit], np.ndarray]:
        return list(self.fits.values()), self.table["weight"].to_numpy()

    def _parts(self) -> Iterator[str | pd.DataFrame]:
        table = rounded(self.table.dropna(axis=1, how="all"), dict.fromkeys([*_TITLES, "delta"], 1) | {"weight": 3})
        table["converged"] = np.where(table["converged"], "yes", "NO")
        main = [self.criterion, _PENALTIES[self.criterion], "delta", "delta_se", "weight"]
        main = [key for key in main if key in table] + ["converged"] * (not self.table["converged"].all())
        yield f"Ranked by {_TITLES[self.criterion]}; less is better"
        names, shared = distinct_names(full_names([fit.program for fit in self.fits.values()])), ""
        if len(table[main].set_axis(names).rename(columns=_TITLES).to_string().partition("\n")[0]) > WIDTH:
            names, shared = short_names([fit.program for fit in self.fits.values()])
        yield table[main].set_axis(names).rename(columns=_TITLES)
        if shared:
            yield f"Every model also has {shared}."
        if "delta_se" in table:
            yield "A delta of less than about twice its se is no evidence for either model."
        if self.shows_average:
            yield "Estimates, averaged over the models by these weights"
            is_fixed = (self.averaged["sd"] == 0) & hides_fixed_cells(self.best.program)
            yield in_short(self.averaged[~is_fixed])
        else:
            yield "The other criteria. DIC has BUGS's penalty pD, and pV is half the variance of the deviance."
            yield table[[key for key in _TITLES if key in table and key not in main]].rename(columns=_TITLES)


def require_options(criterion: str | None, weights: str) -> None:
    if criterion not in (None, *_PENALTIES):
        raise RunError(f"Runs are ranked by one of {', '.join(_PENALTIES)}, not by {criterion!r}.")
    if weights not in ("akaike", "stacking"):
        raise RunError(f"The weights are akaike or stacking, not {weights!r}.")
    if weights == "stacking" and criterion in ("dic", "dic_v"):
        raise RunError("Stacking needs a score for each animal, which DIC lacks. Rank by loo or waic.")
    if criterion == "loo" and not has_arviz():
        raise RunError(NO_ARVIZ)


def compare(
    runs: Sequence[Run] | Mapping[str, Run],
    *,
    criterion: str | None = None,
    weights: str = "akaike",
    draws: int = DRAWS,
) -> Comparison:
    """Rank runs of the same data and family, and give each a weight.

    Parameters
    ----------
    runs
        Fits or run files. A dict gives them names.
    criterion
        "loo", "waic", "dic" or "dic_v". The default is LOO, or without ArviZ WAIC.
    weights
        "akaike" is in proportion to exp(-delta / 2). "stacking" is the mixture of the runs that predicts best.
    draws
        The most draws to use of each run.

    Returns
    -------
    Comparison
        With `table`, `best` and `fits`, and for model averaging `averaged`, `average` and `predict`.

    Examples
    --------
    >>> import gibbscr as cr
    >>> data = cr.simulate("dippers", seed=1).data
    >>> fits = [cr.sample(cr.CJS(p=p), data, seed=1, progress=False) for p in ("~ time", "~ 1")]
    >>> cr.compare(fits, criterion="dic").table.index[0]
    'phi(~ 1) p(~ 1)'
    """
    given = list(runs.values()) if isinstance(runs, Mapping) else list(runs) if isinstance(runs, list | tuple) else []
    if not given or not all(isinstance(run, Fit | str | os.PathLike) for run in given):
        raise RunError("compare takes a list or a dict of fits or run files, as in gibbscr.compare([one, other]).")
    require_options(criterion, weights)
    loaded = [run if isinstance(run, Fit) else load(run) for run in given]
    titles = model_names([fit.program for fit in loaded])
    defaults = (title if isinstance(run, Fit) else os.fspath(run) for run, title in zip(given, titles, strict=True))
    fits = dict(zip(distinct_names(map(str, runs) if isinstance(runs, Mapping) else defaults), loaded, strict=True))
    _require_comparable(fits)
    loo = has_arviz()
    criterion, messages = criterion or ("loo" if loo else "waic"), [] if loo else [NO_ARVIZ]
    rows, pointwise, doubts = {}, {}, {}
    for (name, fit), title in zip(fits.items(), titles, strict=True):
        evidence = Evidence(fit, draws)
        scores, dic = evidence.scores(loo=loo), evidence.dic()
        row: dict[str, object] = {"model": title}
        for key in ("loo", "waic"):
            row[key], row[f"p_{key}"] = (scores[key].value, scores[key].penalty) if key in scores else (np.nan, np.nan)
        row |= {key: getattr(dic, key) for key in ("dic", "p_d", "dic_v", "p_v", "mean_deviance")}
        rows[name] = row | {"converged": fit.converged}
        if criterion in scores:
            pointwise[name] = scores[criterion].pointwise
        doubts[name] = [text for text in fit.warnings if text not in fit.program.warnings]
        doubts[name] += [*(scores[criterion].warnings if criterion in scores else ()), *dic.warnings]
    messages += once_each(doubts)
    messages += summed_out_unequally({name: fit.program for name, fit in fits.items()})
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("run").sort_values(criterion, kind="stable")
    errors = [_error(pointwise[name], pointwise[table.index[0]]) if pointwise else np.nan for name in table.index]
    table.insert(1, "delta", table[criterion] - table[criterion].iloc[0])
    table.insert(2, "delta_se", errors)
    if weights == "stacking":
        elpd = np.column_stack([pointwise[name]["elpd"] for name in table.index])
        table.insert(3, "weight", averaging.stacking_weights(elpd, pointwise[table.index[0]]["freq"].to_numpy()))
    else:
        table.insert(3, "weight", averaging.akaike_weights(table[criterion].to_numpy()))
    for message in messages:
        warnings.warn(message, GibbscrWarning, stacklevel=2)
    return Comparison(table, criterion, tuple(messages), {name: fits[name] for name in table.index})


def _error(one: pd.DataFrame, best: pd.DataFrame) -> float:
    return 2 * error_of_sum(one["elpd"].to_numpy() - best["elpd"].to_numpy(), best["freq"].to_numpy())


def _require_comparable(fits: Mapping[str, Fit]) -> None:
    (first, reference), *others = fits.items()
    for name, fit in others:
        if fit.program.traits.likelihood != reference.program.traits.likelihood:
            raise RunError(
                f"The likelihoods of {first} and {name} cannot be compared: one is "
                f"{reference.program.traits.likelihood}, and the other {fit.program.traits.likelihood}. "
                "Compare runs of one family."
            )
    programs = {name: fit.program for name, fit in fits.items()}
    sets: dict[str, Any] = {name: fit.data for name, fit in fits.items()}
    require_same_data(sets, augmented=reference.program.traits.augmented)
    if reference.program.traits.declared:
        require_same_observations(programs)
    else:
        require_same_nodes(programs, sets)
