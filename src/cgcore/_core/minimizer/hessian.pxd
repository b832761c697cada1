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

cpdef enum Fault:  # why a Hessian gives no standard errors
    SOUND
    NOT_MEASURED  # The run has failed, or has left no calls or time.
    NOT_FINITE_NEARBY
    SINGULAR
    INDEFINITE

cdef enum Subset:  # the variables that are being differenced, in this order
    INSIDE  # those off their bounds, which give hess_inv
    ON_BOUNDS  # each alone, to see whether its bound may barely hold
    RELEASED  # those of both kinds together, to find the free minimum

cdef enum Goal:  # of the calls in hand
    NOISE
    VERIFIED_AXES
    STEPS
    MATRIX
    SOFT_AXES

cdef enum Side:  # of a second difference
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
    cdef const double *diagonal  # of the Hessian, in the user's units, if differences gave it
    cdef Reason reason  # of the run, once the probes have begun

    # Every vector has an entry for each variable of the subset, and every matrix a row.
    cdef Subset subset
    cdef int m
    cdef Py_ssize_t *variables
    cdef double *basis  # a step in each row
    cdef double *products  # B'HB, and then its eigenvectors
    cdef double *axes  # those eigenvectors as steps
    cdef double *values  # its eigenvalues
    cdef double *expected  # the curvature along each step of the basis
    cdef double *work
    cdef int *integers

    cdef Goal goal
    cdef Py_ssize_t row, column  # of the step in hand
    cdef int tries, rounds
    cdef Bracket bracket
    cdef double target, least_target  # curvatures of a step
    cdef double entry_error  # of B'HB, relative to its diagonal
    cdef double change  # the largest relative change of a curvature that was measured again

    # The second difference in hand
    cdef Side side
    cdef double *centre
    cdef double *step
    cdef double *product  # H step, by gradients
    cdef double rise_at_centre, second

    # What it finds
    cdef readonly object matrix  # the inverse in the user's units, with zeros for those on a bound
    cdef double *inverse  # its entries
    cdef readonly Fault fault
    cdef readonly double error  # the likely relative error of a standard error
    cdef readonly Py_ssize_t loose  # a variable whose bound barely holds, or -1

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
    cdef bint is_newest_pair  # the direction has gone on to store it too
    cdef double *s  # in the user's units, like y
    cdef double *y

    cdef void forget(self) noexcept nogil
    cdef bint make_room(self) noexcept with gil
    cdef void record(self, const double *gradient, bint is_newest_pair) noexcept nogil
