from cgcore._core.line cimport Line
from cgcore._core.preconditioner cimport Preconditioner
from cgcore._core.searches.search cimport Trial
from cgcore._core.space cimport Space


cdef enum Move:  # what a rule has prepared; line.v.point is written in every case
    LEARNT  # a direction that uses what earlier steps showed
    STEEPEST  # a direction that does not
    PREDICTED  # LEARNT, from a predicted origin
    PROBE  # no direction yet: the gradient at the point is needed first


cdef class Rule:
    cdef Line line
    cdef Space space
    cdef Preconditioner precond
    cdef double *z  # P g, with a preconditioner
    cdef double gz  # g'Pg at the iterate
    cdef double gz_before  # g'P g0
    cdef double predicted_largest, predicted_gg  # of the gradient at a predicted origin
    cdef long long restart_every, streak, restarts

    cdef int attach(self, Line line, Preconditioner precond) except -1
    cdef void forget(self) noexcept nogil
    cdef void measure(self, const double *gradient) noexcept nogil
    cdef void read(self) noexcept nogil
    cdef bint predicts(self, Trial trial) noexcept nogil
    cdef Move begin(self) noexcept nogil
    cdef Move restart(self) noexcept nogil
    cdef Move advance(self, const double *gradient) noexcept nogil
    cdef Move probed(self) noexcept nogil

    cdef bint restart_is_due(self) noexcept nogil
    cdef void precondition(self) noexcept nogil
    cdef void head(self, double a, const double *source, double b, double slope, double length,
                   double step) noexcept nogil
