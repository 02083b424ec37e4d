# A site's chain of counts N[0], N[1], ..., summed out by the forward algorithm and drawn by backward sampling.
#
#     filtered[t](k) = sighting[t](k) * sum over n of filtered[t - 1](n) * transition[t](n, k) / mass[t]
#
# The log-likelihood is the sum of the logs of the masses. It is relative to the prior of N[0] and the sightings with
# each count at its least value, which the circuit holds as ordinary nodes. The arguments are laid out by
# gibbscr/bugs/collapsing/count_chains.py.
#
# The counts have no upper bound, so each sum must stop somewhere, and where it stops follows the parameters. Scale
# each step's sighting to be at most 1. A path that is left out can then gain nothing later, while the paths that are
# kept lose the factor mass[t] at each step. So the relative error is at most
#
#     error[t] = (error[t - 1] + the mass left out at t) / mass[t]
#
# The pass is repeated with wider limits until that bound is below COUNT_TOLERANCE.


cpdef enum:
    MOST_IN_CHAIN = 2000  # the largest count that a transition matrix covers; it then takes 64 MB
    MOST_ALONE = 100000  # the largest count at a site with a single step, which needs no matrix


cdef double COUNT_TOLERANCE = 1e-12  # below the rounding error of a log-likelihood of a few thousand
cdef double USUAL_MASS = 0.3  # a low guess at mass[t], with which the first pass is usually the last
cdef double SMALLEST = 1e-300  # a probability below this is taken for zero
cdef double RESCALE = 1e100  # weights are divided by this whenever they pass it


cdef struct ChainHead:
    double steps
    double binomials  # the room in each step for binomial sightings
    double presences  # and for sightings of presence
    double prior_a  # the prior of the first count has P(n + 1) / P(n) = (a + b n) / (n + 1)
    double prior_b
    double first_most  # the upper bound of that count, or infinity


cdef struct ChainStep:  # It is followed by its binomial sightings, and then by its sightings of presence.
    double least  # the fewest animals that can give the sightings
    double escape  # the chance that one more animal adds nothing to them
    double log_level  # the log of their probability at `least`
    double signs  # the total of the Poisson sightings
    Dynamics dynamics  # from the step before


cdef struct Sighting:
    double seen
    double other  # of a binomial one, the animals removed before it; of presence, the chance of missing one animal


cdef struct Filter:  # One step's part of the forward pass. Its arrays are indexed by the count.
    const ChainStep* step
    Py_ssize_t least, most
    double* sighting
    double* filtered
    double mass
    double log_peak  # `sighting` is relative to its largest value, which is this much above the one at `least`
    double ceiling  # no count at all has a `sighting` above this
    double left_out
    Transitions* transitions


cdef struct CountChain:  # the working memory for the sites of one layer, which have the same number of arguments
    double* arguments
    double* partials  # the derivatives of the log-likelihood in the arguments
    const ChainHead* head
    Py_ssize_t steps, binomials, presences, stride, limit
    Filter* filters
    Transitions* matrices  # one for each step, kept from site to site
    double* vectors
    double* scratch[4]
    bint too_large  # whether a count that is not negligible was beyond the limit


