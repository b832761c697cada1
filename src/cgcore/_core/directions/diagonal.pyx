"""Extension: the BFGS updates start from H0 = (y's / y'Dy) D, for a diagonal D that is learnt.

Take the recent pairs, each scaled to s'y = 1. Of all diagonals, H = sqrt(sum s^2 / sum y^2)
minimises the sum of y'Hy + s'H^-1 s over them, which is least when Hy = s. Each variable has sums
of its own, so all n entries are learnt at once. The sums are float32, and take one vector together.

A prior pulls the entries together while there are few pairs. Close to the typical entry, a
difference is taken for chance: D is 1 within that dead zone, and follows H outside it.

Without D, the problems of tests/large.py take 80% more calls to the same f, and CUTEst's of over
48 variables 25% more.

D is used while it fits new pairs better than the identity does. The misfit of a matrix M is
(y'My) (s'M^-1 s), which is least when My lies along s.
"""

cimport cython
from libc.math cimport INFINITY, log, pow, sqrt
from libc.string cimport memset

from cgcore._core.directions.memory cimport InitialMatrix, Metric
from cgcore._core.iterate cimport Line, Products
from cgcore._core.linalg.bounds cimport clamp
from cgcore._core.linalg.kernels cimport (
    CG_DBD, CG_GDG, CG_GDY, CG_NEW_YDY, CG_SUM_H, CG_SUM_INVERSE, CG_YDY, cg_scaling, cg_terms,
    cg_variances, cg_wanted
)

cdef const double DECAY = 0.9  # Each pair multiplies the weight of those before it by this.
cdef const double PRIOR = 3  # At first, the prior weighs as much as so many pairs.
# It never falls below this share of the mean, so that the product of two sums fits a float32.
cdef const double LEAST_PRIOR = 1e-15
cdef const double DEAD_ZONE = 1.4  # The zone reaches this factor from the typical entry.
cdef const double ADVANTAGE_RATE = 0.1  # The newest pair has this weight in the running advantage.
cdef const double LEAST_ADVANTAGE = 0.2  # D is used from this advantage on.
cdef const int FEWEST_UPDATES = 50  # D may be held after so many updates.
cdef const int MOST_UPDATES = 1000  # While it is in use, that takes so many.
cdef const int IDLE_PERIOD = 4  # A D that is not in use is updated once in so many restarts.


