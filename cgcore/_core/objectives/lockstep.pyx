"""Many solves in step, so that one call of a vectorised function serves them all."""

cimport cython
cimport numpy as cnp
from libc.math cimport NAN, isfinite
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from cgcore._core.linalg.arrays cimport data
from cgcore._core.minimizer.minimizer cimport Minimizer
from cgcore._core.minimizer.phases cimport DONE, Source
from cgcore._core.objectives.driver cimport Driver, start_row, store_row

import numpy as np

cnp.import_array()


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
            driver.minimizer.describe(Source(0, True, False, False))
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
