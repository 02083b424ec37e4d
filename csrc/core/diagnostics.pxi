# The passes over the draws that convergence statistics need; gibbscr/chains/diagnostics.py defines those.


cdef void score_ranks(
    const double* ordered, const int64_t* places, Py_ssize_t size, const double* table, double* scores
) noexcept nogil:
    """Put the score of each sorted value's rank in its place. Ties share their mean rank."""
    cdef Py_ssize_t first = 0, last, i
    while first < size:
        last = first
        while last + 1 < size and ordered[last + 1] == ordered[first]:
            last += 1
        for i in range(first, last + 1):
            scores[places[i]] = table[first + last]
        first = last + 1


def normal_scores(
    const double[:, ::1] values,
    const int64_t[:, ::1] order,
    const double[::1] table,
    double[:, ::1] ordered,
    double[:, ::1] bulk,
    double[:, ::1] folded,
):
    """For each row of an even number of values, which `order` sorts. `table` has the scores of the ranks 1, 1.5, ...

    It fills `ordered` with the sorted values, `bulk` with the scores of the values, and `folded` with those of their
    distances from the median.
    """
    cdef Py_ssize_t size = values.shape[1], row, i, below, above
    cdef double[::1] distances = cython.view.array((size,), sizeof(double), "d")
    cdef int64_t[::1] places = cython.view.array((size,), sizeof(int64_t), "q")
    cdef double median, downwards, upwards
    cdef bint goes_down
    with nogil:
        for row in range(values.shape[0]):
            for i in range(size):
                ordered[row, i] = values[row, order[row, i]]
            score_ranks(&ordered[row, 0], &order[row, 0], size, &table[0], &bulk[row, 0])

            # The distances rise on both sides of the median, so merging the two sides sorts them.
            below, above = size // 2 - 1, size // 2
            median = (ordered[row, below] + ordered[row, above]) / 2
            for i in range(size):
                downwards, upwards = median - ordered[row, max(below, 0)], ordered[row, min(above, size - 1)] - median
                goes_down = (above == size) | ((below >= 0) & (downwards <= upwards))
                distances[i] = downwards if goes_down else upwards
                places[i] = order[row, below if goes_down else above]
                below -= goes_down
                above += 1 - goes_down
            score_ranks(&distances[0], &places[0], size, &table[0], &folded[row, 0])


def centre_chains(double[:, :, ::1] draws, double[:, ::1] means, double[:, ::1] variances):
    """Subtract each chain's mean, and write it and the variance. The axes are variable, chain, draw."""
    cdef Py_ssize_t length = draws.shape[2], row, chain, i
    cdef double[::1] ones = cython.view.array((length,), sizeof(double), "d")
    cdef double* values
    cdef double mean
    ones[:] = 1
    with nogil:
        for row in range(draws.shape[0]):
            for chain in range(draws.shape[1]):
                values = &draws[row, chain, 0]
                mean = dot(values, &ones[0], length) / length
                for i in range(length):
                    values[i] -= mean
                means[row, chain], variances[row, chain] = mean, dot(values, values, length) / (length - 1)


cdef inline double lagged_products(const double[:, :, ::1] centred, Py_ssize_t row, Py_ssize_t lag) noexcept nogil:
    cdef Py_ssize_t chain
    cdef double total = 0
    for chain in range(centred.shape[1]):
        total += dot(&centred[row, chain, 0], &centred[row, chain, lag], centred.shape[2] - lag)
    return total


def autocorrelation_times(
    const double[:, :, ::1] centred,
    const double[::1] within,
    const double[::1] pooled,
    const double[:, ::1] products,
    Py_ssize_t most_lags,
    double[::1] times,
):
    """Geyer's initial monotone sequence estimate. It is NaN where the sequence has not ended within `most_lags`.

    `within` and `pooled` are the variances within the chains and over all. `products` has the sums of lagged products
    for any number of first lags, and the others are computed as they are needed.
    """
    cdef Py_ssize_t length = centred.shape[2], total = centred.shape[1] * length, final = max(length - 3, 0) // 2
    cdef Py_ssize_t row, pair, i, lag
    cdef double[2] rho
    cdef double product, least, summed
    with nogil:
        for row in range(centred.shape[0]):
            times[row], least, summed = NAN, INFINITY, 0
            for pair in range(min(final + 1, most_lags // 2)):
                for i in range(2):
                    lag = 2 * pair + i
                    if lag == 0:
                        rho[i] = 1
                        continue
                    product = products[row, lag] if lag < products.shape[1] else lagged_products(centred, row, lag)
                    rho[i] = 1 - (within[row] - product / total) / pooled[row]
                if pair == final or not rho[0] + rho[1] > 0:
                    times[row] = 2 * summed - 1 + (rho[0] if rho[0] > 0 or rho[0] + rho[1] >= 0 else 0)
                    break
                least = fmin(least, rho[0] + rho[1])
                summed += least
