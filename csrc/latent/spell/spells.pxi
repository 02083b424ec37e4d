# The latent step for animals that live one spell: they enter, survive for a while, and die.
#
# The captures show that an animal was alive from its first sign of life to its last. The successes and failures of that
# stretch are the cells' `known` counts, and never change. The kernels deal only with the unknown rest: the time before
# the first capture, the time after the last, and the animals that were never caught.
#
# likelihood.pxi sums that rest out. counts.pxi, individual.pxi and single_site.pxi are three ways to draw it, and
# tally.pxi turns a draw into successes and failures.

from gibbscr.program.kinds import ENTRY_FORMS, LATENT_FORMS

# How animals enter, as gibbscr.program.Populations defines it. The fourth form is the superpopulation.
cdef int NO_ENTRY = ENTRY_FORMS.index("none")
cdef int GAMMA_ENTRY = ENTRY_FORMS.index("gamma")
cdef int MODELLED_ENTRY = ENTRY_FORMS.index("modelled")

# How the states are drawn. The third form is one site at a time.
cdef int DRAWS_COUNTS = LATENT_FORMS.index("counts")
cdef int DRAWS_PATHS = LATENT_FORMS.index("individual")

cdef enum:
    NO_POPULATION = -1  # in place of the population whose entry tables are filled


cdef struct Visit:  # one stratum on one occasion
    int32_t phi  # the cell of survival to the next occasion
    int32_t p  # the cell of capture
    int32_t p_after  # the cell of capture for an animal that was caught on the occasion before
    int32_t r  # the cell of a dead recovery before the next occasion
    int64_t effort  # the number of chances of capture
    int64_t first_caught  # the number of animals that were first caught here
    int64_t last_released  # the number that were released here and never heard of again


cdef struct Stratum:
    int32_t population
    int32_t start  # no unknown state lies before this occasion
    int32_t releases_start  # no animal is last released before this occasion
    int32_t captures_stop  # no animal is first caught on this occasion or later
    int64_t unseen  # the number of all-zero histories


cdef struct Animal:  # z is 1 from entry to exit, both included
    int32_t stratum
    int32_t first  # the occasion of its first capture, or -1 if it was never caught
    int32_t last  # the last occasion on which it is known to have been alive
    int32_t closed  # whether it was lost on capture or found dead, so that `exit` must be `last`
    int32_t entry  # T if it never enters
    int32_t exit
    int32_t w  # 0 if it is left out of the superpopulation; its z then meets no data


