# Random variates, all from the chain's own numpy BitGenerator.

from libc.math cimport log
from libc.stdint cimport int64_t
from numpy.random cimport bitgen_t
from numpy.random.c_distributions cimport (
    binomial_t,
    random_binomial,
    random_standard_exponential,
    random_standard_gamma,
    random_standard_normal,
)


cdef inline double uniform(bitgen_t* rng) noexcept nogil:
    return rng.next_double(rng.state)


cdef inline double normal(bitgen_t* rng) noexcept nogil:
    return random_standard_normal(rng)


cdef inline double log_uniform(bitgen_t* rng) noexcept nogil:
    return -random_standard_exponential(rng)


cdef inline bint accept(bitgen_t* rng, double log_ratio) noexcept nogil:
    """The Metropolis test. NaN fails it."""
    return log_ratio >= 0 or log_uniform(rng) < log_ratio


cdef inline double bactrian(bitgen_t* rng) noexcept nogil:
    """A symmetric step of variance 1 that is seldom near 0, where a proposal is wasted (Yang & Rodriguez 2013)."""
    return (0.95 if uniform(rng) < 0.5 else -0.95) + 0.3122 * normal(rng)


cdef inline double log_gamma(bitgen_t* rng, double shape) noexcept nogil:
    """The log of a Gamma(shape) variate, which for a small shape would itself underflow to 0."""
    return log(random_standard_gamma(rng, shape + 1)) + log_uniform(rng) / shape


cdef inline double logit_beta(bitgen_t* rng, double a, double b) noexcept nogil:
    """The logit of a Beta(a, b) variate."""
    cdef double first, second
    if a < 1 or b < 1:
        first = log_gamma(rng, a)
        return first - log_gamma(rng, b)
    while True:
        first = random_standard_gamma(rng, a)
        second = random_standard_gamma(rng, b)
        if first > 0 and second > 0:
            return log(first / second)


cdef inline double whole_power(double x, int64_t n) noexcept nogil:
    cdef double result = 1
    while n:
        if n & 1:
            result *= x
        x *= x
        n >>= 1
    return result


cdef int64_t rare_binomial(bitgen_t* rng, int64_t n, double yes, double no) noexcept nogil:
    """Binomial(n, yes / (yes + no)) for yes <= no."""
    cdef double total = yes + no, odds, mass, left
    cdef int64_t k
    cdef binomial_t cache
    if n * yes > 30 * total or n > 100000:
        cache.has_binomial = 0
        return random_binomial(rng, yes / total, n, &cache)
    # Inversion, which needs neither exp nor log. Rounding may leave a little mass over; then start again.
    odds = yes / no
    while True:
        mass = whole_power(no / total, n)
        left = uniform(rng) - mass
        k = 0
        while left >= 0 and mass > 0:
            k += 1
            mass *= odds * (n + 1 - k) / k
            left -= mass
        if left < 0:
            return k


cdef inline int64_t binomial(bitgen_t* rng, int64_t n, double yes, double no) noexcept nogil:
    """How many of n take the first of two ways, whose chances are as yes to no."""
    if n == 0 or not yes > 0:
        return 0
    if not no > 0:
        return n
    if n == 1:
        return uniform(rng) * (yes + no) < yes
    return rare_binomial(rng, n, yes, no) if yes <= no else n - rare_binomial(rng, n, no, yes)
