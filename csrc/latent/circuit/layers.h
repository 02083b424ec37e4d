/* The inner loops of a circuit's batches. Slot k of `values` or of `adjoints` is the LANES numbers from k * LANES on. */

#pragma once

#include "core/lanes.h"

#define SLOT(k) (values + (ptrdiff_t)slots[k] * LANES)

/* A sum of width / 2 products. They are taken up to three at a time, which keeps the sum in registers. */
#define SUM_OF(PRODUCT)                                                                        \
    int done = width == 2 ? 2 : width % 4 ? 6 : 4;                                             \
    if (done == 2) EACH out[l] = PRODUCT(0);                                                   \
    if (done == 4) EACH out[l] = PRODUCT(0) + PRODUCT(2);                                      \
    if (done == 6) EACH out[l] = (PRODUCT(0) + PRODUCT(2)) + PRODUCT(4);                       \
    for (slots += done; done < width; done += 4, slots += 4) EACH out[l] += PRODUCT(0) + PRODUCT(2);

#define BY_LANE(k) (SLOT(k)[l] * SLOT(k + 1)[l])
#define BY_SCALAR(k) (SLOT(k)[l] * SLOT(k + 1)[0])

static inline void lanes_mix(double *__restrict out, const double *__restrict values, const int32_t *__restrict slots, int width) {
    SUM_OF(BY_LANE)
}

/* The same, where the second factor of each product is the same in all lanes. */
WIDE static void lanes_combine(double *__restrict out, const double *__restrict values, const int32_t *slots, int width) {
    SUM_OF(BY_SCALAR)
}

#undef SLOT
#undef SUM_OF
#undef BY_LANE
#undef BY_SCALAR

/* The rest pass the `adjoint` of a result on to its arguments. Those may be one and the same, so each has its loop. */

static inline void lanes_unmix(double *adjoints, const double *__restrict adjoint, const double *values, const int32_t *slots,
                               int width) {
    for (int k = 0; k < width; k += 2) {
        ptrdiff_t first = (ptrdiff_t)slots[k] * LANES, second = (ptrdiff_t)slots[k + 1] * LANES;
        lanes_add_product(adjoints + first, adjoint, values + second);
        lanes_add_product(adjoints + second, adjoint, values + first);
    }
}

/* Only the sum over the lanes matters for the adjoint of a second factor, so that goes to its first lanes. */
static inline void lanes_uncombine(double *adjoints, const double *__restrict adjoint, const double *values,
                                   const int32_t *slots, int width) {
    for (int k = 0; k < width; k += 2) {
        ptrdiff_t first = (ptrdiff_t)slots[k] * LANES, second = (ptrdiff_t)slots[k + 1] * LANES;
        lanes_add(adjoints + first, adjoint, values[second]);
        lanes_dot_to_parts(adjoints + second, adjoint, values + first);
    }
}

static inline void lanes_add_signed(double *out, const double *x, const double *y, double sign) { EACH out[l] = x[l] + sign * y[l]; }

static inline void lanes_divide(double *out, const double *x, const double *y) { EACH out[l] = x[l] / y[l]; }

static inline void lanes_undivide(double *by_x, double *by_y, const double *adjoint, const double *y, const double *quotient) {
    double share[LANES];
    EACH share[l] = adjoint[l] / y[l];
    EACH by_x[l] += share[l];
    EACH by_y[l] -= share[l] * quotient[l];
}

/* An adjoint of 0 passes nothing on, even where the derivative is not finite. */
static inline double passed_on(double adjoint, double derivative) {
    double product = adjoint * derivative;
    return adjoint == 0 ? 0 : product;
}

static inline void lanes_unexp(double *by_x, const double *adjoint, const double *value) {
    EACH by_x[l] += passed_on(adjoint[l], value[l]);
}

static inline void lanes_unlog(double *by_x, const double *adjoint, const double *x) {
    EACH by_x[l] += passed_on(adjoint[l], 1 / x[l]);
}

static inline void lanes_unexpit(double *by_x, const double *adjoint, const double *value) {
    EACH by_x[l] += passed_on(adjoint[l], value[l] * (1 - value[l]));
}

/* x * log(y), which is 0 wherever x is 0 and y is a number. */
WIDE static void lanes_xlogy(double *out, const double *x, const double *y) {
    EACH {
        double product = x[l] * any_log(y[l]), at_zero = y[l] == y[l] ? 0 : NAN;
        out[l] = x[l] == 0 ? at_zero : product;
    }
}

WIDE static void lanes_unxlogy_first(double *by_x, const double *adjoint, const double *y) {
    EACH {
        double change = passed_on(adjoint[l], any_log(y[l]));
        by_x[l] += y[l] > 0 ? change : 0;
    }
}

static inline void lanes_unxlogy_second(double *by_y, const double *adjoint, const double *x, const double *y) {
    EACH {
        double change = passed_on(adjoint[l], x[l] / y[l]);
        by_y[l] += y[l] > 0 ? change : 0;
    }
}

/* 1 where x is at least 0, 0 where it is less, and NaN where it is NaN. */
static inline void lanes_wall(double *out, const double *x) {
    EACH {
        double otherwise = x[l] < 0 ? 0 : NAN;
        out[l] = x[l] >= 0 ? 1 : otherwise;
    }
}
