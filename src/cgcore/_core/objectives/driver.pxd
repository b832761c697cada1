cimport cython

from cgcore._core.linalg.space cimport Reduction
from cgcore._core.minimizer.loop cimport Minimizer
from cgcore._core.minimizer.phases cimport Source


cdef inline Source with_gradient() noexcept nogil:
    return Source(0, True, False, False)


cdef inline Source source_for(Minimizer minimizer, tuple differences) except *:
    """`differences` are the scheme and the user's steps, or None if there is a gradient."""
    if differences is None:
        return with_gradient()
    return minimizer.use_differences(differences[0], differences[1], differences[2])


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
