cimport cython

from cgcore._core.kernels cimport cg_kernels, cg_line, cg_move, cg_scaling, cg_terms, cg_wanted


cdef enum Signal:  # a reason to stop that one rank may see alone; the highest wins
    CARRY_ON
    OUT_OF_TIME
    CALLED_OFF
    FAILED

cdef struct Maxima:  # the head of a packet, reduced by max; the sums follow it
    double signal
    double f
    double minus_f
    double largest


@cython.final
cdef class Space:
    cdef Py_ssize_t n, stride
    cdef const cg_kernels *kernels
    cdef list blocks
    cdef object packet, reducer, error
    cdef Maxima *maxima
    cdef double *sums
    cdef Py_ssize_t width
    cdef bint distributed, settled
    cdef Signal raised, agreed

    cdef void *reserve(self, object doubles) except NULL
    cdef double *allocate(self, object vectors) except NULL
    cdef int open_packet(self, Py_ssize_t extra) except -1

    cdef void clear(self) noexcept nogil
    cdef void reduce(self) noexcept nogil
    cdef void exchange(self) noexcept with gil
    cdef void signal(self, Signal signal) noexcept nogil
    cdef void settle(self) noexcept nogil
    cdef void fail(self, object error) noexcept

    cdef void measure(self, const cg_line *line, const double *gradient, cg_wanted wanted,
                      const cg_terms *older) noexcept nogil
    cdef void scale(self, const cg_line *line, const cg_scaling *job,
                    const cg_terms *older) noexcept nogil
    cdef void advance(self, const cg_line *line, cg_move job, const cg_terms *older) noexcept nogil
    cdef void dots(self, const double *u, const cg_terms *terms, double *sums) noexcept nogil
    cdef void combine(self, double a, const double *u, const cg_terms *terms,
                      double *out) noexcept nogil

    cdef void copy(self, const double *source, double *out) noexcept nogil
    cdef void fill(self, double value, double *out) noexcept nogil
    cdef void multiply(self, const double *u, const double *v, double *out) noexcept nogil
    cdef void axpy(self, double a, const double *u, double *out) noexcept nogil
    cdef double local_dot(self, const double *u, const double *v) noexcept nogil
    cdef double norm(self, const double *v, double order) noexcept nogil
