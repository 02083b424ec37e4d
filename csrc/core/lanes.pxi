# Cells for LANES animals at once, straight from theta. gibbscr.engine.lanes makes the plan, and defines its words.
#
# The linear predictor of a pack of cells is split as
#
#     eta[lane] = base[lane] + shift,
#
# where the shift is the same in all lanes, as a year's effect is, and the base is the rest, such as each animal's
# covariates and effect. The packs of a batch have few bases between them, and all batches have few shifts. Since
# exp(-eta) = exp(-base) * exp(-shift), a logit then costs one multiplication and one division.

cdef extern from "core/lanes.h" nogil:
    enum:
        LANES
        PARTS

    ctypedef struct LaneLogs:
        pass

    void lanes_fill(double* out, double value)
    void lanes_add(double* out, const double* weight, double value)
    void lanes_add_product(double* out, const double* a, const double* b)
    void lanes_dot_to_parts(double* parts, const double* a, const double* b)
    double lanes_dot(const double* a, const double* b)
    double lanes_sum(const double* a)
    void lanes_gather(double* out, const int32_t* places, const double* values)
    void lanes_scatter(double* out, const int32_t* places, const double* values)
    void lanes_start_logs(LaneLogs* total, double least)
    void lanes_add_logs(LaneLogs* total, double* slope, const double* chance, const double* frequency, bint singles)
    double lanes_finish_logs(const LaneLogs* total)
    bint lanes_in_range(const LaneLogs* total, const double* chance)

cdef extern from "core/links.h" nogil:
    enum:
        MODERATE

    ctypedef struct Lanes:
        double p[LANES]
        double q[LANES]
        double slope[LANES]

    bint lanes_odds_against(double* odds, const double* eta)
    void lanes_from_odds(Lanes* cell, const double* odds, double factor)
    void lanes_logit(Lanes* cell, const double* eta, double shift)
    void lanes_probit(Lanes* cell, const double* eta, double shift)
    void lanes_cloglog(Lanes* cell, const double* eta, double shift)
    void lanes_exp(Lanes* cell, const double* eta, double shift)
    void lanes_logit_slope(Lanes* cell)
    void lanes_power(Lanes* cell, const double* power)
    void lanes_score(double* score, double* parts, const Lanes* cell, Lanes* adjoint, bint is_plain, bint uses_q)

BATCH_SIZE = LANES
PARTIAL_SUMS = PARTS


cdef struct Scalar:  # an earlier scalar, plus weight * theta[parameter]; the first scalar is 0
    int32_t earlier
    int32_t parameter  # or -1, for the weight alone
    double weight


cdef struct BaseTerm:  # a row of `weights`, times a scalar or else times a row of `gathered`
    int32_t weights
    int32_t scalar  # or -1
    int32_t gathered


cdef struct Base:  # its terms and its packs end where those of the next begin
    int32_t first_term
    int32_t first_pack
    int32_t has_logits


cdef struct Pack:
    int32_t slot  # it is written from this row of LANES numbers on
    int32_t shift  # a scalar
    int32_t kind  # the link of its cells, if they share one
    int32_t is_plain  # whether they are all logits with a power of 1
    int32_t power  # a row of `weights`, or -1 if every power is 1
    int32_t mixed  # a row of `mixed_cells` if their links differ, and else -1


