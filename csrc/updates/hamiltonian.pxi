# Hamiltonian Monte Carlo on the collapsed posterior (Neal 2011), split about a normal approximation to it.
#
# In coordinates z that make the approximation standard, its own dynamics are a rotation, which is taken exactly. Only
# the remainder is stepped through (Shahbaba et al. 2014; Casas et al. 2022). So where the posterior is nearly normal,
# one gradient gives a nearly independent draw.
#
# In a narrow part of the posterior, such as the end of a ridge, the tuned step is unstable. The trajectory is then
# taken again in finer steps. It is reversible if the way back needs the same refinement, which is checked
# (Biron-Lattes et al. 2024). It has diverged if the finest steps fail too.
#
# That check fails where the tuned step leaps over a narrow part, which the chain then enters seldom and leaves slowly.
# So where burn-in met such parts, some trajectories, chosen at random, are *cautious*: they begin with fine steps.
#
# A constraint is a wall, beyond which the density is 0. A trajectory that meets one in fine steps is rejected, but that
# is no fault of the step, and no divergence. Where it happens often, burn-in shortens the trajectories instead.

from libc.math cimport ceil, cos, sin


cdef struct Trajectory:  # what burn-in learns and counts
    double step
    double time  # the mean integration time
    double shortening  # the factor, at most 1, by which walls make the trajectories shorter than that
    double caution  # the share of the trajectories that are cautious
    double paired  # 1 while trajectories come in pairs; see PairSums
    double adapted  # trajectories since the step was last free to change quickly
    double observed  # trajectories in the sums of this window
    double gradients  # that they took
    double accepted  # the sum of their chances of acceptance
    double unstable  # how many of them needed finer steps


cdef struct CoordinateSums:  # over a window, of one element of z and of the log density's gradient in it
    double value
    double gradient
    double value_squared
    double gradient_squared


cdef struct EffectSums:  # the same of an effect plus its anchor, and of the log-likelihood's gradient in the effect
    double value
    double gradient
    double value_squared
    double product


cdef struct PairSums:  # of the jumps of one element of u in two successive trajectories, with all else held still
    double before  # its value before the trajectory in hand
    double first_jump
    double squares  # the sum of the squares of both jumps
    double products  # and that of their product


cpdef enum:
    MOST_STEPS = 200  # in one trajectory before it is refined, which bounds the time of a sweep
    REFINEMENTS = 2  # each divides the step by 3
    CAUTIOUS_DIVISOR = 4  # of the step of a cautious trajectory
    CAUTIOUS_STEPS = 3  # and the factor on its number of steps
    HAMILTONIAN_SCRATCH = 9  # rows as long as u

cdef double WALL_GOAL = 0.5  # the share of the trajectories that may end at a wall
cdef double WALL_GAIN = 0.2  # of the adaptation of the log of the shortening, which so halves it in 7 trajectories
cdef double LEAST_SHORTENING = 1e-4  # so that it can recover soon, if the chain starts in a corner
cdef double SHORTEST_TIME = 1.5  # integration times are uniform from this up, so that none resonates
cdef double UNSTABLE = 3  # a range of the energy beyond which a trajectory is given up
cdef double LONGEST_STEP = 0.7 * M_PI  # near half a turn, a step would only mirror z


cdef inline void whiten(
    const double* factor, const double* centre, Py_ssize_t size, const double* u, double* z
) noexcept nogil:
    """Solve u = centre + factor z, for a lower triangular factor."""
    cdef Py_ssize_t i
    for i in range(size):
        z[i] = (u[i] - centre[i] - dot(factor + i * size, z, i)) / factor[i * size + i]


