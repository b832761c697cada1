"""Keeps trial points near: in one iteration, no variable moves by more than its own size.

Sizes grow with x, so a long way costs only its logarithm, and less once step after step has been
cut short on a slope that goes on, or has found f to be a quadratic.

MPI ranks learn the limit with the sums of the first trial, which saves a round in every iteration.
Until then each keeps to its own, and if any had to, that trial is made again.
"""

cimport cython
from libc.math cimport INFINITY, exp2, fabs

from cgcore._core.linalg.flags cimport Flags, clear_flags, flag_room, has_flag, set_flag
from cgcore._core.linalg.magnitude cimport exponent
from cgcore._core.minimizer.scale cimport Scale
from cgcore._core.searches.search cimport Trial

# Among many variables, some are near 0 by chance alone. So from MANY on, a size counts for at least
# FLOOR times the geometric mean of |x0|. With fewer, that falls with the square of their number.
cdef const double MANY = 10, FLOOR = 3
cdef const double AS_ZERO = 1e-6  # of the others: a start this small, and of as little effect on f
cdef const double STEEP = 0.8  # the share of its slope that a step keeps, if it was far too short
cdef const int PATIENCE = 4  # such steps in a row, from which each widens the limit
cdef const double WIDENING = 2
# The misfit, over the curvature, of a step that shows no risk.
cdef const double EXACT_PARABOLA = 1e-7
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
        cdef double largest = 0
        cdef Py_ssize_t i
        self.multiple, self.steep_steps, self.floor = NEAR, 0, 0
        self.is_exact, self.is_pending = True, False
        self.line.set_least_size(0)
        if not keep_memory:
            clear_flags(self.from_zero, self.space.n)
        for i in range(self.space.n):
            if self.scale.size(i) == 0:
                set_flag(self.from_zero, i)
            largest = max(largest, self.extent(i))
        self.first_extent = self.reduction.largest(largest)

    cdef void choose_floor(self) noexcept nogil:
        """Once the start has its gradient. The sizes of x_scale need none."""
        cdef double effect = 0
        cdef long long count = 0, exponents = 0
        cdef Py_ssize_t i
        if self.scale.is_given:
            return
        for i in range(self.space.n):
            effect = max(effect, fabs(self.line.masked_entry(i)) * self.scaled_extent(i))
        effect = self.reduction.largest(effect)
        for i in range(self.space.n):
            if (self.extent(i) < AS_ZERO * self.first_extent
                    and fabs(self.line.v.g[i] * self.line.v.x[i]) < AS_ZERO * effect):
                set_flag(self.from_zero, i)
            elif not has_flag(self.from_zero, i):
                count, exponents = count + 1, exponents + exponent(self.scale.size(i))
        self.reduction.clear()
        self.reduction.sums[0], self.reduction.sums[1] = count, exponents
        self.reduction.reduce()
        cdef double share = min(self.space.total / MANY, 1.0)
        self.floor = min(self.first_extent, FLOOR * share * share * exp2(
            self.reduction.sums[1] / (self.reduction.sums[0] or 1)))

    cdef void note_step(self) noexcept nogil:
        """The line's trial is accepted."""
        cdef Trial origin = self.line.origin
        cdef Trial end = self.line.trial
        cdef double misfit = end.f - origin.f - end.step * (origin.slope + end.slope) / 2
        cdef bint is_steep = end.step >= self.line.near and end.slope < STEEP * origin.slope
        self.steep_steps = self.steep_steps + 1 if is_steep else 0
        if fabs(misfit) < EXACT_PARABOLA * end.step * fabs(end.slope - origin.slope):
            self.multiple = min(self.multiple * QUADRATIC_WIDENING, WIDEST)
        elif self.steep_steps >= PATIENCE:
            self.multiple *= WIDENING
        else:
            self.multiple = NEAR

    cdef double local_rate(self) noexcept nogil:
        """This rank's largest entry of d over its variable's extent. It takes a pass."""
        cdef double floor, rate = 0, least = INFINITY
        cdef Py_ssize_t i
        for i in range(self.space.n):
            floor = self.least_extent(i) / self.scale.unit(i)
            rate = max(rate, fabs(self.line.v.d[i]) / max(floor, fabs(self.line.v.x[i])))
            least = min(least, floor)
        self.line.set_least_size(least)
        return rate

    cdef void apply(self, double step) noexcept nogil:
        """Limit a line whose first trial would be at that step. The pass that wrote d has found
        a bound on its rate, which will do unless it comes close to cutting the search short."""
        if not self.is_on:
            return
        self.is_pending = self.reduction.distributed and self.line.box is None
        self.rate, self.is_exact = self.line.rate, False
        if CLEARANCE * step * self.rate <= self.multiple:
            self.line.keep_near(INFINITY if self.is_pending else self.multiple / self.rate)
        elif self.is_pending:
            self.rate = self.local_rate()
            self.line.keep_near(INFINITY)
        else:
            self.refine()

    cdef void refine(self) noexcept nogil:
        self.is_exact = True
        self.settle(self.reduction.largest(self.local_rate()))

    cdef void settle(self, double rate) noexcept nogil:
        self.rate, self.is_pending = rate, False
        self.line.keep_near(self.multiple / rate)
