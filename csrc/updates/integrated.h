/* The proposal for the effects of one class; see integrated.pxi. */

#pragma once

#include "latent/quadrature.h"

/* Each node stands in the middle of a bin. At t spacings from the node, the density is the node's height times the
 * square of 1 + slope * t + bend * t^2. The two outer bins have no end: there it is the height times exp(-t), with t
 * counted outwards. */
typedef struct {
    ALIGNED double slope[LANES];
    double bend[LANES];
    double running[LANES]; /* totals of the bins' masses, in the order 0, 8, 16, 24, 1, 9, ..., which vectors can sum */
} Bins;

#define TAIL_MASS 1.6487212707001282 /* exp(1/2) */

static inline double within(double x, double limit) { return larger(-larger(-x, -limit), -limit); }

/* The polynomial begins the series of the root of exp(a t + b t^2 / 2), for the first and second differences a and b
 * of the log heights. With these limits on a and b, it is positive throughout the bin. */
static inline void fill_masses(Bins *__restrict bins, const double *__restrict logs, const double *__restrict heights) {
    static const double is_outer[LANES] = {[0] = 1, [LANES - 1] = 1};
    EACH {
        double before = logs[l - 1], after = logs[l + 1];
        double a = within(0.5 * (after - before), 6), b = within(after + before - 2 * logs[l], 4);
        double slope = a / 2, bend = a * a / 8 + b / 4;
        double integral = 1 + (slope * slope + 2 * bend) * (1. / 12) + bend * bend * (1. / 80);
        bins->slope[l] = slope;
        bins->bend[l] = bend;
        bins->running[l] = heights[l] * (is_outer[l] > 0 ? TAIL_MASS : integral);
    }
}

/* For the classes of a group. The masses are summed down 8 columns, and then each column gains those before it. */
WIDE static void fill_bins(Bins *bins, const ClassGroup *group, ptrdiff_t classes) {
    ALIGNED double before[CLASSES_AT_ONCE][PARTS];
    for (ptrdiff_t c = 0; c < classes; c++) fill_masses(bins + c, group->logs + (c + 1) * LANES, group->heights[c]);
    for (ptrdiff_t c = 0; c < classes; c++) {
        double *running = bins[c].running;
        EACH_PART running[l + 8] += running[l], running[l + 16] += running[l + 8], running[l + 24] += running[l + 16];
    }
    for (ptrdiff_t c = 0; c < classes; c++) {
        before[c][0] = 0;
        for (int l = 1; l < PARTS; l++) before[c][l] = before[c][l - 1] + bins[c].running[24 + l - 1];
    }
    for (ptrdiff_t c = 0; c < classes; c++)
        for (int row = 0; row < LANES; row += PARTS) EACH_PART bins[c].running[row + l] += before[c][l];
}

/* The first bin whose running total exceeds this share of the whole mass. */
static inline ptrdiff_t bin_at(const Bins *bins, double share) {
    const double x = share * bins->running[LANES - 1];
    uint64_t passed = 0;
    EACH passed += bins->running[l] <= x;
    return passed < LANES ? (ptrdiff_t)(passed % 4 * PARTS + passed / 4) : LANES - 1;
}
