cimport cython

from cgcore._core.minimizer.model cimport Axis
from cgcore._core.minimizer.phases cimport Request
from cgcore._core.minimizer.probe cimport Demands, DirectionSet, GradientProbe, ValueProbe

cdef enum Stage:  # A stage says what the call in hand is for.
    ALONG  # It probes the new direction.
    MIXED  # It takes the value at x plus or minus the sum of that direction and an earlier step.
    NEAR_PAIR  # These take values on both sides of x, to tell a kink from a curvature.
    FAR_PAIR


@cython.final
cdef class Hessian(DirectionSet):
    cdef ValueProbe values
    cdef GradientProbe gradients
    cdef void *probe  # The one in use is borrowed, since a reference would need the GIL.
    cdef bint by_values
    cdef double reach  # No variable is asked to move by a larger multiple of its extent.
    cdef bint is_two_sided  # Mixed differences of values are taken on both sides of x.

    # The basis. Each step is conjugate to those before it.
    cdef Py_ssize_t count
    cdef double *steps
    cdef double *products  # They hold the Hessian times each step, if gradients measure it.
    cdef const double **step_list
    cdef const double **product_list
    cdef double *slopes
    cdef double *curvatures  # A flat step has 0.
    cdef double *amplifications  # Conjugation has multiplied the errors by these factors.
    cdef double *work  # This is room for a problem of linear algebra in the span of the steps.

    # Each direction begins as one variable. A soft one is put at the end of the queue once more.
    cdef Py_ssize_t *queue
    cdef Py_ssize_t free, queued, position

    # The direction in hand
    cdef Stage stage
    cdef int passes
    cdef Py_ssize_t other  # This earlier step is being mixed with it.
    cdef double *mixed  # It holds its curvature with each earlier step.
    cdef double *shares
    cdef double near_curvature
    cdef bint was_concave  # f was concave along the last direction.
    cdef bint is_concave  # It was along one of the last two, and no ray has followed that up.

    cdef bint make_room(self) noexcept with gil
    cdef void prepare(self, bint by_values, Demands demands) noexcept nogil
    cdef double length(self, Py_ssize_t i) noexcept nogil
    cdef void choose_free(self) noexcept nogil
    cdef void start(self, bint is_two_sided) noexcept nogil
    cdef void dots(self, const double *u, const double **vectors, double *out) noexcept nogil
    cdef Request follow(self, Request request) noexcept nogil
    cdef Request end_direction(self) noexcept nogil
    cdef Request mix(self) noexcept nogil
    cdef Request conjugate(self) noexcept nogil
    cdef Request read_pair(self) noexcept nogil
    cdef bint find_products(self) noexcept nogil

    cdef inline double *step(self, Py_ssize_t j) noexcept nogil:
        return self.steps + j * self.space.stride

    cdef inline double *product(self, Py_ssize_t j) noexcept nogil:
        return self.products + j * self.space.stride
