/* The inner loops of circuits. First exp, log and expit of a whole layer, in place, with the arithmetic of vector.h. */

#pragma once

#include "core/lanes.h"

WIDE static void exponentiate(ptrdiff_t size, double *__restrict values) {
    for (ptrdiff_t i = 0; i < size; i++) {
        double small = exp_of_negative(-fabs(values[i]));
        values[i] = values[i] > 0 ? 1 / small : small;
    }
}

WIDE static void take_logs(ptrdiff_t size, double *__restrict values) {
    for (ptrdiff_t i = 0; i < size; i++) {
        double x = values[i], value = log_of(x);
        value = x < INFINITY ? value : x;
        values[i] = x >= 0 ? value : NAN;
    }
}

WIDE static void take_expits(ptrdiff_t size, double *__restrict values) {
    for (ptrdiff_t i = 0; i < size; i++) {
        double odds = exp_of_negative(-fabs(values[i]));
        values[i] = (values[i] > 0 ? 1 : odds) / (1 + odds);
    }
}

/* Sums of products for a batch, whose slot k is the LANES numbers from k * LANES on. */

WIDE static void lanes_mix(double *__restrict out, const double *__restrict values, const int32_t *slots, int width) {
    const double *a = values + slots[0] * LANES, *b = values + slots[1] * LANES;
    double total[LANES];
    EACH total[l] = a[l] * b[l];
    for (int k = 2; k < width; k += 2) {
        a = values + slots[k] * LANES, b = values + slots[k + 1] * LANES;
        EACH total[l] += a[l] * b[l];
    }
    EACH out[l] = total[l];
}

static inline void add_product(double *__restrict out, const double *__restrict a, const double *__restrict b) {
    EACH out[l] += a[l] * b[l];
}

WIDE static void lanes_unmix(double *__restrict adjoints, const double *__restrict adjoint, const double *__restrict values,
                             const int32_t *slots, int width) {
    for (int k = 0; k < width; k++) add_product(adjoints + slots[k] * LANES, adjoint, values + slots[k ^ 1] * LANES);
}
