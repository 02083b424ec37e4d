# Metropolis steps that move counts together with all other parameters, along directions in which the chain drifts.
#
# Counts that follow each other, as in a state-space model, pin each other, so that steps of one at a time mix slowly.
# As in differential evolution (ter Braak and Vrugt 2008) a direction is the difference of two past places. Here those
# are means over stretches of burn-in, which keeps the slow drift and removes the noise that would spoil a long step.


cpdef enum:
    EVOLUTION_PROPOSALS = 4  # in a sweep; together they cost about as much as the slice steps

cdef double SHORTEST_STRETCH = 8  # sweeps; the mean of fewer would be mostly noise
cdef double EVOLUTION_ACCEPTANCE = 0.3  # the chance of acceptance that the scale is tuned to
cdef double LEAST_EVOLUTION_SCALE = 1e-3, MOST_EVOLUTION_SCALE = 10  # so that a run of luck cannot spoil the tuning


cdef struct EvolutionTuning:
    double scale  # of a step, as a multiple of the difference between two means
    double sweeps  # the number of burn-in so far
    double summed  # the number of those that are in the present stretch
    double stretches  # the number that are finished


@cython.final
cdef class DifferentialEvolution(Update):
    cdef Latent latent
    cdef State state
    cdef const int32_t[::1] members
    cdef const unsigned char[::1] discrete  # for each member
    cdef double[:, ::1] means  # a row for each of the latest stretches, of which a new one replaces the oldest
    cdef double[::1] sums  # of the members over the present stretch
    cdef double[::1] origin  # their values before a proposal
    cdef EvolutionTuning[::1] tuning

    def __init__(self, Latent latent, members, discrete, means, sums, origin, tuning):
        self.latent, self.state, self.members, self.discrete = latent, latent.state, members, discrete
        self.means, self.sums, self.origin, self.tuning = means, sums, origin, tuning

    cdef void move(self, const Turn* turn) noexcept nogil:
        cdef Py_ssize_t _, stretches = <Py_ssize_t> fmin(self.tuning[0].stretches, self.means.shape[0])
        cdef double log_density
        if stretches > 1:  # a direction needs two
            log_density = log_posterior(self.latent)
            for _ in range(EVOLUTION_PROPOSALS):
                log_density = self.step(stretches, log_density, turn.rate)
        if turn.rate:
            self.observe()

    cdef double step(self, Py_ssize_t stretches, double log_density, double rate) noexcept nogil:
        """One Metropolis step. It takes the log posterior before the step, and returns that after it."""
        cdef EvolutionTuning* tuning = &self.tuning[0]
        cdef Py_ssize_t i
        self.propose(stretches)
        cdef double proposed = log_posterior(self.latent) if self.counts_are_exact() else -INFINITY
        cdef bint accepted = accept(self.state.rng, proposed - log_density)
        tuning.scale *= exp(rate * (accepted - EVOLUTION_ACCEPTANCE))
        tuning.scale = fmin(fmax(tuning.scale, LEAST_EVOLUTION_SCALE), MOST_EVOLUTION_SCALE)
        if accepted:
            return proposed
        for i in range(self.members.shape[0]):
            self.state.theta[self.members[i]] = self.origin[i]
        return log_density

    cdef void propose(self, Py_ssize_t stretches) noexcept nogil:
        """Add to theta a random multiple of the difference between the means of two different stretches."""
        cdef Py_ssize_t i, first = <Py_ssize_t> (stretches * uniform(self.state.rng))
        cdef Py_ssize_t second = (first + 1 + <Py_ssize_t> ((stretches - 1) * uniform(self.state.rng))) % stretches
        cdef double change, multiple = self.tuning[0].scale * bactrian(self.state.rng)
        for i in range(self.members.shape[0]):
            self.origin[i] = self.state.theta[self.members[i]]
            change = multiple * (self.means[first, i] - self.means[second, i])
            if self.discrete[i]:  # Rounding at random keeps the step symmetric.
                change = floor(change + uniform(self.state.rng))
            self.state.theta[self.members[i]] += change

    cdef bint counts_are_exact(self) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.members.shape[0]):
            if self.discrete[i] and fabs(self.state.theta[self.members[i]]) >= LARGEST_COUNT:
                return False
        return True

    cdef void observe(self) noexcept nogil:
        """Stretches lengthen, so that the ring always spans about the later half of the burn-in so far."""
        cdef EvolutionTuning* tuning = &self.tuning[0]
        cdef Py_ssize_t i, slot = <Py_ssize_t> tuning.stretches % self.means.shape[0]
        tuning.sweeps, tuning.summed = tuning.sweeps + 1, tuning.summed + 1
        for i in range(self.members.shape[0]):
            self.sums[i] += self.state.theta[self.members[i]]
        if tuning.summed >= fmax(SHORTEST_STRETCH, tuning.sweeps / self.means.shape[0]):
            for i in range(self.members.shape[0]):
                self.means[slot, i], self.sums[i] = self.sums[i] / tuning.summed, 0
            tuning.stretches, tuning.summed = tuning.stretches + 1, 0
