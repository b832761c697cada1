cimport cython
from libc.stdint cimport uint64_t

from cgcore._core.iterate cimport Line
from cgcore._core.linalg.space cimport Space
from cgcore._core.minimizer.noise cimport NoiseLevel
from cgcore._core.minimizer.phases cimport Request
from cgcore._core.minimizer.scale cimport Scale, StepLimit, Survey


cdef inline double irregular(Py_ssize_t i, int draw) noexcept nogil:
    """Return a fixed pseudo-random number of either sign, from 0.5 to 1 in size. `i` counts the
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


cdef enum Finding:  # A gradient check ends with one of these.
    NO_FAULT
    KEEPS_FALLING  # f falls in proportion to the step, so rounding has not stopped the run.
    MISMATCH  # f contradicts the gradient.
    BLOCKED  # f is not finite downhill, however near.

cdef enum:
    TABLE_ROWS = 7


@cython.final
cdef class NoiseTable(Measurement):
    cdef NoiseLevel noise
    cdef StepLimit limit
    cdef double[TABLE_ROWS] rises  # f at each point is so much higher than at the iterate.
    cdef int row  # This row is in hand. Row 0 is a second call at the iterate.
    cdef int tables  # So many tables have been begun.
    cdef double spacing, closest, widest  # These are steps along d.
    cdef double estimate  # It is 0 until a table has given one.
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
    cdef double *factors  # The line lends this vector.
    cdef int probes  # So many probes have been made.
    cdef int in_round
    cdef double step  # A variable that has not been lengthened moves by this.
    cdef double target  # This is the largest |p_i y_i| of the first round, or 0.
    cdef Survey survey  # It was taken before the probes.
    cdef bint moves_unreached  # The common step also moves those of Scale.is_unreached.
    cdef bint sized  # x is not 0, so the first round is known to be a small move.
    cdef bint repeats  # The first probe of each round is made twice.
    cdef bint changes  # At the end, some factor is not 1.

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
    cdef NoiseLevel noise
    cdef double longest  # The line allows no longer step.
    cdef int calls
    cdef double ahead  # f rose by this at the latest step downhill.
    cdef bint was_suspect  # The last difference disagreed with the gradient.

    # What it finds
    cdef Finding finding
    cdef double claimed, observed  # The gradient and the differences give these slopes along d.
    cdef double length  # This is the length of d, in the user's units.

    cdef void forget(self) noexcept nogil
    cdef Request start(self, double longest) noexcept nogil
    cdef Request try_step(self, double step) noexcept nogil
    cdef Request read_ahead(self, double rise) noexcept nogil
    cdef Request read_other(self, double rise) noexcept nogil
