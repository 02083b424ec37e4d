# The activity centres of a spatial model: the likelihood with them summed over the mask, its gradient, and exact
# draws of them and of the number of animals never detected. gibbscr/program/encounters.py has the equations.
#
# An animal's sum is taken over the tiles near the centroid of its detections. Their radius comes from an upper bound:
# no detection's factor exceeds effort * h, and the chance of all that did not happen is at most 1. Beyond the radius
# that bound is negligible beside a term that has been computed. No detection is ever left out.

from numpy.random.c_distributions cimport random_poisson

cdef int PROXIMITY = encounters.DETECTORS.index("proximity")
cdef double MOST_FACTOR = 200  # the log of the largest product that is held without logarithms
cdef double MOST_ANIMALS = 1e18  # a Poisson count must fit 64 bits


@cython.final
cdef class Centres(Latent):
    cdef Tiles tiles
    cdef Surfaces surfaces
    cdef bint binary  # whether a detector records only that an animal came, and not how often
    cdef double constant  # the part of the log-likelihood that theta does not change
    cdef const Population[::1] populations
    cdef const double[::1] log_areas  # of a point of each mask
    cdef const int32_t[:, ::1] shares, density_cells
    cdef const History[::1] histories
    cdef const Detection[::1] detections
    cdef const Catch[::1] catches
    cdef const CatchTable[::1] catch_tables
    cdef double[:, ::1] catch_values, catch_adjoints
    cdef const int64_t[::1] animal_start  # each animal's histories

    # The expected animals at a point are exp(level) * weight. No weight exceeds 1, and those of padding are 0.
    cdef double[::1] levels, expected
    cdef double[:, ::1] weights, log_weights, occupied
    cdef double[::1] peaks  # the log of the largest term of each history's sum, without the level

    cdef Recent recent
    cdef double* detected  # into `recent`: each population's expected number of animals detected
    cdef double* missed
    cdef double* history_logs
    cdef double[::1] tabulated  # the theta that the surfaces and weights are for

    cdef double[::1] sizes  # the drawn N of each population
    cdef int64_t[::1] points  # each animal's drawn centre, as a place among the tiles; empty if they are not wanted
    cdef double[:, ::1] kept_sizes
    cdef int64_t[:, ::1] kept_points

    def __init__(self, State state, plan, memory):
        self.state, self.binary, self.constant = state, plan.detector == PROXIMITY, plan.constant
        self.tiles = Tiles(plan.tiling, memory.found)
        self.surfaces = Surfaces(state, self.tiles, plan, memory)
        self.populations, self.log_areas, self.shares = plan.populations, plan.log_areas, plan.shares
        self.density_cells, self.histories, self.detections = plan.density_cells, plan.histories, plan.detections
        self.catches, self.animal_start = plan.catches, plan.animal_start
        self.catch_tables = plan.catch_tables
        self.catch_values, self.catch_adjoints = memory.catches
        self.levels, self.expected, self.peaks = memory.levels, memory.expected, memory.peaks
        self.weights, self.log_weights, self.occupied = memory.weights, memory.log_weights, memory.occupied
        self.recent, self.tabulated = Recent(memory.recent, state.theta.shape[0]), memory.tabulated
        self.sizes, self.points = memory.sizes, memory.points

    def keep_in(self, sizes, points):
        self.kept_sizes, self.kept_points = sizes, points

    # The likelihood.

    cdef double evaluate(self, double* gradient) noexcept nogil:
        cdef double* results = self.recent.add(&self.state.theta[0])
        cdef Py_ssize_t k
        cdef double total = self.constant
        self.point_to(results)
        memcpy(&self.tabulated[0], &self.state.theta[0], self.tabulated.shape[0] * sizeof(double))
        results[0] = -INFINITY
        if not self.surfaces.set_curves():
            return -INFINITY
        self.surfaces.tabulate()
        self.visit_catch_tables(False)
        for k in range(self.populations.shape[0]):
            self.set_density(k)
            self.detected[k] = self.sum_detected(k, False)
            self.missed[k] = fmax(self.expected[k] - self.detected[k], 0)
            total -= self.detected[k]
        for k in range(self.histories.shape[0]):
            self.history_logs[k] = self.sum_history(k)
        for k in range(self.animal_start.shape[0] - 1):
            total += self.animal_log(k)
        if not isfinite(total):
            return -INFINITY
        results[0] = total
        if gradient != NULL:
            add_spatial_gradient(self, gradient)
        return total

    cdef double log_likelihood(self) noexcept nogil:
        return self.recall(False)

    cdef inline void point_to(self, double* results) noexcept nogil:
        """Look at one row of `recent`, whose first result is the log-likelihood."""
        self.detected = results + 1
        self.missed = self.detected + self.populations.shape[0]
        self.history_logs = self.missed + self.populations.shape[0]

    cdef double recall(self, bint with_tables) noexcept nogil:
        """The log-likelihood at theta, with its parts. Most often an update has just computed them."""
        cdef const double* theta = &self.state.theta[0]
        cdef double* results = self.recent.find(theta)
        cdef bint stale = with_tables and memcmp(&self.tabulated[0], theta, self.tabulated.shape[0] * sizeof(double))
        if results == NULL or stale:
            self.evaluate(NULL)
            results = self.recent.find(theta)
        self.point_to(results)
        return results[0]

    cdef void set_density(self, Py_ssize_t index) noexcept nogil:
        """Set a population's level and weights, and the expected number of its animals."""
        cdef const Population* population = &self.populations[index]
        cdef const TiledMask* mask = &self.tiles.masks[population.mask]
        cdef Py_ssize_t k, row, start = mask.tile_start + population.shift, stop = mask.tile_stop + population.shift
        cdef double level = self.log_areas[population.mask], largest = -INFINITY, points = 0
        for k in range(self.shares.shape[1]):
            level -= softplus_of(-self.state.eta(self.shares[index, k]))
        if population.density >= 0:
            largest, points = self.state.eta(population.density), mask.points
        else:
            for row in range(start, stop):
                for k in range(TILE):
                    self.log_weights[row, k] = self.state.eta(self.density_cells[row, k])
                largest = fmax(largest, tile_largest(&self.log_weights[row, 0]))
            for row in range(start, stop):
                for k in range(TILE):
                    self.log_weights[row, k] -= largest
                points += tile_exp(&self.log_weights[row, 0], 0, NULL, 0, &self.weights[row, 0])
        self.levels[index] = level + largest
        self.expected[index] = points * exp(self.levels[index])

    cdef double sum_detected(self, Py_ssize_t index, bint reverse) noexcept nogil:
        """The expected number of a population that are detected. In reverse, it begins `occupied` with minus them."""
        cdef const Population* population = &self.populations[index]
        cdef const TiledMask* mask = &self.tiles.masks[population.mask]
        cdef double[TILE] hazard, detected
        cdef double total = 0, scale = exp(self.levels[index])
        cdef Py_ssize_t tile, row
        for tile in range(mask.tile_start, mask.tile_stop):
            row = population.shift + tile
            tile_fill(hazard, 0)
            self.surfaces.add(population.hazard, tile, 1, hazard)
            total += tile_detected(&self.weights[row, 0], hazard, detected)
            if reverse:
                if population.density < 0:
                    tile_fill(&self.occupied[row, 0], 0)
                    tile_add(&self.occupied[row, 0], -scale, detected)
                tile_add(detected, -1, &self.weights[row, 0])  # minus those that are missed
                self.surfaces.add_adjoint(population.hazard, tile, scale, detected)
        return scale * total

    cdef void visit_catch_tables(self, bint reverse) noexcept nogil:
        """Fill the tables of competition between traps, or in reverse pass their adjoints on to the hazards."""
        cdef const CatchTable* table
        cdef Py_ssize_t k, tile
        for k in range(self.catch_tables.shape[0]):
            table = &self.catch_tables[k]
            for tile in range(self.tiles.masks[table.mask].tile_start, self.tiles.masks[table.mask].tile_stop):
                if reverse:
                    self.differentiate_catch(table.hazard, tile, &self.catch_adjoints[table.shift + tile, 0])
                else:
                    self.set_catch(table.hazard, tile, &self.catch_values[table.shift + tile, 0])

    cdef inline void set_catch(self, Py_ssize_t hazard, Py_ssize_t tile, double* out) noexcept nogil:
        cdef double[TILE] competing
        tile_fill(competing, 0)
        self.surfaces.add(hazard, tile, 1, competing)
        tile_catch(competing, out)

    cdef inline void differentiate_catch(
        self, Py_ssize_t hazard, Py_ssize_t tile, const double* adjoint
    ) noexcept nogil:
        cdef double[TILE] competing
        tile_fill(competing, 0)
        self.surfaces.add(hazard, tile, 1, competing)
        tile_differentiate_catch(competing, adjoint)
        self.surfaces.add_adjoint(hazard, tile, 1, competing)

    cdef Bound bound(self, const History* history) noexcept nogil:
        cdef const DetectionCurve* curve
        cdef Bound bound = Bound(0, NULL, 0)
        cdef double log_factor = 0  # at most
        cdef Py_ssize_t k
        for k in range(history.detection_start, history.detection_stop):
            curve = &self.surfaces.curves[self.detections[k].curve]
            bound.top += self.detections[k].number * curve.log_peak
            log_factor += self.detections[k].number * (curve.peak + 1)
            if bound.widest == NULL or curve.steepness < bound.widest.steepness:
                bound.widest = curve
        if not self.surfaces.on_hazard and log_factor < MOST_FACTOR:
            bound.power = -1 if self.binary else 1
        return bound

    cdef Py_ssize_t tiles_near(self, const History* history, Bound bound, double peak) noexcept nogil:
        """Find the tiles whose terms may matter beside one whose log is `peak`.

        The mean distance to the detections is at least that to their centroid, and the mean squared distance is
        that to the centroid plus their own variance.
        """
        cdef double drop = bound.top - peak + SKIPPED
        if bound.widest.shape == HALF_NORMAL:
            drop -= bound.widest.steepness * history.squares
        cdef double reach = reach_of(bound.widest, fmax(drop, 0) / history.number)
        cdef const TiledMask* mask = &self.tiles.masks[self.populations[history.population].mask]
        return self.tiles.near(mask, history.x, history.y, reach)

    cdef void set_terms(
        self, const History* history, int power, Py_ssize_t tile, double* logs, double* factor
    ) noexcept nogil:
        """The terms of a history's sum over one tile are exp(logs) * factor^power, but for the level and efforts."""
        cdef const Population* population = &self.populations[history.population]
        cdef const Detection* detection
        cdef double[TILE] caught
        cdef View view
        cdef Py_ssize_t k
        memcpy(logs, &self.log_weights[population.shift + tile, 0], TILE * sizeof(double))
        if power:
            tile_fill(factor, 1)
        self.surfaces.add(history.hazard, tile, -1, logs)
        for k in range(history.detection_start, history.detection_stop):
            detection = &self.detections[k]
            view = self.tiles.view(tile, &self.surfaces.curves[detection.curve], detection.x, detection.y)
            if power > 0 or (power and detection.effort == 1):
                tile_add_chance(&view, self.binary, <int> detection.number, logs, factor)
            else:
                tile_add_detection(&view, self.binary, detection.effort, detection.number, logs)
        for k in range(history.catch_start, history.catch_stop):
            if self.catches[k].shift == NO_TABLE:
                self.set_catch(self.catches[k].hazard, tile, caught)
                tile_add(logs, self.catches[k].number, caught)
            else:
                tile_add(logs, self.catches[k].number, &self.catch_values[self.catches[k].shift + tile, 0])

    cdef double sum_history(self, Py_ssize_t index) noexcept nogil:
        """The log of the expected number of animals with this history. The home tile comes first, to set the radius."""
        cdef const History* history = &self.histories[index]
        cdef Bound bound = self.bound(history)
        cdef double peak = -INFINITY, total = 0
        cdef Py_ssize_t k
        self.add_tile(history, bound.power, history.home, &peak, &total)
        for k in range(self.tiles_near(history, bound, peak)):
            if self.tiles.found[k] != history.home:
                self.add_tile(history, bound.power, self.tiles.found[k], &peak, &total)
        self.peaks[index] = peak
        return self.levels[history.population] + history.log_effort + peak + log(total)

    cdef inline void add_tile(
        self, const History* history, int power, Py_ssize_t tile, double* peak, double* total
    ) noexcept nogil:
        """Add a tile's terms to the sum total * exp(peak), in which `peak` is the log of the largest term so far."""
        cdef double[TILE] logs, factor, terms
        self.set_terms(history, power, tile, logs, factor)
        cdef double largest = tile_largest(logs)
        if largest > peak[0]:
            total[0] *= exp(peak[0] - largest)
            peak[0] = largest
        if largest > -INFINITY:
            total[0] += tile_exp(logs, peak[0], factor, power, terms)

    cdef inline double animal_log(self, Py_ssize_t animal) noexcept nogil:
        """The log of the sum over its histories."""
        cdef Py_ssize_t k, start = self.animal_start[animal], stop = self.animal_start[animal + 1]
        cdef double largest = self.history_logs[start], total = 0
        if stop == start + 1:
            return largest
        for k in range(start, stop):
            largest = fmax(largest, self.history_logs[k])
        for k in range(start, stop):
            total += exp(self.history_logs[k] - largest)
        return largest + log(total)

    cdef inline double set_chances(
        self, const History* history, int power, Py_ssize_t tile, double whole, double* chances
    ) noexcept nogil:
        """The terms of one tile as shares of a sum whose log is `whole`. Returns their total."""
        cdef double[TILE] logs, factor
        self.set_terms(history, power, tile, logs, factor)
        whole -= self.levels[history.population] + history.log_effort
        return tile_exp(logs, whole, factor, power, chances)

    cdef void row_log_likelihoods(self, double* out) noexcept nogil:
        """Of each animal, given the number that were detected in all; and last that of this number, with the rest."""
        cdef Py_ssize_t k, animals = self.animal_start.shape[0] - 1
        cdef double total = self.recall(False), detected = 0
        for k in range(self.populations.shape[0]):
            detected += self.detected[k]
        out[animals] = total
        for k in range(animals):
            out[k] = self.animal_log(k) - log(detected) if total > -INFINITY else total
            out[animals] -= out[k] if total > -INFINITY else 0

    # Draws.

    cdef double draw(self, bint scored) noexcept nogil:
        cdef double total = self.recall(self.points.shape[0] > 0)
        cdef Py_ssize_t k, animal
        if total == -INFINITY:
            return total
        for k in range(self.populations.shape[0]):
            self.sizes[k] = random_poisson(self.state.rng, fmin(self.missed[k], MOST_ANIMALS))
        for animal in range(self.animal_start.shape[0] - 1):
            k = draw_history(self, animal)
            self.sizes[self.histories[k].population] += 1
            if self.points.shape[0]:
                self.points[animal] = draw_centre(self, k)
        return total

    cdef double refresh(self, bint scored) noexcept nogil:
        return self.draw(scored)

    cdef void record(self, Py_ssize_t draw) noexcept nogil:
        self.kept_sizes[draw, :] = self.sizes
        self.kept_points[draw, :] = self.points

    # For maps and checks. These work at the state's theta, and write over all the tiles of all the masks.

    def numbers(self, double[::1] detected, double[::1] missed, double[::1] chances):
        """Each population's expected numbers, and each history's chance. Returns the log-likelihood."""
        cdef double total = self.recall(True)
        cdef Py_ssize_t k, animal
        for k in range(self.populations.shape[0]):
            detected[k], missed[k] = self.detected[k], self.missed[k]
        for animal in range(self.animal_start.shape[0] - 1):
            for k in range(self.animal_start[animal], self.animal_start[animal + 1]):
                chances[k] = exp(self.history_logs[k] - self.animal_log(animal))
        return total

    def add_population(self, Py_ssize_t index, double[:, ::1] expected, double[:, ::1] missed):
        """Add the animals that are expected at each point, and those of them never detected. After `numbers`."""
        cdef const Population* population = &self.populations[index]
        cdef const TiledMask* mask = &self.tiles.masks[population.mask]
        cdef double[TILE] logs, terms
        cdef Py_ssize_t tile, row
        for tile in range(mask.tile_start, mask.tile_stop):
            row = population.shift + tile
            tile_add(&expected[tile, 0], exp(self.levels[index]), &self.weights[row, 0])
            memcpy(logs, &self.log_weights[row, 0], TILE * sizeof(double))
            self.surfaces.add(population.hazard, tile, -1, logs)
            tile_exp(logs, -self.levels[index], NULL, 0, terms)
            tile_add(&missed[tile, 0], 1, terms)

    def add_centre(self, Py_ssize_t animal, double[:, ::1] total, uint8_t[::1] touched):
        """Add the posterior chance of an animal's centre at each point, and mark the tiles. After `numbers`."""
        cdef const History* history
        cdef Bound bound
        cdef double[TILE] chances
        cdef Py_ssize_t j, k
        for k in range(self.animal_start[animal], self.animal_start[animal + 1]):
            history = &self.histories[k]
            bound = self.bound(history)
            for j in range(self.tiles_near(history, bound, self.peaks[k]) if self.history_logs[k] > -INFINITY else 0):
                self.set_chances(history, bound.power, self.tiles.found[j], self.animal_log(animal), chances)
                tile_add(&total[self.tiles.found[j], 0], 1, chances)
                touched[self.tiles.found[j]] = True
