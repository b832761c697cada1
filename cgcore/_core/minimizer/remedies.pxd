cimport cython

from cgcore._core.minimizer.convergence cimport Evidence
from cgcore._core.minimizer.equilibration cimport Equilibration
from cgcore._core.minimizer.gradient_check cimport GradientCheck
from cgcore._core.minimizer.measurement cimport Measurement
from cgcore._core.minimizer.noise_table cimport NoiseTable
from cgcore._core.minimizer.phases cimport Phase, Request
from cgcore._core.minimizer.recovery cimport Remedy
from cgcore._core.minimizer.run cimport Run
from cgcore._core.minimizer.termination cimport Reason
from cgcore._core.minimizer.verification.verification cimport Verification

cdef extern from *:
    const Py_ssize_t SMALL "30"  # variables, whose whole Hessian is cheap


@cython.final
cdef class Remedies:
    cdef NoiseTable noise_table
    cdef Equilibration equilibration
    cdef GradientCheck gradient_check
    cdef readonly Verification verification
    cdef object log  # is told of each veto and each remedy, or None
    cdef Remedy remedy  # the latest that takes a measurement
    cdef Remedy measuring  # that one, or the noise table that it needs first
    cdef void *measurement  # in hand: borrowed, since a reference would need the GIL
    cdef double assumed_noise  # before the noise table in hand
    cdef double first_promise  # the decrease that the slope promised for a search's first trial
    cdef bint scale_measured  # at some point after the start
    cdef bint mismatch_is_slight  # the gradient disagrees with f, but by too little to matter
    cdef long long next_review  # an iteration

    cdef void start(self, Run run, bint keep_memory, bint is_warm) noexcept nogil
    cdef Phase resume(self, Run run) noexcept nogil
    cdef Phase recover(self, Run run) noexcept nogil
    cdef Phase apply(self, Run run, Remedy remedy) noexcept nogil
    cdef Phase rescale(self, Run run) noexcept nogil
    cdef Phase verify(self, Run run) noexcept nogil
    cdef Phase begin(self, Run run, Remedy purpose, Measurement measurement,
                     Request first) noexcept nogil
    cdef Phase measure(self, Run run, const double *gradient) noexcept nogil
    cdef Phase pursue(self, Run run, Request request) noexcept nogil
    cdef Phase conclude(self, Run run) noexcept nogil
    cdef Phase use_scale(self, Run run, bint changes) noexcept nogil
    cdef Phase use_noise(self, Run run) noexcept nogil
    cdef Phase use_gradient_check(self, Run run) noexcept nogil
    cdef Phase use_evidence(self, Run run, const Evidence *evidence) noexcept nogil
    cdef Reason explain(self, Run run) noexcept nogil
    cdef bint blames_gradient(self, Run run) noexcept nogil
    cdef void say(self, Run run, Remedy remedy) noexcept with gil
    cdef dict findings(self, Run run)

    cdef inline void note_search(self, double first_promise) noexcept nogil:
        self.first_promise = first_promise

    cdef inline bint is_in_trouble(self, Run run) noexcept nogil:
        return (run.termination.stalled(run.nit) or run.recovery.doubts_gradient()
                or run.nit >= self.next_review and run.termination.verifies
                and run.space.total <= SMALL)
