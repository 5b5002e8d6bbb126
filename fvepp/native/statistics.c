/* The statistics of a run. */

/* Extends each vertex's lowest value, highest value and total variation, the rows of `record`, by
 * one step, and gives the total variation's integral per species. Where the slope changes sign the
 * interpolant's turning point counts, or long steps would cut the peaks. */
PRIVATE void track(const struct piece *given, long n, const double *restrict bounds,
                   const double *restrict volumes, double *restrict record, double *restrict out) {
    const struct piece p = *given;
    double lanes[1][TILE] = {{0}}, lowest[TILE], *low = record, *high = low + n, *total = high + n;
    spread(bounds, lowest);
    TILES EACH {
        const long i = at + k;
        const double u0 = p.u0[i], u1 = p.u1[i], m0 = p.step * p.s0[i], m1 = p.step * p.s1[i];
        const double b = 3 * (u1 - u0) - 2 * m0 - m1, c = m0 + m1 - 2 * (u1 - u0);
        const double turn = m0 / (copysign(sqrt(fabs(b * b - 3 * c * m0)), m0) - b);
        const double x = (m0 * copysign(1, m1) < 0) & (turn > 0) & (turn < 1) ? turn : 0;
        const double peak = MAX(lowest[k], u0 + x * (m0 + x * (b + x * c)));
        const double least = low[i], most = high[i];
        const double sum = total[i] + (fabs(peak - u0) + fabs(u1 - peak));
        low[i] = MIN(least, MIN(peak, u1));
        high[i] = MAX(most, MAX(peak, u1));
        total[i] = sum;
        lanes[0][k] += sum * volumes[i];
    }
    fold(0, 1, lanes, out);
}

/* Per species, of the interpolant: minus its least value, its greatest, its integral, and then its
 * value at each of `count` vertices. */
PRIVATE void summarize(const struct piece *given, long n, const double *restrict bounds,
                       const double *restrict volumes, long count, const long *vertices,
                       double *restrict out) {
    const struct piece p = *given;
    WEIGH(p);
    double lanes[3][TILE] = {{0}}, lowest[TILE];
    spread(bounds, lowest);
    for (int k = 0; k < TILE; k++) lanes[0][k] = lanes[1][k] = -INFINITY;
    TILES EACH {
        const double raw = HERMITE(p, at + k), value = MAX(lowest[k], raw);
        lanes[0][k] = MAX(-value, lanes[0][k]);
        lanes[1][k] = MAX(value, lanes[1][k]);
        lanes[2][k] += value * volumes[at + k];
    }
    fold(2, 3, lanes, out);
    for (long k = 0; k < count * WIDTH; k++) {
        const double raw = HERMITE(p, vertices[k / WIDTH] * WIDTH + k % WIDTH);
        out[3 * WIDTH + k] = MAX(bounds[k % WIDTH], raw);
    }
}

void observe(const struct statistics *o, const struct piece *given, long moved, long rows,
             const double *fractions, double *out) {
    struct piece piece = *given;
    double before[WIDTH];
    memcpy(before, o->variation, sizeof before);
    if (moved) track(&piece, o->n, o->bounds, o->volumes, o->record, o->variation);
    for (long row = 0; row < rows; row++, out += WIDTH) {
        piece.x = fractions[row];
        if (piece.x >= 1) piece.u0 = piece.u1; /* exactly, without rounding */
        summarize(&piece, o->n, o->bounds, o->volumes, o->count, o->vertices, out);
        out += (3 + o->count) * WIDTH;
        for (int s = 0; s < WIDTH; s++) out[s] = before[s] + piece.x * (o->variation[s] - before[s]);
    }
}
