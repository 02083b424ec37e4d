# Updates along a line in theta, given the counts: one effect, one coefficient made orthogonal to the others,
# or a translation move (Liu & Sabatti 2000), which leaves every cell as it is, so that only the prior has a say.


cdef enum:
    SETTLING_SWEEPS = 20  # these take slice steps alone, which come in safely from a dispersed start
    SLICE_EVERY = 16  # later, one step in this many is a slice step, to leave places where Newton steps stick


cdef double MOST_RELAXATION = 0.85  # nearer to 1, a step would only mirror the point, and bring in nothing new
cdef double TURN_WEIGHT = 0.56  # of a step that turns back, against one that goes on; see tune_line
cdef double LEAST_CURVATURE = 1e-12  # keeps a Newton step finite where the density is flat
cdef double LEAST_INFORMATION = 0.1  # keeps a slice within about 10 logits where the counts say nothing


cdef struct LineTuning:  # what burn-in learns of one line
    double relaxation  # how far past the conditional mean a Newton step aims, as a share of the way there
    double previous  # the last step taken
    double curvature  # a moving average
    int64_t period  # in Gibbs steps


cdef inline void tune_line(LineTuning* tuning, double step, double curvature, double rate) noexcept nogil:
    """Between independent draws, a third of the steps go the way of the one before. More mark a slow drift.

    The relaxation grows until only a little over a third do, and falls with every rejection, which is a step of 0.
    """
    cdef double change
    if step == 0:
        change = -1
    elif tuning.previous == 0:
        change = 0
    else:
        change = 1 if step * tuning.previous > 0 else -TURN_WEIGHT
    tuning.relaxation = fmin(fmax(tuning.relaxation + rate * change, 0), MOST_RELAXATION)
    tuning.curvature += rate * (curvature - tuning.curvature)
    tuning.previous = step


