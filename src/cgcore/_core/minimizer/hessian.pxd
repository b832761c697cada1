cimport cython
from libc.float cimport DBL_MIN

from cgcore._core.iterate cimport Line
from cgcore._core.linalg.bounds cimport lower_bound, upper_bound
from cgcore._core.minimizer.measurements cimport Bracket, Measurement, NoiseTable
from cgcore._core.minimizer.model cimport Model
from cgcore._core.minimizer.noise cimport NoiseLevel
from cgcore._core.minimizer.phases cimport Request
from cgcore._core.minimizer.scale cimport Scale
from cgcore._core.minimizer.stopping cimport DECREMENT, FTOL, GTOL, MAXITER, PRECISION, Reason

cpdef enum Fault:  # A fault says why a Hessian gives no standard errors.
    SOUND
    NOT_MEASURED  # The run has failed, or has left no calls or time.
    NOT_FINITE_NEARBY
    SINGULAR
    INDEFINITE

cdef enum Subset:  # The variables are differenced in these subsets, in this order.
    INSIDE  # Those off their bounds give hess_inv.
    ON_BOUNDS  # Each is taken alone, to see whether its bound may barely hold.
    RELEASED  # Both kinds are taken together, to find the free minimum.

cdef enum Goal:  # A goal says what the calls in hand are for.
    NOISE
    VERIFIED_AXES
    STEPS
    MATRIX
    SOFT_AXES

cdef enum Side:  # A second difference has these three points.
    AT_CENTRE
    AT_PLUS
    AT_MINUS


cdef inline bint allows_probes(Reason reason) noexcept nogil:
    """Whether a run that has ended so is at a point worth probing, with calls and time to spare."""
    return reason in (GTOL, FTOL, DECREMENT, PRECISION, MAXITER)


@cython.final
cdef class Hessian(Measurement):
    cdef NoiseTable table
    cdef NoiseLevel noise
    cdef const double *diagonal  # Differences may give the Hessian's diagonal, in the user's units.
    cdef Reason reason  # The run had stopped for this reason when the probes began.

    # Every vector has an entry for each variable of the subset, and every matrix a row.
    cdef Subset subset
    cdef int m
    cdef Py_ssize_t *variables
    cdef double *basis  # Each row of this matrix B is a step.
    cdef double *products  # It holds B'HB, and then its eigenvectors.
    cdef double *axes  # It holds those eigenvectors as steps.
    cdef double *values  # It holds the eigenvalues.
    cdef double *expected  # It holds the curvature along each step of the basis.
    cdef double *work
    cdef int *integers

    cdef Goal goal
    cdef Py_ssize_t row, column  # This entry is being measured.
    cdef int tries, rounds
    cdef Bracket bracket
    cdef double target, least_target  # A step aims at these curvatures.
    cdef double entry_error  # An entry of B'HB errs by this share of the diagonal.
    cdef double change  # No curvature that was measured again has changed by a larger share.

    # The second difference in hand
    cdef Side side
    cdef double *centre
    cdef double *step
    cdef double *product  # Gradients give H times the step.
    cdef double rise_at_centre, second

    # What it finds
    # This is the inverse in the user's units, with zeros for variables on a bound.
    cdef readonly object matrix
    cdef double *inverse  # It points to the entries of that matrix.
    cdef readonly Fault fault
    cdef readonly double error  # A standard error is likely to err by this share.
    cdef readonly Py_ssize_t loose  # This variable's bound barely holds. It is -1 if there is none.

    cdef void forget(self) noexcept nogil
    cdef bint gives_errors(self) noexcept nogil
    cdef void write(self, double *out) noexcept nogil
    cdef Request start(self, Reason reason, const double *diagonal, Model model,
                       bint is_verified) noexcept nogil
    cdef Request measure_noise(self) noexcept nogil
    cdef void choose_variables(self, Subset subset) noexcept nogil
    cdef void choose_target(self) noexcept nogil
    cdef bint adopt_axes(self, Model model) noexcept nogil
    cdef Request begin_steps(self) noexcept nogil
    cdef Request next_variable(self) noexcept nogil
    cdef double allowed(self, double h) noexcept nogil
    cdef Request try_step(self, double h) noexcept nogil
    cdef Request judge_step(self) noexcept nogil
    cdef Request begin_matrix(self) noexcept nogil
    cdef Request measure_entry(self) noexcept nogil
    cdef Request note_entry(self) noexcept nogil
    cdef Request judge_matrix(self) noexcept nogil
    cdef double decompose(self) noexcept nogil
    cdef Request shorten_basis(self) noexcept nogil
    cdef Request remeasure(self, Goal goal) noexcept nogil
    cdef double other_length(self) noexcept nogil
    cdef Request note_change(self) noexcept nogil
    cdef void keep_inverse(self, Fault fault, double error) noexcept nogil
    cdef Request end_subset(self) noexcept nogil
    cdef Request check_bounds(self) noexcept nogil
    cdef Request release(self) noexcept nogil
    cdef Request find_loose_bound(self) noexcept nogil
    cdef Request measure_curvature(self, double factor) noexcept nogil
    cdef void make_room(self, double steps) noexcept nogil
    cdef Request place(self) noexcept nogil
    cdef bint read_side(self, const double *gradient) noexcept nogil

    cdef inline double x(self, Py_ssize_t k) noexcept nogil:
        return self.line.v.x[self.variables[k]]

    cdef inline double below(self, Py_ssize_t k) noexcept nogil:
        return lower_bound(self.space.box, self.variables[k]) - self.x(k)

    cdef inline double above(self, Py_ssize_t k) noexcept nogil:
        return upper_bound(self.space.box, self.variables[k]) - self.x(k)

    cdef inline double longest(self, Py_ssize_t k) noexcept nogil:
        """Two such steps fit on each side of some centre."""
        return (self.above(k) - self.below(k)) / 5

    cdef inline double size(self, Py_ssize_t k) noexcept nogil:
        return self.scale.scaled_size(self.variables[k]) or 1

    cdef inline bint is_inside(self, Py_ssize_t i) noexcept nogil:
        return lower_bound(self.space.box, i) < self.line.v.x[i] < upper_bound(self.space.box, i)

    cdef inline double level(self) noexcept nogil:
        return max(self.noise.here(self.line.f), DBL_MIN)


@cython.final
cdef class FinalStep:
    cdef Scale scale
    cdef Line line
    cdef bint recorded
    cdef bint is_newest_pair  # The direction has gone on to store this step too.
    cdef double *s  # Both s and y are in the user's units.
    cdef double *y

    cdef void forget(self) noexcept nogil
    cdef bint make_room(self) noexcept with gil
    cdef void record(self, const double *gradient, bint is_newest_pair) noexcept nogil
