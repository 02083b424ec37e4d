# The likelihood with the latent states summed out, and the tables from which those states are drawn.
#
#   miss[t] = P(not caught at t | alive at t) = (1 - p[t]) ** effort[t]
#   chi[t] = P(never heard of after t | alive at t) = leave[t] + stay[t]
#   leave[t] = (1 - phi[t]) (1 - r[t])
#   stay[t] = phi[t] miss[t+1] chi[t+1]
#
# Jolly-Seber and occupancy also have entry:
#
#   b[t] = P(enters at t | belongs to the superpopulation)
#   e[t] = P(enters at t) = psi b[t]
#   u[t] = P(alive at t, not caught before t) = e[t] + u[t-1] miss[t-1] phi[t-1]
#   hidden[t] = P(enters at t, is never caught) = e[t] miss[t] chi[t]
#
# The chance of a history is u at its first capture, times the known part, times chi at its last release. That of an
# all-zero history is the chance of never entering, plus the sum of `hidden`.


cdef enum:  # An animal that is alive at t has one of three chi. These are the rows of `stay` and `leave`.
    MISSED  # It is marked, and was not caught at t.
    CAUGHT  # It was caught at t, which matters under a trap response.
    UNMARKED  # It was never caught, which matters with dead recoveries, for only marked animals are reported.


cdef inline int row_of_caught(Spells spells) noexcept nogil:
    """A row that would equal that of MISSED is not filled."""
    return CAUGHT if spells.has_trap_response else MISSED


cdef inline int row_of_unmarked(Spells spells) noexcept nogil:
    return UNMARKED if spells.has_recoveries else MISSED


cdef inline double chi(Spells spells, int row, Py_ssize_t t) noexcept nogil:
    return spells.stay[row, t] + spells.leave[row, t]


cdef inline double chance_of_missing(const Cell* p, int64_t effort) noexcept nogil:
    return p.chance.q if effort == 1 else whole_power(p.chance.q, effort)


cdef inline double sum_of_later_weights(Spells spells, Py_ssize_t population) noexcept nogil:
    """Under modelled entry, the cells of all occasions but the first are weights, which share the later entries."""
    cdef double total = 0
    cdef Py_ssize_t t
    for t in range(1, spells.T):
        total += spells.cells[spells.entry[population, t]].chance.p
    return total


cdef void fill_entry(Spells spells, Py_ssize_t population) noexcept nogil:
    """Fill b, e and the chance of never entering. In the gamma form psi is 1, and b sums to less than 1."""
    cdef const Chance* psi = &spells.cells[spells.psi[population]].chance
    cdef const Chance* entry
    cdef double waiting = 1  # the chance that an animal of the superpopulation has not yet entered
    cdef double later_weights = sum_of_later_weights(spells, population) if spells.entry_form == MODELLED_ENTRY else 0
    cdef Py_ssize_t t
    for t in range(spells.T):
        entry = &spells.cells[spells.entry[population, t]].chance
        if later_weights and t > 0:
            spells.b[t] = waiting * entry.p / later_weights
        else:
            spells.b[t] = waiting * entry.p
            waiting *= entry.q
        spells.e[t] = psi.p * spells.b[t]
    if later_weights:
        waiting = 0  # the weights have shared out all who missed the first occasion
    spells.never_enters = psi.q + psi.p * waiting
    spells.filled_population = population


cdef inline void forget_entry(Spells spells) noexcept nogil:
    """Make the next `fill_tables` fill the entry tables again. This is needed whenever a cell may have changed."""
    spells.filled_population = NO_POPULATION


cdef inline void fill_chi(Spells spells, Py_ssize_t k) noexcept nogil:
    """The backward recursion, which fills `stay`, `leave` and `miss`. The last occasion's chi is always 1."""
    cdef const Visit* visits = &spells.visits[k, 0]
    cdef const Cell* cells = &spells.cells[0]
    cdef double* stay = &spells.stay[MISSED, 0]
    cdef double* leave = &spells.leave[MISSED, 0]
    cdef double* miss = &spells.miss[0]
    cdef const Chance* phi
    cdef double miss_after_capture, next_chi = 1
    cdef Py_ssize_t t
    for t in range(spells.T - 2, spells.strata[k].start - 1, -1):
        phi = &cells[visits[t].phi].chance
        miss[t + 1] = chance_of_missing(&cells[visits[t + 1].p], visits[t + 1].effort)
        stay[t] = phi.p * miss[t + 1] * next_chi
        leave[t] = phi.q
        if spells.has_recoveries:
            leave[t] *= cells[visits[t].r].chance.q
            spells.stay[UNMARKED, t] = phi.p * miss[t + 1] * chi(spells, UNMARKED, t + 1)
            spells.leave[UNMARKED, t] = phi.q
        if spells.has_trap_response:
            miss_after_capture = chance_of_missing(&cells[visits[t + 1].p_after], visits[t + 1].effort)
            spells.stay[CAUGHT, t] = phi.p * miss_after_capture * next_chi
            spells.leave[CAUGHT, t] = leave[t]
        next_chi = stay[t] + leave[t]


