"""Many problems of one size: their results, and the two ways to solve them without a Python loop.

A compiled function solves row after row without the GIL. A vectorized one serves many solves in
step, each in a slot of its own, with one call for all their points.
"""

cimport cython
cimport numpy as cnp
from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport NAN, isfinite, isnan
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from cgcore._core.linalg.arrays cimport data
from cgcore._core.linalg.pool cimport cg_clock
from cgcore._core.minimizer.loop cimport Minimizer, Summary
from cgcore._core.minimizer.phases cimport DONE, GRADIENT, PROBE_GRADIENT, VALUE, Source
from cgcore._core.minimizer.stopping cimport EXCEPTION
from cgcore._core.objectives.compiled cimport Compiled
from cgcore._core.objectives.driver cimport Driver, Objective

import numpy as np

cnp.import_array()

cpdef enum Need:  # what a slot waits for
    VALUES  # with their gradients, if fun returns both
    COMPLEX_VALUES
    GRADIENTS  # from a jac of its own


@cython.final
cdef class Table:
    """The results. Each row of x holds its start until it is solved."""

    cdef tuple arrays
    cdef double *x
    cdef double *fun
    cdef double *hess_inv  # or NULL
    cdef int64_t *counts  # a row each for nit, nfev, njev, the reason and any loose bound
    cdef Py_ssize_t rows

    def __init__(self, x, fun, counts, hess_inv):
        self.arrays, self.rows = (x, fun, counts, hess_inv), len(x)
        self.x, self.fun, self.hess_inv = data(x), data(fun), data(hess_inv)
        self.counts = <int64_t *>data(counts)

    cdef void start(self, Minimizer minimizer, Source source, Py_ssize_t row) noexcept nogil:
        if minimizer.line.box is not None:
            minimizer.line.box.select(row)
        minimizer.describe(source)
        minimizer.start(self.x + row * minimizer.space.n, False, False)

    cdef void store(self, Minimizer minimizer, Py_ssize_t row) noexcept nogil:
        cdef Py_ssize_t n = minimizer.space.n, rows = self.rows
        cdef int64_t *counts = self.counts + row
        cdef Summary s = minimizer.summarise()
        cdef double *hess_inv = NULL
        if self.hess_inv != NULL:
            hess_inv = self.hess_inv + row * n * n
        minimizer.write_solution(self.x + row * n, NULL, hess_inv)
        self.fun[row], counts[0], counts[rows], counts[2 * rows] = s.f, s.nit, s.nfev, s.njev
        counts[3 * rows], counts[4 * rows] = s.reason, s.loose_bound >= 0

    def keep(self, Minimizer minimizer, Py_ssize_t row):
        self.store(minimizer, row)

    def solve(self, Driver driver, Compiled function, cnp.ndarray rows, context, cancelled):
        """Solve these rows, each with its row of `context`. Return early if `cancelled()`."""
        cdef Minimizer minimizer = driver.minimizer
        cdef Source source = function.source(minimizer)
        cdef const Py_ssize_t *indices = <const Py_ssize_t *>data(rows)
        cdef char *row_data = <char *>(function.context if context is None else data(context))
        cdef Py_ssize_t stride = 0 if context is None else context.nbytes // len(context)
        cdef Py_ssize_t i, count = len(rows)
        driver.reclaim()
        with nogil:
            for i in range(count):
                self.start(minimizer, source, indices[i])
                while function.spin(minimizer, row_data + indices[i] * stride):
                    with gil:
                        function.check_interrupt()
                        PyErr_CheckSignals()
                        if cancelled():
                            return
                if minimizer.reason == EXCEPTION:
                    break
                self.store(minimizer, indices[i])
        driver.attend()


