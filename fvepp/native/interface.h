/* All that Python and the C files know of each other. The compiler holds the definitions to these
 * declarations, and cffi holds the calls to them, so this file may use no macros.
 *
 * An array of densities has WIDTH entries for each vertex, one for each species. It starts with
 * this rank's own vertices; where a function applies diffusion, copies of its neighbours' follow. */

/* ---- kernels.c: the equation of one model ---- */

/* `fields` has a row of `points` values for each part of the sources that depends on place alone.
 * An input enters them as at least `lowest`, and a `positive` one as at least zero where a
 * source would otherwise be undefined. For each table of data, `tables` has its start in `samples`,
 * its number of times, and its width; `samples` has those times there, and then a row for each. */
struct kinetics {
    long points;
    const double *fields, *constants, *lowest, *positive, *samples;
    const long *tables;
};

/* As Runs in lattice.py, with offsets in entries. `scales` has each term's coefficient, `own`
 * each species' own by column over a chunk, and `load`, unless NULL, the other fluxes. A current takes `drain`
 * times each density, unless that is NULL. */
struct edges {
    const long *blocks, *bounds, *starts;
    const int *offsets;
    const double *weights, *per_volume, *scales, *own, *load, *drain;
};

/* The sources at n points from `first` on, where `u`, `past` and `rates` start. Rows of `past` are
 * `stride` apart. Where a rate is NaN, as 0/0 is, it takes its limit at zero density. */
void react(const struct kinetics *kinetics, long first, long n, const double *u, const double *past,
           long stride, double t, double *rates);

/* (diffusion of u + load) / volume in one block of vertices, at which `rates` starts. */
void diffuse(const struct edges *edges, long block, const double *u, double *rates);

/* Those two with their data, for the other files, which are compiled without the model. */
struct reaction {
    void (*react)(const struct kinetics *, long, long, const double *, const double *, long, double,
                  double *);
    const struct kinetics *kinetics;
};
struct transport {
    void (*diffuse)(const struct edges *, long, const double *, double *);
    const struct edges *edges;
};

/* ---- cells.c: whole cells ---- */

/* As CellKernel in cells.py. A table has `stride` entries for each vertex, and `load` `width`. */
struct cells { long count, corners; const int *vertices; const double *conductances; };
void cell_means(const struct cells *cells, const double *values, long column, long stride,
                double lowest, double *out);
void cell_flows(const struct cells *cells, const double *coefficients, const double *driver,
                long column, long stride, double *load, long species, long width);

/* The same cells in runs, which end at the `ends`. Along a run each corner's vertex rises by one.
 * `conductances` has a row for each pair of corners. */
struct strips { long runs, count, corners; const long *ends; const int *vertices; const double *conductances; };

/* In kernels.c, if the model has such fluxes: adds the load of `compiled_by_cells`, and lowers `least`
 * to each species' own coefficient. Returns whether all coefficients were finite. */
long model_flows(const struct strips *cells, const double *constants, const double *lowest,
                 const double *u, double t, double *load, double *least);

/* ---- vectors.c: whole vectors ---- */

/* A cubic Hermite interpolant at the fraction x of its step, and at least `lowest`. With a step of
 * zero it is linear. */
struct piece { const double *u0, *s0, *u1, *s1; double x, step, lowest; };

/* The delayed species at one time, with a row of `vertices` entries for each. */
struct node { double t; const double *values, *slopes; };

/* One input of the past: a species, its row in the nodes, and its least value. */
struct reading { long species, row; double lag, lowest; };

/* The nodes from `first` to before `end` are in use. `linear` interpolation ignores the slopes.
 * Lags up to `anchor` are read as History.past says. */
struct history {
    const struct node *nodes;
    const struct reading *readings;
    long first, end, lagged, vertices, linear;
    double anchor;
};

/* Two weighted sums of the first `count` rows of rates. */
struct sums { long count; double *const *rows; const double *weights; };

/* first = base + step * (the first of sums[entry]) and second = the other, from entry `from` to
 * `to`. Either may be NULL. */
void combine(const struct sums *sums, long entry, long from, long to, const double *base,
             double step, double *first, double *second);

/* The correction of an implicit stage, to the densities and to their rate. */
void correct(long n, const double *change, double factor, double *state, double *rate);

/* The interpolant's n values from entry `from` on. */
void blend(const struct piece *piece, long from, long n, double *out);

/* One of the history's readings, as it was at the time t. */
void recall(const struct history *history, long reading, double t, double *out);

