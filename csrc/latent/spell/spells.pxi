# The latent step for animals that live one spell: they enter, survive for a while, and die.

from gibbscr.program.kinds import ENTRY_FORMS, LATENT_FORMS

cdef int NO_ENTRY = ENTRY_FORMS.index("none"), GAMMA = ENTRY_FORMS.index("gamma")
cdef int MODELLED = ENTRY_FORMS.index("modelled")
cdef int COUNTS = LATENT_FORMS.index("counts"), INDIVIDUAL = LATENT_FORMS.index("individual")


cdef struct Visit:  # one stratum on one occasion
    int32_t phi  # cells: survival to the next occasion,
    int32_t p  # capture,
    int32_t p_after  # capture of an animal caught on the occasion before,
    int32_t r  # and recovery before the next occasion
    int64_t effort  # chances of capture
    int64_t first  # animals first caught here
    int64_t last  # animals released here and never heard of again


cdef struct Stratum:
    int32_t population
    int32_t start  # no latent state lies before this occasion
    int32_t departures  # no animal is last released before this one
    int32_t arrivals  # and none is first caught on this one or later
    int64_t unseen  # all-zero histories


cdef struct Animal:  # z is 1 from entry to exit, both included
    int32_t stratum
    int32_t first  # -1 if never caught
    int32_t last  # the last occasion on which it is known to have been alive
    int32_t closed  # lost or found dead, so that exit is last
    int32_t entry  # T if it never enters
    int32_t exit
    int32_t w  # 0 if left out of the superpopulation; its z then meets no data


