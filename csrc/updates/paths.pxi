# Two Metropolis moves of an animal's path, for states that are not summed out. Each costs one pass over its blanket.
#
# The first redraws the whole path. Burn-in tallies the paths that each animal takes, and they are then proposed in
# proportion to those tallies. An animal has few paths that are possible, so this is nearly a Gibbs draw.
#
# The second finds new paths: in a stretch of the path, two values of the states change places. Changes of one state at
# a time cannot carry a death past an interval that all survive, or change a class that is fixed for life. This move
# undoes itself, and the stretch is chosen without regard to the states, so the proposal is symmetric.


cpdef enum:
    TALLIED_PATHS = 40  # for each animal; a life from any entry to any death has about as many over 8 occasions

cdef double TO_THE_END = 0.4  # the chance that a stretch is extended to the first state, and again to the last
cdef double STRETCH_SHARE = 0.15  # of the animals in a sweep that get the second move, after burn-in


cdef struct PathTally:
    uint64_t code  # the states, as the digits of one number
    double count


@cython.final
cdef class PathMoves(Update):
    cdef Blanket blanket
    cdef State state
    cdef const int64_t[::1] members, path_start  # path k is members[path_start[k]:path_start[k + 1]]
    cdef PathTally[:, ::1] tallies  # for each of the first paths, which are short enough to have codes

    def __init__(self, Blanket blanket, members, path_start, tallies):
        self.blanket, self.state, self.members, self.path_start = blanket, blanket.state, members, path_start
        self.tallies = tallies

    cdef void move(self, const Turn* turn) noexcept nogil:
        cdef const int64_t* path
        cdef Py_ssize_t k, length
        self.blanket.begin()
        for k in range(self.path_start.shape[0] - 1):
            path, length = &self.members[self.path_start[k]], self.path_start[k + 1] - self.path_start[k]
            if turn.rate or k >= self.tallies.shape[0] or uniform(self.state.rng) < STRETCH_SHARE:
                self.swap_stretch(path, length)
            if k < self.tallies.shape[0]:
                if turn.rate:
                    add_to_tally(&self.tallies[k, 0], self.code_of(path, length))
                self.redraw(path, length, &self.tallies[k, 0])

    cdef uint64_t code_of(self, const int64_t* path, Py_ssize_t length) noexcept nogil:
        cdef const Prior* prior
        cdef uint64_t code = 0
        cdef Py_ssize_t t
        for t in range(length - 1, -1, -1):
            prior = &self.state.priors[path[t]]
            code = code * <uint64_t> (prior.upper - prior.lower) + <uint64_t> (self.state.theta[path[t]] - prior.lower)
        return code

    cdef void redraw(self, const int64_t* path, Py_ssize_t length, const PathTally* tallies) noexcept nogil:
        """An animal whose present path was never tallied stays as it is, since it could not come back."""
        cdef double[TALLIED_PATHS] counts
        cdef const Prior* prior
        cdef uint64_t values, code = self.code_of(path, length)
        cdef Py_ssize_t t, present = -1, proposed
        for t in range(TALLIED_PATHS):
            counts[t] = tallies[t].count
            if tallies[t].code == code and counts[t] > 0:
                present = t
        proposed = draw_index(self.state.rng, counts, TALLIED_PATHS)
        if present < 0 or proposed == present:
            return
        code = tallies[proposed].code
        for t in range(length):
            prior = &self.state.priors[path[t]]
            values = <uint64_t> (prior.upper - prior.lower)
            self.blanket.set(path[t], prior.lower + 0.5 + code % values)
            code //= values
        self.blanket.decide(log(counts[present] / counts[proposed]))

    cdef void swap_stretch(self, const int64_t* path, Py_ssize_t length) noexcept nogil:
        cdef bitgen_t* rng = self.state.rng
        cdef Py_ssize_t t, first = <Py_ssize_t> ((length - 1) * uniform(rng))
        cdef Py_ssize_t last = min(first + 1 + <Py_ssize_t> ((length - 1 - first) * uniform(rng)), length - 1)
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


cdef void add_to_tally(PathTally* tallies, uint64_t code) noexcept nogil:
    """A new path takes the place of the rarest."""
    cdef Py_ssize_t k, rarest = 0
    for k in range(TALLIED_PATHS):
        if tallies[k].code == code and tallies[k].count > 0:
            tallies[k].count += 1
            return
        if tallies[k].count < tallies[rarest].count:
            rarest = k
    tallies[rarest] = PathTally(code, 1)
