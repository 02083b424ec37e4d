# The latent step animal by animal. Each whole path is one exact draw, from the tables of the animal's stratum.


cdef inline int32_t draw_exit(Spells spells, int32_t t, int first_row, int later_row) noexcept nogil:
    """The last occasion alive, for an animal that is alive at t and never heard of again.

    The rows say which chi it has at t, and which on later occasions.
    """
    cdef int row = first_row
    while t < spells.T - 1 and binomial(spells.rng, 1, spells.stay[row, t], spells.leave[row, t]):
        t += 1
        row = later_row
    return t


cdef inline int32_t draw_entry(Spells spells, int32_t first_capture) noexcept nogil:
    """Go back from the first capture. An animal alive and unmarked at t entered then with chance e[t] / u[t]."""
    cdef int32_t t
    for t in range(first_capture, 0, -1):
        if uniform(spells.rng) * spells.u[t] < spells.e[t]:
            return t
    return 0


cdef void draw_marked_path(Spells spells, Animal* animal) noexcept nogil:
    animal.entry = animal.first if spells.entry_form == NO_ENTRY else draw_entry(spells, animal.first)
    animal.exit = animal.last if animal.closed else draw_exit(spells, animal.last, row_of_caught(spells), MISSED)


cdef void draw_unseen_path(Spells spells, Animal* animal) noexcept nogil:
    cdef int32_t t = 0
    animal.w = binomial(spells.rng, 1, spells.enters_unseen, spells.never_enters)
    if not animal.w:
        animal.entry = animal.exit = spells.T
        return
    while t < spells.T - 1 and not binomial(spells.rng, 1, spells.hidden[t], spells.hidden_later[t]):
        t += 1
    animal.entry = t
    animal.exit = draw_exit(spells, t, row_of_unmarked(spells), row_of_unmarked(spells))


cdef inline void draw_path(Spells spells, Animal* animal) noexcept nogil:
    if animal.first >= 0:
        draw_marked_path(spells, animal)
    else:
        draw_unseen_path(spells, animal)
