/* The log probability of one animal's detections at all detectors. gibbscr/program/tabled.py defines it, and
 * gibbscr/engine/latent/circuit/detectors.py lays out its two tables.
 *
 * Neighbouring detectors make a tile. A tile is skipped if the curve, times the trials, is below 2^-53 all over its
 * bounding box. That reach follows the present amplitude and rate, so that the sum changes by rounding alone. The
 * detectors that found the animal are in its record, and are never skipped.
 *
 * Sums and products run in eight lanes, whatever the width of the vectors, so that all processors give the same bits.
 */

#pragma once

#include "vector.h"

#define DETECTOR_TILE 8
#define STRETCH_TILES 16 /* that are computed together */
#define STRETCH (DETECTOR_TILE * STRETCH_TILES)
#define NEGLIGIBLE_LOG (53 * LN2)
#define LEAST_FAILURE 8.673617379884035e-19 /* 2^-60, as in tabled.py */

enum { COUNT_RESPONSE, PROBABILITY_RESPONSE, HAZARD_RESPONSE, ODDS_RESPONSE };

typedef struct {
    double response, power, tiles;
    double common_trials; /* of every detector, or 0 if they differ */
    double greatest_weight;
    double log_exposure; /* the log of the greatest product of a weight and its trials */
} SurveyHead;

typedef struct {
    double x[DETECTOR_TILE], y[DETECTOR_TILE], weight[DETECTOR_TILE], trials[DETECTOR_TILE];
} DetectorTile;

typedef struct {
    double x, y, amplitude, rate;
} CurveAt;

/* A survey or a record. If its weights are unknown, they come apart, with room for the derivatives in their logs. */
typedef struct {
    const double *numbers;
    double *weights, *slopes; /* or NULL */
} DetectorSet;

/* The detectors of some tiles, as seen from the centre. `distance` has been raised to the survey's power. */
typedef struct {
    double east[STRETCH], north[STRETCH], distance[STRETCH], curve[STRETCH], trials[STRETCH], work[STRETCH];
} Stretch;

#if defined(__GNUC__)
#define WITHIN_CALLER static inline __attribute__((always_inline)) /* so that it gets the caller's vector width */
#else
#define WITHIN_CALLER static inline
#endif

WITHIN_CALLER double sum_in_lanes(ptrdiff_t size, const double *__restrict values) {
    double s[DETECTOR_TILE] = {0};
    for (ptrdiff_t i = 0; i < size; i += DETECTOR_TILE)
        for (int l = 0; l < DETECTOR_TILE; l++) s[l] += values[i + l];
    return ((s[0] + s[4]) + (s[2] + s[6])) + ((s[1] + s[5]) + (s[3] + s[7]));
}

/* The product of 1 + sign * value. */
WITHIN_CALLER double product_in_lanes(ptrdiff_t size, const double *__restrict values, double sign) {
    double p[DETECTOR_TILE] = {1, 1, 1, 1, 1, 1, 1, 1};
    for (ptrdiff_t i = 0; i < size; i += DETECTOR_TILE)
        for (int l = 0; l < DETECTOR_TILE; l++) p[l] *= 1 + sign * values[i + l];
    return ((p[0] * p[4]) * (p[2] * p[6])) * ((p[1] * p[5]) * (p[3] * p[7]));
}

WITHIN_CALLER double decay_over(double distance, double rate) {
    double small = exp_of_negative(-fabs(rate) * distance);
    return rate < 0 ? 1 / small : small;
}

WITHIN_CALLER double at_least_least_failure(double failure) { return failure > LEAST_FAILURE ? failure : LEAST_FAILURE; }

/* Fill in the curve at the detectors of the chosen tiles. */
WITHIN_CALLER void trace_curve(Stretch *__restrict s, const DetectorTile *__restrict tiles, const ptrdiff_t *chosen,
                               ptrdiff_t count, const double *weights, double power, CurveAt at) {
    ptrdiff_t size = count * DETECTOR_TILE;
    for (ptrdiff_t k = 0; k < count; k++) {
        const DetectorTile *tile = tiles + chosen[k];
        memcpy(s->east + k * DETECTOR_TILE, tile->x, sizeof tile->x);
        memcpy(s->north + k * DETECTOR_TILE, tile->y, sizeof tile->y);
        memcpy(s->curve + k * DETECTOR_TILE, tile->weight, sizeof tile->weight);
        memcpy(s->trials + k * DETECTOR_TILE, tile->trials, sizeof tile->trials);
    }
    for (ptrdiff_t k = 0; weights && k < count; k++)
        for (int l = 0; l < DETECTOR_TILE; l++) s->curve[k * DETECTOR_TILE + l] *= weights[chosen[k] * DETECTOR_TILE + l];
    for (ptrdiff_t i = 0; i < size; i++) {
        s->east[i] -= at.x;
        s->north[i] -= at.y;
        s->distance[i] = s->east[i] * s->east[i] + s->north[i] * s->north[i];
    }
    if (power == 1)
        for (ptrdiff_t i = 0; i < size; i++) s->distance[i] = sqrt(s->distance[i]);
    if (at.rate >= 0)
        for (ptrdiff_t i = 0; i < size; i++) s->curve[i] *= at.amplitude * exp_of_negative(-at.rate * s->distance[i]);
    else
        for (ptrdiff_t i = 0; i < size; i++) s->curve[i] *= at.amplitude * decay_over(s->distance[i], at.rate);
}

