"""SCALCG with the user's preconditioner P in place of the diagonal: H0 = (y's / y'Py) P.

Each pair also keeps Py, as a difference of z = Pg, so an iteration applies P once.
"""

cimport cython

from cgcore._core.kernels cimport CG_SCALES, CG_UQ, CG_YQ, cg_terms
from cgcore._core.line cimport Line
from cgcore._core.preconditioner cimport Preconditioner
from cgcore._core.rules.scalcg cimport Metric, Scalcg


@cython.final
cdef class PreconditionedScalcg(Scalcg):
    cdef int attach(self, Line line, Preconditioner precond) except -1:
        Scalcg.attach(self, line, precond)
        self.z = self.space.allocate(1)
        self.space.fill(0, self.z)
        return 0

    cdef Metric metric(self, const double **gradient) noexcept nogil:
        cdef double *g = self.line.spare
        cdef double *Py = g + self.space.stride
        cdef double *sums = self.space.sums
        cdef bint shifted = self.line.v.shift != 0
        self.space.copy(gradient[0], g)  # P is user code, and may reuse the user's buffer
        gradient[0] = g

        self.space.copy(self.z, self.line.v.point)
        self.precond.apply(g, self.z)
        self.space.copy(self.z, Py)
        self.space.axpy(-1, self.line.v.point, Py)
        if shifted:
            self.space.axpy(-self.line.v.reach, self.line.v.y_last + self.space.stride, Py)

        self.space.clear()
        sums[0], sums[1] = self.space.local_dot(g, self.z), self.space.local_dot(g, Py)
        sums[2] = sums[1] - self.space.local_dot(self.line.v.g, Py)
        if shifted:
            sums[2] -= self.line.v.reach * self.space.local_dot(self.line.v.y_last, Py)
        self.space.reduce()
        self.precond.check(sums[0], self.line.gg)
        return Metric(sums[0], sums[1], sums[2])

    cdef double choose_theta(self, Metric m) noexcept nogil:
        return self.line.step * self.line.products.dy / m.yy

    cdef void scale(self, cg_terms *older) noexcept nogil:
        cdef double *q = self.line.v.point
        cdef double *sums = self.space.sums
        cdef double of_y = self.job.reach + self.job.weight
        cdef Py_ssize_t i
        Scalcg.scale(self, older)  # stores g and y; its q and the sums with q are replaced

        self.space.copy(self.z, q)
        if of_y != 0:
            self.space.axpy(of_y, self.job.y + self.space.stride, q)
        for i in range(older.count):
            self.space.axpy(older.weights[i], older.vectors[i] + self.space.stride, q)

        sums[CG_YQ] = self.space.local_dot(self.job.y, q)
        sums[CG_UQ] = self.space.local_dot(self.line.v.g, q) + of_y * sums[CG_YQ]
        for i in range(older.count):
            sums[CG_SCALES + i] = self.space.local_dot(older.vectors[i], q)
            sums[CG_UQ] += older.weights[i] * sums[CG_SCALES + i]
