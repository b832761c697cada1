"""A C function as the objective: whole solves without the GIL."""

cimport cython
cimport numpy as cnp
from cpython.buffer cimport PyBUF_SIMPLE, PyBuffer_Release, PyObject_CheckBuffer, PyObject_GetBuffer
from cpython.pycapsule cimport PyCapsule_GetContext, PyCapsule_GetName, PyCapsule_GetPointer
from libc.math cimport NAN, isfinite

from cgcore._core.linalg.arrays cimport data
from cgcore._core.linalg.pool cimport cg_clock
from cgcore._core.minimizer.loop cimport Minimizer
from cgcore._core.minimizer.phases cimport DONE, REPORT, Source
from cgcore._core.objectives.driver cimport Driver, Objective, source_for

cnp.import_array()

cdef const double SIGNAL_PERIOD = 0.02  # Ctrl-C is looked for once in so many seconds.
# If a call takes under so many seconds, reading the clock each time would show.
cdef const double QUICK_CALL = 1e-5
cdef const int QUICK_CALLS = 32  # The clock is then read once in so many calls.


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
    def __init__(self, function, owner, context, cnp.npy_intp n, bint takes_gradient,
                 tuple differences):
        """`function` is a ctypes pointer, or a capsule that may bring its context. `context` is an
        array, an address or None."""
        cdef Py_buffer view
        if PyObject_CheckBuffer(function):
            PyObject_GetBuffer(function, &view, PyBUF_SIMPLE)
            self.function = (<void **>view.buf)[0]
            PyBuffer_Release(&view)
        else:
            self.function = PyCapsule_GetPointer(function, PyCapsule_GetName(function))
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
        self.takes_gradient, self.differences = takes_gradient, differences
        self.owners = owner, context, gradient
        self.alarm.last_reading = self.alarm.last_ring = cg_clock()

    cdef Source source(self, Minimizer minimizer) except *:
        return source_for(minimizer, self.differences)

    cdef bint spin(self, Minimizer minimizer, void *context) noexcept nogil:
        """Answer requests until the minimizer wants something else. Return True instead if it is
        time to look for Ctrl-C."""
        cdef double f
        cdef bint has_gradient = self.differences is None
        cdef Py_ssize_t n = minimizer.space.n
        while minimizer.request != DONE and minimizer.request != REPORT:
            minimizer.count(1, has_gradient)
            if self.takes_gradient:
                # ctypes and Numba swallow exceptions, and then the last g must not stand in.
                if n > 0:
                    self.gradient[0] = self.gradient[n - 1] = NAN
                f = (<Function>self.function)(n, minimizer.line.v.point, self.gradient, context)
            else:
                f = (<ValueFunction>self.function)(n, minimizer.line.v.point, context)
            if self.interrupted:
                return True
            minimizer.tell(f, NAN, self.gradient if has_gradient and isfinite(f) else NULL)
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
