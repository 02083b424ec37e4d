"""DIC, WAIC and leave-one-out cross-validation, all on the scale of the deviance: less is better."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from gibbscr.analysis.sample import posterior
from gibbscr.analysis.wording.display import Shown
from gibbscr.chains.diagnostics import COLUMNS, statistics
from gibbscr.engine.outputs import evaluate
from gibbscr.errors import GibbscrWarning, RunError
from gibbscr.pointwise.marginal import pointwise
from gibbscr.pointwise.units import Listed, Units
from gibbscr.program import CellKind, Floats, Output, Program, Role
from gibbscr.sampling import Fit

DRAWS = 4000
NO_ARVIZ = "PSIS-LOO needs ArviZ. Install it with `pip install arviz`; DIC and WAIC work without it."
_PIECE = 2_000_000  # numbers held at once
_JUDGED = {"penalty": "the variance of the log-likelihood", "pareto_k": "Pareto k"}
_MOST_VARIANCE = 0.4  # of one animal's log-likelihood, for WAIC (Vehtari, Gelman and Gabry 2017)


@dataclass(frozen=True, eq=False, repr=False)
class DIC(Shown):
    """The deviance information criterion, with both of its penalties."""

    mean_deviance: float
    p_d: float
    """BUGS's penalty: the mean deviance, less the deviance at the posterior means of the probabilities."""
    p_v: float
    """Half the variance of the deviance, the penalty of most R front ends."""

    @property
    def dic(self) -> float:
        return self.mean_deviance + self.p_d

    @property
    def dic_v(self) -> float:
        return self.mean_deviance + self.p_v

    @property
    def warnings(self) -> tuple[str, ...]:
        # The two penalties agree for a normal posterior.
        if self.p_d >= max(0, min(self.p_v / 3, self.p_v - 5)):
            return ()
        return (
            f"DIC is unreliable: pD is {self.p_d:.1f} but pV is {self.p_v:.1f}, so the posterior mean fits badly, as "
            "where the posterior has a ridge or two modes. LOO does not depend on it.",
        )

    def _parts(self) -> Iterator[str]:
        yield (
            f"DIC {self.dic:.1f} with pD {self.p_d:.1f}, as in BUGS; {self.dic_v:.1f} with pV {self.p_v:.1f}, half the "
            f"variance of the deviance. The mean deviance is {self.mean_deviance:.1f}."
        )


@dataclass(frozen=True, eq=False, repr=False)
class Score(Shown):
    """How well a model predicts the history of one more animal: WAIC or LOO."""

    name: str
    pointwise: pd.DataFrame
    """For one animal of each row of the data: `elpd`, its `penalty`, and for LOO `pareto_k`. `freq` weights them."""
    warnings: tuple[str, ...]

    @property
    def elpd(self) -> float:
        """The expected log predictive density, summed over the animals."""
        return float(self.pointwise["elpd"] @ self.pointwise["freq"])

    @property
    def value(self) -> float:
        """-2 elpd."""
        return -2 * self.elpd

    @property
    def se(self) -> float:
        """The standard error of `value`."""
        return 2 * error_of_sum(self.pointwise["elpd"].to_numpy(), self.pointwise["freq"].to_numpy())

    @property
    def penalty(self) -> float:
        """The effective number of parameters."""
        return float(self.pointwise["penalty"] @ self.pointwise["freq"])

    def _parts(self) -> Iterator[str]:
        yield f"{self.name} {self.value:.1f} (se {self.se:.1f}), with {self.penalty:.1f} effective parameters"


def dic(fit: Fit, *, draws: int = DRAWS) -> DIC:
    """The deviance information criterion, with the latent states and individual effects summed out.

    Parameters
    ----------
    fit : Fit
        A run of any family, or of BUGS code.
    draws : int
        The most draws to use.

    Returns
    -------
    DIC

    Examples
    --------
    >>> import gibbscr as cr
    >>> fit = cr.sample(cr.CJS(), cr.simulate("dippers", seed=1).data, chains=2, draws=200, seed=1, progress=False)
    >>> round(cr.dic(fit).p_d)
    2
    """
    return _said(Evidence(fit, draws).dic())


