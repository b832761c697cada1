"""The stopping tests, the caps, and the reason for a run that can go no further."""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs

from cgcore._core.iterate.line cimport Line
from cgcore._core.linalg.system cimport cg_clock
from cgcore._core.minimizer.reduction_test cimport ReductionTest
from cgcore._core.minimizer.scale cimport Scale, Survey

cdef const double ROUNDING_STEP = 1e-13  # of |x|
cdef const double PROGRESS_IN_F = 1e-12  # the relative fall that counts as progress
cdef const double PROGRESS_IN_G = 0.6  # the share of max|g| that does
cdef const double SMALL_STEP = 1e-5, MODEST_STEP = 1e-2  # relative to the size of x
cdef const double SMALL_DECREASE = 1e-9  # relative to the fall of f since the start
cdef const double SMALL_SHARE = 3e-8  # relative to |f|, where that is less than the fall
cdef const double MEANINGLESS = 1e-2  # of its peak: a gradient that has fallen no further proves nothing
cdef const double STRICT = 1e-2  # the factor on what is small, once such a gradient has passed
cdef const double RETEST = 0.5  # the share of max|g| at which a success that was refused is tried again
cdef const double ESCAPE = 1e100  # the length of a step past which a run would only crawl along overflow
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
        self.target, self.strictness, self.rounding_steps = INFINITY, 1, 0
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

    cdef bint is_small(self, Survey survey, double decrease, double f,
                       const double *curvature) noexcept nogil:
        """Whether the next step, which promises that decrease, is small on the variables' own
        scales. Near a flat minimum, the decrease shrinks much faster than the step."""
        cdef double fall = self.start_f - f
        cdef double small = max(SMALL_DECREASE * fall, SMALL_SHARE * min(fabs(f), fall))
        if self.scale.lone_decrease(curvature) > small:
            return False
        return survey.step <= self.strictness * SMALL_STEP or (
            survey.step <= MODEST_STEP and decrease <= self.strictness * small)

    cdef void tighten(self, double largest, Survey survey) noexcept nogil:
        """The gradient test has passed too early, and is put off until max|g| has fallen. If it
        was far too early, it says nothing in these units, and the other tests carry the load."""
        self.target = RETEST * largest
        if survey.largest > MEANINGLESS:
            self.strictness = STRICT

    cdef void note_progress(self, long long nit) noexcept nogil:
        self.progress_nit, self.rounding_steps = nit, 0

    cdef Reason after_step(self, Line line, bint searched, long long nit,
                           double noise) noexcept nogil:
        """Note a new iterate that fails the gradient test, and apply the other tests."""
        cdef double largest = line.products.largest
        self.reduction_test.note_iterate(line.f, line.step != 0)
        if nit == 0:
            self.start_f = self.progress_f = line.f
            self.start_largest = self.progress_largest = largest
            self.progress_nit = 0
            self.saw_minus_infinity = False
        if line.f < self.progress_f - max(PROGRESS_IN_F * fabs(line.f), noise):
            self.progress_f, self.progress_nit = line.f, nit
        if largest < PROGRESS_IN_G * self.progress_largest:
            self.progress_largest, self.progress_nit = largest, nit
        if self.verifies and self.progress_nit < nit and self.is_rounding_step(line):
            self.rounding_steps += 1
        else:
            self.rounding_steps = 0
        if searched and 0 < -line.step * line.origin.slope <= self.ftol * fabs(line.f):
            return FTOL
        if (line.longest > ESCAPE or line.products.dd == INFINITY) and self.unbounded(line):
            return UNBOUNDED
        return MAXITER if nit >= self.maxiter else RUNNING

    cdef bint is_rounding_step(self, Line line) noexcept nogil:
        """The norm takes a pass, so it waits for a step whose promise f could not show."""
        return (0 < -line.step * line.origin.slope <= DBL_EPSILON * fabs(line.f)
                and line.last_length <= ROUNDING_STEP * line.space.norm(line.v.x, 2))

    cdef bint unbounded(self, Line line) noexcept nogil:
        """Near a minimum, however deep, the gradient would have shrunk."""
        if not line.f < self.start_f or line.largest < LEVELLING * self.start_largest:
            return False
        cdef double size = fabs(self.start_f) + self.start_largest
        return self.saw_minus_infinity or self.start_f - line.f > UNBOUNDED_FALL * size

    cdef Reason explain(self, Line line, bint blocked, bint mismatch) noexcept nogil:
        if self.unbounded(line):
            return UNBOUNDED
        if blocked:
            return NOT_FINITE
        return BAD_GRADIENT if mismatch else PRECISION
