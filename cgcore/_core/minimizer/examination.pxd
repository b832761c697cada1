cimport cython

from cgcore._core.iterate.line cimport Line
from cgcore._core.iterate.procedure cimport Procedure
from cgcore._core.minimizer.noise cimport NoiseLevel
from cgcore._core.minimizer.scale cimport Scale

cdef enum Question:
    NOISE
    DECREMENT_LEFT
    COST_OF_MISMATCH
    SYMMETRY


@cython.final
cdef class Examination:
    cdef Line line
    cdef Scale scale
    cdef NoiseLevel noise
    cdef Procedure procedure
    cdef object examiner  # made on first use
    cdef bint continues  # the examiner has seen this run before
    cdef Question question
    cdef Py_ssize_t twin, other_twin
    cdef double decrement  # NaN unless one has been measured
    cdef bint converges  # it is the first, or well below the last
    cdef bint at_minimum
    cdef bint has_found_lower  # at any time in this run
    cdef bint found_lower  # and that point is written, at a step of 1

    cdef void start(self) noexcept nogil
    cdef bint begin(self, Question question, const double *curvature,
                    bint passes) noexcept with gil
    cdef bint finds_twins(self, const double *curvature) noexcept nogil
    cdef object site(self, const double *curvature)
    cdef double least_noise(self, lengths) noexcept
    cdef void conclude(self) noexcept with gil
