# Metropolis-Hastings moves of one animal's activity centre, position or pixel, on its Markov blanket.
#
# A block has one or two parameters. Each try takes one of three proposals, with chances that burn-in has chosen:
#
#     from the prior   for an animal that was never seen, and so could be almost anywhere
#     from a fit       a t distribution with the moments of burn-in, for an animal that its detections tie down
#     a random walk    for all else; a pixel steps to one of its nearest neighbours


cpdef enum:
    FROM_PRIOR, FROM_FIT, RANDOM_WALK, BLOCK_PROPOSALS

cpdef enum:
    LARGEST_BLOCK = 2

cdef double FIT_DEGREES = 6  # of freedom; the fitted proposal needs heavier tails than its target
cdef double WALK_ACCEPTANCE = 0.35  # the best rate in two dimensions
cdef double WALK_GAIN = 0.5  # in the log of the step; it is large, since a start may be a hundred steps from its animal
cdef double LEAST_STRIDE = 1e-9, GREATEST_STRIDE = 10
cdef double NEIGHBOURS_PER_STRIDE = 12  # a walk of stride 1 chooses among so many pixels


cdef struct BlockMember:
    int64_t parameter
    int64_t discrete
    int64_t first_pixel  # the row of `neighbours` for its least value, or -1


cdef struct MemberFit:
    double mean
    double sd
    double sum  # these two are of its distance from the mean, after each move in this window of burn-in
    double squares


cdef struct BlockTuning:
    double stride  # of the walk, in sds
    double tries  # in each sweep
    double moves  # in this window
    double chances[3]  # of each proposal
    double proposed[3]
    double squared_jumps[3]  # in sds


