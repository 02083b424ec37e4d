# Independence moves for one logit, on the collapsed likelihood.
#
# Under a very wide prior its posterior may be a narrow mode beside a long plateau, which no gradient crosses. And the
# last capture probability lies on a ridge, for the data show only its product with the last survival. That survival
# then follows the move, so that the product stays as it is.


cdef struct Proposal:
    int64_t parameter
    int64_t follower  # the survival parameter, which has a single cell, or -1
    int64_t pivot  # the capture cell whose product with survival is kept
    double weight  # of the parameter in that cell
    double mean  # half of the proposals come from this normal, which is the prior if that is wide
    double sd


cdef enum:
    NEAR = 4  # the other half have this sd about 0, where a probability is neither 0 nor 1
    FAR = 20  # a jump this long must have gone to or from the plateau
    TRIES = 2  # in one move, which share the cost of the likelihood at its start
    TRIES_ON_PLATEAU = 12  # a ridge that ends on a plateau has a second mode, which few proposals reach or leave


cdef inline double proposal_density(const Proposal* proposal, double x) noexcept nogil:
    return exp(-0.5 * ((x - proposal.mean) / proposal.sd) ** 2) / proposal.sd + exp(-0.5 * (x / NEAR) ** 2) / NEAR


@cython.final
cdef class Univariate(Update):
    cdef State state
    cdef Latent latent
    cdef const Proposal[::1] proposals
    cdef const int64_t[::1] cell_start, unit_start
    cdef const int32_t[::1] cells, units  # that each proposal changes; both end in a spare entry
    cdef int64_t[::1] periods  # in Gibbs steps; burn-in shortens that of a logit which reaches its plateau

    def __init__(self, Latent latent, plan, periods):
        self.state, self.latent, self.proposals, self.periods = latent.state, latent, plan.proposals, periods
        self.cell_start, self.cells = plan.cell_start, plan.cells
        self.unit_start, self.units = plan.unit_start, plan.units

    cdef void move(self, const Turn* turn) noexcept nogil:
        cdef Py_ssize_t k
        for k in range(self.proposals.shape[0]):
            if (turn.number + k) % self.periods[k] == 0:
                self.move_one(k, turn.rate > 0)

    cdef void move_one(self, Py_ssize_t k, bint learning) noexcept nogil:
        cdef const Proposal* proposal = &self.proposals[k]
        cdef double* value = &self.state.theta[proposal.parameter]
        cdef double* follower = &self.state.theta[proposal.follower] if proposal.follower >= 0 else value
        cdef double likelihood = self.log_likelihood(k), old, old_follower, new, log_ratio, new_likelihood
        for _ in range(TRIES_ON_PLATEAU if proposal.follower >= 0 and proposal.sd > NEAR else TRIES):
            old, old_follower, new = value[0], follower[0], normal(self.state.rng)
            new = proposal.mean + proposal.sd * new if uniform(self.state.rng) < 0.5 else NEAR * new
            log_ratio = log(proposal_density(proposal, old) / proposal_density(proposal, new))
            log_ratio += self.shift(proposal.parameter, new - old)
            if proposal.follower >= 0:
                log_ratio += self.keep_product(proposal, new - old)
            if log_ratio > -INFINITY:
                self.predict_cells(k)
                new_likelihood = self.log_likelihood(k)
                if accept(self.state.rng, log_ratio + new_likelihood - likelihood):
                    likelihood = new_likelihood
                    if learning and fabs(new - old) > FAR:
                        self.periods[k] = 1
                    continue
                self.restore_cells(k)
            follower[0], value[0] = old_follower, old

    cdef double log_likelihood(self, Py_ssize_t k) noexcept nogil:
        """The part that proposal k can change."""
        cdef Py_ssize_t cell = self.cell_start[k], unit = self.unit_start[k]
        return self.latent.part(
            &self.cells[cell], self.cell_start[k + 1] - cell, &self.units[unit], self.unit_start[k + 1] - unit
        )

    cdef inline double shift(self, Py_ssize_t j, double step) noexcept nogil:
        """Move theta[j], and return the change in the log prior."""
        cdef double before = self.state.prior(j).value
        self.state.theta[j] += step
        return self.state.prior(j).value - before

    cdef double keep_product(self, const Proposal* proposal, double step) noexcept nogil:
        """Move the follower. Returns the log Jacobian plus the prior's change, which is NaN if survival passes 1."""
        cdef const Link* link = &self.state.columns[self.state.column_start[proposal.follower]]
        cdef const Chance* phi = &self.state.cells[link.index].chance
        cdef const Chance* p = &self.state.cells[proposal.pivot].chance
        cdef Chance new_p
        set_logit(&new_p, p.eta + proposal.weight * step)
        cdef double log_survival = phi.log_p + p.log_p - new_p.log_p, log_death = log(-expm1(log_survival))
        cdef double follower_step = (log_survival - log_death - phi.eta) / link.weight
        return phi.log_q - log_death + self.shift(proposal.follower, follower_step)

    cdef inline void predict_cells(self, Py_ssize_t k) noexcept nogil:
        """Save the cells of proposal k, and bring them into line with theta."""
        cdef Py_ssize_t i, first = self.cell_start[k]
        cdef Cell* cell
        cdef Pending pending
        pending.size = 0
        for i in range(first, self.cell_start[k + 1]):
            cell = &self.state.cells[self.cells[i]]
            self.state.saved[i - first] = cell.chance
            request(&pending, &cell.chance, self.state.eta(self.cells[i]), cell)
        settle(&pending)

    cdef inline void restore_cells(self, Py_ssize_t k) noexcept nogil:
        cdef Py_ssize_t i, first = self.cell_start[k]
        for i in range(first, self.cell_start[k + 1]):
            self.state.cells[self.cells[i]].chance = self.state.saved[i - first]
