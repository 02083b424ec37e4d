# Metropolis steps on the likelihood with the latent states summed out. Where capture is rare the states pin the
# parameters, and these steps free them. The states are stale afterwards, so the latent step always comes next.

from libc.math cimport fmin


cdef struct Block:  # parameters that move together, with ranges into the lists of SummedOut
    int64_t member_start
    int64_t size
    int64_t cell_start
    int64_t cell_stop
    int64_t stratum_start
    int64_t stratum_stop
    int64_t matrix_start  # of size * size numbers
    int64_t shares_cells  # with parameters outside the block


cdef enum:
    TAIL = 8  # degrees of freedom of the t distribution that a block's proposals follow


cdef class SummedOut:
    cdef State s
    cdef const Block[::1] blocks
    cdef const int32_t[::1] members, cells, strata
    cdef double[::1] origin, step

    def __init__(self, State s, plan, scratch):
        self.s, self.blocks, self.members, self.cells, self.strata = s, plan.blocks, plan.members, plan.cells, plan.strata
        self.origin, self.step = scratch[0], scratch[1]

    @cython.final
    cdef double log_likelihood(self, const Block* block) noexcept nogil:
        """Those terms that the block can change."""
        cdef LogSum total = LogSum(0, 1)
        cdef Py_ssize_t i
        for i in range(block.cell_start, block.cell_stop):
            total.sum += known_log(&self.s.cells[self.cells[i]])
        self.s.population = -1
        for i in range(block.stratum_start, block.stratum_stop):
            fill_tables(self.s, self.strata[i])
            add_unknown(self.s, self.strata[i], &total)
        return finish_log(&total)

    @cython.final
    cdef bint propose(self, const Block* block, double log_ratio, double* likelihood) noexcept nogil:
        """Try to add self.step to the members. `log_ratio` is the proposal's part of the Metropolis ratio."""
        cdef Py_ssize_t i, j, link
        cdef double proposed
        cdef Cell* cell
        for i in range(block.size):  # one at a time, which is right for partners too
            j = self.members[block.member_start + i]
            self.origin[i] = self.s.theta[j]
            log_ratio -= self.s.prior(j).value
            self.s.theta[j] += self.step[i]
            log_ratio += self.s.prior(j).value
        if log_ratio > -INFINITY:
            for i in range(block.cell_start, block.cell_stop):
                self.s.saved[i - block.cell_start] = self.s.cells[self.cells[i]].chance
            for i in range(block.size):
                j = self.members[block.member_start + i]
                for link in range(self.s.column_start[j], self.s.column_start[j + 1]):
                    self.s.cells[self.s.columns[link].index].chance.eta += self.s.columns[link].weight * self.step[i]
            for i in range(block.cell_start, block.cell_stop):
                cell = &self.s.cells[self.cells[i]]
                set_eta(cell, cell.chance.eta)
            proposed = self.log_likelihood(block)
            if accept(self.s.rng, log_ratio + proposed - likelihood[0]):
                likelihood[0] = proposed
                return True
            for i in range(block.cell_start, block.cell_stop):
                self.s.cells[self.cells[i]].chance = self.s.saved[i - block.cell_start]
        for i in range(block.size):
            self.s.theta[self.members[block.member_start + i]] = self.origin[i]
        return False


cdef inline double leap_density(const Prior* prior, double x) noexcept nogil:
    return exp(-0.5 * ((x - prior.a) / prior.b) ** 2) / prior.b + exp(-0.5 * (x / 4) ** 2) / 4


@cython.final
cdef class Leaps(SummedOut):
    """For a logit with a very wide normal prior, whose posterior may be a narrow mode beside a long plateau."""

    cdef void leap(self, Py_ssize_t k) noexcept nogil:
        """Propose from the prior, or from the range in which a probability is neither 0 nor 1."""
        cdef const Block* block = &self.blocks[k]
        cdef const Prior* prior = &self.s.priors[self.members[block.member_start]]
        cdef double now = self.s.theta[self.members[block.member_start]], z = normal(self.s.rng)
        cdef double new = prior.a + prior.b * z if uniform(self.s.rng) < 0.5 else 4 * z
        cdef double likelihood = self.log_likelihood(block)
        self.step[0] = new - now
        self.propose(block, log(leap_density(prior, now) / leap_density(prior, new)), &likelihood)


