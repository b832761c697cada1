cimport cython


@cython.final
cdef class System:
    cdef Py_ssize_t m, n
    cdef object workspace, indices
    cdef const double *K  # This is the Jacobian, column after column.
    cdef double *copy  # QR overwrites this copy of it.
    cdef double *A  # This is K'K in the scaled variables.
    cdef double *R  # If `has_qr`, R'R = A, and R is known to more digits.
    cdef double *T  # The factor of the damped matrix on the free variables is T'T.
    cdef double *pivots  # These are the reciprocals of its diagonal.
    cdef double *g  # This is the scaled gradient.
    cdef double *norms  # The columns of K have these norms.
    cdef double *units  # A scaled variable is the user's divided by this.
    cdef double *errors  # Each column errs by this share.
    cdef double *work
    cdef double *qr_work
    cdef Py_ssize_t *free
    cdef Py_ssize_t count  # So many variables are free.
    cdef double damping  # T is the factor for this damping. It is NaN if there is none.
    cdef bint has_qr

    cdef void set_columns(self, const double *K) noexcept nogil
    cdef void scale(self, const double *residuals) noexcept nogil
    cdef void choose_free(self, const double *down, const double *up, bint all) noexcept nogil
    cdef void factorise(self, double damping) noexcept nogil
    cdef bint cholesky(self) noexcept nogil
    cdef void factorise_by_qr(self) noexcept nogil
    cdef void triangulate(self, double *matrix, Py_ssize_t rows, Py_ssize_t columns) noexcept nogil
    cdef void solve(self, double *v) noexcept nogil
    cdef double multiply(self, const double *s, double *product) noexcept nogil
    cdef double step(self, double damping, const double *down, const double *up,
                     double *s) noexcept nogil
    cdef void invert(self) noexcept nogil
    cdef bint is_determined(self, Py_ssize_t k) noexcept nogil
    cdef void write_covariance(self, double factor, double *out) noexcept nogil
