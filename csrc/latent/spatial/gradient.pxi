# The gradient of a spatial likelihood, by reverse-mode differentiation, just after `Centres.evaluate`.
#
# The derivative of the log of an animal's sum is the mean of its terms' log derivatives, weighted by the posterior
# chance of its centre at each point. Those weights are the adjoints that the hazards, curves and density receive.


cdef void add_spatial_gradient(Centres centres, double* gradient) noexcept nogil:
    cdef Py_ssize_t k, animal
    cdef double whole, chance  # the log of an animal's sum over its histories, and one history's share of that
    centres.surfaces.clear_adjoints()
    memset(&centres.catch_adjoints[0, 0], 0, centres.catch_adjoints.shape[0] * TILE * sizeof(double))
    for k in range(centres.populations.shape[0]):
        centres.sum_detected(k, True)
        differentiate_level(centres, k, -centres.detected[k], gradient)
    for animal in range(centres.animal_start.shape[0] - 1):
        whole = centres.animal_log(animal)
        for k in range(centres.animal_start[animal], centres.animal_start[animal + 1]):
            if centres.history_logs[k] > -INFINITY:
                differentiate_history(centres, k, whole)
                chance = exp(centres.history_logs[k] - whole)
                differentiate_level(centres, centres.histories[k].population, chance, gradient)
    for k in range(centres.populations.shape[0]):
        if centres.populations[k].density < 0:
            differentiate_density(centres, &centres.populations[k], gradient)
    centres.visit_catch_tables(True)
    centres.surfaces.reverse(gradient)


cdef void differentiate_level(Centres centres, Py_ssize_t index, double slope, double* gradient) noexcept nogil:
    """`slope` is the derivative in a population's level: the log of its shares, and of its density if uniform."""
    cdef Py_ssize_t k, cell
    if centres.populations[index].density >= 0:
        centres.state.add_slope(centres.populations[index].density, slope, gradient)
    for k in range(centres.shares.shape[1]):
        cell = centres.shares[index, k]
        centres.state.add_slope(cell, slope / (1 + exp(centres.state.eta(cell))), gradient)


cdef void differentiate_density(Centres centres, const Population* population, double* gradient) noexcept nogil:
    """The derivative in the log density at a point is the animals placed there, less those expected to be seen."""
    cdef const TiledMask* mask = &centres.tiles.masks[population.mask]
    cdef Py_ssize_t row, k
    for row in range(mask.tile_start + population.shift, mask.tile_stop + population.shift):
        for k in range(TILE):
            centres.state.add_slope(centres.density_cells[row, k], centres.occupied[row, k], gradient)


cdef void differentiate_history(Centres centres, Py_ssize_t index, double whole) noexcept nogil:
    """Each term's derivatives count by the posterior chance of its centre."""
    cdef const History* history = &centres.histories[index]
    cdef const Population* population = &centres.populations[history.population]
    cdef const Detection* detection
    cdef const Catch* catch
    cdef DetectionCurve* curve
    cdef Bound bound = centres.bound(history)
    cdef double[TILE] chances, adjoint
    cdef View view
    cdef Py_ssize_t j, k, tile
    for j in range(centres.tiles_near(history, bound, centres.peaks[index])):
        tile = centres.tiles.found[j]
        centres.set_chances(history, bound.power, tile, whole, chances)
        if population.density < 0:
            tile_add(&centres.occupied[population.shift + tile, 0], 1, chances)
        centres.surfaces.add_adjoint(history.hazard, tile, -1, chances)
        for k in range(history.detection_start, history.detection_stop):
            detection = &centres.detections[k]
            curve = &centres.surfaces.curves[detection.curve]
            view = centres.tiles.view(tile, curve, detection.x, detection.y)
            tile_differentiate_detection(
                &view, centres.binary, detection.effort, detection.number, chances, curve.slopes
            )
        for k in range(history.catch_start, history.catch_stop):
            catch = &centres.catches[k]
            if catch.shift == NO_TABLE:
                tile_fill(adjoint, 0)
                tile_add(adjoint, catch.number, chances)
                centres.differentiate_catch(catch.hazard, tile, adjoint)
            else:
                tile_add(&centres.catch_adjoints[catch.shift + tile, 0], catch.number, chances)
