# Independence moves for one logit, on the collapsed likelihood.
#
# Under a very wide prior its posterior may be a narrow mode beside a long plateau, which no gradient crosses. And the
# last capture probability lies on a ridge, for the data show only its product with the last survival: then that
# survival follows it.


cdef struct Proposal:
    int64_t parameter
    int64_t follower  # the survival parameter, or -1
    int64_t pivot  # the capture cell whose product with survival is kept
    double weight  # of the parameter in that cell
    double mean  # half of the proposals come from this normal
    double sd


cdef enum:
    NEAR = 4  # the other half have this sd about 0, where a probability is neither 0 nor 1
    TRIES = 2
    TRIES_ON_PLATEAU = 12  # a ridge that ends on a plateau has a second mode, which few proposals reach or leave


cdef inline double proposal_density(const Proposal* own, double x) noexcept nogil:
    return exp(-0.5 * ((x - own.mean) / own.sd) ** 2) / own.sd + exp(-0.5 * (x / NEAR) ** 2) / NEAR


@cython.final
cdef class Univariate(Update):
    cdef State s
    cdef Latent latent
    cdef const Proposal[::1] proposals
    cdef const int64_t[::1] cell_start, unit_start
    cdef const int32_t[::1] cells, units  # that each proposal changes; both end in a spare entry
    cdef int64_t[::1] period  # in Gibbs steps; burn-in shortens it for a logit that reaches its plateau

    def __init__(self, Latent latent, plan, period):
        self.s, self.latent, self.proposals, self.period = latent.state, latent, plan.proposals, period
        self.cell_start, self.cells = plan.cell_start, plan.cells
        self.unit_start, self.units = plan.unit_start, plan.units

    cdef double log_likelihood(self, Py_ssize_t k) noexcept nogil:
        cdef Py_ssize_t cell = self.cell_start[k], unit = self.unit_start[k]
        return self.latent.part(
            &self.cells[cell], self.cell_start[k + 1] - cell, &self.units[unit], self.unit_start[k + 1] - unit
        )

    cdef inline double shift(self, Py_ssize_t j, double step) noexcept nogil:
        """Returns the change in the log prior."""
        cdef double before = self.s.prior(j).value
        self.s.theta[j] += step
        return self.s.prior(j).value - before

    cdef double keep_product(self, const Proposal* own, double step) noexcept nogil:
        """Move the follower. Returns the log Jacobian and the prior's change: NaN if survival would pass 1."""
        cdef const Link* link = &self.s.columns[self.s.column_start[own.follower]]
        cdef const Chance* phi = &self.s.cells[link.index].chance
        cdef const Chance* p = &self.s.cells[own.pivot].chance
        cdef Chance new_p
        set_logit(&new_p, p.eta + own.weight * step)
        cdef double log_phi = phi.log_p + p.log_p - new_p.log_p, log_death = log(-expm1(log_phi))
        return phi.log_q - log_death + self.shift(own.follower, (log_phi - log_death - phi.eta) / link.weight)

    cdef void move(self, const Turn* turn) noexcept nogil:
        cdef Py_ssize_t k
        for k in range(self.proposals.shape[0]):
            if (turn.number + k) % self.period[k] == 0:
                self.propose(k, turn.rate > 0)

    cdef void propose(self, Py_ssize_t k, bint learning) noexcept nogil:
        cdef const Proposal* own = &self.proposals[k]
        cdef Py_ssize_t i, first = self.cell_start[k], j = own.parameter, other = max(own.follower, 0)
        cdef double likelihood = self.log_likelihood(k), now, followed, new, ratio, proposed
        cdef Cell* cell
        cdef Pending pending
        pending.size = 0
        for _ in range(TRIES_ON_PLATEAU if own.follower >= 0 and own.sd > NEAR else TRIES):
            now, followed, new = self.s.theta[j], self.s.theta[other], normal(self.s.rng)
            new = own.mean + own.sd * new if uniform(self.s.rng) < 0.5 else NEAR * new
            ratio = log(proposal_density(own, now) / proposal_density(own, new)) + self.shift(j, new - now)
            if own.follower >= 0:
                ratio += self.keep_product(own, new - now)
            if ratio > -INFINITY:
                for i in range(first, self.cell_start[k + 1]):
                    cell = &self.s.cells[self.cells[i]]
                    self.s.saved[i - first] = cell.chance
                    request(&pending, &cell.chance, self.s.eta(self.cells[i]), cell)
                settle(&pending)
                proposed = self.log_likelihood(k)
                if accept(self.s.rng, ratio + proposed - likelihood):
                    likelihood = proposed
                    if learning and fabs(new - now) > 5 * NEAR:
                        self.period[k] = 1
                    continue
                for i in range(first, self.cell_start[k + 1]):
                    self.s.cells[self.cells[i]].chance = self.s.saved[i - first]
            self.s.theta[other] = followed
            self.s.theta[j] = now