def waic(fit: Fit, *, draws: int = DRAWS) -> Score:
    """The widely applicable information criterion, by animal.

    Parameters
    ----------
    fit : Fit
        A run of any family, or of BUGS code.
    draws : int
        The most draws to use.

    Returns
    -------
    Score

    Examples
    --------
    >>> import gibbscr as cr
    >>> fit = cr.sample(cr.CJS(), cr.simulate("dippers", seed=1).data, chains=2, draws=200, seed=1, progress=False)
    >>> round(cr.waic(fit).penalty)
    2
    """
    return _said(Evidence(fit, draws).scores(loo=False)["waic"])


def loo(fit: Fit, *, draws: int = DRAWS) -> Score:
    """Cross-validation that leaves out one animal at a time, by Pareto-smoothed importance sampling. Needs ArviZ.

    Parameters
    ----------
    fit : Fit
        A run of any family, or of BUGS code.
    draws : int
        The most draws to use.

    Returns
    -------
    Score

    Examples
    --------
    >>> import gibbscr as cr
    >>> fit = cr.sample(cr.CJS(), cr.simulate("dippers", seed=1).data, chains=2, draws=200, seed=1, progress=False)
    >>> round(cr.loo(fit).penalty)
    2
    """
    if not has_arviz():
        raise RunError(NO_ARVIZ)
    return _said(Evidence(fit, draws).scores(loo=True)["loo"])


def _said(result: Any) -> Any:
    for message in result.warnings:
        warnings.warn(message, GibbscrWarning, stacklevel=3)
    return result


def error_of_sum(values: Floats, freq: np.ndarray) -> float:
    """The standard error of a sum over animals, `freq` of whom share each value."""
    return float(np.sqrt(freq @ (values - freq @ values / freq.sum()) ** 2))


def has_arviz() -> bool:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # 0.23 announces 1.0
            import arviz  # noqa: F401
    except ImportError:
        return False
    return True


class Evidence:
    """The likelihood of a fit's animals over its draws."""

    def __init__(self, fit: Fit, draws: int = DRAWS) -> None:
        self._fit, chains = fit, posterior(fit, draws)
        self._theta, self._chains = np.concatenate(list(chains)), len(chains)
        self._units = Units(fit.program, fit.data)
        self._chosen, self._freq, self._marginal = self._units.chosen, self._units.freq, self._units.marginal
        # Where the run's own deviance is the one that we need, all its draws serve.
        self._deviance = None if self._marginal.integrates or fit.program.traits.augmented else fit["deviance"]

    @property
    def units(self) -> Listed:
        return self._units.listed()

    def log_likelihood(self) -> Floats:
        """(chains, draws, distinct histories)"""
        return self._units.log_likelihood(self._theta.reshape(self._chains, -1, self._theta.shape[-1]))

    def dic(self) -> DIC:
        if self._deviance is None:
            self._deviance = -2 * self._marginal.total(self._theta, self._freq)
        typical, theta = _at_means(self._fit.program, self._theta)
        plugged = -2 * pointwise(typical, self._chosen).total(theta[None], self._freq)[0]
        mean = float(self._deviance.mean())
        return DIC(mean, mean - float(plugged), float(self._deviance.var(ddof=1)) / 2)

    def scores(self, *, loo: bool) -> dict[str, Score]:
        """WAIC, and LOO if it is asked for, in one pass."""
        from scipy.special import logsumexp

        marginal, count = self._marginal, len(self._theta)
        fitted, variance, left_out, shape = np.zeros((4, marginal.size))
        weights, total = np.bincount(marginal.history, self._freq), np.zeros(count)
        for chosen, values in marginal.pieces(self._theta):
            fitted[chosen], variance[chosen] = logsumexp(values, axis=0) - np.log(count), values.var(axis=0, ddof=1)
            total += values @ weights[chosen]
            if loo:
                left_out[chosen], shape[chosen] = _psis(values.reshape(self._chains, -1, len(chosen)))
        if self._deviance is None:
            self._deviance = -2 * total
        cure = "Use LOO."
        found = {"waic": self._score("WAIC", "penalty", _MOST_VARIANCE, cure, elpd=fitted - variance, penalty=variance)}
        if loo:
            limit = min(0.7, 1 - 1 / np.log10(count))
            cure = "The fit hangs on these histories: check them, or use more draws."
            found["loo"] = self._score(
                "LOO", "pareto_k", limit, cure, elpd=left_out, penalty=fitted - left_out, pareto_k=shape
            )
        return found

    def _score(self, name: str, judged: str, limit: float, cure: str, **columns: Floats) -> Score:
        ids, freq, history = self.units
        table = pd.DataFrame(
            {key: own[history] for key, own in columns.items()} | {"freq": freq}, pd.Index(ids, name="animal")
        )
        doubtful = table[table[judged] > limit]
        if doubtful.empty:
            return Score(name, table, ())
        message = (
            f"{name} may be unreliable: {_JUDGED[judged]} is above {limit:.2f} for "
            f"{doubtful['freq'].sum():,} of {table['freq'].sum():,} animals, and reaches {table[judged].max():.2f} "
            f"for animal {table[judged].idxmax()}. {cure}"
        )
        return Score(name, table, (message,))


