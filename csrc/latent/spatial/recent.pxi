# The results of the last few evaluations of a likelihood, so that a draw at an accepted theta need not repeat one.
# They are exactly what a new evaluation would give, so a chain does not depend on them, and no checkpoint holds them.


@cython.final
cdef class Recent:
    cdef double[:, ::1] rows  # each is a theta and then its results; unused ones are NaN
    cdef Py_ssize_t size  # of theta
    cdef Py_ssize_t newest
    cdef Py_ssize_t pinned  # the row that was last found, which is the chain's place, and is never overwritten

    def __init__(self, rows, Py_ssize_t size):
        self.rows, self.size = rows, size

    cdef double* add(self, const double* theta) noexcept nogil:
        """Room for the results at theta."""
        self.newest = (self.newest + 1) % self.rows.shape[0]
        if self.newest == self.pinned:
            self.newest = (self.newest + 1) % self.rows.shape[0]
        memcpy(&self.rows[self.newest, 0], theta, self.size * sizeof(double))
        return &self.rows[self.newest, self.size]

    cdef double* find(self, const double* theta) noexcept nogil:
        """The results at theta, or NULL."""
        cdef Py_ssize_t age, row
        for age in range(self.rows.shape[0]):
            row = (self.newest + self.rows.shape[0] - age) % self.rows.shape[0]
            if not memcmp(&self.rows[row, 0], theta, self.size * sizeof(double)):
                self.pinned = row
                return &self.rows[row, self.size]
        return NULL
