"""The best point found, so that no stop loses it.

Usually that costs nothing: it is the iterate, or a trial on the line in hand. Only a move to
a higher point needs a copy. Values within TIE of each other count as equal, and then the
later iterate is the better, since its gradient has been shrinking.
"""

cimport cython
from libc.float cimport DBL_MAX
from libc.math cimport INFINITY, NAN, fabs, isfinite, isnan
from libc.string cimport memcpy

from cgcore._core.iterate.line cimport LOWEST_GRADIENT, Line
from cgcore._core.linalg.bounds cimport clamp
from cgcore._core.linalg.box_passes cimport place_box_range
from cgcore._core.linalg.kernels cimport cg_line
from cgcore._core.linalg.passes cimport Pass, place_range
from cgcore._core.linalg.space cimport Space

cdef const double TIE = 1e-14


cdef void place_alone(Space space, const cg_line *line, double step, double *out) noexcept nogil:
    cdef Pass p
    space.prepare(&p, line, NULL)
    p.step, p.out = step, out
    if space.box == NULL:
        place_range(&p, 0, space.n, NULL, NULL)
    else:
        place_box_range(&p, 0, space.n, NULL, NULL)


@cython.final
cdef class Best:
    def __init__(self, Line line, bint nonmonotone):
        self.line = line
        if nonmonotone:
            self.kept = line.space.allocate(2)

    cdef int make_room(self) noexcept with gil:
        """A monotone search rises only within the noise of f, so it gets room when it does."""
        try:
            self.kept = self.line.space.allocate(2)
        except MemoryError:
            pass  # the run goes on, and ends within that noise of its best
        return self.kept != NULL

    cdef void start(self) noexcept nogil:
        self.start_f = self.least_f = self.inherited_f = self.failed_f = NAN
        self.f = self.kept_f = INFINITY

    cdef void inherit(self, double start_f) noexcept nogil:
        self.inherited_f = start_f

    cdef void note_start(self, double f) noexcept nogil:
        self.start_f, self.least_f = self.inherited_f if self.inherited_f > f else f, f
        self.kept_f = INFINITY

    cdef bint weigh_failed_start(self) noexcept nogil:
        """Return whether it is the first, which is kept in case a second one fails too."""
        if not isnan(self.failed_f):
            self.kept_f = self.failed_f
            return False
        self.failed_f = INFINITY
        if isfinite(self.line.f):
            self.keep(0, self.line.f, self.line.v.g)
            self.failed_f = self.kept_f
        return True

    cdef double write(self, double *out) noexcept nogil:
        """At any time: the best point, in the scaled variables. Return f there. It may be called
        from another thread, so it leaves the pool alone."""
        cdef size_t size = self.line.space.n * sizeof(double)
        cdef cg_line along = self.line.view()
        if self.kept_f < min(self.f, self.line.f):
            memcpy(out, self.kept, size)
            return self.kept_f
        if self.f < INFINITY:
            place_alone(self.line.space, &self.line.v, self.step, out)
            return self.f
        if self.line.moving:
            place_alone(self.line.space, &along, self.line.step, out)
        else:
            memcpy(out, self.line.v.x, size)
        return self.line.f

    cdef void note_trial(self, const double *gradient, bint wins_ties=False) noexcept nogil:
        """Call it for a trial that may not become the iterate."""
        cdef double f = self.line.trial.f
        if f < self.f and (f <= self.line.f if wins_ties else f < self.line.f - TIE * fabs(f)):
            self.step, self.f, self.has_gradient = self.line.step, f, gradient != NULL
            if gradient != NULL:
                self.line.space.copy(gradient, self.line.lend(LOWEST_GRADIENT))

    cdef void discard_trial(self) noexcept nogil:
        """The gradient of the trial in hand has proved not to be finite."""
        if self.step == self.line.step:
            self.f = INFINITY

    cdef void before_move(self) noexcept nogil:
        """The iterate is about to become line.trial."""
        cdef double f = self.line.trial.f
        cdef bint from_trial = self.f < INFINITY and self.has_gradient
        cdef double left = self.f if from_trial else self.line.f
        self.least_f = min(self.least_f, left, f)
        if f <= min(min(self.least_f, self.kept_f) + TIE * fabs(f), self.start_f):
            self.kept_f = INFINITY
        elif from_trial:
            self.keep_trial()
        elif left < f and self.has_room_for(left):
            self.line.space.copy(self.line.v.x, self.kept)
            self.line.space.copy(self.line.v.g, self.kept + self.line.space.stride)
        self.f = INFINITY

    cdef bint has_room_for(self, double f) noexcept nogil:
        """If so, the caller fills it."""
        if not (f < self.kept_f and (self.kept != NULL or self.make_room())):
            return False
        self.kept_f = f
        return True

    cdef void keep(self, double step, double f, const double *gradient) noexcept nogil:
        if self.has_room_for(f):
            self.line.space.place(&self.line.v, step, self.kept)
            self.line.space.copy(gradient, self.kept + self.line.space.stride)

    cdef void keep_trial(self) noexcept nogil:
        """The line is about to be given up, without a move to its lowest trial."""
        if self.f < INFINITY and self.has_gradient:
            self.keep(self.step, self.f, self.line.lent(LOWEST_GRADIENT))
        self.f = INFINITY

    cdef void note_probe(self, const double *gradient) noexcept nogil:
        cdef double f = self.line.trial.f
        if gradient != NULL and f < self.line.f - TIE * fabs(f):
            self.keep(self.line.step, f, gradient)

    cdef void note_overflow(self, double f, const double *gradient) noexcept nogil:
        """The trial is of no use to a search. If only its slope g'd is to blame, it competes."""
        if -INFINITY < f < self.line.f - TIE * fabs(f) and self.line.space.all_finite(gradient):
            self.keep(self.line.step, f, gradient)

    cdef void rescale(self, const double *factors) noexcept nogil:
        cdef double *g = self.kept + self.line.space.stride
        cdef Py_ssize_t i
        if self.kept_f == INFINITY:
            return
        self.line.space.divide(self.kept, factors, self.kept)
        for i in range(self.line.space.n):
            if isfinite(g[i]):
                g[i] = clamp(g[i] * factors[i], -DBL_MAX, DBL_MAX)

    cdef void restore(self) noexcept nogil:
        """Make the kept point the iterate, if it is the better."""
        if self.kept_f < INFINITY and not self.line.f <= self.kept_f:
            self.line.restore(self.kept, self.kept + self.line.space.stride, self.kept_f)
