# The latent step for exchangeable animals: draw how many are alive, not which.
#
# Given the data, each animal's unknown states are a Markov chain whose steps have two outcomes, with chances from the
# tables of likelihood.pxi. The animals of a stratum that stand at the same step therefore divide binomially. So a
# stratum costs a few binomial draws for each occasion, however many animals it has.


cdef inline double divide_animals(Spells spells, double animals, double yes, double no) noexcept nogil:
    """How many take the first of two ways, whose chances are as `yes` to `no`: a draw, or its expected value."""
    if spells.expecting:
        return animals * yes / (yes + no) if yes > 0 else 0
    return binomial(spells.rng, <int64_t> animals, yes, no)


cdef inline void count_before_first_capture(Spells spells, Py_ssize_t k) noexcept nogil:
    """Go back in time. Of those alive at t and first caught then or later, a share e[t] / u[t] entered at t."""
    cdef const Visit* visits = &spells.visits[k, 0]
    cdef Py_ssize_t t, population = spells.strata[k].population
    cdef double alive = 0, entered, was_there_before
    for t in range(spells.strata[k].captures_stop - 1, 0, -1):
        alive += visits[t].first_caught
        if alive:
            was_there_before = spells.u[t - 1] * spells.miss[t - 1] * spells.cells[visits[t - 1].phi].chance.p
            entered = divide_animals(spells, alive, spells.e[t], was_there_before)
            spells.B[population, t] += entered
            alive -= entered
            tally_missed(spells, k, t - 1, alive, False)
            tally_survived(spells, k, t - 1, alive)
    spells.B[population, 0] += alive + visits[0].first_caught


cdef inline bint count_unseen_entrants(Spells spells, Py_ssize_t k) noexcept nogil:
    """Share the all-zero histories between entering at each t and never entering. Returns whether any enter."""
    cdef double entered, yet_to_enter
    cdef Py_ssize_t t
    yet_to_enter = divide_animals(spells, spells.strata[k].unseen, spells.enters_unseen, spells.never_enters)
    if not yet_to_enter:
        return False
    for t in range(spells.T):
        entered = divide_animals(spells, yet_to_enter, spells.hidden[t], spells.hidden_later[t])
        yet_to_enter -= entered
        spells.unseen_entrants[t] = entered
        spells.B[spells.strata[k].population, t] += entered
        tally_missed(spells, k, t, entered, False)
    return True


cdef inline double count_survivors(Spells spells, Py_ssize_t k, Py_ssize_t t, double alive, int row) noexcept nogil:
    """Of those alive at t and never heard of again, a share stay[t] / chi[t] live to t + 1. Returns their number."""
    cdef double survived = divide_animals(spells, alive, spells.stay[row, t], spells.leave[row, t])
    tally_survived(spells, k, t, survived)
    tally_died(spells, k, t, alive - survived, row != UNMARKED)
    tally_missed(spells, k, t + 1, survived, row == CAUGHT)
    return survived


cdef inline void count_until_death(Spells spells, Py_ssize_t k, bint with_marked, bint with_unseen) noexcept nogil:
    """Go forward in time, with the marked animals from their last release and the unseen ones from their entry."""
    cdef double missed = 0  # the number that are alive at t, and were not caught then
    cdef double released
    cdef Py_ssize_t t, start = 0 if with_unseen else spells.strata[k].releases_start
    for t in range(start, spells.T - 1):
        released = spells.visits[k, t].last_released if with_marked else 0
        if with_unseen:
            missed += spells.unseen_entrants[t]
        if not spells.has_trap_response:  # being caught then makes no difference, so one draw serves both
            missed += released
            released = 0
        if missed:
            missed = count_survivors(spells, k, t, missed, MISSED if with_marked else UNMARKED)
        if released:
            missed += count_survivors(spells, k, t, released, CAUGHT)


cdef void draw_counts(Spells spells, Py_ssize_t k) noexcept nogil:
    """Draw and tally stratum k, whose tables are filled."""
    cdef bint has_unseen = False
    if spells.entry_form != NO_ENTRY:
        count_before_first_capture(spells, k)
        has_unseen = count_unseen_entrants(spells, k)
    if has_unseen and spells.has_recoveries:  # only marked animals can be recovered, so the two have different chi
        count_until_death(spells, k, False, True)
        count_until_death(spells, k, True, False)
    else:
        count_until_death(spells, k, True, has_unseen)
