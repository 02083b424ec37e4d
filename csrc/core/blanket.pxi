# The Markov blanket of any block of parameters: the change in the log posterior when only they change.
#
# An update calls `begin` once, and then for each proposal:
#
#     blanket.set(j, value)         for each parameter of the block
#     blanket.log_ratio()           the log posterior now, less that at the last `save`
#     blanket.save() or restore()   to accept or to reject
#
# `set` and `log_ratio` may be repeated before that choice, as a slice step does. The ratio holds the parameters' own
# priors, the priors of the effects that they govern, and every row and term of the circuit that depends on them.
#
# No parameter has a list of its descendants, since through a sum over animals those lists would grow with the square
# of the model. Each node lists only its children. A change spreads through them in the order of their numbers, which
# is topological, and stops wherever a value comes out as it was. A change that reaches a large part of the circuit
# is left to the tape, whose pass over all nodes is several times quicker for each.

from libc.stdint cimport uint64_t
from libc.string cimport memcpy


cdef extern from "core/bits.h" nogil:
    int lowest_bit(uint64_t word)


cdef enum:
    WORD = 64  # bits

cdef enum:  # what a recomputed factor may show; these are bits
    IMPOSSIBLE = 1
    NEEDS_SCALING = 2

cpdef enum:
    MOST_ENUMERATED = 16  # a discrete parameter with more values than this is moved by steps, as a count
    BY_LAYER = -1  # in place of an operation that only the tape's own code computes


cdef struct Wiring:  # of one node
    int32_t first_child  # its children run from here to the next node's first
    int32_t layer
    int32_t factor  # its place among the factors, or -1
    int32_t op  # and its arguments, so that a lone node needs no layer
    int32_t x
    int32_t y
    int32_t z


cdef struct Factor:  # a node that is a part of the posterior
    double row_weight  # of its log
    double term_weight  # of its value
    int64_t binary  # it is 0 or 1 by its nature, so that a 0 is no underflow


cdef struct SavedNode:
    int32_t node
    int32_t factor
    double value
    double exponent


cdef struct SavedParameter:  # one that was set, or whose prior reads one that was
    int64_t parameter
    double value
    double log_prior


