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
