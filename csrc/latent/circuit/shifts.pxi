# Metropolis steps that move counts together with all other parameters, along directions in which the chain drifts.
#
# Counts that follow each other, as in a state-space model, pin each other, so that steps of one at a time mix slowly.
# As in differential evolution (ter Braak and Vrugt 2008) a direction is the difference of two past places. Here those
# are means over stretches of burn-in, which keeps the slow drift and removes the noise that would spoil a long step.


cpdef enum:
    SHIFTS = 4  # in a sweep; together they cost about as much as the slice steps
    SHORTEST_STRETCH = 8


cdef struct ShiftTuning:
    double scale
    double sweeps  # of burn-in
    double summed  # those in the present stretch
    double stretches  # finished


cdef double SHIFT_GOAL = 0.3  # the chance of acceptance that the scale is tuned to


@cython.final
cdef class DifferentialEvolution:
    cdef Tape tape
    cdef State s
    cdef const int32_t[::1] members
    cdef const unsigned char[::1] discrete
    cdef double[:, ::1] means  # a ring of the latest stretches
    cdef double[::1] sums, origin
    cdef ShiftTuning[::1] tuning

    def __init__(self, Tape tape, members, discrete, means, sums, origin, tuning):
        self.tape, self.s, self.members, self.discrete = tape, tape.state, members, discrete
        self.means, self.sums, self.origin, self.tuning = means, sums, origin, tuning

    cdef double log_posterior(self) noexcept nogil:
        cdef const Prior* priors = &self.s.priors[0]
        cdef double* theta = &self.s.theta[0]
        cdef Gaussian given
        cdef double total = 0
        cdef Py_ssize_t j
        for j in range(self.s.theta.shape[0]):
            if not (priors[j].lower < theta[j] < priors[j].upper and fabs(theta[j]) < LARGEST_COUNT):
                return -INFINITY
            if priors[j].density == EFFECT:
                given = effect_prior_given_earlier(priors, theta, j)
                total -= 0.5 * (log(given.variance) + (theta[j] - given.mean) ** 2 / given.variance)
            elif priors[j].density != UNIFORM:
                total += self.s.prior(j).value
        self.tape.forward()
        return total + self.tape.total(True)

    cdef void update(self, double rate) noexcept nogil:
        cdef ShiftTuning* own = &self.tuning[0]
        cdef Py_ssize_t i, first, second, _, kept = <Py_ssize_t> fmin(own.stretches, self.means.shape[0])
        cdef double here = self.log_posterior() if kept > 1 else 0, there, step, change
        cdef bint accepted
        for _ in range(SHIFTS if kept > 1 else 0):
            first = <Py_ssize_t> (kept * uniform(self.s.rng))
            second = (first + 1 + <Py_ssize_t> ((kept - 1) * uniform(self.s.rng))) % kept
            step = own.scale * bactrian(self.s.rng)
            for i in range(self.members.shape[0]):
                self.origin[i] = self.s.theta[self.members[i]]
                change = step * (self.means[first, i] - self.means[second, i])
                # Rounding at random keeps the step symmetric.
                self.s.theta[self.members[i]] += floor(change + uniform(self.s.rng)) if self.discrete[i] else change
            there = self.log_posterior()
            accepted = accept(self.s.rng, there - here)
            if accepted:
                here = there
            else:
                for i in range(self.members.shape[0]):
                    self.s.theta[self.members[i]] = self.origin[i]
            own.scale = fmin(fmax(own.scale * exp(rate * (accepted - SHIFT_GOAL)), 1e-3), 10)
        if rate:
            self.observe()

    cdef void observe(self) noexcept nogil:
        """Stretches lengthen, so that the ring always spans about the later half of the burn-in so far."""
        cdef ShiftTuning* own = &self.tuning[0]
        cdef Py_ssize_t i, slot = <Py_ssize_t> own.stretches % self.means.shape[0]
        own.sweeps, own.summed = own.sweeps + 1, own.summed + 1
        for i in range(self.members.shape[0]):
            self.sums[i] += self.s.theta[self.members[i]]
        if own.summed >= fmax(SHORTEST_STRETCH, own.sweeps / self.means.shape[0]):
            for i in range(self.members.shape[0]):
                self.means[slot, i], self.sums[i] = self.sums[i] / own.summed, 0
            own.stretches, own.summed = own.stretches + 1, 0
