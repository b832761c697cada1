# These are the loops over the residuals, and the cutting of a workspace.

cdef extern from "fitting/vectors.h" nogil:
    # Set out to the products of v with so many columns.
    void dots "cg_fit_dots"(Py_ssize_t m, Py_ssize_t count, const double *columns, const double *v,
                            double *out)
    # Set out = scale * w * (a - b), and 0 wherever w is 0.
    void subtract "cg_fit_subtract"(Py_ssize_t m, const double *a, const double *b, const double *w,
                                    double scale, double *out)


cdef inline double dot(Py_ssize_t m, const double *a, const double *b) noexcept nogil:
    cdef double product
    dots(m, 1, a, b, &product)
    return product


cdef inline double *take(double **room, Py_ssize_t count) noexcept nogil:
    """Return the next so many numbers of a workspace."""
    room[0] += count
    return room[0] - count
