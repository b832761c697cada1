cimport cython
from libc.math cimport INFINITY, fabs, sqrt

from cgcore._core.iterate cimport Line
from cgcore._core.linalg.pool cimport cg_clock
from cgcore._core.minimizer.noise cimport NoiseLevel
from cgcore._core.minimizer.scale cimport Scale
from cgcore._core.searches cimport Search

cdef extern from *:
    # A run has stalled after so many iterations without progress, on top of as many as came before.
    const long long STALL "100"
    # A step makes progress if f falls by this share, or max|g| falls to that one.
    const double PROGRESS_IN_F "1e-12", PROGRESS_IN_G "0.6"
    # So many steps within rounding and without progress are a stall too.
    const int ROUNDING_STALL "3"

cdef enum Reason:  # cgcore.Reason has the same values.
    RUNNING
    GTOL
    FTOL
    MAXITER
    MAXFUN
    MAXTIME
    PRECISION
    BAD_GRADIENT
    UNBOUNDED
    NOT_FINITE
    CALLBACK
    DECREMENT
    INFEASIBLE  # Only cgcore/_constraints gives this.
    EXCEPTION  # This is never reported, since the driver raises it.


@cython.final
cdef class Termination:
    cdef readonly double gtol, norm, ftol, fatol, maxfun, maxiter, maxtime
    cdef readonly long long spent  # The run that this one resumes took so many iterations.
    cdef bint scale_gtol
    cdef readonly bint verifies  # No tolerance was given, so a success has to be verified.
    cdef Scale scale
    cdef ReductionTest reduction_test
    cdef double *tested  # For a norm other than inf, it holds the gradient in the user's units.
    cdef double deadline
    cdef double start_f, start_largest
    cdef double progress_f, progress_largest  # f and max|g| last made progress at these values.
    cdef long long progress_nit  # Either last did so at this iteration.
    cdef int rounding_steps  # A run that verifies counts the steps within rounding since then.
    cdef bint saw_minus_infinity  # f has been -inf since the last ordinary step.

    cdef void start(self) noexcept nogil
    cdef bint accepts_decrement(self) noexcept nogil
    cdef double norm_of(self, const double *gradient) noexcept nogil
    cdef void note_progress(self, long long nit) noexcept nogil
    cdef Reason after_step(self, Line line, long long nit, NoiseLevel noise) noexcept nogil
    cdef bint is_rounding_step(self, Line line, NoiseLevel noise) noexcept nogil
    cdef bint has_plunged(self, Line line) noexcept nogil
    cdef bint unbounded(self, Line line) noexcept nogil
    cdef Reason explain(self, Line line, bint blocked, bint mismatch) noexcept nogil

    cdef inline void spend(self, long long nit) noexcept nogil:
        self.spent = nit

    cdef inline bint is_last(self, long long nit) noexcept nogil:
        return self.spent + nit >= self.maxiter

    cdef inline bint out_of_time(self) noexcept nogil:
        return self.deadline < INFINITY and cg_clock() >= self.deadline

    cdef inline void put_off_deadline(self, double seconds) noexcept nogil:
        self.deadline += seconds

    cdef inline double scaled_gtol(self, double f) noexcept nogil:
        return self.gtol * (1 + fabs(f)) if self.scale_gtol else self.gtol

    cdef inline double threshold(self, double f) noexcept nogil:
        """Return the limit of the gradient test. Without a tolerance, only a gradient of 0 passes,
        since any other limit would depend on the units."""
        return 0 if self.verifies else self.scaled_gtol(f)

    cdef inline bint may_pass(self, double f, double largest, double gg) noexcept nogil:
        """Return what max|g| and g'g tell of the test. A positive norm is at least max|g|."""
        cdef double threshold = self.threshold(f)
        return largest <= threshold and (
            self.norm > 2 or self.norm < 0 or self.scale.has_units or sqrt(gg) <= threshold)

    cdef inline bint passes(self, Line line, const double *gradient) noexcept nogil:
        """Apply the gradient test to line.trial."""
        if self.norm > 0 and not self.may_pass(line.trial.f, line.products.largest,
                                               line.products.gg):
            return False
        return self.norm == INFINITY or self.norm_of(gradient) <= self.threshold(line.trial.f)

    cdef inline bint holds_ftol(self, Line line) noexcept nogil:
        """Apply the test of ftol to the step that a search has just found."""
        return 0 < -line.step * line.origin.slope <= self.ftol * fabs(line.f)

    cdef inline void note_minus_infinity(self, bint seen) noexcept nogil:
        self.saw_minus_infinity = seen

    cdef inline bint is_progress(self, double f, NoiseLevel noise) noexcept nogil:
        return f < self.progress_f - max(max(PROGRESS_IN_F, noise.line.epsilon) * fabs(f),
                                         noise.seen())

    cdef inline bint is_plain_step(self, double f, double largest, long long nit,
                                   NoiseLevel noise) noexcept nogil:
        """Return whether a step to there makes progress, and is no reason to stop."""
        return largest > self.threshold(f) and not self.is_last(nit) and self.is_progress(f, noise)

    cdef inline void note_plain_step(self, long long nit) noexcept nogil:
        """Do the work of `after_step` for such a step."""
        self.progress_f, self.progress_nit, self.rounding_steps = self.scale.line.f, nit, 0
        self.saw_minus_infinity = False
        if self.scale.line.largest < PROGRESS_IN_G * self.progress_largest:
            self.progress_largest = self.scale.line.largest

    cdef inline bint stalled(self, long long nit) noexcept nogil:
        """Slopes can confirm steps without end once they are noise themselves."""
        return nit > 2 * self.progress_nit + STALL or self.rounding_steps >= ROUNDING_STALL


cdef extern from *:
    const double SMALL_PROMISE "0.1"  # The next step may still promise this share of the tolerance.
    # After so many short steps in a row, the method's promises are not believed.
    const int MOST_SHORT_STEPS "10"


@cython.final
cdef class ReductionTest:
    cdef double tolerance  # A negative one turns the test off.
    cdef double last_f  # This is f at the iterate.
    cdef bint blocked  # Some answer since that iterate was not finite.
    cdef int short_steps  # So many steps in a row have been short.

    cdef void start(self) noexcept nogil
    cdef bint holds_at_kink(self, Search search) noexcept nogil

    cdef inline bint is_on(self) noexcept nogil:
        return self.tolerance >= 0

    cdef inline void note_not_finite(self) noexcept nogil:
        self.blocked = True

    cdef inline double least(self, double f) noexcept nogil:
        return self.tolerance * max(fabs(f), fabs(self.last_f), 1.0)

    cdef inline void note_iterate(self, double f, bint moved) noexcept nogil:
        if moved and self.is_on() and not self.blocked and self.last_f - f <= self.least(f):
            self.short_steps += 1
        elif moved:
            self.short_steps = 0
        self.last_f, self.blocked = f, False

    cdef inline bint holds(self, double promise) noexcept nogil:
        """`promise` is the decrease that the method expects of its next step."""
        return self.short_steps >= MOST_SHORT_STEPS or (
            self.short_steps > 0 and promise <= SMALL_PROMISE * self.least(self.last_f))
