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
        cdef Py_ssize_t k
        self.blanket.begin()
        for k in range(self.path_start.shape[0] - 1):
            self.offer_stretch(k, turn.rate > 0)
            self.redraw(k, turn.rate > 0)

    cdef inline void offer_stretch(self, Py_ssize_t k, bint learning) noexcept nogil:
        """After burn-in, a path that has tallies seldom needs this move."""
        if learning or k >= self.tallies.shape[0] or uniform(self.state.rng) < STRETCH_SHARE:
            self.swap_stretch(&self.members[self.path_start[k]], self.path_start[k + 1] - self.path_start[k])

    cdef inline void redraw(self, Py_ssize_t k, bint learning) noexcept nogil:
        """Redraw path k from its tallies, if it has any."""
        cdef const int64_t* path = &self.members[self.path_start[k]]
        cdef Py_ssize_t length = self.path_start[k + 1] - self.path_start[k]
        if k < self.tallies.shape[0]:
            if learning:
                add_to_tally(&self.tallies[k, 0], self.code_of(path, length))
            self.draw_from_tallies(path, length, &self.tallies[k, 0])

    cdef void change_states(self, Py_ssize_t k, bint backwards) noexcept nogil:
        """A Metropolis step for each state of path k in turn."""
        cdef Py_ssize_t t, j, first = self.path_start[k], last = self.path_start[k + 1] - 1
        for t in range(last + 1 - first):
            j = self.members[last - t if backwards else first + t]
            self.blanket.set(j, self.other_value(j))
            self.blanket.decide(0)

    cdef inline double other_value(self, Py_ssize_t j) noexcept nogil:
        """Any value of state j but its present one, each with the same chance."""
        cdef const Prior* prior = &self.state.priors[j]
        cdef double other = prior.lower + 0.5 + floor((prior.upper - prior.lower - 1) * uniform(self.state.rng))
        return other + 1 if other >= self.state.theta[j] else other

    cdef uint64_t code_of(self, const int64_t* path, Py_ssize_t length) noexcept nogil:
        cdef const Prior* prior
        cdef uint64_t code = 0
        cdef Py_ssize_t t
        for t in range(length - 1, -1, -1):
            prior = &self.state.priors[path[t]]
            code = code * <uint64_t> (prior.upper - prior.lower) + <uint64_t> (self.state.theta[path[t]] - prior.lower)
        return code

    cdef void draw_from_tallies(self, const int64_t* path, Py_ssize_t length, const PathTally* tallies) noexcept nogil:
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
        cdef double one = self.state.theta[path[first]], other = self.other_value(path[first])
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
