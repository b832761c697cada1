cimport cython

from cgcore._core.minimizer.measurement cimport Measurement
from cgcore._core.minimizer.noise cimport NoiseLevel
from cgcore._core.minimizer.phases cimport Request
from cgcore._core.searches.diagnosis cimport Diagnosis


@cython.final
cdef class GradientCheck(Measurement):
    cdef Diagnosis diagnosis
    cdef NoiseLevel noise
    cdef double length  # of the direction, in the user's units

    cdef Request start(self, double longest) noexcept nogil
