"""The one test of success. docs/stopping.md states it in words."""

from libc.float cimport DBL_MIN
from libc.math cimport fabs, pow

# What the method may propose: a small step, or a modest one that promises little.
cdef const double SMALL_STEP = 1e-5, MODEST_STEP = 1e-2
cdef const double SMALL_SHARE = 3e-8  # of |f|, or of the fall of f if that is less
cdef const double SMALL_FALL = 1e-9  # of the fall

cdef const double MATTERS = 1e-6  # of |f|, or of the fall of f if that is less
# Where f tends to 0, no decrease is small beside it, so a share of the fall has to do. A singular
# problem would take without end to reach the first, so each veto raises it.
cdef const double VANISHED = 1e-20, VANISHED_GROWTH = 10, MOST_VANISHED = 1e-10
cdef const double NEGLIGIBLE_STEP = 1e-4
# Off the floor of a curved valley by a step s, the curvature along it is wrong by s times that
# across it. So a model holds only for a step under this share of 1 / its condition number.
cdef const double VALLEY_STEP = 1e-2
cdef const double WITHIN_NOISE = 4  # noise levels: a decrease that f cannot show
cdef const double RUNAWAY = 1e6  # the drift from which x, at no finite minimum, is of no use
cdef const double SHARP = 1e-3  # of the variation of f: with more noise, f does not tell where x is
cdef const double SIZE_SHARE = 0.1  # of the size of x, over which that variation is taken


cdef Decision convergence_test(const Evidence *e) noexcept nogil:
    if e.basis == TOLERANCES:
        return CONVERGED if e.gradient_is_small or e.f_has_stopped else CONTINUE
    if e.basis == METHOD:
        return VERIFY if e.gradient_is_small and looks_final(e) else CONTINUE

    cdef bint matters = not max(e.found, e.promise) <= amount_that_matters(e)
    if matters and e.found > WITHIN_NOISE * e.noise:
        return CONTINUE
    # An f that has fallen to exactly 0, or to underflow, is a sum of violations with none left.
    cdef bint has_vanished = fabs(e.f) < DBL_MIN < e.fall
    if e.drift > RUNAWAY or may_hide_a_valley(e) and not has_vanished:
        return IMPRECISE
    if e.gradient_is_small and not matters:
        return CONVERGED
    # A trial that finds half of the promise bears the model out, and is the run's last step.
    cdef bint is_explained = e.promise <= 2 * e.found + e.error or has_vanished
    return CONVERGED if is_explained and (e.gradient_is_small or is_sharp(e)) else IMPRECISE


cdef double amount_that_matters(const Evidence *e) noexcept nogil:
    cdef double amount = MATTERS * min(fabs(e.f), e.fall)
    cdef bint is_negligible = (e.step <= NEGLIGIBLE_STEP
                               and e.step * e.stiffest <= VALLEY_STEP * e.softest
                               and (e.is_whole or 2 * e.found >= fabs(e.f)))
    if not e.gradient_is_small:
        return amount if is_negligible or e.has_stalled else 0
    if is_negligible:
        return MATTERS * e.fall
    return max(amount, e.fall * min(VANISHED * pow(VANISHED_GROWTH, e.effort), MOST_VANISHED))


cdef inline bint looks_final(const Evidence *e) noexcept nogil:
    """Near a singular minimum, the decrease shrinks much faster than the step."""
    return e.step <= SMALL_STEP or e.step <= MODEST_STEP and e.promise <= max(
        SMALL_FALL * e.fall, SMALL_SHARE * min(fabs(e.f), e.fall))


cdef inline bint may_hide_a_valley(const Evidence *e) noexcept nogil:
    """Much noise takes long probes. If a valley of unit radius would give the softest of them its
    curvature, f may go on falling along that valley."""
    return (e.noise > max(MATTERS * fabs(e.f), VANISHED * e.fall) and e.fall > 0
            and e.stiffest * e.reach * e.reach > VALLEY_STEP * e.softest)


cdef inline bint is_sharp(const Evidence *e) noexcept nogil:
    """A start at the minimum shows no fall, but a point above the start is no minimum."""
    return (e.noise <= SHARP * max(e.fall, SIZE_SHARE * SIZE_SHARE * e.stiffest)
            and e.fall >= -WITHIN_NOISE * e.noise)


def decide(Evidence evidence):
    """The same from a dict, for the tests."""
    return convergence_test(&evidence)
