# Metropolis steps of counts that are tied together, along directions that keep their sums; see engine/survey/ties.py.
#
# A proposal adds up steps along one direction or several of a group. Single directions need not connect all possible
# values, but their sums do. Each step is as likely as its reverse, so a proposal is too.


cdef struct Direction:
    int64_t start  # its counts and their weights, in `steps`
    int64_t stop
    int64_t group_start  # the directions of its group
    int64_t group_stop
    double log_reach  # the log of the longest step


cdef double FURTHER_DIRECTION = 0.4  # the chance that a proposal takes in one more direction
cdef double SAME_LENGTH = 0.7  # and that this has the length of the last, so that a count which they share stays put


@cython.final
cdef class Exchanges(Update):
    cdef Latent latent
    cdef State state
    cdef const Direction[::1] directions
    cdef const Link[::1] steps
    cdef int64_t tries  # in a sweep

    def __init__(self, Latent latent, directions, steps, int64_t tries):
        self.latent, self.state = latent, latent.state
        self.directions, self.steps, self.tries = directions, steps, tries

    cdef void move(self, const Turn* turn) noexcept nogil:
        cdef double before, after
        cdef int64_t k
        for k in range(self.tries):
            before = self.latent.cached_likelihood(False)  # the priors of counts are terms of the circuit
            self.propose(&self.directions[(turn.number * self.tries + k) % self.directions.shape[0]])
            after = self.latent.evaluate(NULL) if self.within_bounds() else -INFINITY
            if accept(self.state.rng, after - before):
                self.latent.cache(after, NULL)
            else:
                self.state.theta[:] = self.state.cached_theta

    cdef void propose(self, const Direction* direction) noexcept nogil:
        cdef bitgen_t* rng = self.state.rng
        cdef int64_t first = direction.group_start, choices = direction.group_stop - direction.group_start, k
        cdef double length = floor(exp(uniform(rng) * direction.log_reach))
        while True:
            length = length if uniform(rng) < 0.5 else -length
            for k in range(direction.start, direction.stop):
                self.state.theta[self.steps[k].index] += length * self.steps[k].weight
            if choices == 1 or uniform(rng) > FURTHER_DIRECTION:
                return
            direction = &self.directions[first + <int64_t> (choices * uniform(rng))]
            if uniform(rng) > SAME_LENGTH:
                length = floor(exp(uniform(rng) * direction.log_reach))

    cdef bint within_bounds(self) noexcept nogil:
        cdef Py_ssize_t k, j
        for k in range(self.steps.shape[0]):
            j = self.steps[k].index
            if not self.state.priors[j].lower < self.state.theta[j] < self.state.priors[j].upper:
                return False
        return True