cdef inline void fill_u(Spells spells, Py_ssize_t k) noexcept nogil:
    """The forward recursion, as far as the stratum's latest first capture."""
    cdef const Visit* visits = &spells.visits[k, 0]
    cdef const Cell* cells = &spells.cells[0]
    cdef double u = spells.e[0]
    cdef Py_ssize_t t
    spells.miss[0] = chance_of_missing(&cells[visits[0].p], visits[0].effort)
    spells.u[0] = u
    for t in range(1, spells.strata[k].captures_stop):
        u = spells.e[t] + u * (spells.miss[t - 1] * cells[visits[t - 1].phi].chance.p)
        spells.u[t] = u


cdef inline void fill_hidden(Spells spells, Py_ssize_t k) noexcept nogil:
    """Fill `hidden` and its sums, which only a stratum with all-zero histories needs."""
    cdef double total = 0
    cdef Py_ssize_t t
    if spells.strata[k].unseen:
        for t in range(spells.T - 1, -1, -1):
            spells.hidden_later[t] = total
            spells.hidden[t] = spells.e[t] * spells.miss[t] * chi(spells, row_of_unmarked(spells), t)
            total += spells.hidden[t]
    spells.enters_unseen = total


cdef void fill_tables(Spells spells, Py_ssize_t k) noexcept nogil:
    """Fill all the tables of stratum k. Neighbouring strata of one population share its entry tables."""
    fill_chi(spells, k)
    if spells.entry_form != NO_ENTRY:
        if spells.filled_population != spells.strata[k].population:
            fill_entry(spells, spells.strata[k].population)
        fill_u(spells, k)
        fill_hidden(spells, k)


cdef inline void add_unknown_parts(Spells spells, Py_ssize_t k, LogSum* total) noexcept nogil:
    """Add the log chances of all that the captures of stratum k do not show. Its tables must be filled."""
    cdef const Stratum* stratum = &spells.strata[k]
    cdef const Visit* visits = &spells.visits[k, 0]
    cdef Py_ssize_t t
    for t in range(stratum.releases_start, spells.T - 1):
        add_log(total, visits[t].last_released, chi(spells, row_of_caught(spells), t))
    if spells.entry_form != NO_ENTRY:
        for t in range(stratum.captures_stop):
            add_log(total, visits[t].first_caught, spells.u[t])
        add_log(total, stratum.unseen, spells.never_enters + spells.enters_unseen)


cdef inline double known_log_chance(const Cell* cell) noexcept nogil:
    """The log chance of those successes and failures of one cell that the captures show."""
    return times(cell.known_successes, cell.chance.log_p) + times(cell.known_failures, cell.chance.log_q)


cdef double known_log_likelihood(Spells spells) noexcept nogil:
    """The log chance of all that lies between each animal's first and last sign of life."""
    cdef double total = 0
    cdef Py_ssize_t c
    for c in range(spells.cells.shape[0]):
        total += known_log_chance(&spells.cells[c])
    return total


cdef double history_log_likelihood(
    Spells spells, const Animal* animal, const uint8_t* y, bint found_dead
) noexcept nogil:
    """The log-likelihood of one history y. The tables of its stratum must be filled."""
    cdef const Visit* visits = &spells.visits[animal.stratum, 0]
    cdef const Chance* p
    cdef bint has_entry = spells.entry_form != NO_ENTRY, was_caught
    cdef Py_ssize_t t, first_trial
    if animal.first < 0:
        return log(spells.never_enters + spells.enters_unseen) if has_entry else 0

    # CJS conditions on the first capture. With entry, that capture and the time before it count too.
    cdef double total = log(spells.u[animal.first]) if has_entry else 0
    first_trial = animal.first if has_entry else animal.first + 1
    for t in range(first_trial, animal.last + 1):
        was_caught = t > 0 and y[t - 1] > 0
        p = &spells.cells[visits[t].p_after if was_caught else visits[t].p].chance
        total += times(y[t], p.log_p) + times(visits[t].effort - y[t], p.log_q)
        if t > animal.first:
            total += spells.cells[visits[t - 1].phi].chance.log_p

    t = animal.last
    if found_dead:
        return total + spells.cells[visits[t].phi].chance.log_q + spells.cells[visits[t].r].chance.log_p
    if animal.closed:  # it was lost on capture, so nothing follows
        return total
    return total + log(chi(spells, row_of_caught(spells), t))
