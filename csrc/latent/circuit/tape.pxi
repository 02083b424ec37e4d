# A circuit laid out for evaluation: the forward pass gives the values, and the backward pass the adjoints, which are
# the derivatives of the log density in those values.
#
# The inner loops use three short names: v for the values of all nodes, e for their binary exponents, and a for the
# arguments of the node or the layer in hand. So v[a[0]] is the value of a first argument.

from libc.math cimport M_LN2, frexp, isfinite, ldexp
from libc.string cimport memset


cdef struct Layer:  # nodes with one operation, whose arguments are in earlier layers
    int32_t op
    int32_t width
    int32_t first
    int32_t count
    int32_t offset  # of its arguments
    int32_t passes  # whether drawn animals can reach it
    int32_t varied  # no node before this one needs a derivative


cdef struct Root:
    int32_t node
    int32_t binary  # it is 0 or 1 by its nature, so that a 0 is no underflow
    double weight


# While every row lies between this and its inverse, whatever underflowed on the way to it was negligible.
cdef double LEAST_PLAIN = 1e-200

cdef enum:
    BEYOND_RANGE = 2200  # a binary exponent that takes any double to 0 or to infinity
    WITHIN_RANGE = 900  # and one that leaves a product of two scaled values finite


# The traits of operations, as gibbscr.program.circuit names them.

cdef inline bint is_leaf(int op) noexcept nogil:
    return op in (OP_CONSTANT, OP_THETA, OP_P, OP_Q, OP_MARK, OP_TOTAL, OP_STATE)


cdef inline bint sums_products(int op) noexcept nogil:
    return op in (OP_MIX, OP_DOT, OP_MULTIPLY)


cdef inline bint is_random(int op) noexcept nogil:
    return op in (
        OP_RANDOM_UNIFORM, OP_RANDOM_NORMAL, OP_RANDOM_GAMMA, OP_RANDOM_POISSON, OP_RANDOM_BINOMIAL, OP_RANDOM_RESULT
    )


cdef inline double shifted(double x, double exponent) noexcept nogil:
    """x * 2 ** exponent, which is kept finite so that a factor of 0 can still cancel it."""
    return ldexp(x, <int> fmax(fmin(exponent, WITHIN_RANGE), -BEYOND_RANGE)) if exponent else x