@cython.final
cdef class IndividualMoves(Update):
    cdef Blanket blanket
    cdef State state
    cdef const BlockMember[::1] members
    cdef const int64_t[::1] block_start
    cdef const int32_t[:, ::1] neighbours  # for each pixel, the others from the nearest on, as steps in its number
    cdef MemberFit[::1] fits
    cdef BlockTuning[::1] tunings

    def __init__(self, Blanket blanket, members, block_start, neighbours, fits, tunings):
        self.blanket, self.state, self.members, self.block_start = blanket, blanket.state, members, block_start
        self.neighbours, self.fits, self.tunings = neighbours, fits, tunings

    cdef void move(self, const Turn* turn) noexcept nogil:
        cdef Py_ssize_t block, _
        self.blanket.begin()
        for block in range(self.tunings.shape[0]):
            for _ in range(<Py_ssize_t> self.tunings[block].tries):
                self.attempt(self.block_start[block], self.block_start[block + 1], &self.tunings[block], turn.rate)
            if turn.rate:
                self.add_moments(block)

    cdef void attempt(self, Py_ssize_t first, Py_ssize_t stop, BlockTuning* tuning, double rate) noexcept nogil:
        cdef double[LARGEST_BLOCK] before, after
        cdef double log_correction, point = uniform(self.state.rng)
        cdef Py_ssize_t k
        cdef int proposal = (point >= tuning.chances[0]) + (point >= tuning.chances[0] + tuning.chances[1])
        cdef bint accepted = False
        for k in range(first, stop):
            before[k - first] = self.state.theta[self.members[k].parameter]
        if proposal == FROM_PRIOR:
            log_correction = self.from_prior(first, stop, before, after)
        elif proposal == FROM_FIT and not self.members[first].discrete:
            log_correction = self.from_fit(first, stop, before, after)
        else:
            log_correction = self.walk(first, stop, tuning.stride, before, after)

        if log_correction > -INFINITY:
            for k in range(first, stop):
                self.blanket.set(self.members[k].parameter, after[k - first])
            accepted = accept(self.state.rng, self.blanket.log_ratio() + log_correction)
            if accepted:
                self.blanket.save()
            else:
                self.blanket.restore()
        if not rate:
            return
        tuning.proposed[proposal] += 1
        for k in range(first, stop if accepted else first):
            tuning.squared_jumps[proposal] += ((after[k - first] - before[k - first]) / self.fits[k].sd) ** 2
        if proposal == RANDOM_WALK:
            tuning.stride *= exp(WALK_GAIN * (accepted - WALK_ACCEPTANCE) / sqrt(1 + tuning.proposed[proposal] / 20))
            tuning.stride = fmin(fmax(tuning.stride, LEAST_STRIDE), GREATEST_STRIDE)

    # Each proposal writes the values `after`, and returns log q(before | after) - log q(after | before).

    cdef double from_prior(self, Py_ssize_t first, Py_ssize_t stop, const double* before, double* after) noexcept nogil:
        """A prior that is neither normal nor bounded is stood in for by a normal thrice as wide as the fit."""
        cdef const Prior* prior
        cdef double mean, sd, score, log_correction = 0
        cdef Py_ssize_t k
        for k in range(first, stop):
            prior = &self.state.priors[self.members[k].parameter]
            if prior.density == NORMAL:
                mean, sd = prior.a, prior.b
            elif prior.density == EFFECT:
                mean, sd = 0, self.state.theta[prior.sd]
            elif isfinite(prior.upper - prior.lower):
                score = prior.lower + (prior.upper - prior.lower) * uniform(self.state.rng)
                after[k - first] = floor(score + 0.5) if self.members[k].discrete else score
                continue
            else:
                mean, sd = self.fits[k].mean, 3 * self.fits[k].sd
            score = normal(self.state.rng)
            after[k - first] = mean + sd * score
            log_correction += 0.5 * (score * score - ((before[k - first] - mean) / sd) ** 2)
        return log_correction

    cdef double from_fit(self, Py_ssize_t first, Py_ssize_t stop, const double* before, double* after) noexcept nogil:
        cdef double stretch = sqrt(FIT_DEGREES / 2 / random_standard_gamma(self.state.rng, FIT_DEGREES / 2))
        cdef double score, spread_before = FIT_DEGREES, spread_after = FIT_DEGREES
        cdef Py_ssize_t k
        for k in range(first, stop):
            score = stretch * normal(self.state.rng)
            after[k - first] = self.fits[k].mean + self.fits[k].sd * score
            spread_after += score * score
            spread_before += ((before[k - first] - self.fits[k].mean) / self.fits[k].sd) ** 2
        return (FIT_DEGREES + stop - first) / 2 * log(spread_after / spread_before)

    cdef double walk(
        self, Py_ssize_t first, Py_ssize_t stop, double stride, const double* before, double* after
    ) noexcept nogil:
        cdef Py_ssize_t k
        if self.members[first].discrete:
            return self.step_to_neighbour(&self.members[first], stride, before[0], after)
        for k in range(first, stop):
            after[k - first] = before[k - first] + stride * self.fits[k].sd * normal(self.state.rng)
        return 0

    cdef double step_to_neighbour(
        self, const BlockMember* member, double stride, double before, double* after
    ) noexcept nogil:
        """The step is symmetric if each pixel is among the other's nearest, and is refused otherwise."""
        cdef Py_ssize_t k, among = min(2 + <Py_ssize_t> (NEIGHBOURS_PER_STRIDE * stride), self.neighbours.shape[1])
        cdef Py_ssize_t pixel = member.first_pixel + <Py_ssize_t> (before - self.state.priors[member.parameter].lower)
        cdef int32_t step = self.neighbours[pixel, <Py_ssize_t> (among * uniform(self.state.rng))]
        after[0] = before + step
        for k in range(among):
            if self.neighbours[pixel + step, k] == -step:
                return 0
        return -INFINITY

    cdef inline void add_moments(self, Py_ssize_t block) noexcept nogil:
        cdef double deviation
        cdef Py_ssize_t k
        self.tunings[block].moves += 1
        for k in range(self.block_start[block], self.block_start[block + 1]):
            deviation = self.state.theta[self.members[k].parameter] - self.fits[k].mean
            self.fits[k].sum += deviation
            self.fits[k].squares += deviation * deviation
