from cgcore._core.directions.direction cimport Direction, DirectionKind
from cgcore._core.directions.scalcg.holding cimport Holding
from cgcore._core.directions.scalcg.matrix cimport BfgsMatrix
from cgcore._core.directions.scalcg.prediction cimport Prediction


cdef class Scalcg(Direction):
    cdef object scaling, memory
    cdef bint by_angle, may_predict, corrects_curvature, conjugates
    cdef BfgsMatrix H
    cdef Prediction prediction
    cdef Holding holding
    cdef bint is_held  # H is a restart matrix, updated by one more pair at most
    cdef bint was_normal  # the last step

    cdef void restart_step(self, const double *gradient, double theta, double reach,
                           bint may_hold) noexcept nogil
    cdef void normal_step(self, const double *gradient, double reach) noexcept nogil
    cdef DirectionKind restart_instead(self, double theta) noexcept nogil
