# Each sd and correlation is updated twice: with its effects held still, and with its effects moving along.
# The first mixes well when the data pin the effects, and the second also when they do not.


cdef struct Group:  # an sd or a correlation, and the effects[start:stop] that it governs
    int64_t parameter
    int64_t start
    int64_t stop
    int64_t interweaves  # which needs counts that say all that the data do of those effects


cdef double BACTRIAN_GOAL = 0.3  # the best chance of acceptance for a Bactrian step (Yang & Rodriguez 2013)


@cython.final
cdef class Variances(Update):
    cdef State state
    cdef const Group[::1] groups
    cdef const int64_t[::1] effects
    cdef double[:, ::1] scales  # of the steps on the parameter itself, and on its log
    cdef int64_t[::1] periods  # Gibbs steps from one interweaving update to the next
    cdef Standardised[::1] standardised
    cdef int64_t[::1] touched  # the cells of a proposal
    cdef Py_ssize_t touched_count  # and their number
    cdef const Group* group  # the one in hand
    cdef const Prior* effect  # the prior of its effects
    cdef double origin  # the parameter's value at step 0
    cdef double squares, products, partner_squares  # sums over the effects and their partners, which suffice

    def __init__(self, State state, plan, standardised, touched):
        self.state, self.groups, self.effects, self.standardised = state, plan.groups, plan.effects, standardised
        self.scales, self.periods, self.touched = plan.scales, plan.periods, touched

    cdef void begin(self, Py_ssize_t k) noexcept nogil:
        cdef Py_ssize_t i, j
        cdef double x, y
        self.group = &self.groups[k]
        self.effect = &self.state.priors[self.effects[self.group.start]]
        self.origin = self.state.theta[self.group.parameter]
        self.squares = self.products = self.partner_squares = 0
        for i in range(self.group.start, self.group.stop):
            j = self.effects[i]
            x = self.state.theta[j]
            self.squares += x * x
            if self.effect.partner >= 0:
                y = self.state.theta[self.state.priors[j].partner]
                self.products += x * y
                self.partner_squares += y * y

    cdef double place(self, double step) noexcept nogil:
        """With the effects held still. An sd steps on the log scale."""
        cdef bint is_sd = self.group.parameter == self.effect.sd
        cdef double n = self.group.stop - self.group.start, density, sd, other, rho, distance
        # The effects' normalising constant is sd ** -n, and the Jacobian of the log scale is sd.
        self.state.theta[self.group.parameter] = self.origin * exp(step) if is_sd else self.origin + step
        density = self.state.prior(self.group.parameter).value - ((n - 1) * step if is_sd else 0)
        if not density > -INFINITY:
            return -INFINITY
        sd = self.state.theta[self.effect.sd]
        distance = self.squares / (sd * sd)
        if self.effect.partner < 0:
            return density - 0.5 * distance
        if self.state.priors[self.effect.partner].partner != self.effects[self.group.start]:  # not a mere pair
            return density + self.given_partners() + (n * step if is_sd else 0)
        other = self.state.theta[self.state.priors[self.effect.partner].sd]
        rho = self.state.theta[self.effect.correlation]
        distance += self.partner_squares / (other * other) - 2 * rho * self.products / (sd * other)
        return density - 0.5 * (n * log(1 - rho * rho) + distance / (1 - rho * rho))

    cdef double given_partners(self) noexcept nogil:
        """The log density of the effects given their partners, whose density the parameter does not change."""
        cdef Py_ssize_t i
        cdef Gaussian given
        cdef double density = 0, x
        for i in range(self.group.start, self.group.stop):
            given = effect_prior(&self.state.priors[0], &self.state.theta[0], self.effects[i])
            x = self.state.theta[self.effects[i]] - given.mean
            density -= 0.5 * (log(given.variance) + x * x / given.variance)
        return density

    cdef bint draw_conjugate(self) noexcept nogil:
        """The inverse-gamma draw. Whether it fails, by its bounds, does not depend on the sd that it replaces."""
        cdef const Prior* prior = &self.state.priors[self.group.parameter]
        cdef double shape = 0.5 * (self.group.stop - self.group.start), scale = 0.5 * self.squares, sd
        if prior.density == INVERSE_GAMMA:
            shape, scale = shape + prior.a, scale + prior.b
        else:
            shape -= 0.5  # a uniform prior on the sd
        if self.effect.partner >= 0 or prior.density not in (UNIFORM, INVERSE_GAMMA) or shape < 1:
            return False
        sd = sqrt(scale / random_standard_gamma(self.state.rng, shape))
        if not prior.lower < sd < prior.upper:
            return False
        self.state.theta[self.group.parameter] = sd
        return True

    cdef void centred(self, Py_ssize_t k) noexcept nogil:
        """The conditional sd of a log sd or a correlation is below 1 / sqrt(effects), and a slice is three such."""
        self.begin(k)
        if not self.draw_conjugate():
            slice_step(self, self.state.rng, self.place(0), 3 / sqrt(self.group.stop - self.group.start))

    cdef double approximate(self) noexcept nogil:
        """Expand each effect's log-likelihood about 0, so that the result does not depend on the effect.

        Returns the log-likelihood of their cells as they stand.
        """
        cdef Py_ssize_t i, j, link, saved = 0
        cdef double likelihood = 0
        cdef Curve curve
        cdef const Cell* cell
        cdef Pending pending
        pending.size = 0
        for i in range(self.group.start, self.group.stop):
            j = self.effects[i]
            for link in range(self.state.column_start[j], self.state.column_start[j + 1]):
                cell = &self.state.cells[self.state.columns[link].index]
                likelihood += binomial_log(cell)
                request(
                    &pending,
                    &self.state.saved[saved],
                    cell.chance.eta - self.state.columns[link].weight * self.state.theta[j],
                    cell,
                )
                saved += 1
        settle(&pending)
        saved = 0
        for i in range(self.group.start, self.group.stop):
            j, curve = self.effects[i], Curve(0, 0, 0)
            for link in range(self.state.column_start[j], self.state.column_start[j + 1]):
                cell = &self.state.cells[self.state.columns[link].index]
                add_cell(&curve, cell, &self.state.saved[saved], self.state.columns[link].weight)
                saved += 1
            self.standardised[i].gradient, self.standardised[i].curvature = curve.gradient, curve.curvature
        return likelihood

    cdef double prior_of_scores(self, bint forward) noexcept nogil:
        """The log prior of the parameter and the scores. The effects are set from those if `forward`."""
        cdef LogSum squared_jacobian
        cdef double density = self.state.prior(self.group.parameter).value
        cdef Py_ssize_t i, j
        cdef Gaussian prior
        start_log(&squared_jacobian, 0)
        for i in range(self.group.start, self.group.stop):
            j = self.effects[i]
            prior = effect_prior(&self.state.priors[0], &self.state.theta[0], j)
            density += standardise(self.state, j, prior, &self.standardised[i], forward, &squared_jacobian)
        return density + 0.5 * finish_log(&squared_jacobian)

    cdef double try_cells(self) noexcept nogil:
        """The log-likelihood at the moved effects. The cells' new chances wait in `saved`, for `keep_cells`."""
        cdef Py_ssize_t i, j, link, saved = 0
        cdef double likelihood = 0, step, eta
        cdef const Cell* cell
        cdef Pending pending
        pending.size = 0
        for i in range(self.group.start, self.group.stop):
            j = self.effects[i]
            step = self.state.theta[j] - self.standardised[i].origin
            for link in range(self.state.column_start[j], self.state.column_start[j + 1]):
                cell = &self.state.cells[self.state.columns[link].index]
                eta = cell.chance.eta + self.state.columns[link].weight * step
                request(&pending, &self.state.saved[saved], eta, cell)
                self.touched[saved] = self.state.columns[link].index
                saved += 1
        settle(&pending)
        self.touched_count = saved
        for i in range(saved):
            cell = &self.state.cells[self.touched[i]]
            likelihood += cell.successes * self.state.saved[i].log_p + cell.failures * self.state.saved[i].log_q
        return likelihood

    cdef void keep_cells(self) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.touched_count):
            self.state.cells[self.touched[i]].chance = self.state.saved[i]

    cdef void undo(self) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.group.start, self.group.stop):
            self.state.theta[self.effects[i]] = self.standardised[i].origin

    cdef void interweave(self, Py_ssize_t k, double rate) noexcept nogil:
        """Two Metropolis steps. For an sd the second is on the log scale, which suits a prior that piles up at 0."""
        cdef Py_ssize_t j = self.groups[k].parameter
        cdef double here, there, before, step
        cdef bint accepted, on_log
        cdef int attempt
        self.group = &self.groups[k]
        here = self.approximate()
        here += self.prior_of_scores(False)
        for attempt in range(2):
            on_log = attempt == 1 and self.state.priors[self.effects[self.group.start]].sd == j
            before, step, accepted = self.state.theta[j], self.scales[k, attempt] * bactrian(self.state.rng), False
            self.state.theta[j] = before * exp(step) if on_log else before + step
            if self.state.prior(j).value > -INFINITY:
                there = self.prior_of_scores(True)
                there += self.try_cells()
                accepted = accept(self.state.rng, there - here + (step if on_log else 0))
                if accepted:
                    here = there
                    self.keep_cells()
                else:
                    self.undo()
            if not accepted:
                self.state.theta[j] = before
            if rate:
                self.scales[k, attempt] *= exp(rate * (accepted - BACTRIAN_GOAL))

    cdef void move(self, const Turn* turn) noexcept nogil:
        cdef Py_ssize_t k
        for k in range(self.groups.shape[0]):
            self.centred(k)
            if self.groups[k].interweaves and turn.number % self.periods[k] == 0:
                self.interweave(k, turn.rate)

    # One parameter at a time, for teaching.

    def draw_one(self, Py_ssize_t k):
        self.centred(k)

    def profile(self, Py_ssize_t k, const double[::1] steps, double[::1] out):
        """The log conditional density at these steps, with the effects held still."""
        cdef Py_ssize_t i
        self.begin(k)
        for i in range(steps.shape[0]):
            out[i] = self.place(steps[i])
        self.state.theta[self.group.parameter] = self.origin
