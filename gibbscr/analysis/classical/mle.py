"""Maximum likelihood for every family, with the conventions of program MARK."""

import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any, overload

import numpy as np
import pandas as pd

from gibbscr.analysis.classical import mle_averaging
from gibbscr.analysis.classical.estimable import Estimable
from gibbscr.analysis.classical.estimates import BOUNDARY, CONFOUNDED, FIXED, Fitted, estimates_of, reported_by
from gibbscr.analysis.classical.maximum import Maximum, maximise
from gibbscr.analysis.comparison.observations import require_same_observations
from gibbscr.analysis.wording.display import Shown, rounded
from gibbscr.analysis.wording.names import distinct_names, full_names, model_name, model_names, once_each
from gibbscr.data import Data
from gibbscr.data.wording import listed
from gibbscr.engine.latent.spatial.adequacy import adequacy
from gibbscr.errors import DataError, GibbscrWarning, ModelError
from gibbscr.families.declarations import declare
from gibbscr.families.model import Model, complete
from gibbscr.formulas import limits
from gibbscr.program import Floats, Program, Role
from gibbscr.sampling.fixed import hides_fixed_cells
from gibbscr.sampling.habitat import with_common_groups, with_suitable_mask

_MOST_PARAMETERS = 1000
_NEAR = 3.84  # the rise in -2 ln L at the ends of a 95% profile interval

New = Mapping[str, Any] | pd.DataFrame | None


@dataclass(frozen=True, eq=False, repr=False)
class MaximumLikelihood(Fitted, Shown):
    """One model at the maximum of its likelihood."""

    @property
    def covariance(self) -> Floats:
        """That of `theta`, within the directions in which the likelihood curves, without `c_hat`."""
        return self.maximum.covariance

    def predict(self, probability: str, /, new: New = None, **values: Any) -> pd.DataFrame:
        """A probability at new values, given as to `Fit.predict`, with the columns of `estimates`."""
        return mle_averaging.predict([self], np.ones(1), probability, new, values)

    @property
    def aicc(self) -> float:
        """QAICc if `c_hat` is above 1. NaN where there are too few data for so many parameters."""
        k, spare = self.n_parameters, self.sample_size - self.n_parameters - 1
        return self.minus2_log_likelihood / self.c_hat + 2 * k + 2 * k * (k + 1) / spare if spare > 0 else np.nan

    def _parts(self) -> Iterator[str | pd.DataFrame]:
        yield f"Maximum likelihood: {self.name}"
        yield (
            f"-2 ln L {self.minus2_log_likelihood:.4f}, {_criterion(self.c_hat)} {self.aicc:.4f}, estimable parameters "
            f"{self.n_parameters} of {self.program.size}, {_sample(self.program)[0]} {self.sample_size:,}"
        )
        yield from _shown(self.estimates, self.program)


def _shown(estimates: pd.DataFrame, program: Program) -> Iterator[str | pd.DataFrame]:
    hidden = (estimates["note"] == FIXED) & hides_fixed_cells(program)
    estimates = estimates[~hidden]
    table = estimates.assign(estimate=estimates["estimate"].mask(estimates["note"] == CONFOUNDED))
    table = rounded(table, dict.fromkeys(("estimate", "se", "lower", "upper"), 6))
    if len(table):
        yield table if (table["note"] != "").any() else table.drop(columns="note")
    if hidden.any():
        yield f"Not shown: fixed cells ({hidden.sum():,}). The JSON and `estimates` have them."


@dataclass(frozen=True, eq=False, repr=False)
class Ranking(Shown):
    """Several models of the same data, the best first. `ranking[name]` is one of them."""

    table: pd.DataFrame
    """`aicc`, its excess `delta` over the best, the Akaike `weight`, `n_parameters` and `minus2_log_likelihood`."""
    models: Mapping[str, MaximumLikelihood]
    shows_average: bool = False

    @property
    def best(self) -> MaximumLikelihood:
        return next(iter(self.models.values()))

    def __getitem__(self, name: str) -> MaximumLikelihood:
        return self.models[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.models)

    @cached_property
    def averaged(self) -> pd.DataFrame:
        """The probabilities and the numbers of animals, averaged by the weights."""
        return self.average()

    def average(self, variables: str | Iterable[str] | None = None) -> pd.DataFrame:
        """The same for other variables that all the models have."""
        return mle_averaging.average(list(self.models.values()), self.table["weight"].to_numpy(), variables)

    def predict(self, probability: str, /, new: New = None, **values: Any) -> pd.DataFrame:
        """A probability at new values, averaged by the weights. A model ignores the variables that it lacks."""
        weights = self.table["weight"].to_numpy()
        return mle_averaging.predict(list(self.models.values()), weights, probability, new, values)

    @property
    def _titles(self) -> list[str]:
        """The names that the user gave, or else names that say all that the models differ in."""
        programs = [fit.program for fit in self.models.values()]
        return full_names(programs) if list(self.models) == list(map(model_name, programs)) else list(self.models)

    def _parts(self) -> Iterator[str | pd.DataFrame]:
        yield f"Models ranked by {_criterion(self.best.c_hat)}"
        table = rounded(self.table, dict.fromkeys(("aicc", "delta", "weight", "minus2_log_likelihood"), 4))
        criterion = "QAICc" if self.best.c_hat > 1 else "AICc"
        yield table.set_axis([criterion, "delta", "weight", "parameters", "-2 ln L"], axis=1).set_axis(self._titles)
        if self.shows_average:
            yield "Estimates, averaged over the models by these weights"
            yield from _shown(self.averaged, self.best.program)


