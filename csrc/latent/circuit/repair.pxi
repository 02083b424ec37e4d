# The search for values at which every factor is possible, among thousands of latent states.
#
# It is a focused random walk, as in the WalkSAT algorithm. It takes an impossible factor, changes one
# parameter that the factor reads, and keeps the change unless more factors become impossible.


cdef double UPHILL_CHANCE = 0.05  # of keeping a change, for each further factor that it makes impossible
cdef int LONGEST_DESCENT = 200  # steps from a factor towards a parameter, after which the attempt is dropped


@cython.final
cdef class Repair:
    cdef Blanket blanket
    cdef Tape tape
    cdef State state
    cdef const unsigned char[::1] discrete

    def __init__(self, Blanket blanket, discrete):
        self.blanket, self.tape, self.state, self.discrete = blanket, blanket.tape, blanket.state, discrete

    def mend(self, const int32_t[::1] nodes, Py_ssize_t attempts, double reach):
        """Make so many attempts on each of these factors, while it is impossible. No step is much beyond `reach`."""
        cdef const Factor* factor
        cdef Py_ssize_t _, k, j
        with nogil:
            self.blanket.begin()
            for k in range(nodes.shape[0]):
                factor = &self.blanket.factors[self.blanket.wiring[nodes[k]].factor]
                for _ in range(attempts):
                    if is_possible(factor, self.tape.values[nodes[k]]):
                        break
                    j = self.parameter_under(nodes[k])
                    if j >= 0:
                        self.attempt(j, reach)

    cdef Py_ssize_t parameter_under(self, Py_ssize_t node) noexcept nogil:
        """Descend at random, and so most often to a parameter that is near. Returns -1 on finding none."""
        cdef const Layer* layer
        cdef Py_ssize_t _, argument
        for _ in range(LONGEST_DESCENT):
            layer = &self.tape.layers[self.blanket.wiring[node].layer]
            argument = self.tape.arguments_of(layer, node)[self.random_index(layer.width)]
            if layer.op == OP_THETA:
                return argument
            if layer.op == OP_P:
                return self.state.index[argument, self.random_index(self.state.index.shape[1])]
            if is_leaf(layer.op):
                break
            if argument >= self.tape.layers[0].count:  # The first layer holds the constants.
                node = argument
        return -1

    cdef inline Py_ssize_t random_index(self, Py_ssize_t count) noexcept nogil:
        return <Py_ssize_t> (count * uniform(self.state.rng))

    cdef void attempt(self, Py_ssize_t j, double reach) noexcept nogil:
        """Give a state any of its values. Any other parameter takes a step, of a scale from 1 / reach to reach."""
        cdef const Prior* prior = &self.state.priors[j]
        cdef bint is_state = self.discrete[j] and prior.upper - prior.lower <= MOST_ENUMERATED
        cdef double value
        cdef Py_ssize_t change
        if is_state:
            value = prior.lower + 0.5 + self.random_index(<Py_ssize_t> (prior.upper - prior.lower))
        else:
            value = self.state.theta[j] + normal(self.state.rng) * pow(reach, 2 * uniform(self.state.rng) - 1)
            value = round_away(value) if self.discrete[j] else value
        if not prior.lower < value < prior.upper:
            return
        self.blanket.set(j, value)
        change = self.blanket.change_in_impossible()
        # A continuous parameter moves only for a gain, since it would otherwise wander to absurd values.
        if change < 0 or (self.discrete[j] and uniform(self.state.rng) < pow(UPHILL_CHANCE, change)):
            self.blanket.save()
        else:
            self.blanket.restore()
