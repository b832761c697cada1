"""The step of each variable in a finite difference.

A central difference also gives the second difference f(x + h) - 2 f(x) + f(x - h). Its step is
right when that stands clear of the noise of f and is still small (Gill, Murray, Saunders and
Wright). The curvature then gives the best forward step, 2 sqrt(noise / curvature).
"""

from libc.float cimport DBL_EPSILON, DBL_MAX, DBL_MIN
from libc.math cimport INFINITY, copysign, fabs, isfinite, isnan, sqrt

cdef const double LINEAR_FIRST = 1e9  # a first difference that needs no second to confirm it
cdef const double SOME_FIRST = 1e4  # one that shows the variable to matter on the scale of its size
cdef const double FIRST_STEP = 3e-5  # of the size
cdef const double MOST_EXPANSION = 1e3  # of a step, in one round
cdef const double RETREAT_STEP = 1e-2  # of a step that met a value that is not finite
cdef const double PRESSED_SHARE = 1e-5  # of the shortest step: a move that does not register
cdef const double LONG_STEP = 0.25  # of the size: a longer step may cross 0
cdef const double LEAST_STEP = 1e-14  # of |x|: a shorter one hardly registers
cdef const double REACHING_STEP = 1e-3  # of the size, to which a step may grow for the sake of gtol
cdef const double GTOL_MARGIN = 8  # gtol over the error of such a step
cdef const double FRESH_STEPS = 300, FRESH_SHARE = 1e-2  # moves within which the curvature holds


cdef inline double registering(Variable *v, double h) noexcept nogil:
    return max(h, LEAST_STEP * fabs(v.x), DBL_MIN)


cdef double forward_step(Variable *v, double noise) noexcept nogil:
    if v.given:
        return v.given
    cdef double h = 2 * sqrt(noise / v.curvature)
    return registering(v,
                       min(h, v.reach) if 0 < h < INFINITY else sqrt(DBL_EPSILON) * (v.size or 1))


cdef double central_step(Variable *v, double noise, double gtol) noexcept nogil:
    if v.given:
        return v.given
    cdef double h = sqrt(TARGET_SECOND * noise / v.curvature)
    if not 0 < h < INFINITY:
        return registering(v, FIRST_STEP * (v.size or 1))
    if gtol > 0:
        h = max(h, min(GTOL_MARGIN * noise / gtol, REACHING_STEP * v.size,
                       sqrt(MOST_SECOND / TARGET_SECOND) * h / 2))
    return registering(v, min(h, max(LONG_STEP * v.size, v.measured_h) or h))


cdef bint is_fresh(Variable *v) noexcept nogil:
    """Whether the second derivative was measured near enough to correct a one-sided difference."""
    return fabs(v.x - v.measured_x) <= min(FRESH_STEPS * v.measured_h,
                                           max(FRESH_SHARE * v.size, v.measured_h))


cdef void place_pair(Variable *v) noexcept nogil:
    """One point on each side, or both on one side beside a bound."""
    if min(v.upper - v.x, v.x - v.lower) >= v.h:
        v.a = offset(v, copysign(v.h, v.x + 0.0))
        v.b = offset(v, -v.a)
    else:
        v.b = offset(v, roomy_side(v, 2 * v.h))
        v.a = offset(v, v.b / 2) or v.b


cdef void meet_wall(Variable *v, double slope, double open_side) noexcept nogil:
    """f is finite on one side only. Unless a shorter step fits, the variable gets a curvature that
    makes its next move a sensible one: well clear of the wall if f falls that way, and otherwise
    too short to register, so that it stays as on a bound while the others move."""
    cdef double room = (
        FIRST_STEP * v.size if slope * open_side < 0 else PRESSED_SHARE * fabs(open_side))
    v.slope, v.second, v.curvature, v.at_wall = slope, 0, min(fabs(slope) / room, DBL_MAX), True
    v.measured_x, v.measured_h = v.x, fabs(open_side)


cdef bint read_pair(Variable *v, double f, double noise, double most) noexcept nogil:
    """Fit a parabola to the pair. Return whether its step has changed, and is worth trying."""
    cdef double to_a = (v.fa - f) / v.a, to_b = (v.fb - f) / v.b, h = fabs(v.a), better
    if not (isfinite(to_a) and isfinite(to_b)) or v.a == v.b:
        if isfinite(to_a) != isfinite(to_b):
            meet_wall(v, to_a if isfinite(to_a) else to_b, v.a if isfinite(to_a) else v.b)
        elif isnan(v.slope):
            v.slope = to_a
        return v.a != v.b and retry(v, RETREAT_STEP * h)

    v.at_wall = False
    cdef double second = 2 * (to_a - to_b) / (v.a - v.b)
    cdef double even = fabs(second) * h * h, odd = max(fabs(v.fa - f), fabs(v.fb - f))
    noise = max(noise, DBL_EPSILON * odd)
    if odd <= ROUNDING_ALONE * DBL_EPSILON * fabs(f):  # as with a redundant parameter
        odd = even = second = to_a = 0
    if odd > 0 or v.too_long == INFINITY:  # or else f is quantised, and a longer step saw more
        v.slope, v.second = to_a - second * v.a / 2, second
        v.curvature = max(even, noise) / h / h if odd > 0 else 0
        v.measured_x, v.measured_h = v.x, h
    if even > most * noise:
        return retry(v, h * sqrt(sqrt(most * TARGET_SECOND) * noise / even))
    if even > LEAST_SECOND * noise or odd > LINEAR_FIRST * noise:
        v.too_short = 0
        return False

    if odd == 0 and v.was_flat:
        return False
    better = h * (min(MOST_EXPANSION, sqrt(TARGET_SECOND * noise / even)) or MOST_EXPANSION)
    if h < LONG_STEP * v.size / 2:
        better = min(better, LONG_STEP * v.size)
    elif (v.size > 0 and odd > SOME_FIRST * noise) or (odd == 0 and h >= LONG_STEP / 2):
        return False
    else:
        better = min(better, v.reach if odd else LONG_STEP)
    return h > v.h / 2 and retry(v, better)  # unless the box holds it back


cdef bint retry(Variable *v, double h) noexcept nogil:
    """Try h next, within what earlier rounds have ruled out."""
    if h > v.h:
        v.too_short = v.h
    else:
        v.too_long = v.h
    if not v.too_short < h < v.too_long:
        h = sqrt(v.too_short) * sqrt(v.too_long)
    h = registering(v, h)
    if v.given or v.h / 2 < h < 2 * v.h:
        return False
    v.h = h
    return True