@cython.final
cdef class LaneCells:
    """An evaluation calls `begin`, then `predict` and `differentiate` for each batch, and then `add_gradient`."""

    cdef State state
    cdef const Scalar[::1] scalars
    cdef const int64_t[::1] first_base  # of each batch
    cdef const Base[::1] bases
    cdef const BaseTerm[::1] terms
    cdef const Pack[::1] packs
    cdef const double[:, ::1] weights
    cdef const int32_t[:, ::1] parameters  # those of each row of `gathered`
    cdef const int32_t[:, ::1] mixed_cells

    cdef double[::1] values, factors  # of the scalars: x, and exp(-x)
    cdef double[:, ::1] gathered
    cdef double[:, ::1] by_scalar, by_gathered  # the log-likelihood's derivatives; the first has PARTS partial sums

    def __init__(self, State state, plan, values, factors, by_scalar, gathered, by_gathered):
        self.state, self.scalars, self.first_base, self.bases = state, plan.scalars, plan.first_base, plan.bases
        self.terms, self.packs, self.weights = plan.terms, plan.packs, plan.weights
        self.parameters, self.mixed_cells = plan.parameters, plan.mixed_cells
        self.values, self.factors, self.by_scalar = values, factors, by_scalar
        self.gathered, self.by_gathered = gathered, by_gathered

    cdef void begin(self, bint with_gradient) noexcept nogil:
        """Compute what all batches share."""
        cdef const double* theta = &self.state.theta[0]
        cdef double* values = &self.values[0]
        cdef double* factors = &self.factors[0]
        cdef const Scalar* scalar
        cdef double entry
        cdef Py_ssize_t k, count = self.scalars.shape[0]
        factors[0] = 0
        for k in range(1, count):
            scalar = &self.scalars[k]
            entry = scalar.weight * theta[scalar.parameter] if scalar.parameter >= 0 else scalar.weight
            values[k] = values[scalar.earlier] + entry
            factors[k] = -values[k]
        exponentiate(count, factors)
        for k in range(self.parameters.shape[0]):
            lanes_gather(&self.gathered[k, 0], &self.parameters[k, 0], theta)
            if with_gradient:
                lanes_fill(&self.by_gathered[k, 0], 0)
        if with_gradient:
            memset(&self.by_scalar[0, 0], 0, count * PARTS * sizeof(double))

    cdef void predict(self, Py_ssize_t batch, double* slots) noexcept nogil:
        """Write each of the batch's packs, as Lanes, in its place among the slots."""
        cdef double[LANES] base, odds
        cdef const BaseTerm* term
        cdef const Pack* pack
        cdef Lanes* out
        cdef bint has_odds
        cdef Py_ssize_t b, k
        for b in range(self.first_base[batch], self.first_base[batch + 1]):
            lanes_fill(base, 0)
            for k in range(self.bases[b].first_term, self.bases[b + 1].first_term):
                term = &self.terms[k]
                if term.scalar >= 0:
                    lanes_add(base, &self.weights[term.weights, 0], self.values[term.scalar])
                else:
                    lanes_add_product(base, &self.weights[term.weights, 0], &self.gathered[term.gathered, 0])
            has_odds = self.bases[b].has_logits and lanes_odds_against(odds, base)
            for k in range(self.bases[b].first_pack, self.bases[b + 1].first_pack):
                pack = &self.packs[k]
                out = <Lanes*> (slots + pack.slot * LANES)
                if pack.is_plain and has_odds and fabs(self.values[pack.shift]) <= MODERATE:
                    lanes_from_odds(out, odds, self.factors[pack.shift])
                else:
                    self.apply_link(pack, base, out)

    cdef void apply_link(self, const Pack* pack, const double* base, Lanes* out) noexcept nogil:
        """For a pack of any kind, and predictors of any size."""
        cdef double shift = self.values[pack.shift]
        cdef Py_ssize_t lane, cell
        if pack.mixed >= 0:
            for lane in range(LANES):
                cell = self.mixed_cells[pack.mixed, lane]
                out.slope[lane] = self.state.inverse_link(cell, base[lane] + shift, &out.p[lane], &out.q[lane])
            return
        if pack.kind == LOG:
            lanes_exp(out, base, shift)
            return
        if pack.kind == PROBIT:
            lanes_probit(out, base, shift)
        elif pack.kind == CLOGLOG:
            lanes_cloglog(out, base, shift)
        else:
            lanes_logit(out, base, shift)
            lanes_logit_slope(out)
        if pack.power >= 0:
            lanes_power(out, &self.weights[pack.power, 0])

    cdef inline void differentiate(
        self, Py_ssize_t batch, const double* slots, double* adjoints, bint uses_q
    ) noexcept nogil:
        """Take up and clear the derivatives in each p, and in each q if `uses_q`. They are laid out as `slots`."""
        cdef double[LANES] score  # the derivative in the base
        cdef const BaseTerm* term
        cdef const Pack* pack
        cdef Py_ssize_t b, k, place
        for b in range(self.first_base[batch], self.first_base[batch + 1]):
            lanes_fill(score, 0)
            for k in range(self.bases[b].first_pack, self.bases[b + 1].first_pack):
                pack = &self.packs[k]
                place = pack.slot * LANES
                lanes_score(
                    score,
                    &self.by_scalar[pack.shift, 0],
                    <const Lanes*> (slots + place),
                    <Lanes*> (adjoints + place),
                    pack.is_plain,
                    uses_q,
                )
            for k in range(self.bases[b].first_term, self.bases[b + 1].first_term):
                term = &self.terms[k]
                if term.scalar >= 0:
                    lanes_dot_to_parts(&self.by_scalar[term.scalar, 0], score, &self.weights[term.weights, 0])
                else:
                    lanes_add_product(&self.by_gathered[term.gathered, 0], score, &self.weights[term.weights, 0])

    cdef void add_gradient(self, double* gradient) noexcept nogil:
        """Pass on to theta all that `differentiate` has taken up."""
        cdef double* passed = &self.factors[0]  # their memory is free now, and holds what later scalars pass back
        cdef const Scalar* scalar
        cdef double slope
        cdef Py_ssize_t k
        memset(passed, 0, self.scalars.shape[0] * sizeof(double))
        for k in range(self.scalars.shape[0] - 1, 0, -1):
            scalar = &self.scalars[k]
            slope = passed[k] + sum_of_parts(&self.by_scalar[k, 0])
            passed[scalar.earlier] += slope
            if scalar.parameter >= 0:
                gradient[scalar.parameter] += scalar.weight * slope
        for k in range(self.parameters.shape[0]):
            lanes_scatter(gradient, &self.parameters[k, 0], &self.by_gathered[k, 0])
