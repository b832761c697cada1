"""A C function as the objective: whole solves, and rows of them, without the GIL."""

cimport cython
cimport numpy as cnp
from cpython.buffer cimport PyBUF_SIMPLE, PyBuffer_Release, PyObject_CheckBuffer, PyObject_GetBuffer
from cpython.exc cimport PyErr_CheckSignals
from cpython.pycapsule cimport PyCapsule_GetContext, PyCapsule_GetName, PyCapsule_GetPointer
from libc.math cimport NAN, isfinite
from libc.stdint cimport int64_t, intptr_t
from libc.string cimport memcpy

from cgcore._core.linalg.arrays cimport data
from cgcore._core.linalg.pool cimport cg_clock
from cgcore._core.minimizer.loop cimport Minimizer
from cgcore._core.minimizer.phases cimport DONE, REPORT
from cgcore._core.minimizer.stopping cimport EXCEPTION
from cgcore._core.objectives.driver cimport Driver, Objective, start_row, store_row, with_gradient

import numpy as np

cnp.import_array()

ctypedef double (*Function)(intptr_t n, const double *x, double *g, void *context) noexcept nogil

cdef const double SIGNAL_PERIOD = 0.02  # seconds between looks at Ctrl-C
# Seconds: after such calls, reading the clock each time would show.
cdef const double QUICK_CALL = 1e-5
cdef const int QUICK_CALLS = 32  # between two readings, then

cdef struct Alarm:  # rings every SIGNAL_PERIOD
    double last_reading, last_ring
    int calls, until_reading


cdef inline bint rings(Alarm *alarm) noexcept nogil:
    """Call it after each evaluation."""
    alarm.calls += 1
    if alarm.calls < alarm.until_reading:
        return False
    cdef double now = cg_clock()
    alarm.until_reading = QUICK_CALLS if now - alarm.last_reading < QUICK_CALL * alarm.calls else 1
    alarm.calls, alarm.last_reading = 0, now
    if now < alarm.last_ring + SIGNAL_PERIOD:
        return False
    alarm.last_ring = now
    return True


@cython.final
cdef class Compiled(Objective):
    cdef Function function
    cdef void *context
    cdef double *gradient
    cdef object owners
    cdef Alarm alarm
    cdef public bint interrupted  # Ctrl-C has arrived inside the function, which cannot raise

    def __init__(self, function, owner, context, cnp.npy_intp n):
        """`function` is a ctypes pointer, or a capsule that may bring its context. `context` is an
        array, an address or None."""
        cdef Py_buffer view
        if PyObject_CheckBuffer(function):
            PyObject_GetBuffer(function, &view, PyBUF_SIMPLE)
            self.function = (<Function *>view.buf)[0]
            PyBuffer_Release(&view)
        else:
            self.function = <Function>PyCapsule_GetPointer(function, PyCapsule_GetName(function))
            self.context = PyCapsule_GetContext(function)
        if self.function == NULL:
            raise ValueError("fun is a null pointer")
        if isinstance(context, int):
            self.context = <void *><size_t>context
        elif context is not None:
            self.context = data(context)
        gradient = cnp.PyArray_EMPTY(1, &n, cnp.NPY_DOUBLE, False)
        self.gradient = data(gradient)
        cdef Py_ssize_t i
        for i in range(n):
            self.gradient[i] = NAN  # so that a g left unfilled cannot pass for zero
        self.owners = owner, context, gradient
        self.alarm.last_reading = self.alarm.last_ring = cg_clock()

    cdef bint spin(self, Minimizer minimizer, void *context) noexcept nogil:
        """Answer requests until the minimizer wants something else. Return True instead if it is
        time to look for Ctrl-C."""
        cdef double f
        cdef Py_ssize_t n = minimizer.space.n
        while minimizer.request != DONE and minimizer.request != REPORT:
            minimizer.count(1, 1)
            if n > 0:  # ctypes and Numba swallow exceptions, and the last g must not stand in
                self.gradient[0] = self.gradient[n - 1] = NAN
            f = self.function(n, minimizer.line.v.point, self.gradient, context)
            if self.interrupted:
                return True
            minimizer.tell(f, NAN, self.gradient if isfinite(f) else NULL)
            if rings(&self.alarm):
                return True
        return False

    cdef int serve(self, Driver driver) except -1:
        with driver.guard, nogil:
            self.spin(driver.minimizer, self.context)
        self.check_interrupt()
        return driver.attend()

    cdef int check_interrupt(self) except -1:
        if self.interrupted:
            raise KeyboardInterrupt
        return 0

    def solve_rows(self, Driver driver, cnp.ndarray x, cnp.ndarray rows, context,
                   cnp.ndarray fun, cnp.ndarray counts, cancelled):
        """Replace the given rows of x by their solutions. Return early if `cancelled()`."""
        cdef Minimizer minimizer = driver.minimizer
        cdef const Py_ssize_t *indices = <const Py_ssize_t *>cnp.PyArray_DATA(rows)
        cdef char *row_data = <char *>(self.context if context is None else data(context))
        cdef Py_ssize_t stride = 0 if context is None else context.nbytes // len(context)
        cdef Py_ssize_t i, row, count = len(rows)
        cdef double *points = data(x)
        cdef double *values = data(fun)
        minimizer.describe(self.source(minimizer))
        driver.reclaim()
        with nogil:
            for i in range(count):
                row = indices[i]
                start_row(minimizer, row, points)
                while self.spin(minimizer, row_data + row * stride):
                    with gil:
                        self.check_interrupt()
                        PyErr_CheckSignals()
                        if cancelled():
                            return
                if minimizer.reason == EXCEPTION:
                    break
                store_row(minimizer, row, points, values, <int64_t *>cnp.PyArray_DATA(counts))
        driver.attend()


