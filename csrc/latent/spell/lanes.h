/* The loops of vectorised.pxi. Each does one operation for LANES histories, without branches. */

#pragma once

#include "core/links.h"

/* What a step does for one history: multiply by q, by 1 or by p, or sum over staying and leaving. */
enum { FAILURE = -1, SKIPPED = 0, SUCCESS = 1, EITHER = 2 };

static inline double factor_of(double code, double p, double q) {
    double known = code < 0 ? q : 1;
    return code > 0 ? p : known;
}

/* `unreported` is the chance that a death is not reported. It is NULL if no history sums over this step. */
static inline void lanes_step(double *out, const double *in, const Lanes *cell, const float *codes, const double *unreported) {
    if (!unreported) {
        EACH out[l] = factor_of(codes[l], cell->p[l], cell->q[l]) * in[l];
        return;
    }
    EACH {
        double code = codes[l], leaving = cell->q[l] * unreported[l];
        out[l] = factor_of(code, cell->p[l], cell->q[l]) * in[l] + (code > SUCCESS ? leaving : 0);
    }
}

/* The same step in reverse. `weight` is the derivative of the log-likelihood in `out`, and becomes that in `in`. The
 * derivative in the cell's p is added to `by_p`. */
static inline void lanes_reverse(double *weight, double *by_p, const double *in, const Lanes *cell, const float *codes,
                                 const double *unreported) {
    if (!unreported) {
        EACH {
            double code = codes[l], by_out = weight[l], factor = factor_of(code, cell->p[l], cell->q[l]);
            by_p[l] += by_out * code * in[l];
            weight[l] = by_out * factor;
        }
        return;
    }
    EACH {
        double code = codes[l], by_out = weight[l], factor = factor_of(code, cell->p[l], cell->q[l]);
        double either = in[l] - unreported[l], known = code * in[l];
        by_p[l] += by_out * (code > SUCCESS ? either : known);
        weight[l] = by_out * factor;
    }
}

/* Several trials of one cell, which is the same in all lanes: multiply by p ^ successes * q ^ (trials - successes). */
static inline void lanes_trials(double *out, const double *in, const Lanes *cell, const float *successes, int trials) {
    const double p = cell->p[0], q = cell->q[0];
    double product[LANES], count[LANES];
    EACH product[l] = in[l], count[l] = successes[l];
    for (int trial = 0; trial < trials; trial++) {
        const double earlier = trial;
        EACH product[l] *= count[l] > earlier ? p : q;
        ONE_TURN_AT_A_TIME
    }
    EACH out[l] = product[l];
}

/* The same in reverse, as `lanes_reverse`. A chance of 0 counts as tiny, so that no outcomes of it add nothing. */
static inline void lanes_reverse_trials(double *weight, double *by_p, const double *out, const Lanes *cell,
                                        const float *successes, int trials) {
    const double per_success = 1 / (cell->p[0] + 1e-300), per_failure = 1 / (cell->q[0] + 1e-300), all = trials;
    EACH {
        double count = successes[l];
        by_p[l] += weight[l] * out[l] * (count * per_success - (all - count) * per_failure);
    }
    lanes_trials(weight, weight, cell, successes, trials);
}

/* Add the derivative in the chance of recovery, just before `lanes_reverse`. */
static inline void lanes_recover(double *by_recovery, const double *weight, const Lanes *cell, const float *codes) {
    EACH {
        double leaving = weight[l] * cell->q[l];
        by_recovery[l] -= (double)codes[l] > SUCCESS ? leaving : 0;
    }
}

static inline void lanes_masked(double *out, const double *in, const float *codes) { EACH out[l] = codes[l] * in[l]; }

/* Add the counts times the logs of their chances. What never happens may be impossible. */
WIDE static void lanes_weigh(LaneLogs *total, const float *counts, const double *chance) {
    EACH {
        double count = counts[l], given = chance[l];
        total->logs[l] += count * log_of(count > 0 ? given : 1);
    }
}

/* Add `sign` times its derivative. */
static inline void lanes_reverse_weigh(double *out, double sign, const float *counts, const double *chance) {
    EACH {
        double count = counts[l], given = chance[l];
        out[l] += sign * count / (count > 0 ? given : 1);
    }
}
