# Prior densities of the elements of theta, up to constants.

from libc.math cimport INFINITY, fabs, log1p, sqrt
from libc.stdint cimport int16_t, int32_t, int64_t

from gibbscr.program import Density


cdef int UNIFORM = Density.UNIFORM, NORMAL = Density.NORMAL, BETA = Density.BETA, EFFECT = Density.EFFECT
cdef int INVERSE_GAMMA = Density.INVERSE_GAMMA, STUDENT_T = Density.STUDENT_T, GAMMA_DENSITY = Density.GAMMA
cdef int LOG_NORMAL = Density.LOG_NORMAL, LOGISTIC = Density.LOGISTIC, LAPLACE = Density.LAPLACE
cdef int SYMMETRIC_BETA = Density.SYMMETRIC_BETA, GAMMA_OF_EXP = Density.GAMMA_OF_EXP, T_OF_EXP = Density.T_OF_EXP


cdef enum:
    MOST_CORRELATED = 12  # the size of arrays on the stack; programs are checked against the same number


cdef struct Prior:
    int32_t density
    int32_t sd  # these three are indices into theta, or -1
    int32_t partner
    int32_t correlation
    int64_t link  # of a prior on a probability
    double a
    double b
    double lower
    double upper
    double df


cdef struct Gaussian:
    double mean
    double variance


cdef inline double normal_log_density(double x, Gaussian normal) noexcept nogil:
    return -0.5 * (log(normal.variance) + (x - normal.mean) ** 2 / normal.variance)


cdef Gaussian correlated_prior(const Prior* priors, const double* theta, Py_ssize_t j, bint earlier) noexcept nogil:
    """The prior of an effect given the others of its ring, or given only those that stand `earlier` in theta.

    With L the Cholesky factor of their correlations, `score` solves L score = effects / sds, and `rate` is its
    derivative by effect j.
    """
    cdef double[MOST_CORRELATED] score, rate
    cdef const double* partial = &theta[priors[j].correlation]
    cdef double left, entry, precision = 0, pull = 0
    cdef Py_ssize_t member = j, k = 0, m
    while priors[member].partner > member:
        member = priors[member].partner
    while k == 0 or (priors[member].partner > member and not (earlier and member == j)):
        member, left = priors[member].partner, 1
        score[k], rate[k] = theta[member] / theta[priors[member].sd], (member == j) / theta[priors[j].sd]
        for m in range(k):
            entry = partial[m] * left
            score[k] -= entry * score[m]
            rate[k] -= entry * rate[m]
            left *= sqrt(1 - partial[m] * partial[m])
        score[k] /= left
        rate[k] /= left
        precision += rate[k] * rate[k]
        pull += rate[k] * score[k]
        partial += k
        k += 1
    return Gaussian(theta[j] - pull / precision, 1 / precision)


cdef inline Gaussian effect_prior(const Prior* priors, const double* theta, Py_ssize_t j) noexcept nogil:
    """The prior of a random effect, given its sd and all the effects that it is correlated with."""
    cdef const Prior* prior = &priors[j]
    cdef double sd = theta[prior.sd], rho
    if prior.partner < 0:
        return Gaussian(0, sd * sd)
    if priors[prior.partner].partner != j:
        return correlated_prior(priors, theta, j, False)
    rho = theta[prior.correlation]
    return Gaussian(rho * sd * theta[prior.partner] / theta[priors[prior.partner].sd], sd * sd * (1 - rho * rho))


cdef inline Gaussian effect_prior_given_earlier(const Prior* priors, const double* theta, Py_ssize_t j) noexcept nogil:
    """The same given only the effects before it in theta. The product of these is the effects' joint prior."""
    cdef const Prior* prior = &priors[j]
    if prior.partner < 0 or (prior.partner > j and priors[prior.partner].partner == j):
        return Gaussian(0, theta[prior.sd] * theta[prior.sd])
    if priors[prior.partner].partner == j:
        return effect_prior(priors, theta, j)
    return correlated_prior(priors, theta, j, True)


cdef Curve linked_prior(const Prior* prior, double x) noexcept nogil:
    """A beta or normal prior on a probability whose probit or complementary log-log is x."""
    cdef double log_p = log_inverse_link(prior.link, x), log_q, log_jacobian, gradient, rate, z
    if prior.link == PROBIT:
        log_q, log_jacobian, gradient = log_normal_cdf(-x), -0.5 * (x * x + log(2 * M_PI)), -x
    elif x > 700:  # exp(x) overflows
        return Curve(-INFINITY, 0, 0)
    else:
        log_q, log_jacobian, gradient = -exp(x), x - exp(x), 1 - exp(x)
    if prior.density == BETA:
        rate = exp(log_jacobian - log_q) if prior.link == PROBIT else exp(x)
        return Curve(
            (prior.a - 1) * log_p + (prior.b - 1) * log_q + log_jacobian,
            (prior.a - 1) * exp(log_jacobian - log_p) - (prior.b - 1) * rate + gradient,
            0.5 * (prior.a + prior.b),
        )
    z, rate = (exp(log_p) - prior.a) / prior.b, exp(log_jacobian) / prior.b
    return Curve(log_jacobian - 0.5 * z * z, gradient - z * rate, 1 + rate * rate)


