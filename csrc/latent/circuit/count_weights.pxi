# The probability of one step's sightings given each count, as far up as the counts matter; see counts.pxi.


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
