# The two backward passes over a chain of counts, after the forward pass of counts.pxi: derivatives, and a drawn path.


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