def _at_means(program: Program, theta: Floats) -> tuple[Program, Floats]:
    """The program with each probability held at its posterior mean, and the mean of theta for what is left.

    The mean of a logit would not do: a few draws far out on a plateau drag it away from all the others.
    """
    from scipy.special import logit

    cells, position = program.cells, np.searchsorted(program.stored, np.arange(program.size))
    stored = np.isin(cells.index, program.stored)
    index, weight = np.where(stored, position[cells.index], 0), cells.weight * stored
    offset, free = cells.offset.copy(), np.flatnonzero(weight.any(axis=1))
    centre, step = theta.mean(axis=0), max(1, _PIECE // len(theta))
    centre = np.where(program.roles[program.stored] == Role.DISCRETE, np.round(centre), centre)
    for own in np.split(free, range(step, len(free), step)):
        chances = Output("", ("cell",), (("",) * len(own),), "expit", index[own], weight[own], offset[own])
        logits = logit(np.clip(evaluate(chances, theta).mean(axis=0), 1e-300, 1 - 1e-15))
        # Weights of entry are no probabilities, and only their ratios count.
        offset[own] = np.where(
            cells.kind[own] == CellKind.LOGIT, logits, offset[own] + (weight[own] * centre[index[own]]).sum(axis=1)
        )
    return replace(program, cells=replace(cells, weight=cells.weight * ~stored, offset=offset)), centre


def _psis(values: Floats) -> tuple[Floats, Floats]:
    """The leave-one-out log density and Pareto's k, from (chains, draws, histories) log-likelihoods."""
    import arviz
    import xarray
    from scipy.special import logsumexp

    elpd, shape = values.mean(axis=(0, 1)), np.full(values.shape[2], np.nan)
    varies = np.ptp(values, axis=(0, 1)) > 1e-9  # an animal first caught on the last occasion has no tail to fit
    if varies.any():
        total = values.sum(axis=2)
        efficiency = np.fmin(statistics(total[None])[0, COLUMNS.index("ess_bulk")] / total.size, 1)
        groups = {
            "posterior": xarray.Dataset({"total": (("chain", "draw"), total)}),
            "log_likelihood": xarray.Dataset({"y": (("chain", "draw", "history"), values[..., varies])}),
        }
        old = arviz.__version__.startswith("0.")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # ours name the animals
            run = arviz.InferenceData(**groups) if old else xarray.DataTree.from_dict(groups)
            try:
                result = arviz.loo(run, pointwise=True, reff=float(efficiency), **({"scale": "log"} if old else {}))
                elpd[varies], shape[varies] = result.loo_i if old else result.elpd_i, result.pareto_k
            except ValueError:  # from 1.0, where a tail is too short to fit; 0.23 does this by itself
                elpd, shape[varies] = np.log(total.size) - logsumexp(-values, axis=(0, 1)), np.inf
    return elpd, shape