@cython.final
cdef class Blanket:
    cdef Tape tape
    cdef State state
    cdef const Wiring[::1] wiring
    cdef const Factor[::1] factors
    cdef const int32_t[::1] children
    cdef const int64_t[::1] leaf_start, reader_start
    cdef const Link[::1] leaves  # for each parameter, the nodes that read it from theta, directly or through a cell
    cdef const Link[::1] readers  # and the parameters whose priors read it, among which it is itself

    # The nodes that wait to be recomputed have a bit each, and each word that holds any has a bit in `stale_words`.
    cdef uint64_t[::1] stale, stale_words
    cdef Py_ssize_t first_stale  # all `stale_words` before this one are 0

    # What has changed since the last `save`, with the values that it had then.
    cdef SavedNode[::1] saved_nodes
    cdef SavedParameter[::1] saved_parameters
    cdef Py_ssize_t changed_nodes, changed_parameters
    cdef unsigned char[::1] node_is_saved, parameter_is_saved

    # While a proposal is computed `whole`, the tape's adjoints hold the saved values of all nodes.
    cdef Py_ssize_t marks, most_marks  # made for the present proposal, and the number from which it is computed whole
    cdef bint whole, was_scaled
    cdef double saved_total, total  # the circuit's log density, or NaN where it is not known

    def __init__(self, Tape tape, plan, memory):
        self.most_marks = plan.most_marks
        self.tape, self.state = tape, tape.state
        self.wiring, self.factors, self.children = plan.wiring, plan.factors, plan.children
        self.leaf_start, self.leaves = plan.leaves.start, plan.leaves.links
        self.reader_start, self.readers = plan.readers.start, plan.readers.links
        self.stale, self.stale_words = memory.stale, memory.stale_words
        self.saved_nodes, self.node_is_saved = memory.saved_nodes, memory.node_is_saved
        self.saved_parameters, self.parameter_is_saved = memory.saved_parameters, memory.parameter_is_saved
        self.first_stale = self.stale_words.shape[0]

    cpdef void begin(self) noexcept nogil:
        """Compute every node, after anything other than this blanket has changed theta or used the tape."""
        self.tape.forward()
        self.saved_total = NAN

    cpdef void set(self, Py_ssize_t j, double value) noexcept nogil:
        cdef Py_ssize_t link
        if value == self.state.theta[j]:
            return
        for link in range(self.reader_start[j], self.reader_start[j + 1]):
            self.save_parameter(self.readers[link].index)
        self.state.theta[j] = value
        if self.whole:
            self.total = NAN
        else:
            self.mark_leaves(j)

    cpdef double log_ratio(self) noexcept nogil:
        """It is -inf where the new values are impossible. The saved ones must be possible."""
        cdef const SavedParameter* saved
        cdef double total = 0
        cdef Py_ssize_t k
        for k in range(self.changed_parameters):
            saved = &self.saved_parameters[k]
            total += self.log_prior(saved.parameter) - saved.log_prior
        if not total > -INFINITY or not (self.whole or self.propagate(True)):
            return -INFINITY
        total += self.whole_total() - self.saved_total if self.whole else self.change_in_factors()
        return total if isfinite(total) else -INFINITY

    cpdef void save(self) noexcept nogil:
        """Keep the present values."""
        cdef Py_ssize_t k
        if self.whole:
            self.saved_total, self.whole = self.whole_total(), False
        else:
            self.propagate(False)
            self.saved_total = NAN
        for k in range(self.changed_nodes):
            self.node_is_saved[self.saved_nodes[k].node] = False
        self.changed_nodes = 0
        self.forget_parameters()

    cpdef void restore(self) noexcept nogil:
        """Go back to the values at the last `save`."""
        self.swap_parameters()
        self.forget_parameters()
        if not self.whole:
            self.restore_nodes()
        elif self.was_scaled:
            self.tape.forward()
        else:
            memcpy(&self.tape.values[0], &self.tape.adjoints[0], self.tape.values.shape[0] * sizeof(double))
            self.tape.scaled, self.tape.settled = False, True
        self.whole = False

    cdef inline void decide(self, double log_correction) noexcept nogil:
        """Save or restore, by the Metropolis-Hastings test. The correction is for a proposal that is not symmetric."""
        if accept(self.state.rng, self.log_ratio() + log_correction):
            self.save()
        else:
            self.restore()

    cdef Py_ssize_t change_in_impossible(self) noexcept nogil:
        """How many more factors are impossible than at the last `save`, for the search for a possible start."""
        cdef const SavedNode* saved
        cdef Py_ssize_t k, change = 0
        self.propagate(False)
        for k in range(self.changed_nodes):
            saved = &self.saved_nodes[k]
            if saved.factor >= 0:
                change += is_possible(&self.factors[saved.factor], saved.value)
                change -= is_possible(&self.factors[saved.factor], self.tape.values[saved.node])
        return change

    # The priors.

    cdef inline double log_prior(self, Py_ssize_t j) noexcept nogil:
        """The factor of parameter j in the joint prior. An effect's has its sd in it, and so its whole constant."""
        cdef const Prior* prior = &self.state.priors[j]
        cdef double x = self.state.theta[j]
        cdef Gaussian given
        if not prior.lower < x < prior.upper:
            return -INFINITY
        if prior.density == UNIFORM:
            return 0
        if prior.density != EFFECT:
            return fixed_prior(prior, x).value
        given = effect_prior_given_earlier(&self.state.priors[0], &self.state.theta[0], j)
        return -0.5 * (log(given.variance) + (x - given.mean) ** 2 / given.variance)

    cdef inline void save_parameter(self, Py_ssize_t j) noexcept nogil:
        if not self.parameter_is_saved[j]:
            self.parameter_is_saved[j] = True
            self.saved_parameters[self.changed_parameters] = SavedParameter(j, self.state.theta[j], self.log_prior(j))
            self.changed_parameters += 1

    cdef inline void swap_parameters(self) noexcept nogil:
        """Exchange the present values of the changed parameters with their saved ones."""
        cdef SavedParameter* saved
        cdef Py_ssize_t k
        for k in range(self.changed_parameters):
            saved = &self.saved_parameters[k]
            saved.value, self.state.theta[saved.parameter] = self.state.theta[saved.parameter], saved.value

    cdef inline void forget_parameters(self) noexcept nogil:
        cdef Py_ssize_t k
        for k in range(self.changed_parameters):
            self.parameter_is_saved[self.saved_parameters[k].parameter] = False
        self.changed_parameters = 0

    # The queue of stale nodes.

    cdef inline void mark(self, size_t node) noexcept nogil:
        cdef size_t word = node // WORD
        self.stale[word] |= <uint64_t> 1 << node % WORD
        self.stale_words[word // WORD] |= <uint64_t> 1 << word % WORD

    cdef inline void mark_leaves(self, Py_ssize_t j) noexcept nogil:
        cdef Py_ssize_t link, node
        for link in range(self.leaf_start[j], self.leaf_start[j + 1]):
            node = self.leaves[link].index
            self.mark(node)
            self.first_stale = min(self.first_stale, node // (WORD * WORD))

    cdef inline void mark_children(self, Py_ssize_t node) noexcept nogil:
        """They all come after the node itself, and so after `first_stale`."""
        cdef Py_ssize_t k, start = self.wiring[node].first_child, stop = self.wiring[node + 1].first_child
        self.marks += stop - start
        for k in range(start, stop):
            self.mark(self.children[k])

    cdef inline void unmark(self, size_t word, uint64_t bits) noexcept nogil:
        self.stale[word] &= ~bits
        if not self.stale[word]:
            self.stale_words[word // WORD] &= ~(<uint64_t> 1 << word % WORD)

    cdef inline Py_ssize_t first_stale_word(self) noexcept nogil:
        """Or -1 if no node is stale."""
        while self.first_stale < self.stale_words.shape[0]:
            if self.stale_words[self.first_stale]:
                return self.first_stale * WORD + lowest_bit(self.stale_words[self.first_stale])
            self.first_stale += 1
        return -1

    # The nodes.

    cdef bint propagate(self, bint for_ratio) noexcept nogil:
        """Recompute the stale nodes.

        For a ratio it may take two short cuts. It returns False at an impossible factor, and leaves the rest of the
        nodes stale. And it hands a change that spreads widely to the tape.
        """
        cdef Py_ssize_t word = self.first_stale_word()
        cdef int findings
        self.marks = 0
        while word >= 0:
            if for_ratio and self.marks > self.most_marks:
                self.begin_whole()
                break
            findings = self.recompute_word(word)
            if findings & NEEDS_SCALING:
                self.rescale()
            elif findings & IMPOSSIBLE and for_ratio:
                return False
            word = self.first_stale_word()
        return True

    cdef void begin_whole(self) noexcept nogil:
        self.restore_nodes()
        if isnan(self.saved_total):
            self.saved_total = self.tape.total(True)
        memcpy(&self.tape.adjoints[0], &self.tape.values[0], self.tape.values.shape[0] * sizeof(double))
        self.whole, self.was_scaled, self.total = True, self.tape.scaled, NAN

    cdef inline double whole_total(self) noexcept nogil:
        if isnan(self.total):
            self.tape.forward()
            self.total = self.tape.total(True)
        return self.total

    cdef inline int recompute_word(self, Py_ssize_t word) noexcept nogil:
        """The stale nodes that have their bits in one word, until there are none or a factor gives a finding."""
        cdef double* values = &self.tape.values[0]
        cdef uint64_t* bits = &self.stale[word]
        cdef const Wiring* wiring
        cdef Py_ssize_t node
        cdef double old
        cdef int findings = 0
        while bits[0] and not findings:
            node = word * WORD + lowest_bit(bits[0])
            wiring = &self.wiring[node]
            if wiring.op == BY_LAYER or self.tape.scaled:
                findings = self.recompute_run(node)
                continue
            bits[0] &= bits[0] - 1
            old = values[node]
            values[node] = operate(wiring.op, values[wiring.x], values[wiring.y], values[wiring.z])
            if not is_same(values[node], old):
                findings = self.note_change(node, old, 0)
        self.unmark(word, 0)
        return findings

    cdef int recompute_run(self, Py_ssize_t first) noexcept nogil:
        """The first stale node and the stale ones that follow it in its layer, by the tape's own vector code."""
        cdef double[WORD + 1] old_values, old_exponents
        cdef double* values = &self.tape.values[first]
        cdef double* exponents = &self.tape.exponents[first]
        cdef Py_ssize_t i, word = <size_t> first // WORD, bit = <size_t> first % WORD
        cdef Layer run = self.tape.layers[self.wiring[first].layer]
        cdef uint64_t gaps = ~(self.stale[word] >> bit)
        cdef int findings = 0, count = min(lowest_bit(gaps) if gaps else WORD, run.first + run.count - first)
        cdef bint scaled = self.tape.scaled
        self.stale[word] &= ~(~<uint64_t> 0 >> (WORD - count) << bit)
        if run.op == OP_P and count % 2:  # The q that belongs to the last p begins the next word.
            self.unmark(word + 1, 1)
            count += 1
        run.offset += (first - run.first) * run.width
        run.first, run.count = first, count

        for i in range(count):
            old_values[i], old_exponents[i] = values[i], exponents[i] if scaled else 0
        self.tape.forward_through(&run, 1)
        for i in range(count):
            if not is_same(values[i], old_values[i]) or (scaled and exponents[i] != old_exponents[i]):
                findings |= self.note_change(first + i, old_values[i], old_exponents[i])
        return findings

    cdef inline int note_change(self, Py_ssize_t node, double old_value, double old_exponent) noexcept nogil:
        """Save what a node was, and mark its children. Returns the findings, if it is a factor."""
        cdef const Factor* factor
        cdef double value = self.tape.values[node]
        self.save_node(node, old_value, old_exponent)
        self.mark_children(node)
        if self.wiring[node].factor < 0:
            return 0
        factor = &self.factors[self.wiring[node].factor]
        if needs_scaling(factor, value) and not self.tape.scaled:
            return NEEDS_SCALING
        return 0 if is_possible(factor, value) else IMPOSSIBLE

    cdef inline void save_node(self, Py_ssize_t node, double value, double exponent) noexcept nogil:
        if not self.node_is_saved[node]:
            self.node_is_saved[node] = True
            self.saved_nodes[self.changed_nodes] = SavedNode(node, self.wiring[node].factor, value, exponent)
            self.changed_nodes += 1

    cdef void restore_nodes(self) noexcept nogil:
        cdef const SavedNode* saved
        cdef Py_ssize_t k, word = self.first_stale_word()
        while word >= 0:
            self.unmark(word, self.stale[word])
            word = self.first_stale_word()
        for k in range(self.changed_nodes):
            saved = &self.saved_nodes[k]
            self.tape.values[saved.node], self.node_is_saved[saved.node] = saved.value, False
            if self.tape.scaled:
                self.tape.exponents[saved.node] = saved.exponent
        self.changed_nodes = 0

    cdef void rescale(self) noexcept nogil:
        """Compute the saved point again with exponents, and start the proposal afresh from there."""
        cdef Py_ssize_t k
        self.restore_nodes()
        self.swap_parameters()
        self.tape.start_scaling()
        self.tape.forward_through(&self.tape.layers[0], self.tape.layers.shape[0])
        self.swap_parameters()
        for k in range(self.changed_parameters):
            self.mark_leaves(self.saved_parameters[k].parameter)

    cdef double change_in_factors(self) noexcept nogil:
        """Each difference is taken from the saved value, so that a wild proposal leaves no rounding error behind."""
        cdef const SavedNode* saved
        cdef const Factor* factor
        cdef double value, exponent, total = 0
        cdef Py_ssize_t k
        for k in range(self.changed_nodes):
            saved = &self.saved_nodes[k]
            if saved.factor < 0:
                continue
            factor, value = &self.factors[saved.factor], self.tape.values[saved.node]
            exponent = self.tape.exponents[saved.node] if self.tape.scaled else 0
            if factor.row_weight:
                total += factor.row_weight * (log(value) - log(saved.value) + M_LN2 * (exponent - saved.exponent))
            if factor.term_weight:
                total += factor.term_weight * (self.tape.term_value(saved.node) - shifted(saved.value, saved.exponent))
        return total


cdef inline bint is_same(double a, double b) noexcept nogil:
    return a == b or (isnan(a) and isnan(b))


cdef inline bint is_possible(const Factor* factor, double value) noexcept nogil:
    return isfinite(value) and (value > 0 or not factor.row_weight)


cdef inline bint needs_scaling(const Factor* factor, double value) noexcept nogil:
    return factor.row_weight != 0 and not factor.binary and not LEAST_PLAIN < value < 1 / LEAST_PLAIN
