# The latent step, as the updates of the parameters see it.

from libc.string cimport memcmp, memcpy, memset


cdef class Latent:
    """The likelihood and the latent states of one chain. Unless stated, a method needs cells that suit theta."""

    cdef State state

    # The last likelihood that `cached_likelihood` gave. Its theta and its gradient are in the state.
    cdef double cached_value
    cdef bint has_cached_value, has_cached_gradient

    cdef double log_likelihood(self) noexcept nogil:
        """With the states summed out."""
        return 0

    cdef double expect(self, double* gradient) noexcept nogil:
        """Put the expected successes and failures in the cells, and return the log-likelihood.

        These are p and q times the log-likelihood's derivatives in p and q, so they may be negative. Derivatives in
        theta that do not pass through a cell are added to `gradient`.
        """
        return 0

    cdef double evaluate(self, double* gradient) noexcept nogil:
        """The log-likelihood at theta, whatever the cells hold. `gradient` is zero and gets its gradient, or is NULL.

        The gradient is that of the expected counts (Fisher's identity; Cappe et al. 2005, section 10.1). The cells
        may be left in any state.
        """
        self.state.predict()
        if gradient == NULL:
            return self.log_likelihood()
        cdef double value = self.expect(gradient)
        self.state.add_gradient(gradient)
        return value

    cdef double cached_likelihood(self, bint with_gradient) noexcept nogil:
        """As `evaluate`, but free if theta has not moved since the last call. The gradient is `cached_gradient`."""
        cdef size_t size = self.state.theta.shape[0] * sizeof(double)
        cdef double* gradient = &self.state.cached_gradient[0]
        cdef bint is_cached = self.has_cached_gradient if with_gradient else self.has_cached_value
        if not is_cached or memcmp(&self.state.cached_theta[0], &self.state.theta[0], size):
            memcpy(&self.state.cached_theta[0], &self.state.theta[0], size)
            memset(gradient, 0, size)
            self.cached_value = self.evaluate(gradient if with_gradient else NULL)
            self.has_cached_value, self.has_cached_gradient = True, with_gradient
        return self.cached_value

    cdef void cache(self, double value, const double* gradient) noexcept nogil:
        """Remember the likelihood at theta, with its gradient unless that is NULL."""
        cdef size_t size = self.state.theta.shape[0] * sizeof(double)
        memcpy(&self.state.cached_theta[0], &self.state.theta[0], size)
        if gradient != NULL:
            memcpy(&self.state.cached_gradient[0], gradient, size)
        self.cached_value, self.has_cached_value, self.has_cached_gradient = value, True, gradient != NULL

    cdef double part(self, const int32_t* cells, Py_ssize_t n, const int32_t* units, Py_ssize_t size) noexcept nogil:
        """The log-likelihood, but for terms that none of these cells can change. `units` are from `units_of`."""
        return self.log_likelihood()

    cdef double draw(self, bint scored) noexcept nogil:
        """Draw the states, and put their counts in the cells. Returns the log-likelihood if `scored`."""
        return 0

    cdef double start(self) noexcept nogil:
        """As `draw`, when there are no states yet."""
        return self.draw(True)

    cdef double refresh(self, bint scored) noexcept nogil:
        """As `draw`, whatever the cells hold, when only `record` will look at the states."""
        self.state.predict()
        return self.draw(scored)

    cdef void record(self, Py_ssize_t draw) noexcept nogil:
        """Keep what is reported of the present states."""

    cdef void row_log_likelihoods(self, double* out) noexcept nogil:
        """Of one animal of each row."""


cpdef double log_posterior(Latent latent) noexcept nogil:
    """The whole log density at theta, up to a constant, with the states summed out."""
    cdef double prior = latent.state.joint_prior()
    return prior + latent.evaluate(NULL) if prior > -INFINITY else -INFINITY


def log_likelihoods(Latent latent, const double[:, ::1] thetas, double[::1] out, double[:, ::1] gradients=None):
    """`gradients` must be zero."""
    cdef Py_ssize_t i
    cdef bint wanted = gradients is not None
    with nogil:
        for i in range(thetas.shape[0]):
            latent.state.theta[:] = thetas[i]
            out[i] = latent.evaluate(&gradients[i, 0] if wanted else NULL)


def row_log_likelihoods(Latent latent, const double[:, ::1] thetas, double[:, ::1] out):
    cdef Py_ssize_t i
    with nogil:
        for i in range(thetas.shape[0] if out.shape[1] else 0):
            latent.state.theta[:] = thetas[i]
            latent.state.predict()
            latent.row_log_likelihoods(&out[i, 0])


def expect_counts(Latent latent, double[::1] gradient):
    """Bring the cells into line with theta, and call `expect`."""
    latent.state.predict()
    return latent.expect(&gradient[0])
