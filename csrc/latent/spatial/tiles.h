/* Arithmetic over a tile of the mask: TILE points that lie close together. On a raster they are SIDE rows of SIDE.
 *
 * Throughout, g is the value of a detection curve and h the hazard: g itself for a hazard curve, else -log(1 - g).
 * Sums are taken in a fixed order, so every vector width gives the same bits.
 */

#pragma once

#include "vector.h"

#if defined(__x86_64__) && defined(__GLIBC__) && defined(__GNUC__) && !defined(__clang__)
#define WIDEST __attribute__((target_clones("avx512f", "avx2", "default"), flatten))
#else
#define WIDEST
#endif

#define SIDE 8
#define TILE (SIDE * SIDE)
#define EACH_POINT for (ptrdiff_t i = 0; i < TILE; i++)
#define ACROSS for (ptrdiff_t c = 0; c < SIDE; c++)

enum { HALF_NORMAL, EXPONENTIAL, HAZARD_RATE };

typedef struct {
    int shape, on_hazard;
    double intercept, log_intercept;
    double peak, log_peak; /* the hazard at a distance of 0 */
    double log_sigma, inverse_sigma, steepness; /* the last is 1 / (2 sigma^2) */
    double exponent;
    double slopes[3]; /* of the log-likelihood, in the logs of the intercept, of sigma and of the exponent */
} DetectionCurve;

typedef struct { /* a detector, as seen from the points of a tile */
    const DetectionCurve *curve;
    const double *x, *y;
    double detector_x, detector_y;
    int raster;
} View;

static inline double sum_across(const double *a) { return ((a[0] + a[4]) + (a[2] + a[6])) + ((a[1] + a[5]) + (a[3] + a[7])); }

static inline double sum_of_tile(double *__restrict a) { /* It overwrites a. */
    for (int i = 0; i < TILE / 2; i++) a[i] += a[i + TILE / 2];
    for (int i = 0; i < TILE / 4; i++) a[i] += a[i + TILE / 4];
    ACROSS a[c] += a[c + SIDE];
    return sum_across(a);
}

static inline double largest_of_tile(const double *__restrict values) {
    double half[TILE / 2];
    for (int i = 0; i < TILE / 2; i++) half[i] = values[i] > values[i + TILE / 2] ? values[i] : values[i + TILE / 2];
    for (int i = 0; i < TILE / 4; i++) half[i] = half[i] > half[i + TILE / 4] ? half[i] : half[i + TILE / 4];
    ACROSS half[c] = half[c] > half[c + SIDE] ? half[c] : half[c + SIDE];
    double largest = half[0];
    ACROSS largest = half[c] > largest ? half[c] : largest;
    return largest;
}

/* log((1 + s) / (1 - s)) / s for |s| <= 0.172. With s = g / (2 - g), that logarithm is -log(1 - g). */
static inline double log_ratio_per_unit(double s) {
    double s2 = s * s, s4 = s2 * s2, s8 = s4 * s4;
    double low = (2. / 3 + s2 * (2. / 5)) + s4 * (2. / 7 + s2 * (2. / 9));
    double high = (2. / 11 + s2 * (2. / 13)) + s4 * (2. / 15 + s2 * (2. / 17));
    return 2 + s2 * (low + s8 * (high + s8 * (2. / 19)));
}

/* (1 - exp(-u)) / u, which is the chance of a detection for each unit of hazard. Near 0 it is a series. */
#define SMALL_HAZARD 0.02

static inline double series_per_hazard(double u) {
    return 1 - u * (1. / 2 - u * (1. / 6 - u * (1. / 24 - u * (1. / 120 - u * (1. / 720 - u * (1. / 5040))))));
}

static inline double chance_per_hazard(double u) {
    return u < SMALL_HAZARD ? series_per_hazard(u) : (1 - exp_of_negative(-u)) / u;
}

/* -log(1 - g). The second term restores what the subtraction rounded away. */
static inline double hazard_of_chance(double g) { return (g - (1 - (1 - g))) - log_of(1 - g); }

static inline double squared_distance(const View *view, ptrdiff_t i) {
    double dx = view->x[i] - view->detector_x, dy = view->y[i] - view->detector_y;
    return dx * dx + dy * dy;
}

/* log((d / sigma)^-z). Above 6 the hazard-rate curve is 1 to rounding. */
static inline double log_of_power(const DetectionCurve *curve, double squared) {
    double value = curve->exponent * (curve->log_sigma - 0.5 * log_of(squared));
    return value < 6 ? value : 6;
}

