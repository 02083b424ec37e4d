# The collapsed posterior of a block of parameters, in unconstrained coordinates u. The Hamiltonian and independence
# moves share it with the search for modes. It counts the whole likelihood, the priors of the block's members, and
# the priors of their children outside the block.
#
# A bounded parameter is transformed. A random effect x is partly non-centred (Papaspiliopoulos et al. 2007): u is its
# standard score under a normal approximation to its conditional. That approximation takes the log-likelihood to be
#
#     gradient * (x + anchor) - curvature * (x + anchor) ** 2 / 2,
#
# where the anchor is the effect's share of the coefficients and coarser effects in its cells. With a prior of mean m
# and variance v, and shrink = 1 / (1 + curvature * v), that gives
#
#     x = shrink * (m + v * (gradient - curvature * anchor)) + sqrt(shrink * v) * u.
#
# Later effects are no part of an anchor, so the map is triangular. The Jacobian is counted, so all of this is exact.

from libc.math cimport isfinite


cpdef enum:  # the transforms of the plain members, which are all but the standardised effects
    UNBOUNDED  # u is theta
    ABOVE  # the log of the distance from a lower bound
    BELOW  # or from an upper one
    BETWEEN  # nearly the probit of the place between two bounds
    SQUARE  # nearly the square root of an sd
    LOGIT  # nearly the probit of the probability whose logit theta is
    BY_CLASS  # see logits.pxi

POSTERIOR_SCRATCH = 4  # rows as long as theta

# A probit has normal tails where a logit has long ones. logit = u * sqrt(PROBIT_SLOPE + u * u / 4) has the probit's
# slope at 0 and its growth in the tails, and can be inverted in closed form.
cdef double PROBIT_SLOPE = 8 / M_PI


cdef struct Scaling:  # what the log prior leaves for the chain rule, for one member
    double pull  # minus the gradient of its log prior; plain members have only this
    double mean  # of an effect's prior
    double shrink  # the variance of its approximate conditional, as a share of the prior's
    double sd  # of that conditional


cdef struct EffectFit:  # the quadratic approximation to an effect's log-likelihood
    double gradient
    double curvature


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


cdef inline double square_transform(double upper, double* x, double* u, bint forward) noexcept nogil:
    """x is the square of u near 0, and is bent so that it never reaches an upper bound."""
    cdef double square
    if forward:
        square = u[0] * fabs(u[0])  # a negative u gives an impossible sd
        x[0] = square if upper == INFINITY else -upper * expm1(-square / upper)
    else:
        u[0] = sqrt(x[0] if upper == INFINITY else -upper * log1p(-x[0] / upper))
    return u[0] * (1 - x[0] / upper)


cdef inline double log_transform(double bound, double side, double* x, double* u, bint forward) noexcept nogil:
    """`side` is 1 above a lower bound, and -1 below an upper one."""
    if forward:
        x[0] = bound + side * exp(u[0])
    else:
        u[0] = log(side * (x[0] - bound))
    return side * (x[0] - bound)


