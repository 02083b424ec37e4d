# The hazards of a spatial model, as functions of the place of an animal's centre. See gibbscr/program/encounters.py.
#
# Surfaces are tabulated by `tabulate`. A detector is skipped at a point where its hazard is negligible beside both 1
# and its own peak, so the reach follows sigma, and the likelihood is that of the full sum to about 11 digits.
# The gradient is found in reverse: callers add to the hazards' adjoints, and `reverse` passes those on to theta.

cdef double MOST_LOG = 300  # the size of the log of a rate or a distance beyond which the likelihood is taken as 0
cdef double ALMOST_CERTAIN = -1e-15  # the log of the largest g0, whose hazard is still finite


cdef struct HazardTerm:
    double x
    double y
    double weight
    double log_weight  # only in a surface
    int64_t curve


cdef struct HazardPart:
    int64_t shift  # tile t of the surface is row t + shift of the tables
    double times


cdef struct Hazard:
    int64_t term_start
    int64_t term_stop
    int64_t part_start
    int64_t part_stop


cdef struct Transect:  # terms of one surface that share their sigma and their y, from left to right
    int64_t mask
    int64_t shift
    int64_t start
    int64_t stop


cdef inline double reach_of(const DetectionCurve* curve, double drop) noexcept nogil:
    """The distance at which the log of a curve has fallen by so much."""
    if curve.shape == HALF_NORMAL:
        return sqrt(drop / curve.steepness)
    return drop / curve.inverse_sigma if curve.shape == EXPONENTIAL else INFINITY


