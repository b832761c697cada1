cimport cython

from cgcore._core.directions.learning cimport Procedure
from cgcore._core.iterate cimport Line
from cgcore._core.minimizer.measurements cimport Measurement, NoiseTable
from cgcore._core.minimizer.phases cimport Request
from cgcore._core.minimizer.scale cimport Scale
from cgcore._core.minimizer.stopping cimport DECREMENT, FTOL, GTOL, MAXITER, PRECISION, Reason


@cython.final
cdef class FinalStep:
    cdef Scale scale
    cdef Line line
    cdef bint recorded
    cdef bint is_newest_pair  # the direction has gone on to store it too
    cdef double *s  # in the user's units, like y
    cdef double *y

    cdef void forget(self) noexcept nogil
    cdef bint make_room(self) noexcept with gil
    cdef void record(self, const double *gradient, bint is_newest_pair) noexcept nogil


cdef inline bint allows_probes(Reason reason) noexcept nogil:
    """Whether a run that has ended so is at a point worth probing, with calls and time to spare."""
    return reason in (GTOL, FTOL, DECREMENT, PRECISION, MAXITER)


@cython.final
cdef class HessianProbes(Measurement):
    cdef NoiseTable table
    cdef Procedure procedure
    cdef const double *curvature
    cdef bint measures_noise
    cdef Reason reason  # of the run, once the probes have begun

    cdef void forget(self) noexcept nogil
    cdef Request start(self, Reason reason, const double *curvature) noexcept nogil
    cdef Request begin(self) noexcept with gil
    cdef Request request(self, bint has_probe) noexcept nogil
    cdef object neighbourhood(self)
