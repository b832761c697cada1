cdef double cg_clock() noexcept nogil
cdef long cg_process() noexcept nogil
