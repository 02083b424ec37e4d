# The passage between whole counts and the fractions that stand for them in a smooth posterior; see relaxed.pxi.
#
# The counts are taken in order, parents first. Given the earlier ones, a count has a least and a greatest value, as
# survivors lie between 0 and the number before. Its fraction has two *edges*, which are the same limits worked out from
# the earlier fractions. The line is cut into one *interval* for each value, at even distances from edge to edge, and
# the two outermost intervals have no end. So any fractions round to counts that keep their limits.
#
# A count with no upper limit, such as recruits, may complete a total. Its intervals then shift by the rounding errors
# of the other terms, so that the total is rounded only once. That matters where the data show the total well.
#
# Within its interval, a count is spread in proportion to exp(slope * x), with the slope of the smooth log density.
# That cancels the first-order change in that density. Beyond an edge the spread falls off as a normal density, as the
# smooth posterior does at its soft walls.

from libc.math cimport expm1, log1p


SOFT_WALL_SD = 0.4  # A half-normal of this sd has an area of 1/2, which completes the interval of a count at its limit.

cdef double TAIL_SD = SOFT_WALL_SD
cdef double TAIL_AREA = TAIL_SD * sqrt(M_PI / 2)
cdef double STEEPEST_SPREAD = 8  # a larger slope is cut to this, since the smooth density is then no guide
cdef double FLAT_SPREAD = 1e-8  # below this slope the spread is uniform, which avoids 0 / 0
cdef double NARROWEST_INTERVAL = 0.25  # for edges that are far closer than their limits, or have crossed
cdef double GRADUAL_SHIFT = 4  # the intervals above the lower edge over which the shift for a total is taken up


cpdef enum:  # the kinds of Limit
    LOWER_LIMIT
    UPPER_LIMIT
    REST_OF_TOTAL


cdef struct Limit:  # of a count: a constant plus a weighted sum of earlier counts
    int64_t kind
    int64_t start  # its counts and their weights, in `terms`
    int64_t stop
    double constant


cdef struct Room:  # what the earlier counts leave for one
    double least
    double most
    double lower_edge
    double upper_edge
    double span  # so many intervals from the lower edge have this width, and any others have a width of 1
    double width
    int64_t lower_limit  # the limits that place the two ends of that span, or -1 for the count's own bounds
    int64_t upper_limit


cdef struct Spread:  # from `start` to `start + width`, and on both sides of that if the tails have any area
    double start
    double width
    double slope
    double area  # between the tails, where the density is 1 at the start
    double lower_tail
    double upper_tail


cdef inline double fraction_at(const Room* room, double count) noexcept nogil:
    cdef double steps = count - room.least
    return room.lower_edge + steps + (room.width - 1) * fmin(steps, room.span)


cdef inline double count_at(const Room* room, double fraction) noexcept nogil:
    """The inverse of that, before it is rounded."""
    cdef double distance = fraction - room.lower_edge
    return room.least + distance - (room.width - 1) * fmin(distance / room.width, room.span)


cdef inline Spread spread_in(const Room* room, double count, double slope) noexcept nogil:
    cdef bint is_least = count == room.least, is_most = count == room.most
    cdef Spread spread
    spread.start = fraction_at(room, count if is_least else count - 0.5)
    spread.width = fraction_at(room, count if is_most else count + 0.5) - spread.start
    if is_least and is_most:
        spread.width = fmax(room.upper_edge - room.lower_edge, 0)
    if is_least or is_most:  # On an edge, the smooth density has lost half of its slope.
        slope *= 2
    spread.slope = fmin(fmax(slope, -STEEPEST_SPREAD), STEEPEST_SPREAD) if fabs(slope) > FLAT_SPREAD else 0
    cdef double rise = expm1(spread.slope * spread.width)
    spread.area = rise / spread.slope if spread.slope else spread.width
    spread.lower_tail, spread.upper_tail = is_least * TAIL_AREA, is_most * TAIL_AREA * (1 + rise)
    return spread


cdef inline double draw_spread(bitgen_t* rng, const Spread* spread) noexcept nogil:
    cdef double area = uniform(rng) * (spread.area + spread.lower_tail + spread.upper_tail)
    if area < spread.area:
        return spread.start + (log1p(area * spread.slope) / spread.slope if spread.slope else area)
    if area < spread.area + spread.lower_tail:
        return spread.start - TAIL_SD * fabs(normal(rng))
    return spread.start + spread.width + TAIL_SD * fabs(normal(rng))


cdef inline double log_spread(const Spread* spread, double x) noexcept nogil:
    cdef double inside = fmin(fmax(x - spread.start, 0), spread.width)
    cdef double beyond = (x - spread.start - inside) / TAIL_SD
    return spread.slope * inside - 0.5 * beyond * beyond - log(spread.area + spread.lower_tail + spread.upper_tail)


