/* Arithmetic for LANES animals at once, without branches. Sums are taken in one order, whatever the vectors' width. */

#pragma once

#include "vector.h"

#define LANES 32
#define EACH INDEPENDENT for (ptrdiff_t l = 0; l < LANES; l++)

static inline void lanes_fill(double *out, double value) { EACH out[l] = value; }

static inline void lanes_add(double *out, const double *weight, double value) { EACH out[l] += weight[l] * value; }

static inline void lanes_add_product(double *out, const double *a, const double *b) { EACH out[l] += a[l] * b[l]; }

/* Add the lanes to PARTS partial sums, which is much cheaper than to add them up. */
static inline void lanes_add_to_parts(double *parts, const double *a) {
    EACH_PART parts[l] += (a[l] + a[l + 8]) + (a[l + 16] + a[l + 24]);
}

static inline void lanes_dot_to_parts(double *parts, const double *a, const double *b) {
    EACH_PART parts[l] += (a[l] * b[l] + a[l + 8] * b[l + 8]) + (a[l + 16] * b[l + 16] + a[l + 24] * b[l + 24]);
}

static inline double lanes_sum(const double *a) {
    double parts[PARTS] = {0};
    lanes_add_to_parts(parts, a);
    return sum_of_parts(parts);
}

static inline double lanes_dot(const double *a, const double *b) {
    double parts[PARTS] = {0};
    lanes_dot_to_parts(parts, a, b);
    return sum_of_parts(parts);
}

static inline void lanes_gather(double *out, const int32_t *places, const double *values) {
    EACH out[l] = values[places[l]];
}

/* The sum of the lanes that have this place. */
static inline double lanes_sum_at(int32_t place, const int32_t *places, const double *values) {
    double chosen[LANES];
    EACH {
        double value = values[l];
        chosen[l] = places[l] == place ? value : 0;
    }
    return lanes_sum(chosen);
}

/* Add each lane to its place. Additions to one place wait for each other, and neighbouring lanes often share theirs. So
 * a few places each get one sum, and otherwise lanes that lie far apart are taken in turn. */
WIDE static void lanes_scatter(double *__restrict out, const int32_t *places, const double *__restrict values) {
    const int32_t first = places[0], middle = places[LANES / 2], last = places[LANES - 1];
    int32_t others = 0;
    for (int l = 0; l < LANES; l++) others |= (places[l] != first) & (places[l] != middle) & (places[l] != last);
    if (others) {
        for (int l = 0; l < 8; l++)
            for (int k = l; k < LANES; k += 8) out[places[k]] += values[k];
        return;
    }
    out[first] += lanes_sum_at(first, places, values);
    if (last != first) out[last] += lanes_sum_at(last, places, values);
    if (middle != first && middle != last) out[middle] += lanes_sum_at(middle, places, values);
}

/* The log-likelihood of the histories so far. Most have a frequency of 1, and need no log of their own: each lane
 * multiplies their chances together, and keeps the product's binary exponent apart so that it cannot underflow. */
typedef struct {
    double mantissa[LANES];
    int64_t exponent[LANES];
    double logs[LANES]; /* of the other histories; NaN once any chance has been out of range */
    double least;       /* the range is from this to its inverse */
    double most;
} LaneLogs;

static inline void lanes_start_logs(LaneLogs *total, double least) {
    EACH total->mantissa[l] = 1, total->exponent[l] = 0, total->logs[l] = 0;
    total->least = least, total->most = 1 / least;
}

/* Add frequency * log(chance), and write its derivative in each chance. With `singles` every frequency is 0 or 1. */
WIDE static void lanes_add_logs(LaneLogs *total, double *slope, const double *chance, const double *frequency, int singles) {
    const double least = total->least, most = total->most;
    if (singles) {
        EACH {
            double given = chance[l], x = frequency[l] == 0 ? 1 : given, logs = total->logs[l];
            uint64_t product = bits_of(total->mantissa[l] * x);
            total->mantissa[l] = double_of((product & MANTISSA_BITS) | bits_of(1.0));
            total->exponent[l] += (int64_t)(product >> 52) - 1023;
            logs = x > least ? logs : NAN;
            total->logs[l] = x < most ? logs : NAN;
            slope[l] = frequency[l] / x;
        }
        return;
    }
    EACH {
        double x = chance[l], logs = total->logs[l] + frequency[l] * log_of(x);
        logs = x > least ? logs : NAN;
        total->logs[l] = x < most ? logs : NAN;
        slope[l] = frequency[l] / x;
    }
}

WIDE static double lanes_finish_logs(const LaneLogs *total) {
    double logs[LANES];
    int64_t exponent = 0;
    EACH logs[l] = total->logs[l] + log_of(total->mantissa[l]);
    for (int l = 0; l < LANES; l++) exponent += total->exponent[l];
    return lanes_sum(logs) + LN2 * (double)exponent;
}

static inline int lanes_in_range(const LaneLogs *total, const double *chance) {
    double beyond[LANES];
    EACH beyond[l] = (chance[l] > total->least ? 0. : 1.) + (chance[l] < total->most ? 0. : 1.);
    return lanes_sum(beyond) == 0;
}
