/* The loops of effects.pxi, which gives the formulas. Each is over a run of effects with one prior. */

#pragma once

#include "vector.h"

/* Every array begins at the run's first effect. */
typedef struct {
    ptrdiff_t size;
    double variance;       /* of the prior */
    double slope;          /* the prior's mean is this times the partner */
    const double *partner; /* any finite numbers if the slope is 0 */
    const double *fitted;  /* each effect's gradient, and then its curvature */
    const double *anchor;
    double *x;
    double *shrink, *sd; /* of the approximate conditional */
    double *deviation;   /* from the prior's mean, in the prior's sds */
} RunArrays;

#define EACH_EFFECT INDEPENDENT for (ptrdiff_t i = 0; i < run.size; i++)

/* Set x from u if `forward`, and else u from x. */
WIDE static void standardise_run(const RunArrays *arrays, double *u, int forward) {
    const RunArrays run = *arrays;
    const double inverse_sd = 1 / sqrt(run.variance);
    EACH_EFFECT {
        double gradient = run.fitted[2 * i], curvature = run.fitted[2 * i + 1], prior_mean = run.slope * run.partner[i];
        double shrink = 1 / (1 + curvature * run.variance);
        run.shrink[i] = shrink;
        run.sd[i] = sqrt(shrink * run.variance);
        run.deviation[i] = shrink * (prior_mean + run.variance * (gradient - curvature * run.anchor[i]));
    }
    /* So far `deviation` has held the mean of the approximate conditional. */
    if (forward) {
        EACH_EFFECT run.x[i] = run.deviation[i] + run.sd[i] * u[i];
    } else {
        EACH_EFFECT u[i] = (run.x[i] - run.deviation[i]) / run.sd[i];
    }
    EACH_EFFECT run.deviation[i] = (run.x[i] - run.slope * run.partner[i]) * inverse_sd;
}

/* From the derivatives in x of all but the run's own prior, to those of the whole density with u held still. */
WIDE static void differentiate_run(const RunArrays *arrays, const double *u, const double *by_x, double *by_u, double *by_mean,
                                   double *by_log_sd, double *by_anchor) {
    const RunArrays run = *arrays;
    const double prior_sd = sqrt(run.variance), inverse_sd = 1 / prior_sd;
    EACH_EFFECT {
        double score = run.deviation[i], shrink = run.shrink[i], sd = run.sd[i];
        double pull = score * inverse_sd, by_effect = by_x[i] - pull;
        double x_by_log_sd = shrink * (2 * score * prior_sd - sd * u[i]);
        by_u[i] = by_effect * sd;
        by_mean[i] = by_effect * shrink + pull;
        by_log_sd[i] = by_effect * x_by_log_sd + score * score + (shrink - 1); /* the last is from the Jacobian */
        by_anchor[i] = by_effect * (shrink - 1);
    }
}

#undef EACH_EFFECT

/* The sum of the logs of numbers in (0, 1], whose count is a multiple of 4 * PARTS. One log serves four of them. */
WIDE static double sum_of_logs(ptrdiff_t size, const double *x) {
    double parts[PARTS] = {0}, total = 0;
    for (ptrdiff_t i = 0; i < size; i += 4 * PARTS)
        EACH_PART parts[l] += log_of((x[i + l] * x[i + l + PARTS]) * (x[i + l + 2 * PARTS] * x[i + l + 3 * PARTS]));
    if (sum_of_parts(parts) > -INFINITY) return sum_of_parts(parts);
    for (ptrdiff_t i = 0; i < size; i++) total += log_of(x[i]); /* a product has underflowed */
    return total;
}
