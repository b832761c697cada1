"""The frame of every rule of the form d = -theta g + beta d: a subclass gives the two numbers."""

from libc.math cimport INFINITY, NAN, fabs, sqrt

from cgcore._core.directions.direction cimport CONJUGATE, Direction, DirectionKind
from cgcore._core.directions.scalings cimport POWELL
from cgcore._core.iterate.line cimport Products

# Between d and -g, below which d does not count as downhill.
cdef const double DESCENT_COSINE = 1e-8


cdef class TwoTerm(Direction):
    def __init__(self, restart_every=None, reverses=False, powell=False,
                 least_cosine=DESCENT_COSINE):
        Direction.__init__(self, restart_every)
        self.reverses, self.powell, self.least_cosine = reverses, powell, least_cosine

    cdef double scaling(self, LastStep s) noexcept nogil:
        return 1

    cdef double beta(self, LastStep s, double theta) noexcept nogil:
        return 0

    cdef double suggest_step(self, LastStep s, double slope) noexcept nogil:
        """The step that repeats the last first-order decrease."""
        return s.a * (s.g0d / slope)

    cdef DirectionKind begin(self) noexcept nogil:
        self.theta = 1
        return Direction.begin(self)

    cdef double model_step(self) noexcept nogil:
        """A first trial only repeats the last decrease, so go by the curvature instead."""
        return self.flattest / self.theta or self.line.step

    cdef DirectionKind advance(self, const double *gradient) noexcept nogil:
        cdef Products p = self.line.products
        cdef LastStep s = LastStep(self.line.step, self.line.f, self.line.origin.f, p.gg, p.gy,
                                   p.yy, self.gz, p.gd, self.line.origin.slope, p.dy, p.dd)
        self.gz = p.gg
        if self.precond is not None:
            self.line.commit(gradient)
            self.precondition()
            gradient = self.z
            s.gg, s.gy = self.gz, self.gz - self.gz_before
            s.yy = s.gy + (s.g0g0 - self.gz_before)

        self.note_curvature(s.a * (s.dd / s.dy if self.precond is None else s.dy / s.yy))
        cdef double theta = self.scaling(s)
        if not 0 < theta < INFINITY:
            self.line.commit(gradient)
            return self.restart()
        cdef double beta = self.beta(s, theta)
        cdef double slope = beta * s.gd - theta * s.gg
        # With a preconditioner |d| is unknown, and P may rightly turn d far from -g.
        cdef double length = NAN, least = self.least_cosine * theta * s.gg
        if self.precond is None:
            length = sqrt(theta * (theta * s.gg - 2 * beta * s.gd) + beta * (beta * s.dd))
            least = self.least_cosine * length * sqrt(s.gg)
        cdef double sign = -1 if self.reverses and slope > 0 else 1

        if (self.restart_is_due() or not least <= -sign * slope < INFINITY
                or self.powell and fabs(s.gg - s.gy) >= POWELL * s.gg):
            self.restarts += 1
            self.since_restart = 0
            sign, beta, slope = 1, 0, -theta * s.gg
            length = theta * sqrt(s.gg) if self.precond is None else NAN
        self.theta = theta
        self.line.turn(-sign * theta, gradient, sign * beta, sign * slope, length,
                       self.line.choose_step(self.suggest_step(s, sign * slope), length))
        return CONJUGATE
