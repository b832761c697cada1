"""What a run gathers for result.hess_inv. cgcore/_result/inverse.py makes the operator of it."""

cimport cython
from libc.float cimport DBL_MIN
from libc.math cimport pow

from cgcore._core.directions.learning cimport Procedure
from cgcore._core.directions.memory cimport Pairs
from cgcore._core.directions.scalcg cimport Scalcg
from cgcore._core.linalg.arrays cimport data
from cgcore._core.linalg.bounds cimport Bounds, lower_bound, upper_bound
from cgcore._core.linalg.kernels cimport NO_TERMS
from cgcore._core.linalg.space cimport Space
from cgcore._core.minimizer.measurements cimport Measurement, NoiseTable
from cgcore._core.minimizer.phases cimport DONE, PROBE_VALUE_AND_GRADIENT, VALUE, Request
from cgcore._core.minimizer.scale cimport Scale
from cgcore._core.minimizer.stopping cimport RUNNING, Reason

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
            space.combine(pairs.step[i], pairs.d[i], &NO_TERMS, data(s) + i * n)
            self.scale.multiply(data(s) + i * n, data(s) + i * n)
            self.scale.divide(pairs.y[i], data(y) + i * n)
        if self.recorded:
            space.copy(self.s, data(s) + count * n)
            space.copy(self.y, data(y) + count * n)
        diagonal = np.ones(n)
        direction.H.initial.write_diagonal(data(diagonal))
        for _ in range(2):
            self.scale.multiply(data(diagonal), data(diagonal))
        return s, y, diagonal


@cython.final
cdef class HessianProbes(Measurement):
    """Measures the noise at the point that the run returns, and runs probes/hessian.py there."""

    def __init__(self, NoiseTable table):
        Measurement.__init__(self, table.scale)
        self.table, self.procedure = table, Procedure(table.line)

    cdef void forget(self) noexcept nogil:
        self.reason, self.measures_noise = RUNNING, True

    cdef Request start(self, Reason reason, const double *curvature) noexcept nogil:
        self.reason, self.curvature = reason, curvature
        return self.table.start(curvature) or self.begin()

    cdef Request read(self, const double *gradient) noexcept nogil:
        if self.measures_noise:
            return self.table.read(NULL) or self.begin()
        return self.request(self.procedure.resume(gradient))

    cdef Request begin(self) noexcept with gil:
        self.measures_noise = False
        try:
            from cgcore._core.probes.hessian import invert_hessian
            generator = invert_hessian(self.neighbourhood())
        except BaseException as error:
            return self.request(self.procedure.fail(error))
        return self.request(self.procedure.begin(generator))

    cdef Request request(self, bint has_probe) noexcept nogil:
        if not has_probe:
            return DONE
        return PROBE_VALUE_AND_GRADIENT if self.procedure.wants_gradient else VALUE

    cdef object neighbourhood(self):
        from cgcore._core.probes.neighbourhood import Neighbourhood
        cdef Py_ssize_t i
        columns = np.zeros((6, self.space.n))
        for i in range(self.space.n):
            columns[:, i] = (
                self.line.v.x[i], self.scale.unit(i), self.scale.size(i) / self.scale.unit(i),
                0 if self.curvature == NULL else self.curvature[i] * pow(self.scale.unit(i), 2),
                lower_bound(self.space.box, i), upper_bound(self.space.box, i))
        return Neighbourhood(
            *columns, self.line.f, self.table.noise.best.start_f - self.line.f,
            max(self.table.noise.here(self.line.f), DBL_MIN), self.line.epsilon,
            self.line.differenced)

    def take_finding(self):
        """None unless the probes have run to their end. It keeps no reference."""
        finding = self.procedure.take_result()
        return None if self.measures_noise else finding
