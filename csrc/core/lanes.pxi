# Cells for LANES animals at once, straight from theta.

cdef extern from "core/lanes.h" nogil:
    enum:
        LANES

    ctypedef struct Lanes:
        double p[LANES]
        double q[LANES]
        double slope[LANES]
        double adjoint[LANES]

    void lanes_fill(double* out, double value)
    void lanes_add(double* out, const double* weight, double value)
    double lanes_dot(const double* a, const double* b)
    double lanes_sum(const double* a)
    void lanes_logit(Lanes* cell, const double* eta)
    void lanes_probit(Lanes* cell, const double* eta)
    void lanes_cloglog(Lanes* cell, const double* eta)
    void lanes_power(Lanes* cell, const double* power)
    void lanes_exp(Lanes* cell, const double* eta)
    void lanes_multiply(double* out, const double* a, const double* b)
    void lanes_scatter(double* out, const int32_t* places, const double* values)
    void lanes_log(double* logs, double* weight, const double* chance, const double* frequency)

BATCH_SIZE = LANES


cdef struct BatchCell:  # a cell for each history of a batch
    int32_t term_start
    int32_t term_stop
    int32_t power  # a row of `weights`, or -1 if every power is 1
    int32_t cells  # a row of `indices` that names the cells, if their links differ; else -1
    int32_t kind  # their link, if they share one


cdef struct BatchTerm:
    int32_t weight  # a row of `weights`
    int32_t parameter  # that it multiplies in every history, or -1 for an offset
    int32_t indices  # or a row of `indices`, which gives each history its batch parameter; else -1


@cython.final
cdef class LaneCells:
    cdef State state
    cdef const BatchCell[::1] cells
    cdef const BatchTerm[::1] terms
    cdef const double[:, ::1] weights
    cdef const int32_t[:, ::1] indices

    def __init__(self, State state, plan):
        self.state, self.cells, self.terms = state, plan.cells, plan.terms
        self.weights, self.indices = plan.weights, plan.indices

    cdef void predict(self, Py_ssize_t c, Lanes* out) noexcept nogil:
        cdef double[LANES] eta
        cdef const double* theta = &self.state.theta[0]
        cdef const BatchCell* batch = &self.cells[c]
        cdef const BatchTerm* term
        cdef Py_ssize_t k, i
        lanes_fill(eta, 0)
        for k in range(batch.term_start, batch.term_stop):
            term = &self.terms[k]
            if term.indices < 0:
                lanes_add(eta, &self.weights[term.weight, 0], theta[term.parameter] if term.parameter >= 0 else 1)
                continue
            for i in range(LANES):
                eta[i] += self.weights[term.weight, i] * theta[self.indices[term.indices, i]]
        if batch.cells >= 0:
            for i in range(LANES):
                out.slope[i] = self.state.inverse_link(self.indices[batch.cells, i], eta[i], &out.p[i], &out.q[i])
                out.adjoint[i] = 0
            return
        if batch.kind == LOG:
            lanes_exp(out, eta)
        elif batch.kind == PROBIT:
            lanes_probit(out, eta)
        elif batch.kind == CLOGLOG:
            lanes_cloglog(out, eta)
        else:
            lanes_logit(out, eta)
        if batch.power >= 0 and batch.kind != LOG:
            lanes_power(out, &self.weights[batch.power, 0])

    cdef void add_gradient(self, Py_ssize_t c, const Lanes* cell, double* gradient) noexcept nogil:
        cdef double[LANES] score, parts
        cdef const BatchCell* batch = &self.cells[c]
        cdef const BatchTerm* term
        cdef Py_ssize_t k
        lanes_multiply(score, cell.adjoint, cell.slope)
        for k in range(batch.term_start, batch.term_stop):
            term = &self.terms[k]
            if term.indices >= 0:
                lanes_multiply(parts, score, &self.weights[term.weight, 0])
                lanes_scatter(gradient, &self.indices[term.indices, 0], parts)
            elif term.parameter >= 0:
                gradient[term.parameter] += lanes_dot(score, &self.weights[term.weight, 0])
