/* Loops over the cells of a mesh, for fluxes whose coefficients change from stage to stage. */

#define INLINE static inline __attribute__((always_inline)) void

INLINE average(const struct cells *cells, const int corners, const double *restrict values,
               long stride, double lowest, double *restrict out) {
    const int *restrict vertex = cells->vertices;
    for (long cell = 0, count = cells->count; cell < count; cell++, vertex += corners) {
        double sum = 0;
#pragma GCC unroll 4
        for (int a = 0; a < corners; a++) sum += values[vertex[a] * stride];
        sum *= 1.0 / corners;
        out[cell] = sum < lowest ? lowest : sum;
    }
}

void cell_means(const struct cells *cells, const double *values, long column, long stride,
                double lowest, double *out) {
    if (cells->corners == 2) average(cells, 2, values + column, stride, lowest, out);
    else if (cells->corners == 3) average(cells, 3, values + column, stride, lowest, out);
    else average(cells, 4, values + column, stride, lowest, out);
}

INLINE flow(const struct cells *cells, const int corners, const double *restrict coefficients,
            const double *restrict driver, long stride, double *restrict load, long width) {
    const int *restrict vertex = cells->vertices;
    const double *restrict conductance = cells->conductances;
    for (long cell = 0, count = cells->count; cell < count; cell++, vertex += corners) {
        double values[4], gains[4] = {0};
#pragma GCC unroll 4
        for (int a = 0; a < corners; a++) values[a] = driver[vertex[a] * stride];
#pragma GCC unroll 4
        for (int a = 0; a < corners; a++)
#pragma GCC unroll 4
            for (int b = a + 1; b < corners; b++) {
                const double along = *conductance++ * (values[b] - values[a]);
                gains[a] += along, gains[b] -= along;
            }
#pragma GCC unroll 4
        for (int a = 0; a < corners; a++) load[vertex[a] * width] += coefficients[cell] * gains[a];
    }
}

void cell_flows(const struct cells *cells, const double *coefficients, const double *driver,
                long column, long stride, double *load, long species, long width) {
    driver += column, load += species;
    if (cells->corners == 2) flow(cells, 2, coefficients, driver, stride, load, width);
    else if (cells->corners == 3) flow(cells, 3, coefficients, driver, stride, load, width);
    else flow(cells, 4, coefficients, driver, stride, load, width);
}
