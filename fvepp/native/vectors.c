/* The stepper's loops over whole vectors. */

void combine(const struct sums *table, long entry, long from, long to, const double *restrict base,
             double step, double *restrict first, double *restrict second) {
    const struct sums *sums = table + entry;
    for (int which = 0; which < 2; which++) {
        double *restrict out = which ? second : first;
        const double *rows[sums->count + 1];
        double weights[sums->count + 1];
        long count = 0, at = from;
        if (!out) continue;
        for (long row = 0; row < sums->count; row++) {
            rows[count] = sums->rows[row];
            weights[count] = sums->weights[which * sums->count + row] * (which ? 1 : step);
            count += weights[count] != 0;
        }
        rows[count] = base; /* last, so that small terms add up before they are rounded to it */
        weights[count] = 1;
        count += !which;
        for (; at + 4 * LANES <= to; at += 4 * LANES) {
            wide a = {0}, b = {0}, c = {0}, d = {0}, *result = (wide *)(out + at);
            for (long row = 0; row < count; row++) {
                const wide *values = (const wide *)(rows[row] + at);
                const double weight = weights[row];
                /* The processor does not follow so many streams by itself. */
                for (int line = 0; line < 4 * LANES; line += 8)
                    __builtin_prefetch(rows[row] + at + 128 + line, 0, 2);
                a += weight * values[0], b += weight * values[1];
                c += weight * values[2], d += weight * values[3];
            }
            result[0] = a, result[1] = b, result[2] = c, result[3] = d;
        }
        for (; at < to; at++) {
            double sum = 0;
            for (long row = 0; row < count; row++) sum += weights[row] * rows[row][at];
            out[at] = sum;
        }
    }
}

void correct(long n, const double *restrict change, double factor, double *restrict state,
             double *restrict rate) {
#pragma omp simd
    for (long k = 0; k < n; k++) {
        state[k] += change[k];
        rate[k] += factor * change[k];
    }
}

void blend(const struct piece *given, long from, long n, double *restrict out) {
    const struct piece piece = *given;
    WEIGH(piece);
#pragma omp simd
    for (long k = 0; k < n; k++) {
        const double value = HERMITE(piece, from + k);
        out[k] = value < piece.lowest ? piece.lowest : value;
    }
}

/* The piece of the history at the time t, for one reading. Past the last node it extrapolates, as
 * a step longer than a lag first needs, or far past it stays constant. */
PRIVATE struct piece locate(const struct history *history, long reading, double t) {
    const struct node *nodes = history->nodes;
    long late = history->first;
    for (long last = history->end - 1; late < last;) {
        const long middle = (late + last) / 2;
        if (nodes[middle].t < t) late = middle + 1;
        else last = middle;
    }
    long early = MAX(late - 1, history->first);
    const double step = nodes[late].t - nodes[early].t;
    if (t - nodes[late].t >= 3 * step || step == 0) early = late;
    const struct node start = nodes[early], end = nodes[late];
    const long skip = history->readings[reading].row * history->vertices;
    return (struct piece){start.values + skip, start.slopes + skip, end.values + skip,
                          end.slopes + skip, early < late ? (t - start.t) / step : 0,
                          history->linear ? 0 : step, history->readings[reading].lowest};
}

void recall(const struct history *history, long reading, double t, double *out) {
    const struct piece piece = locate(history, reading, t);
    blend(&piece, 0, history->vertices, out);
}

/* One species of `u`, plus the first piece, less the second. */
PRIVATE void anchored(const struct piece *pieces, long from, long n, const double *restrict u,
                      double *restrict out) {
    const struct piece early = pieces[0], late = pieces[1];
    double weights[3];
    {
        WEIGH(late);
        weights[0] = rise, weights[1] = w0, weights[2] = w1;
    }
    WEIGH(early);
    if (early.u0 == late.u0 && early.u1 == late.u1) {
        const double a = rise - weights[0], b = w0 - weights[1], c = w1 - weights[2];
#pragma omp simd
        for (long k = 0; k < n; k++) {
            const long i = from + k;
            const double gap = a * (late.u1[i] - late.u0[i]) + b * late.s0[i] + c * late.s1[i];
            out[k] = MAX(early.lowest, u[k * WIDTH] + gap);
        }
        return;
    }
#pragma omp simd
    for (long k = 0; k < n; k++) {
        const long i = from + k;
        const double now = late.u0[i] + weights[0] * (late.u1[i] - late.u0[i])
                           + weights[1] * late.s0[i] + weights[2] * late.s1[i];
        out[k] = MAX(early.lowest, u[k * WIDTH] + (HERMITE(early, i) - now));
    }
}

void recall_anchored(const struct history *history, long reading, double t, const double *u,
                     double *out) {
    const struct reading own = history->readings[reading];
    const struct piece pieces[] = {locate(history, reading, t - own.lag), locate(history, reading, t)};
    anchored(pieces, 0, history->vertices, u + own.species, out);
}

/* One species of n vertices, whose first value is at `values`. */
PRIVATE void column(long n, const double *restrict values, double *restrict out) {
#pragma omp simd
    for (long i = 0; i < n; i++) out[i] = values[i * WIDTH];
}

void columns(long n, const double *values, long count, const long *species, double *out) {
    for (long row = 0; row < count; row++) column(n, values + species[row], out + row * n);
}

/* Reduces lanes to species: the first `maxima` rows by their maximum, the others by their sum. */
PRIVATE void fold(int maxima, int rows, double lanes[][TILE], double *out) {
    for (int row = 0; row < rows; row++)
        for (int s = 0; s < WIDTH; s++) {
            double total = lanes[row][s];
            for (int k = s + WIDTH; k < TILE; k += WIDTH)
                total = row < maxima ? MAX(total, lanes[row][k]) : total + lanes[row][k];
            out[row * WIDTH + s] = total;
        }
}

/* A value for each species, repeated over a tile. */
PRIVATE void spread(const double *values, double *tile) {
    for (int k = 0; k < TILE; k++) tile[k] = values[k % WIDTH];
}

void measure(long n, const double *restrict old, const double *restrict slopes,
             const double *restrict next, const double *restrict drift,
             const double *restrict floors, double *restrict out, double step) {
    double lanes[7][TILE] = {{0}}, floor[TILE];
    spread(floors, floor);
    for (int k = 0; k < TILE; k++) lanes[4][k] = -INFINITY;
    TILES EACH {
        const double before = old[at + k], after = next[at + k], error = step * drift[at + k];
        const double e = after * 0 + error * 0 == 0 ? fabs(error) : INFINITY;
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
}
