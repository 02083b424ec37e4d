# The likelihood and its gradient for many histories at once, where few animals share their cells.
#
# A history's chance comes from the backward algorithm: from 1 at the end, each step multiplies by the p or q of a
# cell, or sums over staying and leaving. Similar histories form a batch, whose steps run across all of them. The
# gradient takes the same steps in reverse.
#
# Where a stratum has many histories, a lane holds the stratum. Its steps are then the recursion for chi, and others
# add the logs of chi and of the cells, times the numbers of animals that they apply to.

cdef extern from "latent/spell/lanes.h" nogil:
    void lanes_step(double* out, const double* before, const Lanes* cell, const float* codes, const double* unreported)
    void lanes_reverse(double* weight, const double* before, Lanes* cell, const float* codes, const double* unreported)
    void lanes_recover(Lanes* recovery, const double* weight, const Lanes* cell, const float* codes)
    void lanes_masked(double* out, const double* values, const float* codes)
    double lanes_weigh(const float* counts, const double* chance)
    void lanes_reverse_weigh(double* out, double sign, const float* counts, const double* chance)

    int FAILURE_CODE "FAILURE", SUCCESS_CODE "SUCCESS", EITHER_CODE "EITHER"

STEP_CODES = (FAILURE_CODE, SUCCESS_CODE, EITHER_CODE)


cpdef enum StepKind:  # the codes of the last three are counts
    TRANSITION, ENTRY, RELEASES, SUCCESSES, FAILURES


cdef enum:  # in place of the slot of a recovery
    NEVER_REPORTED = -1
    NOBODY_LEAVES = -2


cdef struct Batch:
    int32_t cell_start
    int32_t cell_stop
    int32_t step_start
    int32_t step_stop
    int32_t population


cdef struct BatchStep:
    int32_t kind
    int32_t slot  # of its cell, if it has one
    int32_t recovery  # the slot of the chance that a death is reported
    int32_t occasion


