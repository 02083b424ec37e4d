# Both passes for one layer of a tape that is not scaled. The common operations have loops of their own.
#
# Node i of a layer has the `width` arguments from arguments[width * i] on. A sum of products lists the two factors of
# each product in turn.


cdef inline double sum_of_products(const double* values, const int32_t* factors, int width) noexcept nogil:
    cdef double total = values[factors[0]] * values[factors[1]]
    cdef int k
    for k in range(2, width, 2):
        total += values[factors[k]] * values[factors[k + 1]]
    return total


cdef inline void forward_sums(
    const double* values, const int32_t* factors, int width, Py_ssize_t count, double* out
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(count):
        out[i] = sum_of_products(values, factors + width * i, width)


cdef inline void differentiate_sums(
    const double* values, const int32_t* factors, int width, Py_ssize_t count, const double* by_sum, double* adjoints
) noexcept nogil:
    cdef double adjoint
    cdef Py_ssize_t i, k, first, second
    for i in range(count):
        adjoint = by_sum[i]
        if adjoint:  # else an unchosen branch that is NaN would spoil the rest
            for k in range(0, width, 2):
                first, second = factors[width * i + k], factors[width * i + k + 1]
                adjoints[first] += adjoint * values[second]
                adjoints[second] += adjoint * values[first]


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


cdef inline void transform(int op, Py_ssize_t count, double* values) noexcept nogil:
    """Take the exp, the log or the expit of all these values, in vector instructions."""
    if op == OP_EXP:
        exponentiate(count, values)
    elif op == OP_LOG:
        take_logs(count, values)
    else:
        take_expits(count, values)


cdef void forward_layer(State state, const Layer* layer, const int32_t* arguments, double* values) noexcept nogil:
    cdef double* out = values + layer.first
    cdef double x, y, z
    cdef Py_ssize_t i, count = layer.count
    cdef int op = layer.op, width = layer.width
    if sums_products(op):
        # A width that the compiler knows spares a loop for each node.
        if width == 2:
            forward_sums(values, arguments, 2, count, out)
        elif width == 4:
            forward_sums(values, arguments, 4, count, out)
        elif width == 6:
            forward_sums(values, arguments, 6, count, out)
        elif width == 8:
            forward_sums(values, arguments, 8, count, out)
        else:
            forward_sums(values, arguments, width, count, out)
    elif op == OP_P:
        forward_cells(state, count, arguments, out)
    elif op == OP_THETA:
        gather(count, arguments, &state.theta[0], out)
    elif op == OP_ADD:
        for i in range(count):
            out[i] = values[arguments[2 * i]] + values[arguments[2 * i + 1]]
    elif op == OP_SUBTRACT:
        for i in range(count):
            out[i] = values[arguments[2 * i]] - values[arguments[2 * i + 1]]
    elif op == OP_DIVIDE:
        for i in range(count):
            out[i] = values[arguments[2 * i]] / values[arguments[2 * i + 1]]
    elif op == OP_EXP or op == OP_LOG or op == OP_EXPIT:
        gather(count, arguments, values, out)
        transform(op, count, out)
    elif op == OP_XLOGY:
        for i in range(count):
            out[i] = values[arguments[2 * i + 1]]
        take_logs(count, out)
        for i in range(count):
            x, y = values[arguments[2 * i]], values[arguments[2 * i + 1]]
            out[i] = x * out[i] if x or isnan(y) else 0
    elif op == OP_LGAMMA:
        for i in range(count):
            out[i] = log_gamma_function(values[arguments[i]])
    elif not is_leaf(op):
        for i in range(count):
            x, y, z = values[arguments[0]], values[arguments[width > 1]], values[arguments[width - 1]]
            out[i] = draw_variate(state.rng, op, y, z) if is_random(op) else operate(op, x, y, z)
            arguments += width


cdef inline void gather(Py_ssize_t count, const int32_t* places, const double* values, double* out) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(count):
        out[i] = values[places[i]]


cdef void differentiate_layer(
    State state, const Layer* layer, const int32_t* arguments, const double* values, double* adjoints, double* gradient
) noexcept nogil:
    cdef const double* adjoint = adjoints + layer.first
    cdef const double* out = values + layer.first
    cdef double x, y, z
    cdef Py_ssize_t i, count = layer.count
    cdef int k, op = layer.op, width = layer.width
    if sums_products(op):
        if width == 2:
            differentiate_sums(values, arguments, 2, count, adjoint, adjoints)
        elif width == 4:
            differentiate_sums(values, arguments, 4, count, adjoint, adjoints)
        else:
            differentiate_sums(values, arguments, width, count, adjoint, adjoints)
    elif op == OP_P:
        differentiate_cells(state, count, arguments, out, adjoint, gradient)
    elif op == OP_THETA:
        for i in range(count):
            gradient[arguments[i]] += adjoint[i]
    elif op == OP_ADD or op == OP_SUBTRACT:
        for i in range(count):
            adjoints[arguments[2 * i]] += adjoint[i]
            adjoints[arguments[2 * i + 1]] += adjoint[i] if op == OP_ADD else -adjoint[i]
    elif op == OP_EXP:
        for i in range(count):
            adjoints[arguments[i]] += adjoint[i] * out[i] if adjoint[i] else 0
    elif not is_leaf(op):
        for i in range(count):
            if adjoint[i]:
                x, y, z = values[arguments[0]], values[arguments[width > 1]], values[arguments[width - 1]]
                for k in range(width):
                    if arguments[k] >= layer.varied:
                        adjoints[arguments[k]] += adjoint[i] * derivative(op, k, x, y, z, out[i])
            arguments += width
