# Exact draws for one animal of a spatial model, by inversion. The tables of `Centres` must suit theta.


cdef inline Py_ssize_t draw_history(Centres centres, Py_ssize_t animal) noexcept nogil:
    """Which of its histories an animal has, and so which group it belongs to."""
    cdef Py_ssize_t k, start = centres.animal_start[animal], stop = centres.animal_start[animal + 1], chosen = start
    if stop == start + 1:
        return start
    cdef double whole = centres.animal_log(animal), remainder = uniform(centres.state.rng)
    for k in range(start, stop):
        if remainder >= 0 and centres.history_logs[k] > -INFINITY:
            chosen, remainder = k, remainder - exp(centres.history_logs[k] - whole)
    return chosen


cdef Py_ssize_t draw_centre(Centres centres, Py_ssize_t index) noexcept nogil:
    """The centre of a history, as a place among the tiles. What rounding leaves over goes to the last point."""
    cdef const History* history = &centres.histories[index]
    cdef Bound bound = centres.bound(history)
    cdef double[TILE] chances
    cdef double remainder = uniform(centres.state.rng)
    cdef Py_ssize_t j, k, tile, chosen = TILE * history.home
    for j in range(centres.tiles_near(history, bound, centres.peaks[index])):
        tile = centres.tiles.found[j]
        centres.set_chances(history, bound.power, tile, centres.history_logs[index], chances)
        for k in range(TILE):
            if chances[k] > 0:
                chosen, remainder = TILE * tile + k, remainder - chances[k]
                if remainder < 0:
                    return chosen
    return chosen
