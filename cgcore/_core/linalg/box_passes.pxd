from cgcore._core.linalg.passes cimport Pass

cdef void place_box_range(const Pass *p, Py_ssize_t lo, Py_ssize_t hi, double *sums,
                          double *largest) noexcept nogil
cdef void measure_box_range(const Pass *p, Py_ssize_t lo, Py_ssize_t hi, double *sums,
                            double *largest) noexcept nogil
cdef void mask_range(const Pass *p, Py_ssize_t lo, Py_ssize_t hi, double *sums,
                     double *largest) noexcept nogil
cdef void scale_box_range(const Pass *p, Py_ssize_t lo, Py_ssize_t hi, double *sums,
                          double *largest) noexcept nogil
cdef void project_range(const Pass *p, Py_ssize_t lo, Py_ssize_t hi, double *sums,
                        double *largest) noexcept nogil
