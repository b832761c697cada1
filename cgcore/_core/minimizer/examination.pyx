"""Starts the procedures of _core/probes/decrement.py at the iterate, and keeps what they find."""

cimport cython
from libc.float cimport DBL_EPSILON, DBL_MIN
from libc.math cimport INFINITY, NAN, fabs, isnan, pow, sqrt

from cgcore._core.iterate.procedure cimport Procedure
from cgcore._core.linalg.arrays cimport data
from cgcore._core.linalg.bounds cimport lower_bound, upper_bound
from cgcore._core.minimizer.noise cimport FINEST_CHANGE, NoiseLevel
from cgcore._core.minimizer.scale cimport Scale

import numpy as np

cdef const double FLAT_CHANGE = 1e6  # noise levels over its size, taken for a variable with no curvature
cdef const double ALIKE = 1e-4


@cython.final
cdef class Examination:
    def __init__(self, Scale scale, NoiseLevel noise):
        self.line, self.scale, self.noise = scale.line, scale, noise
        self.procedure = Procedure(self.line)

    cdef void start(self) noexcept nogil:
        self.continues, self.has_found_lower, self.decrement = False, False, NAN

    cdef bint begin(self, Question question, const double *curvature,
                    bint passes) noexcept with gil:
        """Return whether a probe has been written. `curvature` is that of the differences, and
        `passes` says that the gradient test holds."""
        self.question = question
        try:
            from cgcore._core.probes.decrement import Examiner
            if not self.continues:
                self.examiner, self.continues = Examiner(), True
            site = self.site(curvature)
        except BaseException as error:
            return self.procedure.fail(error)
        if question == NOISE:
            return self.procedure.begin(self.examiner.noise(site))
        if question == COST_OF_MISMATCH:
            return self.procedure.begin(self.examiner.mismatch(site))
        if question == SYMMETRY:
            return self.procedure.begin(self.examiner.symmetry(site, self.twin, self.other_twin))
        measured = self.noise.measured_near(self.line.f) if self.noise.is_measured() else NAN
        return self.procedure.begin(self.examiner.decrement(site, measured, passes))

    cdef bint finds_twins(self, const double *curvature) noexcept nogil:
        """Two variables that no step can have told apart, as from a start of equal values."""
        cdef const double *x = self.line.v.x
        cdef Py_ssize_t i, j
        for i in range(self.line.space.n if curvature != NULL else 0):
            for j in range(i):
                if (fabs(x[i] - x[j]) <= ALIKE * fabs(x[i])
                        and fabs(curvature[i] - curvature[j]) < ALIKE * curvature[i]):
                    self.twin, self.other_twin = i, j
                    return True
        return False

    cdef object site(self, const double *curvature):
        from cgcore._core.probes.site import Neighbourhood
        cdef Py_ssize_t i, n = self.line.space.n
        cdef double unit, second
        g, sizes, lengths = [np.empty(n) for _ in range(3)]
        units = np.empty(n) if self.scale.has_units else np.broadcast_to(1.0, n)
        lower, upper = np.broadcast_to(-INFINITY, n), np.broadcast_to(INFINITY, n)
        if self.line.box is not None:
            lower, upper = np.empty((2, n))
        for i in range(n):
            unit = self.scale.unit(i)
            if self.scale.has_units:
                data(units)[i] = unit
            if self.line.box is not None:
                data(lower)[i] = lower_bound(self.line.space.box, i)
                data(upper)[i] = upper_bound(self.line.space.box, i)
            data(sizes)[i] = self.scale.size(i) / unit
            data(g)[i] = self.line.masked_entry(i)
            second = self.scale.curvature if curvature == NULL else curvature[i] * unit * unit
            if 0 < second < INFINITY:
                data(lengths)[i] = 1 / sqrt(second)
            else:
                data(lengths)[i] = (data(sizes)[i] or 1) / sqrt(
                    FLAT_CHANGE * self.noise.level(self.line.f) or 1)
        return Neighbourhood(
            self.procedure.copy_of(self.line.v.x), self.line.f, g, units, sizes, lengths, lower,
            upper,
            max(DBL_EPSILON * fabs(self.line.f), self.least_noise(lengths), DBL_MIN),
            self.noise.best.start_f - self.line.f, self.line.differenced,
            self.line.space.reduction.sum)

    cdef double least_noise(self, lengths) noexcept:
        cdef double terms = 0
        cdef Py_ssize_t i
        for i in range(self.line.space.n):
            terms += pow(self.line.v.x[i] / data(lengths)[i], 2)
        return FINEST_CHANGE * self.line.space.reduction.total(terms)

    cdef void conclude(self) noexcept with gil:
        self.at_minimum = self.found_lower = False
        finding, self.procedure.result = self.procedure.result, None
        if finding is None:  # it raised
            return
        try:
            if not isnan(finding.noise):
                self.noise.set_measured(finding.noise)
            if self.question != NOISE:
                self.converges = not finding.decrement > self.decrement / 2
                self.decrement, self.at_minimum = finding.decrement, finding.at_minimum
            if finding.step is not None:
                self.procedure.aim(finding.step)
                self.found_lower = self.has_found_lower = True
        except BaseException as error:
            self.procedure.fail(error)
