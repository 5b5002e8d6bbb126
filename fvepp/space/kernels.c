/* Loops over vertices for one model. kernels.py defines the macros in capitals. */
#include <math.h>

#define BLOCK 128
#define pi M_PI
#define E M_E
#define inf INFINITY
#define Abs fabs
#define Magnitude fabs
#define Floor floor
#define cot(angle) (1 / tan(angle))
#define INLINE static inline __attribute__((always_inline)) double

/* Two species that diffuse alike share each instruction. */
typedef double pair __attribute__((vector_size(16), aligned(8), may_alias));
#define PAIR(address) (*(const pair *)(address))

INLINE Larger(double a, double b) { return a < b ? b : a; }
INLINE IsNegative(double gap) { return gap < 0; }
INLINE IsZero(double gap) { return gap == 0; }
INLINE Where(double condition, double yes, double no) { return condition != 0 ? yes : no; }

INLINE whole_power(double base, int exponent) {
    double product = 1;
    for (int k = 0; k < exponent || k < -exponent; k++) product *= base;
    return exponent < 0 ? 1 / product : product;
}

INLINE density(double value, int floored, int positive, int nudge) {
    if (nudge) return (positive ? value : fabs(value)) < ALMOST_ZERO ? ALMOST_ZERO : value;
    return floored && value < 0 ? 0 : value;
}

INLINE react_at(long i, long n, const double *u, const double *past, const double *fields,
                const double *p, double t, int nudge, double *out) {
    REACTIONS
    double poison = 0;
    for (int s = 0; s < WIDTH; s++) poison += out[s] * 0;
    return poison;
}

/* The reactions at n points. Where one is NaN, as 0/0 is, it takes its limit at zero density. */
double react(long n, const double *restrict u, const double *restrict past,
             const double *restrict fields, const double *restrict p, double t,
             double *restrict rates) {
    double poison = 0;
#pragma omp simd reduction(+ : poison)
    for (long i = 0; i < n; i++) poison += react_at(i, n, u, past, fields, p, t, 0, rates + i * WIDTH);
    if (poison == 0) return 0;
    for (long k = 0; k < n * WIDTH; k++) {
        if (!isnan(rates[k])) continue;
        double limit[WIDTH];
        react_at(k / WIDTH, n, u, past, fields, p, t, 1, limit);
        rates[k] = fabs(limit[k % WIDTH]) < NEGLIGIBLE ? 0 : limit[k % WIDTH];
    }
    return 0;
}

/* rates = (diffusion of u + load) / volume, and defect = (rates - guess) * volume * free.
 * Returns the largest |rates - guess| / min(|u| + floor, cap); `bounds` holds floors, then caps.
 * Diffusion is summed as differences along edges, so a uniform state stays exactly uniform.
 * Each vertex's edges are padded to whole groups, which makes the inner loop branch-free.
 * `load` and `free` may be NULL. With no `guess`, only the rates are computed. */
double residual(long n, const long *restrict starts, const int *restrict neighbours,
                const double *restrict weights, const double *restrict scales,
                const double *restrict volumes, const double *restrict load,
                const double *restrict free, const double *restrict u,
                const double *restrict guess, const double *restrict bounds,
                double *restrict rates, double *restrict defect) {
    double worst = 0, poison = 0, floors[BLOCK * WIDTH], caps[BLOCK * WIDTH], sizes[BLOCK * WIDTH];
    for (int k = 0; guess && k < BLOCK * WIDTH; k++) {
        floors[k] = bounds[k % WIDTH];
        caps[k] = bounds[WIDTH + k % WIDTH];
    }
    for (long first = 0; first < n; first += BLOCK) {
        const long last = first + BLOCK < n ? first + BLOCK : n;
        const long offset = first * WIDTH, count = (last - first) * WIDTH;
        for (long i = first; i < last; i++) {
            const double *here = u + i * WIDTH;
            double flow[TERMS + 1] = {0}, sum[WIDTH] = {0};
            pair paired[WIDTH / 2 + 1] = {{0}};
            for (long group = starts[i]; group < starts[i + 1]; group += GROUP) {
#pragma GCC unroll 6
                for (long edge = group; edge < group + GROUP; edge++) {
                    const double *there = u + (long)neighbours[edge] * WIDTH;
                    const double *w = weights + edge * COLUMNS;
                    ADD_FLOWS
                }
            }
            SUM_FLOWS
            for (int s = 0; s < WIDTH; s++) {
                rates[i * WIDTH + s] = sum[s];
                sizes[(i - first) * WIDTH + s] = volumes[i];
            }
        }
        double *rate = rates + offset;
        if (load) for (long k = 0; k < count; k++) rate[k] += load[offset + k];
        for (long k = 0; k < count; k++) rate[k] /= sizes[k];
        if (!guess) continue;
        if (free) for (long k = 0; k < count; k++) rate[k] = free[offset + k] ? rate[k] : guess[offset + k];
#pragma omp simd reduction(max : worst) reduction(+ : poison)
        for (long k = 0; k < count; k++) {
            const double gap = rate[k] - guess[offset + k], scale = fabs(u[offset + k]) + floors[k];
            const double ratio = fabs(gap) / (scale < caps[k] ? scale : caps[k]);
            defect[offset + k] = gap * sizes[k];
            worst = ratio > worst ? ratio : worst;
            poison += gap * 0;
        }
    }
    return poison == 0 ? worst : INFINITY;
}
