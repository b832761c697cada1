cimport cython

from cgcore._core.directions.direction cimport Curvatures, Direction
from cgcore._core.iterate cimport Line
from cgcore._core.linalg.bounds cimport lower_bound, upper_bound
from cgcore._core.linalg.space cimport Space
from cgcore._core.minimizer.measurements cimport Bracket, Measurement
from cgcore._core.minimizer.noise cimport NoiseLevel
from cgcore._core.minimizer.phases cimport Request
from cgcore._core.minimizer.scale cimport Scale, StepLimit

cdef enum:
    MOST_KEPT = 64  # directions

cdef struct Axis:  # f(x + t step) = f + t slope + t^2 curvature / 2
    double slope, curvature

cdef struct Extent:  # of a step
    double of_size  # its largest entry, relative to the variable's size
    double of_limit  # the same, relative to what the step limit goes by


@cython.final
cdef class Model:
    cdef Line line
    cdef Space space
    cdef Scale scale
    cdef StepLimit limit
    cdef Direction direction
    cdef bint by_values  # and not by gradients
    cdef int draw  # of the pseudo-random vector
    cdef const double *diagonal  # of the Hessian, in the user's units, if differences gave it
    cdef double target  # the curvature that a probe should have
    cdef double typical  # the size of the scaled variables

    cdef Py_ssize_t room  # for directions; 0 where n is large, and only the last is at hand
    cdef Py_ssize_t count, free  # the directions measured, and the variables that they may move
    cdef Py_ssize_t variable  # that the next direction by values begins with
    cdef double *steps
    cdef double *products  # the Hessian times each step
    cdef (const double *)[MOST_KEPT] step_list, product_list
    cdef Axis[MOST_KEPT] axes
    cdef double[MOST_KEPT] learnt  # the curvatures that the method is told; 0 for a flat direction
    cdef double[MOST_KEPT] amplifications  # of the errors of their curvatures, by conjugation
    cdef double *matrices  # room for an eigenproblem in the span of the steps
    cdef double *own_vectors
    cdef double *newton  # the step to the minimum of the model
    cdef double *residual
    cdef double unresolved  # the directions that the residual amounts to
    cdef double last_product  # of the last step with the residual before it
    cdef double promise, stiffest, softest, soft_step  # see Evidence

    cdef bint make_room(self) noexcept with gil
    cdef void choose(self, bint by_values, int draw) noexcept nogil
    cdef void start(self, const double *diagonal, double target) noexcept nogil
    cdef void draw_residual(self) noexcept nogil
    cdef void update_residual(self, double weight, const double *y) noexcept nogil
    cdef double weight_of(self, const double *u) noexcept nogil
    cdef void dots(self, const double *u, const double **vectors, double *out) noexcept nogil
    cdef void aim_by_gradients(self) noexcept nogil
    cdef double length(self, Py_ssize_t i) noexcept nogil
    cdef void aim_by_values(self) noexcept nogil
    cdef Extent extent(self) noexcept nogil
    cdef double conjugate(self, Axis *axis, const double *mixed) noexcept nogil
    cdef void add(self, Axis axis, bint is_flat, double of_size) noexcept nogil
    cdef Axis aim_most_concave(self) noexcept nogil
    cdef Curvatures curvatures(self) noexcept nogil

    cdef inline double *step(self, Py_ssize_t j) noexcept nogil:
        return self.steps + j * self.space.stride

    cdef inline double *product(self, Py_ssize_t j) noexcept nogil:
        return self.products + j * self.space.stride if self.room else self.line.scratch()

    cdef inline double dot(self, const double *u, const double *v) noexcept nogil:
        cdef double share = 0
        self.space.dot(u, v, &share)
        return self.space.reduction.total(share) if self.space.reduction.distributed else share

    cdef inline double gap(self, Py_ssize_t i) noexcept nogil:
        """To the nearer bound."""
        return min(self.line.v.x[i] - lower_bound(self.space.box, i),
                   upper_bound(self.space.box, i) - self.line.v.x[i])

    cdef inline bint is_free(self, Py_ssize_t i) noexcept nogil:
        """Values need room on both sides."""
        if self.line.box is None:
            return True
        return self.gap(i) > 4 * self.length(i) if self.by_values else not self.line.is_active(i)


cdef enum Stage:  # what the point in hand is
    AHEAD
    BEHIND
    MIXED  # d plus an earlier step


@cython.final
cdef class Probe(Measurement):
    cdef Model model
    cdef NoiseLevel noise
    cdef double variation  # the size of f without any constant in it, as far as it is known
    cdef double least_noise  # that the caller wants assumed
    cdef double amount  # the decrease that matters
    cdef double least_target  # of a curvature, once f and its gradient have disagreed below it

    cdef Stage stage
    cdef bint adapts  # the length, and makes the direction conjugate
    cdef int tries, passes
    cdef double length, longest  # as multiples of the first d of this pass
    cdef Bracket bracket  # likewise
    cdef Py_ssize_t other  # the earlier step in hand
    cdef double[MOST_KEPT] mixed
    cdef double ahead  # the rise of f at x + d
    cdef double misfit  # of that rise, by the slopes at both ends

    # What it finds
    cdef Axis axis  # not finite if f is not
    cdef Extent extent
    cdef bint is_flat, is_quadratic
    cdef double doubt  # the largest misfit that no noise explains, over all directions
    cdef double most_concave  # The least curvature of any probe, in the units of Model.stiffest.
    cdef double box_room  # the longest that the bounds alone allow

    cdef void prepare(self, double variation, double least_noise, double amount) noexcept nogil
    cdef void set_amount(self, double amount) noexcept nogil
    cdef double level(self) noexcept nogil
    cdef double gradient_error(self) noexcept nogil
    cdef double error(self) noexcept nogil
    cdef double target(self) noexcept nogil
    cdef double usual_factor(self) noexcept nogil
    cdef Request start(self) noexcept nogil
    cdef Request repeat(self, double factor) noexcept nogil
    cdef Request begin_pass(self, double factor) noexcept nogil
    cdef double allowed(self, double factor) noexcept nogil
    cdef double feasible(self) noexcept nogil
    cdef Request place(self, double factor) noexcept nogil
    cdef void read_gradient(self, const double *gradient) noexcept nogil
    cdef Request stretch(self) noexcept nogil
    cdef double factor_for(self, double curvature, double target) noexcept nogil
    cdef Request mix(self) noexcept nogil
