cdef double as_value(object value) except? -1
cdef object as_vector(object vector, tuple shape, Py_ssize_t n, str name)
