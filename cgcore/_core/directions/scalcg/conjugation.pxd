from cgcore._core.directions.scalcg.pairs cimport Conjugation, Pairs

cdef Conjugation conjugation(Pairs pairs, double d_y0) noexcept nogil
