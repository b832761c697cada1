"""Pan's MCG: Newton's step in the plane of the last direction p and a conjugate d.

    beta = g'Gp / p'Gp,   d = -g + beta p,   p_new = -(g'p / p'Gp) p - (g'd / d'Gd) d

It owns x, g, p and d; d lies in the line's spare vector, which a search then takes back.

Departures: step 3 prints the PRP beta, which is not conjugate after an inexact search and
does not give table I. Step 5 lacks its minus signs. A one-sided probe goes uphill, so that
it is never a better point than the iterate.
"""

cimport cython
from libc.math cimport copysign, isfinite, sqrt

from cgcore._core.directions.direction cimport DirectionKind
from cgcore._core.directions.probing cimport Probing
from cgcore._core.iterate.line cimport DIRECTION_WORK
from cgcore._core.linalg.kernels cimport cg_terms

# Of the size of x: about the square root of the rounding error.
cdef const double FORWARD_PROBE = 1e-8
cdef const double LEAST_CONJUGATE = 1e-14  # d'd / g'g, below which g lies along p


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
