cpdef enum Kind:
    LINEAR
    SOFT_L1
    HUBER
    CAUCHY
    ARCTAN
    POISSON
    CUSTOM


cdef class Loss:
    cdef readonly Kind kind
    cdef double scale
    cdef object function

    cdef double cost(self, Py_ssize_t m, const double *r, const double *y) except? -1 nogil
    cdef int weigh(self, Py_ssize_t m, const double *r, const double *y, const double *w,
                   double least, double *roots, double *working) except -1 nogil
    cdef int call(self, Py_ssize_t m, const double *r, double *total, double *slopes,
                  double *bends) except -1
