from cgcore._core.directions.direction cimport Direction

cdef extern from *:
    # Perry's beta leaves the step out once s's / y's is so many times theta.
    const double SWAMPING "1e6"

cdef struct LastStep:  # the step just taken, from f0 and g0 to f and g; s = a d and y = g - g0
    double a, f, f0
    double gg, gy, yy, g0g0  # with a preconditioner: g'Pg, g'Py, y'Py, g0'Pg0
    double gd, g0d, dy, dd


cdef inline double perry(LastStep s, double theta, double t) noexcept nogil:
    """g'(theta y - t s) / d'y.

    The formula subtracts a step from a gradient. Where the scale of f lets the step swamp it,
    every direction would lie along the last, so the step is left out.
    """
    if t * s.a * s.dd > SWAMPING * theta * s.dy:
        t = 0
    return (theta * s.gy - t * s.a * s.gd) / s.dy


cdef class TwoTerm(Direction):
    cdef double theta  # of the last direction, until `scaling` has returned
    cdef bint reverses  # an uphill direction, rather than restart
    cdef bint powell  # restart by Powell's test too
    cdef double least_cosine

    cdef double scaling(self, LastStep s) noexcept nogil
    cdef double beta(self, LastStep s, double theta) noexcept nogil
    cdef double suggest_step(self, LastStep s, double slope) noexcept nogil


cdef double hestenes_stiefel(LastStep s, double t) noexcept nogil
