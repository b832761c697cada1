"""The functions behind cgcore/include/cgcore.h, which documents them.

A solver is a Python object, so it takes the GIL to build one. Small ones are therefore kept when
they are freed, and the next `create` of the same form takes one without the GIL.
"""

cimport cython
from cpython.exc cimport PyErr_SetInterrupt
from cpython.pycapsule cimport PyCapsule_New
from cpython.pythread cimport (
    PyThread_acquire_lock, PyThread_allocate_lock, PyThread_release_lock, PyThread_type_lock
)
from cpython.ref cimport Py_DECREF, Py_INCREF
from libc.math cimport INFINITY, NAN, isfinite, isnan
from libc.stdint cimport int64_t, intptr_t
from libc.string cimport memcmp, memcpy, memmove

from cgcore._core.linalg.arrays cimport data
from cgcore._core.minimizer.differences cimport ADAPTIVE
from cgcore._core.minimizer.loop cimport Minimizer, Summary
from cgcore._core.minimizer.phases cimport DONE, Source
from cgcore._core.objectives.compiled cimport Function
from cgcore._core.objectives.driver cimport Driver, source_for

import numpy as np

cdef extern from "cgcore.h" nogil:
    enum:
        CGCORE_API_VERSION, CGCORE_OK, CGCORE_EVALUATE, CGCORE_NULL_POINTER, CGCORE_BAD_SIZE
        CGCORE_BAD_OPTION, CGCORE_BAD_START, CGCORE_BAD_BOUNDS, CGCORE_NOT_STARTED
        CGCORE_NOT_ASKED, CGCORE_NOT_DONE, CGCORE_NO_MEMORY

    ctypedef struct cgcore_solver:
        pass

    ctypedef struct cgcore_options:
        size_t size
        double gtol, fatol, maxiter, maxfun
        int has_gradient, hess_inv

    ctypedef struct cgcore_outcome:
        size_t size
        double fun
        int64_t nit, nfev, njev, loose_bound
        int status, reason

    ctypedef struct cgcore_table:
        int version
        int (*create)(intptr_t, const cgcore_options *, cgcore_solver **) noexcept nogil
        int (*start)(
            cgcore_solver *, const double *, const double *, const double *, int) noexcept nogil
        int (*ask)(cgcore_solver *, double *) noexcept nogil
        int (*tell)(cgcore_solver *, double, const double *) noexcept nogil
        int (*solve)(cgcore_solver *, Function, void *) noexcept nogil
        int (*result)(
            cgcore_solver *, cgcore_outcome *, double *, double *, double *) noexcept nogil
        void (*release)(cgcore_solver *) noexcept nogil
        const char *(*message)(int) noexcept nogil

    cgcore_options cgcore_default_options()
    cgcore_outcome cgcore_empty_result()

cdef enum:
    MOST_IDLE = 64  # At most so many idle solvers are kept.

cdef const Py_ssize_t MOST_IDLE_BYTES = 1000000  # A larger solver is not kept.

# A caller's structs may be shorter than ours, down to their sizes in the first header. Options that
# it lacks keep their defaults, and fields of the outcome that it lacks are not written.
cdef extern from *:
    bint Py_IsInitialized() nogil
    const size_t FIRST_OPTIONS_SIZE "(offsetof(cgcore_options, hess_inv) + sizeof(int32_t))"
    const size_t FIRST_OUTCOME_SIZE "(offsetof(cgcore_outcome, reason) + sizeof(int32_t))"

cdef object new_driver  # (n, bounded, has_gradient, options) -> Driver
cdef int[16] statuses  # of each reason
cdef (void *)[MOST_IDLE] idle  # references to solvers, oldest first
cdef int idle_count = 0
cdef PyThread_type_lock idle_lock = PyThread_allocate_lock()


