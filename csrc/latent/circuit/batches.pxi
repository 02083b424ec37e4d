# The parts of a circuit that repeat from animal to animal with other covariates, evaluated LANES at a time.
#
# A batch has roots of one shape, and a short program that computes them side by side in a few slots, which stay in
# the cache. Whatever they share with other roots comes from an ordinary tape, to which their adjoints return.

cdef extern from "latent/circuit/layers.h" nogil:
    void lanes_mix(double* out, const double* values, const int32_t* slots, int width)
    void lanes_unmix(double* adjoints, const double* adjoint, const double* values, const int32_t* slots, int width)


cpdef enum:  # the kinds of root
    ROW_ROOT, TERM_ROOT, PRIOR_ROOT


cdef struct RootBatch:
    int32_t start  # of its instructions
    int32_t stop
    int32_t slot  # of its roots
    int32_t kind


cdef struct Instruction:
    # CONSTANT reads the tape: one node for all lanes, or one for each. P has a number in `cells` and then the cell of
    # each lane, and fills the four slots of a Lanes. The arguments of any other operation are slots.
    int32_t op
    int32_t width
    int32_t offset  # of its arguments
    int32_t slot
    int32_t passes  # whether drawn animals can reach it


@cython.final
cdef class Batched:
    """Its methods return NaN where only the whole tape can tell the answer, as when a row underflows."""

    cdef State state
    cdef Tape tape
    cdef const Root[::1] tape_animals
    cdef LaneCells cells
    cdef const RootBatch[::1] batches
    cdef const Instruction[::1] instructions
    cdef const int32_t[::1] arguments
    cdef const double[:, ::1] weights, animals
    cdef double[:, ::1] values, adjoints  # a pass down a batch leaves its adjoints at zero

    def __init__(self, Tape tape, plan, values, adjoints):
        self.tape, self.tape_animals, self.cells = tape, plan.tape_animals, LaneCells(tape.state, plan.cells)
        self.batches, self.instructions, self.arguments = plan.batches, plan.instructions, plan.arguments
        self.weights, self.animals = plan.weights, plan.animals
        self.state, self.values, self.adjoints = tape.state, values, adjoints

    cdef double begin(self, bint with_priors) noexcept nogil:
        self.tape.forward_unscaled()
        self.tape.clear_adjoints()
        return self.tape.total(with_priors) if self.tape.in_range(&self.tape.roots[0], self.tape.rows) else NAN

    cdef double forward(self, Py_ssize_t b, double* slopes) noexcept nogil:
        """The log density of a batch. `slopes` gets its derivative in each root."""
        cdef double[LANES] logs
        cdef const double* roots = &self.values[self.batches[b].slot, 0]
        cdef double total
        cdef bint sound = True
        cdef Py_ssize_t k
        for k in range(self.batches[b].start, self.batches[b].stop):
            self.compute(&self.instructions[k])
        if self.batches[b].kind != ROW_ROOT:
            memcpy(slopes, &self.weights[b, 0], sizeof(logs))
            total = lanes_dot(roots, slopes)
            return total if isfinite(total) else -INFINITY
        for k in range(LANES):
            sound &= (roots[k] > LEAST_PLAIN) & (roots[k] < 1 / LEAST_PLAIN)
        lanes_log(logs, slopes, roots, &self.weights[b, 0])
        return lanes_dot(logs, &self.weights[b, 0]) if sound else NAN

    cdef inline void compute(self, const Instruction* instruction) noexcept nogil:
        cdef const int32_t* a = &self.arguments[instruction.offset]
        cdef double* out = &self.values[instruction.slot, 0]
        cdef const double* x
        cdef const double* y
        cdef Py_ssize_t i
        if instruction.op == OP_CONSTANT and instruction.width == 1:
            lanes_fill(out, self.tape.values[a[0]])
        elif instruction.op == OP_CONSTANT:
            x = &self.tape.values[0]
            for i in range(LANES):
                out[i] = x[a[i]]
        elif instruction.op == OP_P:
            self.cells.predict(a[0], <Lanes*> out)
        elif sums_products(instruction.op):
            lanes_mix(out, &self.values[0, 0], a, instruction.width)
        else:
            x, y = &self.values[a[0], 0], &self.values[a[instruction.width > 1], 0]
            memcpy(out, x, LANES * sizeof(double))
            if instruction.op == OP_ADD or instruction.op == OP_SUBTRACT:
                lanes_add(out, y, 1 if instruction.op == OP_ADD else -1)
            elif instruction.op == OP_DIVIDE:
                for i in range(LANES):
                    out[i] /= y[i]
            elif instruction.op == OP_EXP or instruction.op == OP_LOG or instruction.op == OP_EXPIT:
                transform(instruction.op, LANES, out)
            else:
                for i in range(LANES):
                    out[i] = operate(instruction.op, x[i], y[i], self.values[a[instruction.width - 1], i])

    cdef inline void give_back(self, const Instruction* instruction) noexcept nogil:
        """Add the adjoints of an input to those of its nodes in the tape."""
        cdef const int32_t* a = &self.arguments[instruction.offset]
        cdef const double* adjoint = &self.adjoints[instruction.slot, 0]
        if instruction.width == 1:
            self.tape.adjoints[a[0]] += lanes_sum(adjoint)
        else:
            lanes_scatter(&self.tape.adjoints[0], a, adjoint)

    cdef inline void clear(self, const Instruction* instruction) noexcept nogil:
        lanes_fill(&self.adjoints[instruction.slot, 0], 0)
        if instruction.op == OP_P:
            lanes_fill(&self.adjoints[instruction.slot + 1, 0], 0)

    cdef inline void differentiate(self, const Instruction* instruction, double* gradient) noexcept nogil:
        cdef const int32_t* a = &self.arguments[instruction.offset]
        cdef const double* adjoint = &self.adjoints[instruction.slot, 0]
        cdef Lanes* cell = <Lanes*> &self.values[instruction.slot, 0]
        cdef const double* out = cell.p
        cdef double x, y, z
        cdef Py_ssize_t i
        cdef int k
        if instruction.op == OP_CONSTANT:
            self.give_back(instruction)
        elif instruction.op == OP_P:
            lanes_add(cell.adjoint, adjoint, 1)
            lanes_add(cell.adjoint, adjoint + LANES, -1)
            self.cells.add_gradient(a[0], cell, gradient)
        elif sums_products(instruction.op):
            lanes_unmix(&self.adjoints[0, 0], adjoint, &self.values[0, 0], a, instruction.width)
        elif instruction.op == OP_ADD or instruction.op == OP_SUBTRACT:
            lanes_add(&self.adjoints[a[0], 0], adjoint, 1)
            lanes_add(&self.adjoints[a[1], 0], adjoint, 1 if instruction.op == OP_ADD else -1)
        elif instruction.op == OP_DIVIDE:
            for i in range(LANES):
                x = adjoint[i] / self.values[a[1], i]
                self.adjoints[a[0], i] += x
                self.adjoints[a[1], i] -= x * out[i]
        else:
            for i in range(LANES):
                x, y = self.values[a[0], i], self.values[a[instruction.width > 1], i]
                z = self.values[a[instruction.width - 1], i]
                for k in range(instruction.width if adjoint[i] else 0):
                    self.adjoints[a[k], i] += adjoint[i] * derivative(instruction.op, k, x, y, z, out[i])

    cdef inline void pass_on(self, const Instruction* instruction, double* scratch, bint tally) noexcept nogil:
        """As `pass_down` does for a layer."""
        cdef const int32_t* a = &self.arguments[instruction.offset]
        cdef const double* adjoint = &self.adjoints[instruction.slot, 0]
        cdef const double* out = &self.values[instruction.slot, 0]
        cdef Py_ssize_t i
        cdef int k, width = instruction.width
        if instruction.op == OP_CONSTANT:
            self.give_back(instruction)
        elif instruction.op == OP_P and tally:
            for i in range(LANES):
                self.state.cells[a[1 + i]].successes += adjoint[i]
                self.state.cells[a[1 + i]].failures += adjoint[LANES + i]
        elif instruction.op == OP_MULTIPLY or instruction.op == OP_DIVIDE:
            for k in range(1 + (instruction.op == OP_MULTIPLY)):
                lanes_add(&self.adjoints[a[k], 0], adjoint, 1)
        elif instruction.op == OP_MIX:
            for i in range(LANES):
                if adjoint[i]:
                    for k in range(0, width, 2):
                        scratch[k] = self.values[a[k], i] * self.values[a[k + 1], i]
                    split_animals(
                        self.state.rng, <int64_t> adjoint[i], scratch, width, out[i], a, &self.adjoints[0, i], LANES
                    )
        elif instruction.op == OP_SELECT:
            for i in range(LANES):
                self.adjoints[a[1 if self.values[a[0], i] else 2], i] += adjoint[i]

    cdef double evaluate(self, double* gradient) noexcept nogil:
        """As `Latent.evaluate`."""
        cdef double[LANES] slopes
        cdef double total = self.begin(True)
        cdef Py_ssize_t b, k
        for b in range(self.batches.shape[0]):
            total += self.forward(b, slopes)
            if not total > -INFINITY:
                return total
            if gradient != NULL:
                memcpy(&self.adjoints[self.batches[b].slot, 0], slopes, sizeof(slopes))
                for k in range(self.batches[b].stop - 1, self.batches[b].start - 1, -1):
                    self.differentiate(&self.instructions[k], gradient)
                    self.clear(&self.instructions[k])
        if gradient != NULL:
            self.tape.differentiate(gradient)
            for k in range(self.state.theta.shape[0]):
                if isnan(gradient[k]):  # only the tape skips a branch that was not selected
                    return NAN
        return total if isfinite(total) else -INFINITY

    cdef double draw(self, bint passed, double* scratch, double* totals, bint tally) noexcept nogil:
        """Returns the log-likelihood, and if the animals are `passed` does what `pass_down` does."""
        cdef double[LANES] slopes
        cdef double total = self.begin(False)
        cdef const Instruction* instruction
        cdef Py_ssize_t b, k
        for b in range(self.batches.shape[0]):
            if self.batches[b].kind != PRIOR_ROOT:
                total += self.forward(b, slopes)
            if not isfinite(total):
                return NAN
            if passed and self.batches[b].kind == ROW_ROOT:
                memcpy(&self.adjoints[self.batches[b].slot, 0], &self.animals[b, 0], sizeof(slopes))
                for k in range(self.batches[b].stop - 1, self.batches[b].start - 1, -1):
                    instruction = &self.instructions[k]
                    if instruction.passes:
                        self.pass_on(instruction, scratch, tally)
                    self.clear(instruction)
        if passed:
            pass_down(self.tape, self.tape_animals, scratch, totals, tally)
        return total
