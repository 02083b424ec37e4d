# Coordinates for the coefficient of a class, such as a year, that make its posterior more nearly normal. They are
# functions of the class's logit, which is a multiple of that coefficient plus a sum of others. No later coefficient of
# this kind is among the others, so the map is triangular.
#
# A single logit has a long tail towards a probability of 0 or 1, which an inverse hyperbolic sine draws in:
#
#     logit = LINEAR * sinh(u / LINEAR)
#
# The last survival and capture probabilities lie on a bent ridge, since the data show only their product. With the
# hazards A = -log(phi) and B = -log(p), their coordinates are log(A + B), across the ridge, and log(A / B), along it.

from libc.math cimport asinh


cdef struct ClassLogit:
    int64_t member  # the coefficient's place in u
    double weight  # of the coefficient in the logit
    double offset
    double log_power  # of the interval, to which survival is raised


cdef double LINEAR = 1.5  # the size of logit up to which its coordinate is nearly the logit itself
cdef double NEGLIGIBLE = -36  # the log of a number that adds nothing to 1


cdef inline double log_hazard_of(double logit) noexcept nogil:
    """log(-log(p))."""
    return -logit if -logit < NEGLIGIBLE else log(softplus_of(-logit))


cdef inline double logit_slope(double hazard) noexcept nogil:
    """Minus the derivative of logit(p) in log(-log(p))."""
    return -hazard / expm1(-hazard) if hazard > 0 else 1


@cython.final
cdef class ClassLogits:
    """The first are `single`. The rest are pairs on a ridge, each with its survival first."""

    cdef State state
    cdef Py_ssize_t single
    cdef const ClassLogit[::1] logits
    cdef const int64_t[::1] members
    cdef const int64_t[::1] start  # logit k also holds the coefficients others[start[k]:start[k + 1]]
    cdef const Link[::1] others
    cdef double[::1] kept  # by `transform` for `chain_rule`: sinh(u / LINEAR) of a single logit, or a ridge's hazard

    def __init__(self, State state, members, plan, kept):
        self.state, self.members, self.kept = state, members, kept
        self.single, self.logits = plan.single, plan.logits
        self.start, self.others = plan.others.start, plan.others.links

    cdef inline Py_ssize_t coefficient(self, Py_ssize_t k) noexcept nogil:
        """Its place in theta."""
        return self.members[self.logits[k].member]

    cdef inline double rest(self, Py_ssize_t k) noexcept nogil:
        """Logit k without its coefficient."""
        cdef double total = self.logits[k].offset
        cdef Py_ssize_t link
        for link in range(self.start[k], self.start[k + 1]):
            total += self.others[link].weight * self.state.theta[self.others[link].index]
        return total

    cdef inline double logit(self, Py_ssize_t k) noexcept nogil:
        return self.logits[k].weight * self.state.theta[self.coefficient(k)] + self.rest(k)

    cdef inline void set_logit(self, Py_ssize_t k, double logit) noexcept nogil:
        self.state.theta[self.coefficient(k)] = (logit - self.rest(k)) / self.logits[k].weight

    cdef void transform(self, double* u, bint forward, LogSum* squared_jacobian) noexcept nogil:
        """Set the coefficients from u if `forward`, and else u from them."""
        cdef Py_ssize_t k
        cdef double growth, sinh
        for k in range(self.single):
            if forward:
                growth = exp(u[self.logits[k].member] / LINEAR)
                sinh = 0.5 * (growth - 1 / growth)
                self.set_logit(k, LINEAR * sinh)
            else:
                sinh = self.logit(k) / LINEAR
                u[self.logits[k].member] = LINEAR * asinh(sinh)
            self.kept[k] = sinh
            add_log(squared_jacobian, 1, 1 + sinh * sinh)
        for k in range(self.single, self.logits.shape[0], 2):
            self.transform_ridge(k, u + self.logits[k].member, u + self.logits[k + 1].member, forward, squared_jacobian)

    cdef void transform_ridge(
        self, Py_ssize_t k, double* across, double* along, bint forward, LogSum* squared_jacobian
    ) noexcept nogil:
        """The map from (across, along) to (log A, log B) has a Jacobian of 1, so only that to the logits counts."""
        cdef double[2] whole  # log A and log B, over the whole interval
        cdef double log_hazard, hazard, slope  # for a unit of time, which is what the logit describes
        cdef Py_ssize_t i
        for i in range(2):
            if forward:
                log_hazard = across[0] - softplus_of(along[0] if i else -along[0]) - self.logits[k + i].log_power
            else:
                log_hazard = log_hazard_of(self.logit(k + i))
            hazard = self.kept[k + i] = exp(log_hazard)
            whole[i], slope = log_hazard + self.logits[k + i].log_power, logit_slope(hazard)
            add_log(squared_jacobian, 2, slope)
            if forward:
                self.set_logit(k + i, log(slope) - log_hazard - hazard)
        if not forward:
            along[0] = whole[0] - whole[1]
            across[0] = whole[1] + softplus_of(along[0])

    cdef inline double slope_in_logit(self, Py_ssize_t k, double* total) noexcept nogil:
        """Also corrects the slopes in the other coefficients, which now move with this logit held still."""
        cdef double slope = total[self.coefficient(k)] / self.logits[k].weight
        cdef Py_ssize_t link
        for link in range(self.start[k], self.start[k + 1]):
            total[self.others[link].index] -= slope * self.others[link].weight
        return slope

    cdef void chain_rule(self, const double* u, double* total) noexcept nogil:
        """After `transform`. In the gradient `total`, these coefficients get that in their u, with the Jacobian's."""
        cdef double[2] by_log_hazard
        cdef double hazard, share, cosh
        cdef Py_ssize_t k, i
        for k in range(self.logits.shape[0] - 2, self.single - 1, -2):
            for i in range(2):
                hazard = self.kept[k + i]
                by_log_hazard[i] = 1 - logit_slope(hazard) * (self.slope_in_logit(k + i, total) + exp(-hazard))
            share = 1 / (1 + exp(-u[self.logits[k + 1].member]))  # A / (A + B)
            total[self.coefficient(k)] = by_log_hazard[0] + by_log_hazard[1]
            total[self.coefficient(k + 1)] = by_log_hazard[0] * (1 - share) - by_log_hazard[1] * share
        for k in range(self.single - 1, -1, -1):
            cosh = sqrt(1 + self.kept[k] ** 2)
            total[self.coefficient(k)] = self.slope_in_logit(k, total) * cosh + self.kept[k] / (LINEAR * cosh)
