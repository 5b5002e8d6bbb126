/* Loops over vertices for one model. generate.py defines the macros in capitals. */
#include <math.h>
#include <string.h>

#define pi M_PI
#define E M_E
#define inf INFINITY
#define Abs fabs
#define Magnitude fabs
#define Floor floor
#define Expm1 expm1
#define Log1p log1p
#define Over(above, below) ((above) / (below))
#define cot(angle) (1 / tan(angle))
#define INLINE static inline __attribute__((always_inline)) double

/* Two species that diffuse alike share each instruction. */
typedef double pair __attribute__((vector_size(16), aligned(8), may_alias));
#define PAIR(address) (*(const pair *)(address))

/* These pass NaN on, exactly as those of evaluate.py do. */
INLINE Larger(double a, double b) { return a < b || b != b ? b : a; }
INLINE IsNegative(double gap) { return gap != gap ? gap : gap < 0; }
INLINE IsZero(double gap) { return gap != gap ? gap : gap == 0; }
INLINE Where(double test, double yes, double no) { return test == 0 ? no : test != test ? test : yes; }
INLINE Both(double a, double b) { return a == 0 || b == 0 ? 0 : a != a || b != b ? NAN : 1; }

INLINE whole_power(double base, int exponent) {
    double product = 1;
    for (int k = 0; k < exponent || k < -exponent; k++) product *= base;
    return exponent < 0 ? 1 / product : product;
}

INLINE density(double value, const struct kinetics *kinetics, int input, int nudge) {
    const double lowest = kinetics->lowest[input];
    if (!nudge) return value < lowest ? lowest : value;
    return (kinetics->positive[input] ? value : fabs(value)) < ALMOST_ZERO ? ALMOST_ZERO : value;
}

/* Finds a table's two rows around the time t. After the constants, p gets where each starts in
 * `samples`, and the weight of the second. */
INLINE look_up(const struct kinetics *kinetics, int table, double t, int stepwise, double *p) {
    const long start = kinetics->tables[3 * table], count = kinetics->tables[3 * table + 1];
    const long width = kinetics->tables[3 * table + 2];
    const double *times = kinetics->samples + start;
    long row = 0, end = count - 1;
    while (end - row > 1) *(times[(row + end) / 2] <= t ? &row : &end) = (row + end) / 2;
    const double share = fmin(fmax((t - times[row]) / (times[end] - times[row]), 0), 1);
    double *found = p + CONSTANTS + 3 * table;
    found[0] = start + count + row * width, found[1] = found[0] + width;
    return found[2] = stepwise ? floor(share) : share;
}

INLINE datum(const struct kinetics *kinetics, const double *p, int table, long point) {
    const double *found = p + CONSTANTS + 3 * table, *values = kinetics->samples + point;
    return (1 - found[2]) * values[(long)found[0]] + found[2] * values[(long)found[1]];
}

INLINE react_at(long i, const struct kinetics *kinetics, long first, const double *u,
                const double *past, long stride, const double *p, double t, int nudge, double *out) {
    REACTIONS
    double poison = 0;
    for (int s = 0; s < WIDTH; s++) poison += out[s] * 0;
    return poison;
}

void react(const struct kinetics *restrict kinetics, long first, long n, const double *restrict u,
           const double *restrict past, long stride, double t, double *restrict rates) {
    double poison = 0, p[CONSTANTS + 3 * TABLES + 1], lowest[INPUTS];
    struct kinetics own = *kinetics; /* local copies, which no store can change */
    memcpy(lowest, own.lowest, sizeof lowest);
    if (CONSTANTS) memcpy(p, own.constants, CONSTANTS * sizeof *p);
    own.lowest = lowest;
    { LOOK_UPS }
#pragma omp simd reduction(+ : poison)
    for (long i = 0; i < n; i++)
        poison += react_at(i, &own, first, u, past, stride, p, t, 0, rates + i * WIDTH);
    if (poison == 0) return;
    for (long k = 0; k < n * WIDTH; k++) {
        if (!isnan(rates[k])) continue;
        double limit[WIDTH];
        react_at(k / WIDTH, &own, first, u, past, stride, p, t, 1, limit);
        rates[k] = fabs(limit[k % WIDTH]) < NEGLIGIBLE ? 0 : limit[k % WIDTH];
    }
}

