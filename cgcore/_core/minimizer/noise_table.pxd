cimport cython

from cgcore._core.minimizer.measurement cimport Measurement
from cgcore._core.minimizer.noise cimport NoiseLevel
from cgcore._core.minimizer.phases cimport Request
from cgcore._core.minimizer.step_limit cimport StepLimit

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
