cimport cython

from cgcore._core.iterate cimport Best
from cgcore._core.linalg.flags cimport Flags
from cgcore._core.minimizer.measurements cimport Measurement
from cgcore._core.minimizer.model cimport Axis, Model, Probe
from cgcore._core.minimizer.noise cimport NoiseLevel
from cgcore._core.minimizer.phases cimport Request
from cgcore._core.minimizer.stopping cimport Evidence

cdef enum Task:  # A verification does these in this order.
    CURVATURE  # It measures the curvature of the next direction.
    SOFT_RAY  # It searches along that direction, if it is flat or soft.
    CONCAVE_RAY  # It searches along the most negative curvature in the span of all directions.
    NEAR_PAIR  # It takes values on both sides, to tell a kink from a curvature.
    FAR_PAIR
    BOUND_RAY  # It moves the variables that the model leaves out, on a bound or beside one.
    NEWTON_RAY


@cython.final
cdef class Verification(Measurement):
    cdef Model model
    cdef Probe probe
    cdef Ray ray
    cdef NoiseLevel noise
    cdef Evidence evidence  # It is complete once the verification returns DONE.
    cdef double max_step
    cdef Task task
    cdef Py_ssize_t budget  # So many directions may be measured.
    cdef long long gradients  # The run had taken so many when this verification began.
    cdef int vetoes  # This run has had so many vetoes.
    cdef bint has_run  # This run has been verified before.
    cdef bint gradient_is_small  # It is within gtol, and so is its error.
    cdef bint is_warm  # The method's matrix has stood a verification, in the last run.
    cdef bint was_concave  # f was concave along the last direction.
    cdef bint is_concave  # It was along one of the last two, and no ray has followed that up.
    cdef bint has_ended  # The model has been ended early.
    cdef int group  # The next ray from the bounds moves this group of variables.
    cdef double near_curvature
    # f may fall by so much more than the model promises. It is inf where f is not smooth.
    cdef double roughness
    cdef double drift  # This is the largest Evidence.drift of this run.
    cdef Flags undetermined

    cdef void reset(self, bint is_warm) noexcept nogil
    cdef void note_veto(self) noexcept nogil
    cdef void foresee(self, Evidence *proposal, long long gradients) noexcept nogil
    cdef Request start(self, Evidence evidence, bint gradient_is_small, const double *diagonal,
                       long long gradients, double least_noise) noexcept nogil
    cdef double gain_of_last_digit(self) noexcept nogil
    cdef Request next_direction(self) noexcept nogil
    cdef Request judge_direction(self) noexcept nogil
    cdef double telling_step(self, Axis axis) noexcept nogil
    cdef Request concave_ray(self) noexcept nogil
    cdef Request check_smoothness(self) noexcept nogil
    cdef Request next_bound_ray(self) noexcept nogil
    cdef Request newton_ray(self) noexcept nogil
    cdef double longest(self) noexcept nogil
    cdef Request cast(self, Task task, double slope, double step, double least) noexcept nogil
    cdef double amount(self, double stiffest) noexcept nogil
    cdef double noise_level(self) noexcept nogil
    cdef bint vetoes_now(self) noexcept nogil
    cdef void gather(self, double promise) noexcept nogil
    cdef bint is_quartic(self) noexcept nogil
    cdef void note_undetermined(self) noexcept nogil


@cython.final
cdef class Ray(Measurement):
    cdef Best best
    cdef double slope, longest
    cdef double tolerance  # A rise up to this counts as none.
    cdef double least  # A decrease of this size is worth a shorter trial.
    cdef double lowest  # This is the lowest rise so far, or 0 if all were positive.
    cdef int trials
    cdef bint retreats
    cdef bint is_level  # f has not risen as far as the ray may go.

    cdef Request start(self, double slope, double step, double longest, double tolerance,
                       double least) noexcept nogil