@overload
def mle(model: Model, data: Data, *, c_hat: float = ...) -> MaximumLikelihood: ...
@overload
def mle(model: Sequence[Model] | Mapping[str, Model], data: Data, *, c_hat: float = ...) -> Ranking: ...
def mle(
    model: Model | Sequence[Model] | Mapping[str, Model], data: Data, *, c_hat: float = 1.0
) -> MaximumLikelihood | Ranking:
    """Fit a model without random effects by maximum likelihood, or rank several by AICc.

    Parameters
    ----------
    model : Model, or a list or dict of them
        Of any family. Models that are ranked must share a likelihood.
    data : Data
        From `read`.
    c_hat : float
        The overdispersion, as from `gof`. It widens the intervals, and turns AICc into QAICc.

    Returns
    -------
    MaximumLikelihood or Ranking
        One model's `estimates`, `minus2_log_likelihood` and `aicc`, or a `table` of several, the `best` and
        their `averaged` estimates. Both can `predict`.

    Examples
    --------
    >>> import gibbscr as cr
    >>> data = cr.read(["1011", "1110", "0110", "1000", "0101", "0010", "1100", "0100"])
    >>> cr.mle(cr.CJS(), data).n_parameters
    2
    """
    several = isinstance(model, Mapping | list | tuple)
    models = list(model.values() if isinstance(model, Mapping) else model) if several else [model]  # type: ignore[arg-type]
    if not models or not all(isinstance(own, Model) for own in models):
        raise ModelError('mle takes a model first, such as gibbscr.CJS(phi="~ time"), or a list or dict of models.')
    if not isinstance(data, Data):
        raise DataError("mle takes the data that gibbscr.read returns; read them first")
    if not isinstance(c_hat, Real) or not 1 <= c_hat < np.inf:
        raise ModelError(f"c-hat must be a number of at least 1, not {c_hat!r}. If the estimate is below 1, use 1.")
    data = complete(models, data)  # type: ignore[arg-type]
    models = with_common_groups(models, data)
    data = with_suitable_mask(models, data)
    programs = [_compiled(own, data) for own in models]  # type: ignore[arg-type]
    if len({own.traits for own in programs}) > 1:
        cure = "Add --conditional to all of them." if len({own.family for own in programs}) == 1 else "Rank each apart."
        raise ModelError(f"AICc cannot rank models that have different kinds of likelihood. {cure}")
    require_same_observations(dict(zip(distinct_names(model_names(programs)), programs, strict=True)))
    if programs[0].traits.augmented and len({own.populations.labels for own in programs}) > 1:
        programs = _with_common_groups(programs, data)
    names = distinct_names(map(str, model) if isinstance(model, Mapping) else model_names(programs))
    fits = [
        _fit(name, program, data, float(c_hat), _only_for_sampling(candidate))  # type: ignore[arg-type]
        for name, program, candidate in zip(names, programs, models, strict=True)
    ]
    for message in once_each({fit.name: fit.warnings for fit in fits}) if several else fits[0].warnings:
        warnings.warn(message, GibbscrWarning, stacklevel=2)
    return _ranked(fits) if several else fits[0]


def _compiled(model: Model, data: Data) -> Program:
    program = model.bind(data, estimating=True).program
    if random := [term.name.removeprefix("effect.") for term in program.terms if term.role == Role.EFFECT]:
        raise ModelError(
            f"Maximum likelihood is for models without random effects, and {model_name(program)} has "
            f"{listed(random)}. Make them fixed, as in ~ time, or use `gibbscr fit` (gibbscr.sample in Python)."
        )
    limits.require(program.size, _MOST_PARAMETERS, "parameters for maximum likelihood", "Use `gibbscr fit`.")
    return program


