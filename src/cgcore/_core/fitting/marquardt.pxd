cimport cython

from cgcore._core.fitting.losses cimport Loss
from cgcore._core.fitting.steps cimport Steps
from cgcore._core.fitting.system cimport System

cpdef enum State:
    # These ask for the values at `count` points.
    START
    TRIAL
    BENT_TRIAL
    DIFFERENCES
    JACOBIAN  # This asks for the Jacobian at x, in `J`.
    ITERATE  # This asks for nothing. It shows a new iterate to whoever watches.
    # These end the run.
    CONVERGED
    UNSURE  # The minimizer has to go on from x, and give the verdict.
    CAPPED
    NOT_FINITE


@cython.final
cdef class Marquardt:
    cdef readonly Py_ssize_t m, n
    cdef readonly Loss loss
    cdef readonly Steps steps
    cdef System system
    cdef object workspace, columns, indices

    cdef public double jacobian_error  # It is 0 if the solver takes differences by itself.
    cdef public double matters  # A decrease matters from this share of f on.
    cdef public double most_trials, most_calls
    cdef public bint is_watched, prefers_central

    cdef readonly State state
    cdef readonly long long nit, nfev, njev, calls  # nfev leaves out the differences.
    cdef readonly double f, ratio  # The last step gained this share of its promise.
    cdef readonly Py_ssize_t used  # So many points have a weight.
    cdef readonly bint has_jacobian  # J belongs to x.
    cdef Py_ssize_t count
    cdef Py_ssize_t *moved  # The k-th point is point moved[k] % 2 of variable moved[k] // 2.
    cdef double damping, growth, promise, trial_f, tolerance, noise
    cdef long long last_iteration
    cdef int attempts
    cdef bint is_checked, is_refused
    cdef bint is_exact  # The residuals are within their rounding of 0.

    # These have an entry for each variable. The limits of the step and the step are scaled.
    cdef double *x
    cdef double *z
    cdef double *lower
    cdef double *upper
    cdef double *down
    cdef double *up
    cdef double *s
    cdef double *scales
    # These have an entry for each point. The residuals are w (values - y).
    cdef double *y
    cdef double *w
    cdef double *values
    cdef double *trial_values
    cdef double *r
    cdef double *trial_r
    cdef double *change
    cdef double *roots
    cdef double *working
    cdef double *J
    cdef double *weighted  # This is J times the roots of a loss's weights.

    cdef bint set_data(self, const double *y, const double *sigma) noexcept nogil
    cdef void start(self, const double *x0) noexcept nogil
    cdef void ask(self, State state) noexcept nogil
    cdef void write_point(self, Py_ssize_t k, double *out) noexcept nogil
    cdef double *room_for_values(self) noexcept nogil
    cdef void tell(self, Py_ssize_t k, const double *values) noexcept nogil
    cdef int advance(self) except -1 nogil
    cdef void accept(self) noexcept nogil
    cdef void begin_jacobian(self) noexcept nogil
    cdef void ask_differences(self) noexcept nogil
    cdef int read_jacobian(self) except -1 nogil
    cdef int weigh(self, double least) except -1 nogil
    cdef void set_model(self) noexcept nogil
    cdef void propose(self) noexcept nogil
    cdef void judge(self) noexcept nogil
    cdef void doubt(self) noexcept nogil
    cdef void try_step(self, State state) noexcept nogil
    cdef void read_trial(self) noexcept nogil
    cdef double read_change(self) noexcept nogil
    cdef bint is_wild(self) noexcept nogil
    cdef bint bend(self) noexcept nogil
    cdef int write_covariance(self, bint is_absolute, double *out) except -1 nogil
