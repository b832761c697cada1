"""Work that takes calls around the iterate, and leaves the iterate as it is."""

from cgcore._core.minimizer.phases cimport DONE, Request
from cgcore._core.minimizer.scale cimport Scale


cdef class Measurement:
    def __init__(self, Scale scale):
        self.line, self.space, self.scale = scale.line, scale.space, scale

    cdef Request read(self, const double *gradient) noexcept nogil:
        """Take the answer in line.trial. Write the next point and say what is wanted there, or
        return DONE. Each subclass has a `start` that does the same for its first point."""
        return DONE
