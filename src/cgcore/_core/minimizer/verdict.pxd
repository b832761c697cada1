from libc.math cimport fabs

cpdef enum Decision:
    CONTINUE
    CONVERGED
    IMPRECISE

cdef struct Evidence:  # This is what a verification knows of the iterate.
    bint is_proposed  # The method holds the point for final.
    bint has_stalled  # The method can go no further.
    bint is_suspect  # The model is not convex, so a small decrease may be the start of a large one.
    double fatol, f, iterations
    double fall  # f has fallen by this since the start. The verdict only asks whether it has.
    double trend  # The run's rate of convergence leaves this decrease.
    double promise  # The model expects this decrease. It is inf if f is nothing like a quadratic.
    double step  # The step to there has this length, relative to the sizes of the variables.
    double found  # The lowest trial has found this decrease.
    double noise  # A value of f errs by this much.
    double error  # The promise errs by this much.
    double stiffest, softest  # These are curvatures, with each variable in units of its size.
    double variation  # By its curvature, f changes by about this around x.
    double terms  # The terms that cancel in f are this large. It is about x'Hx for a diagonal H.
    double span  # Where f is flatter than any parabola, it varies by this over the size of x.
    double soft_step  # Values this far apart gave the softest. It is inf for a flat direction.
    double drift  # f falls ever more slowly along a variable that has grown to so many times x0.

cdef extern from *:
    # A decrease matters from this share of |f| on, or of the variation of f if that is less.
    const double MATTERS "1e-6"
    const double SIZE_SHARE "0.1"  # The variation is taken over this share of the size of x.
    const double VANISHING "1e-3"  # f seems to tend to 0 if this share of it is promised.
    # Where f tends to 0, no decrease is small beside it. It then has to be small beside the terms
    # of f. An ill-posed problem would never reach the first share, so that grows steeply to the
    # second as the run approaches so many iterations.
    const double VANISHED "1e-28", MOST_VANISHED "1e-10", LONG_RUN "1500.0"
    # At a minimum that is flatter than any parabola, the terms vanish with f. The decrease then has
    # to be this share of the span. Without this, such runs take four times the calls.
    const double SPAN_SHARE "1e-20"


cdef Decision convergence_test(const Evidence *e) noexcept nogil


cdef inline double share_that_matters(const Evidence *e) noexcept nogil:
    """Return the least decrease that matters by the size of f."""
    return MATTERS * min(fabs(e.f), e.variation)


cdef inline double vanished_share(double iterations) noexcept nogil:
    """Return the least decrease that matters, as a share of the terms of f."""
    # Without the growth, half of the large ill-posed problems run until their cap.
    cdef double share = min(iterations / LONG_RUN, 1.0)
    cdef double fifth_power = (share * share) * (share * share) * share
    return max(VANISHED, MOST_VANISHED * fifth_power * fifth_power)


cdef inline double vanished_amount(const Evidence *e) noexcept nogil:
    cdef double share = vanished_share(e.iterations)
    return max(share * e.terms, max(share, SPAN_SHARE) * e.span)


cdef inline double amount_that_matters(const Evidence *e) noexcept nogil:
    return max(e.fatol, share_that_matters(e), vanished_amount(e))