/* Edges come in one or more whole groups, which makes the inner loop branch-free. */
INLINE diffuse_vertex(const int *offsets, const double *w, long edges, const double *scales,
                      const double *here, double *rates) {
    double flow[TERMS + 1] = {0}, sum[WIDTH];
    pair paired[WIDTH / 2 + 1] = {{0}};
    do {
#pragma GCC unroll 6
        for (int e = 0; e < GROUP; e++, w += COLUMNS) {
            const double *there = here + *offsets++;
            ADD_FLOWS
        }
    } while (__builtin_expect((edges -= GROUP) > 0, 0));
    SUM_FLOWS
    memcpy(rates, sum, sizeof sum);
    return 0;
}

/* The last chunk overlaps the one before, so that no loop has a remainder. */
INLINE diffuse_run(const int *restrict offsets, const double *restrict w, long count,
                   const double *restrict scales, const double *restrict own,
                   const double *restrict u, double *restrict rates) {
    for (long next = 0; next < count; next += CHUNK) {
        const long at = (next + CHUNK < count ? next : count - CHUNK) * WIDTH;
        double laplacian[COLUMNS][CHUNK * WIDTH];
#pragma omp simd
        for (long k = 0; k < CHUNK * WIDTH; k++) {
            double total = 0;
#pragma GCC unroll 8
            for (int column = 0; column < COLUMNS; column++) {
                double sum = 0;
#pragma GCC unroll 6
                for (int e = 0; e < GROUP; e++)
                    sum -= w[e * COLUMNS + column] * (u[at + k] - u[at + k + offsets[e]]);
                laplacian[column][k] = sum;
                const double part = own[column * CHUNK * WIDTH + k] * sum;
                total = column ? total + part : part;
            }
            rates[at + k] = total;
        }
        for (long k = 0; k < CHUNK * WIDTH; k += WIDTH) { ADD_CROSS_FLOWS }
    }
    return 0;
}

/* Diffusion is summed as differences along edges, so a uniform state stays exactly uniform. */
void diffuse(const struct edges *restrict given, long block, const double *restrict u,
             double *restrict rates) {
    const struct edges edges = *given;
    const long first = block * BLOCK, end = edges.blocks[block + 1];
    double scales[TERMS + 1], own[COLUMNS * CHUNK * WIDTH];
    if (TERMS) memcpy(scales, edges.scales, TERMS * sizeof *scales);
    memcpy(own, edges.own, sizeof own);
    long run = edges.blocks[block], vertex = first, edge = edges.starts[run];
    while (run++ < end) {
        const long count = edges.bounds[run] - vertex, size = edges.starts[run] - edge;
        const double *w = edges.weights + edge * COLUMNS, *here = u + vertex * WIDTH;
        double *out = rates + (vertex - first) * WIDTH;
        if (count == 1) diffuse_vertex(edges.offsets + edge, w, size, scales, here, out);
        else diffuse_run(edges.offsets + edge, w, count, scales, own, here, out);
        vertex += count, edge += size;
    }
    if (edges.drain)
#pragma omp simd
        for (long k = 0; k < (vertex - first) * WIDTH; k++)
            rates[k] -= edges.drain[first * WIDTH + k] * u[first * WIDTH + k];
    if (edges.load)
#pragma omp simd
        for (long k = 0; k < (vertex - first) * WIDTH; k++) rates[k] += edges.load[first * WIDTH + k];
#pragma omp simd
    for (long i = 0; i < vertex - first; i++) {
        const double factor = edges.per_volume[first + i];
#pragma GCC unroll 8
        for (int s = 0; s < WIDTH; s++) rates[i * WIDTH + s] *= factor;
    }
}

