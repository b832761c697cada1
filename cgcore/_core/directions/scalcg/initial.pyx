"""The initial matrix H0 of the BFGS updates. As published it is theta I; the subclasses put a
diagonal or a preconditioner in place of I.
"""

from cgcore._core.directions.scalings cimport anticipative, spectral
from cgcore._core.iterate.line cimport Line, Products
from cgcore._core.linalg.kernels cimport cg_scaling, cg_terms, cg_wanted
from cgcore._core.searches.search cimport Trial


cdef class InitialMatrix:
    def __init__(self, Line line, bint anticipates=False):
        self.line, self.space, self.anticipates = line, line.space, anticipates

    cdef void forget(self) noexcept nogil:
        pass

    cdef bint may_be_held(self) noexcept nogil:
        """Whether it has done learning, which holding would stop."""
        return True

    cdef cg_wanted wanted(self, bint conjugacy, bint may_restart) noexcept nogil:
        """What the measuring pass has to gather for the coming step."""
        return cg_wanted(NULL, conjugacy, False)

    cdef void read(self) noexcept nogil:
        """Take that from the reduced packet."""

    cdef Metric metric(self, const double **gradient) noexcept nogil:
        """Of the accepted trial, whose gradient it may move."""
        cdef Products p = self.line.products
        return Metric(p.gg, p.gy, p.yy)

    cdef double theta(self, Metric m) noexcept nogil:
        cdef Products p = self.line.products
        cdef Trial origin = self.line.origin
        if self.anticipates:
            return anticipative(self.line.step, p.dd, origin.slope, origin.f, self.line.f)
        return spectral(self.line.step, p.dd, p.dy)

    cdef void write_diagonal(self, double *out) noexcept nogil:
        """Replace ones by the diagonal in use, if there is one."""

    cdef void multiply(self, double *v) noexcept nogil:
        """v = H0 v / theta."""

    cdef void restart(self) noexcept nogil:
        """A restart step follows, so it may learn from the step just taken."""

    cdef void apply(self, cg_scaling *job, const cg_terms *older) noexcept nogil:
        """The scaling pass: q = H0 u / theta, in line.scratch(), and its sums."""
        self.space.scale(&self.line.v, self.line.step, job, older)
