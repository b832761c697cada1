cimport cython
from libc.math cimport fabs

from cgcore._core.linalg.space cimport SMALL
from cgcore._core.minimizer.verdict cimport (
    VANISHING, Evidence, share_that_matters, vanished_amount, vanished_share
)

cdef enum:
    MARKS = 128  # The history of f is thinned out so that it has at most so many values.

cdef extern from *:
    # A point is proposed once the next step promises this share of what matters.
    const double PROMISED_SHARE "1e-2"
    const double FATOL_SHARE "0.05"  # If fatol is the larger, it may leave this share of that.
    # Until a verification has measured the terms of f, only its fall shows that it is vanishing.
    # So a point is also proposed once the first share of the fall is left, and again at the second
    # share of the fall since the last verification.
    const double FIRST_FALL_SHARE "1e-14", LATER_FALL_SHARE "1e-6"


@cython.final
cdef class Forecast:
    cdef double[MARKS] marks  # They hold f at every `stride`-th iterate.
    cdef long long count, stride  # So many iterates have been noted since the history began.
    cdef Py_ssize_t variables
    cdef Evidence expected  # The next verification is expected to find these sizes of f.
    cdef bint is_measured  # They come from a verification, and not from the fall.
    cdef double ceiling  # The next step has to promise less, after a verification without result.
    cdef double high_f  # The fall is counted from this value.

    cdef void start(self, double fatol) noexcept nogil
    cdef void forget_history(self) noexcept nogil
    cdef void put_off(self, double promise) noexcept nogil
    cdef void note_veto(self) noexcept nogil
    cdef void thin_out(self) noexcept nogil
    cdef double trend(self) noexcept nogil
    cdef bint has_converged(self) noexcept nogil
    cdef void estimate_variation(self, double variation) noexcept nogil
    cdef void note_evidence(self, const Evidence *evidence) noexcept nogil

    cdef inline void note_iterate(self, double f, long long nit) noexcept nogil:
        if self.count & (self.stride - 1) == 0:
            if self.count == MARKS * self.stride:
                self.thin_out()
            self.marks[self.count // self.stride] = f
        self.count += 1
        self.expected.f = f
        self.high_f = max(self.high_f, f)
        if self.variables > SMALL:  # A small problem is not ill-posed for its exact Newton steps.
            self.expected.iterations = nit

    cdef inline double least(self, double share) noexcept nogil:
        """Return the least decrease that is worth going on for, as that share of what matters."""
        cdef double fall = self.high_f - self.expected.f
        cdef double amount = share_that_matters(&self.expected), hint = 0
        if self.is_measured:
            amount = max(amount, vanished_amount(&self.expected))
            hint = LATER_FALL_SHARE * fall * (fabs(self.expected.f) < VANISHING * fall)
        else:
            hint = max(FIRST_FALL_SHARE, share * vanished_share(self.expected.iterations)) * fall
        return max(FATOL_SHARE * self.expected.fatol, share * amount, hint)

    cdef inline bint is_slight(self, double promise) noexcept nogil:
        """Return whether a step that promises this decrease leaves the point worth verifying."""
        return promise <= self.least(PROMISED_SHARE if self.variables <= SMALL else 1)
