# What every update has in common. The other half of the interface is gibbscr/engine/updates/base.py.

from cpython.mem cimport PyMem_Free, PyMem_Malloc


cdef struct Turn:  # one use of an update
    int64_t sweep  # how many sweeps came before this one
    int64_t number  # how many of those gave this update a turn, if it had always had its present period
    int64_t repeats  # how many times it is to move
    double rate  # how fast its tuning may adapt; 0 after burn-in, when nothing may


cdef struct Acceptance:  # of the collapsed moves since the last kept draw, for the run's diagnostics
    double moves
    double chances  # the sum of their chances of acceptance
    double divergences


cdef class Update(Sliceable):
    """A move of some elements of theta that leaves the posterior invariant.

    A subclass overrides `move`. If it has work to share among repeats it overrides `run`, and if it takes slice steps
    it overrides `place` too. One object serves all parameters of its kind, since a small sweep takes under a
    microsecond and could not afford a virtual call for each.
    """

    cdef void move(self, const Turn* turn) noexcept nogil:
        """Move every target once."""

    cdef void run(self, const Turn* turn) noexcept nogil:
        cdef int64_t _
        for _ in range(turn.repeats):
            self.move(turn)


@cython.final
cdef class UpdateList:
    """Updates that can be called without Python's global lock, which a list of objects would need."""

    cdef tuple updates  # keeps them alive
    cdef void** addresses
    cdef Py_ssize_t size

    def __cinit__(self, updates):
        self.updates = tuple(updates)
        self.size = len(self.updates)
        self.addresses = <void**> PyMem_Malloc((self.size + 1) * sizeof(void*))
        if self.addresses == NULL:
            raise MemoryError
        for k, update in enumerate(self.updates):
            if not isinstance(update, Update):
                raise TypeError(f"{update!r} is not the kernel of an update")
            self.addresses[k] = <void*> update

    def __dealloc__(self):
        PyMem_Free(self.addresses)

    cdef inline void run(self, Py_ssize_t k, const Turn* turn) noexcept nogil:
        (<Update> self.addresses[k]).run(turn)

    cdef inline void move(self, Py_ssize_t k, const Turn* turn) noexcept nogil:
        (<Update> self.addresses[k]).move(turn)


@cython.final
cdef class GibbsStep(Update):
    """The updates that share one draw of the latent states, in turn."""

    cdef UpdateList parts

    def __init__(self, parts):
        self.parts = UpdateList(parts)

    cdef void run(self, const Turn* turn) noexcept nogil:
        """It is never repeated, because its last parts leave the counts stale."""
        cdef Py_ssize_t k
        for k in range(self.parts.size):
            self.parts.move(k, turn)


@cython.final
cdef class InBlock(Update):
    """An update of an independent block, which works on a state of its own. So its cached likelihood stays valid."""

    cdef Update update
    cdef double[::1] theta, block_theta
    cdef const int64_t[::1] members

    def __init__(self, Update update, theta, block_theta, members):
        self.update, self.theta, self.block_theta, self.members = update, theta, block_theta, members

    cdef void run(self, const Turn* turn) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.members.shape[0]):
            self.block_theta[self.members[i]] = self.theta[self.members[i]]
        self.update.run(turn)
        for i in range(self.members.shape[0]):
            self.theta[self.members[i]] = self.block_theta[self.members[i]]


@cython.final
cdef class PythonUpdate(Update):
    """Calls a Python function with the rate of adaptation. This is slow, and meant for trying out a new update.

    A sweep cannot be interrupted, so an exception waits in `failures` until the chain raises it.
    """

    cdef object function
    cdef list failures

    def __init__(self, function, list failures):
        self.function, self.failures = function, failures

    cdef void move(self, const Turn* turn) noexcept nogil:
        with gil:
            try:
                if not self.failures:
                    self.function(turn.rate)
            except BaseException as error:
                self.failures.append(error)
