# The parts of a circuit that repeat from animal to animal with other covariates, evaluated LANES at a time.
#
# A batch has roots of one shape, and a short program that computes them side by side in a few slots, which stay in
# the cache. A slot holds one node for each lane. Whatever the roots share with other roots is an *input*: it comes from
# an ordinary tape, to which its adjoint returns. Inputs that many batches read are fetched once, into the first slots.

cdef extern from "latent/circuit/layers.h" nogil:
    void lanes_mix(double* out, const double* values, const int32_t* slots, int width)
    void lanes_unmix(double* adjoints, const double* adjoint, const double* values, const int32_t* slots, int width)
    void lanes_combine(double* out, const double* values, const int32_t* slots, int width)
    void lanes_uncombine(double* adjoints, const double* adjoint, const double* values, const int32_t* slots, int width)
    void lanes_add_signed(double* out, const double* x, const double* y, double sign)
    void lanes_divide(double* out, const double* x, const double* y)
    void lanes_undivide(double* by_x, double* by_y, const double* adjoint, const double* y, const double* quotient)
    void lanes_unexp(double* by_x, const double* adjoint, const double* value)
    void lanes_unlog(double* by_x, const double* adjoint, const double* x)
    void lanes_unexpit(double* by_x, const double* adjoint, const double* value)
    void lanes_xlogy(double* out, const double* x, const double* y)
    void lanes_unxlogy_first(double* by_x, const double* adjoint, const double* y)
    void lanes_unxlogy_second(double* by_y, const double* adjoint, const double* x, const double* y)
    void lanes_wall(double* out, const double* x)


cpdef enum:  # the kinds of root
    ROW_ROOT, TERM_ROOT, PRIOR_ROOT


cdef struct RootBatch:  # its instructions are first its cells, then its inputs, and then its operations
    int32_t first_cell
    int32_t first_input
    int32_t first_operation
    int32_t stop
    int32_t slot  # of its roots
    int32_t kind
    int32_t singles  # whether each root has a weight of 0 or 1


cdef struct Instruction:
    # The arguments of a pack of cells are the cell of each lane. Those of an input are nodes of the tape: one for all
    # lanes, or one for each. An input of data has a row of `data` instead. The arguments of an operation are slots.
    int32_t op
    int32_t width
    int32_t offset  # of its arguments
    int32_t slot
    int8_t passes  # whether drawn animals can reach it
    int8_t is_data  # whether it is an input with a constant for each lane
    int8_t varies  # whether an input needs its derivative; of an operation, bit k says that of its argument k
    int8_t combines  # whether it sums products whose second factors are each one input for all lanes


cdef inline double* row(double* slots, Py_ssize_t slot) noexcept nogil:
    return slots + slot * LANES


cdef inline void compute_lanes(const Instruction* instruction, const int32_t* slots, double* values) noexcept nogil:
    """One operation. `slots` are those of its arguments."""
    cdef int op = instruction.op, width = instruction.width
    cdef double* out = row(values, instruction.slot)
    if instruction.combines:
        lanes_combine(out, values, slots, width)
        return
    if sums_products(op):
        lanes_mix(out, values, slots, width)
        return

    cdef const double* x = row(values, slots[0])
    cdef const double* y = row(values, slots[width > 1])
    cdef const double* z = row(values, slots[width - 1])
    cdef Py_ssize_t lane
    if op == OP_ADD or op == OP_SUBTRACT:
        lanes_add_signed(out, x, y, 1 if op == OP_ADD else -1)
    elif op == OP_DIVIDE:
        lanes_divide(out, x, y)
    elif op == OP_EXP or op == OP_LOG or op == OP_EXPIT:
        memcpy(out, x, LANES * sizeof(double))
        transform(op, LANES, out)
    elif op == OP_XLOGY:
        lanes_xlogy(out, x, y)
    elif op == OP_WALL:
        lanes_wall(out, x)
    else:
        for lane in range(LANES):
            out[lane] = operate(op, x[lane], y[lane], z[lane])


