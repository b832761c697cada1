cimport cython

from cgcore._core.iterate cimport Line
from cgcore._core.linalg.space cimport Reduction, Space
from cgcore._core.searches cimport Trial

cdef struct GradientNorms:
    double largest, gg  # max|g| and g'g

cdef struct Curvatures:  # They were measured along conjugate steps, which lie `stride` apart.
    Py_ssize_t count
    const double *steps
    const double *products  # They hold the Hessian times each step.
    const double *values  # Each is a step times its product. Only positive ones are to be used.

cdef enum DirectionKind:  # what has been prepared; the next point is written in every case
    CONJUGATE  # a direction that uses what earlier steps showed
    STEEPEST  # a direction that does not
    PREDICTED  # CONJUGATE, from a predicted origin
    PROBE  # no direction yet: the gradient at the point is needed first


cdef class Direction:
    cdef Line line
    cdef Space space
    cdef Reduction reduction
    cdef Preconditioner precond
    cdef double *z  # P g, with a preconditioner
    cdef double gz  # g'Pg at the iterate
    cdef double gz_before  # g'P g0
    cdef double flattest  # the largest 1 / curvature of recent steps, for a method with no matrix
    cdef long long restart_every  # 0 for never
    cdef long long since_restart, restarts
    cdef bint can_vacate

    cdef int attach(self, Line line, Preconditioner precond) except -1
    cdef int allocate(self) except -1
    cdef void start(self, bint keep_memory) noexcept nogil
    cdef void forget(self) noexcept nogil
    cdef void measure(self, const double *gradient) noexcept nogil
    cdef void read(self) noexcept nogil
    cdef bint predicts(self, Trial trial) noexcept nogil
    cdef GradientNorms predicted_gradient(self) noexcept nogil
    cdef double model_step(self) noexcept nogil
    cdef DirectionKind begin(self) noexcept nogil
    cdef DirectionKind restart(self) noexcept nogil
    cdef DirectionKind advance(self, const double *gradient) noexcept nogil
    cdef DirectionKind probed(self, const double *gradient) noexcept nogil
    cdef void step_for(self, const double *u, double *out) noexcept nogil
    cdef void learn(self, Curvatures measured) noexcept nogil
    cdef bint write_row(self, Py_ssize_t row, double *out) noexcept nogil
    cdef void read_row(self, Py_ssize_t row, const double *entries) noexcept nogil
    cdef double *vacate(self) noexcept nogil
    cdef void note_curvature(self, double inverse) noexcept nogil
    cdef bint restart_is_due(self) noexcept nogil
    cdef void precondition(self) noexcept nogil


@cython.final
cdef class Preconditioner:
    cdef Space space
    cdef object operator
    cdef tuple shape
    cdef const double *diagonal  # the data of `operator`, or NULL if that is a callable

    cdef void apply(self, const double *g, double *out) noexcept nogil
    cdef void call(self, const double *g, double *out) noexcept with gil
    cdef void check(self, double gz, double gg) noexcept nogil
    cdef void refuse(self, double gz, double gg) noexcept with gil
