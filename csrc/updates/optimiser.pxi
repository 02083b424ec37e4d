# Climbing to a mode, from which chains start: limited-memory BFGS (Nocedal 1980) with a backtracking line search.

from cpython.exc cimport PyErr_CheckSignals


cdef enum:
    HISTORY = 12  # the steps that are remembered; more seldom help
    MOST_BACKTRACKS = 30  # after which a step is below the rounding of u

cdef double SUFFICIENT_GAIN = 1e-4  # the usual share of the gain that its slope promises which a step must achieve
cdef double BACKTRACK = 0.3  # the factor by which a step that fails is shortened


cdef inline double dot(const double* a, const double* b, Py_ssize_t size) noexcept nogil:
    return dot_product(size, a, b)


cdef inline void add_scaled(double* out, double factor, const double* a, Py_ssize_t size) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(size):
        out[i] += factor * a[i]


@cython.final
cdef class InverseHessian:
    """The BFGS approximation to minus its inverse, held as the last steps and the falls in the gradient over them."""

    cdef const double[::1] variance  # times `scale`, the diagonal that the approximation starts from
    cdef double scale
    cdef double[:, ::1] steps, falls  # rings of HISTORY rows
    cdef double[HISTORY] products  # of each step with its fall
    cdef Py_ssize_t size, stored

    def __init__(self, variance):
        self.variance, self.size, self.scale = variance, len(variance), 1
        self.steps = cython.view.array((HISTORY, self.size), sizeof(double), "d")
        self.falls = cython.view.array((HISTORY, self.size), sizeof(double), "d")

    cdef void multiply(self, double* vector) noexcept nogil:
        """In place, by the two-loop recursion."""
        cdef double[HISTORY] shares
        cdef double correction
        cdef Py_ssize_t i, k, oldest = max(self.stored - HISTORY, 0)
        for i in range(self.stored - 1, oldest - 1, -1):
            k = i % HISTORY
            shares[k] = dot(&self.steps[k, 0], vector, self.size) / self.products[k]
            add_scaled(vector, -shares[k], &self.falls[k, 0], self.size)
        for i in range(self.size):
            vector[i] *= self.scale * self.variance[i]
        for i in range(oldest, self.stored):
            k = i % HISTORY
            correction = shares[k] - dot(&self.falls[k, 0], vector, self.size) / self.products[k]
            add_scaled(vector, correction, &self.steps[k, 0], self.size)

    cdef void remember(
        self, const double* u, const double* new_u, const double* gradient, const double* new_gradient
    ) noexcept nogil:
        cdef Py_ssize_t i, k = self.stored % HISTORY
        cdef double norm = 0
        for i in range(self.size):
            self.steps[k, i], self.falls[k, i] = new_u[i] - u[i], gradient[i] - new_gradient[i]
            norm += self.falls[k, i] ** 2 * self.variance[i]
        self.products[k] = dot(&self.steps[k, 0], &self.falls[k, 0], self.size)
        self.scale = self.products[k] / norm
        self.stored += 1


def climb(Posterior posterior, double[::1] u, const double[::1] variance, int iterations, double tolerance):
    """Move u uphill, until a step promises less than `tolerance`. Returns the log density, and whether it got there.

    `variance` is a guess at each coordinate's, which sets the scale of the first steps.
    """
    cdef Py_ssize_t size = u.shape[0], i, _
    cdef InverseHessian inverse = InverseHessian(variance)
    cdef double[:, ::1] scratch = cython.view.array((4, size), sizeof(double), "d")
    cdef double* gradient = &scratch[0, 0]
    cdef double* direction = &scratch[1, 0]
    cdef double* new_u = &scratch[2, 0]
    cdef double* new_gradient = &scratch[3, 0]
    cdef double value, new_value = 0, promise = INFINITY, length
    with nogil:
        value = posterior.trial(&u[0], gradient)
        for _ in range(iterations if value > -INFINITY else 0):
            with gil:
                PyErr_CheckSignals()  # a large model's climb takes many seconds, and Ctrl-C must not wait for it
            memcpy(direction, gradient, size * sizeof(double))
            inverse.multiply(direction)
            promise, length = dot(gradient, direction, size), 1
            if not promise > tolerance:
                break
            for i in range(size):  # no coordinate leaps by more than its size, or by more than 1 if it is small
                length = fmin(length, fmax(fabs(u[i]), 1) / fmax(fabs(direction[i]), 1e-300))
            for _ in range(MOST_BACKTRACKS):
                for i in range(size):
                    new_u[i] = u[i] + length * direction[i]
                new_value = posterior.trial(new_u, new_gradient)
                if new_value >= value + SUFFICIENT_GAIN * length * promise:
                    break
                length *= BACKTRACK
            else:
                break
            if promise > dot(new_gradient, direction, size):
                inverse.remember(&u[0], new_u, gradient, new_gradient)
            else:  # the density is convex here, so what was learnt misleads: forget it, and try a longer step
                inverse.scale, inverse.stored = 3 * inverse.scale * length, 0
            value = new_value
            memcpy(&u[0], new_u, size * sizeof(double))
            memcpy(gradient, new_gradient, size * sizeof(double))
    return value, promise <= tolerance
