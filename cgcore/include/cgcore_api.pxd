# The C interface for Cython: `from cgcore_api cimport ...`. cgcore.h documents it.

from libc.stdint cimport int32_t, int64_t, intptr_t

cdef extern from "cgcore.h":
    int cgcore_import() except -1

cdef extern from "cgcore.h" nogil:
    enum:
        CGCORE_API_VERSION, CGCORE_OK, CGCORE_EVALUATE, CGCORE_NULL_POINTER, CGCORE_BAD_SIZE
        CGCORE_BAD_OPTION, CGCORE_BAD_START, CGCORE_BAD_BOUNDS, CGCORE_NOT_STARTED
        CGCORE_NOT_ASKED, CGCORE_NOT_DONE, CGCORE_NO_MEMORY, CGCORE_NOT_IMPORTED

    ctypedef struct cgcore_solver:
        pass

    ctypedef double (*cgcore_function)(intptr_t, const double *, double *, void *) noexcept nogil

    ctypedef struct cgcore_options:
        size_t size
        double gtol, fatol, maxiter, maxfun
        int32_t has_gradient, hess_inv

    ctypedef struct cgcore_outcome:
        size_t size
        double fun
        int64_t nit, nfev, njev, loose_bound
        int32_t status, reason

    cgcore_options cgcore_default_options()
    cgcore_outcome cgcore_empty_result()
    int cgcore_create(intptr_t n, const cgcore_options *options, cgcore_solver **solver)
    int cgcore_start(cgcore_solver *solver, const double *x0, const double *lower,
                     const double *upper, int keep_memory)
    int cgcore_ask(cgcore_solver *solver, double *x)
    int cgcore_tell(cgcore_solver *solver, double f, const double *g)
    int cgcore_solve(cgcore_solver *solver, cgcore_function function, void *data)
    int cgcore_result(cgcore_solver *solver, cgcore_outcome *outcome, double *x, double *g,
                      double *hess_inv)
    void cgcore_free(cgcore_solver *solver)
    const char *cgcore_message(int code)
