# A mask in tiles, and the search for those near a place. See gibbscr/engine/latent/spatial/tiling.py.

from gibbscr.program import encounters

cdef double SKIPPED = encounters.NEGLIGIBLE  # how far the log of a term lies below others when it is left out


cdef extern from "latent/spatial/tiles.h" nogil:
    enum:
        SIDE, TILE, HALF_NORMAL, EXPONENTIAL, HAZARD_RATE

    ctypedef struct DetectionCurve:
        int shape, on_hazard
        double intercept, log_intercept, peak, log_peak, log_sigma, inverse_sigma, steepness, exponent
        double slopes[3]

    ctypedef struct View:
        const DetectionCurve* curve
        const double* x
        const double* y
        double detector_x, detector_y
        int raster

    void tile_add_hazard(const View*, double weight, double* total)
    void tile_differentiate_hazard(const View*, double weight, const double* adjoint, double* slopes)
    void tile_add_detection(const View*, bint binary, double effort, double number, double* total)
    void tile_add_chance(const View*, bint binary, int number, double* total, double* factor)
    void tile_differentiate_detection(
        const View*, bint binary, double effort, double number, const double*, double* slopes
    )
    void tile_catch(const double* competing, double* out)
    void tile_differentiate_catch(double* competing, const double* adjoint)
    void tile_add(double* total, double times, const double* values)
    void tile_fill(double* out, double value)
    double tile_largest(const double* values)
    double tile_exp(const double* logs, double shift, const double* factor, int power, double* out)
    double tile_detected(const double* weight, const double* hazard, double* out)


cdef extern from "latent/spatial/raster.h" nogil:
    enum:
        MOST_POWERS, POWERS

    ctypedef struct Series:
        double limit, fall

    ctypedef struct BinRow:
        Series series
        Py_ssize_t columns, shift
        const int32_t* tile_start
        const double* column_q
        double row_q

    int powers_at(Series series, double q)
    void clear_powers(int blocks, const int32_t* counts, double* powers)
    void axis_curve(const double* places, int blocks, double centre, double steepness, double scale, double*, double*)
    void axis_add_powers(const double* curve, int blocks, const int32_t* counts, double weight, double* powers)
    void row_add_products(const BinRow*, const double* curve, const double* powers, double* tiles)
    void row_differentiate_products(
        const BinRow*, const double* curve, const double* q, const double*, double*, double*
    )
    void axis_differentiate_powers(
        const double* curve, const double* q, int blocks, const int32_t* counts, double weight,
        const double* plain, const double* by_q, double* slopes,
    )


TILE_SIDE, CURVE_BYTES, POWERS_OF_A_BLOCK = SIDE, sizeof(DetectionCurve), POWERS


cdef struct TiledMask:  # a grid of bins, each of which holds some tiles. A raster has at most one in a bin.
    int64_t raster
    int64_t points
    int64_t tile_start
    int64_t tile_stop
    int64_t columns  # of bins
    int64_t rows
    int64_t x_axis  # where its columns begin in `axes`. Each has SIDE rising numbers, from its left to its right.
    int64_t y_axis
    int64_t bins  # where its bins begin in `bin_start`, row by row


cdef struct Span:
    Py_ssize_t start
    Py_ssize_t stop


cdef inline double gap_to(const double* block, double low, double high) noexcept nogil:
    """The distance between a block of an axis and an interval."""
    cdef double before = block[0] - high, after = low - block[SIDE - 1]
    before = before if before > after else after
    return before if before > 0 else 0


cdef inline Span blocks_between(const double* axis, Py_ssize_t blocks, double low, double high) noexcept nogil:
    """The blocks of an axis that meet an interval."""
    cdef Py_ssize_t start = 0, stop, half, left = blocks
    while left > 1:
        half = left // 2
        start += half if axis[SIDE * (start + half) - 1] < low else 0
        left -= half
    start += axis[SIDE * start + SIDE - 1] < low
    stop = start
    while stop < blocks and axis[SIDE * stop] <= high:
        stop += 1
    return Span(start, stop)


@cython.final
cdef class Tiles:
    """All the masks of a model. `near` leaves its result in `found`."""

    cdef const TiledMask[::1] masks
    cdef const double[:, ::1] x, y
    cdef const double[::1] axes
    cdef const int32_t[::1] bin_start
    cdef int32_t[::1] found
    cdef const uint8_t[::1] in_raster

    def __init__(self, tiling, found):
        self.masks, self.x, self.y = tiling.masks, tiling.x, tiling.y
        self.axes, self.bin_start, self.found = tiling.axes, tiling.bin_start, found
        self.in_raster = tiling.in_raster

    cdef Py_ssize_t near(self, const TiledMask* mask, double x, double y, double reach) noexcept nogil:
        """The number of tiles that may have a point within reach of a place."""
        cdef const double* x_axis = &self.axes[mask.x_axis]
        cdef const double* y_axis = &self.axes[mask.y_axis]
        cdef Span columns = blocks_between(x_axis, mask.columns, x - reach, x + reach)
        cdef Span rows = blocks_between(y_axis, mask.rows, y - reach, y + reach)
        cdef const int32_t* bins
        cdef Py_ssize_t row, column, tile, count = 0
        cdef double gap, row_gap
        for row in range(rows.start, rows.stop):
            row_gap, bins = gap_to(y_axis + SIDE * row, y, y), &self.bin_start[mask.bins + row * mask.columns]
            for column in range(columns.start, columns.stop):
                gap = gap_to(x_axis + SIDE * column, x, x)
                if gap * gap + row_gap * row_gap <= reach * reach:
                    for tile in range(bins[column], bins[column + 1]):
                        self.found[count] = tile
                        count += 1
        return count

    cdef inline View view(self, Py_ssize_t tile, const DetectionCurve* curve, double x, double y) noexcept nogil:
        return View(curve, &self.x[tile, 0], &self.y[tile, 0], x, y, self.in_raster[tile])
