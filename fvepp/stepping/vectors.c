/* The stepper's loops over whole vectors, fused so that each reads memory once.
 * WIDTH, the number of species, is defined by vectors.py. Species vary fastest. */
#include <math.h>

#define TILE (32 * WIDTH)
#define MAX(a, b) ((a) > (b) ? (a) : (b))
#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define TILES for (long at = 0, size; size = MIN(TILE, n - at), at < n; at += TILE)
#define EACH for (long k = 0; k < size; k++)
#define HERMITE(i) (u0[i] + rise * (u1[i] - u0[i]) + w0 * s0[i] + w1 * s1[i])

static inline __attribute__((always_inline)) void combine_tile(
    long size, long stride, long count, const double *restrict rows, const double *restrict weights,
    const double *restrict base, double *restrict first, double *restrict second) {
    double a[TILE], b[TILE];
    EACH { a[k] = 0; b[k] = 0; }
    for (long row = 0; row < count; row++) {
        const double *values = rows + row * stride, x = weights[row], y = weights[count + row];
        if (y != 0) EACH b[k] += y * values[k];
        if (x != 0) EACH a[k] += x * values[k];
    }
    EACH first[k] = base[k] + a[k];
    if (second) EACH second[k] = b[k];
}

/* first = base + weights[0] . rows, and second = weights[1] . rows unless it is NULL. */
double combine(long n, long stride, long count, const double *rows, const double *weights,
               const double *base, double *first, double *second) {
    TILES {
        double *other = second ? second + at : 0;
        if (size == TILE) combine_tile(TILE, stride, count, rows + at, weights, base + at, first + at, other);
        else combine_tile(size, stride, count, rows + at, weights, base + at, first + at, other);
    }
    return 0;
}

/* The correction of an implicit stage, to the densities and to their rate. */
double correct(long n, const double *restrict change, double factor, double *restrict state,
               double *restrict rate) {
    for (long k = 0; k < n; k++) {
        state[k] += change[k];
        rate[k] += factor * change[k];
    }
    return 0;
}

/* A cubic Hermite interpolant's value, from its weights, and at least `lowest`. */
double blend(long n, const double *restrict u0, const double *restrict s0,
             const double *restrict u1, const double *restrict s1, double rise, double w0,
             double w1, double lowest, double *restrict out) {
    for (long k = 0; k < n; k++) {
        const double value = HERMITE(k);
        out[k] = value < lowest ? lowest : value;
    }
    return 0;
}

/* Reduces lanes to species: the first `maxima` rows by their maximum, the others by their sum. */
static __attribute__((noinline, cold)) void fold(int maxima, int rows, double lanes[][TILE], double *out) {
    for (int row = 0; row < rows; row++)
        for (int s = 0; s < WIDTH; s++) {
            double total = lanes[row][s];
            for (int k = s + WIDTH; k < TILE; k += WIDTH)
                total = row < maxima ? MAX(total, lanes[row][k]) : total + lanes[row][k];
            out[row * WIDTH + s] = total;
        }
}

/* Per species, the largest relative error, error, change, size, depth below zero and departure
 * from the tangent; then the sum of the relative errors. The error is infinite where a value is not finite. */
double measure(long n, const double *restrict old, const double *restrict new,
               const double *restrict error, const double *restrict floors,
               const double *restrict slopes, double *restrict out, double step) {
    double lanes[7][TILE] = {{0}}, floor[TILE];
    for (int k = 0; k < TILE; k++) {
        floor[k] = floors[k % WIDTH];
        lanes[4][k] = -INFINITY;
    }
    TILES EACH {
        const double before = old[at + k], after = new[at + k];
        const double e = after * 0 + error[at + k] * 0 == 0 ? fabs(error[at + k]) : INFINITY;
        const double relative = e / (MAX(fabs(before), fabs(after)) + floor[k]);
        lanes[0][k] = MAX(relative, lanes[0][k]);
        lanes[1][k] = MAX(e, lanes[1][k]);
        lanes[2][k] = MAX(fabs(after - before), lanes[2][k]);
        lanes[3][k] = MAX(fabs(after), lanes[3][k]);
        lanes[4][k] = MAX(-after, lanes[4][k]);
        lanes[5][k] = MAX(fabs(after - before - step * slopes[at + k]), lanes[5][k]);
        lanes[6][k] += relative;
    }
    fold(6, 7, lanes, out);
    return 0;
}

/* Extends each vertex's lowest value, highest value and total variation by one step, and gives
 * the total variation's integral per species. Where the slope changes sign the interpolant's
 * turning point counts, or long steps would cut the peaks. */
double track(long n, const double *restrict u0, const double *restrict s0,
             const double *restrict u1, const double *restrict s1, double step,
             const double *restrict bounds, const double *restrict volumes, double *restrict low,
             double *restrict high, double *restrict total, double *restrict out) {
    double lanes[1][TILE] = {{0}}, lowest[TILE];
    for (int k = 0; k < TILE; k++) lowest[k] = bounds[k % WIDTH];
    TILES EACH {
        const long i = at + k;
        const double m0 = step * s0[i], m1 = step * s1[i], rise = u1[i] - u0[i];
        const double b = 3 * rise - 2 * m0 - m1, c = m0 + m1 - 2 * rise;
        const double turn = m0 / (copysign(sqrt(fabs(b * b - 3 * c * m0)), m0) - b);
        const double x = (m0 * copysign(1, m1) < 0) & (turn > 0) & (turn < 1) ? turn : 0;
        const double peak = MAX(lowest[k], u0[i] + x * (m0 + x * (b + x * c)));
        low[i] = MIN(low[i], MIN(peak, u1[i]));
        high[i] = MAX(high[i], MAX(peak, u1[i]));
        total[i] += fabs(peak - u0[i]) + fabs(u1[i] - peak);
        lanes[0][k] += total[i] * volumes[i];
    }
    fold(0, 1, lanes, out);
    return 0;
}

/* Per species, of the interpolant: minus its least value, its greatest, and its integral. */
double summarize(long n, const double *restrict u0, const double *restrict s0,
                 const double *restrict u1, const double *restrict s1, double rise, double w0,
                 double w1, const double *restrict bounds, const double *restrict volumes,
                 double *restrict out) {
    double lanes[3][TILE] = {{0}}, lowest[TILE];
    for (int k = 0; k < TILE; k++) {
        lanes[0][k] = lanes[1][k] = -INFINITY;
        lowest[k] = bounds[k % WIDTH];
    }
    TILES EACH {
        const double value = MAX(lowest[k], HERMITE(at + k));
        lanes[0][k] = MAX(-value, lanes[0][k]);
        lanes[1][k] = MAX(value, lanes[1][k]);
        lanes[2][k] += value * volumes[at + k];
    }
    fold(2, 3, lanes, out);
    return 0;
}