@cython.final
cdef class Rounding:
    """`whole`, `fractions` and `slopes` are as long as theta. See gibbscr.engine.latent.circuit.limits for the plan."""

    cdef const int64_t[::1] counts, limit_start
    cdef const double[::1] least, most  # the bounds of each count itself
    cdef const Limit[::1] limits
    cdef const Link[::1] terms
    cdef double[::1] errors  # of each fraction, as the smooth density reads it; 0 for all other parameters

    def __init__(self, plan, errors):
        self.counts, self.least, self.most = plan.counts, plan.least, plan.most
        self.limit_start, self.limits, self.terms = plan.limit_start, plan.limits, plan.terms
        self.errors = errors

    cdef Room room_of(self, Py_ssize_t k, const double* whole) noexcept nogil:
        cdef Room room = Room(self.least[k], self.most[k], self.least[k], self.most[k], 0, 1, -1, -1)
        cdef const Limit* limit
        cdef double value, error, shift = 0
        cdef Py_ssize_t i, link, total = -1
        for i in range(self.limit_start[k], self.limit_start[k + 1]):
            limit = &self.limits[i]
            value, error = limit.constant, 0
            for link in range(limit.start, limit.stop):
                value += self.terms[link].weight * whole[self.terms[link].index]
                error += self.terms[link].weight * self.errors[self.terms[link].index]
            if limit.kind == REST_OF_TOTAL:
                total, shift = i, error
            elif limit.kind == UPPER_LIMIT:
                room.upper_edge = fmin(room.upper_edge, value + error)
                if value < room.most:
                    room.most, room.upper_limit = value, i
            else:
                room.lower_edge = fmax(room.lower_edge, value + error)
                if value > room.least:
                    room.least, room.lower_limit = value, i
        if room.least < room.most < INFINITY:
            room.span = room.most - room.least
            room.width = (room.upper_edge - room.lower_edge) / room.span
        elif total >= 0 and room.most == INFINITY:
            room.span, room.upper_limit = GRADUAL_SHIFT, total
            room.width = (room.least + room.span + shift - room.lower_edge) / room.span
        room.width = fmax(room.width, NARROWEST_INTERVAL)
        return room

    cdef inline void note_error(self, Py_ssize_t k, const double* whole, const double* fractions) noexcept nogil:
        cdef Py_ssize_t j = self.counts[k]
        self.errors[j] = fmin(fmax(fractions[j], self.least[k]), self.most[k]) - whole[j]

    cdef inline void pass_slope(self, int64_t limit, double slope, double* slopes) noexcept nogil:
        cdef Py_ssize_t link
        if limit >= 0:
            for link in range(self.limits[limit].start, self.limits[limit].stop):
                slopes[self.terms[link].index] += self.terms[link].weight * slope

    cdef void gather_slopes(self, const double* whole, double* slopes) noexcept nogil:
        """A fraction shifts the intervals of the counts that it limits, and so takes on a share of their slopes."""
        cdef Py_ssize_t k, j
        cdef Room room
        cdef double share
        for k in range(self.counts.shape[0] - 1, -1, -1):
            j, room = self.counts[k], self.room_of(k, whole)
            share = fmin((whole[j] - room.least) / room.span, 1) if room.span else 0
            self.pass_slope(room.lower_limit, (1 - share) * slopes[j], slopes)
            self.pass_slope(room.upper_limit, share * slopes[j], slopes)

    cdef double spread(self, const double* whole, double* slopes, double* fractions, bitgen_t* rng) noexcept nogil:
        """The log density of the fractions given the counts. They are drawn, unless `rng` is NULL."""
        cdef double log_density = 0
        cdef Py_ssize_t k, j
        cdef Room room
        cdef Spread spread
        self.gather_slopes(whole, slopes)
        for k in range(self.counts.shape[0]):
            j, room = self.counts[k], self.room_of(k, whole)
            if not room.least <= whole[j] <= room.most:
                return NAN
            spread = spread_in(&room, whole[j], slopes[j])
            if rng != NULL:
                fractions[j] = draw_spread(rng, &spread)
            log_density += log_spread(&spread, fractions[j])
            self.note_error(k, whole, fractions)
        return log_density

    cdef bint round(self, const double* fractions, double* whole) noexcept nogil:
        """`whole` begins as a copy of the fractions. Returns False if some count has no value left."""
        cdef Py_ssize_t k, j
        cdef Room room
        for k in range(self.counts.shape[0]):
            j, room = self.counts[k], self.room_of(k, whole)
            whole[j] = fmin(fmax(floor(count_at(&room, fractions[j]) + 0.5), room.least), room.most)
            if not room.least <= whole[j] < LARGEST_COUNT:
                return False
            self.note_error(k, whole, fractions)
        return True

    def round_into(self, const double[::1] fractions, double[::1] whole):
        whole[:] = fractions
        return self.round(&fractions[0], &whole[0])
