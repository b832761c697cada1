cimport numpy as cnp


cdef inline double *data(object array) noexcept:
    return NULL if array is None else <double *>cnp.PyArray_DATA(array)


cdef double as_value(object value) except? -1
cdef object as_vector(object vector, tuple shape, Py_ssize_t n, str name)
cdef object as_gradient(object vector, tuple shape, Py_ssize_t n, str name)
