from cgcore._core.iterate.line cimport Line

cdef double end_curvature(Line line) noexcept nogil