@cython.final
cdef class Solver:
    cdef Py_ssize_t n
    cdef cgcore_options options
    cdef Driver unbounded, bounded  # As in Python, a run without finite bounds has no box.
    cdef Source source
    cdef object vectors
    cdef double *lower
    cdef double *upper
    cdef double *gradient
    cdef Py_ssize_t nbytes
    cdef void *running  # the minimizer of the last start, or NULL
    cdef bint is_asked

    cdef int build(self, Py_ssize_t n, const cgcore_options *options) except -1:
        given = {"gtol": options.gtol, "fatol": options.fatol, "maxiter": options.maxiter,
                 "maxfun": options.maxfun}
        given = {name: value for name, value in given.items() if not isnan(value)}
        if options.hess_inv:
            given["hess_inv"] = "differences"
        self.n, self.options = n, options[0]
        self.unbounded, self.bounded = [
            new_driver(n, bounded, options.has_gradient, given) for bounded in (False, True)]
        self.vectors = np.zeros((3, 1, n))
        self.lower = data(self.vectors)
        self.upper, self.gradient = self.lower + n, self.lower + 2 * n
        self.bounded.minimizer.line.box.set(self.vectors[0], self.vectors[1])
        cdef Driver driver
        for driver in (self.unbounded, self.bounded):
            self.source = source_for(driver.minimizer,
                                     None if options.has_gradient else (ADAPTIVE, None, None))
            driver.reclaim()
            driver.minimizer.reserve_everything()
            self.nbytes += driver.minimizer.nbytes
        return 0

    cdef bint has_form(self, Py_ssize_t n, const cgcore_options *options) noexcept nogil:
        return n == self.n and memcmp(options, &self.options, sizeof(cgcore_options)) == 0

    cdef int start(self, const double *x0, const double *lower, const double *upper,
                   bint keep_memory) noexcept nogil:
        cdef void *last = self.running
        cdef bint is_bounded = False
        cdef Py_ssize_t i
        self.running, self.is_asked = NULL, False
        for i in range(self.n):
            self.lower[i] = -INFINITY if lower == NULL else lower[i]
            self.upper[i] = INFINITY if upper == NULL else upper[i]
            if not isfinite(x0[i]):
                return CGCORE_BAD_START
            if not (self.lower[i] <= self.upper[i] and self.lower[i] < INFINITY
                    and self.upper[i] > -INFINITY):
                return CGCORE_BAD_BOUNDS
            is_bounded |= isfinite(self.lower[i]) or isfinite(self.upper[i])
        self.running = <void *>self.unbounded.minimizer
        if is_bounded:
            self.running = <void *>self.bounded.minimizer
            self.bounded.minimizer.line.box.select(0)
        (<Minimizer>self.running).describe(self.source)
        (<Minimizer>self.running).start(x0, keep_memory and self.running == last, False)
        return CGCORE_OK

    cdef void answer(self, double f, const double *g) noexcept nogil:
        cdef bint has_gradient = self.options.has_gradient != 0
        self.is_asked = False
        (<Minimizer>self.running).count(1, has_gradient)
        (<Minimizer>self.running).tell(f, NAN, g if has_gradient and isfinite(f) else NULL)


cdef int create(intptr_t n, const cgcore_options *given, cgcore_solver **solver) noexcept nogil:
    cdef cgcore_options options = cgcore_default_options()
    cdef int i
    if solver == NULL:
        return CGCORE_NULL_POINTER
    solver[0] = NULL
    if n < 1:
        return CGCORE_BAD_SIZE
    if given != NULL:
        if given.size < FIRST_OPTIONS_SIZE:
            return CGCORE_BAD_OPTION
        memcpy(&options, given, min(given.size, sizeof(cgcore_options)))
        options.size = sizeof(cgcore_options)
    PyThread_acquire_lock(idle_lock, True)
    for i in range(idle_count - 1, -1, -1):
        if (<Solver>idle[i]).has_form(n, &options):
            solver[0] = <cgcore_solver *>take_idle(i)
            break
    PyThread_release_lock(idle_lock)
    return CGCORE_OK if solver[0] != NULL else create_anew(n, &options, solver)


cdef int create_anew(intptr_t n, const cgcore_options *options,
                     cgcore_solver **out) noexcept with gil:
    cdef Solver solver
    try:
        solver = Solver()
        solver.build(n, options)
    except (MemoryError, OverflowError):
        return CGCORE_NO_MEMORY
    except BaseException as error:
        if isinstance(error, KeyboardInterrupt):  # It has to reach Python, and this run can go on.
            code = create_anew(n, options, out)
            PyErr_SetInterrupt()
            return code
        return CGCORE_BAD_OPTION
    Py_INCREF(solver)
    out[0] = <cgcore_solver *><void *>solver
    return CGCORE_OK


cdef void *take_idle(int index) noexcept nogil:
    global idle_count
    cdef void *solver = idle[index]
    idle_count -= 1
    memmove(&idle[index], &idle[index] + 1, (idle_count - index) * sizeof(void *))
    return solver


cdef void release(cgcore_solver *handle) noexcept nogil:
    global idle_count
    cdef void *solver = handle
    if solver != NULL and (<Solver>solver).nbytes <= MOST_IDLE_BYTES:
        (<Solver>solver).running = NULL
        PyThread_acquire_lock(idle_lock, True)
        solver = take_idle(0) if idle_count == MOST_IDLE else NULL
        idle[idle_count] = handle
        idle_count += 1
        PyThread_release_lock(idle_lock)
    if solver != NULL and Py_IsInitialized():  # Once Python has ended, the GIL cannot be taken.
        destroy(solver)


cdef void destroy(void *solver) noexcept with gil:
    Py_DECREF(<object>solver)


cdef int start(cgcore_solver *solver, const double *x0, const double *lower, const double *upper,
               int keep_memory) noexcept nogil:
    if solver == NULL or x0 == NULL:
        return CGCORE_NULL_POINTER
    return (<Solver><void *>solver).start(x0, lower, upper, keep_memory != 0)


cdef inline int check_running(cgcore_solver *solver, const void *argument) noexcept nogil:
    if solver == NULL or argument == NULL:
        return CGCORE_NULL_POINTER
    return CGCORE_OK if running(solver) != NULL else CGCORE_NOT_STARTED


