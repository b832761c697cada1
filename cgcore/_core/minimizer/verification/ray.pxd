cimport cython

from cgcore._core.minimizer.best cimport Best
from cgcore._core.minimizer.measurement cimport Measurement
from cgcore._core.minimizer.phases cimport Request


@cython.final
cdef class Ray(Measurement):
    cdef Best best
    cdef double slope, longest
    cdef double tolerance  # the rise that counts as none
    cdef double least  # the decrease that is worth a shorter trial
    cdef double lowest  # of the rises so far, and 0
    cdef int trials
    cdef bint retreats
    cdef bint confirms  # the trial in hand is a neighbour of the lowest
    cdef bint is_level  # f has not risen as far as the ray may go

    cdef Request start(self, double slope, double step, double longest, double tolerance,
                       double least) noexcept nogil
    cdef Request end(self) noexcept nogil
