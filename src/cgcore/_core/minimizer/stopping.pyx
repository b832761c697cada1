"""The tolerances that a user can give, the caps, and the reason for a run that can go no further.

verdict.pyx has the test of success for a run without a tolerance.
"""

cimport cython
from libc.math cimport INFINITY, NAN, fabs, sqrt

from cgcore._core.iterate cimport Line
from cgcore._core.linalg.pool cimport cg_clock
from cgcore._core.minimizer.noise cimport NoiseLevel
from cgcore._core.minimizer.scale cimport Scale
from cgcore._core.searches cimport Search

# After a step of this length, a run would only crawl along the edge of overflow.
cdef const double ESCAPE = 1e40
# f is unbounded if it falls by so many times the size of f and g at the start.
cdef const double UNBOUNDED_FALL = 1e10
cdef const double LEVELLING = 1e-3  # A gradient under this share of its first size has shrunk.


@cython.final
cdef class Termination:
    def __init__(self, Scale scale, double gtol, bint verifies, double norm, bint scale_gtol,
                 double ftol, double fatol, double least_reduction, double maxiter,
                 double maxfun, double maxtime):
        self.scale, self.verifies = scale, verifies
        self.reduction_test = ReductionTest(least_reduction)
        if norm != INFINITY and scale.units != NULL:
            self.tested = scale.space.allocate(1)
        self.gtol, self.norm, self.scale_gtol, self.ftol = gtol, norm, scale_gtol, ftol
        self.fatol = fatol
        self.maxiter, self.maxfun, self.maxtime = maxiter, maxfun, maxtime

    cdef void start(self) noexcept nogil:
        self.rounding_steps = self.progress_nit = self.spent = 0
        self.start_f, self.saw_minus_infinity = NAN, False
        self.reduction_test.start()
        self.deadline = cg_clock() + self.maxtime if self.maxtime < INFINITY else INFINITY

    cdef bint accepts_decrement(self) noexcept nogil:
        """Return whether it is a success that f can show no further decrease."""
        return self.verifies or self.reduction_test.is_on()

    cdef double norm_of(self, const double *gradient) noexcept nogil:
        """Return the norm of the masked gradient, in the user's units."""
        gradient = self.scale.line.masked(gradient, self.tested)
        if not self.scale.has_units:
            return self.scale.space.norm(gradient, self.norm)
        if self.tested == NULL:
            return self.scale.space.reduction.largest(self.scale.largest(gradient))
        self.scale.divide(gradient, self.tested)
        return self.scale.space.norm(self.tested, self.norm)

    cdef void note_progress(self, long long nit) noexcept nogil:
        self.progress_nit, self.rounding_steps = nit, 0

    cdef Reason after_step(self, Line line, long long nit, NoiseLevel noise) noexcept nogil:
        """Note a new iterate, and return any reason to give up there."""
        cdef double largest = line.products.largest
        self.reduction_test.note_iterate(line.f, line.step != 0)
        if nit == 0:
            self.start_f = self.progress_f = line.f
            self.start_largest = self.progress_largest = largest
            self.progress_nit = 0
            self.saw_minus_infinity = False
        if self.is_progress(line.f, noise):
            self.progress_f, self.progress_nit = line.f, nit
        if largest < PROGRESS_IN_G * self.progress_largest:
            self.progress_largest, self.progress_nit = largest, nit
        # Without this count, noisy fits take 15% more calls.
        if self.verifies and self.progress_nit < nit and self.is_rounding_step(line, noise):
            self.rounding_steps += 1
        else:
            self.rounding_steps = 0
        if (line.longest > ESCAPE or line.products.dd == INFINITY) and self.unbounded(line):
            return UNBOUNDED
        return MAXITER if self.is_last(nit) else RUNNING

    cdef bint is_rounding_step(self, Line line, NoiseLevel noise) noexcept nogil:
        """Return whether the step has promised less than the noise that f has shown, or has
        promised less than its rounding and hardly moved x."""
        cdef double promise = -line.step * line.origin.slope
        return 0 < promise <= noise.seen() or 0 < promise <= noise.level(line.f) and (
            line.last_length <= sqrt(line.epsilon) * line.space.norm(line.v.x, 2))

    cdef bint has_plunged(self, Line line) noexcept nogil:
        """Near a minimum, however deep, the gradient would have shrunk."""
        return (self.start_f - line.f > UNBOUNDED_FALL * (fabs(self.start_f) + self.start_largest)
                and not line.largest < LEVELLING * self.start_largest)

    cdef bint unbounded(self, Line line) noexcept nogil:
        return self.has_plunged(line) or (self.saw_minus_infinity and line.f < self.start_f
                                          and not line.largest < LEVELLING * self.start_largest)

    cdef Reason explain(self, Line line, bint blocked, bint mismatch) noexcept nogil:
        if self.unbounded(line):
            return UNBOUNDED
        if blocked:
            return NOT_FINITE
        return BAD_GRADIENT if mismatch else PRECISION


# L-BFGS-B's stopping test on f, made safe. Only cgcore.compat turns it on.
#
# A step is short if (f_old - f) / max(|f_old|, |f|, 1) <= tolerance. L-BFGS-B stops at the first.
# Here that takes more evidence, and a search that met a value that is not finite gives none.

@cython.final
cdef class ReductionTest:
    def __init__(self, double tolerance):
        self.tolerance = tolerance

    cdef void start(self) noexcept nogil:
        self.last_f, self.blocked, self.short_steps = NAN, False, 0

    cdef bint holds_at_kink(self, Search search) noexcept nogil:
        """Call it after a failed search along steepest descent. A slope that has turned upward
        bounds the decrease to be had, whereas a wrong gradient goes on promising one."""
        return -search.turning_step * search.origin.slope <= self.least(self.last_f)
