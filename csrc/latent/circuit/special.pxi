# The special functions that circuits need and C lacks, by their series and continued fractions.

from libc.math cimport INFINITY, M_LN2, M_PI, M_SQRT1_2, NAN, erfc, exp, expm1, fabs, lgamma, log, log1p, sqrt, tan


cdef enum:
    MOST_FRACTION_TERMS = 100000  # series and continued fractions need about the square root of their shape
    FACTORIALS = 1024  # counts below this have their log-factorials in a table

cdef double SHAPE_STEP = 1e-5  # of a central difference, relative: near the cube root of the rounding error
cdef double FAR_NORMAL_TAIL = -37  # below this the normal distribution function underflows

cdef double[FACTORIALS] LOG_GAMMAS
LOG_GAMMAS[:] = [lgamma(whole) for whole in range(FACTORIALS)]


cdef inline double log_gamma_function(double x) noexcept nogil:
    if 0 < x < FACTORIALS and x == <int> x:
        return LOG_GAMMAS[<int> x]
    if 30 < x < INFINITY:
        return (x - 0.5) * log(x) - x + 0.5 * log(2 * M_PI) + stirling_rest(x)
    return lgamma(x)


cdef double digamma(double x) noexcept nogil:
    cdef double total = 0, square
    if x <= 0:
        return digamma(1 - x) - M_PI / tan(M_PI * x)
    while x < 8:
        total -= 1 / x
        x += 1
    square = 1 / (x * x)
    return total + log(x) - 0.5 / x - square * (1 / 12.0 - square * (1 / 120.0 - square * (1 / 252.0 - square / 240)))


cdef inline double normal_density(double x) noexcept nogil:
    return exp(-0.5 * x * x) / sqrt(2 * M_PI)


cdef double normal_quantile(double p) noexcept nogil:
    """By Newton's method on the log of the distribution function, which is concave, from a start below the root."""
    cdef double x, log_cdf, step = 1
    if p > 0.5:
        return -normal_quantile(1 - p)
    if not p > 0:
        return -INFINITY if p == 0 else NAN
    x = -sqrt(-2 * log(p))
    while step > 1e-9:
        log_cdf = log_normal_cdf(x)
        step = (log(p) - log_cdf) * exp(log_cdf + 0.5 * x * x) * sqrt(2 * M_PI)
        x += step
    return x


cdef inline double log_normal_cdf_slope(double x, double log_cdf) noexcept nogil:
    """The density over the distribution function. Far out, two huge logs would cancel, and a series takes over."""
    if x < FAR_NORMAL_TAIL:
        return -x / (1 - (1 - 3 / (x * x)) / (x * x))
    return exp(-0.5 * x * x - log_cdf) / sqrt(2 * M_PI)


cdef struct Fraction:  # a continued fraction, evaluated from the top by Lentz's method
    double value
    double c
    double d


cdef inline bint extend_fraction(Fraction* fraction, double numerator, double denominator) noexcept nogil:
    """Returns whether the value is still changing. An exact zero is replaced by a tiny number, as Lentz does."""
    fraction.d = denominator + numerator * fraction.d
    fraction.c = denominator + numerator / fraction.c
    fraction.d = 1 / fraction.d if fraction.d else 1e300
    fraction.c = fraction.c if fraction.c else 1e-300
    fraction.value *= fraction.c * fraction.d
    return fabs(fraction.c * fraction.d - 1) > 1e-15


# The tails of the gamma and Beta distributions are found as logs, so that they cannot underflow. The tail on the far
# side of x from the mean, called the outer one, is the product kernel * ratio. The kernel is the density of log x, or
# of logit x, and the ratio is a series or a continued fraction of moderate size. The inner tail is 1 - outer.


cdef inline double log_complement(double log_chance) noexcept nogil:
    """log(1 - exp(log_chance)), in the form that is accurate on each side of a half."""
    if log_chance > -M_LN2:
        return -INFINITY if log_chance >= 0 else log(-expm1(log_chance))
    return log1p(-exp(log_chance))


cdef inline double inner_tail_slope(double log_outer, double outer_slope) noexcept nogil:
    """The derivative of the inner tail's log, from that of the outer tail's."""
    cdef double odds = exp(log_outer - log_complement(log_outer))
    return -odds * outer_slope if odds else 0


cdef double log_gamma_ratio(double shape, double x, bint upper) noexcept nogil:
    cdef double term = 1 / shape, total = term
    cdef Fraction fraction = Fraction(x + 1 - shape, x + 1 - shape, 0)
    cdef int k
    for k in range(1, MOST_FRACTION_TERMS):
        if upper:
            if not extend_fraction(&fraction, k * (shape - k), x + 1 - shape + 2 * k):
                return -log(fraction.value)
        else:
            term *= x / (shape + k)
            total += term
            if term < 1e-16 * total:
                return log(total)
    return NAN


