"""Extension: H0 = theta P, with P applied to the vector of the first loop itself.

The pairs then hold nothing that depends on P, so it may change, and y need not be a difference
of masked gradients. The price is a second application for theta = y's / y'Py.
"""

cimport cython

from cgcore._core.directions.preconditioner cimport Preconditioner
from cgcore._core.directions.scalcg.initial cimport InitialMatrix, Metric
from cgcore._core.linalg.kernels cimport (
    CG_PP, CG_SCALES, CG_UQ, CG_YQ, NO_TERMS, cg_scaling, cg_terms
)


@cython.final
cdef class AppliedMatrix(InitialMatrix):
    cdef void attach(self, Preconditioner precond, double *z) noexcept:
        self.precond, self.z, self.size = precond, z, 1

    cdef void reset(self) noexcept nogil:
        """P is new, and is taken at its own size until a step has shown better."""
        self.size, self.ys = 1, 0

    cdef bint may_be_held(self) noexcept nogil:
        return False

    cdef double theta(self, Metric m) noexcept nogil:
        self.ys = self.line.step * self.line.products.dy
        return 1

    cdef void multiply(self, double *v) noexcept nogil:
        self.precond.apply(v, v)
        self.space.combine(self.size, v, &NO_TERMS, v)

    cdef void apply(self, cg_scaling *job, const cg_terms *older) noexcept nogil:
        cdef double *q = self.line.scratch()
        cdef double *sums = self.space.reduction.sums
        cdef double yPy
        InitialMatrix.apply(self, job, older)  # stores g and y, and u in q
        cdef double pp = sums[CG_PP], largest = self.space.reduction.maxima.largest
        cdef double uu = self.space.reduction.total(sums[CG_UQ])
        if self.ys > 0:
            self.precond.apply(job.y, self.z)
            yPy = self.space.reduction.total(self.space.local_dot(job.y, self.z))
            self.precond.check(yPy, self.line.products.yy)
            self.size = self.ys / yPy
        self.ys = 0

        self.precond.apply(q, self.z)
        cdef double share = self.space.local_dot(q, self.z)
        self.precond.check(self.space.reduction.total(share), uu)
        self.space.combine(self.size, self.z, &NO_TERMS, q)
        self.space.reduction.clear()
        sums[CG_PP], self.space.reduction.maxima.largest = pp, largest
        self.space.dots(q, older, sums + CG_SCALES)
        sums[CG_YQ], sums[CG_UQ] = self.space.local_dot(job.y, q), self.size * share