@cython.final
cdef class Vectorised:
    """The first slots hold the `shared` cells, which are the same in all lanes, and the rest those of one batch."""

    cdef State state
    cdef const Batch[::1] batches
    cdef LaneCells cells
    cdef const BatchStep[::1] steps
    cdef const float[:, ::1] codes  # for each step
    cdef const double[:, ::1] frequency, unseen  # `unseen` is 1 for an all-zero history
    cdef const int32_t[::1] shared
    cdef bint enters
    cdef double[:, ::1] slots, chances  # the second holds the histories' chances before each step
    cdef double[LANES] ones
    cdef double* last  # the row of `chances` after the last step

    def __init__(self, State state, plan, slots, chances):
        self.state, self.batches, self.cells, self.steps = state, plan.batches, LaneCells(state, plan.cells), plan.steps
        self.codes, self.frequency, self.unseen = plan.codes, plan.frequency, plan.unseen
        self.shared, self.enters = plan.shared, plan.enters
        self.slots, self.chances = slots, chances
        lanes_fill(self.ones, 1)

    cdef inline Lanes* slot(self, Py_ssize_t k) noexcept nogil:
        return <Lanes*> &self.slots[k, 0]

    cdef inline const double* unreported(self, const BatchStep* step) noexcept nogil:
        if step.recovery == NOBODY_LEAVES:
            return NULL
        return &self.ones[0] if step.recovery == NEVER_REPORTED else &self.slot(step.recovery).q[0]

    cdef inline const double* counted(self, const BatchStep* step, const double* chance) noexcept nogil:
        if step.kind == RELEASES:
            return chance
        return &self.slot(step.slot).p[0] if step.kind == SUCCESSES else &self.slot(step.slot).q[0]

    cdef void predict_shared(self) noexcept nogil:
        cdef Pending pending
        cdef Cell* cell
        cdef Py_ssize_t k
        pending.size = 0
        for k in range(self.shared.shape[0]):
            cell = &self.state.cells[self.shared[k]]
            request(&pending, &cell.chance, self.state.eta(self.shared[k]), cell)
        settle(&pending)
        for k in range(self.shared.shape[0]):
            cell = &self.state.cells[self.shared[k]]
            lanes_fill(self.slot(k).p, cell.chance.p)
            lanes_fill(self.slot(k).q, cell.chance.q)
            lanes_fill(self.slot(k).adjoint, 0)

    cdef double backward(self, Spells spells, Py_ssize_t b, double* weight) noexcept nogil:
        """The log-likelihood of batch b. `weight` gets its derivative in each history's chance."""
        cdef const Batch* batch = &self.batches[b]
        cdef const BatchStep* step
        cdef double[LANES] total, work
        cdef double* chance = &self.chances[0, 0]
        cdef double counted = 0
        cdef Py_ssize_t k
        for k in range(batch.cell_start, batch.cell_stop):
            self.cells.predict(k, self.slot(self.shared.shape[0] + k - batch.cell_start))
        if self.enters:
            if spells.population != batch.population:
                fill_entry(spells, batch.population)
            lanes_fill(total, 0)
            lanes_add(total, &self.unseen[b, 0], spells.outside)
        lanes_fill(chance, 1)
        for k in range(batch.step_start, batch.step_stop):
            step = &self.steps[k]
            if step.kind == TRANSITION:
                lanes_step(chance + LANES, chance, self.slot(step.slot), &self.codes[k, 0], self.unreported(step))
                chance += LANES
            elif step.kind == ENTRY:
                lanes_masked(work, chance, &self.codes[k, 0])
                lanes_add(total, work, spells.e[step.occasion])
            else:
                counted += lanes_weigh(&self.codes[k, 0], self.counted(step, chance))
        lanes_log(work, weight, &total[0] if self.enters else chance, &self.frequency[b, 0])
        self.last = chance
        return counted + lanes_dot(work, &self.frequency[b, 0])

    cdef void reverse(self, Spells spells, Py_ssize_t b, double* final, double* gradient) noexcept nogil:
        """Just after `backward`. The expected numbers that enter go to B."""
        cdef const Batch* batch = &self.batches[b]
        cdef const BatchStep* step
        cdef double[LANES] carried, entering
        cdef double* weight = &carried[0] if self.enters else final
        cdef double* chance = self.last
        cdef double* adjoint
        cdef double sign
        cdef Py_ssize_t k
        lanes_fill(carried, 0)
        for k in range(batch.step_stop - 1, batch.step_start - 1, -1):
            step = &self.steps[k]
            if step.kind == TRANSITION:
                chance -= LANES
                if step.recovery >= 0:
                    lanes_recover(self.slot(step.recovery), weight, self.slot(step.slot), &self.codes[k, 0])
                lanes_reverse(weight, chance, self.slot(step.slot), &self.codes[k, 0], self.unreported(step))
            elif step.kind == ENTRY:
                lanes_masked(entering, final, &self.codes[k, 0])
                lanes_add(weight, entering, spells.e[step.occasion])
                spells.B[batch.population, step.occasion] += spells.e[step.occasion] * lanes_dot(entering, chance)
            else:
                adjoint = weight if step.kind == RELEASES else &self.slot(step.slot).adjoint[0]
                sign = -1 if step.kind == FAILURES else 1
                lanes_reverse_weigh(adjoint, sign, &self.codes[k, 0], self.counted(step, chance))
        for k in range(batch.cell_start, batch.cell_stop):
            self.cells.add_gradient(k, self.slot(self.shared.shape[0] + k - batch.cell_start), gradient)

    cdef double evaluate(self, Spells spells, double* gradient) noexcept nogil:
        """As `Latent.evaluate`, but not finite where the chance of a history underflows."""
        cdef double[LANES] weight
        cdef double total = 0
        cdef Cell* cell
        cdef Py_ssize_t b, k
        self.predict_shared()
        spells.population = -1
        if self.enters:
            spells.B[:, :] = 0
            spells.ghosts[:, :] = 0
        for b in range(self.batches.shape[0]):
            total += self.backward(spells, b, weight)
            if gradient != NULL:
                self.reverse(spells, b, weight, gradient)
        if gradient == NULL:
            return total
        for k in range(self.shared.shape[0]):
            cell = &self.state.cells[self.shared[k]]
            cell.successes, cell.failures = cell.chance.p * lanes_sum(self.slot(k).adjoint), 0
        if self.enters:
            spells.expecting = True
            tally_entries(spells)
            spells.expecting = False
        for k in range(self.shared.shape[0]):
            self.state.add_score(self.shared[k], gradient)
        return total

    cdef double draw_occupied(self, Spells spells) noexcept nogil:
        """Draw z for sites, whose last step is psi, and put the sum in B. Returns the log-likelihood."""
        cdef double[LANES] weight
        cdef double total = 0
        cdef int64_t occupied = 0, sites
        cdef const Lanes* psi
        cdef Py_ssize_t b, i
        self.predict_shared()
        for b in range(self.batches.shape[0]):
            total += self.backward(spells, b, weight)
            psi = self.slot(self.steps[self.batches[b].step_stop - 1].slot)
            for i in range(LANES):
                sites = <int64_t> self.frequency[b, i]
                if self.unseen[b, i]:
                    sites = binomial(self.state.rng, sites, psi.p[i] * self.last[i - LANES], psi.q[i])
                occupied += sites
        spells.B[0, 0] = occupied
        return total