cdef bint open_chain(CountChain* chain, const double* shape, Py_ssize_t width) noexcept nogil:
    """`shape` is the first three fields of a ChainHead. Returns False if it does not fit, or memory runs out."""
    cdef Py_ssize_t t, length, head = sizeof(ChainHead) // sizeof(double)
    for t in range(3):
        if not 0 <= shape[t] < width:
            return False
    chain.binomials, chain.presences = <Py_ssize_t> shape[1], <Py_ssize_t> shape[2]
    chain.stride = (sizeof(ChainStep) + (chain.binomials + chain.presences) * sizeof(Sighting)) // sizeof(double)
    if not (shape[0] >= 1 and head + shape[0] * chain.stride <= width):
        return False
    chain.steps = <Py_ssize_t> shape[0]
    chain.limit = MOST_IN_CHAIN if chain.steps > 1 else MOST_ALONE
    length = chain.limit + 2 * BLOCK + 2 * chain.presences
    chain.arguments = <double*> malloc(2 * width * sizeof(double))
    chain.vectors = <double*> malloc((2 * chain.steps + 4) * length * sizeof(double))
    chain.filters = <Filter*> calloc(chain.steps, sizeof(Filter))
    chain.matrices = <Transitions*> calloc(chain.steps, sizeof(Transitions))
    if chain.arguments == NULL or chain.vectors == NULL or chain.filters == NULL or chain.matrices == NULL:
        return False
    chain.head, chain.partials = <ChainHead*> chain.arguments, chain.arguments + width
    for t in range(4):
        chain.scratch[t] = chain.vectors + t * length
    for t in range(chain.steps):
        chain.filters[t].step = <ChainStep*> (chain.arguments + head + t * chain.stride)
        chain.filters[t].sighting = chain.vectors + (4 + 2 * t) * length
        chain.filters[t].filtered = chain.vectors + (5 + 2 * t) * length
    return True


cdef void close_chain(CountChain* chain) noexcept nogil:
    cdef Py_ssize_t t
    for t in range(chain.steps if chain.matrices != NULL else 0):
        free(chain.matrices[t].chances)
    free(chain.matrices)
    free(chain.filters)
    free(chain.vectors)
    free(chain.arguments)
    memset(chain, 0, sizeof(CountChain))


cdef inline const Sighting* sightings_of(const ChainStep* step) noexcept nogil:
    return <const Sighting*> (step + 1)


cdef inline double larger(double a, double b) noexcept nogil:
    """The library's fmax is a call, which spills the registers of an inner loop."""
    return a if a > b else b


cdef inline double small_power(double base, double exponent) noexcept nogil:
    return base if exponent == 1 else base * base if exponent == 2 else pow(base, exponent)


cdef inline double geometric_sum(double ratio, Py_ssize_t terms, double* slope) noexcept nogil:
    """1 + ratio + ... , which is (1 - ratio^terms) / (1 - ratio) without its cancellation, and its derivative."""
    cdef double total = 0
    cdef Py_ssize_t _
    slope[0] = 0
    for _ in range(terms):
        slope[0], total = total + ratio * slope[0], 1 + ratio * total
    return total


cdef inline void sighting_ratios(
    const CountChain* chain, const ChainStep* step, double first, double* sums, double* ratios
) noexcept nogil:
    """sighting(n + 1) / sighting(n) for a block of counts n, which never rises with n.

    `sums` has the geometric sum of each sighting of presence at the first of them, and is moved on to the next block.
    """
    cdef const Sighting* sighting = sightings_of(step)
    cdef Py_ssize_t j
    cdef double left, following
    cdef int k
    for k in range(BLOCK):
        ratios[k] = step.escape
    for j in range(chain.binomials):
        left = first + 1 - sighting[j].other
        for k in range(BLOCK if sighting[j].seen else 0):
            ratios[k] *= (left + k) / (left + k - sighting[j].seen)
    for k in range(BLOCK if step.signs else 0):
        ratios[k] *= small_power((first + k + 1) / (first + k), step.signs)
    sighting += chain.binomials
    for j in range(chain.presences):
        for k in range(BLOCK if sighting[j].seen else 0):
            following = 1 + sighting[j].other * sums[j]
            ratios[k] *= small_power(following / sums[j], sighting[j].seen)
            sums[j] = following


cdef struct Weighing:  # The weights of one step's counts, as far as they have been worked out.
    Py_ssize_t count  # the next count to weigh
    double weight  # of that count
    double peak  # the largest weight so far
    double tail  # a bound on the chance of reaching that count from the step before
    double ratio  # of the sightings at the last count and the one after it
    double left_out  # a bound on the mass beyond the last count


