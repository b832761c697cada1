# The loops over the residuals. Their sums have a fixed order, so every processor gets the same bits.

cdef extern from "fitting/vectors.h" nogil:
    double dot "cg_fit_dot"(Py_ssize_t m, const double *a, const double *b)
    # Set out = scale * w * (a - b), and 0 wherever w is 0.
    void subtract "cg_fit_subtract"(Py_ssize_t m, const double *a, const double *b, const double *w,
                                    double scale, double *out)


cdef inline double *take(double **room, Py_ssize_t count) noexcept nogil:
    """Return the next so many numbers of a workspace."""
    room[0] += count
    return room[0] - count
