# Random variates, all from the chain's numpy BitGenerator.

from libc.math cimport log
from libc.stdint cimport int32_t, int64_t, uint8_t
from numpy.random cimport bitgen_t
from numpy.random.c_distributions cimport random_standard_exponential, random_standard_gamma, random_standard_normal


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
    """A symmetric step of variance 1 that is seldom near 0, where a proposal is wasted (Yang & Rodriguez 2013).

    It is a mixture of two normals at -0.95 and 0.95, whose sd of sqrt(1 - 0.95 ** 2) makes up that variance.
    """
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
