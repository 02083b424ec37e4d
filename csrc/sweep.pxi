# One chain. A sweep runs the updates that are due, and then draws the latent states if anything will read them.


cpdef enum:
    # The Gibbs step follows eta by differences. After this many sweeps eta is recomputed, to clear the rounding.
    REFRESH_EVERY = 1024

    # Up to this thinning, the kept draws are among those of the unthinned chain. Beyond it they are already nearly
    # independent, so the moves of this many sweeps are spread over all the sweeps between two draws.
    LIGHT_THINNING = 4


cdef struct Timing:  # of one update, which moves `repeats` times in every `period`-th sweep
    int64_t period
    int64_t repeats
    double turns  # that burn-in has measured


cdef struct Moments:  # of one parameter, over the sweeps that burn-in has measured
    double last
    double sum
    double squares


cdef struct DrawStatistics:
    double deviance
    double acceptance_rate  # the mean chance of acceptance of the collapsed moves since the draw before
    double diverging  # and how many of them diverged


@cython.final
cdef class Sweeper:
    cdef State state
    cdef Latent latent
    cdef UpdateList updates
    cdef bint has_gibbs_step  # if so, it is the first update
    cdef bint reports_states  # whether anything of the latent states is recorded
    cdef bint follows_unthinned  # see LIGHT_THINNING
    cdef const int32_t[::1] recorded  # the elements of theta that a draw keeps
    cdef Acceptance[::1] acceptance
    cdef public int64_t sweeps
    cdef volatile bint is_cancelled  # another thread sets it

    # The schedule, and what burn-in measures to choose it; see gibbscr.engine.adaptation.schedule.
    cdef Timing[::1] timings
    cdef Moments[::1] moments  # of the first recorded parameters
    cdef double[:, ::1] squared_jumps  # summed, for each update and each of those parameters

    def __init__(self, Latent latent, updates, schedule, acceptance, recorded, bint reports_states, int64_t thin):
        self.state, self.latent, self.updates = latent.state, latent, UpdateList(updates)
        self.has_gibbs_step = isinstance(updates[0], GibbsStep)
        self.timings, self.moments, self.squared_jumps = schedule.timings, schedule.moments, schedule.squared_jumps
        self.acceptance, self.recorded, self.reports_states = acceptance, recorded, reports_states
        self.follows_unthinned = thin <= LIGHT_THINNING

    cdef inline bint is_due(self, Py_ssize_t k) noexcept nogil:
        cdef const Timing* timing = &self.timings[k]
        return timing.repeats > 0 and (timing.period == 1 or (self.sweeps + 1) % timing.period == 0)

    cdef double sweep(self, double rate, bint kept) noexcept nogil:
        """Returns the log-likelihood if the sweep is `kept` as a draw."""
        cdef bint cells_suit_theta = False
        cdef Turn turn
        cdef Py_ssize_t k
        if self.is_cancelled:
            return NAN
        turn.sweep, turn.rate = self.sweeps, rate
        for k in range(self.updates.size):
            if not self.is_due(k):
                continue
            turn.number = self.sweeps if self.timings[k].period == 1 else self.sweeps // self.timings[k].period
            turn.repeats = self.timings[k].repeats
            self.updates.run(k, &turn)
            cells_suit_theta = k == 0 and self.has_gibbs_step
            if rate:
                self.measure_jumps(k)
        if rate:
            self.add_moments()
        self.sweeps += 1

        # The states are drawn only for those who will read them: the next Gibbs step, or the record of a draw.
        if self.has_gibbs_step and self.is_due(0):
            if not cells_suit_theta or self.sweeps % REFRESH_EVERY == 0:
                self.state.predict()
            return self.latent.draw(kept)
        if self.reports_states and (kept or (self.follows_unthinned and not rate)):
            return self.latent.refresh(kept)
        return self.latent.cached_likelihood(False) if kept else 0

    cdef void measure_jumps(self, Py_ssize_t k) noexcept nogil:
        """Credit update k, which has just had its turn, with how far each parameter has gone."""
        cdef Py_ssize_t i
        cdef double value
        for i in range(self.moments.shape[0]):
            value = self.state.theta[self.recorded[i]]
            self.squared_jumps[k, i] += (value - self.moments[i].last) ** 2
            self.moments[i].last = value
        self.timings[k].turns += 1

    cdef void add_moments(self) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.moments.shape[0]):
            self.moments[i].sum += self.moments[i].last
            self.moments[i].squares += self.moments[i].last ** 2

    def cancel(self):
        """Make the sweeps that are under way, and all later ones, do nothing. The chain is of no further use."""
        self.is_cancelled = True

    def start(self):
        """Draw latent states that suit theta. Returns the log-likelihood."""
        self.state.predict()
        return self.latent.start()

    def burn(self, int64_t sweeps, double rate):
        """Keep nothing. `rate` is how fast the tuning adapts; at 0 nothing is learnt."""
        cdef int64_t _
        with nogil:
            for _ in range(sweeps):
                self.sweep(rate, False)

    def run(self, int64_t wait, int64_t thin, double[:, ::1] theta, DrawStatistics[::1] statistics):
        """Fill the arrays: the first draw comes after `wait` sweeps, and then one after every `thin`."""
        cdef Acceptance* since = &self.acceptance[0]
        cdef Py_ssize_t draw, i
        cdef int64_t _
        with nogil:
            for draw in range(theta.shape[0]):
                for _ in range((thin if draw else wait) - 1):
                    self.sweep(0, False)
                statistics[draw].deviance = -2 * self.sweep(0, True)
                statistics[draw].acceptance_rate = since.chances / since.moves if since.moves else 1
                statistics[draw].diverging = since.divergences
                since.moves = since.chances = since.divergences = 0
                for i in range(self.recorded.shape[0]):
                    theta[draw, i] = self.state.theta[self.recorded[i]]
                self.latent.record(draw)

    def draw_latent(self):
        """The latent step alone, for teaching and for tests."""
        self.latent.draw(False)