@cython.final
cdef class Tape:
    """Node n is values[n], or values[n] * 2 ** exponents[n] while `scaled`, which is slower but cannot underflow."""

    cdef State state
    cdef const Layer[::1] layers
    cdef const int32_t[::1] arguments
    cdef const int32_t[::1] layer_of  # for each node; empty unless nodes are visited one at a time
    cdef const double[::1] detector_numbers  # the tables of the DETECTIONS nodes
    cdef const int64_t[::1] detector_start
    cdef const Root[::1] roots  # rows, terms of the likelihood, terms of the prior, and one unused
    cdef Py_ssize_t rows, terms, priors  # how many of each
    cdef Py_ssize_t varying  # the layers before this one depend on discrete parameters alone
    cdef double[::1] values, exponents
    cdef double[::1] adjoints  # during a draw of the states, the numbers of animals at each node instead
    cdef bint scaled, settled  # settled: the layers before `varying` suit the theta that their leaves hold

    def __init__(self, State state, layout, values, exponents, adjoints):
        self.state, self.layers, self.arguments, self.layer_of = state, layout.layers, layout.arguments, layout.layer_of
        self.roots, self.varying = layout.roots, layout.varying
        self.rows, self.terms, self.priors = layout.root_counts
        self.detector_numbers, self.detector_start = layout.detectors.numbers, layout.detectors.start
        self.values, self.exponents, self.adjoints = values, exponents, adjoints

    def evaluate(self):
        """The log density at theta, and the values of all the nodes, for Python."""
        self.forward()
        return self.total(True), self.values.base

    cdef inline const int32_t* arguments_of(self, const Layer* layer, Py_ssize_t node) noexcept nogil:
        return &self.arguments[layer.offset + (node - layer.first) * layer.width]

    cdef void forward(self) noexcept nogil:
        """Compute every node from theta, scaled if a row needs it."""
        self.forward_unscaled()
        if not self.in_range(&self.roots[0], self.rows):
            self.start_scaling()
            self.forward_through(&self.layers[0], self.layers.shape[0])

    cdef bint in_range(self, const Root* rows, Py_ssize_t count) noexcept nogil:
        cdef bint sound = True
        cdef double value
        cdef Py_ssize_t k
        for k in range(count):
            value = self.values[rows[k].node]
            sound &= (value > LEAST_PLAIN) & (value < 1 / LEAST_PLAIN) | rows[k].binary
        return sound

    cdef void start_scaling(self) noexcept nogil:
        memset(&self.exponents[0], 0, self.exponents.shape[0] * sizeof(double))
        self.scaled, self.settled = True, False

    cdef inline double* scaling(self) noexcept nogil:
        return &self.exponents[0] if self.scaled else NULL

    cdef void forward_through(self, const Layer* layers, Py_ssize_t count) noexcept nogil:
        cdef Py_ssize_t k, node
        for k in range(count):
            if is_count_chain(layers[k].op):
                forward_count_chains(
                    self.state, &layers[k], &self.arguments[layers[k].offset], &self.values[0], self.scaling()
                )
            elif is_tabled(layers[k].op):
                forward_tabled(self, &layers[k])
            elif self.scaled and not is_leaf(layers[k].op):
                for node in range(layers[k].first, layers[k].first + layers[k].count):
                    self.compute_scaled(&layers[k], node)
            else:
                forward_layer(self.state, &layers[k], &self.arguments[layers[k].offset], &self.values[0])

    cdef void forward_unscaled(self) noexcept nogil:
        """The layers before `varying` are skipped if no discrete parameter has changed."""
        cdef const Layer* layer
        cdef Py_ssize_t k, i
        for k in range(self.varying):
            layer = &self.layers[k]
            for i in range(layer.count if layer.op == OP_THETA else 0):
                self.settled &= self.values[layer.first + i] == self.state.theta[self.arguments[layer.offset + i]]
        k = self.varying if self.settled else 0
        self.scaled, self.settled = False, True
        self.forward_through(&self.layers[0] + k, self.layers.shape[0] - k)

    cdef inline double plain(self, Py_ssize_t node) noexcept nogil:
        return ldexp(self.values[node], <int> fmax(fmin(self.exponents[node], BEYOND_RANGE), -BEYOND_RANGE))

    cdef void compute_scaled(self, const Layer* layer, Py_ssize_t node) noexcept nogil:
        """A sum of products takes the exponent of its largest product, and shifts the others to that."""
        cdef const int32_t* a = self.arguments_of(layer, node)
        cdef double* v = &self.values[0]
        cdef double* e = &self.exponents[0]
        cdef double value = 0, exponent = 0
        cdef int k, extra = 0, op = layer.op, last = layer.width - 1
        if sums_products(op):
            exponent = -INFINITY
            for k in range(0, last, 2):
                exponent = fmax(exponent, e[a[k]] + e[a[k + 1]]) if v[a[k]] * v[a[k + 1]] else exponent
            for k in range(0, last, 2):
                value += shifted(v[a[k]] * v[a[k + 1]], e[a[k]] + e[a[k + 1]] - exponent)
        elif op == OP_DIVIDE:
            value, exponent = v[a[0]] / v[a[1]], e[a[0]] - e[a[1]]
        elif op == OP_SELECT and not isnan(v[a[0]]):
            k = 1 if v[a[0]] else 2
            value, exponent = v[a[k]], e[a[k]]
        elif op == OP_EXP and fabs(self.plain(a[0])) < 1e12:
            exponent = floor(self.plain(a[0]) / M_LN2)
            value = exp(self.plain(a[0]) - exponent * M_LN2)
        elif op == OP_LOG:
            value = log(v[a[0]]) + M_LN2 * e[a[0]]
        elif op == OP_WALL:
            value = operate(op, v[a[0]], 0, 0)
        else:
            value = operate(op, self.plain(a[0]), self.plain(a[last > 0]), self.plain(a[last]))
        v[node] = frexp(value, &extra)
        e[node] = exponent + extra if value and isfinite(value) else 0

    cdef inline double log_value(self, Py_ssize_t node) noexcept nogil:
        return log(self.values[node]) + (M_LN2 * self.exponents[node] if self.scaled else 0)

    cdef inline double term_value(self, Py_ssize_t node) noexcept nogil:
        return self.plain(node) if self.scaled else self.values[node]

    cdef double log_density(self, const Root* roots, Py_ssize_t rows, Py_ssize_t terms) noexcept nogil:
        """sum(weight * log(row)) + sum(weight * term), or -inf where that is not finite. The rows come first."""
        cdef double total = 0
        cdef LogSum logs
        cdef Py_ssize_t k
        start_log(&logs, 0)
        for k in range(rows):
            if self.scaled:
                total += roots[k].weight * self.log_value(roots[k].node)
                continue
            logs.counts[logs.size], logs.chances[logs.size] = roots[k].weight, self.values[roots[k].node]
            logs.size += 1
            if logs.size == BATCH:
                flush_log(&logs)
        for k in range(rows, rows + terms):
            total += roots[k].weight * self.term_value(roots[k].node)
        total += finish_log(&logs)
        return total if isfinite(total) else -INFINITY

    cdef inline double total(self, bint with_priors) noexcept nogil:
        return self.log_density(&self.roots[0], self.rows, self.terms + with_priors * self.priors)

    cdef inline void clear_adjoints(self) noexcept nogil:
        memset(&self.adjoints[0], 0, self.adjoints.shape[0] * sizeof(double))

    cdef void differentiate(self, double* gradient) noexcept nogil:
        """Reverse-mode differentiation, after `forward` and `clear_adjoints`. It adds to the gradient in theta."""
        cdef const Layer* layer
        cdef Py_ssize_t k, node
        for k in range(self.rows):
            self.adjoints[self.roots[k].node] += self.roots[k].weight / self.values[self.roots[k].node]
        for k in range(self.rows, self.rows + self.terms + self.priors):
            node = self.roots[k].node
            self.adjoints[node] += shifted(self.roots[k].weight, self.exponents[node] if self.scaled else 0)
        for k in range(self.layers.shape[0] - 1, self.varying - 1, -1):
            layer = &self.layers[k]
            if is_count_chain(layer.op):
                differentiate_count_chains(
                    layer, &self.arguments[layer.offset], &self.values[0], self.scaling(), &self.adjoints[0]
                )
            elif is_tabled(layer.op):
                differentiate_tabled(self, layer)
            elif self.scaled and not is_leaf(layer.op):
                for node in range(layer.first, layer.first + layer.count):
                    if self.adjoints[node]:
                        self.differentiate_scaled(layer, node)
            else:
                differentiate_layer(
                    self.state, layer, &self.arguments[layer.offset], &self.values[0], &self.adjoints[0], gradient
                )

    cdef void differentiate_scaled(self, const Layer* layer, Py_ssize_t node) noexcept nogil:
        cdef const int32_t* a = self.arguments_of(layer, node)
        cdef double* v = &self.values[0]
        cdef double* e = &self.exponents[0]
        cdef double slope, x, y, z
        cdef int k, op = layer.op, last = layer.width - 1
        for k in range(layer.width):
            if sums_products(op):
                slope = shifted(v[a[k ^ 1]], e[a[k]] + e[a[k ^ 1]] - e[node])
            elif op == OP_DIVIDE:
                slope = -v[node] / v[a[1]] if k else shifted(1 / v[a[1]], e[a[0]] - e[a[1]] - e[node])
            elif op == OP_EXP:
                slope = shifted(v[node], e[a[0]])
            elif op == OP_LOG:
                slope = shifted(1 / v[a[0]], -e[node])
            else:
                x, y, z = self.plain(a[0]), self.plain(a[last > 0]), self.plain(a[last])
                slope = shifted(derivative(op, k, x, y, z, self.plain(node)), e[a[k]] - e[node])
            self.adjoints[a[k]] += self.adjoints[node] * slope


