# The exact draw of the latent states: animals are passed down the circuit, and each sum splits them at random.


cdef inline void weigh_branches(Tape tape, Py_ssize_t node, const int32_t* a, int width, double* out) noexcept nogil:
    """The weight of the branch with the factors a[k] and a[k + 1] goes to out[k]."""
    cdef int k
    for k in range(0, width, 2):
        out[k] = tape.values[a[k]] * tape.values[a[k + 1]]
        if tape.scaled:
            out[k] = shifted(out[k], tape.exponents[a[k]] + tape.exponents[a[k + 1]] - tape.exponents[node])


cdef inline int choose_branch(bitgen_t* rng, const double* weights, int width, double total) noexcept nogil:
    """The one that a single animal takes. Rounding never leads it to a branch of probability zero."""
    cdef double left = uniform(rng) * total
    cdef int k, chosen = 0
    for k in range(0, width, 2):
        chosen = k if weights[k] > 0 and left >= 0 else chosen
        left -= weights[k]
    return chosen


cdef inline void split_animals(
    bitgen_t* rng, int64_t left, double* weights, int width, double total, const int32_t* a, double* counts, int stride
) noexcept nogil:
    """A multinomial draw, as a binomial for each branch against all later ones, whose sum goes after its weight."""
    cdef int64_t taken
    cdef int k
    if left == 1:
        k = choose_branch(rng, weights, width, total)
        counts[stride * a[k]] += 1
        counts[stride * a[k + 1]] += 1
        return
    weights[width - 1] = 0
    for k in range(width - 4, -1, -2):
        weights[k + 1] = weights[k + 2] + weights[k + 3]
    for k in range(0, width, 2):
        taken = binomial(rng, left, weights[k], weights[k + 1]) if weights[k] + weights[k + 1] < INFINITY else 0
        counts[stride * a[k]] += taken
        counts[stride * a[k + 1]] += taken
        left -= taken


cdef void pass_down(Tape tape, const Root[::1] animals, double* scratch, double* totals, bint tally) noexcept nogil:
    """After `forward` and `clear_adjoints`, for the adjoints' memory holds the number of animals at each node.

    Marks that are reached add to `totals`, and if `tally` is set, cells add to their successes and failures.
    """
    cdef double* counts = &tape.adjoints[0]
    cdef const Layer* layer
    cdef const int32_t* a
    cdef Py_ssize_t k, i
    for k in range(animals.shape[0]):
        counts[animals[k].node] += animals[k].weight
    for k in range(tape.layers.shape[0] - 1, -1, -1):
        layer = &tape.layers[k]
        if not layer.passes:
            continue
        a = &tape.arguments[layer.offset]
        if layer.op == OP_MULTIPLY:
            for i in range(layer.count):
                counts[a[2 * i]] += counts[layer.first + i]
                counts[a[2 * i + 1]] += counts[layer.first + i]
        elif layer.op == OP_MIX:
            for i in range(layer.first, layer.first + layer.count):
                if counts[i]:
                    weigh_branches(tape, i, a, layer.width, scratch)
                    split_animals(
                        tape.state.rng, <int64_t> counts[i], scratch, layer.width, tape.values[i], a, counts, 1
                    )
                a += layer.width
        elif layer.op == OP_P and tally:
            for i in range(0, layer.count, 2):
                tape.state.cells[a[i]].successes += counts[layer.first + i]
                tape.state.cells[a[i]].failures += counts[layer.first + i + 1]
        elif layer.op == OP_MARK:
            for i in range(layer.count):
                totals[a[2 * i]] += a[2 * i + 1] * counts[layer.first + i]
        elif layer.op == OP_DIVIDE:
            for i in range(layer.count):
                counts[a[2 * i]] += counts[layer.first + i]
        elif layer.op == OP_SELECT:
            for i in range(layer.count):
                counts[a[3 * i + (1 if tape.values[a[3 * i]] else 2)]] += counts[layer.first + i]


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
        cdef const Layer* layer
        cdef const int32_t* a
        cdef Py_ssize_t depth = 1
        self.stack[0] = node
        while depth:
            depth -= 1
            node = self.stack[depth]
            if not self.marked[node]:
                continue
            layer = &self.tape.layers[self.tape.layer_of[node]]
            a = self.tape.arguments_of(layer, node)
            if layer.op == OP_MARK:
                totals[a[0]] += a[1]
            elif layer.op == OP_MIX or layer.op == OP_MULTIPLY:
                if layer.op == OP_MIX:
                    weigh_branches(self.tape, node, a, layer.width, scratch)
                    a += choose_branch(self.tape.state.rng, scratch, layer.width, self.tape.values[node])
                self.stack[depth], self.stack[depth + 1] = a[0], a[1]
                depth += 2
            else:
                self.stack[depth] = a[0 if layer.op == OP_DIVIDE else 1 if self.tape.values[a[0]] else 2]
                depth += 1