# Many solves in step, so that one call of a vectorised function serves them all.

@cython.final
cdef class Lockstep:
    cdef list drivers  # the first `active` are at work
    cdef cnp.ndarray x, fun, counts  # as for Compiled.solve_rows
    cdef cnp.ndarray waiting  # the rows that are to be solved
    cdef cnp.ndarray rows  # that of each driver
    cdef readonly Py_ssize_t active, begun
    cdef Py_ssize_t n

    def __init__(self, list drivers, cnp.ndarray x, cnp.ndarray rows, cnp.ndarray fun,
                 cnp.ndarray counts):
        """There are no more drivers than rows."""
        cdef Driver driver
        self.drivers, self.x, self.waiting, self.fun, self.counts = drivers, x, rows, fun, counts
        self.rows, self.active = np.empty(len(drivers), np.intp), len(drivers)
        for slot, driver in enumerate(drivers):
            self.n = driver.minimizer.space.n
            driver.minimizer.describe(with_gradient())
            driver.reclaim()
            self.begin(slot)
        self.replace_finished()

    cdef void begin(self, Py_ssize_t slot):
        cdef Py_ssize_t row = (<Py_ssize_t *>cnp.PyArray_DATA(self.waiting))[self.begun]
        (<Py_ssize_t *>cnp.PyArray_DATA(self.rows))[slot] = row
        self.begun += 1
        start_row((<Driver>self.drivers[slot]).minimizer, row, data(self.x))

    cdef int replace_finished(self) except -1:
        cdef Py_ssize_t *rows = <Py_ssize_t *>cnp.PyArray_DATA(self.rows)
        cdef Py_ssize_t slot = 0
        cdef Driver driver
        while slot < self.active:
            driver = self.drivers[slot]
            if driver.minimizer.request != DONE:
                slot += 1
                continue
            driver.attend()
            store_row(driver.minimizer, rows[slot], data(self.x), data(self.fun),
                      <int64_t *>cnp.PyArray_DATA(self.counts))
            if self.begun < len(self.waiting):
                self.begin(slot)
            else:
                self.active -= 1
                self.drivers[slot], rows[slot] = self.drivers[self.active], rows[self.active]
        return 0

    def ask(self):
        """The points that want a value, and their rows."""
        points = np.empty((self.active, self.n))
        cdef Py_ssize_t slot
        for slot in range(self.active):
            memcpy(data(points) + slot * self.n,
                   (<Driver>self.drivers[slot]).minimizer.line.v.point,
                   self.n * sizeof(double))
        return points, self.rows[:self.active].copy()

    def tell(self, values, gradients):
        """Contiguous float64 arrays, with an entry and a row for each point."""
        cdef Minimizer minimizer
        cdef double f
        cdef Py_ssize_t slot
        for slot in range(self.active):
            minimizer, f = (<Driver>self.drivers[slot]).minimizer, data(values)[slot]
            minimizer.count(1, 1)
            minimizer.tell(f, NAN, data(gradients) + slot * self.n if isfinite(f) else NULL)
        self.replace_finished()
