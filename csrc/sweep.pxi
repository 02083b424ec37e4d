# One chain: the order of the updates in a sweep, and what is kept of it.


cdef enum:  # as LATENT_FORMS in gibbscr.engine.core
    COUNTS, INDIVIDUAL, SINGLE_SITE

cdef enum:
    SETTLING = 20  # sweeps of slice steps alone, to come in from a dispersed start
    SLICE_EVERY = 16  # then one slice step for this many Newton steps
    REFRESH_EVERY = 1024  # eta is updated by differences; clear the rounding that gathers


@cython.final
cdef class Sweeper:
    cdef State s
    cdef int latent
    cdef const int64_t[::1] by_stratum, stratum_start  # stratum k has the animals by_stratum[start[k]:start[k + 1]]
    cdef const int32_t[::1] conjugate, recorded
    cdef Lines lines
    cdef Variances variances
    cdef Jumps jumps
    cdef Leaps leaps
    cdef public int64_t sweeps

    def __init__(self, State s, int latent, herd, conjugate, recorded, lines, variances, jumps, leaps):
        self.s, self.latent, self.by_stratum, self.stratum_start = s, latent, herd.order, herd.start
        self.conjugate, self.recorded = conjugate, recorded
        self.lines, self.variances, self.jumps, self.leaps = lines, variances, jumps, leaps

    cdef void parameter_step(self, double rate) noexcept nogil:
        cdef Py_ssize_t k
        cdef int64_t turn, period
        for k in range(self.conjugate.shape[0]):
            draw_beta(self.s, self.conjugate[k])
        for k in range(self.lines.reach.shape[0]):
            turn, period = self.sweeps + k, self.lines.habits[k].period
            if self.sweeps < SETTLING or (turn % SLICE_EVERY == 0 and turn % (SLICE_EVERY * period) == 0):
                self.lines.slice(k)
            elif period == 1 or turn % period == 0:
                self.lines.newton(k, rate)
        for k in range(self.variances.spreads.shape[0]):
            self.variances.hold(k)
            if self.sweeps % self.variances.period[k] == 0:
                self.variances.carry(k, rate)

    cdef void summed_out_step(self, double rate) noexcept nogil:
        cdef Py_ssize_t k
        for k in range(self.jumps.blocks.shape[0]):
            if self.jumps.repeats[k] and self.jumps.blocks[k].integrates:
                self.jumps.journey(k, rate)
            elif self.jumps.repeats[k]:
                self.jumps.jump(k, rate)
        for k in range(self.leaps.blocks.shape[0]):
            if (self.sweeps + k) % self.leaps.period[k] == 0:
                self.leaps.leap(k, rate > 0)

    cdef double latent_step(self, bint scored, bint starting) noexcept nogil:
        """Returns the log-likelihood if `scored`: it comes from the same tables."""
        cdef LogSum total
        cdef Py_ssize_t k, i
        cdef Animal* animal
        start_log(&total, all_known_log(self.s) if scored else 0)
        start_tally(self.s)
        for k in range(self.s.strata.shape[0]):
            fill_tables(self.s, k)
            if scored:
                add_unknown(self.s, k, &total)
            if self.latent == COUNTS:
                draw_counts(self.s, k)
                continue
            for i in range(self.stratum_start[k], self.stratum_start[k + 1]):
                animal = &self.s.animals[self.by_stratum[i]]
                if self.latent == INDIVIDUAL:
                    draw_path(self.s, animal)
                elif starting:
                    start_sites(self.s, animal)
                else:
                    draw_sites(self.s, animal)
                tally_path(self.s, animal)
        tally_entries(self.s)
        return finish_log(&total)

    cdef double sweep(self, double rate, bint scored) noexcept nogil:
        if self.sweeps % REFRESH_EVERY == 0:
            self.s.predict()
        self.parameter_step(rate)
        self.summed_out_step(rate)
        self.sweeps += 1
        return self.latent_step(scored, False)

    def start(self):
        """Draw latent states that suit theta. Returns the log-likelihood."""
        self.s.predict()
        return self.latent_step(True, True)

    def burn(self, int64_t sweeps, double rate):
        """Keep nothing. `rate` is how fast the step sizes adapt; at 0 nothing is learnt."""
        cdef int64_t _
        with nogil:
            for _ in range(sweeps):
                self.sweep(rate, False)
                if rate:
                    self.jumps.watch()

    def run(
        self,
        int64_t wait,
        int64_t thin,
        double[:, ::1] theta,
        double[::1] deviance,
        double[:, :, :, ::1] census,
        int32_t[:, :, ::1] paths,
    ):
        """Fill the arrays: the first draw after `wait` sweeps, and then one every `thin`."""
        cdef Py_ssize_t draw, i
        cdef int64_t _
        with nogil:
            for draw in range(deviance.shape[0]):
                for _ in range((thin if draw else wait) - 1):
                    self.sweep(0, False)
                deviance[draw] = -2 * self.sweep(0, True)
                for i in range(self.recorded.shape[0]):
                    theta[draw, i] = self.s.theta[self.recorded[i]]
                if census.shape[2]:
                    record_census(self.s, census, draw)
                for i in range(paths.shape[2]):
                    paths[0, draw, i] = self.s.animals[i].entry if self.s.animals[i].w else self.s.T
                    paths[1, draw, i] = self.s.animals[i].exit

    # The same updates one at a time, for teaching and for tests.

    def beta_shapes(self, Py_ssize_t j):
        cdef Shapes shapes = beta_shapes(self.s, j)
        return shapes.a, shapes.b

    def draw_beta(self, Py_ssize_t j):
        draw_beta(self.s, j)

    def draw_line(self, Py_ssize_t k, bint by_slice):
        if by_slice:
            self.lines.slice(k)
        else:
            self.lines.newton(k, 0)

    def draw_variance(self, Py_ssize_t k, bint carry):
        if carry:
            self.variances.carry(k, 0)
        else:
            self.variances.hold(k)

    def draw_summed_out(self):
        self.summed_out_step(0)

    def draw_latent(self):
        self.latent_step(False, False)

    cdef Animal* meet(self, Py_ssize_t i):
        show_tables(self.s, self.s.animals[i].stratum)
        return &self.s.animals[i]

    def draw_animal(self, Py_ssize_t i):
        draw_path(self.s, self.meet(i))

    def draw_site(self, Py_ssize_t i, Py_ssize_t t):
        draw_site(self.s, self.meet(i), t)

    def flip_chance(self, Py_ssize_t i, Py_ssize_t t):
        cdef Animal flipped
        return flip_chance(self.s, self.meet(i), t, &flipped)

    def path_log(self, Py_ssize_t i, int32_t entry, int32_t exit, bint w):
        cdef Animal animal = self.meet(i)[0]
        animal.entry, animal.exit, animal.w = entry, exit, w
        return path_log(self.s, &animal)

    def tally(self):
        """Count the animals as they stand, after draw_animal or draw_site."""
        cdef Py_ssize_t i
        start_tally(self.s)
        for i in range(self.s.animals.shape[0]):
            tally_path(self.s, &self.s.animals[i])
        tally_entries(self.s)


cdef void record_census(State s, double[:, :, :, ::1] census, Py_ssize_t draw) noexcept nogil:
    """census[quantity, draw, population, t] for N, B, e, and the chance of not having entered before t.

    Populations past the last that is kept are added to its N and B: occupancy wants only the total.
    """
    cdef Py_ssize_t g, t, kept = census.shape[2]
    cdef double waiting
    for g in range(kept):
        fill_entry(s, g)
        waiting = s.outside
        for t in range(census.shape[3] - 1, -1, -1):
            waiting += s.e[t]
            census[0, draw, g, t], census[1, draw, g, t] = s.N[g, t], s.B[g, t]
            census[2, draw, g, t], census[3, draw, g, t] = s.e[t], waiting
    for g in range(kept, s.N.shape[0]):
        for t in range(census.shape[3]):
            census[0, draw, kept - 1, t] += s.N[g, t]
            census[1, draw, kept - 1, t] += s.B[g, t]
