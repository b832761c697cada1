from cgcore._core.kernels cimport cg_scaling, cg_terms
from cgcore._core.rules.pairs cimport Pairs
from cgcore._core.rules.rule cimport Move, Rule
from cgcore._core.searches.search cimport Trial


cdef enum Scaling:
    DIAGONAL
    SPECTRAL
    ANTICIPATIVE

cdef struct Metric:  # products in the starting matrix, up to its scalar
    double gg, gy, yy


cdef class Scalcg(Rule):
    cdef Scaling scaling
    cdef bint by_angle, may_predict
    cdef object requested_memory
    cdef Py_ssize_t memory, most_held
    cdef Pairs pairs

    cdef double theta  # the starting matrix is theta D, or theta I while D is not in use
    cdef cg_scaling job  # holds B, the inverse of D, between restarts
    cdef Metric in_diagonal
    cdef double dBd
    cdef double merit  # how much better than a scalar D has lately foreseen the pairs
    cdef long long lessons, since_lesson  # its updates so far, and restarts since the last
    cdef bint holding, was_normal
    cdef bint skimmed  # the latest trial lacks its products with the pairs and the diagonal

    cdef bint looks_steep(self, double f) noexcept nogil
    cdef void measure_all(self, const double *gradient) noexcept nogil
    cdef bint is_quadratic(self, Trial trial) noexcept nogil
    cdef bint may_hold(self) noexcept nogil
    cdef bint lesson_is_due(self) noexcept nogil
    cdef double end_curvature(self) noexcept nogil
    cdef bint powell_fires(self, Metric m, double reach) noexcept nogil
    cdef Metric metric(self, const double **gradient) noexcept nogil
    cdef double choose_theta(self, Metric m) noexcept nogil
    cdef void learn_diagonal(self) noexcept nogil
    cdef void scale(self, cg_terms *older) noexcept nogil
    cdef void steer(self, const double *gradient, double reach, double step) noexcept nogil