@cython.final
cdef class Lines(Update):
    cdef State state
    cdef const int64_t[::1] member_start, cell_start
    cdef const Link[::1] members  # a step of 1 adds each weight to theta[index]; no two members are partners
    cdef const Link[::1] cells  # and so to the eta of these cells
    cdef const double[::1] reach  # the sd of a wide prior, which a slice should be able to cross; else 0
    cdef LineTuning[::1] tuning
    cdef double[::1] origin  # the members' values at step 0
    cdef Py_ssize_t k  # the line in hand
    cdef Curve curve  # at the last point placed

    def __init__(self, State state, plan, tuning, origin):
        self.state, self.reach, self.tuning, self.origin = state, plan.reach, tuning, origin
        self.member_start, self.members = plan.members.start, plan.members.links
        self.cell_start, self.cells = plan.cells.start, plan.cells.links

    cdef inline void add_prior(self, Curve* curve, const Link* member) noexcept nogil:
        cdef Curve prior = self.state.prior(member.index)
        curve.value += prior.value
        curve.gradient += member.weight * prior.gradient
        curve.curvature += member.weight * member.weight * prior.curvature

    cdef inline Curve begin(self, Py_ssize_t k) noexcept nogil:
        """Take line k in hand, and save its members and cells. Returns the log conditional density at step 0."""
        cdef Curve curve = Curve(0, 0, LEAST_CURVATURE)
        cdef Py_ssize_t i, first_member = self.member_start[k], first_cell = self.cell_start[k]
        cdef Cell* cell
        self.k = k
        for i in range(first_member, self.member_start[k + 1]):
            self.origin[i - first_member] = self.state.theta[self.members[i].index]
            self.add_prior(&curve, &self.members[i])
        for i in range(first_cell, self.cell_start[k + 1]):
            cell = &self.state.cells[self.cells[i].index]
            self.state.saved[i - first_cell] = cell.chance
            add_cell(&curve, cell, &cell.chance, self.cells[i].weight)
        return curve

    cdef double place(self, double step) noexcept nogil:
        cdef Curve curve = Curve(0, 0, LEAST_CURVATURE)
        cdef Py_ssize_t i, first_member = self.member_start[self.k], first_cell = self.cell_start[self.k]
        cdef Cell* cell
        cdef double eta
        cdef Pending pending
        pending.size = 0
        for i in range(first_member, self.member_start[self.k + 1]):
            self.state.theta[self.members[i].index] = self.origin[i - first_member] + step * self.members[i].weight
            self.add_prior(&curve, &self.members[i])
        if curve.value > -INFINITY:
            for i in range(first_cell, self.cell_start[self.k + 1]):
                cell = &self.state.cells[self.cells[i].index]
                eta = self.state.saved[i - first_cell].eta + step * self.cells[i].weight
                request(&pending, &cell.chance, eta, cell)
            if pending.size:
                settle(&pending)
            for i in range(first_cell, self.cell_start[self.k + 1]):
                cell = &self.state.cells[self.cells[i].index]
                add_cell(&curve, cell, &cell.chance, self.cells[i].weight)
        self.curve = curve
        return curve.value

    cdef inline void undo(self) noexcept nogil:
        cdef Py_ssize_t i, first_member = self.member_start[self.k], first_cell = self.cell_start[self.k]
        for i in range(first_member, self.member_start[self.k + 1]):
            self.state.theta[self.members[i].index] = self.origin[i - first_member]
        for i in range(first_cell, self.cell_start[self.k + 1]):
            self.state.cells[self.cells[i].index].chance = self.state.saved[i - first_cell]

    cdef void newton(self, Py_ssize_t k, double rate) noexcept nogil:
        """Metropolis, proposing from the normal that one Newton step fits: nearly a fresh draw for one evaluation.

        Where the latent states hold a line back, it over-relaxes (Adler 1981), and so drifts nearly twice as fast.
        With a relaxation r, the proposal aims at 1 + r times the Newton step, with 1 - r ** 2 times its variance.
        """
        cdef LineTuning* tuning = &self.tuning[k]
        cdef Curve here = self.begin(k)
        cdef double z = normal(self.state.rng), variance = 1 / here.curvature
        cdef double aim = 1 + tuning.relaxation, noise = aim * (1 - tuning.relaxation)
        cdef double step = aim * here.gradient * variance + z * sqrt(noise * variance)
        cdef double miss_back, curvature_ratio, threshold
        cdef bint accepted = self.place(step) > -INFINITY
        if accepted:
            # Twice the log of the Metropolis-Hastings test, rearranged as threshold < log(curvature_ratio).
            miss_back = step * self.curve.curvature + aim * self.curve.gradient
            curvature_ratio = self.curve.curvature * variance
            threshold = 2 * (log_uniform(self.state.rng) + here.value - self.curve.value) - z * z
            threshold += miss_back * miss_back / (noise * self.curve.curvature)
            # log(x) is at least 1 - 1 / x, which mostly settles the test without a log.
            accepted = threshold * curvature_ratio < curvature_ratio - 1 or threshold < log(curvature_ratio)
        if not accepted:
            self.undo()
        if rate:
            tune_line(tuning, step if accepted else 0, here.curvature, rate)

    cdef void slice(self, Py_ssize_t k) noexcept nogil:
        """Slower than `newton`, but it finds its way from anywhere, so the two take turns."""
        cdef double log_density = self.begin(k).value, information = LEAST_INFORMATION
        cdef const Cell* cell
        cdef const Link* member
        cdef Py_ssize_t i
        # The width is three conditional sds, guessed from the counts. It may not depend on the place on the line.
        for i in range(self.cell_start[k], self.cell_start[k + 1]):
            cell = &self.state.cells[self.cells[i].index]
            information += self.cells[i].weight ** 2 * (
                cell.successes if cell.kind == LOG
                else (cell.successes * cell.failures) / (cell.successes + cell.failures + 1)
            )
        for i in range(self.member_start[k], self.member_start[k + 1]):
            member = &self.members[i]
            if self.state.priors[member.index].density == EFFECT:
                information += member.weight ** 2 / self.state.theta[self.state.priors[member.index].sd] ** 2
        slice_step(self, self.state.rng, log_density, 3 * fmax(1 / sqrt(information), self.reach[k]))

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
