/* The exp and log of the inner loops, written without branches or tables so that compilers vectorise them.
 *
 * Both are good to a few units in the last place. They use only IEEE arithmetic, and contraction is off, so the
 * scalar form and every vector width give the same bits: a cell's value never depends on the batch that it was in.
 */

#pragma once

#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

/* WIDE marks a function whose loops are meant to be vectorised. It is kept out of line, because a compiler that inlines
 * it may forget that its arrays do not overlap. setup.py compiles everything once for each width of vector. */
#ifdef _MSC_VER
#define WIDE __declspec(noinline)
#pragma fp_contract(off) /* before Visual Studio 2022, /fp:precise still fuses multiplications with additions */
#else
#define WIDE __attribute__((noinline))
#endif

/* INDEPENDENT tells the compiler that no turn of the next loop reads what another turn writes. WHOLE stops it from
 * taking a short loop apart before it has been vectorised. */
#if defined(__clang__)
#define INDEPENDENT _Pragma("clang loop vectorize(assume_safety) unroll(disable)")
#define WHOLE
#elif defined(__GNUC__)
#define INDEPENDENT _Pragma("GCC ivdep")
#define WHOLE _Pragma("GCC unroll 1")
#else
#define INDEPENDENT __pragma(loop(ivdep))
#define WHOLE
#endif

/* ALIGNED begins a cache line, so that no vector spans two. ONE_TURN_AT_A_TIME stops GCC from merging two turns of an
 * outer loop, after which it would fetch their vectors one number at a time. */
#ifdef _MSC_VER
#define ALIGNED __declspec(align(64))
#define ONE_TURN_AT_A_TIME
#else
#define ALIGNED __attribute__((aligned(64)))
#define ONE_TURN_AT_A_TIME __asm__ volatile("");
#endif

/* A long sum is kept as so many partial sums, which are the same for every width of vector. */
#define PARTS 8
#define EACH_PART INDEPENDENT WHOLE for (ptrdiff_t l = 0; l < PARTS; l++)

#define LN2 0.6931471805599453
#define MANTISSA_BITS (((uint64_t)1 << 52) - 1)

static inline uint64_t bits_of(double x) {
    uint64_t bits;
    memcpy(&bits, &x, sizeof bits);
    return bits;
}

static inline double double_of(uint64_t bits) {
    double x;
    memcpy(&x, &bits, sizeof x);
    return x;
}

/* exp(x) for |x| <= 708, as 2^k exp(r) with |r| <= ln(2) / 2. */
static inline double exp_of_moderate(double x) {
    const double rounder = 6755399441055744.0; /* 1.5 * 2^52: adding it leaves k in the low bits */
    double shifted = x * (1 / LN2) + rounder, k = shifted - rounder;
    double r = (x - k * 0.6931471803691238) - k * 1.9082149292705877e-10; /* ln(2) in two parts */
    double r2 = r * r, r4 = r2 * r2;
    double low = (1. / 2 + r * (1. / 6)) + r2 * (1. / 24 + r * (1. / 120));
    double middle = (1. / 720 + r * (1. / 5040)) + r2 * (1. / 40320 + r * (1. / 362880));
    double high = (1. / 3628800 + r * (1. / 39916800)) + r2 * (1. / 479001600);
    return (1 + (r + r2 * (low + r4 * (middle + r4 * high)))) * double_of((bits_of(shifted) + 1023) << 52);
}

/* exp(x) for x <= 0. Results below the normal range are 0. */
static inline double exp_of_negative(double x) {
    double value = exp_of_moderate(x);
    return x < -708 ? 0 : value;
}

/* exp(x) for any x. Results whose inverse is below the normal range are infinite. */
static inline double exp_of(double x) {
    double value = exp_of_negative(x);
    return x > 708 ? INFINITY : value;
}

/* log((1 + s) / (1 - s)) for |s| <= 0.172, by its series. */
static inline double log_ratio(double s) {
    double s2 = s * s, s4 = s2 * s2, s8 = s4 * s4;
    double low = (2. / 3 + s2 * (2. / 5)) + s4 * (2. / 7 + s2 * (2. / 9));
    double high = (2. / 11 + s2 * (2. / 13)) + s4 * (2. / 15 + s2 * (2. / 17));
    return 2 * s + s * s2 * (low + s8 * (high + s8 * (2. / 19)));
}

/* The greater and the lesser of expit(eta) and expit(-eta), and the log of the greater. */
static inline void split_logit(double eta, double *greater, double *lesser, double *log_greater) {
    double odds = exp_of_negative(-fabs(eta)), halved = odds > 0.4142 ? 1 : 0;
    double below = odds + (2 + halved), both = 1 / (below * (1 + odds));
    double share = odds == 0 ? 1 : below * both;
    *greater = share > 1 ? 1 : share;
    *lesser = odds * share;
    *log_greater = -(halved * LN2 + log_ratio((odds - halved) * (1 + odds) * both));
}

