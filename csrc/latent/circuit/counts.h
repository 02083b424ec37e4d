/* The inner loops of chains of counts: a vector times a matrix, from either side, BLOCK columns at a time. */

#pragma once

#include "vector.h"

#define BLOCK 16

/* out[k] = the sum over n of weights[n] * matrix[n * stride + k]. The columns are rounded up to whole blocks. */
WIDE static void mix_rows(double *__restrict out, const double *__restrict weights, const double *__restrict matrix,
                          ptrdiff_t stride, ptrdiff_t rows, ptrdiff_t columns) {
    for (ptrdiff_t first = 0; first < columns; first += BLOCK) {
        double sums[BLOCK] = {0};
        for (ptrdiff_t n = 0; n < rows; n++) {
            const double *row = matrix + n * stride + first;
            /* Unrolled whole, this loop would be vectorised across the rows, which is four times as slow. */
#pragma GCC unroll 4
            for (int k = 0; k < BLOCK; k++) sums[k] += weights[n] * row[k];
        }
        for (int k = 0; k < BLOCK; k++) out[first + k] = sums[k];
    }
}

/* values[k] *= factors[k], and their sum. Partial sums let the compiler use vectors, with the same order in any build. */
static inline double multiply_and_add_up(double *__restrict values, const double *__restrict factors, ptrdiff_t count) {
    double sums[8] = {0};
    ptrdiff_t first = 0;
    for (; first + 8 <= count; first += 8)
        for (int k = 0; k < 8; k++) sums[k] += values[first + k] *= factors[first + k];
    for (; first < count; first++) sums[0] += values[first] *= factors[first];
    return ((sums[0] + sums[4]) + (sums[1] + sums[5])) + ((sums[2] + sums[6]) + (sums[3] + sums[7]));
}
