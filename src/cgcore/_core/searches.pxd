from libc.math cimport fabs

cdef extern from *:
    const double CLEAR_OF_NOISE "100.0"  # A difference of so many noise levels can be relied on.
    const double CLOSED_BRACKET "1e-15"  # At this relative width, its ends are the same point.
    # A bracket is bisected unless two trials shrink it to this share.
    const double SHRINKAGE "0.66"
    const double GROWTH "5.0"  # The step grows so while nothing shows where the minimum is.

cdef struct Trial:
    double step
    double f  # +inf stands for any value or gradient that is not finite
    double slope

cdef struct SearchLimits:  # The minimizer tells a search these.
    double longest  # No longer step is allowed.
    double noise  # Values of f this close tell nothing.
    double ceiling  # A slope may confirm no higher f.
    int most_trials

cdef enum Verdict:
    TRY_AGAIN  # The next trial is at `step`.
    ACCEPTABLE  # The trial just given will do.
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
    cdef Trial origin  # Its step is 0 and its slope negative.
    cdef double limit, noise, ceiling  # SearchLimits describes these.
    cdef double step  # The next trial is here, at most at `limit`.
    cdef bint needs_slope  # That trial has to come with its slope.
    cdef int trials, most_trials
    cdef int setbacks  # So many trials in a row were not finite.
    cdef bint runaway  # f is still descending at ever longer steps.
    cdef double turning_step  # This is the shortest step at which the slope was upward, or inf.
    cdef double farthest  # This is the longest step past the minimum with f within the ceiling.
    cdef double scatter  # This is the largest rise of f that its slopes cannot explain.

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
