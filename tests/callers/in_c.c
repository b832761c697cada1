/* A C extension that calls the solver, for test_c_interface.py. */
#include "cgcore.h"

static double valley(intptr_t n, const double *x, double *g, void *data)
{
    double a = *(double *)data, r = x[1] - x[0] * x[0];
    if (g) g[0] = -4 * a * r * x[0] - 2 * (1 - x[0]), g[1] = 2 * a * r;
    return a * r * r + (1 - x[0]) * (1 - x[0]);
}

static const double START[] = {-1.2, 1}, LOWER[] = {-2, -2}, UPPER[] = {2, 2};

static PyObject *evaluate(PyObject *self, PyObject *args)
{
    double a, x[2], g[2];
    if (!PyArg_ParseTuple(args, "(dd)d", x, x + 1, &a)) return NULL;
    double f = valley(2, x, g, &a);
    return Py_BuildValue("d(dd)", f, g[0], g[1]);
}

static PyObject *solve(PyObject *self, PyObject *args)
{
    cgcore_options options = cgcore_default_options();
    cgcore_outcome outcome = cgcore_empty_result();
    cgcore_solver *solver;
    double a, x[2], g[2], inverse[4];
    int asks;
    if (!PyArg_ParseTuple(args, "dpp", &a, &asks, &options.has_gradient)) return NULL;
    options.hess_inv = 1;
    Py_BEGIN_ALLOW_THREADS
    cgcore_create(2, &options, &solver);
    cgcore_start(solver, START, LOWER, UPPER, 0);
    if (!asks) cgcore_solve(solver, valley, &a);
    while (cgcore_ask(solver, x) == CGCORE_EVALUATE) cgcore_tell(solver, valley(2, x, g, &a), g);
    cgcore_result(solver, &outcome, x, g, inverse);
    cgcore_free(solver);
    Py_END_ALLOW_THREADS
    return Py_BuildValue("[dd]iLd", x[0], x[1], outcome.status, (long long)outcome.nfev, inverse[0]);
}

/* Every allocation of the core goes through one of Python's allocators. */
static PyMemAllocatorEx usual[3];
static long allocations;

static void *counted_malloc(void *context, size_t size)
{
    PyMemAllocatorEx *inner = context;
    return allocations++, inner->malloc(inner->ctx, size);
}

static void *counted_calloc(void *context, size_t count, size_t size)
{
    PyMemAllocatorEx *inner = context;
    return allocations++, inner->calloc(inner->ctx, count, size);
}

static void *counted_realloc(void *context, void *old, size_t size)
{
    PyMemAllocatorEx *inner = context;
    return allocations++, inner->realloc(inner->ctx, old, size);
}

static void plain_free(void *context, void *old)
{
    PyMemAllocatorEx *inner = context;
    inner->free(inner->ctx, old);
}

/* The allocations of cgcore_create, and those of twenty warm starts. */
static PyObject *count_allocations(PyObject *self, PyObject *has_gradient)
{
    cgcore_options options = cgcore_default_options();
    cgcore_outcome outcome = cgcore_empty_result();
    cgcore_solver *solver;
    double x[] = {-1.2, 1};
    options.has_gradient = has_gradient == Py_True, options.hess_inv = 1;
    options.maxfun = (double)(uintptr_t)usual; /* so that no idle solver of another module fits */
    for (int domain = 0; domain < 3; domain++) {
        PyMemAllocatorEx counted = {usual + domain, counted_malloc, counted_calloc,
                                    counted_realloc, plain_free};
        PyMem_GetAllocator(domain, usual + domain);
        PyMem_SetAllocator(domain, &counted);
    }
    allocations = 0;
    cgcore_create(2, &options, &solver);
    long at_first = allocations;
    for (double a = 1; a <= 20; a++) {
        cgcore_start(solver, x, a < 10 ? NULL : LOWER, NULL, 1);
        cgcore_solve(solver, valley, &a);
        cgcore_result(solver, &outcome, x, NULL, NULL);
        x[0] -= 0.1;
    }
    long later = allocations - at_first;
    for (int domain = 0; domain < 3; domain++) PyMem_SetAllocator(domain, usual + domain);
    cgcore_free(solver);
    return Py_BuildValue("lli", at_first, later, outcome.status);
}

#define EXPECT(call, wanted) \
    do { \
        int code = call; \
        PyObject *row = Py_BuildValue("siis", #call, code, wanted, cgcore_message(code)); \
        PyList_Append(rows, row); \
        Py_DECREF(row); \
    } while (0)

static PyObject *misuse(PyObject *self, PyObject *nothing)
{
    PyObject *rows = PyList_New(0);
    cgcore_options bad = cgcore_default_options();
    cgcore_outcome outcome = cgcore_empty_result();
    cgcore_solver *solver;
    double x[] = {NAN, 0};
    bad.fatol = -1;
    EXPECT(cgcore_create(0, NULL, &solver), CGCORE_BAD_SIZE);
    EXPECT(cgcore_create(2, NULL, NULL), CGCORE_NULL_POINTER);
    EXPECT(cgcore_create(2, &bad, &solver), CGCORE_BAD_OPTION);
    EXPECT(cgcore_start(NULL, START, NULL, NULL, 0), CGCORE_NULL_POINTER);
    EXPECT(cgcore_create(2, NULL, &solver), CGCORE_OK);
    EXPECT(cgcore_ask(solver, x), CGCORE_NOT_STARTED);
    EXPECT(cgcore_start(solver, NULL, NULL, NULL, 0), CGCORE_NULL_POINTER);
    EXPECT(cgcore_start(solver, x, NULL, NULL, 0), CGCORE_BAD_START);
    EXPECT(cgcore_start(solver, START, UPPER, LOWER, 0), CGCORE_BAD_BOUNDS);
    EXPECT(cgcore_start(solver, START, NULL, NULL, 0), CGCORE_OK);
    EXPECT(cgcore_tell(solver, 0, START), CGCORE_NOT_ASKED);
    EXPECT(cgcore_ask(solver, NULL), CGCORE_NULL_POINTER);
    EXPECT(cgcore_ask(solver, x), CGCORE_EVALUATE);
    EXPECT(cgcore_tell(solver, 0, NULL), CGCORE_NULL_POINTER);
    EXPECT(cgcore_solve(solver, NULL, NULL), CGCORE_NULL_POINTER);
    EXPECT(cgcore_result(solver, &outcome, NULL, NULL, NULL), CGCORE_NOT_DONE);
    cgcore_free(solver);
    cgcore_free(NULL);
    return rows;
}

static PyMethodDef methods[] = {{"evaluate", evaluate, METH_VARARGS},
                                {"solve", solve, METH_VARARGS},
                                {"count_allocations", count_allocations, METH_O},
                                {"misuse", misuse, METH_NOARGS},
                                {NULL}};
static PyModuleDef_Slot slots[] = {
#ifdef Py_GIL_DISABLED
    {Py_mod_gil, Py_MOD_GIL_NOT_USED},
#endif
    {0, NULL}};
static PyModuleDef module = {PyModuleDef_HEAD_INIT, "in_c", NULL, 0, methods, slots};

PyMODINIT_FUNC PyInit_in_c(void)
{
    return cgcore_import() < 0 ? NULL : PyModuleDef_Init(&module);
}
