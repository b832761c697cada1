# The search for a step along which f has a given curvature: one that stands clear of the noise,
# and is no longer than that needs. Finite differences and the probes of a model both use it.

from libc.math cimport INFINITY, sqrt

cdef extern from *:
    const double MOST_STRETCH "1e3"  # A step grows by at most this factor in one try.
    const double RETREAT "1e-2"  # It shrinks by this factor where f is not finite.

cdef struct Bracket:  # A bracket holds the lengths that have been ruled out.
    double too_short, too_long


cdef inline double seek_step(Bracket *bracket, double length, double curvature, double target,
                             double shortest, double longest) noexcept nogil:
    """Rule out the length that has shown this curvature, and return the next one to try. Return 0
    instead if that would be within a factor of two of the last."""
    cdef double wanted = length * RETREAT
    if curvature < INFINITY:
        wanted = min(length * min(sqrt(target / curvature), MOST_STRETCH), longest)
    if wanted == length:
        return 0
    if wanted > length:
        bracket.too_short = length
    else:
        bracket.too_long = length
    if not bracket.too_short < wanted < bracket.too_long:
        wanted = sqrt(bracket.too_short) * sqrt(bracket.too_long)
    wanted = max(wanted, shortest)
    return 0 if length / 2 < wanted < 2 * length else wanted
