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
cdef class DifferentialEvolution(Update):
    cdef Latent latent
    cdef State state
    cdef const int32_t[::1] members
    cdef const unsigned char[::1] discrete
    cdef double[:, ::1] means  # a ring of the latest stretches
    cdef double[::1] sums, origin
    cdef ShiftTuning[::1] tuning

    def __init__(self, Latent latent, members, discrete, means, sums, origin, tuning):
        self.latent, self.state, self.members, self.discrete = latent, latent.state, members, discrete
        self.means, self.sums, self.origin, self.tuning = means, sums, origin, tuning

    cdef void move(self, const Turn* turn) noexcept nogil:
        cdef ShiftTuning* tuning = &self.tuning[0]
        cdef Py_ssize_t i, first, second, _, kept = <Py_ssize_t> fmin(tuning.stretches, self.means.shape[0])
        cdef double here = log_posterior(self.latent) if kept > 1 else 0, there, step, change
        cdef bint accepted
        for _ in range(SHIFTS if kept > 1 else 0):
            first = <Py_ssize_t> (kept * uniform(self.state.rng))
            second = (first + 1 + <Py_ssize_t> ((kept - 1) * uniform(self.state.rng))) % kept
            step = tuning.scale * bactrian(self.state.rng)
            for i in range(self.members.shape[0]):
                self.origin[i] = self.state.theta[self.members[i]]
                change = step * (self.means[first, i] - self.means[second, i])
                # Rounding at random keeps the step symmetric.
                if self.discrete[i]:
                    change = floor(change + uniform(self.state.rng))
                self.state.theta[self.members[i]] += change
            there = log_posterior(self.latent) if self.counts_are_exact() else -INFINITY
            accepted = accept(self.state.rng, there - here)
            if accepted:
                here = there
            else:
                for i in range(self.members.shape[0]):
                    self.state.theta[self.members[i]] = self.origin[i]
            tuning.scale = fmin(fmax(tuning.scale * exp(turn.rate * (accepted - SHIFT_GOAL)), 1e-3), 10)
        if turn.rate:
            self.observe()

    cdef bint counts_are_exact(self) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.members.shape[0]):
            if self.discrete[i] and fabs(self.state.theta[self.members[i]]) >= LARGEST_COUNT:
                return False
        return True

    cdef void observe(self) noexcept nogil:
        """Stretches lengthen, so that the ring always spans about the later half of the burn-in so far."""
        cdef ShiftTuning* tuning = &self.tuning[0]
        cdef Py_ssize_t i, slot = <Py_ssize_t> tuning.stretches % self.means.shape[0]
        tuning.sweeps, tuning.summed = tuning.sweeps + 1, tuning.summed + 1
        for i in range(self.members.shape[0]):
            self.sums[i] += self.state.theta[self.members[i]]
        if tuning.summed >= fmax(SHORTEST_STRETCH, tuning.sweeps / self.means.shape[0]):
            for i in range(self.members.shape[0]):
                self.means[slot, i], self.sums[i] = self.sums[i] / tuning.summed, 0
            tuning.stretches, tuning.summed = tuning.stretches + 1, 0
