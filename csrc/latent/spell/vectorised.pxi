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
    void lanes_reverse(
        double* weight, double* by_p, const double* before, const Lanes* cell, const float* codes,
        const double* unreported
    )
    void lanes_trials(double* out, const double* before, const Lanes* cell, const float* successes, int trials)
    void lanes_reverse_trials(
        double* weight, double* by_p, const double* after, const Lanes* cell, const float* successes, int trials
    )
    void lanes_recover(double* by_recovery, const double* weight, const Lanes* cell, const float* codes)
    void lanes_masked(double* out, const double* values, const float* codes)
    void lanes_weigh(LaneLogs* total, const float* counts, const double* chance)
    void lanes_reverse_weigh(double* out, double sign, const float* counts, const double* chance)

    int FAILURE_CODE "FAILURE", SUCCESS_CODE "SUCCESS", EITHER_CODE "EITHER"

STEP_CODES = (FAILURE_CODE, SUCCESS_CODE, EITHER_CODE)

cdef double LEAST_HISTORY = 1e-300  # a smaller chance may have lost digits, and is left to the recursions in logs


cpdef enum StepKind:  # the codes of the last four are counts
    TRANSITION, ENTRY, RELEASES, SUCCESSES, FAILURES
    TRIALS  # several transitions on one shared cell at once; the code is the number of successes


cdef enum:  # in place of the slot of a recovery
    NEVER_REPORTED = -1
    NOBODY_LEAVES = -2


cdef struct Batch:
    int32_t step_start
    int32_t step_stop
    int32_t population
    int32_t singles  # whether no history in it has a frequency above 1