#ifdef CELL_FLOWS
#define STRIP 64 /* cells that are found at once */
#define CORNERS(a) _Pragma("GCC unroll 4") for (int a = 0; a < corners; a++)
#define SPECIES(s) _Pragma("GCC unroll 32") for (int s = 0; s < WIDTH; s++)
#define MEAN(s) mean_of(values[s], corners, lowest[s])
#define FLOW(s, driver, formula) \
    { \
        const double coefficient = formula; \
        if (s == driver) own[s * stride] = coefficient < own[s * stride] ? coefficient : own[s * stride]; \
        poison += coefficient * 0; \
        spread_over(corners, conductance, count, coefficient, values[driver], sums[s]); \
    }

INLINE mean_of(const double *values, const int corners, double lowest) {
    double sum = values[0];
    CORNERS(a) if (a) sum += values[a];
    sum *= 1.0 / corners;
    return sum < lowest ? lowest : sum;
}

INLINE spread_over(const int corners, const double *conductance, long count, double coefficient,
                   const double *values, double *sums) {
    CORNERS(a) CORNERS(b) if (a < b) {
        const double along = coefficient * *conductance * (values[b] - values[a]);
        sums[a] += along, sums[b] -= along, conductance += count;
    }
    return 0;
}

/* Of the cell k places along a run. `gains` has a row for each corner, and `own` for each species;
 * they are `stride` cells apart. */
INLINE flows_in(const int corners, const double *const *corner, long k, const double *conductance,
                long count, const double *p, const double *lowest, double t, const long stride,
                double *gains, double *own) {
    double values[WIDTH][4], sums[WIDTH][4], poison = 0;
    SPECIES(s) CORNERS(a) values[s][a] = corner[a][k * WIDTH + s], sums[s][a] = -0.0;
    CELL_FLOWS
    CORNERS(a) SPECIES(s) gains[(a * stride + k) * WIDTH + s] = sums[s][a];
    return poison;
}

INLINE over_cells(const struct strips *cells, const int corners, const double *restrict p,
                  const double *restrict lowest, const double *restrict u, double t,
                  double *restrict load, double *restrict least) {
    const long count = cells->count;
    double poison = 0, gains[4 * STRIP * WIDTH], own[WIDTH * STRIP] = {0};
    for (long run = 0, cell = 0, n; run < cells->runs; cell += n, run += cell == cells->ends[run]) {
        const int *vertex = cells->vertices + cell * corners;
        const double *conductance = cells->conductances + cell, *corner[4];
        CORNERS(a) corner[a] = u + (long)vertex[a] * WIDTH;
        n = cells->ends[run] - cell < STRIP ? cells->ends[run] - cell : STRIP;
        if (n < CHUNK) {
            double few[4 * WIDTH];
            n = 1, poison += flows_in(corners, corner, 0, conductance, count, p, lowest, t, 1, few, least);
            CORNERS(a) SPECIES(s) if (FLOWS_INTO(s)) load[(long)vertex[a] * WIDTH + s] += few[a * WIDTH + s];
            continue;
        }
        n -= n % CHUNK;
#pragma omp simd reduction(+ : poison)
        for (long k = 0; k < n; k++)
            poison += flows_in(corners, corner, k, conductance + k, count, p, lowest, t, STRIP, gains, own + k);
        CORNERS(a) {
            double *target = load + (long)vertex[a] * WIDTH;
#pragma omp simd
            for (long k = 0; k < n * WIDTH; k++) target[k] += gains[a * STRIP * WIDTH + k];
        }
    }
    for (int k = 0; k < WIDTH * STRIP; k++) if (own[k] < least[k / STRIP]) least[k / STRIP] = own[k];
    return poison;
}

long model_flows(const struct strips *cells, const double *constants, const double *lowest,
                 const double *u, double t, double *load, double *least) {
    if (cells->corners == 2) return !over_cells(cells, 2, constants, lowest, u, t, load, least);
    if (cells->corners == 3) return !over_cells(cells, 3, constants, lowest, u, t, load, least);
    return !over_cells(cells, 4, constants, lowest, u, t, load, least);
}
#endif
