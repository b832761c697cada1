"""Hu and Storey's direction: Newton's step in the plane of g and the last direction d.

With t = d'Hd, u = g'Hd and v = g'Hg by central differences, and w = t v - u^2:

    d = [(u g'd - t g'g) g + (u g'g - v g'd) d] / w

Departure: Lin's listing takes the differences at the old point and multiplies the old
gradient. The new ones are used.
"""

cimport cython
from libc.math cimport INFINITY

from cgcore._core.directions.direction cimport DirectionKind
from cgcore._core.directions.probing cimport Probing

# Of the size of x: about the cube root of the rounding error.
cdef const double CENTRAL_PROBE = 1e-6
cdef const double LEAST_DETERMINANT = 1e-10  # w / (t v), below which g and d are parallel


@cython.final
cdef class HuStorey(Probing):
    cdef double t, u, v  # divided by d'd, d'd and g'g

    def __init__(self, restart_every):
        Probing.__init__(self, CENTRAL_PROBE, restart_every)

    cdef DirectionKind advance(self, const double *gradient) noexcept nogil:
        self.arrive(gradient)
        if self.restart_is_due():
            return self.restart()
        self.t = self.u = self.v = 0
        return self.probe(self.line.v.d, self.last.dd, 1)

    cdef DirectionKind probed(self, const double *gradient) noexcept nogil:
        if gradient == NULL:
            return self.restart()
        cdef double gg = self.last.gg, gd = self.last.gd, dd = self.last.dd
        self.stage += 1
        if self.stage <= 2:
            self.t += self.curvature() / 2
            self.u += self.coupling() / 2
        else:
            self.v += self.curvature() / 2
        if self.stage == 1:
            return self.probe(self.line.v.d, dd, -1)
        if self.stage <= 3:
            return self.probe(self.line.v.g, gg, 1 if self.stage == 2 else -1)

        # The formula above with t v cancelled, which a large f would overflow.
        cdef double u_over_t = self.u / self.t, u_over_v = self.u / self.v * (dd / gg)
        cdef double w = 1 - u_over_t * u_over_v
        if not (0 < self.t < INFINITY and 0 < self.v < INFINITY and w > LEAST_DETERMINANT):
            return self.restart()
        cdef double of_g = (u_over_t * gd - gg) / gg / self.v / w
        cdef double of_d = (u_over_v * gg - gd) / dd / self.t / w
        return self.turn(of_g, self.line.v.g, of_d, of_g * gg + of_d * gd)
