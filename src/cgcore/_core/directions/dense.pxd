cimport cython

from cgcore._core.directions.direction cimport Direction, DirectionKind

cdef struct Broyden:
    double phi, tau


@cython.final
cdef class Dense(Direction):
    cdef int n
    cdef double *M  # the upper triangle of H / size, by columns
    cdef double size  # 0 until H is set
    cdef double *z_free  # H times the masked gradient at the iterate
    cdef double *y
    cdef double *u
    cdef double *w  # scratch

    cdef DirectionKind descend(self, const double *g) noexcept nogil
    cdef void set_identity(self, double size) noexcept nogil
    cdef void multiply(self, const double *v, double *out) noexcept nogil
    cdef void add_square(self, double weight, const double *v) noexcept nogil
    cdef void update(self, const double *s, double ys, double yu, Broyden b,
                     const double *g) noexcept nogil
