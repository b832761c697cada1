cdef struct Trial:
    double step
    double f  # +inf stands for any value or gradient that is not finite
    double slope

cdef enum Verdict:
    TRY_AGAIN  # at `step`
    ACCEPT  # the trial just given
    GIVE_UP

cdef enum:
    MOST_TRIALS = 100


cdef class Search:
    cdef double c1, c2
    cdef Trial origin
    cdef double step  # the next trial
    cdef double limit  # the longest step allowed
    cdef double noise  # values of f this close tell nothing
    cdef double ceiling  # the highest f that a slope may vouch for
    cdef bint needs_slope
    cdef int trials, setbacks
    cdef bint runaway  # still descending at ever longer steps
    cdef double farthest  # the longest step past the minimum with f within the ceiling
    cdef double scatter  # the largest rise of f that its slopes cannot explain

    cdef void forget(self) noexcept nogil
    cdef void remember(self, double f) noexcept nogil
    cdef void start(self, Trial origin, double step) noexcept nogil
    cdef void prepare(self) noexcept nogil
    cdef Verdict update(self, Trial trial) noexcept nogil
    cdef Verdict choose(self, Trial trial) noexcept nogil
    cdef bint decreases(self, Trial trial) noexcept nogil
    cdef double step_back(self, double good, double bad) noexcept nogil


cdef inline double clamp(double value, double low, double high) noexcept nogil:
    """NaN gives `low`."""
    return high if value > high else value if value > low else low


cdef inline double secant(Trial a, Trial b) noexcept nogil:
    """Where the line through two slopes crosses zero."""
    return a.step + (b.step - a.step) * (a.slope / (a.slope - b.slope))


cdef inline double parabola(Trial a, Trial b) noexcept nogil:
    """The stationary point of the parabola with a's value and slope and b's value."""
    cdef double linear = a.slope * (b.step - a.step)
    return a.step - (b.step - a.step) * (linear / (2 * (b.f - a.f - linear)))
