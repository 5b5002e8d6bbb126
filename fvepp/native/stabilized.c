/* The stages of the stabilized explicit schemes. Each function works on the n entries of one block,
 * from `from` on. `next` may overwrite the stage `before`. */

struct stage { const double *u, *before; double *next; long number; };

/* The scheme with finishing stages. */
PRIVATE void rock(const struct method *method, const struct recurrence *scheme,
                  const struct step *step, struct stage at, long from, long n,
                  const double *restrict rates) {
    const long first = scheme->stages - 4, last = at.number + 1 == scheme->stages;
    if (at.number < first) {
        const double gain = scheme->gains[at.number] * step->length, echo = scheme->echoes[at.number];
#pragma omp simd
        for (long k = from; k < from + n; k++)
            at.next[k] = at.u[k] + (gain * rates[k - from] + echo * (at.u[k] - at.before[k]));
        return;
    }
    combine(step->sums, at.number - first, from, from + n, scheme->states[first % 2], step->length,
            at.next, last ? method->drift : 0);
    if (last) combine(step->sums, 4, from, from + n, 0, 0, 0, scheme->slopes);
}

/* The scheme with pulls. */
PRIVATE void chebyshev(const struct method *method, const struct recurrence *scheme,
                       const struct step *step, struct stage at, long from, long n,
                       const double *restrict rates) {
    const double *base = step->base, *first = method->rates[0], *middle = method->rates[1];
    const double h = step->length, gain = scheme->gains[at.number] * h;
    const double echo = scheme->echoes[at.number], pull = scheme->pulls[2 * at.number];
    const double push = scheme->pulls[2 * at.number + 1] * h;
    double *kept = method->rates[2], *drift = method->drift, *slopes = scheme->slopes;
    if (at.number == scheme->middle && !scheme->earlier) memcpy(kept + from, at.u + from, n * sizeof *kept);
#pragma omp simd
    for (long k = from; k < from + n; k++)
        at.next[k] = at.u[k] + (gain * rates[k - from] + push * first[k]
                                + echo * (at.u[k] - at.before[k]) + pull * (base[k] - at.u[k]));
    if (at.number + 1 < scheme->stages) return;
    const double a = scheme->error[1], b = scheme->error[2];
    const double x = scheme->earlier ? scheme->when : scheme->nodes[scheme->middle];
    const double c = 1 / (x * (x - 1) * h), d = (2 - x) / ((1 - x) * h);
    const double *other = scheme->earlier ? scheme->earlier : kept;
#pragma omp simd
    for (long k = from; k < from + n; k++) {
        drift[k] = a * (middle[k] - first[k]) + b * (rates[k - from] - first[k]);
        slopes[k] = c * (other[k] - base[k]) + d * (at.next[k] - base[k]);
    }
}

/* The row in which a stage's rates are kept, if later stages need them. */
PRIVATE double *kept_rates(const struct method *method, const struct recurrence *scheme, long stage) {
    if (scheme->pulls) return stage == 0 || stage == scheme->middle ? method->rates[stage > 0] : 0;
    return stage + 5 >= scheme->stages ? method->rates[stage + 5 - scheme->stages] : 0;
}

double *stage_state(const struct method *method, const struct recurrence *scheme, long stage) {
    const long left = scheme->stages - stage;
    if (scheme->pulls) return left % 2 ? scheme->states[0] : method->states[0];
    if (stage == 0 || left == 2 || left == 0) return method->states[0];
    return scheme->states[MIN(stage, scheme->stages - 3) % 2];
}

/* A stage, as each of its blocks needs it. */
struct plan { struct stage at; double t, *kept; struct piece *pieces; };

PRIVATE struct plan plan_for(const struct method *method, const struct recurrence *scheme,
                             const struct step *step, long stage, struct piece *pieces) {
    const double due = step->start + scheme->nodes[stage] * step->length;
    const double t = MIN(MAX(due, step->earliest), step->latest);
    double *state = stage_state(method, scheme, stage), *next = stage_state(method, scheme, stage + 1);
    struct stage at = {stage ? state : step->base, stage < 2 ? step->base : next, next, stage};
    if (pieces && method->exchange) {
        if (!stage) at.u = memcpy(state, at.u, method->vertices * WIDTH * sizeof *state);
        share(method->exchange, state);
    }
    if (pieces) look_back(method->history, t, pieces);
    return (struct plan){at, t, kept_rates(method, scheme, stage), pieces};
}

PRIVATE void advance_block(const struct method *method, const struct recurrence *scheme,
                           const struct step *step, const struct plan *plan, long block,
                           const double *given) {
    const long from = block * BLOCK * WIDTH, n = MIN(BLOCK, method->vertices - block * BLOCK) * WIDTH;
    double moving[BLOCK * WIDTH] __attribute__((aligned(64)));
    double spare[BLOCK * WIDTH] __attribute__((aligned(64)));
    double *rates = plan->kept ? plan->kept + from : spare;
    if (given) memcpy(rates, given + from, n * sizeof *rates);
    else {
        method->transport->diffuse(method->transport->edges, block, plan->at.u, moving);
        sources(method, plan->pieces, block, n / WIDTH, plan->t, plan->at.u + from, rates);
#pragma omp simd
        for (long k = 0; k < n; k++) rates[k] += moving[k];
        if (scheme->free)
#pragma omp simd
            for (long k = 0; k < n; k++) rates[k] = scheme->free[from + k] ? rates[k] : 0;
    }
    (scheme->pulls ? chebyshev : rock)(method, scheme, step, plan->at, from, n, rates);
}

void stabilized_stage(const struct method *method, const struct recurrence *scheme,
                      const struct step *step, long stage, const double *given) {
    const struct plan plan = plan_for(method, scheme, step, stage, 0);
    for (long block = 0; block * BLOCK < method->vertices; block++)
        advance_block(method, scheme, step, &plan, block, given);
}

/* Several stages cross the mesh together, each as close behind the one before as its neighbours
 * allow, so that a block stays in the cache for them all. Between ranks that would need deep halos. */
#define ABREAST 8

void stabilized_step(const struct method *method, const struct recurrence *scheme,
                     const struct step *step) {
    const long blocks = (method->vertices + BLOCK - 1) / BLOCK, most = method->exchange ? 1 : ABREAST;
    struct piece pieces[ABREAST][2 * method->history->lagged + 1];
    for (long first = 0; first < scheme->stages; first += most) {
        const long count = MIN(most, scheme->stages - first);
        struct plan plans[ABREAST];
        long done[ABREAST] = {0};
        for (long k = 0; k < count; k++) plans[k] = plan_for(method, scheme, step, first + k, pieces[k]);
        while (done[0] < blocks) {
            advance_block(method, scheme, step, plans, done[0]++, 0);
            for (long k = 1; k < count; k++)
                while (done[k] < blocks && scheme->reaches[done[k]] <= done[k - 1])
                    advance_block(method, scheme, step, plans + k, done[k]++, 0);
        }
    }
}
