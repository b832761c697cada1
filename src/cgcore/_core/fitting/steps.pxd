cimport cython

cdef struct Difference:  # This is the difference of one variable.
    double start  # The variable began with this size.
    double h  # This is the step that it should take next.
    double a, b  # Its points lie at these offsets from x. A forward difference has b = 0.
    double error  # Its column errs by this share of its norm.
    int blocked  # The function is not finite on the side of this sign.
    bint is_wanted  # It has to be taken, or taken again.


@cython.final
cdef class Steps:
    cdef Py_ssize_t n
    cdef object workspace
    cdef Difference *of
    cdef double *terms
    cdef public double epsilon  # The function rounds its values by this share.
    cdef public double least_noise  # The minimizer has measured this much noise in them.
    cdef public bint is_central
    cdef double data_size
    cdef readonly double noise  # The residuals err by this much, as a norm.

    cdef void start(self, const double *x, double data_size) noexcept nogil
    cdef void want_all(self) noexcept nogil
    cdef void place(self, Py_ssize_t j, double x, double lower, double upper) noexcept nogil
    cdef double measure(self, const double *x, const double *norms,
                        double residual) noexcept nogil
    cdef bint review(self, const double *x, const double *norms, double residual) noexcept nogil


cdef inline (double, double) coefficients(const Difference *d) noexcept nogil:
    """Return the weights of f(x + a) - f(x) and of f(x + b) - f(x) in the derivative."""
    if d.b == 0:
        return 1 / d.a if d.a else 0, 0
    return d.b / (d.b - d.a) / d.a, d.a / (d.a - d.b) / d.b
