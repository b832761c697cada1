# The scalar theta and the restart constants of Andrei's paper, for a step s = a d from f0 to f.

cdef extern from *:
    # Of the first-order decrease; (22) asks only for "small enough".
    const double DELTA_SHARE "0.01"
    const double POWELL "0.2"  # (14)
    const double LEAST_COSINE "1e-3"  # (15)


cdef inline double spectral(double a, double dd, double dy) noexcept nogil:
    """s's / y's, equation (19)."""
    return a * dd / dy


cdef inline double anticipative(double a, double dd, double g0d, double f0,
                                double f) noexcept nogil:
    """s's / (2 (f - f0 - g0's)), equations (21) to (24)."""
    cdef double gap = f - f0 - a * g0d
    cdef double delta = -DELTA_SHARE * a * g0d
    if not gap > 0:
        a -= (delta - gap) / g0d  # eta of (22), which turns the gap into delta in (23)
        gap = delta
    return (a * dd) * (a / (2 * gap))