cdef inline bint weigh_first_block(
    Weighing* weighing, const ChainHead* head, const double* ratios, int size, double tolerance, double* out
) noexcept nogil:
    """At the first step the prior is a part of the weights, and a geometric series bounds the rest.

    Returns whether that rest has become negligible. It stops early if the weights need to be rescaled.
    """
    cdef double prior_ratio, bound
    cdef Py_ssize_t n
    cdef int k
    for k in range(size):
        n = weighing.count
        out[n] = weighing.weight
        prior_ratio = larger(head.prior_a + head.prior_b * n, 0) / (n + 1)
        bound = ratios[k] * larger(prior_ratio, head.prior_b)
        weighing.left_out = weighing.weight * bound / (1 - bound) if bound < 1 else INFINITY
        if n >= head.first_most:
            weighing.left_out = 0
        if weighing.left_out <= tolerance * weighing.peak:
            return True
        weighing.weight *= ratios[k] * prior_ratio
        weighing.peak, weighing.count = larger(weighing.weight, weighing.peak), n + 1
        if weighing.peak > RESCALE:
            break
    return False


cdef inline bint weigh_later_block(
    Weighing* weighing, const double* tail_ratios, const double* ratios, int size, double tolerance, double* out
) noexcept nogil:
    """At a later step, the rest is at most the chance of reaching so many, times the largest sighting beyond."""
    cdef double weight = weighing.weight, peak = weighing.peak, tail = weighing.tail
    cdef int k = 0
    out += weighing.count
    # While the sightings rise, only their peak so far is known of them.
    while k < size and ratios[k] > 1:
        out[k] = weight
        tail *= tail_ratios[k]
        if tail <= tolerance:
            weighing.count += k
            weighing.peak, weighing.ratio, weighing.left_out = peak, ratios[k], tail * peak
            return True
        weight *= ratios[k]
        peak, k = weight, k + 1
        if peak > RESCALE:
            size = k
    tolerance *= peak
    while k < size:
        out[k] = weight
        tail *= tail_ratios[k]
        weight *= ratios[k]
        if tail * weight <= tolerance:
            weighing.count += k
            weighing.peak, weighing.ratio, weighing.left_out = peak, ratios[k], tail * weight
            return True
        k += 1
    weighing.count += size
    weighing.weight, weighing.peak, weighing.tail = weight, peak, tail
    return False


cdef inline double most_mean_recruits(const Dynamics* dynamics, const Filter* before) noexcept nogil:
    cdef double most = 0
    cdef Py_ssize_t n
    for n in range(before.least if dynamics.growth else before.most, before.most + 1):
        most = larger(mean_recruits(dynamics, n), most)
    return most


cdef inline double tail_ratio(double mean, double recruits) noexcept nogil:
    """A Poisson count reaches r at most mean / r times as often as it reaches r - 1."""
    return mean / recruits if recruits > mean else 1


