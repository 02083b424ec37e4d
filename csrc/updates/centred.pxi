# Draws that leave every linear predictor as it is; see gibbscr.engine.updates.centred.


@cython.final
cdef class CentredDraws(Update):
    cdef UpdateList parts

    def __init__(self, parts):
        self.parts = UpdateList(parts)

    cdef void move(self, const Turn* turn) noexcept nogil:
        """The parts never adapt. If they learnt to overshoot, the next trajectory would only swing back."""
        cdef Turn untuned = turn[0]
        cdef Py_ssize_t k
        untuned.rate = 0
        for k in range(self.parts.size):
            self.parts.move(k, &untuned)


@cython.final
cdef class AfterCentredDraws(Update):
    """Draws that change neither the likelihood nor its gradient, and then a trajectory, which starts from the cache."""

    cdef Latent latent
    cdef Update centred, hamiltonian
    cdef double[::1] between  # theta between the two

    def __init__(self, Latent latent, Update centred, Update hamiltonian, between):
        self.latent, self.centred, self.hamiltonian, self.between = latent, centred, hamiltonian, between

    cdef void move(self, const Turn* turn) noexcept nogil:
        cdef const double* theta = &self.latent.state.theta[0]
        cdef size_t size = self.between.shape[0] * sizeof(double)
        self.latent.cached_likelihood(True)
        self.centred.move(turn)
        memcpy(&self.latent.state.cached_theta[0], theta, size)
        memcpy(&self.between[0], theta, size)
        self.hamiltonian.move(turn)
        if not memcmp(&self.between[0], theta, size):  # the cache may differ by rounding from that of a resumed chain
            self.latent.has_cached_value = self.latent.has_cached_gradient = False
