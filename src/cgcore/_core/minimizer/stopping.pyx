"""When a run stops: the one test of success, the tolerances, the caps, and the reason for a run
that can go no further. docs/stopping.md states the test in words.
"""

cimport cython
from libc.float cimport DBL_MIN
from libc.math cimport INFINITY, NAN, fabs, pow, sqrt

from cgcore._core.iterate cimport Line
from cgcore._core.linalg.pool cimport cg_clock
from cgcore._core.minimizer.noise cimport NoiseLevel
from cgcore._core.minimizer.scale cimport Scale
from cgcore._core.searches cimport Search

# The method proposes a point if its next step is small, or is modest and promises little: a share
# of the fall of f, or of f itself. Steps are relative to the sizes of the variables.
cdef const double SMALL_STEP = 1e-5, MODEST_STEP = 1e-2
cdef const double SMALL_FALL = 1e-9, SMALL_SHARE = 3e-8

# A decrease matters from this share of |f| on, or of the variation of f if that is less.
cdef const double MATTERS = 1e-6
cdef const double SIZE_SHARE = 0.1  # The variation is taken over this share of the size of x.
# Where f tends to 0, no decrease is small beside it. Then either x has to settle to this step, or
# the decrease has to be this share of the fall.
cdef const double NEGLIGIBLE_STEP = 1e-4, VANISHED = 1e-20
# An ill-posed problem would never get there, so the share grows with this power of the effort, up
# to a limit that it reaches at about three times the calls of the first veto.
cdef const double VANISHED_GROWTH = 20, MOST_VANISHED = 1e-10
# Off the floor of a curved valley by a step s, the curvature along it is wrong by s times that
# across it. So a model holds only for a step under this share of 1 / its condition number.
cdef const double VALLEY_STEP = 1e-2
cdef const double WITHIN_NOISE = 4  # f cannot show a decrease of so many noise levels.
cdef const double NOISY = 1e-3  # With more noise than this share of f, values may mislead.
cdef const double RUNAWAY = 1e6  # A variable that has drifted so far is on its way to infinity.


cdef bint looks_final(const Evidence *e) noexcept nogil:
    """Whether the method should propose the point, given its own step and promise. Near a singular
    minimum, the decrease shrinks much faster than the step."""
    # A veto has shown that these signs are too lax here, so the verdict's own measure joins them.
    # Without that, a large quadratic whose minimum is 0 is vetoed at every step.
    if e.effort > 0 and not e.promise <= amount_that_matters(e):
        return False
    if e.promise * (1 + e.unseen) < e.fatol:
        return True
    return e.step <= SMALL_STEP or e.step <= MODEST_STEP and (
        e.promise <= max(SMALL_FALL * e.fall, SMALL_SHARE * min(fabs(e.f), variation(e))))


cdef Decision convergence_test(const Evidence *e) noexcept nogil:
    cdef bint matters = not max(e.found, e.promise) <= amount_that_matters(e)
    if matters and e.found > WITHIN_NOISE * e.noise:
        return CONTINUE
    # An f that has fallen to 0, as nearly as it can tell, is a sum of violations with none left.
    cdef bint has_vanished = e.fall > DBL_MIN and (
        fabs(e.f) <= max(DBL_MIN, min(e.error, VANISHED * e.fall)))
    # Without the test for a valley, the families have ten more false successes.
    if e.drift > RUNAWAY or may_hide_a_valley(e) and not has_vanished:
        return IMPRECISE
    if e.is_proposed and not matters:
        return CONVERGED
    # A trial that finds half of the promise bears the model out, and is the run's last step.
    cdef bint is_explained = e.promise <= 2 * e.found + e.error or has_vanished
    return CONVERGED if is_explained and (e.is_proposed or is_sharp(e)) else IMPRECISE


cdef double amount_that_matters(const Evidence *e) noexcept nogil:
    # Each direction that the model has not seen may hold as much as one that it has. Without that,
    # a Ginzburg-Landau energy of 10,000 variables is a success after one step.
    cdef double amount = max(e.fatol, MATTERS * min(fabs(e.f), variation(e))) / (1 + e.unseen)
    # Without this, runs to an f of 0 take 14% more calls, and 29% more from their answers.
    cdef bint has_settled = (e.step <= NEGLIGIBLE_STEP
                             and e.step * e.stiffest <= VALLEY_STEP * e.softest
                             and (e.is_whole or 2 * e.found >= fabs(e.f)))
    if not e.is_proposed:
        return amount if has_settled or e.has_stalled else 0
    return max(amount, MATTERS * variation(e) if has_settled else vanished_share(e) * e.fall)


cdef inline double vanished_share(const Evidence *e) noexcept nogil:
    # Without the growth, half of the large ill-posed problems run until their cap.
    if e.effort <= 1:
        return VANISHED
    return min(VANISHED * pow(e.effort, VANISHED_GROWTH), MOST_VANISHED)


cdef inline double variation(const Evidence *e) noexcept nogil:
    """How much f changes around x. A good start leaves no fall to show that, but the curvature
    shows it wherever the run began."""
    # Without the curvature, warm starts take eight times the calls.
    return max(e.fall, SIZE_SHARE * SIZE_SHARE * e.stiffest)


cdef inline bint may_hide_a_valley(const Evidence *e) noexcept nogil:
    """Much noise takes long steps between values. If a valley of unit radius would give the softest
    of them its curvature, f may go on falling along that valley. Where f is nearly all
    offset, its rounding is much noise as soon as it matters. A run that has not visibly fallen has
    shown no sizes for its variables, and so no unit for that radius."""
    cdef bint is_offset = variation(e) < NOISY * fabs(e.f)
    cdef double much = MATTERS * variation(e) if is_offset else NOISY * fabs(e.f)
    return (e.noise > max(much, VANISHED * e.fall) and e.fall > WITHIN_NOISE * e.noise
            and e.stiffest * e.soft_step * e.soft_step > VALLEY_STEP * e.softest)


cdef inline bint is_sharp(const Evidence *e) noexcept nogil:
    """Whether f tells where x is, for all its noise. A point above the start is no minimum."""
    return e.noise <= NOISY * variation(e) and e.fall >= -WITHIN_NOISE * e.noise


def decide(Evidence evidence):
    """Both decisions from a dict, for the tests."""
    return looks_final(&evidence), convergence_test(&evidence)


# The stopping tests, the caps, and the reason for a run that can go no further.

# A point that was not final is tested again at this share of max|g|.
cdef const double RETEST = 0.5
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
        # Without this, a large problem with a tiny f takes 16% more calls.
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
        """Whether the step has promised less than the noise that f has shown, or has promised
        less than its rounding and hardly moved x."""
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
        """After a failed search along steepest descent. A slope that has turned upward bounds the
        decrease to be had, whereas a wrong gradient goes on promising one."""
        return -search.turning_step * search.origin.slope <= self.least(self.last_f)