/* The same for the time t less its lag, as the state `u` plus the history's change over that lag. */
void recall_anchored(const struct history *history, long reading, double t, const double *u,
                     double *out);

/* Copies `count` of the species of n vertices to a row each. */
void columns(long n, const double *values, long count, const long *species, double *out);

/* The rows of Measures in accuracy.py, with a sum in place of the mean. The error is given per
 * time, and is infinite where a value is not finite. */
void measure(long n, const double *old, const double *slopes, const double *next,
             const double *drift, const double *floors, double *out, double step);

/* ---- statistics.c: what a run records ---- */

/* As Statistics in statistics.py. */
struct statistics {
    long n, count;
    const long *vertices;
    const double *bounds, *volumes;
    double *record, *variation;
};

/* Writes a row for each of the `fractions` of a step: the summary, then the total variation's
 * integral. With `moved`, that step is first tracked. */
void observe(const struct statistics *statistics, const struct piece *piece, long moved, long rows,
             const double *fractions, double *out);

/* ---- exchange.c: the neighbouring ranks ---- */

/* Per neighbour, its rank and the range of `vertices` that goes to it or comes from it. */
struct route { long neighbours; const long *ranks, *starts, *vertices; double *buffer; };

/* mpi4py's own MPI functions and handles, so that no MPI headers or compiler wrapper are needed.
 * A handle, be it an int or a pointer, travels in an unsigned long. */
typedef unsigned long handle;
typedef int (*message)(void *, int, handle, int, int, handle, handle *);
struct exchange {
    message send, receive;
    int (*wait)(handle *, void *);
    int (*allreduce)(const void *, void *, int, handle, handle, handle);
    handle comm, doubles, maximum;
    const struct route *outgoing, *incoming;
};
int MPI_Isend(void *, int, handle, int, int, handle, handle *);
int MPI_Irecv(void *, int, handle, int, int, handle, handle *);
int MPI_Wait(handle *, void *);
int MPI_Allreduce(const void *, void *, int, handle, handle, handle);

/* ---- fused.c: passes that apply the transport ---- */

/* The transport's rates, unless it is NULL and `rates` holds them already. With a `guess` of them,
 * also defect = (rates - guess) * volume, which is zero where `free` is, and the result is its
 * size. `bounds` holds floors, then caps. */
double residual(const struct transport *transport, long vertices, const double *u, double *rates,
                const double *guess, const double *volumes, const double *free,
                const double *bounds, double *defect);

/* y = volume * (shift * x - transport(x)). */
void multiply(const struct transport *transport, long vertices, const double *x,
              const double *volumes, double shift, double *y);

/* As FusedStep in fused.py. `rates` has two rows per stage: the sources', then the transport's. */
struct method {
    const struct transport *transport;
    const struct reaction *reaction;
    const struct exchange *exchange;
    const struct history *history;
    long vertices, stages, implicit;
    const double *nodes, *slack;
    double *const *rates, *states[2], *guesses[2], *drift;
};

/* As Span in runge_kutta.py, from the state `base`. `sums` has an entry for each stage, and then
 * one for the result. */
struct step {
    const struct sums *sums;
    const double *base, *bounds;
    double start, length, earliest, latest, c, tolerance;
};

/* Sets a stage's rates to those at states[0]. */
void evaluate(const struct method *method, double t, long stage);

/* Takes the step, leaves the result in states[0], and returns 0. An implicit stage gets one sweep,
 * from states[0] to states[1]. If that is not enough, this returns the stage's number: the caller
 * solves it in place, and calls again with that number as `solved`. */
long attempt(const struct method *method, const struct step *step, long solved);

/* ---- stabilized.c: explicit steps with many stages ---- */

/* As Recurrence in stabilized.py. The method has five rows of rates for it, and the step a sum for
 * each finishing stage, then one for the `slopes` at the end. Where `free` is 0 nothing changes.
 * `reaches` is as in lattice.py. */
struct recurrence {
    long stages, middle;
    const long *reaches;
    const double *nodes, *gains, *echoes, *pulls, *error, *free, *earlier;
    double *states[2], *slopes, when; /* `earlier` is at that fraction of the step */
};

/* Where that stage is kept. The one after the last is the result. */
double *stage_state(const struct method *method, const struct recurrence *scheme, long stage);

/* Forms the next stage from the rates at this one, which are `given`. */
void stabilized_stage(const struct method *method, const struct recurrence *scheme,
                      const struct step *step, long stage, const double *given);
void stabilized_step(const struct method *method, const struct recurrence *scheme,
                     const struct step *step);
