cimport cython

from cgcore._core.minimizer.measurement cimport Measurement
from cgcore._core.minimizer.noise cimport NoiseLevel
from cgcore._core.minimizer.phases cimport Request
from cgcore._core.minimizer.verification.model cimport MOST_KEPT, Axis, Extent, Model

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
    cdef double length, too_short, too_long, longest  # as multiples of the first d of this pass
    cdef Py_ssize_t other  # the earlier step in hand
    cdef double[MOST_KEPT] mixed
    cdef double ahead  # the rise of f at x + d
    cdef double misfit  # of that rise, by the slopes at both ends

    # What it finds
    cdef Axis axis  # not finite if f is not
    cdef Extent extent
    cdef bint is_flat, is_quadratic
    cdef double doubt  # the largest misfit that no noise explains, over all directions
    cdef double box_room  # the longest that the bounds alone allow

    cdef void prepare(self, double variation, double least_noise, double amount) noexcept nogil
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
    cdef double stretch_for(self, double curvature, double target) noexcept nogil
    cdef Request mix(self) noexcept nogil