static inline void log_curve(const View *given, double *__restrict log_g) {
    const View view = *given;
    const DetectionCurve curve = *view.curve;
    if (curve.shape == HALF_NORMAL) {
        EACH_POINT log_g[i] = curve.log_intercept - curve.steepness * squared_distance(&view, i);
    } else if (curve.shape == EXPONENTIAL) {
        EACH_POINT log_g[i] = curve.log_intercept - curve.inverse_sigma * sqrt(squared_distance(&view, i));
    } else {
        EACH_POINT {
            double log_u = log_of_power(&curve, squared_distance(&view, i));
            double log_share = log_u + log_of(chance_per_hazard(exp_of_negative(log_u)));
            log_g[i] = curve.log_intercept + (log_share < 0 ? log_share : 0);
        }
    }
}

/* g from its log. On a raster a half-normal g is a product, which takes a quarter of the exponentials. */
static inline void curve_from_log(const View *view, const double *__restrict log_g, double *__restrict g) {
    if (view->raster && view->curve->shape == HALF_NORMAL) {
        double sides[2 * SIDE], steepness = view->curve->steepness, intercept = view->curve->intercept;
        ACROSS sides[c] = view->x[c] - view->detector_x;
        ACROSS sides[SIDE + c] = view->y[SIDE * c] - view->detector_y;
        for (ptrdiff_t k = 0; k < 2 * SIDE; k++) sides[k] = exp_of_negative(-steepness * sides[k] * sides[k]);
        for (ptrdiff_t r = 0; r < SIDE; r++) ACROSS g[SIDE * r + c] = intercept * sides[SIDE + r] * sides[c];
    } else {
        EACH_POINT g[i] = exp_of_negative(log_g[i]);
    }
}

/* h / g for a curve of g, by as much of the series 1 + g / 2 + g^2 / 3 + ... as is exact to rounding. */
static inline void hazard_per_chance(const double *__restrict g, double *__restrict ratio) {
    double largest = largest_of_tile(g);
    if (largest < 1e-4) {
        EACH_POINT ratio[i] = 1 + g[i] * (1. / 2 + g[i] * (1. / 3 + g[i] * (1. / 4)));
    } else if (largest < 0.29) {
        EACH_POINT ratio[i] = log_ratio_per_unit(g[i] / (2 - g[i])) * (1 + g[i] / (2 - g[i])) / 2;
    } else {
        EACH_POINT ratio[i] = g[i] > 1e-100 ? hazard_of_chance(g[i]) / g[i] : 1;
    }
}

/* Add to `slopes` the derivatives of a function whose derivative in each log g is `by_log_g`. */
static inline void differentiate_curve(const View *given, const double *__restrict log_g, double *__restrict by_log_g,
                                       double *slopes) {
    const View view = *given;
    const DetectionCurve curve = *view.curve;
    double by_sigma[TILE], by_exponent[TILE];
    if (curve.shape == HAZARD_RATE) {
        EACH_POINT {
            double log_u = log_of_power(&curve, squared_distance(&view, i)), u = exp_of_negative(log_u);
            double by_log_u = by_log_g[i] * exp_of_negative(-u) / chance_per_hazard(u);
            by_sigma[i] = by_log_u * curve.exponent;
            by_exponent[i] = by_log_u * log_u;
        }
        slopes[2] += sum_of_tile(by_exponent);
    } else {
        double power = curve.shape == HALF_NORMAL ? 2 : 1;
        EACH_POINT by_sigma[i] = by_log_g[i] * power * (curve.log_intercept - log_g[i]);
    }
    slopes[1] += sum_of_tile(by_sigma);
    slopes[0] += sum_of_tile(by_log_g);
}

/* Add weight * h. */
WIDEST static void tile_add_hazard(const View *view, double weight, double *__restrict total) {
    double log_g[TILE], g[TILE], ratio[TILE];
    log_curve(view, log_g);
    curve_from_log(view, log_g, g);
    if (!view->curve->on_hazard) {
        hazard_per_chance(g, ratio);
        EACH_POINT g[i] *= ratio[i];
    }
    EACH_POINT total[i] += weight * g[i];
}

/* The reverse of that: `adjoint` is the derivative of the log-likelihood in the total. */
WIDEST static void tile_differentiate_hazard(const View *view, double weight, const double *__restrict adjoint,
                                             double *slopes) {
    double log_g[TILE], by_log_g[TILE];
    log_curve(view, log_g);
    curve_from_log(view, log_g, by_log_g);
    if (!view->curve->on_hazard) EACH_POINT by_log_g[i] /= 1 - by_log_g[i];
    EACH_POINT by_log_g[i] *= weight * adjoint[i];
    differentiate_curve(view, log_g, by_log_g, slopes);
}

