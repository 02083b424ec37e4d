# Updates along a line in theta, given the counts: one effect, one coefficient made orthogonal to the others,
# or a translation move (Liu & Sabatti 2000), which leaves every cell as it is, so that only the prior has a say.


cdef enum:
    SETTLING_SWEEPS = 20  # these take slice steps alone, which come in safely from a dispersed start
    SLICE_EVERY = 16  # later, one step in this many is a slice step, to leave places where Newton steps stick


cdef struct LineTuning:  # what burn-in learns of one line
    double relaxation  # in [0, 0.85]: how far past the conditional mean a Newton step aims, as a share of the way there
    double previous  # the last step taken
    double curvature  # a moving average
    int64_t period  # in sweeps


cdef inline void tune_line(LineTuning* own, double step, double curvature, double rate) noexcept nogil:
    """Between independent draws, a third of the steps go the way of the one before. More mark a slow drift."""
    cdef double vote = -1 if step == 0 else 0 if own.previous == 0 else 1 if step * own.previous > 0 else -0.56
    own.relaxation = fmin(fmax(own.relaxation + rate * vote, 0), 0.85)
    own.curvature += rate * (curvature - own.curvature)
    own.previous = step


@cython.final
cdef class Lines(Update):
    cdef State s
    cdef const int64_t[::1] member_start, cell_start
    cdef const Link[::1] members  # a step of 1 adds each weight to theta[index]; no two members are partners
    cdef const Link[::1] cells  # and so to the eta of these cells
    cdef const double[::1] reach  # the sd of a wide prior, which a slice should be able to cross; else 0
    cdef LineTuning[::1] tuning
    cdef double[::1] origin
    cdef Py_ssize_t k  # the line in hand
    cdef Curve curve  # at the last point placed

    def __init__(self, State s, plan, tuning, origin):
        self.s, self.reach, self.tuning, self.origin = s, plan.reach, tuning, origin
        self.member_start, self.members = plan.members.start, plan.members.links
        self.cell_start, self.cells = plan.cells.start, plan.cells.links

    cdef inline void add_prior(self, Curve* curve, const Link* member) noexcept nogil:
        cdef Curve prior = self.s.prior(member.index)
        curve.value += prior.value
        curve.gradient += member.weight * prior.gradient
        curve.curvature += member.weight * member.weight * prior.curvature

    cdef inline Curve begin(self, Py_ssize_t k) noexcept nogil:
        cdef Curve curve = Curve(0, 0, 1e-12)
        cdef Py_ssize_t i, members = self.member_start[k], cells = self.cell_start[k]
        cdef Cell* cell
        self.k = k
        for i in range(members, self.member_start[k + 1]):
            self.origin[i - members] = self.s.theta[self.members[i].index]
            self.add_prior(&curve, &self.members[i])
        for i in range(cells, self.cell_start[k + 1]):
            cell = &self.s.cells[self.cells[i].index]
            self.s.saved[i - cells] = cell.chance
            add_cell(&curve, cell, &cell.chance, self.cells[i].weight)
        return curve

    cdef double place(self, double step) noexcept nogil:
        cdef Curve curve = Curve(0, 0, 1e-12)
        cdef Py_ssize_t i, members = self.member_start[self.k], cells = self.cell_start[self.k]
        cdef Cell* cell
        cdef Pending pending
        pending.size = 0
        for i in range(members, self.member_start[self.k + 1]):
            self.s.theta[self.members[i].index] = self.origin[i - members] + step * self.members[i].weight
            self.add_prior(&curve, &self.members[i])
        if curve.value > -INFINITY:
            for i in range(cells, self.cell_start[self.k + 1]):
                cell = &self.s.cells[self.cells[i].index]
                request(&pending, &cell.chance, self.s.saved[i - cells].eta + step * self.cells[i].weight, cell)
            if pending.size:
                settle(&pending)
            for i in range(cells, self.cell_start[self.k + 1]):
                cell = &self.s.cells[self.cells[i].index]
                add_cell(&curve, cell, &cell.chance, self.cells[i].weight)
        self.curve = curve
        return curve.value

    cdef inline void undo(self) noexcept nogil:
        cdef Py_ssize_t i, members = self.member_start[self.k], cells = self.cell_start[self.k]
        for i in range(members, self.member_start[self.k + 1]):
            self.s.theta[self.members[i].index] = self.origin[i - members]
        for i in range(cells, self.cell_start[self.k + 1]):
            self.s.cells[self.cells[i].index].chance = self.s.saved[i - cells]

    cdef void newton(self, Py_ssize_t k, double rate) noexcept nogil:
        """Metropolis, proposing from the normal that one Newton step fits: nearly a fresh draw for one evaluation.

        Where the latent states hold a line back, it over-relaxes (Adler 1981), and so drifts nearly twice as fast.
        """
        cdef LineTuning* own = &self.tuning[k]
        cdef Curve here = self.begin(k)
        cdef double z = normal(self.s.rng), variance = 1 / here.curvature, back, ratio, needed
        cdef double pull = 1 + own.relaxation, noise = pull * (1 - own.relaxation)
        cdef double step = pull * here.gradient * variance + z * sqrt(noise * variance)
        cdef bint accepted = self.place(step) > -INFINITY
        if accepted:
            back = step * self.curve.curvature + pull * self.curve.gradient
            ratio = self.curve.curvature * variance
            needed = 2 * (log_uniform(self.s.rng) + here.value - self.curve.value) - z * z
            needed += back * back / (noise * self.curve.curvature)
            # Accept if needed < log(ratio). That log is at least 1 - 1 / ratio, which mostly settles it.
            accepted = needed * ratio < ratio - 1 or needed < log(ratio)
        if not accepted:
            self.undo()
        if rate:
            tune_line(own, step if accepted else 0, here.curvature, rate)

    cdef void slice(self, Py_ssize_t k) noexcept nogil:
        """Slower than `newton`, but it finds its way from anywhere, so the two take turns."""
        cdef double log_density = self.begin(k).value, information = 0.1
        cdef const Cell* cell
        cdef const Link* member
        cdef Py_ssize_t i
        # The width may depend on anything but the place on the line.
        for i in range(self.cell_start[k], self.cell_start[k + 1]):
            cell = &self.s.cells[self.cells[i].index]
            information += self.cells[i].weight ** 2 * (
                cell.successes if cell.kind == LOG
                else (cell.successes * cell.failures) / (cell.successes + cell.failures + 1)
            )
        for i in range(self.member_start[k], self.member_start[k + 1]):
            member = &self.members[i]
            if self.s.priors[member.index].density == EFFECT:
                information += member.weight ** 2 / self.s.theta[self.s.priors[member.index].sd] ** 2
        slice_step(self, self.s.rng, log_density, 3 * fmax(1 / sqrt(information), self.reach[k]))

    cdef void move(self, const Turn* turn) noexcept nogil:
        cdef Py_ssize_t k
        cdef int64_t number, period
        for k in range(self.reach.shape[0]):
            number, period = turn.number + k, self.tuning[k].period  # the lines wait for different turns
            if turn.sweep < SETTLING_SWEEPS or (number % SLICE_EVERY == 0 and number % (SLICE_EVERY * period) == 0):
                self.slice(k)
            elif period == 1 or number % period == 0:
                self.newton(k, turn.rate)

    # One line at a time, for teaching.

    def draw_one(self, Py_ssize_t k):
        self.slice(k)

    def profile(self, Py_ssize_t k, const double[::1] steps, double[::1] out):
        """The log conditional density at these steps along line k."""
        cdef Py_ssize_t i
        self.begin(k)
        for i in range(steps.shape[0]):
            out[i] = self.place(steps[i])
        self.undo()
