"""The frame of rules that learn the Hessian G along a vector v from the gradient at x + h v."""

from libc.math cimport NAN, sqrt

from cgcore._core.directions.direction cimport CONJUGATE, PROBE, Direction, DirectionKind

cdef const double ROUGH_PROBE = 1e-4  # of the size of x, where the gradients are finite differences


cdef class Probing(Direction):
    def __init__(self, double relative_step, restart_every=None):
        Direction.__init__(self, restart_every)
        self.relative_step = relative_step

    cdef void arrive(self, const double *gradient) noexcept nogil:
        self.last, self.stage = self.line.products, 0
        self.line.commit(gradient)
        # The steps taken give the scale where x itself is near zero.
        self.reach = max(self.space.norm(self.line.v.x, 2), self.line.longest)
        self.reach *= ROUGH_PROBE if self.line.differenced else self.relative_step

    cdef DirectionKind probe(self, double *along, double squared, double sign) noexcept nogil:
        self.h = sign * self.reach / sqrt(squared)
        self.line.probe(along, self.h)
        return PROBE

    cdef double curvature(self) noexcept nogil:
        """v'Gv / v'v, by the probe in hand. Ratios keep a large f from overflowing."""
        return self.line.products.dy / self.line.products.dd / self.h

    cdef double coupling(self) noexcept nogil:
        """g'Gv / v'v. The probe's gradient is g + y, so g'y = (g + y)'y - y'y."""
        return (self.line.products.gy - self.line.products.yy) / self.line.products.dd / self.h

    cdef DirectionKind turn(self, double a, const double *source, double b,
                            double slope) noexcept nogil:
        """Search along a source + b d, from a step of 1."""
        self.line.turn(a, source, b, slope, NAN, 1)
        return CONJUGATE
