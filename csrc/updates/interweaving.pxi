# Moving random effects along with their sd or correlation: interweaving (Yu & Meng 2011).
#
# Each effect keeps its standard score under a normal approximation to its conditional. For an effect without data
# that is the non-centred update, and for one that the data pin it is the centred update. The approximation only
# shapes the map: its Jacobian is counted, and the Metropolis ratio is exact.

from libc.math cimport sqrt


cdef struct Standardised:  # one effect, whose log-likelihood is about gradient * x - curvature * x ** 2 / 2
    double gradient
    double curvature
    double score  # its standard score, which the move keeps
    double origin  # its value before the move


cdef inline double standardise(
    State state, Py_ssize_t j, Gaussian prior, Standardised* effect, bint forward, LogSum* squared_jacobian
) noexcept nogil:
    """Set theta[j] from its score if `forward`, and else the score from theta[j].

    The log prior of the score is the result, plus half of what is added to `squared_jacobian`.
    """
    cdef double shrink = 1 / (1 + effect.curvature * prior.variance)  # the conditional's variance over the prior's
    cdef double mean = shrink * (prior.mean + effect.gradient * prior.variance), sd = sqrt(shrink * prior.variance)
    cdef double x = state.theta[j]
    if forward:
        effect.origin = x
        x = state.theta[j] = mean + sd * effect.score
    else:
        effect.score = (x - mean) / sd
    add_log(squared_jacobian, 1, shrink)
    if not state.priors[j].lower < x < state.priors[j].upper:
        return -INFINITY
    return -0.5 * (x - prior.mean) * (x - prior.mean) / prior.variance
