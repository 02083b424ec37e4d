# A move of all parameters, by way of a posterior in which each animal's random effect is integrated out.
#
# Hamiltonian transitions move the other parameters under that approximate posterior (csrc/latent/quadrature.pxi).
# They are in detailed balance with it, so together they are a proposal (the surrogate transitions of Liu 2001). Every
# effect is then proposed afresh, from a density that interpolates its conditional between the nodes. One Metropolis
# test on the exact posterior takes or leaves it all. It compares importance weights:
#
#     exact likelihood * the effects' prior / (approximate likelihood * the density of the effects' proposal).
#
# The priors of the other parameters cancel. So the move is exact, however poor the quadrature is.

cdef extern from "updates/integrated.h" nogil:
    ctypedef struct Bins:
        double slope[LANES]
        double bend[LANES]
        double running[LANES]

    void fill_bins(Bins* bins, const ClassGroup* group, ptrdiff_t classes)
    ptrdiff_t bin_at(const Bins* bins, double share)


cdef struct Corrections:  # what burn-in counts of the exact tests
    double tests
    double chances  # the sum of their chances of acceptance
    double failures
    int64_t transitions  # in each proposal

cdef double FAILURE_LOG_RATIO = -5  # a proposal that fares so badly lies where the quadrature is too coarse


cdef inline double root_in_bin(const Bins* bins, Py_ssize_t k, double t) noexcept nogil:
    return 1 + t * (bins.slope[k] + t * bins.bend[k])


cdef inline double draw_place(bitgen_t* rng, const Bins* bins) noexcept nogil:
    """A place on the grid, on which node k stands at k. Within its bin it is drawn by rejection."""
    cdef Py_ssize_t k = bin_at(bins, uniform(rng))
    if k == 0:
        return 0.5 + log_uniform(rng)
    if k == LANES - 1:
        return k - 0.5 - log_uniform(rng)
    cdef double t, root, ceiling = 1 + 0.5 * fabs(bins.slope[k]) + 0.25 * max(bins.bend[k], 0.0)
    while True:
        t = uniform(rng) - 0.5
        root = root_in_bin(bins, k, t)
        if not uniform(rng) * ceiling * ceiling > root * root:
            return k + t


cdef inline double density_at(const Bins* bins, const double* heights, double place) noexcept nogil:
    """That of the proposal at a place on the grid, times its whole mass."""
    cdef Py_ssize_t k
    cdef double root
    if 0.5 <= place < LANES - 1.5:
        k = <Py_ssize_t> (place + 0.5)
        root = root_in_bin(bins, k, place - k)
        return heights[k] * root * root
    return heights[0] * exp(place) if place < 0.5 else heights[LANES - 1] * exp(LANES - 1 - place)


