# Metropolis steps of counts, alone and in pairs that keep a sum, on their Markov blankets.
#
# A step costs one evaluation of the blanket, where a slice step takes five or six. Each is as likely as its reverse.


cdef struct CountDirection:  # the first count gains a number, and the second gains that number times `sign`
    int64_t first
    int64_t second
    double sign  # 0 for a count that moves alone


cdef struct CountStride:  # what burn-in learns of a direction
    double length  # of a typical step; 0 for a direction that is not used
    double squared_jumps  # their sum over the present window


cdef double COUNT_STEP_GOAL = 0.3  # the chance of acceptance that suits steps of a nearly fixed length
cdef double COUNT_STEP_GAIN = 6  # times the rate of adaptation, by which the log of a length learns


@cython.final
cdef class CountSteps(Update):
    cdef Blanket blanket
    cdef State state
    cdef const CountDirection[::1] directions
    cdef CountStride[::1] strides

    def __init__(self, Blanket blanket, directions, strides):
        self.blanket, self.state, self.directions, self.strides = blanket, blanket.state, directions, strides

    cdef void move(self, const Turn* turn) noexcept nogil:
        cdef Py_ssize_t k
        self.blanket.begin()
        for k in range(self.directions.shape[0]):
            if self.strides[k].length:
                self.step(&self.directions[k], &self.strides[k], turn.rate)

    cdef inline void step(self, const CountDirection* direction, CountStride* stride, double rate) noexcept nogil:
        """Its length is between half and one and a half times the typical one."""
        cdef double draw = uniform(self.state.rng) - 0.5
        cdef double length = floor(0.5 + stride.length * (0.5 + 2 * fabs(draw)))
        cdef double step = length if draw > 0 else -length
        cdef double before = self.state.theta[direction.first]
        cdef double first = before + step, second = self.state.theta[direction.second] + direction.sign * step
        if fmax(fabs(first), fabs(second)) < LARGEST_COUNT:
            self.blanket.set(direction.first, first)
            if direction.sign:
                self.blanket.set(direction.second, second)
            self.blanket.decide(0)
        cdef bint moved = self.state.theta[direction.first] != before
        if rate:
            stride.squared_jumps += moved * length * length
            stride.length *= exp(COUNT_STEP_GAIN * rate * (moved - COUNT_STEP_GOAL))
            stride.length = fmin(fmax(stride.length, 1), LARGEST_COUNT)