cdef inline double sum_of_products(const double* v, const int32_t* a, int width) noexcept nogil:
    cdef double total = v[a[0]] * v[a[1]]
    cdef int k
    for k in range(2, width, 2):
        total += v[a[k]] * v[a[k + 1]]
    return total


cdef void forward_cells(State state, Py_ssize_t count, const int32_t* cells, double* out) noexcept nogil:
    """Each cell has two nodes, its p and then its q. They come from theta, whatever the State's own cells hold."""
    cdef Py_ssize_t i
    for i in range(0, count, 2):
        out[i] = state.eta(cells[i])
        out[i + 1] = -out[i]
    take_expits(count, out)
    for i in range(0, count, 2):
        if not state.plain[cells[i]]:
            state.inverse_link(cells[i], state.eta(cells[i]), &out[i], &out[i + 1])


cdef void differentiate_cells(
    State state, Py_ssize_t count, const int32_t* cells, const double* out, const double* adjoint, double* gradient
) noexcept nogil:
    cdef double slope, p, q
    cdef Py_ssize_t i
    for i in range(0, count, 2):
        slope = out[i] * out[i + 1]
        if not state.plain[cells[i]]:
            slope = state.inverse_link(cells[i], state.eta(cells[i]), &p, &q)
        state.add_slope(cells[i], (adjoint[i] - adjoint[i + 1]) * slope, gradient)


