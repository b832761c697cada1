cimport cython
from libc.stdint cimport uint64_t

from cgcore._core.iterate cimport Line
from cgcore._core.linalg.space cimport Space
from cgcore._core.minimizer.noise cimport NoiseLevel
from cgcore._core.minimizer.phases cimport Request
from cgcore._core.minimizer.scale cimport Scale, StepLimit, Survey
from cgcore._core.searches cimport Search


cdef inline double irregular(Py_ssize_t i, int draw) noexcept nogil:
    """A fixed pseudo-random number of either sign, from 0.5 to 1 in size. `i` counts the
    variables of all ranks, so that it does not depend on how they share x."""
    cdef uint64_t bits = (<uint64_t>i * 256 + draw + 1) * 0x9E3779B97F4A7C15ULL
    bits = (bits ^ (bits >> 32)) * 0xBF58476D1CE4E5B9ULL
    bits = (bits ^ (bits >> 29)) * 0x94D049BB133111EBULL
    return (0.5 + <int>(bits >> 34) / 2147483648.0) * (<int>(bits >> 32 & 2) - 1)


cdef class Measurement:
    cdef Line line
    cdef Space space
    cdef Scale scale

    cdef Request read(self, const double *gradient) noexcept nogil


cdef enum:
    TABLE_ROWS = 7


@cython.final
cdef class NoiseTable(Measurement):
    cdef NoiseLevel noise
    cdef StepLimit limit
    cdef double[TABLE_ROWS] rises  # of f, from the iterate
    cdef int row  # of the point in hand; 0 for the second call at the iterate
    cdef int tables  # begun so far
    cdef double spacing, closest, widest  # as steps along d
    cdef double estimate  # 0 until a table has given one
    cdef bint has_widened, has_narrowed

    cdef Request start(self, const double *curvature) noexcept nogil
    cdef Request begin_table(self, double spacing) noexcept nogil
    cdef Request end_table(self) noexcept nogil
    cdef Request come_closer(self) noexcept nogil
    cdef Request confirm(self) noexcept nogil
    cdef Request end(self, bint is_sampled) noexcept nogil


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


@cython.final
cdef class GradientCheck(Measurement):
    cdef Diagnosis diagnosis
    cdef NoiseLevel noise
    cdef double length  # of the direction, in the user's units

    cdef Request start(self, double longest) noexcept nogil


@cython.final
cdef class Diagnosis(Search):
    cdef bint mismatch  # f contradicts the gradient
    cdef bint blocked  # nothing is finite downhill, however near
    cdef bint falls  # so rounding is not what stops the run
    cdef double observed  # the slope by central differences
    cdef double ahead  # f at the latest step downhill
    cdef bint suspect  # the latest difference disagreed with the slope
    cdef bint single  # every value so far would fit a float32
    cdef bint one_sided  # the second point of a pair lies at 2 h, since -h may be outside the box
    cdef double level  # the noise level of f

    cdef void configure(self, double level, bint one_sided) noexcept nogil
    cdef bint keeps_falling(self, double before, double fall) noexcept nogil