@cython.final
cdef class Hamiltonian(Update):
    """The approximation has a Cholesky factor for the first `dense` coordinates, and a scale for each of the rest."""

    cdef Posterior posterior
    cdef bitgen_t* rng
    cdef Py_ssize_t size, dense
    cdef Acceptance[::1] acceptance

    # The tuning; see gibbscr.engine.updates.metric.
    cdef double acceptance_goal  # the mean chance of acceptance that the step is tuned to, before any refinement
    cdef const double[::1] centre, scale
    cdef const double[:, ::1] factor, factor_transposed
    cdef const double[::1] frozen
    cdef Trajectory[::1] trajectory
    cdef CoordinateSums[::1] sums
    cdef EffectSums[::1] effect_sums
    cdef PairSums[::1] pair_sums
    cdef double[:, ::1] draw_products, gradient_products

    cdef double[::1] u, gradient  # the place on the trajectory, and the log density's gradient in u
    cdef double[::1] z, force, momentum  # the same place, the gradient in z, and the momentum
    cdef double[::1] start_u, start_z, start_force, start_momentum  # where `integrate` begins
    cdef int64_t gradients  # that this move has taken
    cdef bint at_wall  # whether the last trajectory was given up where the density is 0

    def __init__(self, Posterior posterior, metric, double acceptance_goal, scratch, acceptance):
        self.posterior, self.rng, self.acceptance = posterior, posterior.state.rng, acceptance
        self.size, self.dense, self.acceptance_goal = posterior.size, metric.dense, acceptance_goal
        self.centre, self.scale, self.frozen = metric.centre, metric.scale, metric.frozen
        self.factor, self.factor_transposed = metric.factor, metric.factor_transposed
        self.trajectory, self.sums, self.effect_sums = metric.trajectory, metric.sums, metric.effect_sums
        self.pair_sums = metric.pair_sums
        self.draw_products, self.gradient_products = metric.draw_products, metric.gradient_products
        self.u, self.gradient, self.z, self.force, self.momentum = scratch[:5]
        self.start_u, self.start_z, self.start_force, self.start_momentum = scratch[5:]

    cdef double locate(self) noexcept nogil:
        """Find the chain's z and the force there. Returns the log density."""
        cdef double density = self.posterior.begin(&self.u[0], &self.gradient[0])
        cdef Py_ssize_t i
        if self.dense:
            whiten(&self.factor[0, 0], &self.centre[0], self.dense, &self.u[0], &self.z[0])
        for i in range(self.dense, self.size):
            self.z[i] = (self.u[i] - self.centre[i]) / self.scale[i]
        self.find_force()
        return density

    cdef inline void find_force(self) noexcept nogil:
        """From the gradient in u to that in z."""
        cdef Py_ssize_t i
        for i in range(self.dense):
            self.force[i] = 0
            add_scaled(&self.force[0], self.gradient[i], &self.factor[i, 0], i + 1)
        for i in range(self.dense, self.size):
            self.force[i] = self.scale[i] * self.gradient[i]

    cdef double leapfrog(self, double half_step, double cosine, double sine) noexcept nogil:
        """Half a kick by the remainder, a rotation, and half a kick. Returns the log density.

        The approximation's force is -z, so that of the remainder is force + z.
        """
        cdef double* z = &self.z[0]
        cdef double* momentum = &self.momentum[0]
        cdef double* u = &self.u[0]
        cdef const double* force = &self.force[0]
        cdef const double* centre = &self.centre[0]
        cdef const double* scale = &self.scale[0]
        cdef const double* frozen = &self.frozen[0]
        cdef double kicked, density, old_z, old_momentum, new_z, new_momentum
        cdef Py_ssize_t i, size = self.size
        for i in range(size):  # without branches, so that it runs in vector instructions
            old_z, old_momentum = z[i], momentum[i]
            kicked = old_momentum + half_step * (force[i] + old_z)
            new_z, new_momentum = cosine * old_z + sine * kicked, cosine * kicked - sine * old_z
            z[i] = old_z if frozen[i] != 0 else new_z
            momentum[i] = old_momentum if frozen[i] != 0 else new_momentum
        for i in range(size):
            u[i] = centre[i] + scale[i] * z[i]  # the scale is 0 in the dense block
        for i in range(self.dense):
            add_scaled(u + i, z[i], &self.factor_transposed[i, i], self.dense - i)
        density = self.posterior.trial(u, &self.gradient[0])
        self.find_force()
        for i in range(size):
            kicked = half_step * (force[i] + z[i])
            momentum[i] += 0.0 if frozen[i] != 0 else kicked
        return density

    cdef void start_here(self, double direction) noexcept nogil:
        """Let trajectories begin at the present place, forwards if the direction is 1 and backwards if it is -1."""
        cdef Py_ssize_t i
        for i in range(self.size):
            self.start_u[i], self.start_z[i], self.start_force[i] = self.u[i], self.z[i], self.force[i]
            self.start_momentum[i] = direction * self.momentum[i]

    cdef double integrate(self, double energy, double step, int64_t steps, int refinements) noexcept nogil:
        """A trajectory that begins at this energy. Returns the error in the energy, or infinity if it is unstable."""
        cdef double density, error = 0, lowest = 0, highest = 0
        cdef size_t size = self.size * sizeof(double)
        cdef int64_t _
        for _ in range(refinements):
            step, steps = step / 3, 3 * steps
        cdef double cosine = cos(step), sine = sin(step)
        memcpy(&self.z[0], &self.start_z[0], size)
        memcpy(&self.force[0], &self.start_force[0], size)
        memcpy(&self.momentum[0], &self.start_momentum[0], size)
        for _ in range(steps):
            self.gradients += 1
            density = self.leapfrog(0.5 * step, cosine, sine)
            self.at_wall = density == -INFINITY
            error = -density - energy
            error += 0.5 * dot(&self.momentum[0], &self.momentum[0], self.size)
            if not highest - UNSTABLE < error < lowest + UNSTABLE:
                return INFINITY
            lowest, highest = min(lowest, error), max(highest, error)
        return error

    cdef inline bint needs_finer_steps(self, double error, int refinements) noexcept nogil:
        """After `integrate`. An unrefined step may overshoot to where the density underflows, which is no wall."""
        return error == INFINITY and not (self.at_wall and refinements)

    cdef bint reverses(self, double energy, double step, int64_t steps, int refinements) noexcept nogil:
        """Whether all coarser trajectories back from the proposal are unstable. If so, theta is the proposal again."""
        cdef int fewer
        self.start_here(-1)
        for fewer in range(refinements):
            if not self.needs_finer_steps(self.integrate(energy, step, steps, fewer), fewer):
                return False
        self.posterior.trial(&self.start_u[0], &self.gradient[0])
        return True

    cdef void move(self, const Turn* turn) noexcept nogil:
        if turn.rate and self.trajectory[0].paired:
            self.observe_pair()
        else:
            self.transition(turn.rate > 0)

    cdef void transition(self, bint learning) noexcept nogil:
        """One trajectory, and its Metropolis test."""
        cdef const Trajectory* tuning = &self.trajectory[0]
        cdef double time = tuning.shortening * (SHORTEST_TIME + 2 * (tuning.time - SHORTEST_TIME) * uniform(self.rng))
        cdef Py_ssize_t i, steps = <Py_ssize_t> ceil(fmin(time / tuning.step, MOST_STEPS))
        cdef double step = fmin(time / steps, tuning.step), error = 0
        cdef int refinements = 0
        cdef bint is_cautious = uniform(self.rng) < tuning.caution
        if is_cautious:
            step, steps = step / CAUTIOUS_DIVISOR, steps * CAUTIOUS_STEPS
        for i in range(self.size):
            self.momentum[i] = normal(self.rng)
        cdef double energy = 0.5 * dot(&self.momentum[0], &self.momentum[0], self.size) - self.locate()
        self.start_here(1)
        self.gradients = 0
        for refinements in range(REFINEMENTS + 1):
            error = self.integrate(energy, step, steps, refinements)
            if not self.needs_finer_steps(error, refinements):
                break

        cdef bint met_wall = self.at_wall
        cdef double chance = exp(-fmax(error, 0))
        cdef bint accepted = uniform(self.rng) < chance
        if accepted and refinements and not self.reverses(energy + error, step, steps, refinements):
            accepted, chance = False, 0
        self.posterior.finish(accepted, True)
        self.acceptance[0].moves += 1
        self.acceptance[0].chances += chance
        self.acceptance[0].divergences += error == INFINITY and not met_wall
        if learning:
            if not (met_wall or is_cautious):
                self.adapt_step(0 if refinements else chance)
            self.adapt_shortening(met_wall)
            self.trajectory[0].unstable += refinements > 0 and not met_wall
            self.observe(chance)

    cdef inline void adapt_step(self, double chance) noexcept nogil:
        """A Robbins-Monro step on the log of the step size. Its gain falls slowly, as the power -0.6."""
        cdef Trajectory* tuning = &self.trajectory[0]
        tuning.adapted += 1
        tuning.step *= exp(2 * (chance - self.acceptance_goal) / (tuning.adapted + 2) ** 0.6)
        tuning.step = fmin(fmax(tuning.step, 1e-9), LONGEST_STEP)

    cdef inline void adapt_shortening(self, bint met_wall) noexcept nogil:
        cdef Trajectory* tuning = &self.trajectory[0]
        tuning.shortening *= exp(WALL_GAIN * (WALL_GOAL - met_wall))
        tuning.shortening = fmin(fmax(tuning.shortening, LEAST_SHORTENING), 1)

    cdef void observe(self, double chance) noexcept nogil:
        """Add the chain's new place to the sums from which the next metric is fitted."""
        cdef Py_ssize_t i, j, k
        cdef double value, gradient
        self.trajectory[0].observed += 1
        self.trajectory[0].gradients += self.gradients
        self.trajectory[0].accepted += chance
        self.locate()
        for i in range(self.size):
            self.sums[i].value += self.z[i]
            self.sums[i].gradient += self.force[i]
            self.sums[i].value_squared += self.z[i] * self.z[i]
            self.sums[i].gradient_squared += self.force[i] * self.force[i]
        for i in range(self.dense):
            add_scaled(&self.draw_products[i, 0], self.z[i], &self.z[0], i + 1)
            add_scaled(&self.gradient_products[i, 0], self.force[i], &self.force[0], i + 1)
        for k in range(self.size - self.posterior.plain):
            j = self.posterior.members[self.posterior.plain + k]
            value = self.posterior.state.theta[j] + self.posterior.anchor[k]
            gradient = self.posterior.state.cached_gradient[j]
            self.effect_sums[k].value += value
            self.effect_sums[k].gradient += gradient
            self.effect_sums[k].value_squared += value * value
            self.effect_sums[k].product += value * gradient

    cdef void observe_pair(self) noexcept nogil:
        """Two transitions. The more the first renews a coordinate, the more the second tends to take it back."""
        cdef PairSums* sums = &self.pair_sums[0]
        cdef double second_jump
        cdef Py_ssize_t i
        self.locate()
        for i in range(self.size):
            sums[i].before = self.u[i]
        self.transition(True)
        for i in range(self.size):
            sums[i].first_jump, sums[i].before = self.u[i] - sums[i].before, self.u[i]
        self.transition(True)
        for i in range(self.size):
            second_jump = self.u[i] - sums[i].before
            sums[i].squares += sums[i].first_jump ** 2 + second_jump ** 2
            sums[i].products += sums[i].first_jump * second_jump