cdef inline void add_pair_gradient(
    const Prior* priors, const double* theta, Py_ssize_t j, double mean, double by_mean, double by_log_sd, double* total
) noexcept nogil:
    """Pass on the derivatives in the mean and the log sd of the prior of an effect, given its earlier partner.

    That mean is rho * partner * (its sd / the partner's sd), and that sd is its own times sqrt(1 - rho ** 2).
    """
    cdef Py_ssize_t partner = priors[j].partner
    cdef double rho = theta[priors[j].correlation], ratio = theta[priors[j].sd] / theta[priors[partner].sd]
    total[priors[j].correlation] += by_mean * ratio * theta[partner] - by_log_sd * rho / (1 - rho * rho)
    total[priors[partner].sd] -= by_mean * mean / theta[priors[partner].sd]
    total[partner] += by_mean * rho * ratio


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
    cdef ClassLogits classes
    cdef const int64_t[::1] anchor_start  # effect k has the anchor anchors[anchor_start[k]:anchor_start[k + 1]]
    cdef const Link[::1] anchors
    cdef const double[:, ::1] fitted  # each row is an EffectFit

    cdef double[::1] anchor  # the present value of each
    cdef Scaling[::1] scalings
    cdef double[::1] total  # the gradient in theta, as the chain rule passes it on
    cdef double[::1] trial_gradient  # of the log-likelihood in theta, at the last trial
    cdef double trial_likelihood

    def __init__(self, Latent latent, plan, fitted, scratch, scalings):
        self.state, self.latent, self.fitted, self.scalings = latent.state, latent, fitted, scalings
        self.members, self.children, self.transforms = plan.members, plan.children, plan.transforms
        self.size, self.plain = len(plan.members), len(plan.transforms)
        self.anchor_start, self.anchors = plan.anchors.start, plan.anchors.links
        self.anchor, self.total, self.trial_gradient = scratch[:3]
        self.classes = ClassLogits(self.state, plan.members, plan.classes, scratch[3])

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
            return square_transform(prior.upper, x, u + i, forward)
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
        cdef Py_ssize_t i, j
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
            else:
                curve = fixed_prior(&priors[j], theta[j])
                density += curve.value
            self.scalings[i].pull = -curve.gradient
        if self.plain < self.size:
            density += self.effects_prior(u, forward, &squared_jacobian)
        for i in range(self.children.shape[0]):
            j = self.children[i]
            density += normal_log_density(theta[j], effect_prior_given_earlier(priors, theta, j))
        return density + 0.5 * finish_log(&squared_jacobian)

    cdef double effects_prior(self, double* u, bint forward, LogSum* squared_jacobian) noexcept nogil:
        """Of the standardised effects. The prior's sd cancels against the Jacobian, of which `shrink` is left."""
        cdef const Prior* priors = &self.state.priors[0]
        cdef const EffectFit* fits = <const EffectFit*> &self.fitted[0, 0]
        cdef const Link* anchors = &self.anchors[0] if self.anchors.shape[0] else NULL
        cdef double* theta = &self.state.theta[0]
        cdef Scaling* scalings = &self.scalings[self.plain]
        cdef Scaling* scaling
        cdef Gaussian given
        cdef double squares = 0, anchor, mean, variance = 0, precision = 0, x
        cdef Py_ssize_t i, j, k, link
        for i in range(self.plain, self.size):
            j, k = self.members[i], i - self.plain
            anchor, scaling = 0, scalings + k
            for link in range(self.anchor_start[k], self.anchor_start[k + 1]):
                anchor += anchors[link].weight * theta[anchors[link].index]
            self.anchor[k] = anchor
            given = effect_prior_given_earlier(priors, theta, j)
            if given.variance != variance:  # neighbours mostly share it, which saves a division
                variance, precision = given.variance, 1 / given.variance
            scaling.mean, scaling.shrink = given.mean, 1 / (1 + fits[k].curvature * variance)
            scaling.sd = sqrt(scaling.shrink * variance)
            mean = scaling.shrink * (given.mean + variance * (fits[k].gradient - fits[k].curvature * anchor))
            if forward:
                x = theta[j] = mean + scaling.sd * u[i]
            else:
                x, u[i] = theta[j], (theta[j] - mean) / scaling.sd
            if not (priors[j].lower < x < priors[j].upper and variance > 0):
                return -INFINITY
            scaling.pull = (x - given.mean) * precision
            squares += (x - given.mean) * scaling.pull
            add_log(squared_jacobian, 1, scaling.shrink)
        return -0.5 * squares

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
                add_pair_gradient(priors, theta, j, given.mean, by_mean, by_log_sd, total)

    cdef void effects_chain_rule(self, const double* u, double* total, double* out) noexcept nogil:
        """Pass each standardised effect's gradient on to what it depends on, the last first."""
        cdef const Prior* priors = &self.state.priors[0]
        cdef const Link* anchors = &self.anchors[0] if self.anchors.shape[0] else NULL
        cdef const double* theta = &self.state.theta[0]
        cdef const Scaling* scaling
        cdef double deviation, by_effect, by_anchor, by_mean, by_log_sd, by_shared_log_sd = 0
        cdef Py_ssize_t i, j, k, link
        for i in range(self.size - 1, self.plain - 1, -1):
            j, k, scaling = self.members[i], i - self.plain, &self.scalings[i]
            deviation, by_effect = theta[j] - scaling.mean, total[j] - scaling.pull
            out[i] = by_effect * scaling.sd

            # With u held still, the mean and the sd of the prior move the effect, its prior and the Jacobian.
            by_mean = by_effect * scaling.shrink + scaling.pull
            by_log_sd = scaling.shrink * (by_effect * (2 * deviation - scaling.sd * u[i]) + 1) - 1
            by_log_sd += deviation * scaling.pull
            by_shared_log_sd += by_log_sd + by_mean * scaling.mean
            if k == 0 or priors[self.members[i - 1]].sd != priors[j].sd:  # the first effect of its sd
                total[priors[j].sd] += by_shared_log_sd / theta[priors[j].sd]
                by_shared_log_sd = 0
            if 0 <= priors[j].partner < j:
                add_pair_gradient(priors, theta, j, scaling.mean, by_mean, by_log_sd, total)

            by_anchor = -by_effect * (1 - scaling.shrink)
            for link in range(self.anchor_start[k], self.anchor_start[k + 1]):
                total[anchors[link].index] += by_anchor * anchors[link].weight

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
            return 2 * u * (slope * (1 - x / prior.upper) - 1 / prior.upper) + 1 / u
        return 1 + slope * (above if kind == ABOVE else -below)

    cdef void chain_rule(self, const double* u, const double* likelihood_gradient, double* out) noexcept nogil:
        """From the log-likelihood's gradient in theta to the log posterior's in u."""
        cdef double* total = &self.total[0]
        cdef Py_ssize_t i
        memcpy(total, likelihood_gradient, self.state.theta.shape[0] * sizeof(double))
        self.add_children_gradient(total)
        self.effects_chain_rule(u, total, out)
        for i in range(self.plain):
            total[self.members[i]] -= self.scalings[i].pull
        self.classes.chain_rule(u, total)
        for i in range(self.plain):
            out[i] = self.transform_chain_rule(i, u[i], total[self.members[i]])

    # What the updates call.

    cdef double begin(self, double* u, double* gradient) noexcept nogil:
        """Find the chain's u. Returns the log density, and writes its gradient unless that is NULL."""
        cdef double density = self.latent.cached_likelihood(gradient != NULL) + self.log_prior(u, False)
        if gradient != NULL:
            self.chain_rule(u, &self.state.cached_gradient[0], gradient)
        return density

    cdef double trial(self, double* u, double* gradient) noexcept nogil:
        """Move theta to u, and return as `begin` does."""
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
