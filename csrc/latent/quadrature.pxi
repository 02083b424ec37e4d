# An approximate likelihood, with one random effect of each animal integrated out by the trapezoid rule.
#
# The rule has a node in each lane, at equally spaced standard scores z, so that the effect is sd * z. An animal's
# likelihood is a product of powers of a few *factors*, such as p, 1 - p and chi, which all animals share. Animals with
# the same powers form a *class*, as all those that were never seen do. The log-likelihood is
#
#     sum over the classes of  animals * log(sum over the nodes of  weight * product of factor ** power).
#
# It only shapes proposals; see csrc/updates/integrated.pxi.

cdef extern from "latent/quadrature.h" nogil:
    ctypedef struct FactorPower:
        pass

    enum:
        CLASSES_AT_ONCE

    ctypedef struct ClassGroup:
        double heights[CLASSES_AT_ONCE][LANES]
        double log_highest[CLASSES_AT_ONCE]
        double area[CLASSES_AT_ONCE]

    void integrate_group(
        ClassGroup* group, ptrdiff_t classes, const int64_t* first_power, const FactorPower* powers,
        const double* log_factors, const double* log_weights
    )
    void differentiate_group(
        const ClassGroup* group, ptrdiff_t classes, const int64_t* first_power, const FactorPower* powers,
        const double* animals, double* by_log_factors
    )
    void log_factor(double* out, const double* factor)
    void unlog_factor(double* by_factor, const double* by_log, const double* factor)


cdef struct Leaf:  # a slot that holds a parameter, or the effect whose sd that is
    int32_t slot
    int32_t parameter
    int32_t is_effect


cdef struct SharedFactor:
    int32_t slot
    int32_t is_log  # whether the slot holds its log already


cdef inline void compute_once(const Instruction* instruction, const int32_t* slots, double* values) noexcept nogil:
    """As `compute_lanes`, for a function whose arguments are the same in all lanes."""
    cdef double x = row(values, slots[0])[0], y = row(values, slots[instruction.width > 1])[0]
    cdef double z = row(values, slots[instruction.width - 1])[0]
    lanes_fill(row(values, instruction.slot), operate(instruction.op, x, y, z))


cdef inline void differentiate_once(
    const Instruction* instruction, const int32_t* slots, double* values, double* adjoints
) noexcept nogil:
    """Only the sum of such a function's adjoints matters. In the first lane alone, it takes one call to pass on."""
    cdef double* adjoint = row(adjoints, instruction.slot)
    cdef double total = lanes_sum(adjoint)
    lanes_fill(adjoint, 0)
    adjoint[0] = total
    differentiate_lanes(instruction, slots, values, adjoints)


