cimport cython

from cgcore._core.searches.search cimport Search


@cython.final
cdef class Diagnosis(Search):
    cdef bint mismatch  # f contradicts the gradient
    cdef bint blocked  # nothing is finite downhill, however near
    cdef bint falls  # so rounding is not what stops the run
    cdef double observed  # the slope by central differences
    cdef double ahead
    cdef bint suspect, single

    cdef bint keeps_falling(self, double before, double fall) noexcept nogil