cdef inline void differentiate_lanes(
    const Instruction* instruction, const int32_t* slots, double* values, double* adjoints
) noexcept nogil:
    """Pass the adjoint of one operation on to its arguments."""
    cdef int k, op = instruction.op, width = instruction.width
    cdef const double* adjoint = row(adjoints, instruction.slot)
    if instruction.combines:
        lanes_uncombine(adjoints, adjoint, values, slots, width)
        return
    if sums_products(op) and width > 2:
        lanes_unmix(adjoints, adjoint, values, slots, width)
        return

    cdef const double* out = row(values, instruction.slot)
    cdef const double* x = row(values, slots[0])
    cdef const double* y = row(values, slots[width > 1])
    cdef const double* z = row(values, slots[width - 1])
    cdef double* by_x = row(adjoints, slots[0])
    cdef double* by_y = row(adjoints, slots[width > 1])
    cdef double* by_argument
    cdef bint x_varies = instruction.varies & 1, y_varies = instruction.varies & 2
    cdef Py_ssize_t lane
    if sums_products(op):
        if x_varies:
            lanes_add_product(by_x, adjoint, y)
        if y_varies:
            lanes_add_product(by_y, adjoint, x)
    elif op == OP_ADD or op == OP_SUBTRACT:
        if x_varies:
            lanes_add(by_x, adjoint, 1)
        if y_varies:
            lanes_add(by_y, adjoint, 1 if op == OP_ADD else -1)
    elif op == OP_DIVIDE:
        lanes_undivide(by_x, by_y, adjoint, y, out)
    elif op == OP_EXP:
        lanes_unexp(by_x, adjoint, out)
    elif op == OP_LOG:
        lanes_unlog(by_x, adjoint, x)
    elif op == OP_EXPIT:
        lanes_unexpit(by_x, adjoint, out)
    elif op == OP_XLOGY:
        if x_varies:
            lanes_unxlogy_first(by_x, adjoint, y)
        lanes_unxlogy_second(by_y, adjoint, x, y)
    elif op != OP_WALL:
        for k in range(width):
            if instruction.varies & (1 << k):
                by_argument = row(adjoints, slots[k])
                for lane in range(LANES):
                    if adjoint[lane]:
                        by_argument[lane] += adjoint[lane] * derivative(op, k, x[lane], y[lane], z[lane], out[lane])