cdef Curve rate_prior(const Prior* prior, double x) noexcept nogil:
    """A gamma, t or normal prior on a rate or a distance whose log is x."""
    cdef double rate = exp(x), z, weight
    if x > 300:  # its square overflows
        return Curve(-INFINITY, 0, 0)
    if prior.density == GAMMA_OF_EXP:
        return Curve(prior.a * x - prior.b * rate, prior.a - prior.b * rate, prior.a)
    z, rate = (rate - prior.a) / prior.b, rate / prior.b
    if not prior.df:
        return Curve(x - 0.5 * z * z, 1 - z * rate, 1 + rate * rate)
    weight = (prior.df + 1) / (prior.df + z * z)
    return Curve(x - 0.5 * (prior.df + 1) * log1p(z * z / prior.df), 1 - weight * z * rate, 1 + weight * rate * rate)


cdef Curve fixed_prior(const Prior* prior, double x) noexcept nogil:
    """A prior that depends on no other parameter, within its bounds. The value and the slope are exact."""
    cdef Chance chance
    cdef double z, a = prior.a, b = prior.b, precision
    if prior.density == UNIFORM:
        return Curve(0, 0, 4 / ((prior.upper - prior.lower) * (prior.upper - prior.lower)))
    if prior.density == NORMAL:
        z = (x - a) / b
        return Curve(-0.5 * z * z, -z / b, 1 / (b * b))
    if prior.density == INVERSE_GAMMA:
        return Curve(-(2 * a + 1) * log(x) - b / (x * x), (2 * b / (x * x) - 2 * a - 1) / x, 0)
    if prior.density == STUDENT_T:
        z = (x - a) / b
        precision = (prior.df + 1) / ((prior.df + z * z) * b * b)
        return Curve(-0.5 * (prior.df + 1) * log1p(z * z / prior.df), -precision * (x - a), precision)
    if prior.density == GAMMA_DENSITY:
        return Curve((a - 1) * log(x) - b * x, (a - 1) / x - b, b * b / a)
    if prior.density == LOG_NORMAL:
        z = (log(x) - a) / b
        return Curve(-0.5 * z * z - log(x), -(z / b + 1) / x, 1 / (b * b * x * x))
    if prior.density == LOGISTIC:
        set_logit(&chance, (x - a) / b)
        return Curve(chance.log_p + chance.log_q, (chance.q - chance.p) / b, 1 / (3 * b * b))
    if prior.density == LAPLACE:
        return Curve(-fabs(x - a) / b, ((x < a) - (x > a)) / b, 0.5 / (b * b))
    if prior.density == SYMMETRIC_BETA:
        return Curve((a - 1) * log1p(-x * x), -2 * (a - 1) * x / (1 - x * x), 2 * a + 1)
    if prior.density == GAMMA_OF_EXP or prior.density == T_OF_EXP:
        return rate_prior(prior, x)
    if prior.link == PROBIT or prior.link == CLOGLOG:
        return linked_prior(prior, x)
    set_logit(&chance, x)
    if prior.density == BETA:
        return Curve(
            prior.a * chance.log_p + prior.b * chance.log_q,
            prior.a * chance.q - prior.b * chance.p,
            (prior.a + prior.b) * chance.p * chance.q,
        )
    z = (chance.p - prior.a) / prior.b
    return Curve(
        chance.log_p + chance.log_q - 0.5 * z * z,
        chance.q - chance.p - z * chance.p * chance.q / prior.b,
        chance.p * chance.q * (2 + chance.p * chance.q / (prior.b * prior.b)),
    )


cdef inline Curve log_prior(const Prior* priors, const double* theta, Py_ssize_t j) noexcept nogil:
    """The prior of theta[j], given the other parameters. For an sd or a correlation it leaves out the effects."""
    cdef Gaussian given
    cdef double x = theta[j], precision
    if not priors[j].lower < x < priors[j].upper:
        return Curve(-INFINITY, 0, 0)
    if priors[j].density != EFFECT:
        return fixed_prior(&priors[j], x)
    given = effect_prior(priors, theta, j)
    x -= given.mean
    precision = 1 / given.variance
    return Curve(-0.5 * precision * x * x, -precision * x, precision)
