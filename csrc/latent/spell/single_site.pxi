# The latent step as WinBUGS takes it: one z[i, t] or w[i] at a time, from its full conditional.
#
# It never looks at chi or u, so it is a check on the other two forms. An animal's *sites* are z[t] for each t below T,
# and w, which is numbered T.


cdef double path_log_chance(Spells spells, const Animal* animal) noexcept nogil:
    """The log chance of a path and its captures, less the part between the first and last sign of life.

    The entry tables of its population must be filled.
    """
    cdef const Visit* visits = &spells.visits[animal.stratum, 0]
    cdef bint marked = animal.first >= 0, capture_is_known, survival_is_known
    cdef double total = 0
    cdef Py_ssize_t t, p
    if animal.entry == spells.T:
        return log(spells.never_enters)
    if spells.entry_form != NO_ENTRY:
        total = log(spells.e[animal.entry] if animal.w else spells.never_enters * spells.b[animal.entry])
    for t in range(animal.entry, animal.exit + 1):
        capture_is_known = animal.first <= t <= animal.last
        survival_is_known = animal.first <= t < animal.last
        if animal.w and not capture_is_known:  # it was there, and was missed
            p = visits[t].p_after if marked and t == animal.last + 1 else visits[t].p
            total += times(visits[t].effort, spells.cells[p].chance.log_q)
        if t < animal.exit and not survival_is_known:
            total += spells.cells[visits[t].phi].chance.log_p
    if animal.exit < spells.T - 1 and not animal.closed:  # it died, and was not reported
        total += spells.cells[visits[animal.exit].phi].chance.log_q
        if marked:
            total += spells.cells[visits[animal.exit].r].chance.log_q
    return total


cdef inline bint is_z_known(Spells spells, const Animal* animal, Py_ssize_t t) noexcept nogil:
    """Whether the animal's record settles z[t]. CJS has no state before the first capture."""
    if t < animal.first:
        return spells.entry_form == NO_ENTRY
    return t <= animal.last or animal.closed


cdef bint flip_site(Spells spells, Animal* animal, Py_ssize_t t) noexcept nogil:
    """Give site t its other value. Returns False if the data forbid that, or the result is not one spell of life."""
    if t == spells.T:  # the gamma form has no w of its own: an animal is real if it ever enters
        animal.w = not animal.w
        return animal.first < 0 and spells.entry_form != GAMMA_ENTRY
    if is_z_known(spells, animal, t):
        return False
    if animal.entry == spells.T:  # it had never entered, and now lives for one occasion
        animal.entry = animal.exit = t
        animal.w = 1
    elif t == animal.entry == animal.exit:  # the reverse, which only the gamma form allows
        animal.entry = animal.exit = spells.T
        animal.w = 0
        return spells.entry_form == GAMMA_ENTRY
    elif t == animal.entry:
        animal.entry += 1
    elif t == animal.entry - 1:
        animal.entry -= 1
    elif t == animal.exit:
        animal.exit -= 1
    elif t == animal.exit + 1:
        animal.exit += 1
    else:
        return False
    return True


cdef double flip_chance(Spells spells, const Animal* animal, Py_ssize_t t, Animal* flipped) noexcept nogil:
    """The full conditional chance that site t takes its other value. `flipped` gets the animal with that value."""
    flipped[0] = animal[0]
    if not flip_site(spells, flipped, t):
        return 0
    return 1 / (1 + exp(path_log_chance(spells, animal) - path_log_chance(spells, flipped)))


cdef inline void draw_site(Spells spells, Animal* animal, Py_ssize_t t) noexcept nogil:
    cdef Animal flipped
    cdef double chance = flip_chance(spells, animal, t, &flipped)
    if chance > 0 and uniform(spells.rng) < chance:
        animal[0] = flipped


cdef void draw_sites(Spells spells, Animal* animal) noexcept nogil:
    cdef Py_ssize_t t
    for t in range(spells.T + 1):
        draw_site(spells, animal, t)


cdef void start_sites(Spells spells, Animal* animal) noexcept nogil:
    """An exact draw to start from."""
    draw_path(spells, animal)
    if not animal.w and spells.entry_form != GAMMA_ENTRY:
        draw_ghost_path(spells, animal)


cdef void draw_ghost_path(Spells spells, Animal* animal) noexcept nogil:
    """An animal outside the superpopulation still has a z in WinBUGS. It meets no data, so it follows its prior."""
    cdef const Visit* visits = &spells.visits[animal.stratum, 0]
    cdef double remainder = uniform(spells.rng)
    cdef int32_t t
    # The entry is drawn from b by inversion. If rounding leaves a remainder, the last possible occasion stands.
    for t in range(spells.T):
        if remainder >= 0 and spells.b[t] > 0:
            animal.entry = animal.exit = t
            remainder -= spells.b[t]
    while animal.exit < spells.T - 1 and uniform(spells.rng) < spells.cells[visits[animal.exit].phi].chance.p:
        animal.exit += 1
