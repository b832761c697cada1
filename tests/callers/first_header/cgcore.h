/* cgcore's scalcg for compiled code. cgcore.get_include() is the folder of this file.
 *
 * Call cgcore_import() once in each source file, with the GIL. No other function has to be called
 * with it. A solver serves one thread at a time, and allocates nothing after cgcore_create.
 * cgcore_create and cgcore_free may take the GIL for a moment, so no thread that holds it may wait
 * for them.
 *
 * A module that was compiled with this header works with every later cgcore: the table and the
 * structs only ever grow at their ends.
 */
#ifndef CGCORE_H
#define CGCORE_H

#include <Python.h>
#include <math.h>
#include <stddef.h>
#include <stdint.h>

#ifndef CGCORE_API_VERSION
#define CGCORE_API_VERSION 1 /* the least version of the table that the caller needs */
#endif

/* What the functions return. cgcore_message() has the words for each. */
enum {
    CGCORE_OK = 0,       /* From cgcore_ask, it means that the run is done. */
    CGCORE_EVALUATE = 1, /* cgcore_ask has written a point. */
    CGCORE_NULL_POINTER = -1,
    CGCORE_BAD_SIZE = -2,
    CGCORE_BAD_OPTION = -3,
    CGCORE_BAD_START = -4,
    CGCORE_BAD_BOUNDS = -5,
    CGCORE_NOT_STARTED = -6,
    CGCORE_NOT_ASKED = -7,
    CGCORE_NOT_DONE = -8,
    CGCORE_NO_MEMORY = -9,
    CGCORE_NOT_IMPORTED = -10
};

typedef struct cgcore_solver cgcore_solver;

/* Return f at x, and fill g unless it is NULL. NaN or inf makes the search step back. */
typedef double (*cgcore_function)(intptr_t n, const double *x, double *g, void *data);

/* Start from cgcore_default_options(). NaN leaves a number at the default of cgcore.scalcg. */
typedef struct {
    size_t size; /* of this struct */
    double gtol, fatol, maxiter, maxfun;
    int32_t has_gradient; /* If 0, the solver takes finite differences. */
    int32_t hess_inv;     /* If not 0, it measures the inverse Hessian at the solution. */
} cgcore_options;

/* Start from cgcore_empty_result(). The fields are those of the Python result. */
typedef struct {
    size_t size; /* of this struct */
    double fun;
    int64_t nit, nfev, njev;
    int64_t loose_bound; /* With hess_inv, a variable whose bound barely holds; else -1. */
    int32_t status;      /* 0 for a success */
    int32_t reason;      /* the value of a cgcore.Reason */
} cgcore_outcome;

typedef struct {
    int version;
    int (*create)(intptr_t, const cgcore_options *, cgcore_solver **);
    int (*start)(cgcore_solver *, const double *, const double *, const double *, int);
    int (*ask)(cgcore_solver *, double *);
    int (*tell)(cgcore_solver *, double, const double *);
    int (*solve)(cgcore_solver *, cgcore_function, void *);
    int (*result)(cgcore_solver *, cgcore_outcome *, double *, double *, double *);
    void (*release)(cgcore_solver *);
    const char *(*message)(int);
} cgcore_table;

static const cgcore_table *cgcore_api = NULL;

/* Return 0, or -1 with an ImportError set. */
static inline int cgcore_import(void)
{
    const cgcore_table *table = (const cgcore_table *)PyCapsule_Import("cgcore._C_API", 0);
    if (table == NULL) {
        PyErr_Format(PyExc_ImportError,
                     "this module needs version %d of cgcore's C interface, but no cgcore that "
                     "has one can be imported", CGCORE_API_VERSION);
        return -1;
    }
    if (table->version < CGCORE_API_VERSION) {
        PyErr_Format(PyExc_ImportError,
                     "this module needs version %d of cgcore's C interface, but the installed "
                     "cgcore has version %d; upgrade cgcore", CGCORE_API_VERSION, table->version);
        return -1;
    }
    cgcore_api = table;
    return 0;
}

static inline cgcore_options cgcore_default_options(void)
{
    cgcore_options options = {sizeof(cgcore_options), NAN, NAN, NAN, NAN, 1, 0};
    return options;
}

static inline cgcore_outcome cgcore_empty_result(void)
{
    cgcore_outcome outcome = {sizeof(cgcore_outcome), NAN, 0, 0, 0, -1, -1, 0};
    return outcome;
}

/* A solver for n variables. The options may be NULL. After an error, *solver is NULL. */
static inline int cgcore_create(intptr_t n, const cgcore_options *options, cgcore_solver **solver)
{
    if (solver) *solver = NULL;
    return cgcore_api ? cgcore_api->create(n, options, solver) : CGCORE_NOT_IMPORTED;
}

/* Begin a run. The arrays are copied, and either side of the bounds may be NULL. With keep_memory,
 * the run starts from the curvature that the last one has learnt. */
static inline int cgcore_start(cgcore_solver *solver, const double *x0, const double *lower,
                               const double *upper, int keep_memory)
{
    return cgcore_api ? cgcore_api->start(solver, x0, lower, upper, keep_memory)
                      : CGCORE_NOT_IMPORTED;
}

/* Write the next point to x and return CGCORE_EVALUATE, or return CGCORE_OK once done. */
static inline int cgcore_ask(cgcore_solver *solver, double *x)
{
    return cgcore_api ? cgcore_api->ask(solver, x) : CGCORE_NOT_IMPORTED;
}

/* Answer that point. g is not read without has_gradient, or if f is not finite. */
static inline int cgcore_tell(cgcore_solver *solver, double f, const double *g)
{
    return cgcore_api ? cgcore_api->tell(solver, f, g) : CGCORE_NOT_IMPORTED;
}

/* Run to the end, from wherever the run stands. */
static inline int cgcore_solve(cgcore_solver *solver, cgcore_function function, void *data)
{
    return cgcore_api ? cgcore_api->solve(solver, function, data) : CGCORE_NOT_IMPORTED;
}

/* Once done. Any of the arrays may be NULL. hess_inv has n x n entries, which are NaN unless the
 * standard errors are good to 1%. */
static inline int cgcore_result(cgcore_solver *solver, cgcore_outcome *outcome, double *x,
                                double *g, double *hess_inv)
{
    return cgcore_api ? cgcore_api->result(solver, outcome, x, g, hess_inv) : CGCORE_NOT_IMPORTED;
}

/* The solver may be NULL. */
static inline void cgcore_free(cgcore_solver *solver)
{
    if (cgcore_api) cgcore_api->release(solver);
}

/* The string is static. */
static inline const char *cgcore_message(int code)
{
    return cgcore_api ? cgcore_api->message(code) : "cgcore_import() has not been called";
}

#endif
