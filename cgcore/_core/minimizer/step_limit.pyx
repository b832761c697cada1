"""Keeps trial points near: in one iteration, no variable moves by more than its own size.

Sizes grow with x, so a long way costs only its logarithm, and less once step after step has been
cut short on a slope that goes on, or has found f to be a quadratic.
"""

cimport cython
from libc.math cimport INFINITY, exp2, fabs

from cgcore._core.linalg.flags cimport Flags, clear_flags, flag_room, has_flag, set_flag
from cgcore._core.linalg.magnitude cimport exponent
from cgcore._core.minimizer.scale cimport Scale
from cgcore._core.searches.search cimport Trial

# Among n variables, the least is about 1 / n of the others by chance alone. So a size counts for
# at least n / MANY times the geometric mean of |x0|, up to MOST_FLOOR times it.
cdef const double MANY = 30, MOST_FLOOR = 3
cdef const double STEEP = 0.8  # the share of its slope that a step keeps, if it was far too short
cdef const int PATIENCE = 4  # such steps in a row, from which each widens the limit
cdef const double WIDENING = 2
cdef const double EXACT_PARABOLA = 1e-7  # the misfit, over the curvature, of a step that shows no risk
cdef const double QUADRATIC_WIDENING = 16, WIDEST = 1e100
cdef const double CLEARANCE = 4  # first trials, within which a limit has to be known exactly


@cython.final
cdef class StepLimit:
    def __init__(self, Scale scale, bint is_on):
        self.line, self.scale, self.is_on = scale.line, scale, is_on
        self.space, self.reduction = scale.space, scale.space.reduction
        self.from_zero = <Flags>scale.space.reserve(flag_room(scale.space.n))

    cdef void start(self, bint keep_memory) noexcept nogil:
        """The start is in line.v.x."""
        cdef long long count = 0, exponents = 0
        cdef double largest = 1
        cdef Py_ssize_t i
        self.multiple, self.steep_steps = NEAR, 0
        self.line.set_least_size(0)
        if not keep_memory:
            clear_flags(self.from_zero, self.space.n)
        for i in range(self.space.n):
            largest = max(largest, self.scale.size(i))
            if self.scale.size(i) == 0:
                set_flag(self.from_zero, i)
            elif not has_flag(self.from_zero, i):
                count, exponents = count + 1, exponents + exponent(self.scale.size(i))
        self.reduction.clear()
        self.reduction.sums[0], self.reduction.sums[1] = count, exponents
        self.reduction.maxima.largest = largest
        self.reduction.reduce()
        self.first_extent = self.reduction.maxima.largest
        self.floor = min(self.space.total / MANY, MOST_FLOOR) * exp2(
            self.reduction.sums[1] / (self.reduction.sums[0] or 1))

    cdef void note_step(self) noexcept nogil:
        """The line's trial is accepted."""
        cdef Trial origin = self.line.origin, end = self.line.trial
        cdef double misfit = end.f - origin.f - end.step * (origin.slope + end.slope) / 2
        cdef bint is_steep = end.step >= self.line.near and end.slope < STEEP * origin.slope
        self.steep_steps = self.steep_steps + 1 if is_steep else 0
        if fabs(misfit) < EXACT_PARABOLA * end.step * (end.slope - origin.slope):
            self.multiple = min(self.multiple * QUADRATIC_WIDENING, WIDEST)
        elif self.steep_steps >= PATIENCE:
            self.multiple *= WIDENING
        else:
            self.multiple = NEAR

    cdef double rate(self) noexcept nogil:
        """The largest entry of d over its variable's extent. It takes a pass."""
        cdef double extent, rate = 0, least = INFINITY
        cdef Py_ssize_t i
        for i in range(self.space.n):
            self.scale.note_size(i)
            extent = self.scaled_extent(i)
            rate, least = max(rate, fabs(self.line.v.d[i]) / extent), min(least, extent)
        self.reduction.clear()
        self.reduction.maxima.rate, self.reduction.maxima.minus_f = rate, -least
        self.reduction.reduce()
        self.line.set_least_size(-self.reduction.maxima.minus_f)
        return self.reduction.maxima.rate

    cdef void apply(self, double step) noexcept nogil:
        """Limit a line whose first trial would be at that step. The pass that wrote d has found
        a bound on its rate, which will do unless it comes close to cutting the search short."""
        cdef double rate = self.line.rate
        if not self.is_on:
            return
        if self.line.box is None and self.reduction.distributed:
            rate = self.reduction.largest(rate)
        if not CLEARANCE * step * rate <= self.multiple:
            rate = self.rate()
        self.line.keep_near(self.multiple / rate)
