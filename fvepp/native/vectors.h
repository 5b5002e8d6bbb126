/* What the stepper's C files share. vectors.py defines WIDTH, the number of species, and BLOCK.
 * Species vary fastest. */
#include <math.h>
#include <string.h>

#define MAX(a, b) ((a) > (b) ? (a) : (b))
#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define PRIVATE static __attribute__((noinline))

/* The processor's widest vector, for a loop that compilers vectorize the wrong way. */
#if defined(__AVX512F__)
#define LANES 8
#elif defined(__AVX__)
#define LANES 4
#else
#define LANES 2
#endif
typedef double wide __attribute__((vector_size(8 * LANES), aligned(8), may_alias));

/* Tiles hold whole vertices, so that a lane always belongs to one species. */
#define TILE (16 * WIDTH)
#define TILES for (long at = 0, size; size = MIN(TILE, n - at), at < n; at += TILE)
#define EACH _Pragma("omp simd") for (long k = 0; k < size; k++)

/* A cubic Hermite interpolant at the fraction x of its step, and at least `lowest`. With a step of
 * zero it is linear. */
struct piece { const double *u0, *s0, *u1, *s1; double x, step, lowest; };
#define WEIGH(p) \
    const double rise = p.step ? p.x * p.x * (3 - 2 * p.x) : p.x; \
    const double w0 = p.step * p.x * (1 - p.x) * (1 - p.x), w1 = p.step * p.x * p.x * (p.x - 1)
#define HERMITE(p, i) (p.u0[i] + rise * (p.u1[i] - p.u0[i]) + w0 * p.s0[i] + w1 * p.s1[i])

/* As History in history.py. Each node has two addresses: of its values, and of its slopes. A row of
 * `wanted` has a species, a lag, where that species starts within a node, and its least value. */
struct history {
    long nodes, linear, lagged;
    const double *times, *const *addresses, (*wanted)[4];
};

/* Two weighted sums of the first `count` rows of rates. */
struct sums { long count; const double *const *rows; const double *weights; };

/* The functions of kernels.c, with their data. */
struct transport {
    double (*diffuse)(const void *edges, long block, const double *u, double *rates);
    const void *edges;
};
struct reaction {
    double (*react)(const void *kinetics, long first, long n, const double *u, const double *past,
                    long stride, double t, double *rates);
    const void *kinetics;
};
