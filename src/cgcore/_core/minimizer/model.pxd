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
    MOST_KEPT = 64  # A model keeps at most so many directions.

cdef struct Axis:  # Along an axis, f(x + t step) = f + t slope + t^2 curvature / 2.
    double slope, curvature

cdef struct Extent:  # An extent says how long a step is.
    double of_size  # No variable moves by a larger share of its size.
    double of_limit  # No variable moves by a larger share of StepLimit.extent.


@cython.final
cdef class Model:
    cdef Line line
    cdef Space space
    cdef Scale scale
    cdef StepLimit limit
    cdef Direction direction
    cdef bint by_values  # Curvatures come from values, and not from gradients.
    cdef int draw  # It selects the pseudo-random vector.
    cdef const double *diagonal  # Differences may give the Hessian's diagonal, in the user's units.
    cdef double target  # A probe should have this curvature.
    cdef double typical  # The scaled variables are of about this size.

    # So many directions can be kept. For a large n it is 0, and only the last is at hand.
    cdef Py_ssize_t room
    # They count the directions measured and the variables that may move.
    cdef Py_ssize_t count, free
    cdef Py_ssize_t variable  # The next direction by values begins with this variable.
    cdef double *steps
    cdef double *products  # It holds the Hessian times each step.
    cdef (const double *)[MOST_KEPT] step_list, product_list
    cdef Axis[MOST_KEPT] axes
    # The method is told these curvatures, and 0 for a flat direction.
    cdef double[MOST_KEPT] learnt
    # Conjugation has multiplied their errors by these factors.
    cdef double[MOST_KEPT] amplifications
    cdef double *matrices  # This is room for an eigenproblem in the span of the steps.
    cdef double *own_vectors
    cdef Extent *lengths  # Where there is room, it holds `lengths_of` for each variable.
    cdef double *newton  # This step leads to the minimum of the model.
    cdef double *residual
    cdef double unresolved  # The residual amounts to so many directions.
    cdef double last_product  # This is the last step times the residual before it.
    cdef double promise, stiffest, softest, soft_step  # Evidence describes these.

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
    cdef Extent lengths_of(self, Py_ssize_t i) noexcept nogil
    cdef void keep_lengths(self) noexcept nogil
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


cdef enum Stage:  # A stage says which point of a probe is in hand.
    AHEAD
    BEHIND
    MIXED  # The point is x plus d plus an earlier step.


@cython.final
cdef class Probe(Measurement):
    cdef Model model
    cdef NoiseLevel noise
    # This is the size of f without any constant in it, as far as it is known.
    cdef double variation
    cdef double least_noise  # The caller wants at least this noise assumed.
    cdef double amount  # A decrease of this size matters.
    cdef double least_target  # f and its gradient have disagreed at curvatures below this.

    cdef Stage stage
    cdef bint adapts  # The probe may change its length, and makes its direction conjugate.
    cdef int tries, passes
    cdef double length, longest  # These and the bracket are multiples of the first d of this pass.
    cdef Bracket bracket
    cdef Py_ssize_t other  # This earlier step is being mixed with d.
    cdef double[MOST_KEPT] mixed
    cdef double ahead  # f rose by this at x + d.
    cdef double misfit  # That rise differs by this from what the slopes at both ends predict.

    # What it finds
    cdef Axis axis  # It is not finite if f is not.
    cdef Extent extent
    cdef bint is_flat, is_quadratic
    cdef double doubt  # This is the largest misfit that no noise explains, over all directions.
    cdef double most_concave  # No probe had a lower curvature, in the units of Model.stiffest.
    cdef double box_room  # The bounds alone allow no longer probe.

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
