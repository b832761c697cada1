"""The one test of success. It is a pure function of the evidence that a verification has gathered.

Everything that it weighs was measured at the point itself, so the verdict does not depend on how
high f began. docs/architecture.md states the test in words.
"""

from libc.float cimport DBL_MIN
from libc.math cimport fabs

# Where the Newton step takes the first share of f, x has settled once that step is the second share
# of its size.
cdef const double NEARLY_ALL = 0.99, SETTLED_STEP = 1e-4
# Off the floor of a curved valley by a step s, the curvature along it is wrong by s times that
# across it. So a model holds only for a step under this share of 1 / its condition number.
cdef const double VALLEY_STEP = 1e-2
cdef const double WITHIN_NOISE = 4  # f cannot show a decrease of so many noise levels.
cdef const double VETO_NOISE = 2  # A decrease of so many, once found, is worth going on from.
cdef const double NOISY = 1e-3  # With more noise than this share of f, values may mislead.
cdef const double RUNAWAY = 1e6  # A variable that has drifted so far is on its way to infinity.


cdef Decision convergence_test(const Evidence *e) noexcept nogil:
    cdef double amount = amount_that_matters(e) if e.is_proposed or e.has_stalled else 0
    if e.found >= NEARLY_ALL * fabs(e.f) and has_settled(e):
        amount = max(amount, SETTLED_STEP * SETTLED_STEP * e.terms)
    cdef bint matters = not max(e.found, e.trend, e.promise) <= amount
    cdef bint is_suspect = e.is_suspect and VANISHING * fabs(e.f) > vanished_amount(e)
    if (matters or is_suspect) and e.found > VETO_NOISE * e.noise:
        return CONTINUE
    # An f that has fallen to 0, as nearly as it can tell, is a sum of violations with none left.
    cdef bint has_vanished = e.fall > DBL_MIN and (
        fabs(e.f) <= max(DBL_MIN, min(e.error, VANISHED * e.terms)))
    if e.drift > RUNAWAY or may_hide_a_valley(e) and not has_vanished:
        return IMPRECISE
    if e.is_proposed and not matters:
        return CONVERGED
    # A trial that finds half of the promise bears the model out, and is the run's last step.
    cdef bint is_explained = max(e.trend, e.promise) <= 2 * e.found + e.error
    if has_vanished or is_explained and (e.is_proposed or is_sharp(e)):
        return CONVERGED
    return IMPRECISE


cdef inline bint has_settled(const Evidence *e) noexcept nogil:
    """Return whether x is within a short Newton step of the minimum, on a model that holds."""
    return e.step <= SETTLED_STEP and e.step * e.stiffest <= VALLEY_STEP * e.softest


cdef inline bint may_hide_a_valley(const Evidence *e) noexcept nogil:
    """Much noise takes long steps between values. If a valley of unit radius would give the softest
    of them its curvature, f may go on falling along that valley. Where f is nearly all
    offset, its rounding is much noise as soon as it matters. A run that has not visibly fallen has
    shown no sizes for its variables, and so no unit for that radius."""
    cdef bint is_offset = e.variation < NOISY * fabs(e.f)
    cdef double much = MATTERS * e.variation if is_offset else NOISY * fabs(e.f)
    return (e.noise > max(much, VANISHED * e.terms) and e.fall > WITHIN_NOISE * e.noise
            and e.stiffest * e.soft_step * e.soft_step > VALLEY_STEP * e.softest)


cdef inline bint is_sharp(const Evidence *e) noexcept nogil:
    """Return whether f tells where x is, for all its noise. A point above the start is no
    minimum."""
    return e.noise <= NOISY * e.variation and e.fall >= -WITHIN_NOISE * e.noise


def decide(Evidence evidence):
    """Return the decision for a dict of the evidence. The tests call this."""
    return convergence_test(&evidence)
