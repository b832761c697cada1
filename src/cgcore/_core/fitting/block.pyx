"""Fits a block of rows: in turn with a compiled model, or in step with a vectorized one."""

import numpy as np

cimport cython
from libc.math cimport NAN, isfinite
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from cgcore._core.fitting.marquardt cimport JACOBIAN, NOT_FINITE, Marquardt
from cgcore._core.linalg.arrays cimport data

ctypedef void (*Model)(Py_ssize_t, const double *, Py_ssize_t, const double *,
                       double *) noexcept nogil


@cython.final
cdef class Block:
    """An input has a row for each fit, or one for all. A row of `counts` is the state in which its
    fit has ended, and its calls."""

    cdef const double[:, ::1] y, sigma, starts, lower, upper
    cdef double[:, ::1] x
    cdef double[:, :, ::1] covariance
    cdef double[::1] cost
    cdef int64_t[:, ::1] counts
    cdef bint is_absolute, has_sigma
    cdef Py_ssize_t next_row

    def __init__(self, inputs, outputs, bint is_absolute):
        self.y, self.sigma, self.starts, self.lower, self.upper = inputs
        self.x, self.covariance, self.cost, self.counts = outputs
        self.is_absolute, self.has_sigma = is_absolute, inputs[1] is not None

    cdef Py_ssize_t load(self, Marquardt fit) noexcept nogil:
        """Start the next row that can be fitted, and return its index or -1."""
        cdef Py_ssize_t row, j, free
        cdef const double *start
        cdef bint is_sound
        while self.next_row < self.y.shape[0]:
            row, self.next_row, free = self.next_row, self.next_row + 1, 0
            start = &self.starts[min(row, self.starts.shape[0] - 1), 0]
            is_sound = fit.set_data(&self.y[row, 0], &self.sigma[
                min(row, self.sigma.shape[0] - 1), 0] if self.has_sigma else NULL)
            for j in range(fit.n):
                fit.lower[j] = self.lower[min(row, self.lower.shape[0] - 1), j]
                fit.upper[j] = self.upper[min(row, self.upper.shape[0] - 1), j]
                is_sound &= isfinite(start[j]) and fit.lower[j] <= fit.upper[j]
                free += fit.lower[j] < fit.upper[j]
            if is_sound and fit.used >= max(free, 1):
                fit.start(start)
                return row
            self.counts[row, 0] = NOT_FINITE
        return -1

    cdef int keep(self, Marquardt fit, Py_ssize_t row) except -1 nogil:
        self.counts[row, 0], self.counts[row, 1] = fit.state, fit.calls
        if fit.state != NOT_FINITE:
            memcpy(&self.x[row, 0], fit.x, fit.n * sizeof(double))
            self.cost[row] = fit.f
            fit.write_covariance(self.is_absolute, &self.covariance[row, 0, 0])
        return 0

    def fit_in_turn(self, Marquardt fit, size_t address, xdata):
        cdef Model model = <Model>address
        cdef const double *x = data(xdata)
        point = np.empty(fit.n)
        cdef double *p = data(point)
        cdef Py_ssize_t row, k
        with nogil:
            row = self.load(fit)
            while row >= 0:
                while fit.state < JACOBIAN:
                    for k in range(fit.count):
                        fit.write_point(k, p)
                        model(fit.n, p, fit.m, x, fit.room_for_values())
                        fit.tell(k, fit.room_for_values())
                    fit.advance()
                self.keep(fit, row)
                row = self.load(fit)

    def fit_in_step(self, list fits, evaluate):
        """`evaluate` takes k points as rows, and returns k rows of values. A fit that ends makes
        room for the next row."""
        cdef Marquardt fit = fits[0]
        cdef Py_ssize_t n = fit.n, slot, k, total
        cdef Py_ssize_t[::1] rows = np.array([self.load(fit) for fit in fits], np.intp)
        points = np.empty((2 * n * len(fits), n))
        cdef double *table = data(points)
        cdef const double[:, ::1] values
        while np.max(rows) >= 0:
            total = 0
            for slot, fit in enumerate(fits):
                for k in range(fit.count if rows[slot] >= 0 else 0):
                    fit.write_point(k, table + total * n)
                    total += 1
            if total:
                values, total = evaluate(points[:total]), 0
            for slot, fit in enumerate(fits):
                if rows[slot] < 0:
                    continue
                for k in range(fit.count):
                    fit.tell(k, &values[total + k, 0])
                total += fit.count
                fit.advance()
                if fit.state >= JACOBIAN:
                    self.keep(fit, rows[slot])
                    rows[slot] = self.load(fit)


def call_model(size_t address, xdata, Py_ssize_t m, const double[::1] p):
    """Return the values of a compiled model at one point."""
    values = np.full(m, NAN)
    (<Model>address)(p.shape[0], &p[0], m, data(xdata), data(values))
    return values