@cython.final
cdef class DiagonalMatrix(InitialMatrix):
    def __init__(self, Line line):
        InitialMatrix.__init__(self, line)
        self.D.steps = <float *>self.space.allocate(1)
        self.D.changes = self.D.steps + self.space.stride

    cdef void forget(self) noexcept nogil:
        self.advantage = self.updates = self.since_update = 0
        self.step_total = self.change_total = 0
        self.in_use = self.is_updating = False
        self.typical = self.D.prior = 1
        self.set_dead_zone()
        memset(self.D.steps, 0, self.space.stride * sizeof(double))

    cdef void restore(self, const double *entries) noexcept nogil:
        """Take the D that another run has learnt. All ones stand for one that was not in use."""
        cdef double H, learnt = 0, mean = 0, inverse_mean = 0
        cdef Py_ssize_t i
        for i in range(self.space.n):
            H = entries[i] * (DEAD_ZONE if entries[i] > 1 else 1 / DEAD_ZONE)
            H = 1 if entries[i] == 1 else clamp(H, sqrt(LEAST_PRIOR), 1 / sqrt(LEAST_PRIOR))
            self.D.steps[i], self.D.changes[i] = <float>H, <float>(1 / H)
            learnt, mean, inverse_mean = learnt + (H != 1), mean + H, inverse_mean + 1 / H
        mean = self.space.reduction.total(mean) / self.space.total
        inverse_mean = self.space.reduction.total(inverse_mean) / self.space.total
        for i in range(self.space.n):
            self.D.steps[i] /= <float>mean
            self.D.changes[i] /= <float>inverse_mean
        self.typical, self.D.prior = sqrt(inverse_mean / mean), LEAST_PRIOR
        self.set_dead_zone()
        self.in_use = self.space.reduction.total(learnt) > 0
        self.advantage, self.updates = 2 * LEAST_ADVANTAGE * self.in_use, FEWEST_UPDATES

    cdef void set_dead_zone(self) noexcept nogil:
        self.D.low, self.D.high = self.typical / DEAD_ZONE, self.typical * DEAD_ZONE

    cdef bint may_be_held(self) noexcept nogil:
        return self.updates >= (MOST_UPDATES if self.in_use else FEWEST_UPDATES)

    cdef cg_wanted wanted(self, bint conjugacy, bint may_restart) noexcept nogil:
        self.update_is_due = may_restart and (
            self.in_use or self.updates < FEWEST_UPDATES or self.since_update + 1 >= IDLE_PERIOD)
        if self.update_is_due or self.in_use:
            return cg_wanted(&self.D, conjugacy)
        return cg_wanted(NULL, conjugacy)

    cdef void read(self) noexcept nogil:
        cdef const double *sums = self.space.reduction.sums
        self.products, self.dBd = Metric(sums[CG_GDG], sums[CG_GDY], sums[CG_YDY]), sums[CG_DBD]

    cdef Metric metric(self, const double **gradient) noexcept nogil:
        return self.products if self.in_use else InitialMatrix.metric(self, gradient)

    cdef double theta(self, Metric m) noexcept nogil:
        return self.line.step * self.line.products.dy / m.yy

    cdef void write_diagonal(self, double *out) noexcept nogil:
        self.multiply(out)

    cdef void multiply(self, double *v) noexcept nogil:
        if self.in_use:
            self.space.kernels.times_diagonal(0, self.space.n, &self.D, v)

    cdef void restart(self) noexcept nogil:
        """Judge D by the step just taken, and prepare the update by that step."""
        cdef Products p = self.line.products
        self.since_update += 1
        if not self.update_is_due:
            return
        cdef double ss = self.line.step * p.dd / p.dy, yy = p.yy / (self.line.step * p.dy)
        cdef double gain = log(p.dd / self.dBd * (p.yy / self.products.yy))
        if not (0 < ss < INFINITY and 0 < yy < INFINITY and -INFINITY < gain < INFINITY):
            return
        if self.updates and not self.step_total:  # A restored D counts as a full history.
            self.step_total, self.change_total = ss / (1 - DECAY), yy / (1 - DECAY)
        self.step_total = DECAY * self.step_total + ss
        self.change_total = DECAY * self.change_total + yy
        cdef double of_s = ss / self.step_total, of_y = yy / self.change_total
        self.update = cg_variances(1 - of_s, of_s * self.space.total / p.dd,
                                   1 - of_y, of_y * self.space.total / p.yy)
        if not max(self.update.by_dd, self.update.by_yy) < INFINITY:
            return
        self.updates, self.since_update, self.is_updating = self.updates + 1, 0, True
        self.D.prior = max(PRIOR * pow(DECAY, self.updates) / self.updates, LEAST_PRIOR)
        self.set_dead_zone()
        self.advantage += ADVANTAGE_RATE * (gain - self.advantage)
        self.in_use = self.advantage >= LEAST_ADVANTAGE

    cdef void apply(self, cg_scaling *job, const cg_terms *older) noexcept nogil:
        job.diagonal, job.use = &self.D, self.in_use
        if self.is_updating:
            job.update = &self.update
        InitialMatrix.apply(self, job, older)

    cdef double revise(self, double theta) noexcept nogil:
        cdef const double *sums = self.space.reduction.sums
        if not self.is_updating:
            return theta
        self.is_updating, self.typical = False, sqrt(sums[CG_SUM_H] / sums[CG_SUM_INVERSE])
        cdef double yDy = sums[CG_NEW_YDY] if self.in_use else self.line.products.yy
        return self.line.step * self.line.products.dy / yDy
