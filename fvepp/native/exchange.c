/* What a step needs of MPI. exchange.py hands over mpi4py's own functions and handles, so no MPI
 * headers or compiler wrapper are needed. A handle, an int or a pointer, travels in a long. */

typedef int message(void *buffer, int count, long type, int rank, int tag, long comm, long *request);

/* Per neighbour, its rank and the range of `vertices` that goes to it or comes from it. */
struct route { long neighbours; const long *ranks, *starts, *vertices; double *buffer; };

struct exchange {
    message *send, *receive;
    int (*wait)(long *request, void *status);
    int (*allreduce)(const void *own, void *all, int count, long type, long operation, long comm);
    long comm, doubles, maximum;
    const struct route *out, *in;
};

PRIVATE void post(const struct exchange *x, message *call, const struct route *route, long *requests) {
    for (long k = 0; k < route->neighbours; k++) {
        const long first = route->starts[k] * WIDTH, count = route->starts[k + 1] * WIDTH - first;
        call(route->buffer + first, count, x->doubles, route->ranks[k], 1202, x->comm, requests + k);
    }
}

/* Refreshes the copies of the neighbours' vertices. On one rank, `x` is NULL. */
PRIVATE void share(const struct exchange *x, double *u) {
    if (!x) return;
    const struct route out = *x->out, in = *x->in;
    long requests[in.neighbours + out.neighbours + 1], status[16];
    post(x, x->receive, &in, requests);
    for (long k = 0; k < out.starts[out.neighbours]; k++)
        memcpy(out.buffer + k * WIDTH, u + out.vertices[k] * WIDTH, WIDTH * sizeof *u);
    post(x, x->send, &out, requests + in.neighbours);
    for (long k = 0; k < in.neighbours + out.neighbours; k++) x->wait(requests + k, status);
    for (long k = 0; k < in.starts[in.neighbours]; k++)
        memcpy(u + in.vertices[k] * WIDTH, in.buffer + k * WIDTH, WIDTH * sizeof *u);
}

PRIVATE double largest(const struct exchange *x, double own) {
    double all = own;
    if (x) x->allreduce(&own, &all, 1, x->doubles, x->maximum, x->comm);
    return all;
}
