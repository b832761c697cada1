cimport cython

from cgcore._core.minimizer.hessian cimport Hessian
from cgcore._core.minimizer.measurements cimport Measurement, NoiseTable
from cgcore._core.minimizer.model cimport Model
from cgcore._core.minimizer.phases cimport Request
from cgcore._core.minimizer.stopping cimport DECREMENT, FTOL, GTOL, MAXITER, PRECISION, Reason

cpdef enum Fault:  # A fault says why a Hessian gives no standard errors.
    SOUND
    NOT_MEASURED  # The run has failed, or has left no calls or time.
    NOT_FINITE_NEARBY
    SINGULAR
    INDEFINITE

cdef enum Goal:  # A goal says what the calls in hand are for.
    CONFIRM_VERIFIED  # They probe the axes of the verification at another length.
    NOISE
    CENTRE  # They evaluate the point, just off the bounds, around which the Hessian is measured.
    AXES
    CONFIRM
    ON_BOUNDS  # They probe each variable on a bound alone, to see whether that may barely hold.


cdef inline bint allows_probes(Reason reason, bint verifies) noexcept nogil:
    """Return whether a run that has ended so is at a point worth probing, with calls to spare.
    PRECISION may mean that a gtol is out of reach, but without one the verification has failed."""
    return reason in (GTOL, FTOL, DECREMENT, MAXITER) or reason == PRECISION and not verifies


@cython.final
cdef class Inverse(Measurement):
    cdef Hessian hessian
    cdef Model model
    cdef NoiseTable table
    cdef const double *diagonal  # Differences may give the Hessian's diagonal, in the user's units.
    cdef Reason reason  # The run had stopped for this reason when the probes began.

    cdef double *x  # This is the run's answer, with its gradient and its f.
    cdef double *g
    cdef double f
    cdef double *released  # It is not 0 for the variables on a bound that join the others.
    cdef bint has_released

    cdef Goal goal
    cdef Py_ssize_t row  # This axis or variable is being probed.
    cdef double target  # Values aim at this curvature.
    cdef double change  # No curvature that was probed again has changed by a larger share.

    # What it finds
    # This is the inverse in the user's units, with zeros for variables on a bound.
    cdef readonly object matrix
    cdef double *entries
    cdef readonly Fault fault
    cdef readonly double error  # A standard error is likely to err by this share.
    cdef readonly Py_ssize_t loose  # This variable's bound barely holds. It is -1 if there is none.

    cdef void forget(self) noexcept nogil
    cdef bint gives_errors(self) noexcept nogil
    cdef void write(self, double *out) noexcept nogil
    cdef Request start(self, Reason reason, const double *diagonal, bint is_verified) noexcept nogil
    cdef void return_to_answer(self) noexcept nogil
    cdef bint is_measured(self, Py_ssize_t i) noexcept nogil
    cdef bint is_on_bound(self, Py_ssize_t i) noexcept nogil
    cdef double choose_target(self) noexcept nogil
    cdef void prepare(self) noexcept nogil
    cdef bint suits(self) noexcept nogil
    cdef Request measure_noise(self) noexcept nogil
    cdef Request move_to_centre(self) noexcept nogil
    cdef Request read_centre(self, const double *gradient) noexcept nogil
    cdef Request begin_axes(self) noexcept nogil
    cdef Request next_axis(self) noexcept nogil
    cdef Request add_axis(self) noexcept nogil
    cdef Request judge_axes(self) noexcept nogil
    cdef Request confirm(self, Goal goal) noexcept nogil
    cdef Request probe_again(self) noexcept nogil
    cdef Request note_change(self) noexcept nogil
    cdef void keep(self, Fault fault, double error) noexcept nogil
    cdef Request check_bounds(self) noexcept nogil
    cdef Request next_bound(self) noexcept nogil
    cdef Request judge_bound(self) noexcept nogil
    cdef void weigh_bound(self, double step, double curvature) noexcept nogil
    cdef Request find_loose_bound(self) noexcept nogil