@cython.final
cdef class Surfaces:
    cdef State state
    cdef Tiles tiles
    cdef int shape
    cdef bint on_hazard
    cdef const int32_t[:, ::1] curve_cells
    cdef const Hazard[::1] hazards
    cdef const HazardTerm[::1] terms
    cdef const HazardPart[::1] parts
    cdef const Transect[::1] transects

    cdef object curve_bytes
    cdef DetectionCurve* curves
    cdef double[:, ::1] values, adjoints  # a row for each tile of each surface
    cdef double[:, ::1] plain, by_q  # the powers of each column of bins, or in reverse their two adjoints
    cdef double[::1] axis_q, axis_values
    cdef double[::1] column_q  # the least q of each column of bins, from a transect
    cdef int32_t[::1] counts

    def __init__(self, State state, Tiles tiles, plan, memory):
        cdef uint8_t[::1] curve_bytes = memory.curves
        self.state, self.tiles, self.shape, self.on_hazard = state, tiles, plan.shape, plan.on_hazard
        self.curve_cells, self.hazards, self.terms = plan.curves, plan.hazards, plan.terms
        self.parts, self.transects = plan.parts, plan.transects
        self.curve_bytes, self.curves = memory.curves, <DetectionCurve*> &curve_bytes[0]
        self.values, self.adjoints, self.counts = memory.surfaces, memory.adjoints, memory.counts
        self.plain, self.by_q = memory.powers
        self.axis_q, self.axis_values, self.column_q = memory.axis

    cdef bint set_curves(self) noexcept nogil:
        """From theta. Returns whether they can be computed with."""
        cdef DetectionCurve* curve
        cdef Py_ssize_t k, cell
        cdef double eta, log_exponent = 0
        for k in range(self.curve_cells.shape[0]):
            curve, cell = &self.curves[k], self.curve_cells[k, 0]
            curve.shape, curve.on_hazard = self.shape, self.on_hazard
            eta, curve.log_sigma = self.state.eta(cell), self.state.eta(self.curve_cells[k, 1])
            if self.shape == HAZARD_RATE:
                log_exponent = self.state.eta(self.curve_cells[k, 2])
            if not self.on_hazard and eta == eta:
                eta = fmin(log_inverse_link(self.state.kind[cell], eta), ALMOST_CERTAIN)
            if not (fabs(eta) < MOST_LOG and fabs(curve.log_sigma) + fabs(log_exponent) < MOST_LOG / 3):
                return False
            curve.log_intercept, curve.intercept = eta, exp(eta)
            curve.peak = curve.intercept if self.on_hazard else -log1p(-curve.intercept)
            curve.log_peak = eta if self.on_hazard else log(curve.peak)
            curve.inverse_sigma, curve.exponent = exp(-curve.log_sigma), exp(log_exponent)
            curve.steepness = 0.5 * curve.inverse_sigma * curve.inverse_sigma
        return True

    cdef void tabulate(self) noexcept nogil:
        memset(&self.values[0, 0], 0, self.values.shape[0] * TILE * sizeof(double))
        self.visit_transects(False)

    cdef void clear_adjoints(self) noexcept nogil:
        cdef Py_ssize_t k
        memset(&self.adjoints[0, 0], 0, self.adjoints.shape[0] * TILE * sizeof(double))
        for k in range(self.curve_cells.shape[0]):
            memset(self.curves[k].slopes, 0, 3 * sizeof(double))

    cdef void reverse(self, double* gradient) noexcept nogil:
        """Add the gradient in theta that follows from the adjoints of the hazards and the curves."""
        cdef Py_ssize_t k, cell
        cdef double* slopes
        cdef double chance, complement, rate
        self.visit_transects(True)
        for k in range(self.curve_cells.shape[0]):
            slopes, cell = self.curves[k].slopes, self.curve_cells[k, 0]
            if not self.on_hazard:
                rate = self.state.inverse_link(cell, self.state.eta(cell), &chance, &complement)
                slopes[0] *= rate / chance
            self.state.add_slope(cell, slopes[0], gradient)
            self.state.add_slope(self.curve_cells[k, 1], slopes[1], gradient)
            self.state.add_slope(self.curve_cells[k, 2], slopes[2], gradient)

    cdef inline void add(self, Py_ssize_t index, Py_ssize_t tile, double sign, double* total) noexcept nogil:
        """Add a hazard that is no surface, over one tile."""
        cdef const Hazard* hazard = &self.hazards[index]
        cdef const HazardTerm* term
        cdef View view
        cdef Py_ssize_t k
        for k in range(hazard.part_start, hazard.part_stop):
            tile_add(total, sign * self.parts[k].times, &self.values[self.parts[k].shift + tile, 0])
        for k in range(hazard.term_start, hazard.term_stop):
            term = &self.terms[k]
            view = self.tiles.view(tile, &self.curves[term.curve], term.x, term.y)
            tile_add_hazard(&view, sign * term.weight, total)

    cdef inline void add_adjoint(
        self, Py_ssize_t index, Py_ssize_t tile, double sign, const double* adjoint
    ) noexcept nogil:
        """The reverse of `add`."""
        cdef const Hazard* hazard = &self.hazards[index]
        cdef const HazardTerm* term
        cdef View view
        cdef Py_ssize_t k
        for k in range(hazard.part_start, hazard.part_stop):
            tile_add(&self.adjoints[self.parts[k].shift + tile, 0], sign * self.parts[k].times, adjoint)
        for k in range(hazard.term_start, hazard.term_stop):
            term = &self.terms[k]
            view = self.tiles.view(tile, &self.curves[term.curve], term.x, term.y)
            tile_differentiate_hazard(&view, sign * term.weight, adjoint, self.curves[term.curve].slopes)

    cdef void visit_transects(self, bint reverse) noexcept nogil:
        cdef const Transect* transect
        cdef const DetectionCurve* curve
        cdef Series series
        cdef Py_ssize_t k, j
        cdef double height
        for k in range(self.transects.shape[0]):
            transect, series = &self.transects[k], Series(SKIPPED, INFINITY)
            for j in range(transect.start, transect.stop):
                curve = &self.curves[self.terms[j].curve]
                height = SKIPPED + self.terms[j].log_weight + curve.log_peak
                series.limit = height if height > series.limit else series.limit
                if not self.on_hazard and -curve.log_intercept < series.fall:
                    series.fall = -curve.log_intercept
            # A g0 near 1 needs too many powers.
            if self.shape != HALF_NORMAL or not self.tiles.masks[transect.mask].raster:
                self.visit_points(transect, series.limit, reverse)
            elif not series.limit < (MOST_POWERS - 1) * series.fall:
                self.visit_points(transect, series.limit, reverse)
            else:
                self.visit_raster(transect, series, reverse)

    cdef void visit_points(self, const Transect* transect, double drop, bint reverse) noexcept nogil:
        """Each detector's curve at each point within its reach."""
        cdef const HazardTerm* term
        cdef DetectionCurve* curve
        cdef View view
        cdef Py_ssize_t j, k, row
        for j in range(transect.start, transect.stop):
            term = &self.terms[j]
            curve = &self.curves[term.curve]
            for k in range(self.tiles.near(&self.tiles.masks[transect.mask], term.x, term.y, reach_of(curve, drop))):
                view = self.tiles.view(self.tiles.found[k], curve, term.x, term.y)
                row = transect.shift + self.tiles.found[k]
                if reverse:
                    tile_differentiate_hazard(&view, term.weight, &self.adjoints[row, 0], curve.slopes)
                else:
                    tile_add_hazard(&view, term.weight, &self.values[row, 0])

    cdef void visit_raster(self, const Transect* transect, Series series, bint reverse) noexcept nogil:
        """The detectors share their curve along the rows, so their curves across the columns are summed first."""
        cdef const TiledMask* mask = &self.tiles.masks[transect.mask]
        cdef const double* x_axis = &self.tiles.axes[mask.x_axis]
        cdef double left = self.terms[transect.start].x, right = self.terms[transect.stop - 1].x
        cdef double steepness = self.curves[self.terms[transect.start].curve].steepness, gap
        cdef double reach = sqrt(series.limit / steepness)
        cdef Span columns = blocks_between(x_axis, mask.columns, left - reach, right + reach)
        cdef Py_ssize_t column
        for column in range(columns.start, columns.stop):
            gap = gap_to(x_axis + SIDE * column, left, right)
            self.column_q[column - columns.start] = steepness * gap * gap
            self.counts[column - columns.start] = powers_at(series, steepness * gap * gap)
        clear_powers(columns.stop - columns.start, &self.counts[0], &self.plain[0, 0])
        if reverse:
            clear_powers(columns.stop - columns.start, &self.counts[0], &self.by_q[0, 0])
            self.visit_rows(transect, series, columns, True)
        self.visit_columns(transect, series, columns, reverse)
        if not reverse:
            self.visit_rows(transect, series, columns, False)

    cdef void visit_columns(self, const Transect* transect, Series series, Span columns, bint reverse) noexcept nogil:
        cdef const double* x_axis = &self.tiles.axes[self.tiles.masks[transect.mask].x_axis]
        cdef double steepness = self.curves[self.terms[transect.start].curve].steepness, gap
        cdef double reach = sqrt(series.limit / steepness)
        cdef double* q = &self.axis_q[0]
        cdef double* values = &self.axis_values[0]
        cdef int32_t* counts = &self.counts[0]
        cdef const HazardTerm* term
        cdef DetectionCurve* curve
        cdef Py_ssize_t j, k, first = columns.start, last = columns.start, place
        for j in range(transect.start, transect.stop):
            term = &self.terms[j]
            curve = &self.curves[term.curve]
            while first < columns.stop and x_axis[SIDE * first + SIDE - 1] < term.x - reach:
                first += 1
            while last < columns.stop and x_axis[SIDE * last] <= term.x + reach:
                last += 1
            if last <= first:
                continue
            for k in range(last - first if transect.stop > transect.start + 1 else 0):  # a lone one has the transect's
                gap = gap_to(x_axis + SIDE * (first + k), term.x, term.x)
                counts[k] = powers_at(series, steepness * gap * gap)
            axis_curve(x_axis + SIDE * first, last - first, term.x, steepness, curve.intercept, q, values)
            place = first - columns.start
            if reverse:
                axis_differentiate_powers(
                    values, q, last - first, counts, term.weight,
                    &self.plain[place, 0], &self.by_q[place, 0], curve.slopes,
                )
            else:
                axis_add_powers(values, last - first, counts, term.weight, &self.plain[place, 0])

    cdef void visit_rows(self, const Transect* transect, Series series, Span columns, bint reverse) noexcept nogil:
        cdef const TiledMask* mask = &self.tiles.masks[transect.mask]
        cdef const double* y_axis = &self.tiles.axes[mask.y_axis]
        cdef const HazardTerm* first = &self.terms[transect.start]
        cdef double steepness = self.curves[first.curve].steepness, reach = sqrt(series.limit / steepness), gap
        cdef Span rows = blocks_between(y_axis, mask.rows, first.y - reach, first.y + reach)
        cdef double* q = &self.axis_q[0]
        cdef double* values = &self.axis_values[0]
        cdef BinRow bins
        cdef Py_ssize_t row
        bins.series, bins.columns, bins.shift = series, columns.stop - columns.start, transect.shift
        bins.column_q = &self.column_q[0]
        axis_curve(y_axis + SIDE * rows.start, rows.stop - rows.start, first.y, steepness, 1, q, values)
        for row in range(rows.start, rows.stop):
            gap = gap_to(y_axis + SIDE * row, first.y, first.y)
            bins.row_q = steepness * gap * gap
            bins.tile_start = &self.tiles.bin_start[mask.bins + row * mask.columns + columns.start]
            if reverse:
                row_differentiate_products(&bins, values, q, &self.adjoints[0, 0], &self.plain[0, 0], &self.by_q[0, 0])
            else:
                row_add_products(&bins, values, &self.plain[0, 0], &self.values[0, 0])
            q += SIDE
            values += SIDE
