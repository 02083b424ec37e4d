# The collapsed posterior of a block of parameters, in unconstrained coordinates u. The Hamiltonian and independence
# moves share it with the search for modes. It counts the whole likelihood, the priors of the block's members, and
# the priors of their children outside the block.
#
# A bounded parameter is transformed, and a random effect is standardised as effects.pxi describes. The Jacobian is
# counted, so all of this is exact.

from libc.math cimport isfinite


cpdef enum:  # the transforms of the plain members, which are all but the standardised effects
    UNBOUNDED  # u is theta
    ABOVE  # the log of the distance from a lower bound
    BELOW  # or from an upper one
    BETWEEN  # nearly the probit of the place between two bounds
    SQUARE  # the square root of a small sd, and nearly the log of a large one
    LOGIT  # nearly the probit of the probability whose logit theta is
    BY_CLASS  # see logits.pxi

POSTERIOR_SCRATCH = 5  # rows as long as theta

# A probit has normal tails where a logit has long ones. logit = u * sqrt(PROBIT_SLOPE + u * u / 4) has the probit's
# slope at 0 and its growth in the tails, and can be inverted in closed form.
cdef double PROBIT_SLOPE = 8 / M_PI


# Each of these sets x from u if `forward`, and else u from x. It returns dx / du, up to a constant factor.

cdef inline double probit_transform(
    const Prior* prior, bint bounded, double* x, double* u, bint forward
) noexcept nogil:
    cdef double logit, root, slope
    if not forward:
        logit = log((x[0] - prior.lower) / (prior.upper - x[0])) if bounded else x[0]
        u[0] = logit * sqrt(2 / (sqrt(PROBIT_SLOPE ** 2 + logit * logit) + PROBIT_SLOPE))
    root = sqrt(PROBIT_SLOPE + 0.25 * u[0] * u[0])
    if forward:
        logit = u[0] * root
        x[0] = prior.lower + (prior.upper - prior.lower) / (1 + exp(-logit)) if bounded else logit
    slope = 2 * root - PROBIT_SLOPE / root
    return slope * (x[0] - prior.lower) * (prior.upper - x[0]) if bounded else slope


cdef inline double bent(double x, double rate) noexcept nogil:
    """It begins as x does, and its slope grows as exp(rate * x)."""
    return expm1(rate * x) / rate if rate else x


cdef inline double unbent(double y, double rate) noexcept nogil:
    return log1p(rate * y) / rate if rate else y


cdef inline double square_transform(double upper, double growth, double* x, double* u, bint forward) noexcept nogil:
    """x is the square of u near 0. It is bent up by its `growth`, and then down so that it never reaches `upper`."""
    if forward:
        x[0] = bent(bent(u[0] * fabs(u[0]), growth), -1 / upper)  # a negative u gives an impossible sd
    else:
        u[0] = sqrt(unbent(unbent(x[0], -1 / upper), growth))
    return u[0] * exp(growth * u[0] * u[0]) * (1 - x[0] / upper)


cdef inline double log_transform(double bound, double side, double* x, double* u, bint forward) noexcept nogil:
    """`side` is 1 above a lower bound, and -1 below an upper one."""
    if forward:
        x[0] = bound + side * exp(u[0])
    else:
        u[0] = log(side * (x[0] - bound))
    return side * (x[0] - bound)


