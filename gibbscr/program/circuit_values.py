"""A circuit's values in plain numpy: for folding constants, for finding faults, and as a check on the kernel."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

from gibbscr.program import tails
from gibbscr.program.circuit import TABLED, Circuit, Op
from gibbscr.program.tabled import TabledValues

Floats = NDArray[np.float64]


def _sum_of_products(*factors: Floats) -> Any:
    return sum(a * b for a, b in zip(factors[::2], factors[1::2], strict=True))


def _comparison(test: Any) -> Callable[..., Any]:
    return lambda a, b: np.where(np.isnan(a) | np.isnan(b), np.nan, test(a, b))


def _special(name: str) -> Callable[..., Any]:
    """scipy.special takes as long to load as a small model takes to fit, so it waits until it is needed."""
    return lambda *arguments: getattr(scipy.special, name)(*arguments)


FUNCTIONS: dict[Op, Callable[..., Any]] = {
    Op.MIX: _sum_of_products,
    Op.DOT: _sum_of_products,
    Op.MULTIPLY: np.multiply,
    Op.ADD: np.add,
    Op.SUBTRACT: np.subtract,
    Op.DIVIDE: np.divide,
    Op.POWER: np.power,
    Op.MINIMUM: np.minimum,
    Op.MAXIMUM: np.maximum,
    Op.XLOGY: _special("xlogy"),
    Op.LESS: _comparison(np.less),
    Op.LESS_EQUAL: _comparison(np.less_equal),
    Op.EQUAL: _comparison(np.equal),
    Op.GAMMA_CDF: _special("gammainc"),
    Op.EXP: np.exp,
    Op.EXPM1: np.expm1,
    Op.LOG: np.log,
    Op.LOG1P: np.log1p,
    Op.SQRT: np.sqrt,
    Op.ABS: np.abs,
    Op.EXPIT: _special("expit"),
    Op.SOFTPLUS: lambda x: np.logaddexp(0, x),
    Op.NORMAL_CDF: _special("ndtr"),
    Op.NORMAL_QUANTILE: _special("ndtri"),
    Op.LGAMMA: _special("gammaln"),
    Op.SIN: np.sin,
    Op.COS: np.cos,
    Op.TAN: np.tan,
    Op.ARCSIN: np.arcsin,
    Op.ARCCOS: np.arccos,
    Op.ARCTAN: np.arctan,
    Op.TANH: np.tanh,
    Op.FLOOR: np.floor,
    Op.ROUND: lambda x: np.trunc(x) + np.trunc(2 * np.modf(x)[0]),
    Op.WALL: lambda x: np.heaviside(x, 1),
    Op.SELECT: lambda test, a, b: np.where(np.isnan(test), np.nan, np.where(test != 0, a, b)),
    Op.BETA_CDF: _special("betainc"),
    Op.LOG_NORMAL_CDF: _special("log_ndtr"),
    Op.LOG_GAMMA_CDF: tails.log_gamma_cdf,
    Op.LOG_GAMMA_TAIL: tails.log_gamma_tail,
    Op.LOG_BETA_CDF: tails.log_beta_cdf,
}


def evaluate(
    circuit: Circuit, theta: Floats, p: Floats | None = None, q: Floats | None = None, *, means: bool = False
) -> Floats:
    """Every node's value, as (nodes, ...) for theta as (parameters, ...) and the cells' p and q as (cells, ...).

    Nodes that have a value only in a draw are NaN, but with `means` gamma and Poisson variates are at their means.
    Nothing here guards against underflow.
    """
    theta = np.asarray(theta, float)
    values = np.full((circuit.size, *theta.shape[1:]), np.nan)
    constants = circuit.constants.reshape(-1, *[1] * (theta.ndim - 1))
    leaves = {Op.CONSTANT: constants, Op.THETA: theta, Op.P: p, Op.Q: q if q is not None or p is None else 1 - p}
    tabled = TabledValues()
    with np.errstate(all="ignore"):
        for op, nodes, arguments in circuit.walk():
            if op in FUNCTIONS:
                values[nodes] = FUNCTIONS[op](*values[arguments.T])
            elif op in TABLED:
                values[nodes] = tabled(op, np.arange(nodes.start, nodes.stop), arguments, values)
            elif op == Op.MARK:
                values[nodes] = 1
            elif means and op in (Op.RANDOM_GAMMA, Op.RANDOM_POISSON):
                values[nodes] = values[arguments[:, 1]]
            elif (source := leaves.get(op)) is not None:
                values[nodes] = source[arguments[:, 0]]
    return values


def log_densities(circuit: Circuit, values: Floats) -> tuple[float, float]:
    """The log-likelihood, and the circuit's part of the log prior, from the values at one theta."""
    terms, prior = values[circuit.term_node], circuit.term_prior > 0
    with np.errstate(all="ignore"):
        rows = FUNCTIONS[Op.XLOGY](circuit.row_frequency, values[circuit.row_node])
        return float(rows.sum() + terms[~prior].sum()), float(terms[prior].sum())