/* log(x) for 0 <= x < infinity. Numbers below the normal range count as 0. */
static inline double log_of(double x) {
    uint64_t exponent = (bits_of(x) + (bits_of(1.0) - bits_of(0.7071067811865476))) >> 52;
    double mantissa = double_of(bits_of(x) - ((exponent - 1023) << 52));
    double k = double_of(bits_of(4503599627370496.0) | exponent) - (4503599627370496.0 + 1023);
    double value = k * LN2 + log_ratio((mantissa - 1) / (mantissa + 1));
    return x >= 2.2250738585072014e-308 ? value : -INFINITY;
}

/* log(x) for any x. */
static inline double any_log(double x) {
    double value = log_of(x);
    value = x < INFINITY ? value : x;
    return x >= 0 ? value : NAN;
}

/* exp(x^2 / 2) times the normal distribution's tail beyond x, for 0 <= x <= 40.
 * The polynomial is a Chebyshev fit to that times x + 5, with an error below 1e-15. */
static inline double scaled_normal_tail(double x) {
    static const double c[20] = {
        0.7691930497500633,     -0.6653825028900499,     0.4953056159698789,      -0.3135331566719624,
        0.16502036617418145,    -0.06911863868760254,    0.02079506674524818,     -0.0029933770144490663,
        -0.0007978690343059011, 0.0005449007929914484,   -5.937685054946501e-05,  -4.976998731462628e-05,
        1.6681928454255682e-05, 3.998712393824904e-06,   -2.764081203884648e-06,  -3.6223105634065177e-07,
        4.176232049981581e-07,  6.09730130719443e-08,    -4.8232984942172595e-08, -1.300397652300086e-08};
    double inverse = 1 / (x + 5), t = (x - 5) * inverse, t2 = t * t, t4 = t2 * t2;
#define CUBIC(k) ((c[k] + t * c[k + 1]) + t2 * (c[k + 2] + t * c[k + 3]))
    return inverse * (CUBIC(0) + t4 * (CUBIC(4) + t4 * (CUBIC(8) + t4 * (CUBIC(12) + t4 * CUBIC(16)))));
#undef CUBIC
}

static inline double sum_of_parts(const double *parts) {
    return ((parts[0] + parts[4]) + (parts[2] + parts[6])) + ((parts[1] + parts[5]) + (parts[3] + parts[7]));
}

static inline double sum_of(ptrdiff_t size, const double *values) {
    double parts[PARTS] = {0}, rest = 0;
    ptrdiff_t i = 0;
    for (; i + PARTS <= size; i += PARTS) EACH_PART parts[l] += values[i + l];
    for (; i < size; i++) rest += values[i];
    return size < PARTS ? rest : sum_of_parts(parts) + rest;
}

static inline double dot_product(ptrdiff_t size, const double *a, const double *b) {
    double parts[PARTS] = {0}, rest = 0;
    ptrdiff_t i = 0;
    for (; i + PARTS <= size; i += PARTS) EACH_PART parts[l] += a[i + l] * b[i + l];
    for (; i < size; i++) rest += a[i] * b[i];
    return size < PARTS ? rest : sum_of_parts(parts) + rest;
}

/* These three work in place. */

WIDE static void exponentiate(ptrdiff_t size, double *values) {
    for (ptrdiff_t i = 0; i < size; i++) values[i] = exp_of(values[i]);
}

WIDE static void take_logs(ptrdiff_t size, double *values) {
    for (ptrdiff_t i = 0; i < size; i++) values[i] = any_log(values[i]);
}

WIDE static void take_expits(ptrdiff_t size, double *values) {
    for (ptrdiff_t i = 0; i < size; i++) {
        double odds = exp_of_negative(-fabs(values[i]));
        values[i] = (values[i] > 0 ? 1 : odds) / (1 + odds);
    }
}

/* The arrays of these two hold `fours` times four numbers. */

WIDE static void split_logits(int fours, const double *__restrict eta, double *__restrict greater,
                              double *__restrict lesser, double *__restrict log_greater) {
    for (ptrdiff_t i = 0; i < 4 * (ptrdiff_t)fours; i++) split_logit(eta[i], greater + i, lesser + i, log_greater + i);
}

WIDE static void weigh_logs(int fours, const double *__restrict counts, double *__restrict values) {
    for (ptrdiff_t i = 0; i < 4 * (ptrdiff_t)fours; i++) values[i] = counts[i] * log_of(values[i]);
}
