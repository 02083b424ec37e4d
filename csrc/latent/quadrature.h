/* The inner loops of quadrature.pxi. Each row of LANES numbers has one for each node of the quadrature. */

#pragma once

#include "core/lanes.h"

/* The same as the kernels' Link. */
typedef struct {
    int64_t index;
    double weight;
} FactorPower;

/* Add up a class's log factors, each times its power, and the log weights of the nodes. */
static inline void class_logs(double *__restrict out, const double *__restrict log_weights,
                              const double *__restrict log_factors, const FactorPower *powers, ptrdiff_t count) {
    double sum[LANES];
    EACH sum[l] = log_weights[l];
    for (ptrdiff_t k = 0; k < count; k++) {
        const double *factor = log_factors + powers[k].index * LANES, power = powers[k].weight;
        EACH sum[l] += power * factor[l];
        ONE_TURN_AT_A_TIME
    }
    EACH out[l] = sum[l];
}

/* Pass the derivatives in those sums, `scale` times `shares`, on to the log factors. */
static inline void class_adjoints(double *__restrict by_log_factors, const double *__restrict shares, double scale,
                                  const FactorPower *powers, ptrdiff_t count) {
    double adjoint[LANES];
    EACH adjoint[l] = scale * shares[l];
    for (ptrdiff_t k = 0; k < count; k++) {
        double *by_factor = by_log_factors + powers[k].index * LANES, power = powers[k].weight;
        EACH by_factor[l] += power * adjoint[l];
    }
}

static inline double larger(double a, double b) { return a > b ? a : b; }

static inline double highest_of(const double *logs) {
    double parts[PARTS];
    EACH_PART parts[l] = larger(larger(logs[l], logs[l + 8]), larger(logs[l + 16], logs[l + 24]));
    return larger(larger(larger(parts[0], parts[4]), larger(parts[2], parts[6])),
                  larger(larger(parts[1], parts[5]), larger(parts[3], parts[7])));
}

/* Write exp(logs - highest) to seven digits, which is all that a proposal needs. The method is that of vector.h. */
static inline void relative_heights(double *__restrict heights, const double *__restrict logs, double highest) {
    const double rounder = 6755399441055744.0, lowest = -700;
    EACH {
        double x = logs[l] - highest < lowest ? lowest : logs[l] - highest;
        double shifted = x * (1 / LN2) + rounder, r = x - (shifted - rounder) * LN2, r2 = r * r;
        double high = (1. / 24 + r * (1. / 120)) + r2 * (1. / 720);
        heights[l] = ((1 + r) + r2 * ((1. / 2 + r * (1. / 6)) + r2 * high)) * double_of((bits_of(shifted) + 1023) << 52);
    }
}

/* Each stage of the work is done for so many classes before the next begins, so that their arithmetic overlaps. */
#define CLASSES_AT_ONCE 8

typedef struct {
    /* The log of each node's weight times the likelihood there of one animal. A spare row comes first and another last,
     * so that every node has two neighbours in memory. */
    ALIGNED double logs[(CLASSES_AT_ONCE + 2) * LANES];
    double heights[CLASSES_AT_ONCE][LANES]; /* the same without the log, over the highest of them */
    double log_highest[CLASSES_AT_ONCE];
    double area[CLASSES_AT_ONCE]; /* the sum of the heights */
} ClassGroup;

/* In the next two, class c has powers[first_power[c]:first_power[c + 1]]. */

WIDE static void integrate_group(ClassGroup *group, ptrdiff_t classes, const int64_t *first_power,
                                 const FactorPower *powers, const double *log_factors, const double *log_weights) {
    double *logs = group->logs + LANES;
    logs[-1] = logs[classes * LANES] = 0;
    for (ptrdiff_t c = 0; c < classes; c++)
        class_logs(logs + c * LANES, log_weights, log_factors, powers + first_power[c], first_power[c + 1] - first_power[c]);
    for (ptrdiff_t c = 0; c < classes; c++) group->log_highest[c] = highest_of(logs + c * LANES);
    for (ptrdiff_t c = 0; c < classes; c++) relative_heights(group->heights[c], logs + c * LANES, group->log_highest[c]);
    for (ptrdiff_t c = 0; c < classes; c++) group->area[c] = lanes_sum(group->heights[c]);
}

WIDE static void differentiate_group(const ClassGroup *group, ptrdiff_t classes, const int64_t *first_power,
                                     const FactorPower *powers, const double *animals, double *by_log_factors) {
    for (ptrdiff_t c = 0; c < classes; c++)
        class_adjoints(by_log_factors, group->heights[c], animals[c] / group->area[c], powers + first_power[c],
                       first_power[c + 1] - first_power[c]);
}

/* A factor that is 0 at some nodes counts as tiny there, so that sums of its log stay finite. */
#define LEAST_FACTOR 1e-300

WIDE static void log_factor(double *__restrict out, const double *__restrict factor) {
    EACH out[l] = any_log(factor[l] < LEAST_FACTOR ? LEAST_FACTOR : factor[l]);
}

static inline void unlog_factor(double *by_factor, const double *by_log, const double *factor) {
    EACH {
        double change = by_log[l] / factor[l];
        by_factor[l] += factor[l] < LEAST_FACTOR ? 0 : change;
    }
}
