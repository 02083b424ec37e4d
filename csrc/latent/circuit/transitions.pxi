# The transition matrix of an open population, whose size goes from n to survivors + recruits:
#
#     survivors ~ binomial(n, survival)
#     recruits  ~ Poisson(immigration + growth * n * exp(crowding * n + curvature * log(n + 1)))
#
# This holds the constant and autoregressive models of Dail and Madsen (2011), and exponential, Ricker and Gompertz
# growth with immigration.

from libc.stdlib cimport calloc, free, malloc
from libc.string cimport memcmp, memset


cdef extern from "latent/circuit/counts.h" nogil:
    enum: BLOCK
    void mix_rows(double* out, const double* weights, const double* matrix, ptrdiff_t stride, ptrdiff_t rows,
                  ptrdiff_t columns)
    double multiply_and_add_up(double* values, const double* factors, ptrdiff_t count)


cdef struct Dynamics:
    double survival
    double immigration
    double growth
    double crowding
    double curvature


cdef struct Transitions:
    Dynamics dynamics
    Py_ssize_t size  # the counts from 0 to size - 1 are covered; 0 until it is built
    double* chances  # from n to k, at n * size + k
    double* transposed  # the same at k * size + n, where `is_transposed`
    bint is_transposed
    Py_ssize_t capacity  # the largest size for which both have room


cdef inline double breeders(const Dynamics* dynamics, double n) noexcept nogil:
    """The factor of `growth` in the mean number of recruits."""
    if dynamics.crowding == 0 and dynamics.curvature == 0:
        return n
    return n * exp(dynamics.crowding * n + dynamics.curvature * log1p(n))


cdef inline double mean_recruits(const Dynamics* dynamics, double n) noexcept nogil:
    return dynamics.immigration + (dynamics.growth * breeders(dynamics, n) if dynamics.growth else 0)


cdef void poisson_chances(double mean, Py_ssize_t size, double* out) noexcept nogil:
    """Outwards from the mode, so that a large mean does not underflow. An invalid mean makes every count impossible."""
    cdef Py_ssize_t k, mode
    memset(out, 0, size * sizeof(double))
    if not 0 <= mean < INFINITY:
        return
    mode = <Py_ssize_t> fmin(mean, size - 1)
    out[mode] = exp((mode * log(mean) - log_gamma_function(mode + 1) if mode else 0) - mean)
    for k in range(mode + 1, size):
        out[k] = out[k - 1] * (mean / k)
    for k in range(mode, 0, -1):
        out[k - 1] = out[k] * (k / mean)


cdef inline void add_one_animal(const double* before, double survival, Py_ssize_t size, double* after) noexcept nogil:
    """The distribution of a count, when one more animal may survive to be a part of it."""
    cdef Py_ssize_t k
    after[0] = (1 - survival) * before[0]
    for k in range(1, size):
        after[k] = (1 - survival) * before[k] + survival * before[k - 1]


cdef inline bint has_dynamics(const Transitions* matrix, const Dynamics* dynamics) noexcept nogil:
    return matrix.size > 0 and memcmp(&matrix.dynamics, dynamics, sizeof(Dynamics)) == 0


cdef bint cover(Transitions* matrix, const Dynamics* dynamics, Py_ssize_t largest) noexcept nogil:
    """Build the matrix for counts up to `largest`, unless it already serves. Returns False if memory runs out."""
    cdef Py_ssize_t n, size = largest + 1
    if has_dynamics(matrix, dynamics):
        if size <= matrix.size:
            return True
        size += size // 4  # Sites share this matrix, and a later one may need more again.
    if size > matrix.capacity:
        free(matrix.chances)
        # The products read up to a block past the end of a row, and four more rows serve as scratch.
        matrix.chances = <double*> calloc(2 * size * size + 4 * size + 2 * BLOCK, sizeof(double))
        matrix.capacity, matrix.size = size if matrix.chances != NULL else 0, 0
        if matrix.chances == NULL:
            return False
    matrix.dynamics, matrix.size, matrix.is_transposed = dynamics[0], size, False
    matrix.transposed = matrix.chances + size * size + BLOCK

    if dynamics.growth == 0:
        poisson_chances(dynamics.immigration, size, matrix.chances)
        for n in range(1, size):
            add_one_animal(matrix.chances + (n - 1) * size, dynamics.survival, size, matrix.chances + n * size)
    elif dynamics.survival == 0:
        for n in range(size):
            poisson_chances(mean_recruits(dynamics, n), size, matrix.chances + n * size)
    else:
        convolve_rows(matrix, matrix.transposed)
    return True


cdef void convolve_rows(Transitions* matrix, double* scratch) noexcept nogil:
    """Each row is a mixture of the recruits' distribution, shifted by each possible number of survivors."""
    cdef Py_ssize_t n, size = matrix.size
    cdef double* survivors = scratch
    cdef double* one_more = scratch + size
    cdef double* recruits = scratch + 3 * size  # after a row of zeros, into which the shifts reach
    memset(scratch, 0, 3 * size * sizeof(double))
    survivors[0] = 1
    for n in range(size):
        poisson_chances(mean_recruits(&matrix.dynamics, n), size, recruits)
        mix_rows(matrix.chances + n * size, survivors, recruits, -1, n + 1, size)
        add_one_animal(survivors, matrix.dynamics.survival, size, one_more)
        survivors, one_more = one_more, survivors


cdef const double* transposed(Transitions* matrix) noexcept nogil:
    cdef Py_ssize_t n, k, size = matrix.size
    if not matrix.is_transposed:
        for n in range(size):
            for k in range(size):
                matrix.transposed[k * size + n] = matrix.chances[n * size + k]
        matrix.is_transposed = True
    return matrix.transposed


cdef double draw_survivors(
    bitgen_t* rng, const Dynamics* dynamics, Py_ssize_t before, Py_ssize_t after, double* scratch
) noexcept nogil:
    """How many of the `after` animals were among the `before`."""
    cdef double mean = mean_recruits(dynamics, before), log_odds, peak = 0
    cdef Py_ssize_t s, most = min(before, after)
    if dynamics.survival == 0:
        return 0
    if dynamics.survival == 1 or mean == 0:
        return most
    log_odds = log(dynamics.survival) - log1p(-dynamics.survival) - log(mean)
    scratch[0] = 0
    for s in range(most):
        scratch[s + 1] = scratch[s] + log_odds + log(<double> (before - s) * (after - s) / (s + 1))
        peak = fmax(peak, scratch[s + 1])
    for s in range(most + 1):
        scratch[s] = exp(scratch[s] - peak)
    return draw_index(rng, scratch, most + 1)


cdef Py_ssize_t draw_index(bitgen_t* rng, const double* weights, Py_ssize_t size) noexcept nogil:
    """An index in proportion to its weight. Rounding can never pick one whose weight is zero."""
    cdef double total = 0, left
    cdef Py_ssize_t k, chosen = 0
    for k in range(size):
        total += weights[k]
    left = uniform(rng) * total
    for k in range(size):
        if weights[k] > 0:
            chosen, left = k, left - weights[k]
            if left < 0:
                break
    return chosen
