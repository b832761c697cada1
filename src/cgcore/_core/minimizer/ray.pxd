cimport cython

from cgcore._core.iterate cimport Best
from cgcore._core.minimizer.measurements cimport Measurement
from cgcore._core.minimizer.noise cimport NoiseLevel
from cgcore._core.minimizer.phases cimport Request

cdef extern from *:
    const double FARTHEST "1e18"  # Where f is level, x may move by so many times its extent.

cdef struct RayLimits:
    double longest  # The step limit allows no longer step.
    double farthest  # While f stays level, the ray may go on to this step.
    double tolerance  # A rise up to this counts as none.
    double least  # A decrease of this size is worth finding. At inf, there is only one trial.
    double far_least  # Beyond the step limit, a smaller one is passed over.


@cython.final
cdef class Ray(Measurement):
    cdef NoiseLevel noise
    cdef Best best
    cdef double slope
    cdef RayLimits limits
    cdef double lowest  # This is the lowest rise so far, or 0 if all were positive.
    cdef int trials
    cdef bint has_passed_over
    cdef bint retreats
    cdef bint is_level  # f has not risen as far as the step limit.
    cdef bint has_risen  # It has clearly risen at some trial, near or far.
    cdef double end, end_rise  # This is the last trial within the step limit, and its rise.
    cdef double unconfirmed  # A far trial has found this decrease, which may be rounding error.
    cdef double lowest_f  # No call had given a lower f before the far trials.

    cdef Request start(self, double slope, double step, RayLimits limits) noexcept nogil
    cdef Request go_to(self, double step) noexcept nogil
    cdef Request read_near(self, double rise, const double *gradient) noexcept nogil
    cdef Request go_further(self) noexcept nogil
    cdef Request read_far(self, double rise, const double *gradient) noexcept nogil
    cdef double nudge(self) noexcept nogil
