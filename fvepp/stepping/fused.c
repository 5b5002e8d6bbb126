/* Passes that apply the transport. Each does all it can with a block of vertices while that block
 * is in the fastest cache, because memory, not arithmetic, limits their speed. */

#define BLOCKS \
    for (long block = 0, from = 0, n; n = MIN(BLOCK, vertices - block * BLOCK) * WIDTH, n > 0; block++, from += n)

/* The size of a stage's defect, |rate - guess| / min(|u| + floor, cap), at its largest so far. */
struct check { double floors[TILE], caps[TILE], worst[TILE]; };

PRIVATE void begin_check(struct check *check, const double *bounds) {
    spread(bounds, check->floors);
    spread(bounds + WIDTH, check->caps);
    for (int k = 0; k < TILE; k++) check->worst[k] = 0;
}

PRIVATE void extend_check(struct check *restrict check, long n, const double *restrict u,
                          const double *restrict rates, const double *restrict guess) {
    TILES EACH {
        const double gap = rates[at + k] - guess[at + k], scale = fabs(u[at + k]) + check->floors[k];
        const double cap = check->caps[k], ratio = fabs(gap) / MIN(scale, cap), worst = check->worst[k];
        check->worst[k] = gap * 0 == 0 ? MAX(ratio, worst) : INFINITY;
    }
}

PRIVATE double end_check(const struct check *check) {
    double worst = 0;
    for (int k = 0; k < TILE; k++) worst = MAX(check->worst[k], worst);
    return worst;
}

/* The transport's rates. With a `guess` of them, also defect = (rates - guess) * volume, which is
 * zero where `free` is, and the result is its size. `bounds` holds floors, then caps. */
double residual(const struct transport *transport, long vertices, const double *u, double *rates,
                const double *guess, const double *volumes, const double *free,
                const double *bounds, double *defect) {
    struct check check;
    if (guess) begin_check(&check, bounds);
    BLOCKS {
        transport->diffuse(transport->edges, block, u, rates + from);
        if (!guess) continue;
        if (free) for (long k = from; k < from + n; k++) if (!free[k]) rates[k] = guess[k];
        extend_check(&check, n, u + from, rates + from, guess + from);
#pragma omp simd
        for (long k = from; k < from + n; k++) defect[k] = (rates[k] - guess[k]) * volumes[k];
    }
    return guess ? end_check(&check) : 0;
}

/* One fixed-point sweep for the stage u = known + c * guess, guess = transport(u). */
double relax(const struct transport *transport, long vertices, const double *u, double *guess,
             double c, double *relaxed) {
    double rates[BLOCK * WIDTH] __attribute__((aligned(64)));
    BLOCKS {
        transport->diffuse(transport->edges, block, u, rates);
#pragma omp simd
        for (long k = 0; k < n; k++) {
            relaxed[from + k] = u[from + k] + c * (rates[k] - guess[from + k]);
            guess[from + k] = rates[k];
        }
    }
    return 0;
}

/* Both rates at the stage `u`; with `moving` NULL, the transport's is added to the reactions'. The
 * past is `lagged` pieces. With a `guess`, the result is the defect's size, as in `residual`. With
 * `sums`, goes on to form the next stage, as in `combine`. */
double stage(const struct transport *transport, const struct reaction *reaction, long vertices,
             double t, const double *u, long lagged, const struct piece *pieces, double *reacting,
             double *moving, const double *guess, const double *bounds, const struct sums *sums,
             const double *base, double step, double *first, double *second) {
    double past[(lagged + 1) * BLOCK] __attribute__((aligned(64)));
    double spare[BLOCK * WIDTH] __attribute__((aligned(64)));
    struct check check;
    if (guess) begin_check(&check, bounds);
    BLOCKS {
        transport->diffuse(transport->edges, block, u, moving ? moving + from : spare);
        if (guess) extend_check(&check, n, u + from, moving + from, guess + from);
        for (long row = 0; row < lagged; row++)
            blend(pieces + row, block * BLOCK, n / WIDTH, past + row * BLOCK);
        reaction->react(reaction->kinetics, block * BLOCK, n / WIDTH, u + from, past, BLOCK, t,
                        reacting + from);
        if (!moving)
#pragma omp simd
            for (long k = 0; k < n; k++) reacting[from + k] += spare[k];
        if (sums) combine(sums, from, from + n, base, step, first, second);
    }
    return guess ? end_check(&check) : 0;
}