@cython.final
cdef class Batched:
    """Its methods return NaN where only the whole tape can tell the answer, as when a row underflows."""

    cdef State state
    cdef Tape tape
    cdef const Root[::1] tape_animals
    cdef LaneCells cells
    cdef const RootBatch[::1] batches
    cdef const Instruction[::1] instructions
    cdef Py_ssize_t common_inputs  # the first so many instructions
    cdef const int32_t[::1] arguments
    cdef const double[:, ::1] data
    cdef const double[:, ::1] weights, animals  # of each batch's roots
    cdef double[:, ::1] values
    cdef double[:, ::1] adjoints  # or numbers of animals, in a draw; a pass down a batch leaves its own at zero

    def __init__(self, Tape tape, plan, LaneCells cells, values, adjoints):
        self.tape, self.tape_animals, self.cells = tape, plan.tape_animals, cells
        self.batches, self.instructions, self.arguments = plan.batches, plan.instructions, plan.arguments
        self.weights, self.animals, self.common_inputs = plan.weights, plan.animals, plan.common_inputs
        self.data = plan.data
        self.state, self.values, self.adjoints = tape.state, values, adjoints

    # The forward pass.

    cdef double begin(self, bint with_priors, bint with_gradient) noexcept nogil:
        """Compute all that the batches share. Returns the log density of the tape's own roots."""
        cdef Py_ssize_t k
        self.tape.forward_unscaled()
        self.tape.clear_adjoints()
        self.cells.begin(with_gradient)
        self.fetch_inputs(0, self.common_inputs)
        for k in range(self.common_inputs):
            lanes_fill(&self.adjoints[k, 0], 0)
        return self.tape.total(with_priors) if self.tape.in_range(&self.tape.roots[0], self.tape.rows) else NAN

    cdef inline void fetch_inputs(self, Py_ssize_t start, Py_ssize_t stop) noexcept nogil:
        cdef const Instruction* instruction
        cdef const int32_t* nodes
        cdef Py_ssize_t k
        for k in range(start, stop):
            instruction = &self.instructions[k]
            nodes = &self.arguments[instruction.offset]
            if instruction.is_data:
                memcpy(&self.values[instruction.slot, 0], &self.data[nodes[0], 0], LANES * sizeof(double))
            elif instruction.width == 1:
                lanes_fill(&self.values[instruction.slot, 0], self.tape.values[nodes[0]])
            else:
                lanes_gather(&self.values[instruction.slot, 0], nodes, &self.tape.values[0])

    cdef double forward(self, Py_ssize_t b, LaneLogs* logs, double* slopes) noexcept nogil:
        """Add a batch of rows to `logs`, or return the sum of a batch of terms. `slopes` gets the roots' adjoints."""
        cdef const RootBatch* batch = &self.batches[b]
        cdef const Instruction* instructions = &self.instructions[0]
        cdef const int32_t* arguments = &self.arguments[0]
        cdef double* values = &self.values[0, 0]
        cdef double total
        cdef Py_ssize_t k
        self.cells.predict(b, values)
        self.fetch_inputs(batch.first_input, batch.first_operation)
        for k in range(batch.first_operation, batch.stop):
            compute_lanes(&instructions[k], arguments + instructions[k].offset, values)
        if batch.kind == ROW_ROOT:
            lanes_add_logs(logs, slopes, row(values, batch.slot), &self.weights[b, 0], batch.singles)
            return 0
        memcpy(slopes, &self.weights[b, 0], LANES * sizeof(double))
        total = lanes_dot(row(values, batch.slot), slopes)
        return total if isfinite(total) else -INFINITY

    # The gradient.

    cdef inline void return_inputs(self, Py_ssize_t start, Py_ssize_t stop, bint drawing) noexcept nogil:
        """Move the adjoints of these inputs to their nodes in the tape."""
        cdef const Instruction* instruction
        cdef const int32_t* nodes
        cdef double* adjoint
        cdef Py_ssize_t k
        for k in range(start, stop):
            instruction = &self.instructions[k]
            nodes, adjoint = &self.arguments[instruction.offset], &self.adjoints[instruction.slot, 0]
            if instruction.passes if drawing else instruction.varies:
                if instruction.width == 1:
                    self.tape.adjoints[nodes[0]] += lanes_sum(adjoint)
                else:
                    lanes_scatter(&self.tape.adjoints[0], nodes, adjoint)
            lanes_fill(adjoint, 0)

    cdef void differentiate(self, Py_ssize_t b, const double* slopes) noexcept nogil:
        """The backward pass of a batch, just after its forward one."""
        cdef const RootBatch* batch = &self.batches[b]
        cdef const Instruction* instructions = &self.instructions[0]
        cdef const int32_t* arguments = &self.arguments[0]
        cdef double* values = &self.values[0, 0]
        cdef double* adjoints = &self.adjoints[0, 0]
        cdef Py_ssize_t k
        lanes_add(row(adjoints, batch.slot), slopes, 1)
        for k in range(batch.stop - 1, batch.first_operation - 1, -1):
            differentiate_lanes(&instructions[k], arguments + instructions[k].offset, values, adjoints)
            lanes_fill(row(adjoints, instructions[k].slot), 0)
        self.return_inputs(batch.first_input, batch.first_operation, False)
        self.cells.differentiate(b, values, adjoints, True)

    cdef double evaluate(self, double* gradient) noexcept nogil:
        """As `Latent.evaluate`."""
        cdef double[LANES] slopes
        cdef LaneLogs logs
        cdef double total = self.begin(True, gradient != NULL)
        cdef Py_ssize_t b, j
        lanes_start_logs(&logs, LEAST_PLAIN)
        for b in range(self.batches.shape[0]):
            total += self.forward(b, &logs, slopes)
            if not total > -INFINITY:
                return total
            if gradient != NULL:
                self.differentiate(b, slopes)
        total += lanes_finish_logs(&logs)
        if isnan(total):
            return NAN
        if gradient != NULL:
            self.cells.add_gradient(gradient)
            self.return_inputs(0, self.common_inputs, False)
            self.tape.differentiate(gradient)
            for j in range(self.state.theta.shape[0]):
                if isnan(gradient[j]):  # only the tape skips a branch that was not selected
                    return NAN
        return total if isfinite(total) else -INFINITY

    # The draw of the states.

    cdef inline void pass_on(self, const Instruction* instruction, double* scratch) noexcept nogil:
        """Hand the animals at one operation on to its arguments, as `pass_down` does for a layer."""
        cdef const int32_t* slots = &self.arguments[instruction.offset]
        cdef const double* animals = &self.adjoints[instruction.slot, 0]
        cdef double* counts
        cdef double total
        cdef Py_ssize_t lane
        cdef int k, width = instruction.width
        if instruction.op == OP_MULTIPLY or instruction.op == OP_DIVIDE:
            lanes_add(&self.adjoints[slots[0], 0], animals, 1)
            if instruction.op == OP_MULTIPLY:
                lanes_add(&self.adjoints[slots[1], 0], animals, 1)
        elif instruction.op == OP_MIX:
            for lane in range(LANES):
                if animals[lane]:
                    for k in range(0, width, 2):
                        scratch[k] = self.values[slots[k], lane] * self.values[slots[k + 1], lane]
                    total = self.values[instruction.slot, lane]
                    counts = &self.adjoints[0, lane]
                    split_animals(self.state.rng, <int64_t> animals[lane], scratch, width, total, slots, counts, LANES)
        elif instruction.op == OP_SELECT:
            for lane in range(LANES):
                self.adjoints[slots[1 if self.values[slots[0], lane] else 2], lane] += animals[lane]

    cdef inline void count_trials(self, const Instruction* pack, bint tally) noexcept nogil:
        """If `tally`, the animals at a pack's p are its cells' successes, and those at its q their failures."""
        cdef const int32_t* cells = &self.arguments[pack.offset]
        cdef Lanes* animals = <Lanes*> &self.adjoints[pack.slot, 0]
        cdef Py_ssize_t lane
        if tally and pack.passes:
            for lane in range(LANES):
                self.state.cells[cells[lane]].successes += animals.p[lane]
                self.state.cells[cells[lane]].failures += animals.q[lane]
        lanes_fill(animals.p, 0)
        lanes_fill(animals.q, 0)

    cdef void pass_down_batch(self, Py_ssize_t b, double* scratch, bint tally) noexcept nogil:
        cdef const RootBatch* batch = &self.batches[b]
        cdef Py_ssize_t k
        lanes_add(&self.adjoints[batch.slot, 0], &self.animals[b, 0], 1)
        for k in range(batch.stop - 1, batch.first_operation - 1, -1):
            if self.instructions[k].passes:
                self.pass_on(&self.instructions[k], scratch)
            lanes_fill(&self.adjoints[self.instructions[k].slot, 0], 0)
        self.return_inputs(batch.first_input, batch.first_operation, True)
        for k in range(batch.first_cell, batch.first_input):
            self.count_trials(&self.instructions[k], tally)

    cdef double draw(self, bint passed, double* scratch, double* totals, bint tally) noexcept nogil:
        """Returns the log-likelihood, and if the animals are `passed` does what `pass_down` does."""
        cdef double[LANES] unused
        cdef LaneLogs logs
        cdef double total = self.begin(False, False)
        cdef Py_ssize_t b
        lanes_start_logs(&logs, LEAST_PLAIN)
        for b in range(self.batches.shape[0]):
            if self.batches[b].kind != PRIOR_ROOT:
                total += self.forward(b, &logs, unused)
            if passed and self.batches[b].kind == ROW_ROOT:
                if not (isfinite(total) and lanes_in_range(&logs, &self.values[self.batches[b].slot, 0])):
                    return NAN
                self.pass_down_batch(b, scratch, tally)
        total += lanes_finish_logs(&logs)
        if not isfinite(total):
            return NAN
        if passed:
            self.return_inputs(0, self.common_inputs, True)
            pass_down(self.tape, self.tape_animals, scratch, totals, tally)
        return total
