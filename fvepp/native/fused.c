/* Passes that apply the transport. Each does all it can with a block of vertices while that block
 * is in the fastest cache, because memory, not arithmetic, limits their speed. */

/* Each block's n entries start at `from`. */
#define BLOCKS \
    for (long block = 0, from = 0, n; n = MIN(BLOCK, vertices - block * BLOCK) * WIDTH, n > 0; \
         block++, from += n)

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

double residual(const struct transport *transport, long vertices, const double *u, double *rates,
                const double *guess, const double *volumes, const double *free,
                const double *bounds, double *defect) {
    struct check check;
    if (guess) begin_check(&check, bounds);
    BLOCKS {
        if (transport) transport->diffuse(transport->edges, block, u, rates + from);
        if (!guess) continue;
        if (free) for (long k = from; k < from + n; k++) if (!free[k]) rates[k] = guess[k];
        extend_check(&check, n, u + from, rates + from, guess + from);
#pragma omp simd
        for (long k = from; k < from + n; k++) defect[k] = (rates[k] - guess[k]) * volumes[k];
    }
    return guess ? end_check(&check) : 0;
}

void multiply(const struct transport *transport, long vertices, const double *x,
              const double *volumes, double shift, double *y) {
    BLOCKS {
        transport->diffuse(transport->edges, block, x, y + from);
#pragma omp simd
        for (long k = from; k < from + n; k++) y[k] = volumes[k] * (shift * x[k] - y[k]);
    }
}

/* One fixed-point sweep for the stage u = known + c * guess, guess = transport(u). */
PRIVATE void sweep(const struct method *method, const double *u, double *guess, double c,
                   double *swept) {
    const long vertices = method->vertices;
    double rates[BLOCK * WIDTH] __attribute__((aligned(64)));
    BLOCKS {
        method->transport->diffuse(method->transport->edges, block, u, rates);
#pragma omp simd
        for (long k = 0; k < n; k++) {
            swept[from + k] = u[from + k] + c * (rates[k] - guess[from + k]);
            guess[from + k] = rates[k];
        }
    }
}

/* Two pieces for each reading: at the lag, and at the time t itself. */
PRIVATE void look_back(const struct history *history, double t, struct piece *pieces) {
    for (long row = 0; row < history->lagged; row++) {
        const double lag = history->readings[row].lag;
        if (lag) pieces[2 * row] = locate(history, row, t - lag);
        if (lag && lag <= history->anchor) pieces[2 * row + 1] = locate(history, row, t);
    }
}

/* The sources at the first n vertices of a block, at which `u` and `out` start. */
PRIVATE void sources(const struct method *method, const struct piece *pieces, long block, long n,
                     double t, const double *u, double *out) {
    const struct history *history = method->history;
    double past[(history->lagged + 1) * BLOCK] __attribute__((aligned(64)));
    for (long row = 0; row < history->lagged; row++) {
        const struct reading reading = history->readings[row];
        double *values = past + row * BLOCK;
        if (!reading.lag) column(n, u + reading.species, values);
        else if (reading.lag > history->anchor) blend(pieces + 2 * row, block * BLOCK, n, values);
        else anchored(pieces + 2 * row, block * BLOCK, n, u + reading.species, values);
    }
    method->reaction->react(method->reaction->kinetics, block * BLOCK, n, u, past, BLOCK, t, out);
}

/* A stage's rates at `u`. With a `guess`, the result is the defect's size, as in `residual`. With a
 * `step`, goes on to combine the rates into `first` and `second`, for the next stage. */
PRIVATE double pass(const struct method *method, long stage, double t, const double *u,
                    const double *guess, const struct step *step, double *first, double *second) {
    const long vertices = method->vertices;
    double spare[BLOCK * WIDTH] __attribute__((aligned(64)));
    struct piece pieces[2 * method->history->lagged + 1];
    struct check check;
    if (guess) begin_check(&check, step->bounds);
    look_back(method->history, t, pieces);
    BLOCKS {
        double *reacting = method->rates[2 * stage] + from;
        double *moving = method->implicit ? method->rates[2 * stage + 1] + from : spare;
        method->transport->diffuse(method->transport->edges, block, u, moving);
        if (guess) extend_check(&check, n, u + from, moving, guess + from);
        sources(method, pieces, block, n / WIDTH, t, u + from, reacting);
        if (!method->implicit)
#pragma omp simd
            for (long k = 0; k < n; k++) reacting[k] += moving[k];
        if (step)
            combine(step->sums, stage + 1, from, from + n, step->base, step->length, first, second);
    }
    return guess ? end_check(&check) : 0;
}

void evaluate(const struct method *method, double t, long stage) {
    share(method->exchange, method->states[0]);
    pass(method, stage, t, method->states[0], 0, 0, 0, 0);
}

/* Explicit stages use the two states in turn. */
long attempt(const struct method *method, const struct step *step, long solved) {
    const long last = method->stages - 1, implicit = method->implicit;
    double *const *states = method->states, *const *guesses = method->guesses;
    if (!solved)
        combine(step->sums, 1, 0, method->vertices * WIDTH, step->base, step->length,
                states[implicit ? 0 : last % 2], implicit ? guesses[1] : 0);
    for (long stage = MAX(solved, 1); stage <= last; stage++) {
        const double due = step->start + method->nodes[stage] * step->length;
        const double t = MIN(MAX(due, step->earliest), step->latest);
        const long own = implicit ? 1 : (last - stage + 1) % 2;
        double *guess = implicit && stage != solved ? guesses[stage % 2] : 0;
        double *second = stage == last ? method->drift : implicit ? guesses[(stage + 1) % 2] : 0;
        if (guess) {
            share(method->exchange, states[0]);
            sweep(method, states[0], guess, step->c, states[1]);
        }
        share(method->exchange, states[own]);
        const double defect = pass(method, stage, t, states[own], guess, step, states[!own], second);
        const double allowed = method->slack[stage] * step->tolerance;
        if (guess && step->c * largest(method->exchange, defect) > allowed) return stage;
    }
    return 0;
}
