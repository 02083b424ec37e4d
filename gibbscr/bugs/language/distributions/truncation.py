"""The probability that a distribution gives to an interval, as a log that stays accurate far into the tails.

With F the distribution function and S = 1 - F,

    log P(a < X <= b) = log F(b) + log(1 - F(a) / F(b))       if a is below the median,
                      = log S(a) + log(1 - S(b) / S(a))       if it is not.

Each form uses the tail that is small, so that nothing is subtracted from a number near 1.
"""

from math import inf

import numpy as np

from gibbscr.bugs.algebra.elementary import at_most, exp, floor, log, maximum, minimum, select, wall
from gibbscr.bugs.algebra.graph import Value, stack
from gibbscr.bugs.language.distributions.continuous import log_complement
from gibbscr.bugs.language.distributions.definition import Distribution, Tails, log_density
from gibbscr.bugs.language.shapes import Unfit
from gibbscr.program.circuit import Op

LEAST_LOG = -1e300
"""It stands for the log of 0 where that would be subtracted from itself."""
_MOST_TERMS = 1000  # in the sum for a count whose tails have no formula; each is computed in every sweep


def log_tails(distribution: Distribution, x: Value, parameters: list[Value]) -> Tails:
    """log P(X <= x) and log P(X > x), for any x."""
    x = _floor(x) if distribution.discrete else x
    if distribution.tails is None:
        below = _summed_mass(distribution, x.of(np.full(x.shape, -inf)), x, parameters)
        return Tails(below, _summed_mass(distribution, x, x.of(np.full(x.shape, inf)), parameters))
    least, most = map(x.of, distribution.support(*parameters))
    tails = distribution.tails(x, *parameters)
    is_before = 1 - _reaches(x, least) if distribution.discrete else _reaches(least, x)
    is_after = _reaches(x, most)
    return Tails(
        lower=select(is_after, 0, select(is_before, -inf, tails.lower)),
        upper=select(is_after, -inf, select(is_before, 0, tails.upper)),
    )


def log_mass(distribution: Distribution, lower: Value, upper: Value, parameters: list[Value]) -> Value:
    """log P(lower <= X <= upper), by which T(lower, upper) renormalises."""
    if distribution.discrete:
        lower = -_floor(-lower) - 1  # the greatest count that is left out
        if distribution.tails is None:
            return _summed_mass(distribution, lower, upper, parameters)
    start, end = log_tails(distribution, lower, parameters), log_tails(distribution, upper, parameters)
    from_left = _log_difference(end.lower, start.lower)
    from_right = _log_difference(start.upper, end.upper)
    starts_below_median = wall(start.upper - start.lower)
    mass = select(starts_below_median, from_left, from_right)
    # With one bound, the mass is a single tail.
    mass = select(lower.of(1.0 * np.isneginf(end.upper.number)), start.upper, mass)
    return select(lower.of(1.0 * np.isneginf(start.lower.number)), end.lower, mass)


def _log_difference(log_larger: Value, log_smaller: Value) -> Value:
    """log(larger - smaller), which is the log of 0 if the bounds are in the wrong order."""
    return log_larger + log_complement(minimum(log_smaller - maximum(log_larger, LEAST_LOG), 0))


def _floor(x: Value) -> Value:
    return select(x.of(1.0 * np.isinf(x.number)), x, floor(x))


def _reaches(a: Value, b: Value) -> Value:
    """Whether a >= b. It is a constant wherever one of them is infinite."""
    always = np.isposinf(a.number) | np.isneginf(b.number)
    never = np.isneginf(a.number) | np.isposinf(b.number)
    return select(a.of(1.0 * always), 1, select(a.of(1.0 * never), 0, wall(a - b)))


def _summed_mass(distribution: Distribution, after: Value, until: Value, parameters: list[Value]) -> Value:
    """log P(after < X <= until), by adding up the probabilities of the counts."""
    if not distribution.discrete:
        raise Unfit("T(,) is not supported for this distribution. If its parameters are known, I(,) is the same.")
    least, most = map(after.of, distribution.support(*parameters))
    last = np.fmin(until.number, most.number)
    if not (last <= _MOST_TERMS).all():
        if np.isposinf(until.number).all() and (after.number <= _MOST_TERMS).all():
            left_out = _summed_mass(distribution, after.of(np.full(after.shape, -inf)), after, parameters)
            return log_complement(minimum(left_out, 0))
        raise Unfit(f"a count of this distribution can be cut off only at known bounds of up to {_MOST_TERMS:,}.")
    terms = []
    for k in range(int(max(last.max(), 0)) + 1):
        count = after.of(np.full(after.shape, float(k)))
        is_included = at_most(maximum(after + 1, least), count) * at_most(count, minimum(until, most))
        terms.append(select(is_included, log_density(distribution.density(count, *parameters), count), -inf))
    logs = stack(terms)
    greatest = maximum(logs.fold(Op.MAXIMUM), LEAST_LOG)  # taken out, so that the sum cannot underflow
    return greatest + log(exp(logs - greatest[:, None]).fold())
