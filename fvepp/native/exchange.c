/* What a step needs of MPI. */

PRIVATE void post(const struct exchange *x, message call, const struct route *route, handle *requests) {
    for (long k = 0; k < route->neighbours; k++) {
        const long first = route->starts[k] * WIDTH, count = route->starts[k + 1] * WIDTH - first;
        call(route->buffer + first, count, x->doubles, route->ranks[k], 1202, x->comm, requests + k);
    }
}

/* Refreshes the copies of the neighbours' vertices. On one rank, `x` is NULL. */
PRIVATE void share(const struct exchange *x, double *u) {
    if (!x) return;
    const struct route out = *x->outgoing, in = *x->incoming;
    handle requests[in.neighbours + out.neighbours + 1], status[16];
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
