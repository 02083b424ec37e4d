# A Metropolis move of a stretch of an animal's path, in which two values of its states change places.
#
# Changes of one state at a time cannot carry a death past an interval that all survive, or change a class that is
# fixed for life, and they move an entry or a death by only one occasion. This move does all of those in one step.
# It undoes itself, and the stretch is chosen without regard to the states, so the proposal is symmetric.


cdef double TO_THE_END = 0.4  # the chance that a stretch is extended to the first state, and again to the last


@cython.final
cdef class PathMoves(Update):
    cdef Blanket blanket
    cdef State state
    cdef const int64_t[::1] members, path_start  # path k is members[path_start[k]:path_start[k + 1]]

    def __init__(self, Blanket blanket, members, path_start):
        self.blanket, self.state, self.members, self.path_start = blanket, blanket.state, members, path_start

    cdef void move(self, const Turn* turn) noexcept nogil:
        cdef Py_ssize_t k
        self.blanket.begin()
        for k in range(self.path_start.shape[0] - 1):
            self.move_path(&self.members[self.path_start[k]], self.path_start[k + 1] - self.path_start[k])

    cdef void move_path(self, const int64_t* path, Py_ssize_t length) noexcept nogil:
        cdef bitgen_t* rng = self.state.rng
        cdef Py_ssize_t t, first = <Py_ssize_t> ((length - 1) * uniform(rng))
        cdef Py_ssize_t last = first + 1 + <Py_ssize_t> ((length - 1 - first) * uniform(rng))
        if uniform(rng) < TO_THE_END:
            first = 0
        if uniform(rng) < TO_THE_END:
            last = length - 1

        # One value is that of the stretch's first state, and the other is any else that this state can have.
        cdef const Prior* prior = &self.state.priors[path[first]]
        cdef double one = self.state.theta[path[first]]
        cdef double other = prior.lower + 0.5 + floor((prior.upper - prior.lower - 1) * uniform(rng))
        if other >= one:
            other += 1
        for t in range(first, last + 1):
            if self.state.theta[path[t]] == one:
                self.blanket.set(path[t], other)
            elif self.state.theta[path[t]] == other:
                self.blanket.set(path[t], one)
        self.blanket.decide(0)
