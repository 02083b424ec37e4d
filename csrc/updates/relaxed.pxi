# Moves of large counts and rounded sizes together with the parameters, by way of a smooth posterior.
#
# The smooth posterior is the same density with every count free to be a fraction, and nothing rounded. A move spreads
# each count n over the interval that rounds to it, makes a reversible move on the smooth posterior, and rounds again.
# The exact posterior then decides, by the ratio of the weights
#
#     exact(n) * spread(x | n) / smooth(x)
#
# at the two ends. So the move is exact, whatever the smooth posterior is.
#
# Within its interval, a count is spread in proportion to exp(slope * x), with the slope of the smooth log density at
# n. That cancels the first-order change in smooth(x), and keeps the weights nearly equal even for hundreds of counts.

from libc.math cimport expm1, log1p


cdef double STEEPEST_SPREAD = 8  # a larger slope is cut to this, since the smooth density is then no guide
cdef double FLAT_SPREAD = 1e-8  # below this slope the spread is uniform, which avoids 0 / 0


cdef struct Spread:  # the density in proportion to exp(slope * x), from `start` to `start + width`
    double start
    double width
    double slope


cdef inline double draw_spread(bitgen_t* rng, Spread spread) noexcept nogil:
    if not spread.slope:
        return spread.start + spread.width * uniform(rng)
    return spread.start + log1p(uniform(rng) * expm1(spread.slope * spread.width)) / spread.slope


cdef inline double log_spread(Spread spread, double x) noexcept nogil:
    if not spread.slope:
        return -log(spread.width)
    return spread.slope * (x - spread.start) - log(expm1(spread.slope * spread.width) / spread.slope)


@cython.final
cdef class Relaxed(Update):
    """`inner` moves the theta of `smooth`, and leaves its likelihood cached. Both posteriors have the same priors."""

    cdef Latent exact, smooth
    cdef Update inner
    cdef const int64_t[::1] counts
    cdef double[::1] before, fractions, slopes
    cdef Acceptance[::1] tally  # of its moves, of which `chances` counts those that the exact posterior took

    def __init__(self, Latent exact, Latent smooth, Update inner, counts, scratch, tally):
        self.tally = tally
        self.exact, self.smooth, self.inner, self.counts = exact, smooth, inner, counts
        self.before, self.fractions, self.slopes = scratch

    cdef void find_slopes(self) noexcept nogil:
        """Put the smooth chain at the exact one's theta, and take the gradient there."""
        self.smooth.state.theta[:] = self.exact.state.theta
        if self.counts.shape[0]:
            self.slopes[:] = 0
            self.smooth.evaluate(&self.slopes[0])

    cdef inline Spread spread_of(self, Py_ssize_t j) noexcept nogil:
        """At the least or the greatest value of a count, only the half of its interval that lies inside is used."""
        cdef const Prior* bounds = &self.smooth.state.priors[j]
        cdef double count = self.exact.state.theta[j], slope = self.slopes[j]
        cdef double start = fmax(count - 0.5, bounds.lower), stop = fmin(count + 0.5, bounds.upper)
        slope = fmin(fmax(slope, -STEEPEST_SPREAD), STEEPEST_SPREAD) if fabs(slope) > FLAT_SPREAD else 0
        return Spread(start, stop - start, slope)

    cdef double spread_counts(self) noexcept nogil:
        """Start the smooth chain from the exact one. Returns the log weight."""
        cdef double* fractions = &self.smooth.state.theta[0]
        cdef double log_weight = self.exact.cached_likelihood(False)
        cdef Py_ssize_t k, j
        cdef Spread spread
        self.find_slopes()
        for k in range(self.counts.shape[0]):
            j = self.counts[k]
            spread = self.spread_of(j)
            fractions[j] = draw_spread(self.exact.state.rng, spread)
            log_weight += log_spread(spread, fractions[j])
        return log_weight - self.smooth.cached_likelihood(True)

    cdef double round_counts(self) noexcept nogil:
        """Put the exact chain where the smooth one has gone. Returns the log weight."""
        cdef double log_weight = -self.smooth.cached_likelihood(False)
        cdef Py_ssize_t k, j
        self.fractions[:] = self.smooth.state.theta
        self.exact.state.theta[:] = self.fractions
        for k in range(self.counts.shape[0]):
            self.exact.state.theta[self.counts[k]] = floor(self.fractions[self.counts[k]] + 0.5)
        self.find_slopes()
        for k in range(self.counts.shape[0]):
            j = self.counts[k]
            log_weight += log_spread(self.spread_of(j), self.fractions[j])
        return log_weight + self.exact.cached_likelihood(False)

    cdef void move(self, const Turn* turn) noexcept nogil:
        cdef size_t size = self.before.shape[0] * sizeof(double)
        cdef double log_weight = self.spread_counts(), likelihood = self.exact.cached_value
        self.tally[0].moves += 1
        if not isfinite(log_weight):  # The fractions broke a constraint, such as that of survivors on their number.
            return
        self.before[:] = self.exact.state.theta
        self.fractions[:] = self.smooth.state.theta
        self.inner.move(turn)
        if memcmp(&self.fractions[0], &self.smooth.state.theta[0], size) == 0:
            return
        if accept(self.exact.state.rng, self.round_counts() - log_weight):
            self.tally[0].chances += 1
        else:
            self.exact.state.theta[:] = self.before
            self.exact.cache(likelihood, NULL)