cdef void forward_layer(State state, const Layer* layer, const int32_t* a, double* v) noexcept nogil:
    cdef double* out = v + layer.first
    cdef Py_ssize_t i, count = layer.count
    cdef int op = layer.op, width = layer.width
    if op == OP_MULTIPLY:
        for i in range(count):
            out[i] = v[a[2 * i]] * v[a[2 * i + 1]]
    elif op == OP_MIX or op == OP_DOT:
        if width == 4:
            for i in range(count):
                out[i] = sum_of_products(v, a + 4 * i, 4)
        else:
            for i in range(count):
                out[i] = sum_of_products(v, a + width * i, width)
    elif op == OP_P:
        forward_cells(state, count, a, out)
    elif op == OP_THETA:
        for i in range(count):
            out[i] = state.theta[a[i]]
    elif op == OP_ADD:
        for i in range(count):
            out[i] = v[a[2 * i]] + v[a[2 * i + 1]]
    elif op == OP_SUBTRACT:
        for i in range(count):
            out[i] = v[a[2 * i]] - v[a[2 * i + 1]]
    elif op == OP_DIVIDE:
        for i in range(count):
            out[i] = v[a[2 * i]] / v[a[2 * i + 1]]
    elif op == OP_EXP or op == OP_LOG or op == OP_EXPIT:
        for i in range(count):
            out[i] = v[a[i]]
        transform(op, count, out)
    elif op == OP_XLOGY:
        for i in range(count):
            out[i] = v[a[2 * i + 1]]
        take_logs(count, out)
        for i in range(count):
            out[i] = v[a[2 * i]] * out[i] if v[a[2 * i]] or isnan(v[a[2 * i + 1]]) else 0
    elif op == OP_LGAMMA:
        for i in range(count):
            out[i] = log_gamma_function(v[a[i]])
    elif is_random(op):
        for i in range(count):
            out[i] = draw_variate(state.rng, op, v[a[width * i + (width > 1)]], v[a[width * i + width - 1]])
    elif not is_leaf(op):
        for i in range(count):
            out[i] = operate(op, v[a[width * i]], v[a[width * i + (width > 1)]], v[a[width * i + width - 1]])


cdef inline void transform(int op, Py_ssize_t count, double* values) noexcept nogil:
    if op == OP_EXP:
        exponentiate(count, values)
    elif op == OP_LOG:
        take_logs(count, values)
    else:
        take_expits(count, values)


cdef inline void spread_products(
    const double* v, double* adjoints, const int32_t* a, int width, double adjoint
) noexcept nogil:
    cdef int k
    if adjoint:  # else an unchosen branch that is NaN would spoil the rest
        for k in range(0, width, 2):
            adjoints[a[k]] += adjoint * v[a[k + 1]]
            adjoints[a[k + 1]] += adjoint * v[a[k]]


cdef void differentiate_layer(
    State state, const Layer* layer, const int32_t* a, const double* v, double* adjoints, double* gradient
) noexcept nogil:
    cdef const double* adjoint = adjoints + layer.first
    cdef const double* out = v + layer.first
    cdef Py_ssize_t i, count = layer.count
    cdef int k, op = layer.op, width = layer.width
    if op == OP_MULTIPLY:
        for i in range(count):
            spread_products(v, adjoints, a + 2 * i, 2, adjoint[i])
    elif op == OP_MIX or op == OP_DOT:
        if width == 4:
            for i in range(count):
                spread_products(v, adjoints, a + 4 * i, 4, adjoint[i])
        else:
            for i in range(count):
                spread_products(v, adjoints, a + width * i, width, adjoint[i])
    elif op == OP_P:
        differentiate_cells(state, count, a, out, adjoint, gradient)
    elif op == OP_THETA:
        for i in range(count):
            gradient[a[i]] += adjoint[i]
    elif op == OP_ADD or op == OP_SUBTRACT:
        for i in range(count):
            adjoints[a[2 * i]] += adjoint[i]
            adjoints[a[2 * i + 1]] += adjoint[i] if op == OP_ADD else -adjoint[i]
    elif op == OP_EXP:
        for i in range(count):
            adjoints[a[i]] += adjoint[i] * out[i] if adjoint[i] else 0
    elif not is_leaf(op):
        for i in range(count):
            for k in range(width if adjoint[i] else 0):
                if a[k] >= layer.varied:
                    adjoints[a[k]] += adjoint[i] * derivative(op, k, v[a[0]], v[a[width > 1]], v[a[width - 1]], out[i])
            a += width