cdef bint weigh_counts(CountChain* chain, Py_ssize_t t, double tolerance) noexcept nogil:
    """Fill in `sighting` from the least count up, until what lies beyond is negligible. Returns whether it became so.

    The chance of reaching a count is bounded by supposing that all survive, and that recruits have their largest mean.
    """
    cdef Filter* now = &chain.filters[t]
    cdef const Sighting* presence = sightings_of(now.step) + chain.binomials
    cdef double* sighting = now.sighting
    cdef double[BLOCK] ratios, tail_ratios
    cdef Weighing weighing = Weighing(count=now.least, weight=1, peak=1, tail=1, ratio=1, left_out=0)
    cdef double recruits = 0, survivors = 0, scale, first_recruits
    cdef Py_ssize_t n, j
    cdef int k, size
    cdef bint is_complete = False

    if t:
        survivors = (now - 1).most if now.step.dynamics.survival else 0
        recruits = most_mean_recruits(&now.step.dynamics, now - 1)
        for n in range(<Py_ssize_t> survivors, now.least):
            weighing.tail *= tail_ratio(recruits, n + 1 - survivors)

    now.log_peak = 0
    n = -1  # the count at which the geometric sums of the sightings of presence stand
    while not is_complete:
        if weighing.count > chain.limit:
            chain.too_large |= not sightings_rule_out(chain, now)
            return False
        if n != weighing.count:
            for j in range(chain.presences):
                chain.scratch[0][j] = geometric_sum(presence[j].other, weighing.count, &scale)
        sighting_ratios(chain, now.step, weighing.count, chain.scratch[0], ratios)
        n, size = weighing.count + BLOCK, min(BLOCK, chain.limit + 1 - weighing.count)
        if t:
            first_recruits = weighing.count + 1 - survivors
            for k in range(BLOCK):
                tail_ratios[k] = tail_ratio(recruits, first_recruits + k)
            is_complete = weigh_later_block(&weighing, tail_ratios, ratios, size, tolerance, sighting)
        else:
            is_complete = weigh_first_block(&weighing, chain.head, ratios, size, tolerance, sighting)
        if not (weighing.peak < INFINITY and weighing.weight < INFINITY):
            return False
        if weighing.peak > RESCALE:
            for j in range(now.least, weighing.count):
                sighting[j] /= weighing.peak
            now.log_peak += log(weighing.peak)
            weighing.weight = weighing.peak = 1

    scale = 1 / weighing.peak
    now.most, now.left_out = weighing.count, weighing.left_out * scale
    now.log_peak += log(weighing.peak)
    for j in range(now.least, now.most + 1):
        sighting[j] *= scale
    # Where the sightings still rise, all that is known of them beyond is that they are probabilities.
    now.ceiling = fmax(1, exp(-now.step.log_level - now.log_peak)) if weighing.ratio > 1 else 1
    return True


cdef bint sightings_rule_out(const CountChain* chain, const Filter* now) noexcept nogil:
    """Whether the sightings have no probability to speak of at the limit, so that nothing is lost beyond it."""
    cdef const Sighting* sighting = sightings_of(now.step)
    cdef double rise, seen = now.step.signs
    cdef Py_ssize_t j
    for j in range(chain.binomials + chain.presences):
        seen += sighting[j].seen
    rise = seen * log(chain.limit) + (chain.limit - now.least) * log(now.step.escape)
    return now.step.log_level + rise < log(SMALLEST)


cdef bint predict_counts(CountChain* chain, Py_ssize_t t) noexcept nogil:
    """Put the distribution of the count, given the earlier sightings, in `filtered`."""
    cdef Filter* now = &chain.filters[t]
    cdef const Filter* before = now - 1
    cdef Transitions* matrix = &chain.matrices[t]
    if t > 1 and has_dynamics(before.transitions, &now.step.dynamics):
        matrix = before.transitions
    if not cover(matrix, &now.step.dynamics, max(before.most, now.most)):
        return False
    now.transitions = matrix
    mix_rows(
        now.filtered + now.least,
        before.filtered + before.least,
        matrix.chances + before.least * matrix.size + now.least,
        matrix.size,
        before.most - before.least + 1,
        now.most - now.least + 1,
    )
    return True


