# The coordinates of random effects, and their prior.
#
# An effect x is partly non-centred (Papaspiliopoulos et al. 2007): its coordinate u is its standard score under a
# normal approximation to its conditional. That approximation takes the log-likelihood to be
#
#     gradient * (x + anchor) - curvature * (x + anchor) ** 2 / 2,
#
# where the anchor is the effect's share of the coefficients and coarser effects in its cells. With a prior of mean m
# and variance v, and shrink = 1 / (1 + curvature * v), that gives
#
#     x = shrink * (m + v * (gradient - curvature * anchor)) + sqrt(shrink * v) * u.
#
# Later effects are no part of an anchor, so the map is triangular. The prior's sd cancels against the Jacobian, of
# which sqrt(shrink) is left. The effects are taken in runs; see gibbscr.engine.updates.effect_runs.

cdef extern from "updates/effects.h" nogil:
    ctypedef struct RunArrays:
        ptrdiff_t size
        double variance
        double slope
        const double* partner
        const double* fitted
        const double* anchor
        double* x
        double* shrink
        double* sd
        double* deviation

    void standardise_run(const RunArrays* run, double* u, bint forward)
    void differentiate_run(
        const RunArrays* run,
        const double* u,
        const double* by_x,
        double* by_u,
        double* by_mean,
        double* by_log_sd,
        double* by_anchor,
    )
    double sum_of_logs(ptrdiff_t size, const double* x)


cdef struct EffectRun:
    int32_t start  # among the effects
    int32_t stop
    int32_t parameter  # the place of its first effect in theta
    int32_t first_sum  # its stems and its distinct anchors
    int32_t sum_stop
    int32_t is_bounded


cdef inline double slope_on_partner(const Prior* priors, const double* theta, Py_ssize_t j) noexcept nogil:
    """The prior mean of the second effect of a pair is this times the first."""
    return theta[priors[j].correlation] * theta[priors[j].sd] / theta[priors[priors[j].partner].sd]


cdef inline void add_pair_gradient(
    const Prior* priors, const double* theta, Py_ssize_t j, double by_slope, double by_log_sd, double* total
) noexcept nogil:
    """Pass on to the correlation and to the partner's sd the derivatives in that slope, and in the prior's log sd.

    Given its partner, an effect has its marginal sd times sqrt(1 - rho ** 2).
    """
    cdef Py_ssize_t partner_sd = priors[priors[j].partner].sd
    cdef double rho = theta[priors[j].correlation], ratio = theta[priors[j].sd] / theta[partner_sd]
    total[priors[j].correlation] += by_slope * ratio - by_log_sd * rho / (1 - rho * rho)
    total[partner_sd] -= by_slope * rho * ratio / theta[partner_sd]


