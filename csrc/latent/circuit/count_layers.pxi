# The operations COUNT_CHAIN and RANDOM_COUNT_CHAIN, for a layer of sites. Each has any number of arguments.
#
# `exponents` is NULL, unless the tape is scaled: then a node is its value times 2 to the power of its exponent.


cdef inline bint is_count_chain(int op) noexcept nogil:
    return op == OP_COUNT_CHAIN or op == OP_RANDOM_COUNT_CHAIN


cdef bint reopen_chain(CountChain* chain, const double* shape, Py_ssize_t width) noexcept nogil:
    """All the sites of a layer have the same number of arguments, but their shapes may differ."""
    if chain.arguments != NULL and memcmp(shape, chain.arguments, 3 * sizeof(double)) == 0:
        return True
    close_chain(chain)
    if open_chain(chain, shape, width):
        return True
    close_chain(chain)
    return False


cdef bint load_site(
    CountChain* chain, const Layer* layer, const int32_t* nodes, const double* values, const double* exponents
) noexcept nogil:
    """Load one site's arguments. Returns False if they make no chain."""
    cdef double[3] shape
    cdef Py_ssize_t k
    for k in range(3):
        shape[k] = argument_value(values, exponents, nodes[min(k, layer.width - 1)])
    if not reopen_chain(chain, shape, layer.width):
        return False
    for k in range(layer.width):
        chain.arguments[k] = argument_value(values, exponents, nodes[k])
    return True


cdef inline double argument_value(const double* values, const double* exponents, Py_ssize_t node) noexcept nogil:
    return values[node] if exponents == NULL else shifted(values[node], exponents[node])


cdef void forward_count_chains(
    State state, const Layer* layer, const int32_t* nodes, double* values, double* exponents
) noexcept nogil:
    """A drawing node has the same arguments, and then the nodes into which it writes its results."""
    cdef CountChain chain
    cdef double value
    cdef bint too_large = False
    cdef Py_ssize_t node
    memset(&chain, 0, sizeof(CountChain))
    for node in range(layer.first, layer.first + layer.count):
        value = NAN
        if load_site(&chain, layer, nodes, values, exponents):
            value = filter_counts(&chain)
            too_large |= chain.too_large
        if layer.op == OP_RANDOM_COUNT_CHAIN:
            if isfinite(value) and 2 * chain.steps <= layer.width:
                draw_count_path(&chain, state.rng, values, nodes + layer.width - 2 * chain.steps)
            value = 1 if isfinite(value) else NAN
        values[node] = value
        if exponents != NULL:
            exponents[node] = 0
        nodes += layer.width
    state.counts_too_large += too_large
    close_chain(&chain)


cdef void differentiate_count_chains(
    const Layer* layer, const int32_t* nodes, const double* values, const double* exponents, double* adjoints
) noexcept nogil:
    cdef CountChain chain
    cdef double slope
    cdef Py_ssize_t node, k
    memset(&chain, 0, sizeof(CountChain))
    for node in range(layer.first, layer.first + layer.count):
        if adjoints[node] and load_site(&chain, layer, nodes, values, exponents) and isfinite(filter_counts(&chain)):
            differentiate_counts(&chain)
            for k in range(layer.width):
                slope = chain.partials[k] if exponents == NULL else shifted(chain.partials[k], exponents[nodes[k]])
                adjoints[nodes[k]] += adjoints[node] * slope
        nodes += layer.width
    close_chain(&chain)


def count_chain_log_likelihoods(const double[:, ::1] arguments, double[::1] out):
    """The operation COUNT_CHAIN for each row of values, for the compiler's search for starting values."""
    cdef CountChain chain
    cdef Py_ssize_t site
    memset(&chain, 0, sizeof(CountChain))
    with nogil:
        for site in range(arguments.shape[0]):
            out[site] = NAN
            if arguments.shape[1] >= 3 and reopen_chain(&chain, &arguments[site, 0], arguments.shape[1]):
                memcpy(chain.arguments, &arguments[site, 0], arguments.shape[1] * sizeof(double))
                out[site] = filter_counts(&chain)
        close_chain(&chain)
