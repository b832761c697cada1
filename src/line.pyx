"""The iterate, the direction through it, and the points along that direction.

A trial point is never read back: the objective may keep or overwrite it. Whoever needs it
again computes it again, to the same bits.
"""

cimport cython

from cgcore._core.kernels cimport CG_DD, CG_DY, CG_GD, CG_GG, CG_GY, CG_YY


@cython.final
cdef class Line:
    def __init__(self, Space space, TrialStep trial_step, FirstStep first_step):
        self.space = space
        self.trial_step, self.first_step = trial_step, first_step
        self.v.x = space.allocate(2)
        self.v.g = self.v.x + space.stride

    cdef void read(self) noexcept nogil:
        """Take the products of a measuring pass from the reduced packet."""
        cdef const double *sums = self.space.sums
        self.products = Products(sums[CG_GD], sums[CG_GG], sums[CG_GY], sums[CG_YY], sums[CG_DY],
                                 sums[CG_DD], self.space.maxima.largest)

    cdef void place(self, double step) noexcept nogil:
        self.step = step
        self.write(self.v.point)

    cdef void write(self, double *out) noexcept nogil:
        self.space.kernels.place(0, self.space.n, &self.v, self.step, out)

    cdef void commit(self, const double *gradient) noexcept nogil:
        """Move to the trial point. Hot paths do this inside their own passes instead."""
        self.write(self.v.x)
        self.space.copy(gradient, self.v.g)
        self.v.shift = self.step = 0

    cdef void stay(self) noexcept nogil:
        """Make the line a single point, x, whatever the last direction held."""
        if self.home != NULL:
            self.v.d = self.home
        self.space.fill(0, self.v.d)
        self.v.shift = self.step = 0

    cdef double choose_step(self, double suggestion) noexcept nogil:
        """The first trial along a direction whose `length` is set."""
        if self.trial_step == UNIT:
            return 1
        return self.last_length / self.length if self.trial_step == PREVIOUS else suggestion

    cdef double opening_step(self) noexcept nogil:
        """The same where nothing is known about the curvature."""
        if self.trial_step == UNIT or self.last_length == 0 and self.first_step == UNIT_STEP:
            return 1
        if self.first_step == UNIT_LENGTH:
            return (self.last_length or 1) / self.length
        # A step has to register in x.
        cdef double size = self.space.norm(self.v.x, 2)
        if self.last_length > 0:
            return max(self.last_length, 1e-12 * size) / self.length
        return max(1.0, 1e-3 * size) / self.length
