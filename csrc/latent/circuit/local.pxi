# Updates of one parameter at a time, with the states summed out, that recompute only the nodes which depend on it.

from libc.string cimport memcpy


cpdef enum:
    MOST_ENUMERATED = 16  # a discrete parameter with more values than this gets slice steps

cdef double OCCASIONAL = 0.125  # the chance of the variant of an update that guards against getting stuck


cdef struct Site:
    int64_t parameter
    int64_t discrete
    int64_t switched  # for an indicator: how many of the next sites meet the data only while it is 1
    int64_t silent  # for one of those: that no node need follow it while it is off
    int64_t layer_start  # the runs of nodes that depend on it, or on those that it switches
    int64_t layers
    int64_t root_start  # and the roots among them
    int64_t rows
    int64_t terms


cdef struct Conditional:  # what burn-in learns of a parameter; of a switched one, while it is off and while it is on
    double width  # of the slice steps
    double mean
    double variance
    double last


@cython.final
cdef class LocalUpdates(Sliceable):
    cdef Tape tape
    cdef State s
    cdef const Site[::1] sites
    cdef const Layer[::1] layers
    cdef const Root[::1] roots
    cdef Conditional[:, ::1] learnt
    cdef const Site* site
    cdef bint inactive  # that nothing in the circuit need follow this site's parameter
    cdef double origin, density

    def __init__(self, Tape tape, plan, learnt):
        self.tape, self.s, self.learnt = tape, tape.state, learnt
        self.sites, self.layers, self.roots = plan.sites, plan.layers, plan.roots

    cdef inline double local_density(self) noexcept nogil:
        cdef const Site* site = self.site
        cdef double total = 0
        cdef Py_ssize_t k
        for k in range(site.switched + 1):
            total += self.s.prior(site[k].parameter).value
        if self.inactive:
            return total
        return total + self.tape.log_density(&self.roots[site.root_start], site.rows, site.terms)

    cdef inline void visit(self, const Site* site, bint inactive) noexcept nogil:
        self.site, self.inactive, self.origin = site, inactive, self.s.theta[site.parameter]
        self.density = self.local_density()

    cdef void follow(self) noexcept nogil:
        """Bring the nodes and the density into line with theta."""
        cdef const Site* site = self.site
        if not self.inactive:
            self.tape.forward_through(&self.layers[site.layer_start], site.layers)
            if not self.tape.scaled and not self.tape.in_range(&self.roots[site.root_start], site.rows):
                self.tape.start_scaling()
                self.tape.forward_through(&self.tape.layers[0], self.tape.layers.shape[0])
        self.density = self.local_density()

    cdef void copy_nodes(self, const double* source, double* target) noexcept nogil:
        cdef const Layer* run
        cdef Py_ssize_t k
        for k in range(self.site.layers):
            run = &self.layers[self.site.layer_start + k]
            memcpy(target + run.first, source + run.first, run.count * sizeof(double))

    cdef inline void save(self) noexcept nogil:
        self.copy_nodes(&self.tape.values[0], &self.tape.adjoints[0])

    cdef inline void restore(self) noexcept nogil:
        """After theta has gone back to where it was at `save`."""
        if self.tape.scaled:
            self.follow()
        else:
            self.copy_nodes(&self.tape.adjoints[0], &self.tape.values[0])

    cdef double place(self, double step) noexcept nogil:
        """A whole number is the floor of a real one, so that the slice step for real numbers serves it."""
        cdef double value = floor(self.origin + step) if self.site.discrete else self.origin + step
        cdef const Prior* prior = &self.s.priors[self.site.parameter]
        if not (prior.lower < value < prior.upper and fabs(value) < LARGEST_COUNT):
            return -INFINITY
        if value != self.s.theta[self.site.parameter]:
            self.s.theta[self.site.parameter] = value
            self.follow()
        return self.density

    cdef void enumerate(self, double least, int count) noexcept nogil:
        """A Gibbs draw, by adding Gumbel noise to each value's log density and taking the greatest."""
        cdef double score, best = self.density - log(-log_uniform(self.s.rng)), chosen = self.origin
        cdef int k
        self.save()
        for k in range(count):
            if least + k != self.origin:
                score = self.place(least + k - self.origin) - log(-log_uniform(self.s.rng))
                if score > best:
                    best, chosen = score, least + k
        if chosen == self.origin:
            self.s.theta[self.site.parameter] = chosen
            self.restore()
        else:
            self.place(chosen - self.origin)

    cdef void slice(self, Conditional* own, double rate) noexcept nogil:
        cdef const Prior* prior = &self.s.priors[self.site.parameter]
        cdef double before = self.origin, width = own.width, after
        if self.site.discrete:
            self.origin = before + uniform(self.s.rng)
            self.origin = self.origin if self.origin < before + 1 else before  # which only rounding can do
            width += 1
        if prior.upper - prior.lower < LARGEST_COUNT and uniform(self.s.rng) < OCCASIONAL / 2:
            width = 2 * (prior.upper - prior.lower)  # to cross values of probability zero
        slice_step(self, self.s.rng, self.density, width)
        after = self.s.theta[self.site.parameter]
        if rate:
            own.width += rate * (3 * fabs(after - before) - own.width)  # a slice is about thrice the mean step in it
            own.variance += rate / 3 * ((after - own.mean) ** 2 - own.variance)
            own.mean, own.last = own.mean + rate / 3 * (after - own.mean), after

    cdef void propose(self, const Conditional* own) noexcept nogil:
        """An independence step from a logistic distribution with the learnt moments, a little widened."""
        cdef double scale = 0.65 * sqrt(own.variance), u = uniform(self.s.rng), before = self.density
        cdef double here = expit(-fabs(self.origin - own.mean) / scale)
        self.save()
        before += log(u * (1 - u) / (here * (1 - here)))
        if not accept(self.s.rng, self.place(own.mean + scale * log(u / (1 - u)) - self.origin) - before):
            self.s.theta[self.site.parameter] = self.origin
            self.restore()

    cdef void update_switched(self, Py_ssize_t k, double rate) noexcept nogil:
        """The parameters that indicator k switches. While it is off their nodes may be left stale."""
        cdef int on = self.s.theta[self.sites[k].parameter] != 0
        cdef Py_ssize_t i
        for i in range(k + 1, k + 1 + self.sites[k].switched):
            self.visit(&self.sites[i], self.sites[i].silent and not on)
            if rate or self.inactive or uniform(self.s.rng) < 2 * OCCASIONAL:
                self.slice(&self.learnt[i, on], rate)
            else:
                self.propose(&self.learnt[i, on])

    cdef void exchange(self, Py_ssize_t k) noexcept nogil:
        """Turn indicator k over, and give its parameters the values that they last had that way."""
        cdef int on = self.s.theta[self.sites[k].parameter] == 0
        cdef Py_ssize_t i
        self.s.theta[self.sites[k].parameter] = on
        for i in range(k + 1, k + 1 + self.sites[k].switched):
            if isfinite(self.learnt[i, on].last):
                self.s.theta[self.sites[i].parameter] = self.learnt[i, on].last
        self.site, self.inactive = &self.sites[k], False
        self.follow()

    cdef void flip(self, Py_ssize_t k) noexcept nogil:
        """Turn indicator k over, while its parameters keep their standard scores (as a jump of Green 1995).

        Alone it would seldom turn on, since a draw from a wide prior hardly ever fits the data.
        """
        cdef int on = self.s.theta[self.sites[k].parameter] == 0
        cdef Conditional* learnt
        cdef double stretch, before
        cdef Py_ssize_t i, j
        self.visit(&self.sites[k], False)
        self.save()
        self.s.theta[self.site.parameter], before = on, self.density
        for i in range(k + 1, k + 1 + self.site.switched):
            j, learnt = self.sites[i].parameter, &self.learnt[i, 0]
            learnt[1 - on].last, stretch = self.s.theta[j], sqrt(learnt[on].variance / learnt[1 - on].variance)
            self.s.theta[j] = learnt[on].mean + stretch * (self.s.theta[j] - learnt[1 - on].mean)
            before -= log(stretch)
        self.follow()
        if not accept(self.s.rng, self.density - before):
            self.s.theta[self.site.parameter] = 1 - on
            for i in range(k + 1, k + 1 + self.site.switched):
                self.s.theta[self.sites[i].parameter] = self.learnt[i, 1 - on].last
            self.restore()

    cdef void update(self, double rate) noexcept nogil:
        """After `forward`."""
        cdef const Prior* prior
        cdef Py_ssize_t k = 0
        while k < self.sites.shape[0]:
            prior = &self.s.priors[self.sites[k].parameter]
            if self.sites[k].switched:
                self.update_switched(k, rate)
                if rate:  # learn the other way too, however seldom the chain goes there
                    self.exchange(k)
                    if self.density > -INFINITY:
                        self.update_switched(k, rate)
                    self.exchange(k)
                if uniform(self.s.rng) > OCCASIONAL:  # or an indicator that the data ignore would alternate
                    self.flip(k)
            else:
                self.visit(&self.sites[k], False)
                if self.site.discrete and prior.upper - prior.lower <= MOST_ENUMERATED:
                    self.enumerate(prior.lower + 0.5, <int> (prior.upper - prior.lower))
                else:
                    self.slice(&self.learnt[k, 0], rate)
            k += 1 + self.sites[k].switched
