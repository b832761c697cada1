from cgcore._core.directions.scalcg.pairs cimport Conjugation, Pair

cdef Conjugation conjugation(const Pair *old, const Pair *new, double d_y0) noexcept nogil
