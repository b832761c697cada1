from libc.math cimport copysign

from cgcore._core.linalg.bounds cimport clamp
from cgcore._core.searches cimport CLEAR_OF_NOISE

cdef extern from *:
    # Second differences, in noise levels
    const double LEAST_SECOND "30.0", TARGET_SECOND "1e4", MOST_SECOND "1e7"
    const double FIRST_SECOND "1e11"  # the most at the start, where the noise may be far larger
    const double ROUNDING_ALONE "4.0"  # a change of so many rounding errors is taken for none

cdef struct Variable:
    double x, size
    double reach  # the longest step that the step limit allows
    double lower, upper
    double given  # the user's step, or 0
    double h  # the step in hand
    double a, b, fa, fb  # the offsets of its points, and f there
    double too_short, too_long  # in the search for a step
    double slope
    double second  # the second derivative, where it was measured
    double curvature  # its size, or the least that could have been seen; 0 if f is flat
    double measured_x, measured_h
    bint at_wall  # f was not finite on one side of the last pair
    bint was_flat  # at the last measurement


cdef inline double offset(Variable *v, double h) noexcept nogil:
    """h, as far as the bounds allow, and rounded so that x + h is exact."""
    return clamp(v.x + h, v.lower, v.upper) - v.x


cdef inline double roomy_side(Variable *v, double h) noexcept nogil:
    """h, signed to point away from 0 unless a bound is in the way."""
    cdef double above = v.upper - v.x, below = v.x - v.lower
    if min(above, below) >= h:
        return copysign(h, v.x + 0.0)
    return min(h, above) if above >= below else -min(h, below)


cdef double forward_step(Variable *v, double noise) noexcept nogil
cdef double central_step(Variable *v, double noise, double gtol) noexcept nogil


cdef inline bint is_clearly_active(Variable *v, double error) noexcept nogil:
    error *= CLEAR_OF_NOISE
    return v.x <= v.lower and v.slope > error or v.x >= v.upper and v.slope < -error


cdef bint is_fresh(Variable *v) noexcept nogil
cdef void place_pair(Variable *v) noexcept nogil
cdef bint read_pair(Variable *v, double f, double noise, double most) noexcept nogil
