cimport cython
from libc.stdint cimport int64_t

from cgcore._core.linalg.space cimport Reduction
from cgcore._core.minimizer.loop cimport Minimizer
from cgcore._core.minimizer.phases cimport Source


cdef inline Source with_gradient() noexcept nogil:
    return Source(0, True, False, False)


cdef class Objective:
    cdef Source source(self, Minimizer minimizer) except *
    cdef int serve(self, Driver driver) except -1


@cython.final
cdef class Driver:
    cdef readonly object guard  # held while the minimizer runs without the GIL, and by its readers
    cdef readonly Minimizer minimizer
    cdef readonly tuple shape
    cdef Reduction reduction
    cdef object point  # the array of line.v.point, or None if user code may have overwritten it
    cdef object watch

    cdef int reclaim(self) except -1
    cdef int feed(self, double f, double slope, const double *gradient) except -1
    cdef int tell_minimizer(self, double f, double slope, const double *gradient) except -1
    cdef int attend(self) except -1
    cdef object open_point(self, Py_ssize_t later)
    cdef object blank(self)


cdef inline void start_row(Minimizer minimizer, Py_ssize_t row, const double *x) noexcept nogil:
    """Of a batch, whose starts are the rows of x."""
    if minimizer.line.box is not None:
        minimizer.line.box.select(row)
    minimizer.start(x + row * minimizer.space.n, False, False)


cdef inline void store_row(Minimizer minimizer, Py_ssize_t row, double *x, double *fun,
                           int64_t *counts) noexcept nogil:
    """A row of `counts` gets nit, nfev, njev and the reason."""
    minimizer.scale.export(minimizer.line.v.x, x + row * minimizer.space.n)
    fun[row], counts = minimizer.line.f, counts + 4 * row
    counts[0], counts[1], counts[2] = minimizer.nit, minimizer.nfev, minimizer.njev
    counts[3] = minimizer.reason
