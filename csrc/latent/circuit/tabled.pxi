# The operations TABLE, LOOK_UP and DETECTIONS, for a layer of nodes. gibbscr/program/tabled.py defines them.
#
# The value of a table is the place of its entries among the tape's arguments. Its sign turns over whenever it is
# computed, so that a Markov blanket sees a change in any entry as a change in the table, and goes on to its readers.


cdef extern from "latent/circuit/detections.h" nogil:
    ctypedef struct CurveAt:
        double x
        double y
        double amplitude
        double rate

    ctypedef struct DetectorSet:
        const double* numbers
        double* weights
        double* slopes

    double log_detections(DetectorSet survey, DetectorSet record, CurveAt at, CurveAt* derivatives)


cpdef enum:
    DETECTORS_PER_TILE = 8  # DETECTOR_TILE of detections.h


@cython.final
cdef class DetectorStore:
    """The tables of a tape's DETECTIONS nodes; see gibbscr/engine/latent/circuit/detectors.py."""

    cdef const double[::1] numbers
    cdef const int64_t[::1] start, weight_start
    cdef const int32_t[::1] weight_nodes
    cdef double[:, ::1] scratch

    def __init__(self, tables):
        self.numbers, self.start, self.scratch = tables.numbers, tables.start, tables.scratch()
        self.weight_nodes, self.weight_start = tables.weight_nodes, tables.weight_start


cdef inline bint is_tabled(int op) noexcept nogil:
    return op in (OP_TABLE, OP_LOOK_UP, OP_DETECTIONS)


cdef inline Py_ssize_t chosen_entry(Tape tape, const int32_t* a) noexcept nogil:
    """The node that a LOOK_UP with these arguments reads, or -1 if an index is out of range."""
    cdef double row = tape.term_value(a[1]), column = tape.term_value(a[2])
    cdef double rows = tape.values[a[3]], columns = tape.values[a[4]]
    if not (1 <= row <= rows and 1 <= column <= columns and row == <int> row and column == <int> column):
        return -1
    return tape.arguments[<Py_ssize_t> (fabs(tape.values[a[0]]) + (row - 1) * columns + column - 1)]


cdef inline DetectorSet detectors_of(Tape tape, Py_ssize_t table, Py_ssize_t row) noexcept nogil:
    """A survey or a record. Its unknown weights are copied to this row of the scratch space."""
    cdef Py_ssize_t k, first = tape.detectors.weight_start[table], stop = tape.detectors.weight_start[table + 1]
    cdef DetectorSet found = DetectorSet(&tape.detectors.numbers[tape.detectors.start[table]], NULL, NULL)
    if stop > first:
        found.weights, found.slopes = &tape.detectors.scratch[row, 0], &tape.detectors.scratch[row + 2, 0]
    for k in range(stop - first):
        found.weights[k], found.slopes[k] = tape.term_value(tape.detectors.weight_nodes[first + k]), 0
    return found


cdef inline double detections_of(Tape tape, const int32_t* a, CurveAt* derivatives) noexcept nogil:
    cdef CurveAt at
    at.x, at.y = tape.term_value(a[2]), tape.term_value(a[3])
    at.amplitude, at.rate = tape.term_value(a[4]), tape.term_value(a[5])
    return log_detections(detectors_of(tape, a[0], 0), detectors_of(tape, a[1], 1), at, derivatives)


cdef inline void differentiate_weights(Tape tape, Py_ssize_t table, Py_ssize_t row, double adjoint) noexcept nogil:
    """After `detections_of`, which has left the derivatives in the logs of the weights."""
    cdef Py_ssize_t k, first = tape.detectors.weight_start[table]
    cdef double slope
    for k in range(tape.detectors.weight_start[table + 1] - first):
        slope = tape.detectors.scratch[row + 2, k]
        if slope:
            add_adjoint(tape, tape.detectors.weight_nodes[first + k], adjoint * slope / tape.detectors.scratch[row, k])


cdef void forward_tabled(Tape tape, const Layer* layer) noexcept nogil:
    cdef const int32_t* a
    cdef double place
    cdef Py_ssize_t node, entry
    for node in range(layer.first, layer.first + layer.count):
        a, entry = tape.arguments_of(layer, node), -1
        if layer.op == OP_TABLE:
            place = a - &tape.arguments[0]
            tape.values[node] = -place if tape.values[node] > 0 else place
        elif layer.op == OP_LOOK_UP:
            entry = chosen_entry(tape, a)
            tape.values[node] = tape.values[entry] if entry >= 0 else NAN
        else:
            tape.values[node] = detections_of(tape, a, NULL)
        if tape.scaled:
            tape.exponents[node] = tape.exponents[entry] if entry >= 0 else 0


cdef void differentiate_tabled(Tape tape, const Layer* layer) noexcept nogil:
    cdef const int32_t* a
    cdef CurveAt derivatives
    cdef double adjoint
    cdef Py_ssize_t node, entry
    for node in range(layer.first, layer.first + layer.count):
        a, adjoint = tape.arguments_of(layer, node), tape.adjoints[node]
        if adjoint and layer.op == OP_LOOK_UP:
            entry = chosen_entry(tape, a)
            if entry >= 0:
                tape.adjoints[entry] += adjoint
        elif adjoint and layer.op == OP_DETECTIONS:
            detections_of(tape, a, &derivatives)
            add_adjoint(tape, a[2], adjoint * derivatives.x)
            add_adjoint(tape, a[3], adjoint * derivatives.y)
            add_adjoint(tape, a[4], adjoint * derivatives.amplitude)
            add_adjoint(tape, a[5], adjoint * derivatives.rate)
            differentiate_weights(tape, a[0], 0, adjoint)
            differentiate_weights(tape, a[1], 1, adjoint)


cdef inline void add_adjoint(Tape tape, Py_ssize_t node, double adjoint) noexcept nogil:
    tape.adjoints[node] += shifted(adjoint, tape.exponents[node]) if tape.scaled else adjoint
