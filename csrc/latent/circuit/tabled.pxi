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

    double log_detections(const double* survey, const double* record, CurveAt at, CurveAt* derivatives)


cpdef enum:
    DETECTORS_PER_TILE = 8  # DETECTOR_TILE of detections.h


cdef inline bint is_tabled(int op) noexcept nogil:
    return op in (OP_TABLE, OP_LOOK_UP, OP_DETECTIONS)


cdef inline Py_ssize_t chosen_entry(Tape tape, const int32_t* a) noexcept nogil:
    """The node that a LOOK_UP with these arguments reads, or -1 if an index is out of range."""
    cdef double row = tape.term_value(a[1]), column = tape.term_value(a[2])
    cdef double rows = tape.values[a[3]], columns = tape.values[a[4]]
    if not (1 <= row <= rows and 1 <= column <= columns and row == <int> row and column == <int> column):
        return -1
    return tape.arguments[<Py_ssize_t> (fabs(tape.values[a[0]]) + (row - 1) * columns + column - 1)]


cdef inline double detections_of(Tape tape, const int32_t* a, CurveAt* derivatives) noexcept nogil:
    cdef const double* survey = &tape.detector_numbers[tape.detector_start[a[0]]]
    cdef const double* record = &tape.detector_numbers[tape.detector_start[a[1]]]
    cdef CurveAt at
    at.x, at.y = tape.term_value(a[2]), tape.term_value(a[3])
    at.amplitude, at.rate = tape.term_value(a[4]), tape.term_value(a[5])
    return log_detections(survey, record, at, derivatives)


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


cdef inline void add_adjoint(Tape tape, Py_ssize_t node, double adjoint) noexcept nogil:
    tape.adjoints[node] += shifted(adjoint, tape.exponents[node]) if tape.scaled else adjoint