cdef struct BatchStep:
    int32_t kind
    int32_t slot  # of its cell, if it has one
    int32_t recovery  # the slot of the chance that a death is reported
    int32_t occasion  # of an entry
    int32_t trials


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
    cdef bint enters  # whether animals may enter on any occasion, as in Jolly-Seber
    cdef bint has_sites  # whether the histories are those of sites, as in occupancy

    cdef object memory  # keeps alive the arrays that the next three point into
    cdef Lanes* slots
    cdef Lanes* adjoints  # each `p` is the log-likelihood's derivative in the p of that slot; 0 between batches
    cdef double* chances  # a row of the histories' chances before each step
    cdef double* last  # the row after the last step
    cdef double[LANES] ones

    def __init__(self, LaneCells cells, plan, double[::1] slots, double[::1] adjoints, double[::1] chances):
        self.state, self.batches, self.cells, self.steps = cells.state, plan.batches, cells, plan.steps
        self.codes, self.frequency, self.unseen = plan.codes, plan.frequency, plan.unseen
        self.shared, self.enters, self.has_sites = plan.shared, plan.enters, plan.has_sites
        self.memory = slots, adjoints, chances
        self.slots, self.adjoints, self.chances = <Lanes*> &slots[0], <Lanes*> &adjoints[0], &chances[0]
        lanes_fill(self.ones, 1)

    cdef inline const double* unreported(self, const BatchStep* step) noexcept nogil:
        if step.recovery == NOBODY_LEAVES:
            return NULL
        return &self.ones[0] if step.recovery == NEVER_REPORTED else &self.slots[step.recovery].q[0]

    cdef inline const double* counted(self, const BatchStep* step, const double* chance) noexcept nogil:
        """The chances that a step's counts apply to."""
        if step.kind == RELEASES:
            return chance
        return &self.slots[step.slot].p[0] if step.kind == SUCCESSES else &self.slots[step.slot].q[0]

    cdef void begin(self, LaneLogs* logs, bint with_gradient) noexcept nogil:
        """Compute what all batches share."""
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
            lanes_fill(self.slots[k].p, cell.chance.p)
            lanes_fill(self.slots[k].q, cell.chance.q)
            lanes_fill(self.adjoints[k].p, 0)
        self.cells.begin(with_gradient)
        lanes_start_logs(logs, LEAST_HISTORY)

    cdef void backward(self, Spells spells, Py_ssize_t b, LaneLogs* logs, double* by_history) noexcept nogil:
        """Add the log-likelihood of batch b to `logs`, and write its derivative in each history's chance."""
        cdef const Batch* batch = &self.batches[b]
        cdef const BatchStep* step
        cdef double[LANES] over_entries, entering
        cdef double* chance = self.chances
        cdef Py_ssize_t k
        self.cells.predict(b, <double*> self.slots)
        if self.enters:
            if spells.filled_population != batch.population:
                fill_entry(spells, batch.population)
            lanes_fill(over_entries, 0)
            lanes_add(over_entries, &self.unseen[b, 0], spells.never_enters)
        lanes_fill(chance, 1)
        for k in range(batch.step_start, batch.step_stop):
            step = &self.steps[k]
            if step.kind == TRANSITION:
                lanes_step(chance + LANES, chance, &self.slots[step.slot], &self.codes[k, 0], self.unreported(step))
                chance += LANES
            elif step.kind == TRIALS:
                lanes_trials(chance + LANES, chance, &self.slots[step.slot], &self.codes[k, 0], step.trials)
                chance += LANES
            elif step.kind == ENTRY:
                lanes_masked(entering, chance, &self.codes[k, 0])
                lanes_add(over_entries, entering, spells.e[step.occasion])
            else:
                lanes_weigh(logs, &self.codes[k, 0], self.counted(step, chance))
        self.last = chance
        if self.enters:
            chance = over_entries
        lanes_add_logs(logs, by_history, chance, &self.frequency[b, 0], batch.singles)

    cdef void reverse(self, Spells spells, Py_ssize_t b, const double* by_history) noexcept nogil:
        """Take the steps of `backward` in reverse, just after it. The expected numbers that enter go to B."""
        cdef const Batch* batch = &self.batches[b]
        cdef const BatchStep* step
        cdef const Lanes* cell
        cdef const float* codes
        cdef double[LANES] weight, entering  # `weight` is the derivative in the row `chance`
        cdef double* chance = self.last
        cdef Py_ssize_t k
        lanes_fill(weight, 0)
        if not self.enters:
            lanes_add(weight, by_history, 1)
        for k in range(batch.step_stop - 1, batch.step_start - 1, -1):
            step, codes = &self.steps[k], &self.codes[k, 0]
            if step.kind == TRANSITION:
                cell = &self.slots[step.slot]
                chance -= LANES
                if step.recovery >= 0:
                    lanes_recover(self.adjoints[step.recovery].p, weight, cell, codes)
                lanes_reverse(weight, self.adjoints[step.slot].p, chance, cell, codes, self.unreported(step))
            elif step.kind == TRIALS:
                cell = &self.slots[step.slot]
                lanes_reverse_trials(weight, self.adjoints[step.slot].p, chance, cell, codes, step.trials)
                chance -= LANES
            elif step.kind == ENTRY:
                lanes_masked(entering, by_history, codes)
                lanes_add(weight, entering, spells.e[step.occasion])
                spells.B[batch.population, step.occasion] += spells.e[step.occasion] * lanes_dot(entering, chance)
            elif step.kind == RELEASES:
                lanes_reverse_weigh(weight, 1, codes, chance)
            else:
                lanes_reverse_weigh(
                    self.adjoints[step.slot].p, 1 if step.kind == SUCCESSES else -1, codes, self.counted(step, chance)
                )
        self.cells.differentiate(b, <double*> self.slots, <double*> self.adjoints, False)

    cdef double evaluate(self, Spells spells, double* gradient) noexcept nogil:
        """As `Latent.evaluate`, but not finite where the chance of a history underflows."""
        cdef double[LANES] by_history
        cdef LaneLogs logs
        cdef Py_ssize_t b
        self.begin(&logs, gradient != NULL)
        forget_entry(spells)
        if self.enters:
            spells.B[:, :] = 0
            spells.ghosts[:, :] = 0
        for b in range(self.batches.shape[0]):
            self.backward(spells, b, &logs, by_history)
            if gradient != NULL:
                self.reverse(spells, b, by_history)
        if gradient != NULL:
            self.cells.add_gradient(gradient)
            self.add_shared_gradient(spells, gradient)
        return lanes_finish_logs(&logs)

    cdef void add_shared_gradient(self, Spells spells, double* gradient) noexcept nogil:
        """The shared cells get theirs as expected counts, to which those of entry can be added."""
        cdef Cell* cell
        cdef Py_ssize_t k
        for k in range(self.shared.shape[0]):
            cell = &self.state.cells[self.shared[k]]
            cell.successes, cell.failures = cell.chance.p * lanes_sum(self.adjoints[k].p), 0
        if self.enters:
            spells.expecting = True
            tally_entries(spells)
            spells.expecting = False
        for k in range(self.shared.shape[0]):
            self.state.add_score(self.shared[k], gradient)

    cdef double draw_occupied(self, Spells spells) noexcept nogil:
        """Draw z for sites, whose last step is psi, and put the sum in B. Returns the log-likelihood."""
        cdef double[LANES] unused
        cdef LaneLogs logs
        cdef int64_t occupied = 0, sites
        cdef const Lanes* psi
        cdef const double* if_occupied  # the chance of each site's history
        cdef Py_ssize_t b, lane
        self.begin(&logs, False)
        for b in range(self.batches.shape[0]):
            self.backward(spells, b, &logs, unused)
            psi, if_occupied = &self.slots[self.steps[self.batches[b].step_stop - 1].slot], self.last - LANES
            for lane in range(LANES):
                sites = <int64_t> self.frequency[b, lane]
                if self.unseen[b, lane]:
                    sites = binomial(self.state.rng, sites, psi.p[lane] * if_occupied[lane], psi.q[lane])
                occupied += sites
        spells.B[0, 0] = occupied
        return lanes_finish_logs(&logs)
