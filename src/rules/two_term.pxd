from cgcore._core.rules.rule cimport Rule


cdef struct Step:  # the step just taken, from f0 and g0 to f and g; s = a d and y = g - g0
    double a, f, f0
    double gg, gy, yy, g0g0  # with a preconditioner: g'Pg, g'Py, y'Py, g0'Pg0
    double gd, g0d, dy, dd


cdef class TwoTerm(Rule):
    cdef double theta  # of the last direction, until `scaling` has returned
    cdef bint reverses, powell
    cdef double least_cosine

    cdef double scaling(self, Step s) noexcept nogil
    cdef double beta(self, Step s, double theta) noexcept nogil
    cdef double suggest_step(self, Step s, double slope) noexcept nogil


cdef inline double perry(Step s, double theta, double t) noexcept nogil:
    """g'(theta y - t s) / d'y.

    The formula subtracts a step from a gradient. Where the scale of f lets the step swamp it,
    every direction would lie along the last, so the step is left out.
    """
    if t * s.a * s.dd > 1e6 * theta * s.dy:
        t = 0
    return (theta * s.gy - t * s.a * s.gd) / s.dy
