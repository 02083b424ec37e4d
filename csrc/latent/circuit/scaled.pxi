# Both passes for one node of a scaled tape, on which node n stands for values[n] * 2 ** exponents[n].
#
# An adjoint is the derivative in values[n], with the exponents held still.

cdef enum:
    BEYOND_RANGE = 2200  # a binary exponent that takes any double to 0 or to infinity
    WITHIN_RANGE = 900  # and one that leaves a product of two scaled values finite

cdef double LARGEST_SCALED_LOG = 1e12  # the exp of a larger number would lose its digits to the exponent


cdef inline double shifted(double x, double exponent) noexcept nogil:
    """x * 2 ** exponent, which is kept finite so that a factor of 0 can still cancel it."""
    return ldexp(x, <int> fmax(fmin(exponent, WITHIN_RANGE), -BEYOND_RANGE)) if exponent else x


cdef inline double unscaled(const double* values, const double* exponents, Py_ssize_t node) noexcept nogil:
    """The number that a node stands for, which may be 0 or infinite."""
    return ldexp(values[node], <int> fmax(fmin(exponents[node], BEYOND_RANGE), -BEYOND_RANGE))


cdef inline double scaled_sum_of_products(
    const int32_t* factors, int width, const double* values, const double* exponents, double* exponent
) noexcept nogil:
    """The sum takes the `exponent` of its largest product, and the others are shifted to that."""
    cdef double total = 0, largest = -INFINITY
    cdef int32_t first, second
    cdef int k
    for k in range(0, width, 2):
        first, second = factors[k], factors[k + 1]
        if values[first] * values[second]:
            largest = fmax(largest, exponents[first] + exponents[second])
    for k in range(0, width, 2):
        first, second = factors[k], factors[k + 1]
        total += shifted(values[first] * values[second], exponents[first] + exponents[second] - largest)
    exponent[0] = largest
    return total


cdef void forward_scaled(
    const Layer* layer, Py_ssize_t node, const int32_t* arguments, double* values, double* exponents
) noexcept nogil:
    cdef int op = layer.op, more_exponent = 0
    cdef int32_t chosen, first = arguments[0], second = arguments[layer.width > 1], last = arguments[layer.width - 1]
    cdef double value, x, exponent = 0
    if sums_products(op):
        value = scaled_sum_of_products(arguments, layer.width, values, exponents, &exponent)
    elif op == OP_DIVIDE:
        value, exponent = values[first] / values[second], exponents[first] - exponents[second]
    elif op == OP_SELECT and not isnan(values[first]):
        chosen = second if values[first] else last
        value, exponent = values[chosen], exponents[chosen]
    elif op == OP_LOG:
        value = log(values[first]) + M_LN2 * exponents[first]
    elif op == OP_WALL:  # only the sign matters, which underflow would lose
        value = operate(op, values[first], 0, 0)
    else:
        x = unscaled(values, exponents, first)
        if op == OP_EXP and fabs(x) < LARGEST_SCALED_LOG:
            exponent = floor(x / M_LN2)
            value = exp(x - exponent * M_LN2)
        else:
            value = operate(op, x, unscaled(values, exponents, second), unscaled(values, exponents, last))
    values[node] = frexp(value, &more_exponent)
    exponents[node] = exponent + more_exponent if value and isfinite(value) else 0


cdef void differentiate_scaled(
    const Layer* layer,
    Py_ssize_t node,
    const int32_t* arguments,
    const double* values,
    const double* exponents,
    double* adjoints,
) noexcept nogil:
    cdef int k, op = layer.op
    cdef int32_t cofactor, first = arguments[0], second = arguments[layer.width > 1], last = arguments[layer.width - 1]
    cdef double slope, rescaling, x, y, z
    for k in range(layer.width):
        rescaling = exponents[arguments[k]] - exponents[node]
        if sums_products(op):
            cofactor = arguments[k - 1 if k % 2 else k + 1]
            slope = shifted(values[cofactor], rescaling + exponents[cofactor])
        elif op == OP_DIVIDE:
            slope = -values[node] / values[second] if k else shifted(1 / values[second], rescaling - exponents[second])
        elif op == OP_EXP:
            slope = shifted(values[node], exponents[first])
        elif op == OP_LOG:
            slope = shifted(1 / values[first], -exponents[node])
        else:
            x = unscaled(values, exponents, first)
            y = unscaled(values, exponents, second)
            z = unscaled(values, exponents, last)
            slope = shifted(derivative(op, k, x, y, z, unscaled(values, exponents, node)), rescaling)
        adjoints[arguments[k]] += adjoints[node] * slope
