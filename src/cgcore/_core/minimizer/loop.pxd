cimport cython

from cgcore._core.minimizer.differences cimport COMPLEX_STEP, Differences, Scheme
from cgcore._core.minimizer.final_step cimport FinalStep
from cgcore._core.minimizer.inverse cimport Inverse
from cgcore._core.minimizer.phases cimport Accuracy, Outcome, Phase, Request, Source
from cgcore._core.minimizer.remedies cimport Remedies
from cgcore._core.minimizer.run_state cimport RunState
from cgcore._core.minimizer.short_path cimport ShortPath
from cgcore._core.minimizer.stopping cimport Reason
from cgcore._core.searches cimport Search

cdef struct Summary:  # Every caller reads the numbers of a finished run from this.
    Reason reason
    double f
    long long nit, nfev, njev, restarts
    Py_ssize_t loose_bound  # This variable's bound barely holds. It is -1 if there is none.


@cython.final
cdef class Minimizer(RunState):
    cdef readonly Remedies remedies
    cdef readonly FinalStep final_step  # It is None unless hess_inv="memory".
    cdef readonly Inverse inverse  # It is None unless hess_inv="differences".
    cdef Differences differences  # It is None until an objective needs them.
    cdef ShortPath short_path  # It is None unless the run can take that path.
    cdef Phase after_report
    cdef Search regular, opening  # The second searches along steepest descent.
    cdef int most_trials
    cdef bint is_fresh  # The start has yet to get its gradient.
    cdef bint guesses_scale  # The units will be guessed from x0, once its gradient is known.
    cdef bint extreme  # This run has met a number above EXTREME.

    cdef Request request  # This request is in hand, or was the last to be answered.
    # This is the gradient at line.trial, or NULL. It is valid until the next request.
    cdef const double *gradient
    cdef double told_f  # The objective gave this f for line.trial.
    cdef double longest  # The bounds and max_step allow no longer step along the line in hand.
    cdef double first_step  # The direction suggested this step.
    cdef bint passes  # The gradient test holds at the point accepted.
    cdef long long reported  # The watchers were last shown this iteration.
    cdef double distance  # During a report, this is the step's length in the user's units.
    cdef readonly double gnorm  # It is valid during a report, and once the run is done.

    cdef Source use_differences(self, Scheme scheme, absolute, relative) except *
    cdef int reserve_everything(self) except -1
    cdef void describe(self, Source source) noexcept nogil
    cdef void renew_request(self) noexcept nogil
    cdef void write_point(self, double *out) noexcept nogil
    cdef void start(self, const double *x0, bint keep_memory, bint watched) noexcept nogil
    cdef void tell(self, double f, double slope, const double *gradient) noexcept nogil
    cdef void tell_short_path(self, double f, const double *gradient) noexcept nogil
    cdef void start_owed_search(self) noexcept nogil
    cdef void tell_values(self, const double *values, Py_ssize_t count) noexcept nogil
    cdef Summary summarise(self) noexcept nogil
    cdef void write_solution(self, double *x, double *g, double *hess_inv) noexcept nogil
    cdef void run(self, Phase phase) noexcept nogil
    cdef Phase read_start(self) noexcept nogil
    cdef Phase read_iterate(self) noexcept nogil
    cdef Phase choose_direction(self) noexcept nogil
    cdef Phase read_probe(self) noexcept nogil
    cdef Phase open_search(self) noexcept nogil
    cdef Phase judge_trial(self) noexcept nogil
    cdef Phase check_point(self) noexcept nogil
    cdef Phase read_gradient(self) noexcept nogil
    cdef Phase accept_step(self) noexcept nogil
    cdef Phase test_iterate(self) noexcept nogil
    cdef Phase report(self, Phase next_phase) noexcept nogil
    cdef Phase move(self) noexcept nogil
    cdef Phase grant_request(self) noexcept nogil
    cdef Phase begin_differences(self, double f) noexcept nogil
    cdef Phase follow_differences(self, bint wants_point) noexcept nogil
    cdef void note_accuracy(self, Accuracy accuracy) noexcept nogil
    cdef Phase start_failed(self) noexcept nogil
    cdef Phase search_failed(self) noexcept nogil
    cdef Phase go_to_lowest(self) noexcept nogil
    cdef Phase wind_up(self) noexcept nogil
    cdef Phase finish(self) noexcept nogil
    cdef Phase ask_for_trial(self) noexcept nogil
    cdef Phase take_trial(self, Outcome outcome) noexcept nogil
    cdef Phase take_answer(self, double f, double slope, const double *gradient) noexcept nogil
    cdef void read_answer(self, double f, double slope, const double *gradient,
                          double user_largest) noexcept nogil
    cdef void start_search(self, Search search, double step) noexcept nogil
    cdef void update_limit(self, Search search) noexcept nogil
    cdef double promise(self) noexcept nogil
    cdef bint is_lost_in_noise(self) noexcept nogil
    cdef bint overflows(self) noexcept nogil
    cdef bint descends(self, Search search) noexcept nogil
    cdef bint ends_search(self, Search search) noexcept nogil

    cdef inline void count(self, long long values, long long gradients) noexcept nogil:
        self.nfev += values
        self.njev += gradients

    cdef inline Py_ssize_t open_points(self) noexcept nogil:
        """Return how many points of finite differences can be evaluated now."""
        return self.differences.count - self.differences.answered if self.source.points else 0

    cdef inline bint is_complex(self) noexcept nogil:
        """Return whether those points are complex. They are then not written to line.v.point."""
        return self.open_points() > 0 and self.differences.scheme == COMPLEX_STEP