@cython.final
cdef class Spells(Latent):
    # Shared by all chains.
    cdef Py_ssize_t T
    cdef int form, method  # of entry, and of drawing the states
    cdef bint trap, recoveries
    cdef const Stratum[::1] strata
    cdef const Visit[:, ::1] visits
    cdef const int32_t[::1] psi
    cdef const int32_t[:, ::1] entry
    cdef const double[::1] M
    cdef const double[:, ::1] known_N
    cdef const int64_t[::1] by_stratum, stratum_start  # stratum k has the animals by_stratum[start[k]:start[k + 1]]
    cdef const Animal[::1] rows
    cdef const int64_t[::1] row_order  # by stratum
    cdef const uint8_t[:, ::1] y
    cdef const int32_t[::1] recovered

    cdef bitgen_t* rng
    cdef Cell[::1] cells
    cdef Animal[::1] animals
    cdef bint expecting  # the counts are expected values, and not draws

    # Counted afresh by each latent step, for each population and occasion. Ghosts enter with w = 0.
    cdef double[:, ::1] N, B, ghosts

    # The tables of one population (fill_entry) and one stratum (fill_tables); see likelihood.pxi.
    cdef Py_ssize_t population
    cdef double outside, unseen  # the chances of never entering, and of entering but never being caught
    cdef double[::1] e, u, hidden
    cdef double[::1] b  # the chance of entering at t, for an animal of the superpopulation
    cdef double[::1] miss  # of not being caught at t
    cdef double[::1] hidden_later  # the sum of `hidden` after t
    cdef double[::1] joining  # how many of those never caught were drawn to enter at t
    cdef double[:, ::1] stay, leave

    cdef Vectorised vectorised  # or None, where the recursions by stratum are cheaper
    cdef bint pooled  # only the total of B is current, in the first population

    cdef double[:, :, :, ::1] census
    cdef int32_t[:, :, ::1] paths

    def __init__(self, State state, model, chain):
        tables = model.tables
        self.state, self.rng, self.cells = state, state.rng, state.cells
        self.T, self.form, self.trap, self.recoveries = tables.occasions, tables.form, tables.trap, tables.recoveries
        self.strata, self.visits, self.method = tables.strata, tables.visits, LATENT_FORMS.index(model.form)
        self.psi, self.entry, self.M, self.known_N = tables.psi, tables.entry, tables.size, tables.known_alive
        self.by_stratum, self.stratum_start = model.index.order, model.index.start
        self.rows, self.row_order, self.y, self.recovered = tables.rows, tables.row_order, tables.y, tables.recovered
        self.animals, self.vectorised = chain.animals, chain.vectorised
        self.N, self.B, self.ghosts = chain.census.alive, chain.census.entered, chain.census.ghosts
        recursions = chain.recursions
        self.stay, self.leave, self.miss = recursions.stay, recursions.leave, recursions.miss
        self.b, self.e, self.u = recursions.b, recursions.e, recursions.u
        self.hidden, self.hidden_later, self.joining = recursions.hidden, recursions.hidden_later, recursions.joining

    cdef double log_likelihood(self) noexcept nogil:
        cdef LogSum total
        cdef Py_ssize_t k
        start_log(&total, all_known_log(self))
        self.population = -1
        for k in range(self.strata.shape[0]):
            fill_tables(self, k)
            add_unknown(self, k, &total)
        return finish_log(&total)

    cdef double evaluate(self, double* gradient) noexcept nogil:
        cdef double value
        cdef Py_ssize_t j
        if self.vectorised is not None:
            value = self.vectorised.evaluate(self, gradient)
            if value > -INFINITY:
                return value
            for j in range(self.state.theta.shape[0] if gradient != NULL else 0):
                gradient[j] = 0
        return Latent.evaluate(self, gradient)

    cdef double refresh(self, bint scored) noexcept nogil:
        cdef double value
        cdef bint sites = self.vectorised is not None and self.form != NO_ENTRY and not self.vectorised.enters
        if sites and self.method == COUNTS:
            value, self.pooled = self.vectorised.draw_occupied(self), True
            if value > -INFINITY:
                return value
        return Latent.refresh(self, scored)

    cdef double part(self, const int32_t* cells, Py_ssize_t n, const int32_t* units, Py_ssize_t size) noexcept nogil:
        cdef LogSum total
        cdef double known = 0
        cdef Py_ssize_t i
        for i in range(n):
            known += known_log(&self.cells[cells[i]])
        start_log(&total, known)
        self.population = -1
        for i in range(size):
            fill_tables(self, units[i])
            add_unknown(self, units[i], &total)
        return finish_log(&total)

    cdef double visit_strata(self, bint scored, bint starting) noexcept nogil:
        """The log-likelihood comes from the same tables as the states."""
        cdef LogSum total
        cdef Py_ssize_t k, i
        cdef Animal* animal
        start_log(&total, all_known_log(self) if scored else 0)
        start_tally(self)
        self.pooled = False
        for k in range(self.strata.shape[0]):
            fill_tables(self, k)
            if scored:
                add_unknown(self, k, &total)
            if self.method == COUNTS or self.expecting:
                draw_counts(self, k)
                continue
            for i in range(self.stratum_start[k], self.stratum_start[k + 1]):
                animal = &self.animals[self.by_stratum[i]]
                if self.method == INDIVIDUAL:
                    draw_path(self, animal)
                elif starting:
                    start_sites(self, animal)
                else:
                    draw_sites(self, animal)
                tally_path(self, animal)
        tally_entries(self)
        return finish_log(&total)

    cdef double draw(self, bint scored) noexcept nogil:
        return self.visit_strata(scored, False)

    cdef double start(self) noexcept nogil:
        return self.visit_strata(True, True)

    cdef double expect(self, double* gradient) noexcept nogil:
        self.expecting = True
        cdef double value = self.visit_strata(True, False)
        self.expecting = False
        return value

    cdef void row_log_likelihoods(self, double* out) noexcept nogil:
        cdef Py_ssize_t j, row, k = -1
        self.population = -1
        for j in range(self.row_order.shape[0]):
            row = self.row_order[j]
            if self.rows[row].stratum != k:
                k = self.rows[row].stratum
                fill_tables(self, k)
            out[row] = history_log(self, &self.rows[row], &self.y[row, 0], self.recovered[row] >= 0)

    def record_in(self, census, paths):
        self.census, self.paths = census, paths

    cdef void record(self, Py_ssize_t draw) noexcept nogil:
        cdef Py_ssize_t i
        if self.pooled:
            self.census[1, draw, 0, 0] = self.B[0, 0]
        elif self.census.shape[2]:
            record_census(self, draw)
        for i in range(self.paths.shape[2]):
            self.paths[0, draw, i] = self.animals[i].entry if self.animals[i].w else self.T
            self.paths[1, draw, i] = self.animals[i].exit

    # The same draws one at a time, for teaching and for tests.

    cpdef double show_tables(self, Py_ssize_t k):
        """Fill the tables of stratum k, which Python can then read. Returns the chance of never entering."""
        self.population = -1
        fill_tables(self, k)
        return self.outside

    cdef Animal* meet(self, Py_ssize_t i):
        self.show_tables(self.animals[i].stratum)
        return &self.animals[i]

    def draw_animal(self, Py_ssize_t i):
        draw_path(self, self.meet(i))

    def draw_site(self, Py_ssize_t i, Py_ssize_t t):
        draw_site(self, self.meet(i), t)

    def flip_chance(self, Py_ssize_t i, Py_ssize_t t):
        cdef Animal flipped
        return flip_chance(self, self.meet(i), t, &flipped)

    def path_log(self, Py_ssize_t i, int32_t entry, int32_t exit, bint w):
        cdef Animal animal = self.meet(i)[0]
        animal.entry, animal.exit, animal.w = entry, exit, w
        return path_log(self, &animal)

    def tally(self):
        """Count the animals as they stand, after draw_animal or draw_site."""
        cdef Py_ssize_t i
        start_tally(self)
        for i in range(self.animals.shape[0]):
            tally_path(self, &self.animals[i])
        tally_entries(self)


cdef void record_census(Spells s, Py_ssize_t draw) noexcept nogil:
    """census[quantity, draw, population, t] for N, B, e, and the chance of not having entered before t.

    Populations past the last that is kept are added to its N and B: occupancy wants only the total.
    """
    cdef Py_ssize_t g, t, kept = s.census.shape[2]
    cdef double waiting
    for g in range(kept):
        fill_entry(s, g)
        waiting = s.outside
        for t in range(s.census.shape[3] - 1, -1, -1):
            waiting += s.e[t]
            s.census[0, draw, g, t], s.census[1, draw, g, t] = s.N[g, t], s.B[g, t]
            s.census[2, draw, g, t], s.census[3, draw, g, t] = s.e[t], waiting
    for g in range(kept, s.N.shape[0]):
        for t in range(s.census.shape[3]):
            s.census[0, draw, kept - 1, t] += s.N[g, t]
            s.census[1, draw, kept - 1, t] += s.B[g, t]
