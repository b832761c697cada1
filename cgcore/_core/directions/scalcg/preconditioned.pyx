"""Extension: H0 = (y's / y'Py) P, for the user's preconditioner P.

Each pair also keeps Py after its y, as a difference of z = Pg, so an iteration applies P once.
"""

cimport cython

from cgcore._core.directions.preconditioner cimport Preconditioner
from cgcore._core.directions.scalcg.initial cimport InitialMatrix, Metric
from cgcore._core.iterate.line cimport DIRECTION_WORK
from cgcore._core.linalg.kernels cimport CG_SCALES, CG_UQ, CG_YQ, cg_scaling, cg_terms


@cython.final
cdef class PreconditionedMatrix(InitialMatrix):
    cdef void attach(self, Preconditioner precond, double *z) noexcept:
        self.precond, self.z = precond, z

    cdef Metric metric(self, const double **gradient) noexcept nogil:
        cdef double *g = self.line.lend(DIRECTION_WORK)
        cdef double *Py = g + self.space.stride
        cdef double *z0 = self.line.scratch()
        cdef double *sums = self.space.reduction.sums
        cdef bint shifted = self.line.v.shift != 0
        self.space.copy(gradient[0], g)  # P is user code, and may reuse the user's buffer
        gradient[0] = g

        self.space.copy(self.z, z0)
        self.precond.apply(g, self.z)
        self.space.copy(self.z, Py)
        self.space.axpy(-1, z0, Py)
        if shifted:
            self.space.axpy(-self.line.v.reach, self.line.v.y_last + self.space.stride, Py)

        self.space.reduction.clear()
        sums[0], sums[1] = self.space.local_dot(g, self.z), self.space.local_dot(g, Py)
        sums[2] = sums[1] - self.space.local_dot(self.line.v.g, Py)
        if shifted:
            sums[2] -= self.line.v.reach * self.space.local_dot(self.line.v.y_last, Py)
        self.space.reduction.reduce()
        self.precond.check(sums[0], self.line.gg)
        return Metric(sums[0], sums[1], sums[2])

    cdef double theta(self, Metric m) noexcept nogil:
        return self.line.step * self.line.products.dy / m.yy

    cdef void multiply(self, double *v) noexcept nogil:
        self.precond.apply(v, v)

    cdef void apply(self, cg_scaling *job, const cg_terms *older) noexcept nogil:
        cdef double *q = self.line.scratch()
        cdef double *sums = self.space.reduction.sums
        cdef double of_y = job.reach + job.weight
        cdef Py_ssize_t i
        InitialMatrix.apply(self, job, older)  # stores g and y; q and its sums are replaced

        self.space.copy(self.z, q)
        if of_y != 0:
            self.space.axpy(of_y, job.y + self.space.stride, q)
        for i in range(older.count):
            self.space.axpy(older.weights[i], older.vectors[i] + self.space.stride, q)

        sums[CG_YQ] = self.space.local_dot(job.y, q)
        sums[CG_UQ] = self.space.local_dot(self.line.v.g, q) + of_y * sums[CG_YQ]
        for i in range(older.count):
            sums[CG_SCALES + i] = self.space.local_dot(older.vectors[i], q)
            sums[CG_UQ] += older.weights[i] * sums[CG_SCALES + i]
