# The plain sampler: one parameter at a time, by enumeration or by a slice step, on its Markov blanket.
#
# Enumeration and slice steps are each reversible. So a sweep backwards is the time reversal of a sweep forwards,
# on which `gibbscr verify` relies.


cdef double OCCASIONAL = 0.125  # the chance of the variant of an update that guards against getting stuck
cdef double SLICE_PER_STEP = 3  # a slice is about thrice as wide as the mean step within it
cdef double LOGISTIC_SCALE = 0.65  # per sd; 0.55 would match the variance, and a proposal should be a little wider


cdef struct Site:
    int64_t parameter
    int64_t discrete
    int64_t switched  # for an indicator: how many of the next sites meet the data only while it is 1


cdef struct Conditional:  # what burn-in learns of a parameter; of a switched one, while it is off and while it is on
    double width  # of the slice steps
    double mean
    double variance
    double last


@cython.final
cdef class SingleSite(Update):
    cdef Blanket blanket
    cdef State state
    cdef const Site[::1] sites
    cdef Conditional[:, ::1] learnt
    cdef const Site* site  # the one that a slice step is moving
    cdef double origin  # and where that step began

    def __init__(self, Blanket blanket, sites, learnt):
        self.blanket, self.state, self.sites, self.learnt = blanket, blanket.state, sites, learnt

    cdef void move(self, const Turn* turn) noexcept nogil:
        cdef Py_ssize_t k = 0
        self.blanket.begin()
        while k < self.sites.shape[0]:
            if self.sites[k].switched:
                self.update_indicator(k, turn.rate)
            else:
                self.update_site(k, turn.rate)
            k += 1 + self.sites[k].switched

    def sweep(self, Py_ssize_t sweeps, bint backwards, double rate):
        """Sweeps that take every site alone, in either order."""
        cdef Py_ssize_t _, k, last = self.sites.shape[0] - 1
        with nogil:
            self.blanket.begin()
            for _ in range(sweeps):
                for k in range(last + 1):
                    self.update_site(last - k if backwards else k, rate)

    cdef inline void update_site(self, Py_ssize_t k, double rate) noexcept nogil:
        cdef const Prior* prior = &self.state.priors[self.sites[k].parameter]
        if self.sites[k].discrete and prior.upper - prior.lower <= MOST_ENUMERATED:
            self.enumerate(self.sites[k].parameter, prior.lower + 0.5, <int> (prior.upper - prior.lower))
        else:
            self.slice(&self.sites[k], &self.learnt[k, 0], rate)

    cdef void enumerate(self, Py_ssize_t j, double least, int count) noexcept nogil:
        """A Gibbs draw. Each value in turn replaces the one chosen so far, by its share of the weight so far."""
        cdef double start = self.state.theta[j], chosen = start, log_total = 0, log_weight
        cdef int k
        for k in range(count):
            if least + k == start:
                continue
            self.blanket.set(j, least + k)
            log_weight = self.blanket.log_ratio()
            if log_weight == -INFINITY:
                continue
            if uniform(self.state.rng) < expit(log_weight - log_total):
                chosen = least + k
            if count > 2:
                log_total += softplus_of(log_weight - log_total)
        if chosen == start:
            self.blanket.restore()
        else:
            self.blanket.set(j, chosen)
            self.blanket.save()

    cdef double place(self, double step) noexcept nogil:
        """A whole number is the floor of a real one, so that the slice step for real numbers serves it."""
        cdef double value = floor(self.origin + step) if self.site.discrete else self.origin + step
        if self.site.discrete and fabs(value) >= LARGEST_COUNT:
            return -INFINITY
        self.blanket.set(self.site.parameter, value)
        return self.blanket.log_ratio()

    cdef void slice(self, const Site* site, Conditional* learnt, double rate) noexcept nogil:
        cdef const Prior* prior = &self.state.priors[site.parameter]
        cdef double before = self.state.theta[site.parameter], width = learnt.width, after
        self.site, self.origin = site, before
        if site.discrete:
            self.origin = before + uniform(self.state.rng)
            self.origin = self.origin if self.origin < before + 1 else before  # which only rounding can do
            width += 1
        if prior.upper - prior.lower < LARGEST_COUNT and uniform(self.state.rng) < OCCASIONAL / 2:
            width = 2 * (prior.upper - prior.lower)  # to cross values of probability zero
        slice_step(self, self.state.rng, 0, width)
        self.blanket.save()
        if rate:
            after = self.state.theta[site.parameter]
            learnt.width += rate * (fmin(SLICE_PER_STEP * fabs(after - before), LARGEST_COUNT) - learnt.width)
            learnt.variance += rate / 3 * ((after - learnt.mean) ** 2 - learnt.variance)
            learnt.mean += rate / 3 * (after - learnt.mean)
            learnt.last = after

    # A selection indicator, with the parameters that it switches on.

    cdef void update_indicator(self, Py_ssize_t k, double rate) noexcept nogil:
        self.update_switched(k, rate)
        if rate and self.exchange(k):  # Learn the other way too, however seldom the chain goes there.
            self.update_switched(k, rate)
            self.exchange(k)
        if uniform(self.state.rng) > OCCASIONAL:  # Otherwise an indicator that the data ignore would alternate.
            self.flip(k)

    cdef void update_switched(self, Py_ssize_t k, double rate) noexcept nogil:
        cdef int on = self.state.theta[self.sites[k].parameter] != 0
        cdef Py_ssize_t i
        for i in range(k + 1, k + 1 + self.sites[k].switched):
            if rate or not on or uniform(self.state.rng) < 2 * OCCASIONAL:
                self.slice(&self.sites[i], &self.learnt[i, on], rate)
            else:
                self.propose(self.sites[i].parameter, &self.learnt[i, on])

    cdef void propose(self, Py_ssize_t j, const Conditional* learnt) noexcept nogil:
        """An independence step from a logistic distribution with the learnt moments."""
        cdef double scale = LOGISTIC_SCALE * sqrt(learnt.variance), there = uniform(self.state.rng)
        cdef double here = expit(-fabs(self.state.theta[j] - learnt.mean) / scale)
        self.blanket.set(j, learnt.mean + scale * log(there / (1 - there)))
        self.blanket.decide(log(here * (1 - here) / (there * (1 - there))))

    cdef bint exchange(self, Py_ssize_t k) noexcept nogil:
        """Turn indicator k over if that is possible, and give its parameters the values that they last had that way."""
        cdef int on = self.state.theta[self.sites[k].parameter] == 0
        cdef Py_ssize_t i
        self.blanket.set(self.sites[k].parameter, on)
        for i in range(k + 1, k + 1 + self.sites[k].switched):
            if isfinite(self.learnt[i, on].last):
                self.blanket.set(self.sites[i].parameter, self.learnt[i, on].last)
        if self.blanket.log_ratio() == -INFINITY:
            self.blanket.restore()
            return False
        self.blanket.save()
        return True

    cdef void flip(self, Py_ssize_t k) noexcept nogil:
        """Turn indicator k over, while its parameters keep their standard scores (as a jump of Green 1995).

        Alone it would seldom turn on, since a draw from a wide prior hardly ever fits the data.
        """
        cdef int on = self.state.theta[self.sites[k].parameter] == 0
        cdef Conditional* before
        cdef Conditional* after
        cdef double stretch, log_jacobian = 0
        cdef Py_ssize_t i, j
        self.blanket.set(self.sites[k].parameter, on)
        for i in range(k + 1, k + 1 + self.sites[k].switched):
            j, before, after = self.sites[i].parameter, &self.learnt[i, 1 - on], &self.learnt[i, on]
            before.last, stretch = self.state.theta[j], sqrt(after.variance / before.variance)
            self.blanket.set(j, after.mean + stretch * (before.last - before.mean))
            log_jacobian += log(stretch)
        self.blanket.decide(log_jacobian)
