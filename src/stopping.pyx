"""The stopping tests, the caps, and the reason for a run that can go no further."""

cimport cython
from libc.math cimport INFINITY, fabs, sqrt

cdef long long PATIENCE = 100  # iterations without progress, on top of as many as came before
cdef double ESCAPE = 1e100  # the length of a step past which a run would only crawl along overflow


@cython.final
cdef class Stopping:
    def __init__(self, double gtol, double norm, bint scale_gtol, double ftol, double maxiter,
                 double maxfun, double maxtime):
        self.gtol, self.norm, self.scale_gtol, self.ftol = gtol, norm, scale_gtol, ftol
        self.maxiter, self.maxfun, self.maxtime = maxiter, maxfun, maxtime

    cdef void start_clock(self) noexcept nogil:
        self.deadline = cg_clock() + self.maxtime if self.maxtime < INFINITY else INFINITY

    cdef bint out_of_time(self) noexcept nogil:
        return self.deadline < INFINITY and cg_clock() >= self.deadline

    cdef double threshold(self, double f) noexcept nogil:
        return self.gtol * (1 + fabs(f)) if self.scale_gtol else self.gtol

    cdef bint may_pass(self, double f, double largest, double gg) noexcept nogil:
        """What max|g| and g'g tell of the gradient test. A positive norm is at least max|g|."""
        cdef double threshold = self.threshold(f)
        return largest <= threshold and (self.norm > 2 or self.norm < 0 or sqrt(gg) <= threshold)

    cdef bint passes(self, Line line, const double *gradient) noexcept nogil:
        """The gradient test at line.trial."""
        if self.norm > 0 and not self.may_pass(line.trial.f, line.products.largest,
                                               line.products.gg):
            return False
        return (self.norm == INFINITY
                or line.space.norm(gradient, self.norm) <= self.threshold(line.trial.f))

    cdef Reason after_step(self, Line line, bint searched, long long nit,
                           double noise) noexcept nogil:
        """Note a new iterate that fails the gradient test, and apply the other tests."""
        cdef double largest = line.products.largest
        if nit == 0:
            self.start_f = self.progress_f = line.f
            self.start_largest = self.progress_largest = largest
            self.progress_nit = 0
            self.saw_minus_infinity = False
        if line.f < self.progress_f - max(1e-12 * fabs(line.f), noise):
            self.progress_f, self.progress_nit = line.f, nit
        if largest < 0.6 * self.progress_largest:
            self.progress_largest, self.progress_nit = largest, nit
        if searched and 0 < -line.step * line.origin.slope <= self.ftol * fabs(line.f):
            return FTOL
        if (line.longest > ESCAPE or line.products.dd == INFINITY) and self.unbounded(line):
            return UNBOUNDED
        return MAXITER if nit >= self.maxiter else RUNNING

    cdef bint stalled(self, long long nit) noexcept nogil:
        """Slopes can vouch for steps without end once they are noise themselves."""
        return nit > 2 * self.progress_nit + PATIENCE

    cdef bint unbounded(self, Line line) noexcept nogil:
        """Near a minimum, however deep, the gradient would have shrunk."""
        if not line.f < self.start_f or line.largest < 1e-3 * self.start_largest:
            return False
        return (self.saw_minus_infinity
                or self.start_f - line.f > 1e10 * (fabs(self.start_f) + self.start_largest))

    cdef Reason explain(self, Line line, Diagnosis diagnosis) noexcept nogil:
        if self.unbounded(line):
            return UNBOUNDED
        if diagnosis.blocked:
            return NOT_FINITE
        return BAD_GRADIENT if diagnosis.mismatch else PRECISION
