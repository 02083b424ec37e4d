# A circuit laid out for evaluation. The forward pass gives the value of each node. The backward pass gives its adjoint,
# which is the derivative of the log density in that value. layers.pxi has both passes for one layer.
#
# The chance of a long history can underflow. The passes are then taken again *scaled*, with each node's binary exponent
# kept apart from its value; see scaled.pxi.

from libc.math cimport M_LN2, frexp, isfinite, ldexp
from libc.string cimport memset


cdef struct Layer:  # nodes with one operation, whose arguments are in earlier layers
    int32_t op
    int32_t width  # the number of arguments of each node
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


# The traits of operations, as gibbscr.program.circuit names them.

cdef inline bint is_leaf(int op) noexcept nogil:
    return op in (OP_CONSTANT, OP_THETA, OP_P, OP_Q, OP_MARK, OP_TOTAL, OP_STATE)


cdef inline bint sums_products(int op) noexcept nogil:
    return op in (OP_MIX, OP_DOT, OP_MULTIPLY)


cdef inline bint is_random(int op) noexcept nogil:
    return op in (
        OP_RANDOM_UNIFORM, OP_RANDOM_NORMAL, OP_RANDOM_GAMMA, OP_RANDOM_POISSON, OP_RANDOM_BINOMIAL, OP_RANDOM_RESULT
    )


include "layers.pxi"
include "scaled.pxi"


