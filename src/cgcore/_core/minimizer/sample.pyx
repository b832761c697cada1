"""Samples the curvature of a large problem along a few directions, and keeps none of them.

They are those of conjugate gradients on H s = b, with the method's own matrix as the
preconditioner. b is the gradient plus a pseudo-random vector. That has a part along every
eigenvector, and the part stays in the residual until the model has seen the curvature there. So a
residual that has vanished shows that nothing is hidden, however few directions it took.
"""

cimport cython
from libc.math cimport INFINITY, isfinite, sqrt

from cgcore._core.iterate cimport RESIDUAL
from cgcore._core.linalg.flags cimport set_flag
from cgcore._core.minimizer.measurements cimport irregular
from cgcore._core.minimizer.model cimport Model
from cgcore._core.minimizer.phases cimport Request
from cgcore._core.minimizer.probe cimport CLEAR, Demands, DirectionSet, GradientProbe
from cgcore._core.minimizer.scale cimport NEAR

cdef const Py_ssize_t FEW_DIRECTIONS = 4, WARM_DIRECTIONS = 2
cdef const long long RUN_SHARE = 24  # A run affords one direction for so many of its gradients.
# By differences, a sample may take so many calls if that is more than its few directions.
cdef const Py_ssize_t DIFFERENCED_CALLS = 400
cdef const int MOST_DOUBLINGS = 3  # Each veto doubles the budget, up to so many times.
# The residual is counted in directions. A hidden one leaves less than this once in 10,000 draws.
cdef const double NONE_LEFT = 1e-8
cdef const double MEAN_SQUARE = 7.0 / 12  # This is the mean square of `irregular`.
# The gradient has this weight in b. At 1, the two parts could cancel.
cdef const double GRADIENT_SHARE = 0.7


@cython.final
cdef class Sample(DirectionSet):
    def __init__(self, Model model):
        DirectionSet.__init__(self, model)
        self.probe = GradientProbe(model)

    cdef void start(self, long long gradients, int vetoes, bint is_warm) noexcept nogil:
        """A warm run's matrix has stood a verification already, in the last run."""
        cdef Py_ssize_t i, free = 0
        for i in range(self.space.n):
            if not self.line.is_active(i):
                set_flag(self.model.free, i)
                free += 1
        cdef Py_ssize_t few = FEW_DIRECTIONS
        if self.line.differenced:
            few = max(DIFFERENCED_CALLS // self.space.total, few)
        self.budget = max(few << min(vetoes, MOST_DOUBLINGS), gradients // RUN_SHARE)
        self.budget = min(WARM_DIRECTIONS if is_warm else self.budget,
                          <Py_ssize_t>self.model.total(free))
        self.count, self.residual = 0, self.line.lend(RESIDUAL)
        self.probe.prepare(Demands(CLEAR, 0, NEAR))
        self.draw_residual(vetoes)

    cdef void draw_residual(self, int draw) noexcept nogil:
        """The two parts of b weigh about the same in the method's matrix."""
        cdef double *r = self.residual
        cdef double *g = self.line.v.d
        cdef double largest = self.space.norm(self.line.masked(self.line.v.g), INFINITY) or 1
        cdef Py_ssize_t i
        for i in range(self.space.n):
            r[i] = irregular(self.space.first + i, draw) if self.model.is_free(i) else 0
            self.line.aim(i, self.line.masked_entry(i) / largest)
        cdef double weight = GRADIENT_SHARE * sqrt(self.weight_of(r) / self.weight_of(g))
        self.update_residual(-weight if weight < INFINITY else 0, g)

    cdef void update_residual(self, double weight, const double *y) noexcept nogil:
        self.space.add(-weight, y, self.residual)
        self.unresolved = self.model.dot(self.residual, self.residual) / MEAN_SQUARE

    cdef double weight_of(self, const double *u) noexcept nogil:
        """Return u'Hu for the method's matrix H, and leave -Hu in the scratch vector."""
        self.model.direction.step_for(u, self.line.scratch())
        return -self.model.dot(u, self.line.scratch())

    cdef bint has_next(self) noexcept nogil:
        return self.count < self.budget and self.unresolved > NONE_LEFT

    cdef Request next(self) noexcept nogil:
        cdef double weight = self.weight_of(self.residual)
        cdef double beta = -weight / self.last_product if self.count else 0
        cdef const double *z = self.line.scratch()
        cdef Py_ssize_t i
        for i in range(self.space.n):
            self.line.aim(i, z[i] + beta * self.line.v.d[i] if self.model.is_free(i) else 0)
        cdef Request request = self.probe.start()
        self.reading = self.probe.reading
        return request

    cdef Request read(self, const double *gradient) noexcept nogil:
        cdef Request request = self.probe.read(gradient)
        self.reading = self.probe.reading
        return request

    cdef void add(self) noexcept nogil:
        self.count += 1
        if not isfinite(self.reading.axis.curvature):
            self.budget = 0
            return
        self.last_product = self.model.dot(self.line.v.d, self.residual)
        self.model.add(&self.reading)
        if not self.reading.is_flat:
            self.update_residual(self.last_product / self.reading.axis.curvature,
                                 self.line.scratch())

    cdef bint wants_ray(self, bint is_soft) noexcept nogil:
        """No direction is kept, so none can wait. The ray may overwrite the residual, and so ends
        the sample."""
        if self.reading.is_flat or self.reading.axis.curvature < 0:
            self.budget = 0
        return self.budget == 0