@cython.final
cdef class Posterior:
    """An update calls `begin`, then `trial` for each place that it tries, and then `finish`."""

    cdef State state
    cdef Latent latent

    # The block; see gibbscr.engine.updates.coordinates.
    cdef Py_ssize_t size, plain  # the number of members, and of the first of them that are no standardised effects
    cdef const int64_t[::1] members
    cdef const int64_t[::1] children  # effects that stay where they are, but whose prior depends on a member
    cdef const int32_t[::1] transforms
    cdef const double[::1] growth  # of each SQUARE transform
    cdef ClassLogits classes
    cdef Effects effects

    cdef double[::1] anchor  # the present value of each effect's anchor
    cdef double[::1] prior_slopes  # of the log prior in each plain member
    cdef double[::1] total  # the gradient in theta, as the chain rule passes it on
    cdef double[::1] trial_gradient  # of the log-likelihood in theta, at the last trial
    cdef double trial_likelihood

    # The last coordinates may be measured from a linear function of the first; see gibbscr.engine.updates.shear.
    cdef Py_ssize_t leading
    cdef const double[:, ::1] shear
    cdef double[::1] unsheared

    def __init__(self, Latent latent, plan, fitted, scratch):
        self.state, self.latent = latent.state, latent
        self.members, self.children, self.transforms = plan.members, plan.children, plan.transforms
        self.growth = plan.growth
        self.size, self.plain = len(plan.members), len(plan.transforms)
        self.anchor, self.total, self.trial_gradient, self.prior_slopes = scratch[:4]
        self.classes = ClassLogits(self.state, plan.members, plan.classes, scratch[4])
        self.effects = plan.effect_runs.kernel(self.state, fitted, scratch[0])

    # The log prior. Each of these sets theta from u if `forward`, and else u from theta.

    cdef inline double transform(self, Py_ssize_t i, double* u, bint forward) noexcept nogil:
        """Of plain member i. Returns its Jacobian."""
        cdef const Prior* prior = &self.state.priors[self.members[i]]
        cdef double* x = &self.state.theta[self.members[i]]
        cdef int kind = self.transforms[i]
        if kind == BY_CLASS:
            return 1
        if kind == UNBOUNDED:
            x[0] = u[i] = u[i] if forward else x[0]
            return 1
        if kind == LOGIT or kind == BETWEEN:
            return probit_transform(prior, kind == BETWEEN, x, u + i, forward)
        if kind == SQUARE:
            return square_transform(prior.upper, self.growth[i], x, u + i, forward)
        if kind == ABOVE:
            return log_transform(prior.lower, 1, x, u + i, forward)
        return log_transform(prior.upper, -1, x, u + i, forward)

    cdef double log_prior(self, double* u, bint forward) noexcept nogil:
        """That of u, which is not finite out of bounds."""
        cdef LogSum squared_jacobian
        cdef Curve curve
        cdef const Prior* priors = &self.state.priors[0]
        cdef double* theta = &self.state.theta[0]
        cdef double density = 0, slope
        cdef Py_ssize_t[BATCH] queued  # members whose Beta priors are still to be computed
        cdef Py_ssize_t i, j, count = 0
        start_log(&squared_jacobian, 0)
        for i in range(self.plain):
            slope = self.transform(i, u, forward)
            if not 0 < slope < INFINITY:
                return -INFINITY
            add_log(&squared_jacobian, 2 * (slope != 1), slope)
        self.classes.transform(u, forward, &squared_jacobian)
        for i in range(self.plain):
            j = self.members[i]
            if not priors[j].lower < theta[j] < priors[j].upper:
                return -INFINITY
            if priors[j].density == EFFECT:  # one of three or more that are correlated
                density += normal_log_density(theta[j], effect_prior_given_earlier(priors, theta, j))
                curve = self.state.prior(j)  # the joint prior has the gradient of the full conditional
            elif priors[j].density == BETA and priors[j].link != PROBIT and priors[j].link != CLOGLOG:
                queued[count] = i
                count += 1
                if count == BATCH:
                    density += self.beta_priors(queued, count)
                    count = 0
                continue
            else:
                curve = fixed_prior(&priors[j], theta[j])
                density += curve.value
            self.prior_slopes[i] = curve.gradient
        if count:
            density += self.beta_priors(queued, count)
        if self.plain < self.size:
            density += self.effects.log_prior(u + self.plain, forward)
        for i in range(self.children.shape[0]):
            j = self.children[i]
            density += normal_log_density(theta[j], effect_prior_given_earlier(priors, theta, j))
        return density + 0.5 * finish_log(&squared_jacobian)

    cdef double beta_priors(self, const Py_ssize_t* queued, Py_ssize_t count) noexcept nogil:
        """Those of these plain members, which are logits. Models by time have many, and together they are cheaper."""
        cdef double[BATCH] logits, greater, lesser, log_greater
        cdef Chance chance
        cdef Curve curve
        cdef double density = 0
        cdef Py_ssize_t k, fours = (count + 3) // 4
        for k in range(4 * fours):
            logits[k] = self.state.theta[self.members[queued[k]]] if k < count else 0
        split_logits(fours, logits, greater, lesser, log_greater)
        for k in range(count):
            fill_chance(&chance, logits[k], greater[k], lesser[k], log_greater[k])
            curve = beta_prior(&self.state.priors[self.members[queued[k]]], &chance)
            density += curve.value
            self.prior_slopes[queued[k]] = curve.gradient
        return density

    # The gradient, by the chain rule in the reverse order of the transforms. All of it follows a `log_prior`.

    cdef void add_children_gradient(self, double* total) noexcept nogil:
        """Add that of the children's log prior in their sds, their correlations and their partners."""
        cdef const Prior* priors = &self.state.priors[0]
        cdef const double* theta = &self.state.theta[0]
        cdef Gaussian given
        cdef double by_mean, by_log_sd
        cdef Py_ssize_t i, j, partner
        for i in range(self.children.shape[0]):
            j = self.children[i]
            partner = priors[j].partner
            if partner >= 0 and priors[partner].partner != j:
                continue  # in a ring of three or more, the members' full conditionals carry this gradient
            given = effect_prior_given_earlier(priors, theta, j)
            by_mean = (theta[j] - given.mean) / given.variance
            by_log_sd = by_mean * (theta[j] - given.mean) - 1
            total[priors[j].sd] += (by_log_sd + by_mean * given.mean) / theta[priors[j].sd]
            if 0 <= partner < j:
                add_pair_gradient(priors, theta, j, by_mean * theta[partner], by_log_sd, total)
                total[partner] += by_mean * slope_on_partner(priors, theta, j)

    cdef inline double transform_chain_rule(self, Py_ssize_t i, double u, double slope) noexcept nogil:
        """From the slope in theta of plain member i to that in its u, with the slope of its log Jacobian."""
        cdef const Prior* prior = &self.state.priors[self.members[i]]
        cdef double x = self.state.theta[self.members[i]], square, stretch
        cdef double above = x - prior.lower, below = prior.upper - x
        cdef int kind = self.transforms[i]
        if kind == UNBOUNDED or kind == BY_CLASS:
            return slope
        if kind == LOGIT or kind == BETWEEN:
            if kind == BETWEEN:  # first to the slope in the logit
                slope = (slope * above * below + below - above) / (below + above)
            square = PROBIT_SLOPE + 0.25 * u * u
            stretch = 2 * square - PROBIT_SLOPE
            return slope * stretch / sqrt(square) + u * (2 * square + PROBIT_SLOPE) / (4 * square * stretch)
        if kind == SQUARE:
            stretch = exp(self.growth[i] * u * u)
            return 2 * u * (stretch * (slope * (1 - x / prior.upper) - 1 / prior.upper) + self.growth[i]) + 1 / u
        return 1 + slope * (above if kind == ABOVE else -below)

    cdef void chain_rule(self, const double* u, const double* likelihood_gradient, double* out) noexcept nogil:
        """From the log-likelihood's gradient in theta to the log posterior's in u."""
        cdef double* total = &self.total[0]
        cdef Py_ssize_t i
        memcpy(total, likelihood_gradient, self.state.theta.shape[0] * sizeof(double))
        self.add_children_gradient(total)
        self.effects.chain_rule(u + self.plain, total, out + self.plain)
        for i in range(self.plain):
            total[self.members[i]] += self.prior_slopes[i]
        self.classes.chain_rule(u, total)
        for i in range(self.plain):
            out[i] = self.transform_chain_rule(i, u[i], total[self.members[i]])
        self.shear_gradient(out)

    # The shear.

    def set_shear(self, shear, unsheared):
        self.shear, self.unsheared, self.leading = shear, unsheared, len(shear)

    cdef void add_shear(self, double* u, double sign) noexcept nogil:
        cdef Py_ssize_t k
        for k in range(self.leading):
            add_scaled(u + self.size - self.shear.shape[1], sign * u[k], &self.shear[k, 0], self.shear.shape[1])

    cdef inline void shear_gradient(self, double* gradient) noexcept nogil:
        cdef Py_ssize_t k
        for k in range(self.leading):
            gradient[k] += dot(&self.shear[k, 0], gradient + self.size - self.shear.shape[1], self.shear.shape[1])

    # What the updates call.

    cdef double begin(self, double* u, double* gradient) noexcept nogil:
        """Find the chain's u. Returns the log density, and writes its gradient unless that is NULL."""
        cdef double density = self.latent.cached_likelihood(gradient != NULL) + self.log_prior(u, False)
        if gradient != NULL:
            self.chain_rule(u, &self.state.cached_gradient[0], gradient)
        if self.leading:
            self.add_shear(u, -1)
        return density

    cdef double trial(self, double* u, double* gradient) noexcept nogil:
        """Move theta to u, and return as `begin` does."""
        if self.leading:
            u = <double*> memcpy(&self.unsheared[0], u, self.size * sizeof(double))
            self.add_shear(u, 1)
        cdef double density = self.log_prior(u, True)
        if not isfinite(density):
            return -INFINITY
        if gradient == NULL:
            self.trial_likelihood = self.latent.evaluate(NULL)
        else:
            memset(&self.trial_gradient[0], 0, self.state.theta.shape[0] * sizeof(double))
            self.trial_likelihood = self.latent.evaluate(&self.trial_gradient[0])
            self.chain_rule(u, &self.trial_gradient[0], gradient)
        density += self.trial_likelihood
        return density if isfinite(density) else -INFINITY

    cdef void finish(self, bint accepted, bint had_gradient) noexcept nogil:
        """Keep the last trial, or go back to the chain's last place."""
        if accepted:
            self.latent.cache(self.trial_likelihood, &self.trial_gradient[0] if had_gradient else NULL)
        else:
            memcpy(&self.state.theta[0], &self.state.cached_theta[0], self.state.theta.shape[0] * sizeof(double))

    def locate(self, double[::1] u, double[::1] gradient):
        return self.begin(&u[0], &gradient[0])

    def place(self, double[::1] u, double[::1] gradient):
        return self.trial(&u[0], &gradient[0])
