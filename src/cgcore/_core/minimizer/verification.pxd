cimport cython

from cgcore._core.linalg.flags cimport Flags
from cgcore._core.minimizer.hessian cimport Hessian
from cgcore._core.minimizer.measurements cimport Measurement
from cgcore._core.minimizer.model cimport Axis, Model
from cgcore._core.minimizer.noise cimport NoiseLevel
from cgcore._core.minimizer.phases cimport Request
from cgcore._core.minimizer.ray cimport Ray
from cgcore._core.minimizer.sample cimport Sample
from cgcore._core.minimizer.verdict cimport Evidence

cdef enum Task:  # A verification does these in this order.
    SPAN  # It takes a distant value on each side of x, if f is slow to vanish.
    LAGGING_RAY  # It moves the variables that differences show to lag behind the rest.
    CURVATURE  # It measures the curvature of the next direction.
    SOFT_RAY  # It searches along that direction, if it is flat or soft.
    CONCAVE_RAY  # It searches along the most negative curvature in the span of all directions.
    SMOOTHNESS  # It tests whether f is smooth enough for the model.
    BOUND_RAY  # It moves the variables that the model leaves out, on a bound or beside one.
    NEWTON_RAY


@cython.final
cdef class Verification(Measurement):
    cdef Model model
    cdef Hessian hessian
    cdef Sample sample
    cdef void *directions  # This is one of those two, or NULL before the first verification.
    cdef bint has_passed_over  # A ray of this run has passed over a small decrease far away.
    cdef double far_gain
    cdef Ray ray
    cdef NoiseLevel noise
    cdef Evidence evidence  # It is complete once the verification returns DONE.
    cdef double max_step
    cdef Task task
    cdef int vetoes  # This run has had so many vetoes.
    cdef bint is_warm  # The method's matrix has stood a verification, in the last run.
    cdef long long gradients  # The run had taken so many when this verification began.
    cdef bint has_seen_rise  # f has risen along some flat or soft direction.
    cdef double span  # f varies by at least this over the size of x, or it is 0.
    cdef int group  # The next ray from the bounds moves this group of variables.
    cdef double drift  # This is the largest Evidence.drift since f last fell far.
    cdef Flags undetermined

    cdef bint make_room(self) noexcept nogil
    cdef void reset(self, bint is_warm) noexcept nogil
    cdef void note_veto(self) noexcept nogil
    cdef void teach(self) noexcept nogil
    cdef Request start(self, Evidence evidence, const double *diagonal, long long gradients,
                       double least_noise) noexcept nogil
    cdef Request lagging_ray(self) noexcept nogil
    cdef Request first_direction(self) noexcept nogil
    cdef Request next_direction(self) noexcept nogil
    cdef Request judge_direction(self) noexcept nogil
    cdef double telling_decrease(self) noexcept nogil
    cdef double telling_step(self, Axis axis) noexcept nogil
    cdef Request next_bound_ray(self) noexcept nogil
    cdef Request begin_span(self) noexcept nogil
    cdef Request read_span(self, const double *gradient) noexcept nogil
    cdef Request newton_ray(self) noexcept nogil
    cdef Request cast(self, Task task, double slope, double step, double least) noexcept nogil
    cdef double room_ahead(self) noexcept nogil
    cdef void update_amount(self) noexcept nogil
    cdef double noise_level(self) noexcept nogil
    cdef bint vetoes_now(self) noexcept nogil
    cdef void gather(self, double promise) noexcept nogil
    cdef bint is_quartic(self) noexcept nogil
    cdef void note_undetermined(self) noexcept nogil

    cdef inline bint has_whole_hessian(self) noexcept nogil:
        return self.directions == <void *>self.hessian
