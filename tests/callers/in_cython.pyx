"""A Cython module that calls the solver, for test_c_interface.py."""

cimport cgcore_api as cg
from libc.stdint cimport intptr_t

cg.cgcore_import()


cdef double valley(intptr_t n, const double *x, double *g, void *data) noexcept nogil:
    cdef double a = (<double *>data)[0], r = x[1] - x[0] * x[0]
    if g != NULL:
        g[0], g[1] = -4 * a * r * x[0] - 2 * (1 - x[0]), 2 * a * r
    return a * r * r + (1 - x[0]) * (1 - x[0])


def evaluate(point, double a):
    cdef double[2] x = point, g
    return valley(2, x, g, &a), g


def solve(double a, bint asks, bint has_gradient):
    cdef cg.cgcore_options options = cg.cgcore_default_options()
    cdef cg.cgcore_outcome outcome = cg.cgcore_empty_result()
    cdef cg.cgcore_solver *solver
    cdef double[2] x = [-1.2, 1], lower = [-2, -2], upper = [2, 2], g
    cdef double[4] inverse
    options.has_gradient, options.hess_inv = has_gradient, True
    with nogil:
        cg.cgcore_create(2, &options, &solver)
        cg.cgcore_start(solver, x, lower, upper, False)
        if not asks:
            cg.cgcore_solve(solver, valley, &a)
        while cg.cgcore_ask(solver, x) == cg.CGCORE_EVALUATE:
            cg.cgcore_tell(solver, valley(2, x, g, &a), g)
        cg.cgcore_result(solver, &outcome, x, g, inverse)
        cg.cgcore_free(solver)
    return x, outcome.status, outcome.nfev, inverse[0]
