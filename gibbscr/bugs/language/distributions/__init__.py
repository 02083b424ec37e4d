"""The distributions of one number, in the parameterisations of the JAGS manual (Plummer 2017).

A distribution is written once, as formulas in `Value`s. They serve for constants, parameters and states alike.
"""

from gibbscr.bugs.language.distributions import continuous, discrete
from gibbscr.bugs.language.distributions.definition import Density, Distribution

DISTRIBUTIONS: dict[str, Distribution] = {
    "dbern": discrete.BERNOULLI,
    "dbin": discrete.BINOMIAL,
    "dcat": discrete.CATEGORICAL,
    "dpois": discrete.POISSON,
    "dnegbin": discrete.NEGATIVE_BINOMIAL,
    "dbetabin": discrete.BETA_BINOMIAL,
    "dhyper": discrete.HYPERGEOMETRIC,
    "dinterval": discrete.INTERVAL,
    "dnorm": continuous.NORMAL,
    "dlnorm": continuous.LOG_NORMAL,
    "dunif": continuous.UNIFORM,
    "dbeta": continuous.BETA,
    "dgamma": continuous.GAMMA,
    "dinvgamma": continuous.INVERSE_GAMMA,
    "dscaled.gamma": continuous.SCALED_GAMMA,
    "dgen.gamma": continuous.GENERALISED_GAMMA,
    "dt": continuous.STUDENT,
    "df": continuous.SNEDECOR,
    "dlogis": continuous.LOGISTIC,
    "ddexp": continuous.LAPLACE,
    "dweib": continuous.WEIBULL,
    "dpar": continuous.PARETO,
    "dflat": continuous.FLAT,
    "dhalfflat": continuous.HALF_FLAT,
}
UNSCALED_CATEGORICAL = "the row of probabilities"
_OF_EXPANSIONS = {"dmulti": discrete.MULTINOMIAL, UNSCALED_CATEGORICAL: discrete.UNSCALED_CATEGORICAL}
"""These come only from distributions of vectors. The multinomial is kept whole where it is observed."""


def distribution_named(name: str) -> Distribution:
    return _OF_EXPANSIONS.get(name) or DISTRIBUTIONS[name]


__all__ = ["DISTRIBUTIONS", "UNSCALED_CATEGORICAL", "Density", "Distribution", "distribution_named"]