/* Add `number` times log(h), or for a `binary` detector times log((exp(effort * h) - 1) / effort). */
WIDEST static void tile_add_detection(const View *view, int binary, double effort, double number,
                                      double *__restrict total) {
    double log_g[TILE], h[TILE], ratio[TILE];
    int on_hazard = view->curve->on_hazard;
    log_curve(view, log_g);
    EACH_POINT total[i] += number * log_g[i];
    if (on_hazard && !binary) return;
    curve_from_log(view, log_g, h);
    if (on_hazard) {
        EACH_POINT ratio[i] = 1;
    } else {
        hazard_per_chance(h, ratio);
    }
    if (binary) {
        EACH_POINT h[i] *= effort * ratio[i];
        EACH_POINT ratio[i] *= chance_per_hazard(h[i]);
        EACH_POINT total[i] += number * h[i];
    }
    EACH_POINT total[i] += number * log_of(ratio[i]);
}

/* As `tile_add_detection` for a curve of g, without logarithms: log g goes into the total, and the rest into `factor`.
 * For a binary detector with an effort of 1 the rest is 1 / (1 - g), whose denominator is what `factor` then takes. */
WIDEST static void tile_add_chance(const View *view, int binary, int number, double *__restrict total,
                                   double *__restrict factor) {
    double log_g[TILE], g[TILE], rest[TILE];
    log_curve(view, log_g);
    EACH_POINT total[i] += number * log_g[i];
    curve_from_log(view, log_g, g);
    if (binary) {
        EACH_POINT rest[i] = 1 - g[i];
    } else {
        hazard_per_chance(g, rest);
    }
    for (int k = 0; k < number; k++) EACH_POINT factor[i] *= rest[i];
}

/* The reverse of either: `chance` is the derivative of the log-likelihood in the total. */
WIDEST static void tile_differentiate_detection(const View *view, int binary, double effort, double number,
                                                const double *__restrict chance, double *slopes) {
    double log_g[TILE], by_log_g[TILE], g[TILE], ratio[TILE];
    int on_hazard = view->curve->on_hazard;
    log_curve(view, log_g);
    EACH_POINT by_log_g[i] = number * chance[i];
    if (binary || !on_hazard) curve_from_log(view, log_g, g);
    if (on_hazard) {
        if (binary) EACH_POINT by_log_g[i] /= chance_per_hazard(effort * g[i]);
    } else if (binary && effort == 1) {
        EACH_POINT by_log_g[i] /= 1 - g[i];
    } else {
        hazard_per_chance(g, ratio);
        EACH_POINT by_log_g[i] /= (1 - g[i]) * ratio[i];
        if (binary) EACH_POINT by_log_g[i] /= chance_per_hazard(effort * g[i] * ratio[i]);
    }
    differentiate_curve(view, log_g, by_log_g, slopes);
}

/* log((exp(C) - 1) / C), where C is the hazard of all the traps that competed for a catch. */
WIDEST static void tile_catch(const double *__restrict competing, double *__restrict out) {
    EACH_POINT out[i] = chance_per_hazard(competing[i]);
    EACH_POINT out[i] = competing[i] + log_of(out[i]);
}

/* The reverse of that. It overwrites each C with the derivative of the log-likelihood in it. */
WIDEST static void tile_differentiate_catch(double *__restrict competing, const double *__restrict adjoint) {
    EACH_POINT {
        double u = competing[i], series = 1. / 2 + u * (1. / 12 - u * u * (1. / 720 - u * u * (1. / 30240)));
        competing[i] = adjoint[i] * (u < SMALL_HAZARD ? series : (1 / chance_per_hazard(u) - 1) / u);
    }
}

WIDEST static void tile_add(double *__restrict total, double times, const double *__restrict values) {
    EACH_POINT total[i] += times * values[i];
}

WIDEST static void tile_fill(double *__restrict out, double value) { EACH_POINT out[i] = value; }

WIDEST static double tile_largest(const double *__restrict values) { return largest_of_tile(values); }

/* Write exp(logs - shift) times the factor to a power of 1, 0 or -1, and return their sum. */
WIDEST static double tile_exp(const double *__restrict logs, double shift, const double *__restrict factor, int power,
                              double *__restrict out) {
    double terms[TILE];
    EACH_POINT terms[i] = exp_of_negative(logs[i] - shift);
    if (power > 0) EACH_POINT terms[i] *= factor[i];
    if (power < 0) EACH_POINT terms[i] /= factor[i];
    EACH_POINT out[i] = terms[i];
    return sum_of_tile(terms);
}

/* Write the weight of each point times the chance that an animal there is detected, and return their sum. */
WIDEST static double tile_detected(const double *__restrict weight, const double *__restrict hazard,
                                   double *__restrict out) {
    double terms[TILE];
    if (largest_of_tile(hazard) < SMALL_HAZARD) {
        EACH_POINT terms[i] = hazard[i] * series_per_hazard(hazard[i]);
    } else {
        EACH_POINT {
            double u = hazard[i];
            terms[i] = u < SMALL_HAZARD ? u * series_per_hazard(u) : 1 - exp_of_negative(-u);
        }
    }
    EACH_POINT out[i] = terms[i] *= weight[i];
    return sum_of_tile(terms);
}
