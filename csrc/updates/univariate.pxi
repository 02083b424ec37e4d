# Independence moves for one logit, on the collapsed likelihood.
#
# Under a very wide prior its posterior may be a narrow mode beside a long plateau, which no gradient crosses. And the
# last capture probability lies on a ridge, for the data show only its product with the last survival, and in
# Jolly-Seber with the last entry. Those then *follow* the move, so that each product stays as it is.


cdef struct Proposal:
    int64_t parameter
    int64_t follower_start  # its followers are followers[start:stop], and each has a single cell
    int64_t follower_stop
    int64_t pivot  # the parameter's cell whose products with those are kept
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
    cdef const int32_t[::1] followers, cells, units  # that each proposal changes; all end in a spare entry
    cdef double[::1] followers_before  # their values, to undo a proposal
    cdef int64_t[::1] periods  # in Gibbs steps; burn-in shortens that of a logit which reaches its plateau

    def __init__(self, Latent latent, plan, periods, followers_before):
        self.state, self.latent, self.proposals, self.periods = latent.state, latent, plan.proposals, periods
        self.followers, self.followers_before = plan.followers, followers_before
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
        cdef double likelihood = self.log_likelihood(k), old, new, log_ratio, new_likelihood
        cdef bint on_ridge = proposal.follower_stop > proposal.follower_start
        cdef Py_ssize_t i
        for _ in range(TRIES_ON_PLATEAU if on_ridge and proposal.sd > NEAR else TRIES):
            old, new = value[0], normal(self.state.rng)
            new = proposal.mean + proposal.sd * new if uniform(self.state.rng) < 0.5 else NEAR * new
            log_ratio = log(proposal_density(proposal, old) / proposal_density(proposal, new))
            log_ratio += self.shift(proposal.parameter, new - old)
            for i in range(proposal.follower_start, proposal.follower_stop):
                self.followers_before[i] = self.state.theta[self.followers[i]]
                log_ratio += self.keep_product(proposal, self.followers[i], new - old)
            if log_ratio > -INFINITY:
                self.predict_cells(k)
                new_likelihood = self.log_likelihood(k)
                if accept(self.state.rng, log_ratio + new_likelihood - likelihood):
                    likelihood = new_likelihood
                    if learning and fabs(new - old) > FAR:
                        self.periods[k] = 1
                    continue
                self.restore_cells(k)
            value[0] = old
            for i in range(proposal.follower_start, proposal.follower_stop):
                self.state.theta[self.followers[i]] = self.followers_before[i]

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

    cdef double keep_product(self, const Proposal* proposal, Py_ssize_t follower, double step) noexcept nogil:
        """Move a follower. Returns the log Jacobian plus the prior's change, which is NaN if its cell passes 1."""
        cdef const Link* link = &self.state.columns[self.state.column_start[follower]]
        cdef const Chance* chance = &self.state.cells[link.index].chance
        cdef const Chance* pivot = &self.state.cells[proposal.pivot].chance
        cdef Chance new_pivot
        set_logit(&new_pivot, pivot.eta + proposal.weight * step)
        cdef double new_log_p = chance.log_p + pivot.log_p - new_pivot.log_p, new_log_q = log(-expm1(new_log_p))
        cdef double follower_step = (new_log_p - new_log_q - chance.eta) / link.weight
        return chance.log_q - new_log_q + self.shift(follower, follower_step)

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
