# Prior densities of the elements of theta, up to constants.
#
# Each is a Curve: the log density, its derivative, and a rough curvature that only shapes proposals. The meaning of a
# prior's `a` and `b` depends on its density; see gibbscr.program.Density.
#
# Random effects that are correlated form a *ring*, in which each names the next as its partner.

from libc.math cimport INFINITY, fabs, log1p, sqrt
from libc.stdint cimport int8_t, int32_t, int64_t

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

    With L the Cholesky factor of their correlations, `score` solves L score = effects / sds, so that the scores are
    independent standard normals. `rate` is the derivative of the scores in effect j. The rows of L are built from the
    partial correlations, which stand in theta row by row.
    """
    cdef double[MOST_CORRELATED] score, rate
    cdef const double* partial = &theta[priors[j].correlation]
    cdef double diagonal, entry, precision = 0, pull = 0
    cdef Py_ssize_t member = j, row = 0, column
    while priors[member].partner > member:  # go to the last member, whose partner is the first
        member = priors[member].partner
    while True:
        member = priors[member].partner
        score[row] = theta[member] / theta[priors[member].sd]
        rate[row] = 1 / theta[priors[j].sd] if member == j else 0
        diagonal = 1  # what is left of the row's unit length
        for column in range(row):
            entry = partial[column] * diagonal
            score[row] -= entry * score[column]
            rate[row] -= entry * rate[column]
            diagonal *= sqrt(1 - partial[column] * partial[column])
        score[row] /= diagonal
        rate[row] /= diagonal
        precision += rate[row] * rate[row]
        pull += rate[row] * score[row]  # minus the derivative of the log density in effect j
        if priors[member].partner <= member or (earlier and member == j):
            return Gaussian(theta[j] - pull / precision, 1 / precision)
        partial += row
        row += 1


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
    cdef bint in_pair = prior.partner >= 0 and priors[prior.partner].partner == j
    if prior.partner < 0 or (in_pair and prior.partner > j):
        return Gaussian(0, theta[prior.sd] * theta[prior.sd])
    if in_pair:
        return effect_prior(priors, theta, j)
    return correlated_prior(priors, theta, j, True)


cdef Curve linked_prior(const Prior* prior, double x) noexcept nogil:
    """A beta or normal prior on a probability whose probit or complementary log-log is x."""
    cdef double log_p = log_inverse_link(prior.link, x), log_q
    cdef double log_jacobian, jacobian_slope  # the log of dp / dx, and its derivative
    cdef double log_p_slope, log_q_slope, z, z_slope
    if prior.link == PROBIT:
        log_q, log_jacobian, jacobian_slope = log_normal_cdf(-x), -0.5 * (x * x + log(2 * M_PI)), -x
    elif x > 700:  # exp(x) overflows
        return Curve(-INFINITY, 0, 0)
    else:
        log_q, log_jacobian, jacobian_slope = -exp(x), x - exp(x), 1 - exp(x)
    if prior.density == BETA:
        log_p_slope = exp(log_jacobian - log_p)
        log_q_slope = -exp(log_jacobian - log_q) if prior.link == PROBIT else -exp(x)
        return Curve(
            (prior.a - 1) * log_p + (prior.b - 1) * log_q + log_jacobian,
            (prior.a - 1) * log_p_slope + (prior.b - 1) * log_q_slope + jacobian_slope,
            0.5 * (prior.a + prior.b),
        )
    z, z_slope = (exp(log_p) - prior.a) / prior.b, exp(log_jacobian) / prior.b
    return Curve(log_jacobian - 0.5 * z * z, jacobian_slope - z * z_slope, 1 + z_slope * z_slope)


cdef inline Curve beta_prior(const Prior* prior, const Chance* chance) noexcept nogil:
    """As a density of the chance's logit."""
    cdef double p = chance.p, q = chance.q, a = prior.a, b = prior.b
    return Curve(a * chance.log_p + b * chance.log_q, a * q - b * p, (a + b) * p * q)


cdef inline Curve logit_prior(const Prior* prior, double x) noexcept nogil:
    """A beta or normal prior on a probability whose logit is x. The Jacobian is p * q."""
    cdef Chance chance
    set_logit(&chance, x)
    if prior.density == BETA:
        return beta_prior(prior, &chance)
    cdef double p = chance.p, q = chance.q, b = prior.b, z = (p - prior.a) / b
    return Curve(chance.log_p + chance.log_q - 0.5 * z * z, q - p - z * p * q / b, p * q * (2 + p * q / (b * b)))


cdef Curve rate_prior(const Prior* prior, double x) noexcept nogil:
    """A gamma, t or normal prior on a rate or a distance whose log is x."""
    cdef double rate = exp(x)
    if x > 300:  # its square overflows
        return Curve(-INFINITY, 0, 0)
    if prior.density == GAMMA_OF_EXP:
        return Curve(prior.a * x - prior.b * rate, prior.a - prior.b * rate, prior.a)
    cdef double z = (rate - prior.a) / prior.b, z_slope = rate / prior.b
    if not prior.df:  # a normal
        return Curve(x - 0.5 * z * z, 1 - z * z_slope, 1 + z_slope * z_slope)
    cdef double precision = (prior.df + 1) / (prior.df + z * z)  # of the normal that has the same slope here
    cdef double log_density = x - 0.5 * (prior.df + 1) * log1p(z * z / prior.df)
    return Curve(log_density, 1 - precision * z * z_slope, 1 + precision * z_slope * z_slope)


cdef Curve fixed_prior(const Prior* prior, double x) noexcept nogil:
    """A prior that depends on no other parameter, within its bounds. The value and the slope are exact."""
    cdef Chance chance
    cdef double z, a = prior.a, b = prior.b, precision
    if prior.density == UNIFORM:
        return Curve(0, 0, 4 / ((prior.upper - prior.lower) * (prior.upper - prior.lower)))
    if prior.density == NORMAL:
        z = (x - a) / b
        return Curve(-0.5 * z * z, -z / b, 1 / (b * b))
    if prior.density == INVERSE_GAMMA:  # on the variance, whose sd is x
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
    if prior.density == SYMMETRIC_BETA:  # on (x + 1) / 2, for a correlation
        return Curve((a - 1) * log1p(-x * x), -2 * (a - 1) * x / (1 - x * x), 2 * a + 1)
    if prior.density == GAMMA_OF_EXP or prior.density == T_OF_EXP:
        return rate_prior(prior, x)
    if prior.link == PROBIT or prior.link == CLOGLOG:
        return linked_prior(prior, x)
    return logit_prior(prior, x)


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
