# The parameters of one chain, and the cells that are functions of them.

cimport cython
from cpython.pycapsule cimport PyCapsule_GetPointer


cdef struct Link:  # an entry of a sparse vector
    int64_t index
    double weight


@cython.final
cdef class State:
    # Shared by all chains.
    cdef const Prior[::1] priors
    cdef const int32_t[:, ::1] index
    cdef const double[:, ::1] weight
    cdef const double[::1] offset, power
    cdef const int32_t[::1] kind
    cdef const unsigned char[::1] plain
    cdef const int64_t[::1] column_start  # theta[j] moves the cells columns[column_start[j]:column_start[j + 1]]
    cdef const Link[::1] columns

    cdef object generator
    cdef bitgen_t* rng
    cdef double[::1] theta
    cdef double[::1] cached_theta, cached_gradient  # see Latent.cached_likelihood
    cdef Cell[::1] cells  # all of them, or none; see Tables.kept
    cdef Chance[::1] saved  # to undo a proposal
    cdef public int64_t counts_too_large  # the evaluations so far in which counts were beyond what can be summed out

    def __init__(self, tables, memory, generator):
        self.priors, self.index, self.weight, self.offset = tables.priors, tables.index, tables.weight, tables.offset
        self.power, self.kind, self.plain = tables.power, tables.kind, tables.plain.view("u1")
        self.column_start, self.columns = tables.columns.start, tables.columns.links
        self.generator = generator
        self.rng = <bitgen_t*> PyCapsule_GetPointer(generator.capsule, "BitGenerator")
        self.theta, self.cells, self.saved = memory.theta, memory.cells, memory.saved
        self.cached_theta, self.cached_gradient = memory.cached_theta, memory.cached_gradient

    cdef inline Curve prior(self, Py_ssize_t j) noexcept nogil:
        return log_prior(&self.priors[0], &self.theta[0], j)

    cdef double joint_prior(self) noexcept nogil:
        """The log prior of all of theta, up to a constant."""
        cdef const Prior* priors = &self.priors[0]
        cdef const double* theta = &self.theta[0]
        cdef double total = 0
        cdef Py_ssize_t j
        for j in range(self.theta.shape[0]):
            if not priors[j].lower < theta[j] < priors[j].upper:
                return -INFINITY
        for j in range(self.theta.shape[0]):
            if priors[j].density == EFFECT:
                total += normal_log_density(theta[j], effect_prior_given_earlier(priors, theta, j))
            elif priors[j].density != UNIFORM:
                total += fixed_prior(&priors[j], theta[j]).value
        return total

    cdef inline double eta(self, Py_ssize_t c) noexcept nogil:
        cdef Py_ssize_t i
        cdef double eta = self.offset[c]
        for i in range(self.index.shape[1]):
            if self.weight[c, i]:
                eta += self.weight[c, i] * self.theta[self.index[c, i]]
        return eta

    cdef void predict(self) noexcept nogil:
        cdef Py_ssize_t c
        cdef Pending pending
        pending.size = 0
        for c in range(self.cells.shape[0]):
            request(&pending, &self.cells[c].chance, self.eta(c), &self.cells[c])
        settle(&pending)

    cdef double inverse_link(self, Py_ssize_t c, double eta, double* p, double* q) noexcept nogil:
        """Write what cell c would be at eta, and return the derivative of its p."""
        cdef Cell cell
        cell.kind, cell.power = self.kind[c], self.power[c]
        set_chance(&cell.chance, eta, &cell)
        p[0], q[0] = cell.chance.p, cell.chance.q
        return p[0] * log_slope(&cell, &cell.chance) if fabs(eta) < INFINITY else 0

    cdef inline void add_slope(self, Py_ssize_t c, double slope, double* gradient) noexcept nogil:
        """Add the gradient in theta of a function with this derivative in the eta of cell c."""
        cdef Py_ssize_t i
        for i in range(self.index.shape[1]):
            if self.weight[c, i]:
                gradient[self.index[c, i]] += self.weight[c, i] * slope

    cdef inline void add_score(self, Py_ssize_t c, double* gradient) noexcept nogil:
        """Add the gradient in theta of the log-likelihood of a cell's counts."""
        self.add_slope(c, cell_score(&self.cells[c]), gradient)

    cdef void add_gradient(self, double* gradient) noexcept nogil:
        cdef Py_ssize_t c
        for c in range(self.cells.shape[0]):
            self.add_score(c, gradient)

    def follow_eta(self):
        """Compute every cell from its own eta, as a running chain does."""
        cdef Py_ssize_t c
        cdef Pending pending
        pending.size = 0
        for c in range(self.cells.shape[0]):
            request(&pending, &self.cells[c].chance, self.cells[c].chance.eta, &self.cells[c])
        settle(&pending)
