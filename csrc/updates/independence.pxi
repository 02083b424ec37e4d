# Independence Metropolis steps on the collapsed posterior (Tierney 1994), from a mixture of t distributions.
#
# With one component, fitted to the posterior, a draw costs one likelihood and no gradient. With a component at each
# mode, the chain crosses between the modes.


@cython.final
cdef class Independence(Update):
    """Proposes the first coordinates of u, as many as a centre has, and leaves the rest."""

    cdef Posterior posterior
    cdef bitgen_t* rng
    cdef const double[::1] weights  # of the components; they sum to 1, and those that are 0 come last
    cdef const double[:, ::1] centres
    cdef const double[:, :, ::1] factors  # lower Cholesky factors of their scale matrices
    cdef Py_ssize_t size  # of a proposal
    cdef double freedom  # degrees of freedom: more in more dimensions, where heavy tails cost more rejections
    cdef double[::1] u, z
    cdef Acceptance[::1] acceptance

    def __init__(self, Posterior posterior, weights, centres, factors, scratch, acceptance):
        self.posterior, self.rng, self.acceptance = posterior, posterior.state.rng, acceptance
        self.weights, self.centres, self.factors = weights, centres, factors
        self.size = self.centres.shape[1]
        self.freedom = 4 + 2 * self.size
        self.u, self.z = scratch

    cdef double log_proposal(self) noexcept nogil:
        """The log density of the mixture at u, up to a constant."""
        cdef Py_ssize_t k, i
        cdef double total = -INFINITY, component, distance
        for k in range(self.weights.shape[0]):
            if not self.weights[k] > 0:
                continue
            whiten(&self.factors[k, 0, 0], &self.centres[k, 0], self.size, &self.u[0], &self.z[0])
            distance = dot(&self.z[0], &self.z[0], self.size)
            component = -0.5 * (self.freedom + self.size) * log(self.freedom + distance)
            if self.weights.shape[0] == 1:
                return component
            component += log(self.weights[k])
            for i in range(self.size):
                component -= log(self.factors[k, i, i])
            total = fmax(total, component) + log1p(exp(-fabs(total - component)))  # the log of a sum
        return total

    cdef inline void propose(self) noexcept nogil:
        """Choose a component, and draw u from it: a normal variate over the root of a gamma variate."""
        cdef Py_ssize_t k = 0, i
        cdef double left = uniform(self.rng), stretch
        while k + 1 < self.weights.shape[0] and left >= self.weights[k] and self.weights[k + 1] > 0:
            left -= self.weights[k]
            k += 1
        stretch = sqrt(0.5 * self.freedom / random_standard_gamma(self.rng, 0.5 * self.freedom))
        for i in range(self.size):
            self.z[i] = stretch * normal(self.rng)
            self.u[i] = self.centres[k, i] + dot(&self.factors[k, i, 0], &self.z[0], i + 1)

    cdef void run(self, const Turn* turn) noexcept nogil:
        """A step compares importance weights, which are the posterior's density over the proposal's."""
        cdef double log_weight = self.posterior.begin(&self.u[0], NULL), proposed, chance = 0
        cdef bint accepted
        cdef int64_t _
        log_weight -= self.log_proposal()
        for _ in range(turn.repeats):
            self.propose()
            proposed = self.posterior.trial(&self.u[0], NULL) - self.log_proposal()
            if proposed >= log_weight:
                chance = 1
            else:
                chance = exp(proposed - log_weight) if proposed < log_weight else 0  # NaN fails both tests
            accepted = uniform(self.rng) < chance
            self.posterior.finish(accepted, False)
            if accepted:
                log_weight = proposed
        self.acceptance[0].moves += 1
        self.acceptance[0].chances += chance