@cython.final
cdef class Spells(Latent):
    # The model and the data, which all chains share. The class SpellTables describes them.
    cdef Py_ssize_t T  # the number of occasions
    cdef int entry_form, latent_form
    cdef bint has_trap_response, has_recoveries
    cdef const Stratum[::1] strata
    cdef const Visit[:, ::1] visits
    cdef const int32_t[::1] psi
    cdef const int32_t[:, ::1] entry
    cdef const double[::1] M
    cdef const double[:, ::1] known_N
    cdef const int64_t[::1] by_stratum, stratum_start  # stratum k has the animals by_stratum[start[k]:start[k + 1]]
    cdef const Animal[::1] rows
    cdef const int64_t[::1] rows_by_stratum
    cdef const uint8_t[:, ::1] y
    cdef const int32_t[::1] recovered

    # The state of this chain.
    cdef bitgen_t* rng
    cdef Cell[::1] cells
    cdef Animal[::1] animals  # empty where only counts are drawn
    cdef bint expecting  # whether the counts are to be expected values, and not draws

    # The numbers alive and entering, for each population and occasion. Each latent step counts them afresh.
    cdef double[:, ::1] N, B
    cdef double[:, ::1] ghosts  # those that enter with w = 0, which only single-site updates have
    cdef bint has_only_total  # whether B[0, 0] holds the number of all occupied sites, and the rest is stale

    # The tables of one population, which `fill_entry` fills. The head of likelihood.pxi defines these and the next.
    cdef Py_ssize_t filled_population
    cdef double[::1] b, e
    cdef double never_enters

    # The tables of one stratum, which `fill_tables` fills.
    cdef double[:, ::1] stay, leave
    cdef double[::1] miss, u, hidden
    cdef double[::1] hidden_later  # the sum of `hidden` over the occasions after t
    cdef double enters_unseen  # its sum over all occasions
    cdef double[::1] unseen_entrants  # how many of the animals that were never caught were drawn to enter at t

    cdef Vectorised vectorised  # or None, where the recursions by stratum are cheaper

    # Where `record` keeps each draw. The classes CensusDraws and LifeDraws describe these.
    cdef double[:, :, ::1] kept_alive, kept_entered, kept_entry_chance, kept_waiting_chance
    cdef int32_t[:, ::1] kept_entry, kept_exit

    def __init__(self, State state, model, chain):
        tables, recursions = model.tables, chain.recursions
        self.T, self.entry_form, self.latent_form = tables.occasions, tables.entry_form, LATENT_FORMS.index(model.form)
        self.has_trap_response, self.has_recoveries = tables.has_trap_response, tables.has_recoveries
        self.strata, self.visits = tables.strata, tables.visits
        self.psi, self.entry, self.M, self.known_N = tables.psi, tables.entry, tables.sizes, tables.known_alive
        self.by_stratum, self.stratum_start = model.index.order, model.index.start
        self.rows, self.rows_by_stratum = tables.rows, tables.rows_by_stratum
        self.y, self.recovered = tables.y, tables.recovered

        self.state, self.rng, self.cells = state, state.rng, state.cells
        self.animals, self.vectorised = chain.animals, chain.vectorised
        self.N, self.B, self.ghosts = chain.census.alive, chain.census.entered, chain.census.ghosts
        self.b, self.e = recursions.b, recursions.e
        self.stay, self.leave, self.miss, self.u = recursions.stay, recursions.leave, recursions.miss, recursions.u
        self.hidden, self.hidden_later = recursions.hidden, recursions.hidden_later
        self.unseen_entrants = recursions.unseen_entrants

    # The likelihood, with the states summed out.

    cdef double log_likelihood(self) noexcept nogil:
        cdef LogSum total
        cdef Py_ssize_t k
        start_log(&total, known_log_likelihood(self))
        forget_entry(self)
        for k in range(self.strata.shape[0]):
            fill_tables(self, k)
            add_unknown_parts(self, k, &total)
        return finish_log(&total)

    cdef double evaluate(self, double* gradient) noexcept nogil:
        cdef double value
        if self.vectorised is not None:
            value = self.vectorised.evaluate(self, gradient)
            if value > -INFINITY:
                return value
            # The chance of some history may have underflowed, so the recursions by stratum start again, in logs.
            if gradient != NULL:
                memset(gradient, 0, self.state.theta.shape[0] * sizeof(double))
        return Latent.evaluate(self, gradient)

    cdef double part(self, const int32_t* cells, Py_ssize_t n, const int32_t* units, Py_ssize_t size) noexcept nogil:
        """The units are strata."""
        cdef LogSum total
        cdef double known = 0
        cdef Py_ssize_t i
        for i in range(n):
            known += known_log_chance(&self.cells[cells[i]])
        start_log(&total, known)
        forget_entry(self)
        for i in range(size):
            fill_tables(self, units[i])
            add_unknown_parts(self, units[i], &total)
        return finish_log(&total)

    cdef void row_log_likelihoods(self, double* out) noexcept nogil:
        cdef Py_ssize_t row, place, filled_stratum = -1
        forget_entry(self)
        for place in range(self.rows_by_stratum.shape[0]):
            row = self.rows_by_stratum[place]
            if self.rows[row].stratum != filled_stratum:
                filled_stratum = self.rows[row].stratum
                fill_tables(self, filled_stratum)
            out[row] = history_log_likelihood(self, &self.rows[row], &self.y[row, 0], self.recovered[row] >= 0)

    # Drawing the states.

    cdef double draw(self, bint scored) noexcept nogil:
        return self.draw_strata(scored, False)

    cdef double start(self) noexcept nogil:
        return self.draw_strata(True, True)

    cdef double expect(self, double* gradient) noexcept nogil:
        self.expecting = True
        cdef double value = self.draw_strata(True, False)
        self.expecting = False
        return value

    cdef double refresh(self, bint scored) noexcept nogil:
        """Occupancy reports only the number of occupied sites, which the batches can draw without counting trials."""
        cdef double value
        cdef bint has_batched_sites = self.vectorised is not None and self.vectorised.has_sites
        if has_batched_sites and self.latent_form == DRAWS_COUNTS:
            value = self.vectorised.draw_occupied(self)
            self.has_only_total = True
            if value > -INFINITY:
                return value
        return Latent.refresh(self, scored)

    cdef double draw_strata(self, bint scored, bint starting) noexcept nogil:
        """Draw and tally all the states. The same tables give the log-likelihood, which is returned if `scored`."""
        cdef LogSum total
        cdef Py_ssize_t k
        start_log(&total, known_log_likelihood(self) if scored else 0)
        start_tally(self)
        self.has_only_total = False
        for k in range(self.strata.shape[0]):
            fill_tables(self, k)
            if scored:
                add_unknown_parts(self, k, &total)
            if self.latent_form == DRAWS_COUNTS or self.expecting:
                draw_counts(self, k)
            else:
                self.draw_animals(k, starting)
        tally_entries(self)
        return finish_log(&total)

    cdef inline void draw_animals(self, Py_ssize_t k, bint starting) noexcept nogil:
        """Draw and tally each animal of stratum k, whose tables are filled."""
        cdef Animal* animal
        cdef Py_ssize_t place
        for place in range(self.stratum_start[k], self.stratum_start[k + 1]):
            animal = &self.animals[self.by_stratum[place]]
            if self.latent_form == DRAWS_PATHS:
                draw_path(self, animal)
            elif starting:
                start_sites(self, animal)
            else:
                draw_sites(self, animal)
            tally_path(self, animal)

    # Keeping the draws.

    def record_in(self, census, lives):
        self.kept_alive, self.kept_entered = census.alive, census.entered
        self.kept_entry_chance, self.kept_waiting_chance = census.entry_chance, census.waiting_chance
        self.kept_entry, self.kept_exit = lives.entry, lives.exit

    cdef void record(self, Py_ssize_t draw) noexcept nogil:
        cdef Py_ssize_t i
        if self.has_only_total:
            self.kept_entered[draw, 0, 0] = self.B[0, 0]
        elif self.kept_alive.shape[1]:
            self.record_census(draw)
        for i in range(self.kept_entry.shape[1]):
            self.kept_entry[draw, i] = self.animals[i].entry if self.animals[i].w else self.T
            self.kept_exit[draw, i] = self.animals[i].exit

    cdef void record_census(self, Py_ssize_t draw) noexcept nogil:
        """Populations beyond those kept are added to the last kept one, since occupancy reports only their total."""
        cdef Py_ssize_t population, t, kept = self.kept_alive.shape[1], occasions = self.kept_alive.shape[2]
        cdef double waiting
        for population in range(kept):
            fill_entry(self, population)
            waiting = self.never_enters
            for t in range(occasions - 1, -1, -1):
                waiting += self.e[t]
                self.kept_alive[draw, population, t] = self.N[population, t]
                self.kept_entered[draw, population, t] = self.B[population, t]
                self.kept_entry_chance[draw, population, t] = self.e[t]
                self.kept_waiting_chance[draw, population, t] = waiting
        for population in range(kept, self.N.shape[0]):
            for t in range(occasions):
                self.kept_alive[draw, kept - 1, t] += self.N[population, t]
                self.kept_entered[draw, kept - 1, t] += self.B[population, t]

    # The same draws one at a time, for teaching and for tests.

    cpdef void show_tables(self, Py_ssize_t k):
        """Fill the tables of stratum k, which Python can then read."""
        forget_entry(self)
        fill_tables(self, k)

    cdef Animal* animal_with_tables(self, Py_ssize_t i):
        """Animal i, after the tables of its stratum have been filled."""
        self.show_tables(self.animals[i].stratum)
        return &self.animals[i]

    def draw_animal(self, Py_ssize_t i):
        draw_path(self, self.animal_with_tables(i))

    def draw_site(self, Py_ssize_t i, Py_ssize_t t):
        draw_site(self, self.animal_with_tables(i), t)

    def flip_chance(self, Py_ssize_t i, Py_ssize_t t):
        cdef Animal flipped
        return flip_chance(self, self.animal_with_tables(i), t, &flipped)

    def path_log_chance(self, Py_ssize_t i, int32_t entry, int32_t exit, bint w):
        cdef Animal animal = self.animal_with_tables(i)[0]
        animal.entry, animal.exit, animal.w = entry, exit, w
        return path_log_chance(self, &animal)

    def tally(self):
        """Count the animals as they stand, after `draw_animal` or `draw_site`."""
        cdef Py_ssize_t i
        start_tally(self)
        for i in range(self.animals.shape[0]):
            tally_path(self, &self.animals[i])
        tally_entries(self)
