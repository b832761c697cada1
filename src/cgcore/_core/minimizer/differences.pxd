cimport cython

from cgcore._core.iterate cimport Line
from cgcore._core.minimizer.noise cimport NoiseLevel
from cgcore._core.minimizer.phases cimport Accuracy, Source
from cgcore._core.minimizer.scale cimport Scale, StepLimit
from cgcore._core.minimizer.steps cimport Bracket
from cgcore._core.minimizer.stopping cimport Termination

cpdef enum Scheme:
    ADAPTIVE  # Differences are forward, and central once that is too coarse.
    FORWARD
    CENTRAL
    COMPLEX_STEP

cdef enum Round:  # A round says what the points in hand are for.
    SLOPE_AHEAD
    SLOPE_BEHIND
    ONE_SIDED
    REVERSED  # Variables whose one-sided point was not finite try the other side.
    TRUNCATION
    PAIRS

cdef struct Variable:
    double x, size
    double reach  # The step limit allows no longer step.
    double lower, upper
    double given  # This is the user's step, or 0.
    double h  # This is the step in hand.
    double a, b, fa, fb  # Its points are at the offsets a and b, where f is fa and fb.
    Bracket bracket  # It holds the lengths that the search for a step has ruled out.
    double slope
    double second  # This is the second derivative, where it was measured.
    # This is its size, or the least that could have been seen. It is 0 if f is flat.
    double curvature
    double measured_x, measured_h
    bint at_wall  # f was not finite on one side of the last pair.
    bint was_flat  # f was flat at the last measurement.

cdef struct Order:  # An order says what the loop wants differenced at the point of the line.
    double f
    bint only_slope  # It wants the slope along the line, and not the whole gradient.
    bint central
    bint wants_curvature


@cython.final
cdef class Differences:
    cdef Line line
    cdef Scale scale
    cdef StepLimit limit
    cdef NoiseLevel noise
    cdef Termination termination
    cdef Py_ssize_t n
    cdef Scheme scheme
    cdef object absolute, relative  # These are the user's steps, or None.
    cdef const double *absolute_steps
    cdef const double *relative_steps
    cdef Variable *variables
    cdef double *x  # Like all vectors here, it is in the user's units.
    cdef double *curvature
    cdef double measured_noise  # The last central gradient went by this noise. It is 0 at first.
    cdef bint capped  # maxfun has left out a call that a run without it would have made.

    # The order in hand
    cdef Order order
    cdef double level  # This is the noise level of f.
    cdef double calls_left
    cdef bint corrects  # One-sided differences, corrected by the curvature, replace central ones.
    cdef int attempts  # The steps of a central gradient have been chosen so many times.

    # Its round in hand. All points of a round are known before the first is answered.
    cdef Round round
    cdef Py_ssize_t count, answered  # Both count points, and are 0 if no order is open.
    cdef Py_ssize_t *chosen  # Each point or pair of points moves the variable named here.
    cdef double *direction  # For a slope, the one point is x + t direction instead.
    cdef double t, ahead, last

    # The answer
    cdef double slope
    cdef double *gradient  # It is NULL if the order could not be afforded.
    cdef Accuracy accuracy

    cdef Source configure(self, Scheme scheme, absolute, relative) noexcept
    cdef void forget(self) noexcept nogil
    cdef void abandon(self) noexcept nogil
    cdef bint begin(self, Order order, double calls_left) noexcept nogil
    cdef bint read(self, const double *values, Py_ssize_t count, double calls_left) noexcept nogil
    cdef void locate(self) noexcept nogil
    cdef void write_point(self, Py_ssize_t later, double *out) noexcept nogil
    cdef bint ask(self, Round round, Py_ssize_t count) noexcept nogil
    cdef bint affords(self, double calls) noexcept nogil
    cdef Py_ssize_t choose_free(self) noexcept nogil
    cdef double one_sided_step(self, Variable *v) noexcept nogil
    cdef double target(self) noexcept nogil
    cdef bint begin_slope(self) noexcept nogil
    cdef bint ask_along(self, Round round) noexcept nogil
    cdef bint read_slope(self) noexcept nogil
    cdef bint begin_gradient(self) noexcept nogil
    cdef bint reverse_blocked(self) noexcept nogil
    cdef bint read_one_sided(self) noexcept nogil
    cdef bint begin_truncation(self, double shortest) noexcept nogil
    cdef bint read_truncation(self) noexcept nogil
    cdef bint end_one_sided(self) noexcept nogil
    cdef bint begin_central(self) noexcept nogil
    cdef bint read_pairs(self, Py_ssize_t count) noexcept nogil
    cdef bint end_central(self) noexcept nogil
    cdef bint end_gradient(self) noexcept nogil

    cdef inline bint moves_one_variable(self) noexcept nogil:
        return self.round == ONE_SIDED or self.round == REVERSED or self.round == PAIRS

    cdef inline Variable *moved_by(self, Py_ssize_t point) noexcept nogil:
        return self.variables + self.chosen[point >> (self.round == PAIRS)]