@cython.final
cdef class Tape:
    """Node n is values[n], or values[n] * 2 ** exponents[n] while `scaled`, which is slower but cannot underflow."""

    cdef State state
    cdef const Layer[::1] layers
    cdef const int32_t[::1] arguments
    cdef const int32_t[::1] layer_of  # for each node; empty unless nodes are visited one at a time
    cdef DetectorStore detectors
    cdef const Root[::1] roots  # rows, terms of the likelihood, terms of the prior, and one unused
    cdef Py_ssize_t rows, terms, priors  # how many of each
    cdef Py_ssize_t varying  # the layers before this one depend on discrete parameters alone
    cdef double[::1] values, exponents
    cdef double[::1] adjoints  # during a draw of the states, the numbers of animals at each node instead
    cdef bint scaled
    cdef bint settled  # whether the layers before `varying` suit the theta that their leaves hold

    def __init__(self, State state, layout, values, exponents, adjoints):
        self.state, self.layers, self.arguments, self.layer_of = state, layout.layers, layout.arguments, layout.layer_of
        self.roots, self.varying = layout.roots, layout.varying
        self.rows, self.terms, self.priors = layout.root_counts
        self.detectors = DetectorStore(layout.detectors)
        self.values, self.exponents, self.adjoints = values, exponents, adjoints

    def evaluate(self):
        """The log density at theta, and the values of all the nodes, for Python."""
        self.forward()
        return self.total(True), self.values.base

    cdef inline const int32_t* arguments_of(self, const Layer* layer, Py_ssize_t node) noexcept nogil:
        return &self.arguments[layer.offset + (node - layer.first) * layer.width]

    # The forward pass.

    cdef void forward(self) noexcept nogil:
        """Compute every node from theta, scaled if a row needs it."""
        self.forward_unscaled()
        if not self.in_range(&self.roots[0], self.rows):
            self.start_scaling()
            self.forward_through(&self.layers[0], self.layers.shape[0])

    cdef void forward_unscaled(self) noexcept nogil:
        """The layers before `varying` are skipped if no discrete parameter has changed."""
        cdef Py_ssize_t first = self.varying if self.settled and not self.discrete_parameters_moved() else 0
        self.scaled, self.settled = False, True
        self.forward_through(&self.layers[0] + first, self.layers.shape[0] - first)

    cdef inline bint discrete_parameters_moved(self) noexcept nogil:
        cdef const Layer* layer
        cdef Py_ssize_t k, i
        for k in range(self.varying):
            layer = &self.layers[k]
            if layer.op == OP_THETA:
                for i in range(layer.count):
                    if self.values[layer.first + i] != self.state.theta[self.arguments[layer.offset + i]]:
                        return True
        return False

    cdef void forward_through(self, const Layer* layers, Py_ssize_t count) noexcept nogil:
        cdef const Layer* layer
        cdef Py_ssize_t k, node
        for k in range(count):
            layer = &layers[k]
            if is_count_chain(layer.op):
                forward_count_chains(self.state, layer, &self.arguments[layer.offset], &self.values[0], self.scaling())
            elif is_tabled(layer.op):
                forward_tabled(self, layer)
            elif self.scaled and not is_leaf(layer.op):
                for node in range(layer.first, layer.first + layer.count):
                    self.compute_scaled(layer, node)
            else:
                forward_layer(self.state, layer, &self.arguments[layer.offset], &self.values[0])

    # Scaling.

    cdef bint in_range(self, const Root* rows, Py_ssize_t count) noexcept nogil:
        """Whether these rows can be trusted without scaling."""
        cdef double value
        cdef Py_ssize_t k
        for k in range(count):
            value = self.values[rows[k].node]
            if not (LEAST_PLAIN < value < 1 / LEAST_PLAIN or rows[k].binary):
                return False
        return True

    cdef void start_scaling(self) noexcept nogil:
        memset(&self.exponents[0], 0, self.exponents.shape[0] * sizeof(double))
        self.scaled, self.settled = True, False

    cdef inline double* scaling(self) noexcept nogil:
        return &self.exponents[0] if self.scaled else NULL

    cdef inline void compute_scaled(self, const Layer* layer, Py_ssize_t node) noexcept nogil:
        forward_scaled(layer, node, self.arguments_of(layer, node), &self.values[0], &self.exponents[0])

    cdef inline double plain(self, Py_ssize_t node) noexcept nogil:
        return unscaled(&self.values[0], &self.exponents[0], node)

    # The log density.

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
            else:
                add_log(&logs, roots[k].weight, self.values[roots[k].node])
        for k in range(rows, rows + terms):
            total += roots[k].weight * self.term_value(roots[k].node)
        total += finish_log(&logs)
        return total if isfinite(total) else -INFINITY

    cdef inline double total(self, bint with_priors) noexcept nogil:
        return self.log_density(&self.roots[0], self.rows, self.terms + with_priors * self.priors)

    # The backward pass.

    cdef inline void clear_adjoints(self) noexcept nogil:
        memset(&self.adjoints[0], 0, self.adjoints.shape[0] * sizeof(double))

    cdef void differentiate(self, double* gradient) noexcept nogil:
        """Reverse-mode differentiation, after `forward` and `clear_adjoints`. It adds to the gradient in theta."""
        cdef const double* values = &self.values[0]
        cdef double* adjoints = &self.adjoints[0]
        cdef const Root* root
        cdef const Layer* layer
        cdef const int32_t* arguments
        cdef Py_ssize_t k, node
        for k in range(self.rows):
            root = &self.roots[k]
            adjoints[root.node] += root.weight / values[root.node]
        for k in range(self.rows, self.rows + self.terms + self.priors):
            root = &self.roots[k]
            adjoints[root.node] += shifted(root.weight, self.exponents[root.node] if self.scaled else 0)
        for k in range(self.layers.shape[0] - 1, self.varying - 1, -1):
            layer = &self.layers[k]
            arguments = &self.arguments[layer.offset]
            if is_count_chain(layer.op):
                differentiate_count_chains(layer, arguments, &self.values[0], self.scaling(), adjoints)
            elif is_tabled(layer.op):
                differentiate_tabled(self, layer)
            elif self.scaled and not is_leaf(layer.op):
                for node in range(layer.first, layer.first + layer.count):
                    if adjoints[node]:
                        differentiate_scaled(layer, node, arguments, values, &self.exponents[0], adjoints)
                    arguments += layer.width
            else:
                differentiate_layer(self.state, layer, arguments, values, adjoints, gradient)