cdef inline void *running(cgcore_solver *solver) noexcept nogil:
    return (<Solver><void *>solver).running


cdef int ask(cgcore_solver *solver, double *x) noexcept nogil:
    cdef int code = check_running(solver, x)
    if code != CGCORE_OK or (<Minimizer>running(solver)).request == DONE:
        return code
    memcpy(x, (<Minimizer>running(solver)).line.v.point,
           (<Solver><void *>solver).n * sizeof(double))
    (<Solver><void *>solver).is_asked = True
    return CGCORE_EVALUATE


cdef int tell(cgcore_solver *solver, double f, const double *g) noexcept nogil:
    cdef int code = check_running(solver, solver)
    if code != CGCORE_OK:
        return code
    if not (<Solver><void *>solver).is_asked:
        return CGCORE_NOT_ASKED
    if g == NULL and (<Solver><void *>solver).options.has_gradient and isfinite(f):
        return CGCORE_NULL_POINTER
    (<Solver><void *>solver).answer(f, g)
    return CGCORE_OK


cdef int solve(cgcore_solver *solver, Function function, void *context) noexcept nogil:
    cdef int code = check_running(solver, <void *>function)
    if code != CGCORE_OK:
        return code
    cdef Py_ssize_t n = (<Solver><void *>solver).n
    cdef double *g = NULL
    if (<Solver><void *>solver).options.has_gradient:
        g = (<Solver><void *>solver).gradient
    while (<Minimizer>running(solver)).request != DONE:
        if g != NULL:  # A gradient that is left unfilled must not pass for the last one.
            g[0] = g[n - 1] = NAN
        (<Solver><void *>solver).answer(
            function(n, (<Minimizer>running(solver)).line.v.point, g, context), g)
    return CGCORE_OK


cdef int result(cgcore_solver *solver, cgcore_outcome *outcome, double *x, double *g,
                double *hess_inv) noexcept nogil:
    cdef int code = check_running(solver, outcome)
    if code != CGCORE_OK:
        return code
    return write_result(<Minimizer>running(solver), outcome, x, g, hess_inv)


cdef int write_result(Minimizer minimizer, cgcore_outcome *outcome, double *x, double *g,
                      double *hess_inv) noexcept nogil:
    if minimizer.request != DONE:
        return CGCORE_NOT_DONE
    if outcome.size < FIRST_OUTCOME_SIZE or hess_inv != NULL and minimizer.inverse is None:
        return CGCORE_BAD_OPTION
    cdef Summary s = minimizer.summarise()
    cdef cgcore_outcome ours = cgcore_empty_result()
    ours.size, ours.fun, ours.nit, ours.nfev, ours.njev = outcome.size, s.f, s.nit, s.nfev, s.njev
    ours.loose_bound, ours.status, ours.reason = s.loose_bound, statuses[<int>s.reason], s.reason
    memcpy(outcome, &ours, min(outcome.size, sizeof(cgcore_outcome)))
    minimizer.write_solution(x, g, hess_inv)
    return CGCORE_OK


cdef const char *message(int code) noexcept nogil:
    if code >= CGCORE_OK:
        return "no error"
    if code == CGCORE_NULL_POINTER:
        return "a pointer that is needed is null"
    if code == CGCORE_BAD_SIZE:
        return "n must be at least 1, so x0 must not be empty"
    if code == CGCORE_BAD_OPTION:
        return ("an option is out of its range: fatol, maxiter and maxfun must be at least 0, "
                "hess_inv must be chosen at the creation and takes 5000 variables at most (1000 "
                "without a gradient), and a struct must start with its size")
    if code == CGCORE_BAD_START:
        return "x0 must be finite"
    if code == CGCORE_BAD_BOUNDS:
        return "the bounds lower and upper are crossed, hold NaN or leave no finite value"
    if code == CGCORE_NOT_STARTED:
        return "the solver has not been started"
    if code == CGCORE_NOT_ASKED:
        return "tell was called with no point waiting; call ask first"
    if code == CGCORE_NOT_DONE:
        return "there is no result until the run is done"
    return "there is not enough memory" if code == CGCORE_NO_MEMORY else "the code is unknown"


cdef cgcore_table table = cgcore_table(
    CGCORE_API_VERSION, create, start, ask, tell, solve, result, release, message)


def open_table(driver_maker, dict status_of_reason):
    """Return the capsule of the table. The facade says how a driver is built."""
    global new_driver
    new_driver = driver_maker
    for reason, status in status_of_reason.items():
        statuses[reason] = status
    return PyCapsule_New(&table, "cgcore._C_API", NULL)


def addresses():
    """Of the functions that cgcore.numba calls."""
    return {"create": <size_t>create, "start": <size_t>start, "ask": <size_t>ask,
            "tell": <size_t>tell, "result": <size_t>result, "release": <size_t>release}


def error_messages():
    return {code: message(code).decode() for code in range(CGCORE_NO_MEMORY, 0)}