@cython.final
cdef class Quadrature(Latent):
    """It has no states to draw. The last class has all factors that no integrated effect enters."""

    cdef LaneCells cells
    cdef const Leaf[::1] leaves
    cdef const Instruction[::1] instructions
    cdef const uint8_t[::1] is_called_once  # for each instruction
    cdef const int32_t[::1] arguments
    cdef const SharedFactor[::1] factors
    cdef const int64_t[::1] first_power  # class c has powers[first_power[c]:first_power[c + 1]]
    cdef const Link[::1] powers
    cdef const double[::1] animals  # of each class
    cdef const double[::1] scores, log_weights  # of the nodes

    cdef double[:, ::1] values, adjoints  # of the slots
    cdef double[:, ::1] log_factors, by_log_factors

    def __init__(self, LaneCells cells, plan, values, adjoints, log_factors, by_log_factors):
        self.state, self.cells, self.leaves, self.factors = cells.state, cells, plan.leaves, plan.factors
        self.instructions, self.is_called_once, self.arguments = plan.instructions, plan.is_called_once, plan.arguments
        self.first_power, self.powers, self.animals = plan.powers.start, plan.powers.links, plan.animals
        self.scores, self.log_weights = plan.scores, plan.log_weights
        self.values, self.adjoints = values, adjoints
        self.log_factors, self.by_log_factors = log_factors, by_log_factors

    cdef bint find_factors(self, bint with_gradient) noexcept nogil:
        """Compute their logs at every node. Returns whether each is positive somewhere."""
        cdef double* values = &self.values[0, 0]
        cdef const double* factor
        cdef const int32_t* slots
        cdef const Leaf* leaf
        cdef double parameter
        cdef Py_ssize_t k
        self.cells.begin(with_gradient)
        self.cells.predict(0, values)
        for k in range(self.leaves.shape[0]):
            leaf = &self.leaves[k]
            parameter = self.state.theta[leaf.parameter]
            lanes_fill(row(values, leaf.slot), 0 if leaf.is_effect else parameter)
            if leaf.is_effect:
                lanes_add(row(values, leaf.slot), &self.scores[0], parameter)
        for k in range(self.instructions.shape[0]):
            slots = &self.arguments[self.instructions[k].offset]
            if self.is_called_once[k]:
                compute_once(&self.instructions[k], slots, values)
            else:
                compute_lanes(&self.instructions[k], slots, values)
        for k in range(self.factors.shape[0]):
            factor = row(values, self.factors[k].slot)
            if self.factors[k].is_log:
                memcpy(&self.log_factors[k, 0], factor, LANES * sizeof(double))
            elif lanes_sum(factor) > 0:
                log_factor(&self.log_factors[k, 0], factor)
            else:
                return False
        return True

    cdef inline Py_ssize_t integrate(self, ClassGroup* group, Py_ssize_t first, Py_ssize_t stop) noexcept nogil:
        """After `find_factors`, fill a group with the classes from `first` on. Returns how many it holds."""
        cdef Py_ssize_t classes = min(stop - first, <Py_ssize_t> CLASSES_AT_ONCE)
        cdef const FactorPower* powers = <const FactorPower*> &self.powers[0]
        integrate_group(group, classes, &self.first_power[first], powers, &self.log_factors[0, 0], &self.log_weights[0])
        return classes

    cdef double evaluate(self, double* gradient) noexcept nogil:
        cdef const FactorPower* powers = <const FactorPower*> &self.powers[0]
        cdef const double* animals = &self.animals[0]
        cdef double* by_log_factors = &self.by_log_factors[0, 0]
        cdef ClassGroup group
        cdef LogSum total
        cdef Py_ssize_t c, classes, first = 0
        if not self.find_factors(gradient != NULL):
            return -INFINITY
        if gradient != NULL:
            memset(by_log_factors, 0, self.factors.shape[0] * LANES * sizeof(double))
        start_log(&total, 0)
        while first < self.animals.shape[0]:
            classes = self.integrate(&group, first, self.animals.shape[0])
            for c in range(classes):
                total.sum += animals[first + c] * group.log_highest[c]
                add_log(&total, animals[first + c], group.area[c])
            if gradient != NULL:
                differentiate_group(&group, classes, &self.first_power[first], powers, animals + first, by_log_factors)
            first += classes
        cdef double value = finish_log(&total)
        if not isfinite(value):
            return -INFINITY
        if gradient != NULL:
            self.add_gradient(gradient)
        return value

    cdef void add_gradient(self, double* gradient) noexcept nogil:
        """From the derivatives in the log factors to those in theta."""
        cdef double* values = &self.values[0, 0]
        cdef double* adjoints = &self.adjoints[0, 0]
        cdef const double* adjoint
        cdef const int32_t* slots
        cdef const Leaf* leaf
        cdef Py_ssize_t k, slot
        memset(adjoints, 0, self.adjoints.shape[0] * LANES * sizeof(double))
        for k in range(self.factors.shape[0]):
            slot = self.factors[k].slot
            if self.factors[k].is_log:
                lanes_add(row(adjoints, slot), &self.by_log_factors[k, 0], 1)
            else:
                unlog_factor(row(adjoints, slot), &self.by_log_factors[k, 0], row(values, slot))
        for k in range(self.instructions.shape[0] - 1, -1, -1):
            slots = &self.arguments[self.instructions[k].offset]
            if self.is_called_once[k]:
                differentiate_once(&self.instructions[k], slots, values, adjoints)
            else:
                differentiate_lanes(&self.instructions[k], slots, values, adjoints)
        for k in range(self.leaves.shape[0]):
            leaf = &self.leaves[k]
            adjoint = row(adjoints, leaf.slot)
            gradient[leaf.parameter] += lanes_dot(adjoint, &self.scores[0]) if leaf.is_effect else lanes_sum(adjoint)
        self.cells.differentiate(0, values, adjoints, True)
        self.cells.add_gradient(gradient)