cdef inline double sparse_dot(const Link* links, Py_ssize_t size, const double* theta) noexcept nogil:
    """It keeps two sums, so that their additions overlap."""
    cdef double even = 0, odd = 0
    cdef Py_ssize_t k
    for k in range(size // 2):
        even += links[2 * k].weight * theta[links[2 * k].index]
        odd += links[2 * k + 1].weight * theta[links[2 * k + 1].index]
    if size % 2:
        even += links[size - 1].weight * theta[links[size - 1].index]
    return even + odd


@cython.final
cdef class Effects:
    cdef State state
    cdef const EffectRun[::1] runs
    cdef const int32_t[::1] anchor_of  # the sum that is each effect's anchor
    cdef const int32_t[::1] stem_of  # the earlier sum that each sum begins with, or -1
    cdef const int64_t[::1] link_start  # sum s adds links[link_start[s]:link_start[s + 1]] to that
    cdef const Link[::1] links
    cdef const double[:, ::1] fitted

    cdef double[::1] anchor, shrink, sd, deviation  # for each effect; `shrink` is padded with ones
    cdef double[::1] by_mean, by_log_sd, by_anchor  # derivatives, for each effect of the run in hand
    cdef double[::1] sums  # the value of each, and later the derivative in it

    def __init__(self, State state, plan, fitted, anchor, scratch, sums):
        self.state, self.runs, self.anchor_of, self.fitted = state, plan.runs, plan.anchor_of, fitted
        self.stem_of, self.link_start, self.links = plan.stem_of, plan.sums.start, plan.links
        self.anchor, self.sums = anchor, sums
        self.shrink, self.sd, self.deviation, self.by_mean, self.by_log_sd, self.by_anchor = scratch

    cdef inline RunArrays arrays_of(self, const EffectRun* run) noexcept nogil:
        cdef const Prior* priors = &self.state.priors[0]
        cdef double* theta = &self.state.theta[0]
        cdef Py_ssize_t j = run.parameter, k = run.start
        cdef RunArrays arrays
        arrays.size, arrays.x = run.stop - run.start, theta + j
        arrays.fitted, arrays.anchor = &self.fitted[k, 0], &self.anchor[k]
        arrays.shrink, arrays.sd, arrays.deviation = &self.shrink[k], &self.sd[k], &self.deviation[k]
        arrays.variance = effect_prior_given_earlier(priors, theta, j).variance
        if 0 <= priors[j].partner < j:
            arrays.slope, arrays.partner = slope_on_partner(priors, theta, j), theta + priors[j].partner
        else:
            arrays.slope, arrays.partner = 0, arrays.anchor
        return arrays

    cdef inline void find_anchors(self, const EffectRun* run) noexcept nogil:
        cdef const int64_t* start = &self.link_start[0]
        cdef const int32_t* anchor_of = &self.anchor_of[0]
        cdef const int32_t* stem_of = &self.stem_of[0]
        cdef const Link* links = &self.links[0]
        cdef const double* theta = &self.state.theta[0]
        cdef double* sums = &self.sums[0]
        cdef Py_ssize_t s
        for s in range(run.first_sum, run.sum_stop):
            sums[s] = sparse_dot(links + start[s], start[s + 1] - start[s], theta)
            if stem_of[s] >= 0:
                sums[s] += sums[stem_of[s]]
        gather(run.stop - run.start, anchor_of + run.start, sums, &self.anchor[run.start])

    cdef double log_prior(self, double* u, bint forward) noexcept nogil:
        """That of u, which is not finite out of bounds. It sets theta from u if `forward`, and else u from theta."""
        cdef const EffectRun* run
        cdef const Prior* prior
        cdef RunArrays arrays
        cdef Py_ssize_t r, k
        for r in range(self.runs.shape[0]):
            run = &self.runs[r]
            self.find_anchors(run)
            arrays = self.arrays_of(run)
            if not arrays.variance > 0:
                return -INFINITY
            standardise_run(&arrays, u + run.start, forward)
            if run.is_bounded:
                prior = &self.state.priors[run.parameter]
                for k in range(arrays.size):
                    if not prior[k].lower < arrays.x[k] < prior[k].upper:
                        return -INFINITY
        cdef double squares = dot_product(self.anchor_of.shape[0], &self.deviation[0], &self.deviation[0])
        return 0.5 * (sum_of_logs(self.shrink.shape[0], &self.shrink[0]) - squares) if squares < INFINITY else -INFINITY

    cdef void chain_rule(self, const double* u, double* total, double* out) noexcept nogil:
        """After `log_prior`, write the gradient in u. That in theta, `total`, gains what the effects pass on."""
        cdef const EffectRun* run
        cdef RunArrays arrays
        cdef Py_ssize_t r
        for r in range(self.runs.shape[0] - 1, -1, -1):
            run = &self.runs[r]
            arrays = self.arrays_of(run)
            differentiate_run(
                &arrays,
                u + run.start,
                total + run.parameter,
                out + run.start,
                &self.by_mean[0],
                &self.by_log_sd[0],
                &self.by_anchor[0],
            )
            self.pass_to_prior(run.parameter, &arrays, total)
            self.pass_to_anchors(run, total)

    cdef inline void pass_to_prior(self, Py_ssize_t j, const RunArrays* run, double* total) noexcept nogil:
        """To the sd of the run that begins at theta[j], and to whatever it is correlated with."""
        cdef const Prior* priors = &self.state.priors[0]
        cdef const double* theta = &self.state.theta[0]
        cdef const double* by_mean = &self.by_mean[0]
        cdef double by_log_sd = sum_of(run.size, &self.by_log_sd[0]), by_slope = 0
        cdef Py_ssize_t k, partner = priors[j].partner
        if 0 <= partner < j:
            by_slope = dot_product(run.size, by_mean, run.partner)
            add_pair_gradient(priors, theta, j, by_slope, by_log_sd, total)
            for k in range(run.size):
                total[partner + k] += by_mean[k] * run.slope
        total[priors[j].sd] += (by_log_sd + by_slope * run.slope) / theta[priors[j].sd]

    cdef inline void pass_to_anchors(self, const EffectRun* run, double* total) noexcept nogil:
        cdef const double* by_anchor = &self.by_anchor[0]
        cdef const int32_t* anchor_of = &self.anchor_of[run.start]
        cdef const Link* links = &self.links[0]
        cdef const int64_t* start = &self.link_start[0]
        cdef const int32_t* stem_of = &self.stem_of[0]
        cdef double* by_sum = &self.sums[0]
        cdef double slope
        cdef Py_ssize_t s, k, size = run.stop - run.start
        if run.sum_stop == run.first_sum + 1:
            by_sum[run.first_sum] = sum_of(size, by_anchor)
        else:
            memset(by_sum + run.first_sum, 0, (run.sum_stop - run.first_sum) * sizeof(double))
            for k in range(size):
                by_sum[anchor_of[k]] += by_anchor[k]
        for s in range(run.sum_stop - 1, run.first_sum - 1, -1):
            slope = by_sum[s]
            if stem_of[s] >= 0:
                by_sum[stem_of[s]] += slope
            for k in range(start[s], start[s + 1]):
                total[links[k].index] += slope * links[k].weight
