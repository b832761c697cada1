cimport cython

from cgcore._core.linalg.space cimport SMALL
from cgcore._core.minimizer.measurements cimport (
    Equilibration, GradientCheck, Measurement, NoiseTable
)
from cgcore._core.minimizer.phases cimport Phase, Request
from cgcore._core.minimizer.recovery cimport Remedy
from cgcore._core.minimizer.run_state cimport RunState
from cgcore._core.minimizer.stopping cimport Reason
from cgcore._core.minimizer.verdict cimport Evidence
from cgcore._core.minimizer.verification cimport Verification


@cython.final
cdef class Remedies:
    cdef NoiseTable noise_table
    cdef Equilibration equilibration
    cdef GradientCheck gradient_check
    cdef readonly Verification verification
    cdef object log  # Unless it is None, it is told of each veto and each remedy.
    cdef Remedy remedy  # This is the latest remedy that takes a measurement.
    cdef Remedy measuring  # This is that remedy, or the noise table that it needs first.
    cdef void *measurement  # The one in hand is borrowed, since a reference would need the GIL.
    cdef double assumed_noise  # This noise was assumed before the noise table in hand.
    cdef double first_promise  # The slope promised this decrease for a search's first trial.
    cdef double opening_promise  # This is that promise for the first search of the run.
    cdef bint scale_measured  # The scale has been measured at some point after the start.
    cdef bint mismatch_is_slight  # The gradient disagrees with f, but by too little to matter.
    cdef long long next_review  # A small problem is next verified at this iteration.

    cdef void start(self, RunState run, bint keep_memory, bint is_warm) noexcept nogil
    cdef Phase propose(self, RunState run) noexcept nogil
    cdef Phase resume(self, RunState run) noexcept nogil
    cdef Phase recover(self, RunState run) noexcept nogil
    cdef Phase apply(self, RunState run, Remedy remedy) noexcept nogil
    cdef Phase try_origin(self, RunState run) noexcept nogil
    cdef Phase rescale(self, RunState run) noexcept nogil
    cdef Phase verify(self, RunState run) noexcept nogil
    cdef Phase begin(self, RunState run, Remedy purpose, Measurement measurement,
                     Request first) noexcept nogil
    cdef Phase measure(self, RunState run, const double *gradient) noexcept nogil
    cdef Phase pursue(self, RunState run, Request request) noexcept nogil
    cdef Phase conclude(self, RunState run) noexcept nogil
    cdef Phase use_scale(self, RunState run, bint changes) noexcept nogil
    cdef Phase use_noise(self, RunState run) noexcept nogil
    cdef Phase use_gradient_check(self, RunState run) noexcept nogil
    cdef Phase use_evidence(self, RunState run, const Evidence *evidence) noexcept nogil
    cdef Reason explain(self, RunState run) noexcept nogil
    cdef bint has_reviewed(self, RunState run) noexcept nogil
    cdef bint blames_gradient(self, RunState run) noexcept nogil
    cdef void say(self, RunState run, Remedy remedy) noexcept with gil
    cdef dict findings(self, RunState run)

    cdef inline void note_search(self, double first_promise) noexcept nogil:
        self.first_promise = first_promise
        self.opening_promise = self.opening_promise or first_promise

    cdef inline bint is_in_trouble(self, RunState run) noexcept nogil:
        # Without reviews, a run to infinity is seen only when f is level, and is then a success.
        return run.termination.stalled(run.nit) or (
            run.nit >= self.next_review and run.termination.verifies and run.space.total <= SMALL)