def _with_common_groups(programs: list[Program], data: Data) -> list[Program]:
    """The likelihood has a term for each group's size, so it can be compared only between models with the same."""
    if any(own.declaration["model"] != own.family for own in programs):
        raise ModelError(
            "These models divide the animals into different groups. Give them all by formula, to rank them."
        )
    declarations = [{**own.declaration, "augment": None} for own in programs]
    keys = {key: None for own in declarations for key in declare(own).bind(data, estimating=True).animals.keys}
    warnings.warn(
        f"So that they can be ranked, all the models have a population size for each level of {listed(list(keys))}.",
        GibbscrWarning,
        stacklevel=3,
    )
    return [_compiled(declare(own | {"size_by": list(keys)}), data) for own in declarations]


def _only_for_sampling(model: Model) -> list[str]:
    """A warning for each option that maximum likelihood has no use for."""
    messages = []
    if model._options["priors"]:
        messages.append("Priors play no part in maximum likelihood, and were ignored.")
    if model.augment is not None:
        messages.append("--augment plays no part in maximum likelihood, and was ignored.")
    if model._options.get("entry_form") == "gamma":
        messages.append("--entry-form chooses a prior, so it plays no part in maximum likelihood, and was ignored.")
    return messages


def _fit(name: str, program: Program, data: Data, c_hat: float, ignored: Sequence[str]) -> MaximumLikelihood:
    top, estimable = maximise(program), Estimable(program)
    table, size = estimates_of(reported_by(program), program, top, estimable, c_hat), _sample(program)[1]
    messages = (*ignored, *_warnings(program, table, top, size - estimable.count - 1))
    deviance = -2 * top.log_likelihood
    return MaximumLikelihood(
        name, table, deviance, estimable.count, size, c_hat, messages, top.theta, program, data, top
    )


def _sample(program: Program) -> tuple[str, int]:
    """What AICc counts, and their number."""
    rows, traits = program.rows, program.traits
    if traits.sites:
        return "sites times species" if program.community else "sites", int(rows.freq.sum())
    if traits.spatial:  # as secr counts it
        return "animals", int(rows.freq.sum())
    if not traits.dynamic:
        return "animals x occasions", int(rows.freq.sum()) * len(program.times)
    if traits.conditioning not in ("first capture", "release"):
        return "captures", int(rows.y.sum(axis=1, dtype=int) @ rows.freq)
    released = rows.y[:, :-1].astype(bool).sum(axis=1) - (rows.lost.astype(bool) & ~rows.y[:, -1].astype(bool))
    return "intervals at risk" if traits.conditioning == "release" else "releases", int(released @ rows.freq)


def _warnings(program: Program, table: pd.DataFrame, top: Maximum, spare: int) -> Iterator[str]:
    yield from program.warnings
    if program.traits.spatial:
        yield from adequacy(program, top.theta).warnings()
    if not top.converged:
        yield "The search for the maximum did not settle. Do not rely on these estimates; try a simpler model."
    if 2 * top.rival < _NEAR:
        yield (
            f"The likelihood has another peak, where -2 ln L is only {2 * top.rival:.2f} higher. Other estimates fit "
            "about as well, so the intervals may be too narrow. `gibbscr fit` takes all the peaks into account."
        )
    if len(lost := table.index[table["note"] == CONFOUNDED]):
        products = [own.name for own in program.outputs if own.function == "product"]
        known = f" The estimable product is {listed(products)}." if products else ""
        yield f"The data cannot estimate {listed(lost)}: other values fit as well.{known}"
    if len(edges := table.index[table["note"] == BOUNDARY]):
        yield f"On a boundary, and so without a standard error: {listed(edges)}. `gibbscr fit` gives an interval."
    if spare <= 0:
        yield f"There are too few {_sample(program)[0]} for so many parameters, so AICc is undefined."


def _ranked(fits: list[MaximumLikelihood]) -> Ranking:
    fits = sorted(fits, key=lambda fit: np.nan_to_num(fit.aicc, nan=np.inf))
    table = pd.DataFrame({"aicc": [fit.aicc for fit in fits]}, pd.Index([fit.name for fit in fits], name="model"))
    table["delta"] = table["aicc"] - fits[0].aicc
    support = np.exp(-table["delta"] / 2)
    table["weight"] = support / support.sum()
    for name in ("n_parameters", "minus2_log_likelihood"):
        table[name] = [getattr(fit, name) for fit in fits]
    return Ranking(table, {fit.name: fit for fit in fits})


def _criterion(c_hat: float) -> str:
    return f"QAICc (c-hat {c_hat:g})" if c_hat > 1 else "AICc"
