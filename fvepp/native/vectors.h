/* What the stepper's C files share. vectors.py defines WIDTH and BLOCK. */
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

/* The value of a `struct piece` at its entry i. */
#define WEIGH(p) \
    const double rise = p.step ? p.x * p.x * (3 - 2 * p.x) : p.x; \
    const double w0 = p.step * p.x * (1 - p.x) * (1 - p.x), w1 = p.step * p.x * p.x * (p.x - 1)
#define HERMITE(p, i) (p.u0[i] + rise * (p.u1[i] - p.u0[i]) + w0 * p.s0[i] + w1 * p.s1[i])
