"""The stopping tests, the caps, and the reason for a run that can go no further."""

cimport cython
from libc.math cimport INFINITY, NAN, fabs, sqrt

from cgcore._core.iterate.line cimport Line
from cgcore._core.linalg.system cimport cg_clock
from cgcore._core.minimizer.noise cimport NoiseLevel
from cgcore._core.minimizer.reduction_test cimport ReductionTest
from cgcore._core.minimizer.scale cimport Scale

cdef const double PROGRESS_IN_F = 1e-12  # the relative fall that counts as progress
cdef const double PROGRESS_IN_G = 0.6  # the share of max|g| that does
cdef const double RETEST = 0.5  # of max|g|, at which a point that was not final is tested again
# The length of a step past which a run would only crawl along overflow.
cdef const double ESCAPE = 1e100
cdef const double UNBOUNDED_FALL = 1e10  # times the size of f and g at the start
cdef const double LEVELLING = 1e-3  # the share of its first size below which a gradient has shrunk


@cython.final
cdef class Termination:
    def __init__(self, Scale scale, double gtol, bint verifies, double norm, bint scale_gtol,
                 double ftol, double least_reduction, double maxiter, double maxfun,
                 double maxtime):
        self.scale, self.verifies = scale, verifies
        self.reduction_test = ReductionTest(least_reduction)
        if norm != INFINITY and scale.units != NULL:
            self.tested = scale.space.allocate(1)
        self.gtol, self.norm, self.scale_gtol, self.ftol = gtol, norm, scale_gtol, ftol
        self.maxiter, self.maxfun, self.maxtime = maxiter, maxfun, maxtime

    cdef void start(self) noexcept nogil:
        self.target, self.rounding_steps, self.progress_nit, self.spent = INFINITY, 0, 0, 0
        self.start_f, self.saw_minus_infinity = NAN, False
        self.reduction_test.start()
        self.deadline = cg_clock() + self.maxtime if self.maxtime < INFINITY else INFINITY

    cdef bint accepts_decrement(self) noexcept nogil:
        """Whether it is a success that f can show no further decrease."""
        return self.verifies or self.reduction_test.is_on()

    cdef double norm_of(self, const double *gradient) noexcept nogil:
        """Of the masked gradient, in the user's units."""
        gradient = self.scale.line.masked(gradient, self.tested)
        if not self.scale.has_units:
            return self.scale.space.norm(gradient, self.norm)
        if self.tested == NULL:
            return self.scale.space.reduction.largest(self.scale.largest(gradient))
        self.scale.divide(gradient, self.tested)
        return self.scale.space.norm(self.tested, self.norm)

    cdef void put_off(self, double largest) noexcept nogil:
        """The gradient test has passed too early, and waits until max|g| has fallen from this."""
        self.target = RETEST * largest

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
        if line.f < self.progress_f - max(max(PROGRESS_IN_F, line.epsilon) * fabs(line.f),
                                          noise.seen()):
            self.progress_f, self.progress_nit = line.f, nit
        if largest < PROGRESS_IN_G * self.progress_largest:
            self.progress_largest, self.progress_nit = largest, nit
        if self.verifies and self.progress_nit < nit and self.is_rounding_step(line, noise):
            self.rounding_steps += 1
        else:
            self.rounding_steps = 0
        if (line.longest > ESCAPE or line.products.dd == INFINITY) and self.unbounded(line):
            return UNBOUNDED
        return MAXITER if self.is_last(nit) else RUNNING

    cdef bint is_rounding_step(self, Line line, NoiseLevel noise) noexcept nogil:
        """The norm takes a pass, so it waits for a step whose promise f could not show."""
        return (0 < -line.step * line.origin.slope <= noise.level(line.f)
                and line.last_length <= sqrt(line.epsilon) * line.space.norm(line.v.x, 2))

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
