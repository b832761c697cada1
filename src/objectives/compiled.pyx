"""A C function as the objective: whole solves, and rows of them, without the GIL."""

cimport cython
cimport numpy as cnp
from cpython.exc cimport PyErr_CheckSignals
from cpython.pycapsule cimport PyCapsule_GetContext, PyCapsule_GetName, PyCapsule_GetPointer
from libc.math cimport NAN, isfinite
from libc.stdint cimport int64_t, intptr_t

from cgcore._core.driver cimport Driver, Objective
from cgcore._core.machine cimport DONE, REPORT, Machine
from cgcore._core.stopping cimport EXCEPTION, cg_clock

cnp.import_array()

ctypedef double (*Function)(intptr_t n, const double *x, double *g, void *data) noexcept nogil

cdef double ATTENTION = 0.02  # seconds between looks at Ctrl-C


@cython.final
cdef class Compiled(Objective):
    cdef Function function
    cdef void *data
    cdef double *gradient
    cdef object owners

    def __init__(self, function, owner, data, cnp.npy_intp n):
        """`function` is an address, or a capsule that may bring its data. `data` is an array, an
        address or None."""
        if isinstance(function, int):
            self.function = <Function><size_t>function
        else:
            self.function = <Function>PyCapsule_GetPointer(function, PyCapsule_GetName(function))
            self.data = PyCapsule_GetContext(function)
        if self.function == NULL:
            raise ValueError("fun is a null pointer")
        if data is not None:
            self.data = <void *><size_t>data if isinstance(data, int) else cnp.PyArray_DATA(data)
        gradient = cnp.PyArray_EMPTY(1, &n, cnp.NPY_DOUBLE, False)
        self.gradient = <double *>cnp.PyArray_DATA(gradient)
        cdef Py_ssize_t i
        for i in range(n):
            self.gradient[i] = NAN  # so that a g left unfilled cannot pass for zero
        self.owners = owner, data, gradient
        self.source.probes_call_fun = True

    cdef void spin(self, Machine machine, void *data, double until) noexcept nogil:
        """Answer requests until the machine wants something else, or the clock says so."""
        cdef double f
        while machine.request != DONE and machine.request != REPORT:
            machine.nfev += 1
            machine.njev += 1
            f = self.function(machine.space.n, machine.line.v.point, self.gradient, data)
            machine.tell(f, NAN, self.gradient if isfinite(f) else NULL)
            if cg_clock() >= until:
                return

    cdef int serve(self, Driver driver) except -1:
        with nogil:
            self.spin(driver.machine, self.data, cg_clock() + ATTENTION)
        return driver.attend()

    def solve_rows(self, Driver driver, cnp.ndarray x, cnp.ndarray rows, data, cnp.ndarray fun,
                   cnp.ndarray counts, cancelled):
        """Replace the given rows of x by their solutions. A row of `counts` gets nit, nfev, njev
        and the reason. Return early if `cancelled()`."""
        cdef Machine machine = driver.machine
        cdef const Py_ssize_t *indices = <const Py_ssize_t *>cnp.PyArray_DATA(rows)
        cdef char *row_data = <char *>(self.data if data is None else cnp.PyArray_DATA(data))
        cdef Py_ssize_t stride = 0 if data is None else data.nbytes // len(data)
        cdef Py_ssize_t i, row, count = len(rows)
        cdef double until = 0
        cdef double *point
        cdef int64_t *out
        machine.source = self.source
        driver.reclaim()
        with nogil:
            for i in range(count):
                row = indices[i]
                point = <double *>cnp.PyArray_DATA(x) + row * machine.space.n
                machine.start(point, False)
                while machine.request != DONE:
                    if cg_clock() >= until:
                        with gil:
                            PyErr_CheckSignals()
                            if cancelled():
                                return
                        until = cg_clock() + ATTENTION
                    self.spin(machine, row_data + row * stride, until)
                if machine.reason == EXCEPTION:
                    break
                machine.space.copy(machine.line.v.x, point)
                (<double *>cnp.PyArray_DATA(fun))[row] = machine.line.f
                out = <int64_t *>cnp.PyArray_DATA(counts) + 4 * row
                out[0], out[1], out[2] = machine.nit, machine.nfev, machine.njev
                out[3] = machine.reason
        driver.attend()
