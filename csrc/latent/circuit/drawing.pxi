# The exact draw of the latent states. Animals are passed down the circuit from their rows: a sum splits them at random
# among its products, in proportion to their values, and a product hands them to both of its factors.
#
# A product in a sum is a *branch*. That with the factors at k and k + 1 among the sum's arguments has its weight at k.


cdef inline void weigh_branches(
    Tape tape, Py_ssize_t node, const int32_t* factors, int width, double* weights
) noexcept nogil:
    """On the scale of the sum's own value, to which they add up."""
    cdef int32_t first, second
    cdef int k
    for k in range(0, width, 2):
        first, second = factors[k], factors[k + 1]
        weights[k] = tape.values[first] * tape.values[second]
        if tape.scaled:
            weights[k] = shifted(weights[k], tape.exponents[first] + tape.exponents[second] - tape.exponents[node])


cdef inline int choose_branch(bitgen_t* rng, const double* weights, int width, double total) noexcept nogil:
    """The one that a single animal takes. Rounding never leads it to a branch of probability zero."""
    cdef double left = uniform(rng) * total
    cdef int k, chosen = 0
    for k in range(0, width, 2):
        chosen = k if weights[k] > 0 and left >= 0 else chosen
        left -= weights[k]
    return chosen


cdef inline void split_animals(
    bitgen_t* rng,
    int64_t animals,
    double* weights,
    int width,
    double total,
    const int32_t* factors,
    double* counts,
    int stride,
) noexcept nogil:
    """A multinomial draw among the branches. A branch's animals go to counts[stride * factor] for both factors."""
    cdef int64_t taken
    cdef int k
    if animals == 1:
        k = choose_branch(rng, weights, width, total)
        counts[stride * factors[k]] += 1
        counts[stride * factors[k + 1]] += 1
        return

    # Each branch is a binomial against all later ones, whose weight goes in the free place after its own.
    weights[width - 1] = 0
    for k in range(width - 4, -1, -2):
        weights[k + 1] = weights[k + 2] + weights[k + 3]
    for k in range(0, width, 2):
        taken = binomial(rng, animals, weights[k], weights[k + 1]) if weights[k] + weights[k + 1] < INFINITY else 0
        counts[stride * factors[k]] += taken
        counts[stride * factors[k + 1]] += taken
        animals -= taken


cdef void pass_down(Tape tape, const Root[::1] animals, double* scratch, double* totals, bint tally) noexcept nogil:
    """After `forward` and `clear_adjoints`, for the adjoints' memory holds the number of animals at each node.

    Marks that are reached add to `totals`, and if `tally` is set, cells add to their successes and failures.
    """
    cdef Py_ssize_t k
    for k in range(animals.shape[0]):
        tape.adjoints[animals[k].node] += animals[k].weight
    for k in range(tape.layers.shape[0] - 1, -1, -1):
        if tape.layers[k].passes:
            pass_down_layer(tape, &tape.layers[k], scratch, totals, tally)


cdef inline void pass_down_layer(
    Tape tape, const Layer* layer, double* scratch, double* totals, bint tally
) noexcept nogil:
    cdef double* counts = &tape.adjoints[0]
    cdef const double* here = counts + layer.first  # the animals at each node of the layer
    cdef const int32_t* arguments = &tape.arguments[layer.offset]
    cdef int64_t animals
    cdef Py_ssize_t i, node, slot, chosen
    if layer.op == OP_MULTIPLY:
        for i in range(layer.count):
            counts[arguments[2 * i]] += here[i]
            counts[arguments[2 * i + 1]] += here[i]
    elif layer.op == OP_MIX:
        for node in range(layer.first, layer.first + layer.count):
            if counts[node]:
                weigh_branches(tape, node, arguments, layer.width, scratch)
                animals = <int64_t> counts[node]
                split_animals(tape.state.rng, animals, scratch, layer.width, tape.values[node], arguments, counts, 1)
            arguments += layer.width
    elif layer.op == OP_P and tally:
        for i in range(0, layer.count, 2):  # a cell's p is followed by its q
            tape.state.cells[arguments[i]].successes += here[i]
            tape.state.cells[arguments[i]].failures += here[i + 1]
    elif layer.op == OP_MARK:
        for i in range(layer.count):  # its arguments are a slot of the totals, and what each animal adds to it
            slot = arguments[2 * i]
            totals[slot] += arguments[2 * i + 1] * here[i]
    elif layer.op == OP_DIVIDE:
        for i in range(layer.count):  # a denominator only conditions on something, and has no states
            counts[arguments[2 * i]] += here[i]
    elif layer.op == OP_SELECT:
        for i in range(layer.count):
            chosen = 1 if tape.values[arguments[3 * i]] else 2
            counts[arguments[3 * i + chosen]] += here[i]


cdef struct Followed:  # an animal whose own states are reported
    int32_t node
    int32_t start  # its states are the STATE leaves wanted[start:stop]
    int32_t stop


cdef struct Wanted:
    int32_t node
    int32_t slot


@cython.final
cdef class Paths:
    """Draws the states again for a kept draw, with some animals one by one. Its tape has each row whole."""

    cdef Tape tape
    cdef const Followed[::1] followed
    cdef const Wanted[::1] wanted
    cdef const Root[::1] others
    cdef const unsigned char[::1] marked  # whether a mark can be reached from a node
    cdef int32_t[::1] stack

    def __init__(self, Tape tape, plan, stack):
        self.tape, self.stack = tape, stack
        self.followed, self.wanted, self.others, self.marked = plan.followed, plan.wanted, plan.others, plan.marked

    cdef void draw(self, double* scratch, double* totals, double* states) noexcept nogil:
        """An animal's own slot is the change that it makes to that slot's total."""
        cdef Py_ssize_t animal, k
        self.tape.forward()
        self.tape.clear_adjoints()
        pass_down(self.tape, self.others, scratch, totals, False)
        for animal in range(self.followed.shape[0]):
            for k in range(self.followed[animal].start, self.followed[animal].stop):
                states[self.wanted[k].node] = totals[self.wanted[k].slot]
            self.follow(self.followed[animal].node, scratch, totals)
            for k in range(self.followed[animal].start, self.followed[animal].stop):
                states[self.wanted[k].node] = totals[self.wanted[k].slot] - states[self.wanted[k].node]

    cdef void follow(self, int32_t node, double* scratch, double* totals) noexcept nogil:
        """Pass one animal down from its row, depth first, as far as it can reach a mark."""
        cdef const Layer* layer
        cdef const int32_t* arguments
        cdef Py_ssize_t depth = 1
        self.stack[0] = node
        while depth:
            depth -= 1
            node = self.stack[depth]
            if not self.marked[node]:
                continue
            layer = &self.tape.layers[self.tape.layer_of[node]]
            arguments = self.tape.arguments_of(layer, node)
            if layer.op == OP_MARK:
                totals[arguments[0]] += arguments[1]
            elif layer.op == OP_MIX or layer.op == OP_MULTIPLY:
                if layer.op == OP_MIX:
                    weigh_branches(self.tape, node, arguments, layer.width, scratch)
                    arguments += choose_branch(self.tape.state.rng, scratch, layer.width, self.tape.values[node])
                self.stack[depth], self.stack[depth + 1] = arguments[0], arguments[1]
                depth += 2
            elif layer.op == OP_DIVIDE:
                self.stack[depth] = arguments[0]
                depth += 1
            else:  # a selection
                self.stack[depth] = arguments[1] if self.tape.values[arguments[0]] else arguments[2]
                depth += 1
