# The binomial draw, which is most of the latent step. Its cost does not grow with the number of animals.

from libc.math cimport fabs, floor, log1p, sqrt
from numpy.random.c_distributions cimport binomial_t, random_binomial


cdef enum:
    MOST_MEAN_FOR_INVERSION = 16  # inversion takes about as many steps as the mean, so beyond this rejection wins
    MOST_FOR_INVERSION = 100000  # it starts from q ** n, and a higher power would gather too much rounding
    FEW_TERMS = 15  # a ratio of two masses with no more factors than this is multiplied out
    LEAST_FOR_STIRLING = 30  # from here on, three terms of Stirling's series are right to rounding


cdef inline double whole_power(double x, int64_t n) noexcept nogil:
    """x ** n, by repeated squaring."""
    cdef double result = 1
    while n:
        if n & 1:
            result *= x
        x *= x
        n >>= 1
    return result


cdef inline int64_t by_inversion(bitgen_t* rng, int64_t n, double odds, double q) noexcept nogil:
    """For a small mean. It needs neither exp nor log. Rounding may leave a little mass over; then start again."""
    cdef double mass, left
    cdef int64_t k
    while True:
        mass = whole_power(q, n)
        left = uniform(rng) - mass
        k = 0
        while left >= 0 and mass > 0:
            k += 1
            mass *= odds * (n + 1 - k) / k
            left -= mass
        if left < 0:
            return k


cdef inline double stirling_rest(double x) noexcept nogil:
    """log(Gamma(x)) less Stirling's formula, for x > LEAST_FOR_STIRLING."""
    cdef double square = 1 / (x * x)
    return (1 / 12.0 - (1 / 360.0 - square / 1260) * square) / x


cdef inline double log_factorials(double k, double m) noexcept nogil:
    """log(k! / m!), without the cancellation of two large logs."""
    cdef double rest = stirling_rest(k + 1) - stirling_rest(m + 1)
    return (m + 0.5) * log1p((k - m) / (m + 1)) + (k - m) * (log(k + 1) - 1) + rest


cdef bint under_mass(double height, double k, double n, double p, double q) noexcept nogil:
    """Whether height <= P(k) / P(mode)."""
    cdef double mode = floor((n + 1) * p), distance = fabs(k - mode), variance = n * p * q, ratio = 1, slack, gap
    if distance <= FEW_TERMS or k < LEAST_FOR_STIRLING or mode < LEAST_FOR_STIRLING or n - k < LEAST_FOR_STIRLING:
        while k > mode and height <= ratio:  # a term at a time, away from the mode
            mode += 1
            ratio *= p * (n + 1 - mode) / (q * mode)
        while k < mode and height <= ratio:
            ratio *= q * mode / (p * (n + 1 - mode))
            mode -= 1
        return 0 < height <= ratio
    height = log(height)
    if distance < variance / 2 - 1:  # the normal curve with a bound on its error mostly settles it
        gap = height + 0.5 * distance * distance / variance
        slack = distance / variance * (((distance / 3 + 0.625) * distance + 1 / 6.0) / variance + 0.5)
        if fabs(gap) > slack:
            return gap < 0
    return height <= (k - mode) * log(p / q) - log_factorials(k, mode) - log_factorials(n - k, n - mode)


cdef inline int64_t by_rejection(bitgen_t* rng, double n, double p, double q) noexcept nogil:
    """Transformed rejection with a squeeze (Hormann 1993), for p <= 1 / 2 and a mean of 10 or more.

    The numbers are that method's fitted constants. They shape a hat over the masses, and a squeeze under them.
    """
    cdef double sd = sqrt(n * p * q), b = 1.15 + 2.53 * sd, a = -0.0873 + 0.0248 * b + 0.01 * p, u, v, edge, k
    while True:
        u = uniform(rng) - 0.5
        v = uniform(rng)
        edge = 0.5 - fabs(u)
        k = (2 * a / edge + b) * u + n * p + 0.5
        if not 0 <= k < n + 1:
            continue
        if edge >= 0.07 and v * b <= 0.92 * b - 4.2:
            return <int64_t> k
        if under_mass(v * (2.83 + 5.1 / b) * sd / (a / (edge * edge) + b), <int64_t> k, n, p, q):
            return <int64_t> k


cdef int64_t rare_binomial(bitgen_t* rng, int64_t n, double yes, double no) noexcept nogil:
    """Binomial(n, yes / (yes + no)) for yes <= no."""
    cdef double total = yes + no
    cdef binomial_t cache
    if n * (yes / total) > MOST_MEAN_FOR_INVERSION:
        return by_rejection(rng, n, yes / total, no / total)
    if n <= MOST_FOR_INVERSION:
        return by_inversion(rng, n, yes / no, no / total)
    cache.has_binomial = 0
    return random_binomial(rng, yes / total, n, &cache)


cdef inline int64_t binomial(bitgen_t* rng, int64_t n, double yes, double no) noexcept nogil:
    """How many of n take the first of two ways, whose chances are as yes to no."""
    if n == 0 or not yes > 0:
        return 0
    if not no > 0:
        return n
    if n == 1:
        return uniform(rng) * (yes + no) < yes
    return rare_binomial(rng, n, yes, no) if yes <= no else n - rare_binomial(rng, n, no, yes)
