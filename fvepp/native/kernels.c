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

INLINE react_at(long i, const struct kinetics *kinetics, long first, const double *u,
                const double *past, long stride, const double *p, double t, int nudge, double *out) {
    REACTIONS
    double poison = 0;
    for (int s = 0; s < WIDTH; s++) poison += out[s] * 0;
    return poison;
}

void react(const struct kinetics *restrict kinetics, long first, long n, const double *restrict u,
           const double *restrict past, long stride, double t, double *restrict rates) {
    double poison = 0, p[CONSTANTS + 1], lowest[INPUTS];
    struct kinetics own = *kinetics; /* local copies, which no store can change */
    memcpy(lowest, own.lowest, sizeof lowest);
    if (CONSTANTS) memcpy(p, own.constants, CONSTANTS * sizeof *p);
    own.lowest = lowest;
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
#define CORNERS(a) _Pragma("GCC unroll 4") for (int a = 0; a < corners; a++)
#define MEAN(s) mean_of(values[s], corners, lowest[s])
#define FLOW(s, driver, formula) \
    { \
        const double coefficient = formula; \
        if (s == driver && coefficient < least[s]) least[s] = coefficient; \
        poison += coefficient * 0; \
        spread_over(corners, vertex, conductance, coefficient, values[driver], load + s); \
    }

INLINE mean_of(const double *values, const int corners, double lowest) {
    double sum = 0;
    CORNERS(a) sum += values[a];
    sum *= 1.0 / corners;
    return sum < lowest ? lowest : sum;
}

INLINE spread_over(const int corners, const int *vertex, const double *conductance,
                   double coefficient, const double *values, double *load) {
    double gains[4] = {-0.0, -0.0, -0.0, -0.0}; /* adding to these costs nothing */
    CORNERS(a) CORNERS(b) if (a < b) {
        const double along = *conductance++ * (values[b] - values[a]);
        gains[a] += along, gains[b] -= along;
    }
    CORNERS(a) load[vertex[a] * WIDTH] += coefficient * gains[a];
    return 0;
}

INLINE over_cells(const struct cells *cells, const int corners, const double *restrict p,
                  const double *restrict lowest, const double *restrict u, double t,
                  double *restrict load, double *restrict least) {
    const int *restrict vertex = cells->vertices;
    const double *restrict conductance = cells->conductances;
    double poison = 0;
    for (long cell = 0, count = cells->count; cell < count; cell++) {
        double values[WIDTH][4];
#pragma GCC unroll 8
        for (int s = 0; s < WIDTH; s++) CORNERS(a) values[s][a] = u[vertex[a] * WIDTH + s];
        CELL_FLOWS
        vertex += corners, conductance += corners * (corners - 1) / 2;
    }
    return poison;
}

long model_flows(const struct cells *cells, const double *constants, const double *lowest,
                 const double *u, double t, double *load, double *least) {
    if (cells->corners == 2) return !over_cells(cells, 2, constants, lowest, u, t, load, least);
    if (cells->corners == 3) return !over_cells(cells, 3, constants, lowest, u, t, load, least);
    return !over_cells(cells, 4, constants, lowest, u, t, load, least);
}
#endif
