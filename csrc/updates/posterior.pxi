# The collapsed posterior in unconstrained coordinates u, which the gradient moves and the search for modes share.
#
# A bounded parameter is transformed. A random effect is partly non-centred (Papaspiliopoulos et al. 2007): u is its
# standard score under a normal approximation to its conditional. That approximation takes its log-likelihood to be
# quadratic in the effect plus its anchor, which is its share of the coefficients and coarser effects in its cells.
# Later effects are no part of an anchor, so the map is triangular. The Jacobian is counted, so all of this is exact.

from libc.math cimport isfinite


cpdef enum:  # transforms
    UNBOUNDED, ABOVE, BELOW, BETWEEN, SQUARE, LOGIT, BY_CLASS

POSTERIOR_SCRATCH = 4  # rows as long as theta

cdef double PROBIT_SLOPE = 8 / M_PI  # the square of the slope at 0 of a probability's logit in its probit


cdef struct Scaling:  # the approximation to a standardised effect's conditional
    double pull  # minus the gradient of the log prior; other parameters have only this
    double mean  # of the prior
    double shrink  # the variance, as a share of the prior's
    double sd


@cython.final
cdef class Posterior:
    cdef State s
    cdef Latent latent
    cdef ClassLogits classes
    cdef Py_ssize_t size, plain  # of u; and how many of its first elements are no standardised effects
    cdef const int64_t[::1] members, anchor_start
    cdef const int64_t[::1] children  # effects that stay where they are, but whose prior depends on a member
    cdef const int32_t[::1] transforms
    cdef const Link[::1] anchors
    cdef const double[:, ::1] fitted  # for each effect, its log-likelihood's gradient at 0, and the curvature
    cdef double[::1] anchor, total, trial_score
    cdef Scaling[::1] scalings  # what `log_prior` leaves for `chain_rule`, by member

    cdef double trial_likelihood

    def __init__(self, Latent latent, plan, fitted, scratch, scalings):
        self.s, self.latent, self.fitted = latent.state, latent, fitted
        self.members, self.children, self.transforms = plan.members, plan.children, plan.transforms
        self.size, self.plain = len(plan.members), len(plan.transforms)
        self.anchor_start, self.anchors = plan.anchors.start, plan.anchors.links
        self.anchor, self.total, self.trial_score = scratch[:3]
        self.scalings = scalings
        self.classes = ClassLogits(self.s, plan.members, plan.classes, scratch[3])

    cdef inline double transform(self, Py_ssize_t i, double* u, bint move) noexcept nogil:
        """Set theta from u, or u from theta. Returns the Jacobian."""
        cdef const Prior* prior = &self.s.priors[self.members[i]]
        cdef double* x = &self.s.theta[self.members[i]]
        cdef int kind = self.transforms[i]
        cdef double logit, root
        if kind == BY_CLASS:
            return 1
        if kind == UNBOUNDED:
            x[0] = u[i] = u[i] if move else x[0]
            return 1
        if kind == LOGIT or kind == BETWEEN:  # u is nearly the probit, whose tails are normal where a logit's are not
            if not move:
                logit = x[0] if kind == LOGIT else log((x[0] - prior.lower) / (prior.upper - x[0]))
                u[i] = logit * sqrt(2 / (sqrt(PROBIT_SLOPE ** 2 + logit * logit) + PROBIT_SLOPE))
            root = sqrt(PROBIT_SLOPE + 0.25 * u[i] * u[i])
            if move:
                logit = u[i] * root
                x[0] = logit if kind == LOGIT else prior.lower + (prior.upper - prior.lower) / (1 + exp(-logit))
            root = 2 * root - PROBIT_SLOPE / root
            return root if kind == LOGIT else root * (x[0] - prior.lower) * (prior.upper - x[0])
        if kind == SQUARE:  # the square of u near 0, and bent so that it never reaches an upper bound
            if move:
                root = u[i] * fabs(u[i])
                x[0] = root if prior.upper == INFINITY else -prior.upper * expm1(-root / prior.upper)
            else:
                u[i] = sqrt(x[0] if prior.upper == INFINITY else -prior.upper * log1p(-x[0] / prior.upper))
            return u[i] * (1 - x[0] / prior.upper)
        if move:
            x[0] = prior.lower + exp(u[i]) if kind == ABOVE else prior.upper - exp(u[i])
        else:
            u[i] = log(x[0] - prior.lower if kind == ABOVE else prior.upper - x[0])
        return x[0] - prior.lower if kind == ABOVE else prior.upper - x[0]

    cdef double log_prior(self, double* u, bint move) noexcept nogil:
        """Set theta from u, or u from theta. Returns the log prior of u, which is not finite out of bounds."""
        cdef LogSum jacobian
        cdef Gaussian given
        cdef Curve curve
        cdef const Prior* priors = &self.s.priors[0]
        cdef double* theta = &self.s.theta[0]
        cdef double density = 0, stretch
        cdef Py_ssize_t i, j
        start_log(&jacobian, 0)
        for i in range(self.plain):
            stretch = self.transform(i, u, move)
            if not 0 < stretch < INFINITY:
                return -INFINITY
            add_log(&jacobian, 2 * (stretch != 1), stretch)
        self.classes.transform(u, move, &jacobian)
        for i in range(self.plain):
            j = self.members[i]
            if not priors[j].lower < theta[j] < priors[j].upper:
                return -INFINITY
            if priors[j].density == EFFECT:
                given = effect_prior_given_earlier(priors, theta, j)
                density -= 0.5 * (log(given.variance) + (theta[j] - given.mean) ** 2 / given.variance)
                curve = self.s.prior(j)
            else:
                curve = fixed_prior(&priors[j], theta[j])
                density += curve.value
            self.scalings[i].pull = -curve.gradient
        if self.plain < self.size:
            density += self.effects_prior(u, move, &jacobian)
        for i in range(self.children.shape[0]):
            j = self.children[i]
            given = effect_prior_given_earlier(priors, theta, j)
            density -= 0.5 * (log(given.variance) + (theta[j] - given.mean) ** 2 / given.variance)
        return density + 0.5 * finish_log(&jacobian)

    cdef void add_children_gradient(self, double* total) noexcept nogil:
        """Add the gradient of the children's log prior in their sds, their correlations and their partners."""
        cdef const Prior* priors = &self.s.priors[0]
        cdef const double* theta = &self.s.theta[0]
        cdef Gaussian given
        cdef double by_mean, by_log_sd, rho, ratio
        cdef Py_ssize_t i, j, partner
        for i in range(self.children.shape[0]):
            j = self.children[i]
            partner = priors[j].partner
            if partner >= 0 and priors[partner].partner != j:
                continue  # in a ring of three or more, the members' own conditional priors carry this gradient
            given = effect_prior_given_earlier(priors, theta, j)
            by_mean = (theta[j] - given.mean) / given.variance
            by_log_sd = by_mean * (theta[j] - given.mean) - 1
            total[priors[j].sd] += (by_log_sd + by_mean * given.mean) / theta[priors[j].sd]
            if 0 <= partner < j:
                rho, ratio = theta[priors[j].correlation], theta[priors[j].sd] / theta[priors[partner].sd]
                total[priors[j].correlation] += by_mean * ratio * theta[partner] - by_log_sd * rho / (1 - rho * rho)
                total[priors[partner].sd] -= by_mean * given.mean / theta[priors[partner].sd]
                total[partner] += by_mean * rho * ratio

    cdef double effects_prior(self, double* u, bint move, LogSum* jacobian) noexcept nogil:
        cdef const Prior* priors = &self.s.priors[0]
        cdef const double* fitted = &self.fitted[0, 0]
        cdef const Link* anchors = &self.anchors[0] if self.anchors.shape[0] else NULL
        cdef double* theta = &self.s.theta[0]
        cdef Scaling* own = &self.scalings[self.plain]
        cdef Gaussian given
        cdef double squares = 0, anchor, mean, variance = 0, precision = 0, x
        cdef Py_ssize_t i, j, k, link
        for i in range(self.plain, self.size):
            j, k, anchor = self.members[i], i - self.plain, 0
            for link in range(self.anchor_start[k], self.anchor_start[k + 1]):
                anchor += anchors[link].weight * theta[anchors[link].index]
            given = effect_prior_given_earlier(priors, theta, j)
            if given.variance != variance:
                variance, precision = given.variance, 1 / given.variance
            self.anchor[k], own[k].mean, own[k].shrink = anchor, given.mean, 1 / (1 + fitted[2 * k + 1] * variance)
            own[k].sd = sqrt(own[k].shrink * variance)
            mean = own[k].shrink * (given.mean + variance * (fitted[2 * k] - fitted[2 * k + 1] * anchor))
            if move:
                x = theta[j] = mean + own[k].sd * u[i]
            else:
                x, u[i] = theta[j], (theta[j] - mean) / own[k].sd
            if not (priors[j].lower < x < priors[j].upper and variance > 0):
                return -INFINITY
            own[k].pull = (x - given.mean) * precision
            squares += (x - given.mean) * own[k].pull
            add_log(jacobian, 1, own[k].shrink)
        return -0.5 * squares

    cdef void effects_chain_rule(self, const double* u, double* total, double* out) noexcept nogil:
        """Pass each standardised effect's gradient on to what it depends on, the last first."""
        cdef const Prior* priors = &self.s.priors[0]
        cdef const Link* anchors = &self.anchors[0] if self.anchors.shape[0] else NULL
        cdef const double* theta = &self.s.theta[0]
        cdef const Scaling* own
        cdef double x, slope, by_sd, by_mean, rho, ratio, by_log_sd = 0
        cdef Py_ssize_t i, j, k, link, partner
        for i in range(self.size - 1, self.plain - 1, -1):
            j, k, own = self.members[i], i - self.plain, &self.scalings[i]
            x, slope, partner = theta[j] - own.mean, total[j] - own.pull, priors[j].partner
            out[i] = slope * own.sd
            # The derivatives in the log of the prior's sd, and in its mean.
            by_sd = own.shrink * (slope * (2 * x - own.sd * u[i]) + 1) - 1 + x * own.pull
            by_mean = slope * own.shrink + own.pull
            by_log_sd += by_sd + by_mean * own.mean
            if k == 0 or priors[self.members[i - 1]].sd != priors[j].sd:
                total[priors[j].sd] += by_log_sd / theta[priors[j].sd]
                by_log_sd = 0
            if 0 <= partner < j:
                rho, ratio = theta[priors[j].correlation], theta[priors[j].sd] / theta[priors[partner].sd]
                total[priors[j].correlation] += by_mean * ratio * theta[partner] - by_sd * rho / (1 - rho * rho)
                total[priors[partner].sd] -= by_mean * own.mean / theta[priors[partner].sd]
                total[partner] += by_mean * rho * ratio
            slope *= 1 - own.shrink
            for link in range(self.anchor_start[k], self.anchor_start[k + 1]):
                total[anchors[link].index] -= slope * anchors[link].weight

    cdef void chain_rule(self, const double* u, const double* score, double* out) noexcept nogil:
        """From the log-likelihood's gradient in theta to the log posterior's in u, just after `log_prior`."""
        cdef const Prior* priors = &self.s.priors[0]
        cdef const double* theta = &self.s.theta[0]
        cdef double* total = &self.total[0]
        cdef double x, slope, ratio, below, above
        cdef Py_ssize_t i, j
        memcpy(total, score, self.s.theta.shape[0] * sizeof(double))
        self.add_children_gradient(total)
        self.effects_chain_rule(u, total, out)
        for i in range(self.plain):
            total[self.members[i]] -= self.scalings[i].pull
        self.classes.chain_rule(u, total)
        for i in range(self.plain):
            j = self.members[i]
            slope = total[j]
            below, above = theta[j] - priors[j].lower, priors[j].upper - theta[j]
            if self.transforms[i] == UNBOUNDED or self.transforms[i] == BY_CLASS:
                out[i] = slope
            elif self.transforms[i] == LOGIT or self.transforms[i] == BETWEEN:
                if self.transforms[i] == BETWEEN:
                    slope = (slope * below * above + above - below) / (above + below)
                x = PROBIT_SLOPE + 0.25 * u[i] * u[i]
                ratio = 2 * x - PROBIT_SLOPE
                out[i] = slope * ratio / sqrt(x) + u[i] * (2 * x + PROBIT_SLOPE) / (4 * x * ratio)
            elif self.transforms[i] == SQUARE:
                out[i] = 2 * u[i] * (slope * (1 - theta[j] / priors[j].upper) - 1 / priors[j].upper) + 1 / u[i]
            else:
                out[i] = 1 + slope * (below if self.transforms[i] == ABOVE else -above)

    cdef double begin(self, double* u, double* gradient) noexcept nogil:
        """Find the chain's u. Returns the log density, and writes its gradient unless that is NULL."""
        cdef double density = self.latent.cached_likelihood(gradient != NULL) + self.log_prior(u, False)
        if gradient != NULL:
            self.chain_rule(u, &self.s.cached_gradient[0], gradient)
        return density

    cdef double trial(self, double* u, double* gradient) noexcept nogil:
        """Move theta to u, and return as `begin` does. `finish` must follow the last trial."""
        cdef double density = self.log_prior(u, True)
        if not isfinite(density):
            return -INFINITY
        if gradient == NULL:
            self.trial_likelihood = self.latent.evaluate(NULL)
        else:
            memset(&self.trial_score[0], 0, self.s.theta.shape[0] * sizeof(double))
            self.trial_likelihood = self.latent.evaluate(&self.trial_score[0])
            self.chain_rule(u, &self.trial_score[0], gradient)
        density += self.trial_likelihood
        return density if isfinite(density) else -INFINITY

    cdef void finish(self, bint accepted, bint scored) noexcept nogil:
        """Keep the last trial, which had a gradient if `scored`, or go back to where `begin` was called."""
        if accepted:
            self.latent.cache(self.trial_likelihood, &self.trial_score[0] if scored else NULL)
        else:
            memcpy(&self.s.theta[0], &self.s.cached_theta[0], self.s.theta.shape[0] * sizeof(double))

    def locate(self, double[::1] u, double[::1] gradient):
        return self.begin(&u[0], &gradient[0])

    def place(self, double[::1] u, double[::1] gradient):
        return self.trial(&u[0], &gradient[0])