@cython.final
cdef class Jumps(SummedOut):
    """Moves a block within a t distribution fitted to it in burn-in (a Crank-Nicolson step; Cotter et al. 2013).

    With stride 1 the proposal is independent of the present value; with a small one it is a random walk. The
    distribution describes each member plus the other terms of its cells, which the data pin even when the
    member alone trades off against them.
    """

    cdef double[::1] centre, factor, stride  # the fit: mean, lower Cholesky factor; and the share drawn afresh
    cdef int64_t[::1] repeats  # in each sweep
    cdef double[::1] sums, products, gibbs_travel, own_travel, before  # what burn-in learns from
    cdef double[::1] x, z, new_z, rest

    def __init__(self, State s, plan, scratch, tuning, rest):
        SummedOut.__init__(self, s, plan, scratch)
        self.x, self.z, self.new_z, self.rest = scratch[2], scratch[3], scratch[4], rest
        self.centre, self.factor, self.stride, self.repeats = tuning.centre, tuning.factor, tuning.stride, tuning.repeats
        self.sums, self.products, self.before = tuning.sums, tuning.products, tuning.before
        self.gibbs_travel, self.own_travel = tuning.gibbs_travel, tuning.own_travel

    cdef void locate(self, const Block* block) noexcept nogil:
        """x = each member, plus its least-squares share of the other terms. That share stays put while it moves."""
        cdef Py_ssize_t i, j, link
        cdef double share, norm
        for i in range(block.size):
            self.x[i] = self.s.theta[self.members[block.member_start + i]]
        if not block.shares_cells:
            return
        for i in range(block.cell_start, block.cell_stop):
            self.rest[self.cells[i]] = self.s.cells[self.cells[i]].chance.eta
        for i in range(block.size):
            j = self.members[block.member_start + i]
            for link in range(self.s.column_start[j], self.s.column_start[j + 1]):
                self.rest[self.s.columns[link].index] -= self.s.columns[link].weight * self.x[i]
        for i in range(block.size):
            j = self.members[block.member_start + i]
            share = norm = 0
            for link in range(self.s.column_start[j], self.s.column_start[j + 1]):
                share += self.s.columns[link].weight * self.rest[self.s.columns[link].index]
                norm += self.s.columns[link].weight ** 2
            self.x[i] += share / norm

    cdef void jump(self, Py_ssize_t k, double rate) noexcept nogil:
        cdef const Block* block = &self.blocks[k]
        cdef const double* factor = &self.factor[block.matrix_start]
        cdef Py_ssize_t i, j, _, d = block.size
        cdef double likelihood = self.log_likelihood(block), radius = TAIL, new_radius, total, keep, noise
        cdef bint accepted
        self.locate(block)
        for i in range(d):
            total = self.x[i] - self.centre[block.member_start + i]
            for j in range(i):
                total -= factor[i * d + j] * self.z[j]
            self.z[i] = total / factor[i * d + i]
            radius += self.z[i] ** 2
        for _ in range(self.repeats[k]):
            # A t is a normal of random scale. Draw that scale given z, then take a step that keeps the normal.
            keep = sqrt(1 - self.stride[k] ** 2)
            noise = self.stride[k] * sqrt(0.5 * radius / random_standard_gamma(self.s.rng, 0.5 * (TAIL + d)))
            new_radius = TAIL
            for i in range(d):
                self.new_z[i] = keep * self.z[i] + noise * normal(self.s.rng)
                new_radius += self.new_z[i] ** 2
                total = 0
                for j in range(i + 1):
                    total += factor[i * d + j] * (self.new_z[j] - self.z[j])
                self.step[i] = total
            accepted = self.propose(block, 0.5 * (TAIL + d) * log(new_radius / radius), &likelihood)
            if accepted:
                radius = new_radius
                for i in range(d):
                    self.z[i] = self.new_z[i]
                    if rate:
                        self.own_travel[block.member_start + i] += self.step[i] ** 2
            if rate:
                self.stride[k] = fmin(tune(self.stride[k], accepted, 0.25, rate), 1)

    cdef void watch(self, bint after_gibbs) noexcept nogil:
        """Called before and after the parameter step of each sweep in burn-in."""
        cdef const Block* block
        cdef Py_ssize_t k, i, j, member
        for k in range(self.blocks.shape[0]):
            block = &self.blocks[k]
            self.locate(block)
            for i in range(block.size):
                member = block.member_start + i
                if not after_gibbs:
                    self.before[member] = self.x[i]
                    continue
                self.gibbs_travel[member] += (self.x[i] - self.before[member]) ** 2
                self.sums[member] += self.x[i]
                for j in range(i + 1):
                    self.products[block.matrix_start + i * block.size + j] += self.x[i] * self.x[j]
