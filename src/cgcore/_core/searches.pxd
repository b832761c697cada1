from libc.math cimport fabs

cdef extern from *:
    const double CLEAR_OF_NOISE "100.0"  # a difference of this many noise levels can be relied on
    const double CLOSED_BRACKET "1e-15"  # the relative width at which its ends are the same point
    const double SHRINKAGE "0.66"  # of the bracket, that two trials have to reach; else bisect
    const double GROWTH "5.0"  # of the step, while nothing shows where the minimum is

cdef struct Trial:
    double step
    double f  # +inf stands for any value or gradient that is not finite
    double slope

cdef struct SearchLimits:  # what the minimizer tells a search
    double longest  # step allowed
    double noise  # values of f this close tell nothing
    double ceiling  # the highest f that a slope may confirm
    int most_trials

cdef enum Verdict:
    TRY_AGAIN  # at `step`
    ACCEPTABLE  # the trial just given
    GIVE_UP


cdef inline double secant(Trial a, Trial b) noexcept nogil:
    """Where the line through two slopes crosses zero."""
    return a.step + (b.step - a.step) * (a.slope / (a.slope - b.slope))


cdef inline double parabola(Trial a, Trial b) noexcept nogil:
    """The stationary point of the parabola with a's value and slope and b's value."""
    cdef double linear = a.slope * (b.step - a.step)
    return a.step - (b.step - a.step) * (linear / (2 * (b.f - a.f - linear)))


cdef class Search:
    cdef double c1, c2
    cdef Trial origin  # its step is 0 and its slope negative
    cdef double limit, noise, ceiling  # see SearchLimits
    cdef double step  # the next trial, at most `limit`
    cdef bint needs_slope  # at that trial
    cdef int trials, most_trials
    cdef int setbacks  # trials in a row that were not finite
    cdef bint runaway  # still descending at ever longer steps
    cdef double turning_step  # the shortest at which the slope was upward, or inf
    cdef double farthest  # the longest step past the minimum with f within the ceiling
    cdef double scatter  # the largest rise of f that its slopes cannot explain

    cdef void forget(self) noexcept nogil
    cdef void remember(self, double f) noexcept nogil
    cdef void start(self, const Trial *origin, double step,
                    const SearchLimits *limits) noexcept nogil
    cdef void set_limit(self, double longest) noexcept nogil
    cdef void prepare(self) noexcept nogil
    cdef Verdict update(self, Trial trial) noexcept nogil
    cdef Verdict choose(self, Trial trial) noexcept nogil
    cdef bint decreases(self, Trial trial) noexcept nogil
    cdef double step_back(self, double good, double bad) noexcept nogil


cdef inline bint is_sufficient(Search search, Trial origin, Trial trial) noexcept nogil:
    """Armijo's condition. It is a difference, since a sum with f would swallow the decrease."""
    return trial.f - origin.f <= search.c1 * trial.step * origin.slope


cdef inline bint is_flat_enough(Search search, double first_slope, double slope) noexcept nogil:
    """Wolfe's strong condition on the curvature."""
    return fabs(slope) <= -search.c2 * first_slope