@cython.final
cdef class Slot:
    cdef Driver driver
    cdef Minimizer minimizer
    cdef Source source
    cdef Py_ssize_t row
    cdef double f  # while the point waits for a separate gradient, and else NaN

    def __init__(self, Driver driver, Objective objective):
        self.driver, self.minimizer = driver, driver.minimizer
        self.source = objective.source(driver.minimizer)
        driver.reclaim()

    cdef Py_ssize_t points(self, Need need) noexcept:
        """How many it has of that need."""
        cdef Need own = COMPLEX_VALUES if self.minimizer.is_complex() else VALUES
        if not self.source.probes_call_fun and (
                not isnan(self.f) or self.minimizer.request in (GRADIENT, PROBE_GRADIENT)):
            own = GRADIENTS
        return max(1, self.minimizer.open_points()) if own == need else 0

    cdef void write(self, Py_ssize_t later, double *out) noexcept:
        if self.minimizer.open_points():
            self.minimizer.differences.write_point(later, out)
        else:
            memcpy(out, self.minimizer.line.v.point, self.minimizer.space.n * sizeof(double))

    cdef void tell(self, Need need, const double *values, const double *gradient) noexcept:
        """It counts the calls as the objectives of a single run do."""
        cdef Py_ssize_t count = self.minimizer.open_points()
        cdef double f
        if count:
            self.minimizer.count(count, 0)
            self.minimizer.tell_values(values, count)
        elif need == GRADIENTS:
            f, self.f = 0 if isnan(self.f) else self.f, NAN
            self.minimizer.count(0, 1)
            self.minimizer.tell(f, NAN, gradient)
        else:
            f = values[0]
            self.minimizer.count(1, gradient != NULL)
            if self.source.probes_call_fun or self.minimizer.request == VALUE or not isfinite(f):
                self.minimizer.tell(f, NAN, gradient if isfinite(f) else NULL)
            else:
                self.f = f


@cython.final
cdef class Lockstep:
    cdef Table table
    cdef list slots  # those at work
    cdef cnp.ndarray waiting  # the rows that are to be solved
    cdef readonly Py_ssize_t begun, solved
    cdef double shared_at  # The time until then has been shared among the rows.

    def __init__(self, Table table, list drivers, Objective objective, cnp.ndarray rows):
        """There are no more drivers than rows. The objective only says what kind it is."""
        self.table, self.waiting, self.shared_at = table, rows, cg_clock()
        self.slots = [Slot(driver, objective) for driver in drivers]
        for slot in self.slots:
            self.begin(slot)
        self.replace_finished()

    cdef void begin(self, Slot slot) noexcept:
        slot.row, slot.f = (<Py_ssize_t *>data(self.waiting))[self.begun], NAN
        self.begun += 1
        self.table.start(slot.minimizer, slot.source, slot.row)

    cdef int replace_finished(self) except -1:
        cdef Slot slot
        cdef list working = []
        for slot in self.slots:
            while slot.minimizer.request == DONE:
                slot.driver.attend()
                self.table.store(slot.minimizer, slot.row)
                self.solved += 1
                if self.begun == len(self.waiting):
                    break
                self.begin(slot)
            else:
                working.append(slot)
        self.slots = working
        return 0

    def ask(self, Need need, Py_ssize_t n):
        """The points of that need, of n variables each, and their rows."""
        cdef Slot slot
        cdef Py_ssize_t k, count = 0
        for slot in self.slots:
            count += slot.points(need)
        points = np.empty((count, n), complex if need == COMPLEX_VALUES else float)
        rows = np.empty(count, np.intp)
        count, n = 0, 2 * n if need == COMPLEX_VALUES else n
        for slot in self.slots:
            for k in range(slot.points(need)):
                slot.write(k, data(points) + count * n)
                (<Py_ssize_t *>data(rows))[count] = slot.row
                count += 1
        return points, rows

    def tell(self, Need need, values, gradients):
        """Each is None, or a contiguous float64 array with a row for each of those points."""
        cdef Slot slot
        cdef Py_ssize_t count, at = 0, total = 0
        cdef double elapsed = cg_clock() - self.shared_at
        self.shared_at += elapsed
        for slot in self.slots:
            total += slot.points(need)
        for slot in self.slots:
            count = slot.points(need)
            # A row's maxtime runs only for its own share of the call.
            slot.minimizer.termination.put_off_deadline(elapsed * (total - count) / max(total, 1))
            if count:
                slot.tell(
                    need, NULL if values is None else data(values) + at,
                    NULL if gradients is None else data(gradients) + at * slot.minimizer.space.n)
            at += count
        self.replace_finished()
