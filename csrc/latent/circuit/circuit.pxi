# The latent step of a model whose likelihood is a circuit.


cdef struct Share:  # a row or a term, as a part of one unit's likelihood
    int32_t node
    int32_t unit
    double weight


@cython.final
cdef class CircuitLatent(Latent):
    cdef Tape tape
    cdef Batched batches  # or None, where the tape alone is quicker
    cdef Latent unmarked  # the same density on a smaller circuit that cannot be drawn from, or None
    cdef const Root[::1] animals
    cdef double[::1] scratch, totals
    cdef bint counted  # whether a report needs the totals of this tape's own draw

    cdef Tape report
    cdef Paths paths
    cdef const int32_t[::1] numbers, states  # the report's nodes that are kept as doubles, and as bytes
    cdef double[:, ::1] kept_numbers
    cdef signed char[:, ::1] kept_states

    cdef Tape whole
    cdef const Share[::1] row_shares, term_shares
    cdef Py_ssize_t units

    def __init__(self, Tape tape, Batched batches, animals, scratch, totals):
        self.state, self.tape, self.batches = tape.state, tape, batches
        self.animals, self.scratch, self.totals = animals, scratch, totals

    def set_report(self, Tape report, Paths paths, numbers, states, bint counted):
        self.report, self.paths, self.numbers, self.states, self.counted = report, paths, numbers, states, counted

    def set_unmarked(self, Latent unmarked):
        self.unmarked = unmarked

    def set_units(self, Tape whole, row_shares, term_shares, Py_ssize_t units):
        self.whole, self.row_shares, self.term_shares, self.units = whole, row_shares, term_shares, units

    def reserve(self, numbers, states):
        self.kept_numbers, self.kept_states = numbers, states

    def draw_and_record(self, Py_ssize_t draw):
        """The latent step alone, for tests."""
        self.draw(False)
        self.record(draw)

    cdef double log_likelihood(self) noexcept nogil:
        return self.evaluate(NULL)

    cdef double evaluate(self, double* gradient) noexcept nogil:
        """With the circuit's part of the prior. That of `draw` is the likelihood alone."""
        cdef double value
        if self.unmarked is not None:
            return self.unmarked.evaluate(gradient)
        if self.batches is not None:
            value = self.batches.evaluate(gradient)
            if not isnan(value):
                return value
            if gradient != NULL:
                memset(gradient, 0, self.state.theta.shape[0] * sizeof(double))
        self.tape.forward()
        value = self.tape.total(True)
        if gradient != NULL and value > -INFINITY:
            self.tape.clear_adjoints()
            self.tape.differentiate(gradient)
        return value

    cdef inline void clear_counts(self, bint tally) noexcept nogil:
        cdef Py_ssize_t c
        self.totals[:] = 0
        for c in range(self.state.cells.shape[0] if tally else 0):
            self.state.cells[c].successes = self.state.cells[c].failures = 0

    cdef double draw_states(self, bint scored, bint passed, bint tally) noexcept nogil:
        """The animals are `passed` down to the marks, and if `tally` to the cells' counts as well."""
        cdef double value
        self.clear_counts(tally)
        if self.batches is not None:
            value = self.batches.draw(passed, &self.scratch[0], &self.totals[0], tally)
            if not isnan(value):
                return value
            self.clear_counts(tally)
        self.tape.forward()
        if passed:
            self.tape.clear_adjoints()
            pass_down(self.tape, self.animals, &self.scratch[0], &self.totals[0], tally)
        return self.tape.total(False) if scored else 0

    cdef double draw(self, bint scored) noexcept nogil:
        cdef bint passed = self.animals.shape[0] > 0
        return self.draw_states(scored, passed, self.state.cells.shape[0] > 0) if scored or passed else 0

    cdef double start(self) noexcept nogil:
        return self.draw(True) if self.log_likelihood() > -INFINITY else -INFINITY

    cdef double refresh(self, bint scored) noexcept nogil:
        return self.draw_states(scored, self.counted, False)

    cdef void record(self, Py_ssize_t draw) noexcept nogil:
        cdef double* values = &self.report.values[0]
        cdef const Layer* layer
        cdef double value
        cdef Py_ssize_t k, i
        if self.paths is not None:
            self.totals[:] = 0
            self.paths.draw(&self.scratch[0], &self.totals[0], values)
        for k in range(self.report.layers.shape[0]):
            layer = &self.report.layers[k]
            if layer.op == OP_TOTAL:
                for i in range(layer.count):
                    values[layer.first + i] = self.totals[self.report.arguments[layer.offset + i]]
            else:
                self.report.forward_through(layer, 1)
        for i in range(self.numbers.shape[0]):
            self.kept_numbers[draw, i] = values[self.numbers[i]]
        for i in range(self.states.shape[0]):
            value = values[self.states[i]]
            self.kept_states[draw, i] = <signed char> value if 0 <= value <= 127 else -1

    cdef void row_log_likelihoods(self, double* out) noexcept nogil:
        cdef const Share* share
        cdef Py_ssize_t k
        self.whole.forward()
        memset(out, 0, self.units * sizeof(double))
        for k in range(self.row_shares.shape[0]):
            share = &self.row_shares[k]
            out[share.unit] += share.weight * self.whole.log_value(share.node)
        for k in range(self.term_shares.shape[0]):
            share = &self.term_shares[k]
            out[share.unit] += share.weight * self.whole.term_value(share.node)
        for k in range(self.units):
            out[k] = out[k] if isfinite(out[k]) else -INFINITY


def slopes_in_log_cells(Tape tape, double[::1] gradient, double[::1] slopes):
    """Write the log density's derivative in the log of each cell's p. Returns whether theta is possible."""
    cdef const Layer* layer
    cdef Py_ssize_t k, i, node, cell
    tape.forward()
    if not tape.total(True) > -INFINITY:
        return False
    tape.clear_adjoints()
    tape.differentiate(&gradient[0])
    for k in range(tape.layers.shape[0]):
        layer = &tape.layers[k]
        for i in range(0, layer.count if layer.op == OP_P else 0, 2):
            node = layer.first + i  # the cell's p, which is followed by its q
            cell = tape.arguments[layer.offset + i]
            slopes[cell] = tape.values[node] * (tape.adjoints[node] - tape.adjoints[node + 1])
    return True


def logs_of_roots(Tape tape, double[::1] logs):
    """Write the log of each row at theta, and then each term, which is a log already."""
    cdef Py_ssize_t k
    tape.forward()
    for k in range(logs.shape[0]):
        logs[k] = tape.log_value(tape.roots[k].node) if k < tape.rows else tape.term_value(tape.roots[k].node)
