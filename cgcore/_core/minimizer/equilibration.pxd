cimport cython

from cgcore._core.minimizer.measurement cimport Measurement
from cgcore._core.minimizer.noise cimport NoiseLevel
from cgcore._core.minimizer.phases cimport Request
from cgcore._core.minimizer.scale cimport Survey


@cython.final
cdef class Equilibration(Measurement):
    # While it runs, line.v.d is the probe, and `factors` holds each variable's largest |p_i y_i|
    # of the round, or y itself while a probe is repeated, or inf once its step is final. At the
    # end, it holds the factors by which the units should grow.
    cdef NoiseLevel noise
    cdef double *factors  # lent by the line
    cdef int probes  # made so far
    cdef int in_round
    cdef double step  # of a variable that has not been lengthened
    cdef double target  # the largest |p_i y_i| of the first round, or 0
    cdef Survey survey  # before the probes
    cdef bint moves_unreached  # by the common step; see Scale.is_unreached
    cdef bint sized  # x is not 0, so the first round is known to be a small move
    cdef bint repeats  # the first probe of each round
    cdef bint changes  # at the end: some factor is not 1

    cdef Request start(self, bint moves_unreached) noexcept nogil
    cdef bint unreached_dominates(self, const double *gradient) noexcept nogil
    cdef bint is_local(self, double noise) noexcept nogil
    cdef void repeat(self, const double *gradient) noexcept nogil
    cdef void leave_out_noise(self, const double *gradient) noexcept nogil
    cdef void gather(self, const double *gradient, double noise) noexcept nogil
    cdef bint lags(self, Py_ssize_t i, double target) noexcept nogil
    cdef bint is_balanced(self) noexcept nogil
    cdef bint lengthen(self) noexcept nogil
