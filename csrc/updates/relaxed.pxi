# Moves of counts and rounded sizes together with the parameters, by way of a smooth posterior.
#
# The smooth posterior is the same density with every count free to be a fraction, and nothing rounded. A move spreads
# each count n over the interval that rounds to it (see rounding.pxi), makes a reversible move on the smooth posterior,
# and rounds again. The exact posterior then decides, by the ratio of the weights
#
#     exact(n) * spread(x | n) / smooth(x)
#
# at the two ends. So the move is exact, whatever the smooth posterior is.


cdef struct RelaxedTuning:
    double strictness  # the power of the ratio of the weights. It is 1, except early in burn-in
    double moves  # in this window of burn-in
    double accepted


@cython.final
cdef class Relaxed(Update):
    """`inner` moves the theta of `smooth`, and leaves its likelihood cached. Both posteriors have the same priors."""

    cdef Latent exact, smooth
    cdef Update inner
    cdef Rounding rounding
    cdef double[::1] before, fractions, slopes
    cdef RelaxedTuning[::1] tuning

    def __init__(self, Latent exact, Latent smooth, Update inner, Rounding rounding, scratch, tuning):
        self.exact, self.smooth, self.inner, self.rounding = exact, smooth, inner, rounding
        self.before, self.fractions, self.slopes = scratch
        self.tuning = tuning

    cdef double log_spread(self, bitgen_t* rng) noexcept nogil:
        """Of `fractions`, given the exact chain's counts. They are drawn, unless `rng` is NULL."""
        if not self.rounding.counts.shape[0]:
            return 0
        self.smooth.state.theta[:] = self.exact.state.theta
        self.slopes[:] = 0
        self.smooth.evaluate(&self.slopes[0])
        return self.rounding.spread(&self.exact.state.theta[0], &self.slopes[0], &self.fractions[0], rng)

    cdef bint fractions_are_inside(self) noexcept nogil:
        cdef Py_ssize_t k, j
        for k in range(self.rounding.counts.shape[0]):
            j = self.rounding.counts[k]
            if not self.smooth.state.priors[j].lower < self.fractions[j] < self.smooth.state.priors[j].upper:
                return False
        return True

    cdef double spread_counts(self) noexcept nogil:
        """Start the smooth chain from the exact one. Returns the log weight."""
        cdef double log_weight = self.exact.cached_likelihood(False)
        self.fractions[:] = self.exact.state.theta
        log_weight += self.log_spread(self.exact.state.rng)
        if not self.fractions_are_inside():
            return NAN
        self.smooth.state.theta[:] = self.fractions
        return log_weight - self.smooth.cached_likelihood(True)

    cdef double round_counts(self) noexcept nogil:
        """Put the exact chain where the smooth one has gone. Returns the log weight."""
        cdef double log_weight = -self.smooth.cached_likelihood(False)
        self.fractions[:] = self.smooth.state.theta
        self.exact.state.theta[:] = self.fractions
        if not self.rounding.round(&self.fractions[0], &self.exact.state.theta[0]):
            return -INFINITY
        return log_weight + self.log_spread(NULL) + self.exact.cached_likelihood(False)

    cdef void move(self, const Turn* turn) noexcept nogil:
        cdef size_t size = self.before.shape[0] * sizeof(double)
        cdef double log_weight = self.spread_counts(), likelihood = self.exact.cached_value
        cdef double strictness = self.tuning[0].strictness if turn.rate else 1
        self.tuning[0].moves += 1
        if not isfinite(log_weight):  # The fractions broke a constraint that the smooth posterior has not softened.
            return
        self.before[:] = self.exact.state.theta
        self.inner.move(turn)
        if memcmp(&self.fractions[0], &self.smooth.state.theta[0], size) == 0:
            return
        if accept(self.exact.state.rng, strictness * (self.round_counts() - log_weight)):
            self.tuning[0].accepted += 1
        else:
            self.exact.state.theta[:] = self.before
            self.exact.cache(likelihood, NULL)