cdef double log_gamma_tail(double shape, double log_x, bint upper) noexcept nogil:
    """log P(X > x) if `upper`, and otherwise log P(X <= x), for a gamma distribution of rate 1."""
    cdef double x = exp(log_x), log_outer
    cdef bint outer_is_upper = x >= shape + 1
    if not (shape >= 0 and x >= 0):
        return NAN
    if log_x == -INFINITY:
        return 0 if upper else -INFINITY
    if shape == 0 or x == INFINITY:
        return -INFINITY if upper else 0
    log_outer = shape * log_x - x - lgamma(shape) + log_gamma_ratio(shape, x, outer_is_upper)
    return log_outer if upper == outer_is_upper else log_complement(log_outer)


cdef double log_gamma_tail_slope(double shape, double log_x, bint upper, int argument) noexcept nogil:
    """The derivative of `log_gamma_tail` in the shape (argument 0) or in log x (argument 1)."""
    cdef double x = exp(log_x), step = SHAPE_STEP * shape, log_ratio, slope
    cdef bint outer_is_upper = x >= shape + 1
    if not (shape > 0 and log_x > -INFINITY and x < INFINITY):
        return 0
    log_ratio = log_gamma_ratio(shape, x, outer_is_upper)
    if argument == 1:
        slope = -exp(-log_ratio) if outer_is_upper else exp(-log_ratio)
    else:
        slope = log_gamma_ratio(shape + step, x, outer_is_upper) - log_gamma_ratio(shape - step, x, outer_is_upper)
        slope = slope / (2 * step) + log_x - digamma(shape)
    if upper == outer_is_upper:
        return slope
    return inner_tail_slope(shape * log_x - x - lgamma(shape) + log_ratio, slope)


cdef inline double log_beta_kernel(double a, double b, double logit_x) noexcept nogil:
    return -a * softplus_of(-logit_x) - b * softplus_of(logit_x) - lgamma(a) - lgamma(b) + lgamma(a + b)


cdef double log_beta_ratio(double a, double b, double logit_x) noexcept nogil:
    """For the lower tail. The upper one is the lower tail of 1 - X, whose shapes are b and a."""
    cdef double x = 1 / (1 + exp(-logit_x))
    cdef Fraction fraction = Fraction(1, 1, 0)
    cdef int k
    for k in range(MOST_FRACTION_TERMS):
        extend_fraction(&fraction, -(a + k) * (a + b + k) * x / ((a + 2 * k) * (a + 2 * k + 1)), 1)
        if not extend_fraction(&fraction, (k + 1) * (b - k - 1) * x / ((a + 2 * k + 1) * (a + 2 * k + 2)), 1):
            return -log(a * fraction.value)
    return NAN


cdef inline double log_beta_outer(double a, double b, double logit_x) noexcept nogil:
    return log_beta_kernel(a, b, logit_x) + log_beta_ratio(a, b, logit_x)


cdef double log_beta_outer_slope(double a, double b, double logit_x, int argument) noexcept nogil:
    cdef double step_a = SHAPE_STEP * a * (argument == 0), step_b = SHAPE_STEP * b * (argument == 1), slope
    if argument == 2:
        return exp(-log_beta_ratio(a, b, logit_x))
    slope = log_beta_ratio(a + step_a, b + step_b, logit_x) - log_beta_ratio(a - step_a, b - step_b, logit_x)
    slope = slope / (2 * (step_a + step_b)) + digamma(a + b)
    if argument == 0:
        return slope - softplus_of(-logit_x) - digamma(a)
    return slope - softplus_of(logit_x) - digamma(b)


cdef double log_beta_cdf(double a, double b, double logit_x) noexcept nogil:
    if not (a > 0 and b > 0 and logit_x == logit_x):
        return NAN
    if logit_x <= log((a + 1) / (b + 1)):
        return log_beta_outer(a, b, logit_x)
    return log_complement(log_beta_outer(b, a, -logit_x))


cdef double log_beta_cdf_slope(double a, double b, double logit_x, int argument) noexcept nogil:
    """The derivative of `log_beta_cdf` in a, b or logit x, which are the arguments 0, 1 and 2."""
    cdef double slope
    if not (a > 0 and b > 0 and fabs(logit_x) < INFINITY):
        return 0
    if logit_x <= log((a + 1) / (b + 1)):
        return log_beta_outer_slope(a, b, logit_x, argument)
    if argument == 2:
        slope = -log_beta_outer_slope(b, a, -logit_x, 2)
    else:
        slope = log_beta_outer_slope(b, a, -logit_x, 1 - argument)
    return inner_tail_slope(log_beta_outer(b, a, -logit_x), slope)
