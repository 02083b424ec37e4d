# The Beta draw for a probability that is a parameter by itself. A Dirichlet is a row of these, by stick-breaking.


cdef struct BetaShapes:
    double a
    double b


@cython.final
cdef class Conjugate(Update):
    cdef State state
    cdef const int32_t[::1] targets

    def __init__(self, State state, targets):
        self.state, self.targets = state, targets

    cdef inline BetaShapes posterior_shapes(self, Py_ssize_t j) noexcept nogil:
        """The prior's shapes, plus the successes and the failures in the cells of theta[j]."""
        cdef BetaShapes shapes = BetaShapes(self.state.priors[j].a, self.state.priors[j].b)
        cdef const Cell* cell
        cdef Py_ssize_t i
        for i in range(self.state.column_start[j], self.state.column_start[j + 1]):
            cell = &self.state.cells[self.state.columns[i].index]
            shapes.a += cell.successes
            shapes.b += cell.failures
        return shapes

    cdef inline void draw(self, Py_ssize_t j) noexcept nogil:
        cdef BetaShapes shapes = self.posterior_shapes(j)
        cdef Py_ssize_t i
        self.state.theta[j] = logit_beta(self.state.rng, shapes.a, shapes.b)
        for i in range(self.state.column_start[j], self.state.column_start[j + 1]):
            set_logit(&self.state.cells[self.state.columns[i].index].chance, self.state.theta[j])

    cdef void move(self, const Turn* turn) noexcept nogil:
        cdef Py_ssize_t k
        for k in range(self.targets.shape[0]):
            self.draw(self.targets[k])

    # One target at a time, for teaching.

    def shapes(self, Py_ssize_t k):
        cdef BetaShapes shapes = self.posterior_shapes(self.targets[k])
        return shapes.a, shapes.b

    def draw_one(self, Py_ssize_t k):
        self.draw(self.targets[k])
