/* The inverse links for LANES cells at once. */

#pragma once

#include "core/lanes.h"

typedef struct {
    double p[LANES], q[LANES];
    double slope[LANES]; /* of p in eta; a plain logit may leave it out, for it is p * q */
} Lanes;

/* Two linear predictors up to this size have exponentials whose product neither overflows nor underflows. */
#define MODERATE 300

/* Write exp(-eta), and return whether every eta was moderate. If not, what was written is of no use. */
WIDE static int lanes_odds_against(double *odds, const double *eta) {
    int64_t beyond = 0; /* the bits of sizes are ordered as the sizes are, with NaN last */
    EACH {
        odds[l] = exp_of_moderate(-eta[l]);
        beyond |= (int64_t)(bits_of(MODERATE) - bits_of(fabs(eta[l])));
    }
    return beyond >= 0;
}

/* The logit link, where the odds against are odds * factor. */
static inline void lanes_from_odds(Lanes *cell, const double *odds, double factor) {
    EACH {
        double against = odds[l] * factor, p = 1 / (1 + against);
        cell->p[l] = p;
        cell->q[l] = against * p;
    }
}

/* In each of the next four, the linear predictor is eta + shift. */

WIDE static void lanes_logit(Lanes *cell, const double *eta, double shift) {
    EACH {
        double x = eta[l] + shift, odds = exp_of_negative(-fabs(x)), greater = 1 / (1 + odds), lesser = odds * greater;
        cell->p[l] = x >= 0 ? greater : lesser;
        cell->q[l] = x >= 0 ? lesser : greater;
    }
}

WIDE static void lanes_probit(Lanes *cell, const double *eta, double shift) {
    EACH {
        double x = eta[l] + shift, size = fabs(x) > 40 ? 40 : fabs(x), bell = exp_of_negative(-0.5 * size * size);
        double lesser = bell * scaled_normal_tail(size), greater = 1 - lesser;
        cell->p[l] = x >= 0 ? greater : lesser;
        cell->q[l] = x >= 0 ? lesser : greater;
        cell->slope[l] = bell * 0.3989422804014327; /* 1 / sqrt(2 pi) */
    }
}

/* 1 - exp(-x), given exp(-x), without cancellation. */
static inline double complement(double x, double value) {
    return x < 1e-3 ? x * (1 - x * (1. / 2 - x * (1. / 6 - x * (1. / 24)))) : 1 - value;
}

WIDE static void lanes_cloglog(Lanes *cell, const double *eta, double shift) {
    EACH {
        double x = eta[l] + shift, small = exp_of_negative(x > 7 ? -7 : -fabs(x)); /* beyond 7, q is 0 anyway */
        double rate = x > 0 ? 1 / small : small, q = exp_of_negative(-rate);
        cell->p[l] = complement(rate, q);
        cell->q[l] = q;
        cell->slope[l] = rate * q;
    }
}

WIDE static void lanes_exp(Lanes *cell, const double *eta, double shift) {
    EACH {
        cell->p[l] = cell->slope[l] = exp_of(eta[l] + shift);
        cell->q[l] = 1;
    }
}

static inline void lanes_logit_slope(Lanes *cell) { EACH cell->slope[l] = cell->p[l] * cell->q[l]; }

/* Raise probabilities that one of the above has set, with their slopes. */
WIDE static void lanes_power(Lanes *cell, const double *power) {
    EACH {
        double unit = cell->p[l], q = cell->q[l], series = q * (1 + q * (1. / 2 + q * (1. / 3 + q * (1. / 4))));
        double x = power[l] * (q < 1e-3 ? series : -log_of(unit)), p = exp_of_negative(-x);
        cell->p[l] = p;
        cell->q[l] = complement(x, p);
        cell->slope[l] *= power[l] * p / (unit > 1e-300 ? unit : 1e-300);
    }
}

/* From the derivatives in p and q, which this clears, to that in eta. It is added both to `score` and to `parts`. */
static inline void lanes_score(double *score, double *parts, const Lanes *cell, Lanes *adjoint, int is_plain, int uses_q) {
    double by_eta[LANES];
    if (uses_q) EACH adjoint->p[l] -= adjoint->q[l], adjoint->q[l] = 0;
    if (is_plain) {
        EACH by_eta[l] = adjoint->p[l] * (cell->p[l] * cell->q[l]);
    } else {
        EACH by_eta[l] = adjoint->p[l] * cell->slope[l];
    }
    EACH adjoint->p[l] = 0, score[l] += by_eta[l];
    lanes_add_to_parts(parts, by_eta);
}