/* The log probability that all the trials at these detectors failed. */
WITHIN_CALLER double log_all_missed(Stretch *__restrict s, ptrdiff_t size, const SurveyHead *head, double peak) {
    if (head->response == COUNT_RESPONSE || head->response == HAZARD_RESPONSE) {
        for (ptrdiff_t i = 0; i < size; i++) s->work[i] = s->trials[i] * s->curve[i];
        return -sum_in_lanes(size, s->work);
    }
    /* The chance of failure is 1 - f, or 1 / (1 + f). With equal trials, one log of a product serves all detectors. */
    double sign = head->response == ODDS_RESPONSE ? 1 : -1;
    if (head->common_trials && (sign > 0 || peak * head->greatest_weight < 1)) {
        double product = product_in_lanes(size, s->curve, sign);
        if (product > 1e-290 && product < 1e290) return -sign * head->common_trials * log_of(product);
    }
    for (ptrdiff_t i = 0; i < size; i++) {
        double factor = 1 + sign * s->curve[i];
        double term = -sign * s->trials[i] * log_of(at_least_least_failure(factor));
        s->work[i] = ((factor >= 0) & (factor < INFINITY)) ? term : -INFINITY;
    }
    return sum_in_lanes(size, s->work);
}

/* Add the derivatives of that in x and y, still without the factor of power * rate; in log(amplitude); and in the rate. */
WITHIN_CALLER void add_slopes_of_missed(Stretch *__restrict s, ptrdiff_t size, const SurveyHead *head, CurveAt *slopes) {
    double *slope = s->trials; /* of each detector's term in log(f), which the caller may read afterwards */
    for (ptrdiff_t i = 0; i < size; i++) slope[i] = -s->trials[i] * s->curve[i];
    if (head->response == PROBABILITY_RESPONSE)
        for (ptrdiff_t i = 0; i < size; i++) slope[i] /= at_least_least_failure(1 - s->curve[i]);
    if (head->response == ODDS_RESPONSE)
        for (ptrdiff_t i = 0; i < size; i++) slope[i] /= 1 + s->curve[i];
    slopes->amplitude += sum_in_lanes(size, slope);
    for (ptrdiff_t i = 0; i < size; i++) s->curve[i] = slope[i] * s->distance[i];
    slopes->rate -= sum_in_lanes(size, s->curve);
    if (head->power == 1) {
        for (ptrdiff_t i = 0; i < size; i++) s->work[i] = s->distance[i] > 0 ? slope[i] / s->distance[i] : 0;
        slope = s->work;
    }
    for (ptrdiff_t i = 0; i < size; i++) {
        s->east[i] *= slope[i];
        s->north[i] *= slope[i];
    }
    slopes->x += sum_in_lanes(size, s->east);
    slopes->y += sum_in_lanes(size, s->north);
}

/* The sum of count * log(odds of success) over a record. It adds to the slopes in the same way. */
WITHIN_CALLER double log_odds_of_record(DetectorSet record, const SurveyHead *head, CurveAt at, double log_amplitude,
                                        CurveAt *slopes) {
    double total = record.numbers[1];
    for (ptrdiff_t k = 0; k < (ptrdiff_t)record.numbers[0]; k++) {
        const double *row = record.numbers + 2 + 4 * k;
        double east = row[0] - at.x, north = row[1] - at.y, weight = row[2], count = row[3];
        double squared = east * east + north * north, distance = head->power == 1 ? sqrt(squared) : squared;
        double log_odds = log_amplitude - at.rate * distance, slope = count;
        if (record.weights) {
            weight = record.weights[k];
            log_odds += log(weight);
        }
        if (head->response == PROBABILITY_RESPONSE) {
            double failure = at_least_least_failure(1 - weight * (at.amplitude * decay_over(distance, at.rate)));
            log_odds -= log_of(failure);
            slope /= failure;
        } else if (head->response == HAZARD_RESPONSE) {
            double hazard = weight * (at.amplitude * decay_over(distance, at.rate));
            double chance_over_hazard = hazard > 0 ? -expm1(-hazard) / hazard : 1;
            log_odds += hazard + log_of(chance_over_hazard);
            slope /= chance_over_hazard;
        }
        total += count * log_odds;
        if (record.weights) record.slopes[k] = slope;
        slopes->amplitude += slope;
        slopes->rate -= slope * distance;
        if (head->power == 1) slope = distance > 0 ? slope / distance : 0;
        slopes->x += slope * east;
        slopes->y += slope * north;
    }
    return total;
}

