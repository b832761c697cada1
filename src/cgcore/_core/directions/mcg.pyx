"""Pan's MCG, and Hu and Storey's method.

Both learn the Hessian G along a vector v from the gradient at x + h v, which `Probing` asks for.
"""

cimport cython
from libc.math cimport INFINITY, NAN, copysign, isfinite, sqrt

from cgcore._core.directions.direction cimport CONJUGATE, PROBE, Direction, DirectionKind
from cgcore._core.iterate cimport DIRECTION_WORK
from cgcore._core.linalg.kernels cimport cg_terms

# With finite differences, a probe is this share of the size of x.
cdef const double ROUGH_PROBE = 1e-4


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


# Pan's MCG: Newton's step in the plane of the last direction p and a conjugate d.
#
#     beta = g'Gp / p'Gp,   d = -g + beta p,   p_new = -(g'p / p'Gp) p - (g'd / d'Gd) d
#
# It owns x, g, p and d; d lies in the line's spare vector, which a search then takes back.
#
# Departures: step 3 prints the PRP beta, which is not conjugate after an inexact search and
# does not give table I. Step 5 lacks its minus signs. A one-sided probe goes uphill, so that
# it is never a better point than the iterate.

# Of the size of x: about the square root of the rounding error.
cdef const double FORWARD_PROBE = 1e-8
cdef const double LEAST_CONJUGATE = 1e-14  # If d'd / g'g is below this, g lies along p.


@cython.final
cdef class Mcg(Probing):
    cdef int variant
    cdef double along_p  # p'Gp / p'p
    cdef double gd

    def __init__(self, int variant):
        Probing.__init__(self, FORWARD_PROBE)
        self.variant = variant

    cdef DirectionKind advance(self, const double *gradient) noexcept nogil:
        cdef double a = self.line.step
        self.arrive(gradient)
        if self.variant == 1:  # (23)
            return self.probe(self.line.v.d, self.last.dd, copysign(1, self.last.gd))
        # (25): Gp = y / a
        return self.conjugate(self.last.dy / self.last.dd / a, self.last.gy / self.last.dy)

    cdef DirectionKind conjugate(self, double along_p, double beta) noexcept nogil:
        cdef double gg = self.last.gg, gp = self.last.gd, pp = self.last.dd
        cdef double dd = gg - 2 * beta * gp + beta * (beta * pp)
        cdef const double *p = self.line.v.d
        cdef cg_terms terms = cg_terms(1, &p, &beta)
        if not (isfinite(dd) and dd > LEAST_CONJUGATE * gg):
            return self.restart()
        self.space.combine(-1, self.line.v.g, &terms, self.line.lend(DIRECTION_WORK))
        self.stage, self.along_p, self.gd = 1, along_p, beta * gp - gg
        return self.probe(self.line.lent(DIRECTION_WORK), dd, copysign(1, self.gd))  # (24)

    cdef DirectionKind probed(self, const double *gradient) noexcept nogil:
        if gradient == NULL:
            return self.restart()
        if self.stage == 0:
            return self.conjugate(self.curvature(), self.coupling() / self.curvature())
        cdef double along_d = self.curvature(), gp = self.last.gd, pp = self.last.dd
        cdef double dd = self.line.products.dd, of_p = 0, of_d = 0
        if not isfinite(along_d):
            return self.restart()
        # Step 5. Without curvature to size it, a direction is as long as the last step.
        if along_d <= 0:
            of_d = -copysign(self.line.last_length / sqrt(dd), self.gd)
        elif self.along_p <= 0:
            of_p = -copysign(self.line.last_length / sqrt(pp), gp)
        else:
            of_p, of_d = -gp / pp / self.along_p, -self.gd / dd / along_d
        return self.turn(of_d, self.line.lent(DIRECTION_WORK), of_p,
                         of_p * gp + of_d * self.gd)


# Hu and Storey's direction: Newton's step in the plane of g and the last direction d.
#
# With t = d'Hd, u = g'Hd and v = g'Hg by central differences, and w = t v - u^2:
#
#     d = [(u g'd - t g'g) g + (u g'g - v g'd) d] / w
#
# Departure: Lin's listing takes the differences at the old point and multiplies the old
# gradient. The new ones are used.

# Of the size of x: about the cube root of the rounding error.
cdef const double CENTRAL_PROBE = 1e-6
cdef const double LEAST_DETERMINANT = 1e-10  # If w / (t v) is below this, g and d are parallel.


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
