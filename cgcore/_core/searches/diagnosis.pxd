cimport cython

from cgcore._core.searches.search cimport Search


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
