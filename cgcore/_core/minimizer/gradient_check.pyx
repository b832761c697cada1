"""Compares differences of f with the gradient, along the steepest descent."""

cimport cython
from libc.math cimport INFINITY

from cgcore._core.minimizer.measurement cimport Measurement
from cgcore._core.minimizer.noise cimport NoiseLevel
from cgcore._core.minimizer.phases cimport DONE, VALUE, Request
from cgcore._core.minimizer.scale cimport Scale
from cgcore._core.searches.diagnosis cimport Diagnosis
from cgcore._core.searches.search cimport TRY_AGAIN, SearchLimits

cdef const double FIRST_STEP = 1e-10  # of the size of x: where the differences begin


@cython.final
cdef class GradientCheck(Measurement):
    def __init__(self, Scale scale, NoiseLevel noise):
        Measurement.__init__(self, scale)
        self.diagnosis, self.noise = Diagnosis(), noise

    cdef Request start(self, double longest) noexcept nogil:
        """The line is that of steepest descent, and allows that step."""
        cdef double size = self.space.norm(self.line.v.x, INFINITY) or 1
        cdef double step = FIRST_STEP * size / self.space.norm(self.line.v.d, INFINITY)
        cdef SearchLimits limits = SearchLimits(longest, 0, -INFINITY, 0)
        if not (self.line.origin.slope < 0 and 0 < step < INFINITY):
            self.diagnosis.forget()
            return DONE
        self.length = self.scale.length(2)
        self.diagnosis.start(&self.line.origin, step, &limits)
        self.diagnosis.configure(self.noise.level(self.line.f), self.line.box is not None)
        self.line.place(self.diagnosis.step)
        return VALUE

    cdef Request read(self, const double *gradient) noexcept nogil:
        self.noise.best.note_trial(gradient)
        if self.diagnosis.update(self.line.trial) != TRY_AGAIN:
            return DONE
        self.line.place(self.diagnosis.step)
        return VALUE
