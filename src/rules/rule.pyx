"""What every direction rule is, and the steepest descent that each starts from."""

from libc.math cimport NAN, sqrt

from cgcore._core.kernels cimport cg_move, cg_wanted


cdef class Rule:
    def __init__(self, restart_every=None):
        self.restart_every = min(restart_every or 0, 2**62)

    cdef int attach(self, Line line, Preconditioner precond) except -1:
        """Allocate the rule's vectors, line.v.d and line.spare among them."""
        self.line, self.space, self.precond = line, line.space, precond
        self.space.open_packet(0)
        line.v.d = self.space.allocate(2)
        line.spare = line.v.d + self.space.stride
        if precond is not None:
            self.z = self.space.allocate(1)
            self.space.fill(0, self.z)
        return 0

    cdef void forget(self) noexcept nogil:
        """Drop whatever `begin` would use."""

    cdef void measure(self, const double *gradient) noexcept nogil:
        """Add a trial's products to the packet."""
        self.space.measure(&self.line.v, gradient, cg_wanted(NULL, True, False), NULL)

    cdef void read(self) noexcept nogil:
        """Take them from the reduced packet."""
        self.line.read()

    cdef bint predicts(self, Trial trial) noexcept nogil:
        """Whether this first trial tells the rule enough to do without a search."""
        return False

    cdef Move begin(self) noexcept nogil:
        """A direction from an iterate that no step of this rule leads to."""
        self.line.stay()
        self.streak = 0
        self.gz = self.line.gg
        if self.precond is not None:
            self.precondition()
            self.head(-1, self.z, 0, -self.gz, NAN, 1)
            return STEEPEST
        cdef double a = 1, slope = -self.gz
        self.line.length = sqrt(self.gz)
        if not 1e-280 < self.gz < 1e280:  # g'g is out of range, so go by a unit vector
            slope = -self.space.norm(self.line.v.g, 2)
            a, self.line.length = -1 / slope, 1
        self.head(-a, self.line.v.g, 0, slope, self.line.length, self.line.opening_step())
        return STEEPEST

    cdef Move restart(self) noexcept nogil:
        """Steepest descent from the iterate."""
        self.restarts += 1
        self.forget()
        return self.begin()

    cdef Move advance(self, const double *gradient) noexcept nogil:
        """Move to the accepted trial, whose gradient this is, and turn to the next direction.

        line.f and line.gg are already the trial's; line.origin is still the old one.
        """
        self.line.commit(gradient)
        return self.begin()

    cdef Move probed(self) noexcept nogil:
        """Carry on after PROBE, with its products in line.products."""
        return self.begin()

    cdef bint restart_is_due(self) noexcept nogil:
        self.streak += 1
        return self.streak == self.restart_every

    cdef void precondition(self) noexcept nogil:
        """Bring z up to date with the iterate's gradient."""
        self.space.clear()
        self.space.sums[0] = self.space.local_dot(self.line.v.g, self.z)
        self.precond.apply(self.line.v.g, self.z)
        self.space.sums[1] = self.space.local_dot(self.line.v.g, self.z)
        self.space.reduce()
        self.gz_before, self.gz = self.space.sums[0], self.space.sums[1]
        self.precond.check(self.gz, self.line.gg)

    cdef void head(self, double a, const double *source, double b, double slope, double length,
                   double step) noexcept nogil:
        """In one pass: take the pending step, set d = a source + b d, and write the next trial.

        While a step is pending, `source` is its gradient.
        """
        self.space.advance(
            &self.line.v,
            cg_move(self.line.step, source, a, b, self.line.v.d, self.line.step != 0, 0, step),
            NULL)
        self.line.origin = Trial(0, self.line.f, slope)
        self.line.length = length if length > 0 else NAN
        self.line.step = step
