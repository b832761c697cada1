cimport cython
from libc.math cimport fabs

from cgcore._core.iterate.line cimport Line
from cgcore._core.searches.search cimport Trial

cdef extern from *:
    const double QUADRATIC_MISFIT "1e-2"  # of the first-order decrease
    const double QUADRATIC_ROUNDING "1e-13"  # of f, that the misfit may have on top; or an epsilon
    const int QUADRATIC_STREAK "2"  # quadratic steps in a row before line minima are predicted
    # In trial steps; at half of one, the trial would not descend.
    const double NEAREST_MINIMUM "0.51"
    const double FARTHEST_MINIMUM "4.0"


@cython.final
cdef class Prediction:
    cdef Line line
    cdef bint allowed
    cdef long long streak  # quadratic steps in a row

    cdef void forget(self) noexcept nogil

    cdef inline bint is_ready(self) noexcept nogil:
        return self.allowed and self.streak >= QUADRATIC_STREAK

    cdef inline bint is_quadratic(self, Trial trial) noexcept nogil:
        """Whether the trapezoid rule on the slopes gives the change of f."""
        cdef Trial origin = self.line.origin
        cdef double misfit = trial.f - origin.f - trial.step * (origin.slope + trial.slope) / 2
        return fabs(misfit) <= (-QUADRATIC_MISFIT * trial.step * origin.slope
                                + max(QUADRATIC_ROUNDING, self.line.epsilon) * fabs(origin.f))

    cdef inline bint applies(self, Trial trial) noexcept nogil:
        cdef double ratio = self.line.origin.slope / (self.line.origin.slope - trial.slope)
        return (self.is_ready() and NEAREST_MINIMUM <= ratio <= FARTHEST_MINIMUM
                and ratio * trial.step <= self.line.near and self.is_quadratic(trial))

    cdef inline double reach(self) noexcept nogil:
        """From the accepted trial to the line minimum, in steps."""
        return -self.line.products.gd / self.line.products.dy

    cdef inline void note_step(self) noexcept nogil:
        self.streak = self.streak + 1 if self.is_quadratic(self.line.trial) else 0
