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


include "count_weights.pxi"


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


include "count_backward.pxi"