cdef double forward_pass(CountChain* chain, double tolerance, double* error) noexcept nogil:
    """Returns the log-likelihood, and sets a bound on its error. `tolerance` is what the last step may drop."""
    cdef double log_likelihood = 0, allowed, mass, trimmed
    cdef double* filtered
    cdef Filter* now
    cdef Py_ssize_t t, n, most
    error[0], tolerance = 0, tolerance * pow(USUAL_MASS, chain.steps)
    for t in range(chain.steps):
        now, allowed = &chain.filters[t], larger(tolerance, SMALLEST)
        if not weigh_counts(chain, t, allowed) or (t and not predict_counts(chain, t)):
            return NAN
        filtered, most = now.filtered, now.most
        if t:
            mass = multiply_and_add_up(filtered + now.least, now.sighting + now.least, most + 1 - now.least)
        else:
            mass = 0
            for n in range(now.least, most + 1):
                filtered[n] = now.sighting[n]
                mass += filtered[n]
        if not mass > SMALLEST:
            error[0] = INFINITY
            return -INFINITY
        trimmed = 0
        while most > now.least and trimmed + filtered[most] <= allowed * mass:
            trimmed += filtered[most]
            most -= 1
        now.most, now.mass, mass = most, mass, 1 / mass
        for n in range(now.least, most + 1):
            filtered[n] *= mass
        log_likelihood += log(now.mass) + now.log_peak
        error[0] = ((error[0] + now.left_out) * now.ceiling + trimmed) * mass
        tolerance /= USUAL_MASS
    return log_likelihood


cdef double filter_counts(CountChain* chain) noexcept nogil:
    """The log-likelihood of the site whose arguments are loaded, or NaN if a parameter is invalid."""
    cdef const ChainStep* step
    cdef double log_likelihood, error, tolerance = COUNT_TOLERANCE
    cdef Py_ssize_t t
    chain.too_large = False
    if not (chain.head.prior_a >= 0 and chain.head.prior_b < 1):
        return NAN
    for t in range(chain.steps):
        step = chain.filters[t].step
        if not (0 <= step.least <= chain.limit and 0 <= step.escape <= 1 and 0 <= step.dynamics.survival <= 1):
            return NAN
        chain.filters[t].least = <Py_ssize_t> step.least
    for t in range(1, chain.steps):
        step = chain.filters[t].step
        # No wider limits would find a path to animals that nothing can have brought, as where a site is unsuitable.
        if step.least and not (step.dynamics.survival or step.dynamics.immigration or step.dynamics.growth):
            return -INFINITY
    while True:
        log_likelihood = forward_pass(chain, tolerance, &error)
        if not error > COUNT_TOLERANCE or isnan(log_likelihood) or tolerance <= SMALLEST:
            return log_likelihood
        tolerance = fmax(tolerance * 0.1 * COUNT_TOLERANCE / error, SMALLEST)


cdef void differentiate_counts(CountChain* chain) noexcept nogil:
    """The backward pass, after `filter_counts`. Each derivative is the posterior mean of a score."""
    cdef double* later = chain.scratch[0]  # the probability of the later sightings given the count, over its mean
    cdef double* posterior = chain.scratch[1]
    cdef const Filter* now = &chain.filters[chain.steps - 1]
    cdef ChainStep* partials
    cdef double mean
    cdef Py_ssize_t t, n
    memset(chain.partials, 0, (chain.partials - chain.arguments) * sizeof(double))
    for n in range(now.least, now.most + 1):
        later[n] = 1
    for t in range(chain.steps - 1, -1, -1):
        now = &chain.filters[t]
        partials = <ChainStep*> (chain.partials + (<const double*> now.step - chain.arguments))
        mean = 0
        for n in range(now.least, now.most + 1):
            posterior[n] = now.filtered[n] * later[n]
            mean += n * posterior[n]
        partials.escape = (mean - now.least) / now.step.escape if now.step.escape else 0
        differentiate_presences(chain, now, posterior, <Sighting*> (partials + 1) + chain.binomials)
        if t:
            step_back(chain, now, mean, later, &partials.dynamics)
    differentiate_first_prior(chain, posterior)


cdef void differentiate_presences(
    const CountChain* chain, const Filter* now, const double* posterior, Sighting* partials
) noexcept nogil:
    cdef const Sighting* presence = sightings_of(now.step) + chain.binomials
    cdef double total, slope, score
    cdef Py_ssize_t j, n
    for j in range(chain.presences):
        if presence[j].seen:
            total = geometric_sum(presence[j].other, now.least, &slope)
            score = -slope / total
            for n in range(now.least, now.most + 1):
                score += posterior[n] * slope / total
                slope, total = total + presence[j].other * slope, 1 + presence[j].other * total
            partials[j].other = presence[j].seen * score


