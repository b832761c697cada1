"""What a run gathers for result.hess_inv. cgcore/_result/inverse.py makes the operator of it."""

cimport cython

from cgcore._core.directions.scalcg.pairs cimport Pairs
from cgcore._core.directions.scalcg.scalcg cimport Scalcg
from cgcore._core.iterate.procedure cimport Procedure
from cgcore._core.linalg.arrays cimport data
from cgcore._core.linalg.bounds cimport Bounds, lower_bound, upper_bound
from cgcore._core.linalg.kernels cimport NO_TERMS
from cgcore._core.linalg.space cimport Space
from cgcore._core.minimizer.examination cimport Examination
from cgcore._core.minimizer.scale cimport Scale
from cgcore._core.minimizer.termination cimport RUNNING, Reason

import numpy as np


@cython.final
cdef class FinalStep:
    """The step to the latest iterate, whenever the run may end there."""

    def __init__(self, Scale scale):
        self.scale, self.line = scale, scale.line

    cdef void forget(self) noexcept nogil:
        self.recorded = False

    cdef bint make_room(self) noexcept with gil:
        try:
            self.s = self.line.space.allocate(2)
            self.y = self.s + self.line.space.stride
        except MemoryError:
            pass  # the run goes on, and its matrix lacks this step
        return self.s != NULL

    cdef void record(self, const double *gradient, bint is_newest_pair) noexcept nogil:
        """Before the vectors move to the accepted trial."""
        cdef const Bounds *box = self.line.space.box
        cdef const double *x = self.line.v.x
        cdef double unit
        cdef Py_ssize_t i
        self.recorded, self.is_newest_pair = self.s != NULL or self.make_room(), is_newest_pair
        if not self.recorded:
            return
        self.line.write(self.s)
        for i in range(self.line.space.n):
            unit = self.scale.unit(i)
            self.s[i] = (self.s[i] - x[i]) * unit
            self.y[i] = (gradient[i] - self.line.v.g[i]) / unit
            if self.s[i] == 0 and not lower_bound(box, i) < x[i] < upper_bound(box, i):
                self.y[i] = 0

    def matrix(self, Scalcg direction):
        """In the user's units: the s and the y of each pair as rows, oldest first, and the
        diagonal that the updates start from, but for a factor."""
        cdef Pairs pairs = direction.H.pairs
        cdef Space space = self.line.space
        cdef Py_ssize_t i, n = space.n
        cdef Py_ssize_t count = max(0, pairs.count - (self.recorded and self.is_newest_pair))
        s, y = np.empty((2, count + self.recorded, n))
        for i in range(count):
            space.combine(pairs.order[i].step, pairs.order[i].d, &NO_TERMS, data(s) + i * n)
            self.scale.multiply(data(s) + i * n, data(s) + i * n)
            self.scale.divide(pairs.order[i].y, data(y) + i * n)
        if self.recorded:
            space.copy(self.s, data(s) + count * n)
            space.copy(self.y, data(y) + count * n)
        diagonal = np.ones(n)
        direction.H.initial.write_diagonal(data(diagonal))
        for _ in range(2):
            self.scale.multiply(data(diagonal), data(diagonal))
        return s, y, diagonal


@cython.final
cdef class HessianProbes:
    """Runs _core/probes/hessian.py at the point that the run returns."""

    def __init__(self, Examination examination):
        self.examination, self.procedure = examination, Procedure(examination.line)

    cdef void start(self) noexcept nogil:
        self.reason = RUNNING

    cdef bint advance(self, Reason reason, const double *curvature,
                      const double *gradient) noexcept with gil:
        """Begin, or pass on the last answer. Return whether a probe has been written."""
        if self.reason != RUNNING:
            return self.procedure.resume(gradient)
        self.reason, self.procedure.result = reason, None
        try:
            from cgcore._core.probes.hessian import invert_hessian
            generator = invert_hessian(self.examination.site(curvature))
        except BaseException as error:
            return self.procedure.fail(error)
        return self.procedure.begin(generator)

    def finding(self):
        """None unless the probes have run to their end."""
        return None if self.reason == RUNNING else self.procedure.result
