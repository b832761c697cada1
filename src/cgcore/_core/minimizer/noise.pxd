cimport cython
from libc.math cimport INFINITY, fabs, isnan, sqrt

from cgcore._core.iterate cimport Best, Line

cdef extern from *:
    const double MOST_NOISE "1e-5"  # A search never takes a rise above this share of f for noise.
    # An f near 0 may still err by so many epsilons of f at the start.
    const double CANCELLATION "45.0"
    const double NOISE_MARGIN "4.0"  # The level is so many times the largest rise seen.
    const double SAME_PLACE "10.0"  # A measurement holds while f stays within so many noise levels.


@cython.final
cdef class NoiseLevel:
    cdef Line line
    cdef Best best
    cdef double assumed  # Searches allow for this relative noise. At 0 they trust every digit.
    cdef double observed  # Searches have shown this absolute noise.
    # A difference table found this noise at this f, which is NaN before the first table.
    cdef double measured, measured_at
    cdef double resolved  # A change of f of this size has proved to be no noise.
    cdef double lowest  # No call has given a lower f, not even one for a finite difference.
    cdef bint is_sampled  # f differs from call to call at one point.
    cdef bint may_be_single  # Every value so far has been a float32.
    cdef double terms  # The terms that cancel in f are as large as the largest curvature_i x_i^2.

    cdef void start(self) noexcept nogil
    cdef void note_single(self, double f) noexcept nogil
    cdef void set_measured(self, double noise, bint is_sampled) noexcept nogil
    cdef void set_terms(self, double terms) noexcept nogil

    cdef inline void note_value(self, double f) noexcept nogil:
        if -INFINITY < f < self.lowest:
            self.lowest = f
        if self.may_be_single:
            self.note_single(f)

    cdef inline void set_lowest(self, double f) noexcept nogil:
        """Disregard the values since this was the lowest, because rounding may have made them."""
        self.lowest = f

    cdef inline void carry_to(self, double f) noexcept nogil:
        """The noise that was measured at the iterate holds at a point close by, with this f."""
        if self.is_measured():
            self.measured_at = f

    cdef inline double rounding(self, double f) noexcept nogil:
        """A sum of squares inherits the rounding of its terms."""
        f = fabs(f)
        return self.line.epsilon * (f + sqrt(f) * sqrt(self.terms)) + self.rounding_of_x()

    cdef inline double rounding_of_x(self) noexcept nogil:
        """Rounding x changes f by epsilon^2 times its terms, even at a minimum."""
        return self.line.epsilon * self.line.epsilon * self.terms

    cdef inline double here(self, double f) noexcept nogil:
        """Return the level that a verdict may rest on: none guessed, or measured elsewhere."""
        return max(self.line.epsilon * fabs(f) + self.rounding_of_x(),
                   self.measured if self.is_measured() else 0)

    cdef inline bint is_measured(self) noexcept nogil:
        return not isnan(self.measured_at) and fabs(self.line.f - self.measured_at) <= (
            SAME_PLACE * max(self.measured, self.rounding(self.line.f)))

    cdef inline double level(self, double f) noexcept nogil:
        """Return the error of a value near f, as far as the run has shown it."""
        return max(self.rounding(f), self.measured_near(f))

    cdef inline double measured_near(self, double f) noexcept nogil:
        """Noise is taken to fall with |f|, until a failure shows that it has not."""
        if fabs(f) < fabs(self.measured_at) and not self.is_sampled:
            return self.measured * fabs(f / self.measured_at)
        return self.measured

    cdef inline double most(self) noexcept nogil:
        if not self.assumed:
            return 0
        return (MOST_NOISE * fabs(self.line.f)
                + CANCELLATION * self.line.epsilon * fabs(self.best.start_f))

    cdef inline double seen(self) noexcept nogil:
        return min(max(self.observed, self.measured_near(self.line.f)), self.most())

    cdef inline double allowance(self) noexcept nogil:
        """Return the change of f that a search disregards."""
        cdef double share = self.assumed and max(self.assumed, NOISE_MARGIN * self.line.epsilon)
        return max(min(share * fabs(self.line.f), self.resolved / 2), self.seen())

    cdef inline void note_resolved(self, double decrease) noexcept nogil:
        """A verification has confirmed it, so no search may give it up again as noise."""
        # Without this, a constant of 1e12 in f can lead to a false success by differences.
        self.resolved = decrease

    cdef inline double ceiling(self) noexcept nogil:
        return self.best.least_f + self.allowance() if self.assumed else -INFINITY

    cdef inline bint learns_from(self, double scatter) noexcept nogil:
        """Return whether a search has met more noise than it was told of, and note that noise."""
        # Without this, noisy fits take 11% more calls, and two more fail falsely.
        if not self.observed < scatter <= self.most() / NOISE_MARGIN:
            return False
        self.observed = NOISE_MARGIN * scatter
        return True
