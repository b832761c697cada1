"""Measures the noise of f from a table of differences along a line, after More and Wild.

The differences of a smooth function fall with the spacing, and those of noise do not. So an
estimate above rounding counts only if they change sign, and a closer table gives about the same.
"""

cimport cython
from libc.math cimport INFINITY, NAN, fabs, hypot, isnan, sqrt

from cgcore._core.linalg.bounds cimport clamp
from cgcore._core.minimizer.measurement cimport Measurement, irregular
from cgcore._core.minimizer.noise cimport NoiseLevel
from cgcore._core.minimizer.phases cimport DONE, VALUE, Request
from cgcore._core.minimizer.step_limit cimport StepLimit

# Uneven, so that rounding errors cannot fall into a pattern that the differences would cancel.
cdef extern from *:
    """
    static const double POSITIONS[] = {0, 0.83, 2.11, 2.92, 4.23, 4.97, 6.17};
    """
    const double *POSITIONS

cdef const int ORDER = 3  # of the differences
# In lengths over which the curvature changes f by its rounding.
cdef const double FIRST_SPACING = 10
cdef const double RESPACING = 30  # the factor from one table to the next
cdef const double CLOSEST = 16  # epsilons of x
cdef const double WIDEST = 0.03  # of the extent of x
cdef const int MOST_TABLES = 7
cdef const double AMPLITUDE = 2  # the noise level, in standard deviations
cdef const double AGREEMENT = 10  # the factor within which two estimates are the same


cdef double deviation(const double *values) noexcept nogil:
    """Of the noise: each divided difference of this order is noise alone, times a known factor.
    NaN if they all have one sign, as those of noise do not."""
    cdef double weight, difference, squares, norm = 0
    cdef int first, i, j, signs = 0
    for first in range(TABLE_ROWS - ORDER):
        difference = squares = 0
        for i in range(first, first + ORDER + 1):
            weight = 1
            for j in range(first, first + ORDER + 1):
                weight /= POSITIONS[i] - POSITIONS[j] or 1
            difference, squares = difference + weight * values[i], squares + weight * weight
        norm = hypot(norm, difference / sqrt(squares))
        signs += (difference > 0) - (difference < 0)
    return NAN if abs(signs) == TABLE_ROWS - ORDER else norm / sqrt(TABLE_ROWS - ORDER)


@cython.final
cdef class NoiseTable(Measurement):
    def __init__(self, NoiseLevel noise, StepLimit limit):
        Measurement.__init__(self, limit.scale)
        self.noise, self.limit = noise, limit

    cdef Request start(self, const double *curvature) noexcept nogil:
        """`curvature` is each variable's, in the user's units, or NULL."""
        cdef double rounding = self.noise.rounding(self.line.f), epsilon = self.line.epsilon
        cdef double length, extent, move, room, finest = 0
        cdef Py_ssize_t i
        self.line.stay()
        for i in range(self.space.n):
            extent = self.limit.scaled_extent(i)
            length = sqrt(epsilon) * (self.scale.size(i) / self.scale.unit(i) or extent)
            if curvature != NULL and curvature[i] > 0:
                length = FIRST_SPACING * sqrt(rounding / curvature[i]) / self.scale.unit(i)
            length = clamp(length, CLOSEST * epsilon * fabs(self.line.v.x[i]), WIDEST * extent)
            move = length * irregular(self.space.first + i, 0)
            if self.line.box is not None:
                room = POSITIONS[TABLE_ROWS - 1]
                move = self.line.box.feasible_move(i, self.line.v.x[i], room * move) / room
            self.line.aim(i, 0 if self.line.is_active(i) else move)
            if self.line.v.d[i] != 0:
                finest = max(finest, CLOSEST * epsilon * fabs(self.line.v.x[i] / move))
        self.closest = self.space.reduction.largest(finest)
        self.widest = WIDEST / self.space.reduction.largest(self.limit.local_rate())
        self.tables, self.estimate, self.has_widened, self.has_narrowed = 0, 0, False, False
        return self.begin_table(1) if self.widest < INFINITY else self.end(False)

    cdef Request begin_table(self, double spacing) noexcept nogil:
        self.spacing, self.row, self.rises[0] = spacing, 1, 0
        self.tables += 1
        self.line.place(spacing * POSITIONS[1])
        return VALUE

    cdef Request read(self, const double *gradient) noexcept nogil:
        cdef double rise = self.line.trial.f - self.line.f
        self.noise.best.note_probe(gradient)
        if self.row == 0:
            return self.end(self.estimate / AGREEMENT / AGREEMENT < fabs(rise))
        if rise == INFINITY:
            return self.come_closer()
        self.rises[self.row] = rise
        self.row += 1
        if self.row == TABLE_ROWS or self.row == 3 and self.rises[1] == rise == 0:
            return self.end_table()
        self.line.place(self.spacing * POSITIONS[self.row])
        return VALUE

    cdef Request end_table(self) noexcept nogil:
        cdef double spacing = self.spacing, wider = self.estimate
        cdef double estimate = AMPLITUDE * deviation(self.rises) if self.row == TABLE_ROWS else 0
        cdef bint may_go_on = self.tables < MOST_TABLES
        if isnan(estimate):
            self.estimate = 0
            return self.come_closer()
        if estimate == 0:  # the values repeat, so f is rounded or level
            if not self.has_narrowed and spacing < self.widest and may_go_on:
                self.has_widened = True
                return self.begin_table(min(RESPACING * spacing, self.widest))
            return self.confirm()
        self.estimate = estimate
        if (estimate <= AGREEMENT * self.noise.rounding(self.line.f) or self.has_widened
                or 0 < wider < AGREEMENT * estimate):
            return self.confirm()
        return self.come_closer()

    cdef Request come_closer(self) noexcept nogil:
        if self.spacing <= self.closest or self.tables == MOST_TABLES or self.has_widened:
            return self.confirm()
        self.has_narrowed = True
        return self.begin_table(max(self.spacing / RESPACING, self.closest))

    cdef Request confirm(self) noexcept nogil:
        """A second call at the iterate shows whether the noise is drawn afresh."""
        if self.estimate <= AGREEMENT * self.noise.rounding(self.line.f):
            return self.end(False)
        self.row = 0
        self.line.place(0)
        return VALUE

    cdef Request end(self, bint is_sampled) noexcept nogil:
        self.noise.set_measured(self.estimate, is_sampled)
        return DONE
