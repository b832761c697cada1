cimport cython

from cgcore._core.minimizer.measurements cimport Measurement
from cgcore._core.minimizer.model cimport Axis, Model, Reading
from cgcore._core.minimizer.phases cimport Request
from cgcore._core.minimizer.steps cimport Bracket

cdef struct Demands:  # The user of a probe asks for this.
    double clearance  # A curvature has to be so many times its error.
    double target  # Values aim at this curvature. At 0, the probe chooses one.
    double reach  # No variable moves by a larger multiple of its extent.

cdef extern from *:
    const double CLEAR "30.0"  # A change of so many times its error is no noise.
    const double RESOLVED "10.0"  # A direction is flat if its curvature is under so many errors.
    const double CLEARANCE "1e5"  # A probe aims at a curvature of so many times its error.


cdef class Probe(Measurement):
    cdef Model model
    cdef Demands demands
    cdef double least_target  # f and its gradient have disagreed at curvatures below this.

    cdef bint adapts  # The probe may change its length.
    cdef int tries
    cdef double length, longest  # These and the bracket are multiples of the first d.
    cdef double box_room  # The bounds alone allow no longer probe.
    cdef Bracket bracket
    cdef double misfit  # The rise of f differs by this from what the slopes at both ends predict.
    cdef Reading reading

    cdef void prepare(self, Demands demands) noexcept nogil
    cdef Request start(self) noexcept nogil
    cdef Request start_again(self, double curvature) noexcept nogil
    cdef Request repeat(self, double factor) noexcept nogil
    cdef Request begin(self, double factor) noexcept nogil
    cdef double shortest(self) noexcept nogil
    cdef Request place(self, double factor) noexcept nogil
    cdef Request stretch(self) noexcept nogil
    cdef double target(self) noexcept nogil
    cdef void set_axis(self, Axis axis) noexcept nogil

    # What values and gradients do differently
    cdef double error(self) noexcept nogil
    cdef double first_factor(self) noexcept nogil
    cdef double room(self) noexcept nogil
    cdef double side(self, double factor) noexcept nogil
    cdef Request ask(self) noexcept nogil
    cdef double aim_for(self, double curvature) noexcept nogil
    cdef bint is_too_long(self, double curvature, double window) noexcept nogil

    cdef inline void set_reach(self, double reach) noexcept nogil:
        self.demands.reach = reach


@cython.final
cdef class ValueProbe(Probe):
    pass


@cython.final
cdef class GradientProbe(Probe):
    cdef double *product  # The change of the gradient goes here. NULL stands for the scratch.

    cdef double gradient_error(self) noexcept nogil
    cdef void read_gradient(self, const double *gradient) noexcept nogil

    cdef inline void write_to(self, double *product) noexcept nogil:
        self.product = product


cdef class DirectionSet(Measurement):
    cdef Model model
    cdef Reading reading  # It describes the latest direction, once `next` or `read` returns DONE.

    cdef bint has_next(self) noexcept nogil
    cdef Request next(self) noexcept nogil
    cdef void add(self) noexcept nogil
    cdef bint wants_ray(self, bint is_soft) noexcept nogil
    cdef Axis aim_most_concave(self) noexcept nogil
    cdef Request check_smoothness(self) noexcept nogil
    cdef void teach(self) noexcept nogil
