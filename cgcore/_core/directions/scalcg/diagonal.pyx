"""Extension: H0 = (y's / y'y) D, where B = 1 / D is the diagonal of a running BFGS update, after
Gilbert and Lemarechal.

D is used while it fits new pairs better than the identity does. The misfit of a matrix M is
(y'My) (s'M^-1 s), which is least when My lies along s.
"""

cimport cython
from libc.math cimport log

from cgcore._core.directions.scalcg.initial cimport InitialMatrix, Metric
from cgcore._core.iterate.line cimport Line, Products
from cgcore._core.linalg.kernels cimport (
    CG_DBD, CG_GDG, CG_GDY, CG_YDY, cg_scaling, cg_terms, cg_wanted
)

cdef const double ADVANTAGE_RATE = 0.1  # the weight of the newest pair in the running advantage
cdef const double LEAST_ADVANTAGE = 0.2  # from which D is used
cdef const int FEWEST_UPDATES = 50  # before D may be held
cdef const int MOST_UPDATES = 1000  # the same, while it is in use
cdef const int IDLE_PERIOD = 4  # restarts to each update of a D that is not in use
cdef const double KEEP_POSITIVE = 1 - 1e-15  # for B, when one coordinate makes up the whole step


@cython.final
cdef class DiagonalMatrix(InitialMatrix):
    def __init__(self, Line line):
        InitialMatrix.__init__(self, line)
        self.B = self.space.allocate(1)

    cdef void forget(self) noexcept nogil:
        self.advantage = self.updates = self.since_update = 0
        self.in_use = self.update.update = False
        self.space.fill(1, self.B)

    cdef void restore(self, const double *inverse) noexcept nogil:
        """D, as another run has learnt it. All ones stand for one that was not in use."""
        cdef double learnt = 0
        cdef Py_ssize_t i
        for i in range(self.space.n):
            self.B[i], learnt = 1 / inverse[i], learnt + (inverse[i] != 1)
        self.in_use = self.space.reduction.total(learnt) > 0
        self.advantage, self.updates = 2 * LEAST_ADVANTAGE * self.in_use, FEWEST_UPDATES

    cdef bint may_be_held(self) noexcept nogil:
        return self.updates >= (MOST_UPDATES if self.in_use else FEWEST_UPDATES)

    cdef cg_wanted wanted(self, bint conjugacy, bint may_restart) noexcept nogil:
        self.update_is_due = may_restart and (
            self.in_use or self.updates < FEWEST_UPDATES or self.since_update + 1 >= IDLE_PERIOD)
        cdef double *B = self.B if self.update_is_due or conjugacy and self.in_use else NULL
        return cg_wanted(B, conjugacy, self.update_is_due)

    cdef void read(self) noexcept nogil:
        cdef const double *sums = self.space.reduction.sums
        self.products, self.dBd = Metric(sums[CG_GDG], sums[CG_GDY], sums[CG_YDY]), sums[CG_DBD]

    cdef Metric metric(self, const double **gradient) noexcept nogil:
        return self.products if self.in_use else InitialMatrix.metric(self, gradient)

    cdef double theta(self, Metric m) noexcept nogil:
        return self.line.step * self.line.products.dy / self.line.products.yy

    cdef void write_diagonal(self, double *out) noexcept nogil:
        self.multiply(out)

    cdef void multiply(self, double *v) noexcept nogil:
        if self.in_use:
            self.space.divide(v, self.B, v)

    cdef void restart(self) noexcept nogil:
        """D is first scaled so that y'Dy = y'y, which leaves its size to theta."""
        cdef Products p = self.line.products
        self.since_update += 1
        if not self.update_is_due:
            return
        cdef double rescale = self.products.yy / p.yy
        self.update.update, self.update.rescale, self.update.by_yy = True, rescale, 1 / p.yy
        self.update.by_dd = KEEP_POSITIVE * rescale / self.dBd
        self.advantage += ADVANTAGE_RATE * (log(p.dd / self.dBd / rescale) - self.advantage)
        self.updates += 1
        self.since_update = 0
        self.in_use = self.advantage >= LEAST_ADVANTAGE

    cdef void apply(self, cg_scaling *job, const cg_terms *older) noexcept nogil:
        job.diagonal, job.use, job.update = self.B, self.in_use, self.update.update
        job.rescale, job.by_dd = self.update.rescale, self.update.by_dd
        job.by_yy = self.update.by_yy
        self.update.update = False
        InitialMatrix.apply(self, job, older)
