/* The half-normal curve on a raster, as a product of a curve across the columns and one along the rows.
 *
 * Since -log(1 - g) = g + g^2 / 2 + g^3 / 3 + ..., and each power of g is such a product too, a hazard is a short sum
 * of products. Arrays of `powers` hold SIDE numbers for the first power, then SIDE for the second, and so on.
 * Throughout, q is the steepness times a squared distance, so that g is the intercept times exp(-q).
 */

#pragma once

#include "latent/spatial/tiles.h"

#define MOST_POWERS 49
#define POWERS (MOST_POWERS * SIDE)

typedef struct { /* how far the powers of some curves matter */
    double limit; /* the q at which the first power becomes negligible */
    double fall;  /* the least of -log g0, by which each further power is smaller; infinite for a hazard curve */
} Series;

typedef struct { /* the bins of one row that are within reach of a transect */
    Series series;
    ptrdiff_t columns, shift;
    const int32_t *tile_start;
    const double *column_q; /* the least q across to each */
    double row_q;           /* and along to the row */
} BinRow;

static inline int powers_at(Series series, double q) {
    if (!(q < series.limit)) return 0;
    return series.fall == INFINITY ? 1 : (int)((series.limit + series.fall) / (q + series.fall));
}

WIDEST static void clear_powers(int blocks, const int32_t *counts, double *__restrict powers) {
    for (int b = 0; b < blocks; b++, powers += POWERS) memset(powers, 0, sizeof(double) * SIDE * counts[b]);
}

/* For `blocks` times SIDE places: q = steepness * (place - centre)^2, and scale * exp(-q). */
WIDEST static void axis_curve(const double *__restrict places, int blocks, double centre, double steepness, double scale,
                              double *__restrict q, double *__restrict curve) {
    for (ptrdiff_t i = 0; i < SIDE * (ptrdiff_t)blocks; i++) {
        q[i] = steepness * (places[i] - centre) * (places[i] - centre);
        curve[i] = scale * exp_of_negative(-q[i]);
    }
}

/* Add weight * curve^m to each block's powers, for m up to that block's count. */
WIDEST static void axis_add_powers(const double *__restrict curve, int blocks, const int32_t *counts, double weight,
                                   double *__restrict powers) {
    for (int b = 0; b < blocks; b++, curve += SIDE, powers += POWERS) {
        double power[SIDE];
        ACROSS power[c] = weight;
        for (ptrdiff_t m = 0; m < counts[b]; m++) {
#pragma GCC unroll 1
            ACROSS {
                power[c] *= curve[c];
                powers[SIDE * m + c] += power[c];
            }
        }
    }
}

/* curve^m for m up to `count`, each divided by m if they are for the `series`. */
static inline void side_powers(const double *__restrict curve, int count, int series, double *__restrict powers) {
    double power[SIDE];
    ACROSS power[c] = 1;
    for (ptrdiff_t m = 0; m < count; m++) {
        double factor = series ? 1.0 / (int)(m + 1) : 1;
#pragma GCC unroll 1
        ACROSS {
            power[c] *= curve[c];
            powers[SIDE * m + c] = factor * power[c];
        }
    }
}

static inline void tile_add_products(const double *__restrict rows, const double *__restrict columns, int count,
                                     double *__restrict total) {
    for (ptrdiff_t m = 0; m < count; m++, rows += SIDE, columns += SIDE) {
#pragma GCC unroll 1
        ACROSS {
#pragma GCC unroll 8
            for (ptrdiff_t r = 0; r < SIDE; r++) total[SIDE * r + c] += rows[r] * columns[c];
        }
    }
}

/* The reverse of that: sum the adjoint down each column, by the rows' powers, and by those times the rows' q. */
static inline void tile_differentiate_products(const double *__restrict rows, const double *__restrict q, int count,
                                               const double *__restrict adjoint, double *__restrict plain,
                                               double *__restrict by_q) {
    for (ptrdiff_t m = 0; m < count; m++, rows += SIDE, plain += SIDE, by_q += SIDE) {
#pragma GCC unroll 1
        ACROSS {
            double terms[SIDE], weighted[SIDE];
#pragma GCC unroll 8
            for (ptrdiff_t r = 0; r < SIDE; r++) {
                terms[r] = rows[r] * adjoint[SIDE * r + c];
                weighted[r] = terms[r] * q[r];
            }
            plain[c] += sum_across(terms);
            by_q[c] += sum_across(weighted);
        }
    }
}

/* Add the products of a row's `curve` and the columns' `powers` to the tiles of the row. */
WIDEST static void row_add_products(const BinRow *row, const double *curve, const double *powers, double *tiles) {
    double rows[POWERS];
    side_powers(curve, powers_at(row->series, row->row_q), 1, rows);
    for (ptrdiff_t b = 0; b < row->columns; b++) {
        if (row->tile_start[b] == row->tile_start[b + 1]) continue;
        int count = powers_at(row->series, row->row_q + row->column_q[b]);
        tile_add_products(rows, powers + POWERS * b, count, tiles + TILE * (row->shift + row->tile_start[b]));
    }
}

WIDEST static void row_differentiate_products(const BinRow *row, const double *curve, const double *q,
                                              const double *adjoints, double *plain, double *by_q) {
    double rows[POWERS];
    side_powers(curve, powers_at(row->series, row->row_q), 0, rows);
    for (ptrdiff_t b = 0; b < row->columns; b++) {
        if (row->tile_start[b] == row->tile_start[b + 1]) continue;
        int count = powers_at(row->series, row->row_q + row->column_q[b]);
        const double *adjoint = adjoints + TILE * (row->shift + row->tile_start[b]);
        tile_differentiate_products(rows, q, count, adjoint, plain + POWERS * b, by_q + POWERS * b);
    }
}

/* From those sums to the derivatives in one detector's log intercept and log sigma. */
WIDEST static void axis_differentiate_powers(const double *__restrict curve, const double *__restrict q, int blocks,
                                             const int32_t *counts, double weight, const double *__restrict plain,
                                             const double *__restrict by_q, double *slopes) {
    double by_intercept[SIDE] = {0}, by_sigma[SIDE] = {0};
    for (int b = 0; b < blocks; b++, curve += SIDE, q += SIDE, plain += POWERS, by_q += POWERS) {
        double power[SIDE];
        ACROSS power[c] = weight;
        for (ptrdiff_t m = 0; m < counts[b]; m++) {
#pragma GCC unroll 1
            ACROSS {
                power[c] *= curve[c];
                by_intercept[c] += power[c] * plain[SIDE * m + c];
                by_sigma[c] += power[c] * (plain[SIDE * m + c] * q[c] + by_q[SIDE * m + c]);
            }
        }
    }
    slopes[0] += sum_across(by_intercept);
    slopes[1] += 2 * sum_across(by_sigma);
}