@cython.final
cdef class Integrated(Update):
    cdef State state
    cdef Latent latent  # the exact likelihood
    cdef Quadrature quadrature  # its state holds the other parameters alone
    cdef Update transition
    cdef Update centred  # or None; it comes first, and changes neither likelihood, so the chain keeps its weight
    cdef const int64_t[::1] others  # their places in theta
    cdef const int64_t[::1] effects, first_effect  # class c has effects[first_effect[c]:first_effect[c + 1]]
    cdef double lowest, spacing  # of the nodes' standard scores
    cdef Corrections[::1] corrections
    cdef Acceptance[::1] acceptance
    cdef const double[::1] is_alone  # 1 if no other trajectories run, so that nothing makes up for a failure

    cdef double[::1] last_theta  # where this update last left the chain
    cdef double last_log_weight

    def __init__(
        self, Latent latent, Quadrature quadrature, Update transition, Update centred, update, last_theta, acceptance
    ):
        self.state, self.latent, self.quadrature, self.transition = latent.state, latent, quadrature, transition
        self.others, self.effects, self.first_effect = update.others, update.effects, update.first_effect
        self.corrections, self.is_alone, self.acceptance = update.corrections, update.is_alone, acceptance
        self.lowest, self.spacing = quadrature.scores[0], quadrature.scores[1] - quadrature.scores[0]
        self.centred, self.last_theta = centred, last_theta

    cdef inline void draw_class(self, Py_ssize_t c, const Bins* bins) noexcept nogil:
        cdef double* theta = &self.state.theta[0]
        cdef const Prior* priors = &self.state.priors[0]
        cdef Py_ssize_t i, j
        for i in range(self.first_effect[c], self.first_effect[c + 1]):
            j = self.effects[i]
            theta[j] = theta[priors[j].sd] * (self.lowest + self.spacing * draw_place(self.state.rng, bins))

    cdef inline void weigh_class(
        self, Py_ssize_t c, const Bins* bins, const double* heights, LogSum* total
    ) noexcept nogil:
        """Add the log of its effects' prior over their proposal's density, both in standard scores."""
        cdef const double* theta = &self.state.theta[0]
        cdef const Prior* priors = &self.state.priors[0]
        cdef double score, squares = 0, nodes_per_score = 1 / self.spacing
        cdef Py_ssize_t i, j
        for i in range(self.first_effect[c], self.first_effect[c + 1]):
            j = self.effects[i]
            score = theta[j] / theta[priors[j].sd]
            squares += score * score if priors[j].lower < theta[j] < priors[j].upper else INFINITY
            add_log(total, -1, density_at(bins, heights, (score - self.lowest) * nodes_per_score))
        total.sum -= 0.5 * squares
        add_log(total, self.quadrature.animals[c], bins.running[LANES - 1])

    cdef double visit_effects(self, bint drawing) noexcept nogil:
        """Draw them if asked to, and return their part of the log weight."""
        cdef Py_ssize_t c, classes, first = 0, stop = self.first_effect.shape[0] - 1
        cdef Bins[CLASSES_AT_ONCE] bins
        cdef ClassGroup group
        cdef LogSum total
        self.quadrature.find_factors(False)
        start_log(&total, 0)
        while first < stop:
            classes = self.quadrature.integrate(&group, first, stop)
            fill_bins(bins, &group, classes)
            for c in range(classes if drawing else 0):
                self.draw_class(first + c, &bins[c])
            for c in range(classes):
                self.weigh_class(first + c, &bins[c], group.heights[c], &total)
            first += classes
        return finish_log(&total)

    cdef double log_weight(self, bint drawing) noexcept nogil:
        """Both states must hold the same other parameters. It is not finite where either posterior is 0."""
        cdef double approximate = self.quadrature.cached_likelihood(False)
        cdef double of_effects = self.visit_effects(drawing) if approximate > -INFINITY else NAN
        return of_effects + (self.latent.cached_likelihood(False) - approximate) if isfinite(of_effects) else NAN

    cdef inline void copy_others(self) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.others.shape[0]):
            self.quadrature.state.theta[i] = self.state.theta[self.others[i]]

    cdef void move(self, const Turn* turn) noexcept nogil:
        cdef double* theta = &self.state.theta[0]
        cdef size_t size = self.state.theta.shape[0] * sizeof(double)
        cdef double proposed = NAN
        cdef Py_ssize_t i
        if memcmp(&self.last_theta[0], theta, size):
            self.copy_others()
            self.last_log_weight = self.log_weight(False)
        if self.centred is not None:
            self.centred.move(turn)
        self.copy_others()
        memcpy(&self.last_theta[0], theta, size)
        if isfinite(self.last_log_weight):
            for i in range(self.corrections[0].transitions):
                self.transition.move(turn)
            for i in range(self.others.shape[0]):
                theta[self.others[i]] = self.quadrature.state.theta[i]
            proposed = self.log_weight(True)

        cdef double log_ratio = proposed - self.last_log_weight if isfinite(proposed) else -INFINITY
        if accept(self.state.rng, log_ratio):
            memcpy(&self.last_theta[0], theta, size)
            self.last_log_weight = proposed
        else:
            memcpy(theta, &self.last_theta[0], size)
            self.last_theta[0] = NAN  # a weight that was kept may differ by rounding from that of a resumed chain
        self.count(log_ratio, isfinite(proposed), turn.rate > 0)

    cdef inline void count(self, double log_ratio, bint was_possible, bint learning) noexcept nogil:
        """A failure that nothing makes up for is a divergence: the chain may miss a part of the posterior."""
        cdef bint has_failed = was_possible and log_ratio < FAILURE_LOG_RATIO
        if learning:
            self.corrections[0].tests += 1
            self.corrections[0].chances += exp(fmin(log_ratio, 0))
            self.corrections[0].failures += has_failed
        if has_failed and self.is_alone[0]:
            self.acceptance[0].divergences += 1
