from cgcore._core.directions.two_term cimport LastStep

cdef double hestenes_stiefel(LastStep s, double t) noexcept nogil
