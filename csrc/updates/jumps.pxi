# Jumps between the values of model indices and indicators, which take the continuous parameters along (Green 1995).
#
# A bridge joins two modes, and knows the normal approximation at each. A jump swaps the indices' values, and maps the
# parameters that differ between the modes so that they keep their standard scores. That map is its own inverse, so the
# Metropolis ratio is that of the densities times the Jacobian. Or the scores are drawn afresh, and then their normal
# densities enter the ratio too. The approximations only shape the proposals.
#
# Where the posterior is far from normal in other parameters, their approximations differ by accident, and spoil that
# map. So some jumps merely shift the few parameters whose centres plainly differ.


cdef struct Bridge:
    double chance  # that it is tried in a sweep
    int64_t swap_start  # its swaps; the parameter of the first tells at which end the chain is
    int64_t swap_stop
    int64_t given  # how many of its coordinates stay as they are, and only inform the map; they come first
    int64_t size  # how many it has in all
    int64_t start  # of those in `coordinates`, and in each row of `centres`
    int64_t factor_start  # of its size x size Cholesky factor, in each row of `factors`


cdef struct Swap:
    int64_t parameter
    double first  # its value at end 0 of the bridge
    double second


# Of the four kinds of proposal. One in which nothing happens keeps the chain from alternating between two modes.
cdef double CROSSING_CHANCE = 0.6, FRESH_CHANCE = 0.5
cdef double SHIFT_CHANCE = 0.25  # that a crossing is a mere shift


@cython.final
cdef class Jumps(Update):
    cdef Posterior posterior
    cdef State state
    cdef const Bridge[::1] bridges
    cdef const Swap[::1] swaps
    cdef const int64_t[::1] coordinates
    cdef const double[:, ::1] centres, factors  # a row for each end
    cdef const double[::1] shifts  # from end 0 to end 1
    cdef double[::1] u, point, scores, old_scores

    def __init__(self, Posterior posterior, plan, scratch):
        self.posterior, self.state = posterior, posterior.state
        self.bridges, self.swaps, self.coordinates = plan.bridges, plan.swaps, plan.coordinates
        self.centres, self.factors, self.shifts = plan.centres, plan.factors, plan.shifts
        self.u, self.point, self.scores, self.old_scores = scratch

    cdef void move(self, const Turn* turn) noexcept nogil:
        cdef const Bridge* bridge
        cdef const Swap* key
        cdef bint crosses, fresh
        cdef double value
        cdef Py_ssize_t k
        for k in range(self.bridges.shape[0]):
            bridge = &self.bridges[k]
            key = &self.swaps[bridge.swap_start]
            value = self.state.theta[key.parameter]
            if (value == key.first or value == key.second) and uniform(self.state.rng) < bridge.chance:
                crosses = uniform(self.state.rng) < CROSSING_CHANCE
                fresh = uniform(self.state.rng) < FRESH_CHANCE
                if crosses and uniform(self.state.rng) < SHIFT_CHANCE:
                    self.shift(bridge, 1 if value == key.first else -1)
                elif crosses or fresh:
                    self.jump(bridge, value == key.second, (value == key.second) != crosses, fresh)

    cdef void shift(self, const Bridge* bridge, double direction) noexcept nogil:
        cdef double log_ratio = -self.posterior.begin(&self.u[0], NULL)
        cdef Py_ssize_t i
        for i in range(bridge.start, bridge.start + bridge.size):
            self.u[self.coordinates[i]] += direction * self.shifts[i]
        self.swap(bridge)
        log_ratio += self.posterior.trial(&self.u[0], NULL)
        self.posterior.finish(accept(self.state.rng, log_ratio), False)

    cdef void jump(self, const Bridge* bridge, int here, int there, bint fresh) noexcept nogil:
        """From one end of a bridge to the other, or with fresh scores to the same end."""
        cdef const int64_t* coordinates = &self.coordinates[bridge.start]
        cdef const double* centre = &self.centres[there, bridge.start]
        cdef const double* factor = &self.factors[there, bridge.factor_start]
        cdef const double* old_factor = &self.factors[here, bridge.factor_start]
        cdef double log_ratio = -self.posterior.begin(&self.u[0], NULL)
        cdef Py_ssize_t i, size = bridge.size
        for i in range(size):
            self.point[i] = self.u[coordinates[i]]
        whiten(old_factor, &self.centres[here, bridge.start], size, &self.point[0], &self.old_scores[0])
        whiten(factor, centre, size, &self.point[0], &self.scores[0])  # those of the given coordinates are needed

        for i in range(bridge.given, size):
            self.scores[i] = normal(self.state.rng) if fresh else self.old_scores[i]
            self.u[coordinates[i]] = centre[i] + dot(factor + i * size, &self.scores[0], i + 1)
            log_ratio += log(factor[i * size + i] / old_factor[i * size + i])
            log_ratio += 0.5 * (self.scores[i] ** 2 - self.old_scores[i] ** 2)
        if here != there:
            self.swap(bridge)
        log_ratio += self.posterior.trial(&self.u[0], NULL)
        self.posterior.finish(accept(self.state.rng, log_ratio), False)

    cdef inline void swap(self, const Bridge* bridge) noexcept nogil:
        cdef const Swap* swap
        cdef double* value
        cdef Py_ssize_t k
        for k in range(bridge.swap_start, bridge.swap_stop):
            swap = &self.swaps[k]
            value = &self.state.theta[swap.parameter]
            if value[0] == swap.first or value[0] == swap.second:
                value[0] = swap.first + swap.second - value[0]
