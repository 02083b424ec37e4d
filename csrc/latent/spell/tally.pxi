# Turns latent states into the successes and failures of each cell, and into N and B.
#
# Those counts are all that the Gibbs step on the parameters knows of the animals.


cdef void start_tally(Spells spells) noexcept nogil:
    """Begin with what the captures alone show."""
    cdef Py_ssize_t c, population, t
    for c in range(spells.cells.shape[0]):
        spells.cells[c].successes = spells.cells[c].known_successes
        spells.cells[c].failures = spells.cells[c].known_failures
    for population in range(spells.N.shape[0]):
        for t in range(spells.T):
            spells.N[population, t] = spells.known_N[population, t]
            spells.B[population, t] = spells.ghosts[population, t] = 0
    forget_entry(spells)


cdef inline void tally_missed(
    Spells spells, Py_ssize_t k, Py_ssize_t t, double animals, bint was_caught
) noexcept nogil:
    """Animals of stratum k were alive at t, and were not caught. `was_caught` says that they were caught at t - 1."""
    cdef const Visit* visit = &spells.visits[k, t]
    spells.cells[visit.p_after if was_caught else visit.p].failures += animals * visit.effort
    spells.N[spells.strata[k].population, t] += animals


cdef inline void tally_survived(Spells spells, Py_ssize_t k, Py_ssize_t t, double animals) noexcept nogil:
    """Animals of stratum k lived from t to t + 1."""
    spells.cells[spells.visits[k, t].phi].successes += animals


cdef inline void tally_died(Spells spells, Py_ssize_t k, Py_ssize_t t, double animals, bint marked) noexcept nogil:
    """Animals of stratum k died between t and t + 1, and were not reported."""
    spells.cells[spells.visits[k, t].phi].failures += animals
    if marked and spells.has_recoveries:
        spells.cells[spells.visits[k, t].r].failures += animals


cdef void tally_path(Spells spells, const Animal* animal) noexcept nogil:
    """Count the part of one animal's life that its captures do not show. A ghost has no trials of capture."""
    cdef Py_ssize_t k = animal.stratum, population = spells.strata[k].population, t, counted_until
    cdef bint marked = animal.first >= 0
    if animal.entry == spells.T:
        return
    if animal.w:
        spells.B[population, animal.entry] += 1
    else:
        spells.ghosts[population, animal.entry] += 1

    if marked:
        for t in range(animal.entry, animal.first):
            tally_missed(spells, k, t, 1, False)
            tally_survived(spells, k, t, 1)
        counted_until = animal.last
    else:
        tally_missed(spells, k, animal.entry, animal.w, False)
        counted_until = animal.entry

    for t in range(counted_until, animal.exit):
        tally_survived(spells, k, t, 1)
        tally_missed(spells, k, t + 1, animal.w, marked and t == animal.last)
    if animal.exit < spells.T - 1 and not animal.closed:
        tally_died(spells, k, animal.exit, 1, marked)


cdef inline double entry_exposure(Spells spells, Py_ssize_t population, double later_entrants) noexcept nogil:
    """Under modelled entry, an auxiliary variable that makes the weights of the occasions independent.

    The likelihood of n later entrants has the factor 1 / sum(weights) ** n, which is proportional to the integral of
    x ** (n - 1) exp(-x sum(weights)). Given x, each occasion's entrants are a Poisson count with the exposure x.
    """
    if not later_entrants:
        return 0
    cdef double gamma = later_entrants if spells.expecting else random_standard_gamma(spells.rng, later_entrants)
    return gamma / sum_of_later_weights(spells, population) if gamma else 0


cdef void tally_entries(Spells spells) noexcept nogil:
    """From B to the trials of psi and of entry. On each occasion some of those who were waiting entered."""
    cdef Py_ssize_t population, t
    cdef double real, waiting, entered, exposure = 0
    cdef bint is_modelled = spells.entry_form == MODELLED_ENTRY
    cdef Cell* cell
    for population in range(spells.psi.shape[0]):
        real = waiting = 0
        for t in range(spells.T):
            real += spells.B[population, t]
            waiting += spells.B[population, t] + spells.ghosts[population, t]
        cell = &spells.cells[spells.psi[population]]
        cell.successes += real
        cell.failures += spells.M[population] - real

        if spells.entry_form == GAMMA_ENTRY:  # those who never enter have failed on every occasion
            waiting = spells.M[population]
        for t in range(spells.T):
            if is_modelled and t == 1:
                exposure = entry_exposure(spells, population, waiting)
            entered = spells.B[population, t] + spells.ghosts[population, t]
            waiting -= entered
            cell = &spells.cells[spells.entry[population, t]]
            cell.successes += entered
            cell.failures += exposure if is_modelled and t > 0 else waiting