cdef void step_back(
    CountChain* chain, const Filter* now, double mean, double* later, Dynamics* partials
) noexcept nogil:
    """Carry `later` back to the step before, and find the derivatives in the dynamics.

    The derivative of a Poisson chance P(k) in its mean is P(k - 1) - P(k). So all that is needed besides `later` is
    the same sum with one more recruit.
    """
    cdef const Filter* before = now - 1
    cdef const Dynamics* dynamics = &now.step.dynamics
    cdef double* arriving = chain.scratch[2]
    cdef double* one_more = chain.scratch[3]
    cdef Py_ssize_t n, size = now.transitions.size, sources = before.most - before.least + 1
    cdef Py_ssize_t first = max(now.least, 1), stop = now.most + 1
    cdef const double* matrix = transposed(now.transitions) + before.least
    cdef double slope, breeding, recruits = 0, mean_before = 0, survivors, scale = 1 / now.mass

    for n in range(now.least, now.most + 1):
        arriving[n] = now.sighting[n] * later[n] * scale
    mix_rows(later + before.least, arriving + now.least, matrix + now.least * size, size, stop - now.least, sources)
    mix_rows(one_more + before.least, arriving + first, matrix + (first - 1) * size, size, stop - first, sources)

    for n in range(before.least, before.most + 1):
        slope, breeding = before.filtered[n] * (one_more[n] - later[n]), breeders(dynamics, n)
        partials.immigration += slope
        partials.growth += slope * breeding
        if dynamics.crowding:
            partials.crowding += slope * dynamics.growth * breeding * n
        if dynamics.curvature:
            partials.curvature += slope * dynamics.growth * breeding * log1p(n)
        recruits += before.filtered[n] * one_more[n] * (dynamics.immigration + dynamics.growth * breeding)
        mean_before += before.filtered[n] * later[n] * n
    if 0 < dynamics.survival < 1:
        survivors = mean - recruits
        partials.survival = survivors / dynamics.survival - (mean_before - survivors) / (1 - dynamics.survival)


cdef void differentiate_first_prior(CountChain* chain, const double* posterior) noexcept nogil:
    cdef ChainHead* partials = <ChainHead*> chain.partials
    cdef double above = 0, slope
    cdef Py_ssize_t n
    for n in range(chain.filters[0].most - 1, chain.filters[0].least - 1, -1):
        above += posterior[n + 1]
        slope = above / (chain.head.prior_a + chain.head.prior_b * n) if above else 0
        partials.prior_a += slope
        partials.prior_b += slope * n


cdef void draw_count_path(CountChain* chain, bitgen_t* rng, double* values, const int32_t* results) noexcept nogil:
    """Backward sampling, after `filter_counts`. Each step has two results: its count, and the survivors in it."""
    cdef const Filter* now = &chain.filters[chain.steps - 1]
    cdef const Filter* before
    cdef double* weights = chain.scratch[0]
    cdef Py_ssize_t t, n, earlier
    cdef Py_ssize_t count = now.least + draw_index(rng, now.filtered + now.least, now.most - now.least + 1)
    for t in range(chain.steps - 1, 0, -1):
        before, now = &chain.filters[t - 1], &chain.filters[t]
        for n in range(before.least, before.most + 1):
            weights[n] = before.filtered[n] * now.transitions.chances[n * now.transitions.size + count]
        earlier = before.least + draw_index(rng, weights + before.least, before.most - before.least + 1)
        values[results[2 * t]] = count
        values[results[2 * t + 1]] = draw_survivors(rng, &now.step.dynamics, earlier, count, weights)
        count = earlier
    values[results[0]], values[results[1]] = count, 0
