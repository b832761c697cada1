"""Extension: y shows the mean curvature over a step. Scaling it to the curvature at the step's end
is Biggs's update, which speeds the descent of walls and the approach to a flat minimum.
"""

from libc.math cimport fabs, sqrt

from cgcore._core.iterate.line cimport Line
from cgcore._core.linalg.bounds cimport clamp

cdef const double LEAST_BEND = 0.3  # the relative change of curvature within a step that is heeded
cdef const double MOST_BEND = 10  # the largest factor, either way


cdef double end_curvature(Line line) noexcept nogil:
    """The curvature at the end of the step over its mean, by the cubic through both ends."""
    cdef double fall = line.origin.f - line.f
    if fabs(fall) <= sqrt(line.epsilon) * fabs(line.f):  # the cubic would fit rounding errors
        return 1
    if fall > -line.step * line.origin.slope:  # f is not convex here, or the gradient is too small
        return 1
    cdef double mean_slope = (line.origin.slope + line.products.gd) / 2
    cdef double change = 6 * (fall / line.step + mean_slope) / line.products.dy
    return clamp(1 + change, 1 / MOST_BEND, MOST_BEND) if fabs(change) >= LEAST_BEND else 1