/* The value of a DETECTIONS node. Its four derivatives are written too, unless `derivatives` is NULL. */
WIDE static double log_detections(DetectorSet survey, DetectorSet record, CurveAt at, CurveAt *derivatives) {
    const SurveyHead *head = (const SurveyHead *)survey.numbers;
    const ptrdiff_t tile_count = (ptrdiff_t)head->tiles;
    const double *middle_x = (const double *)(head + 1), *middle_y = middle_x + tile_count;
    const double *half_width = middle_y + tile_count, *half_height = half_width + tile_count;
    const DetectorTile *tiles = (const DetectorTile *)(half_height + tile_count);
    CurveAt slopes = {0, 0, 0, 0};
    if (derivatives) *derivatives = slopes;
    if (at.amplitude == 0) return record.numbers[0] ? -INFINITY : 0;
    if (isnan(at.x + at.y + at.amplitude + at.rate)) return NAN;
    if (at.amplitude < 0 || at.amplitude == INFINITY) return -INFINITY;

    double peak = at.amplitude; /* the most that the curve can be, over its constant weight */
    for (ptrdiff_t i = 0; survey.weights && i < tile_count * DETECTOR_TILE; i++) {
        if (!(survey.weights[i] >= 0 && survey.weights[i] < INFINITY)) return isnan(survey.weights[i]) ? NAN : -INFINITY;
        peak = at.amplitude * survey.weights[i] > peak ? at.amplitude * survey.weights[i] : peak;
    }
    double log_amplitude = log(at.amplitude), squared_reach = INFINITY;
    if (at.rate > 0) {
        double reach = (NEGLIGIBLE_LOG + (survey.weights ? log(peak) : log_amplitude) + head->log_exposure) / at.rate;
        squared_reach = head->power == 1 ? reach * fabs(reach) : reach;
    }
    if (at.rate < 0) peak = INFINITY; /* the curve rises with distance */

    Stretch stretch;
    ptrdiff_t chosen[2 * STRETCH_TILES], count = 0;
    double total = 0, squared_gaps[STRETCH_TILES];
    for (ptrdiff_t first = 0; first < tile_count || count; first += STRETCH_TILES) {
        ptrdiff_t boxes = tile_count - first < STRETCH_TILES ? tile_count - first : STRETCH_TILES;
        for (ptrdiff_t k = 0; k < boxes; k++) {
            double east = fabs(middle_x[first + k] - at.x) - half_width[first + k];
            double north = fabs(middle_y[first + k] - at.y) - half_height[first + k];
            east = east > 0 ? east : 0, north = north > 0 ? north : 0;
            squared_gaps[k] = east * east + north * north;
        }
        for (ptrdiff_t k = 0; k < boxes; k++) {
            chosen[count] = first + k;
            count += squared_gaps[k] <= squared_reach;
        }
        /* The tiles within reach wait until they fill a stretch, or until there are no more. */
        if (count >= STRETCH_TILES || (count && first + STRETCH_TILES >= tile_count)) {
            ptrdiff_t taken = count < STRETCH_TILES ? count : STRETCH_TILES;
            count -= taken;
            trace_curve(&stretch, tiles, chosen + count, taken, survey.weights, head->power, at);
            total += log_all_missed(&stretch, taken * DETECTOR_TILE, head, peak);
            if (derivatives) add_slopes_of_missed(&stretch, taken * DETECTOR_TILE, head, &slopes);
            for (ptrdiff_t k = 0; derivatives && survey.weights && k < taken; k++)
                memcpy(survey.slopes + chosen[count + k] * DETECTOR_TILE, stretch.trials + k * DETECTOR_TILE, sizeof tiles->x);
        }
    }
    if (!(total > -INFINITY)) return -INFINITY;
    total += log_odds_of_record(record, head, at, log_amplitude, &slopes);
    if (derivatives) {
        double factor = head->power * at.rate;
        *derivatives = (CurveAt){slopes.x * factor, slopes.y * factor, slopes.amplitude / at.amplitude, slopes.rate};
    }
    return total;
}
