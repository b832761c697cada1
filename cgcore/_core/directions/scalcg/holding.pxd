cimport cython

from cgcore._core.directions.preconditioner cimport Preconditioner
from cgcore._core.directions.scalcg.initial cimport InitialMatrix
from cgcore._core.directions.scalcg.matrix cimport BfgsMatrix
from cgcore._core.directions.scalcg.prediction cimport Prediction
from cgcore._core.iterate.line cimport Line
from cgcore._core.linalg.kernels cimport cg_wanted


@cython.final
cdef class Holding:
    cdef Py_ssize_t memory  # pairs in a restart step
    cdef Py_ssize_t least, most  # of those
    cdef double depth, growth  # `memory` with its fraction, and the gain of a step
    cdef Py_ssize_t most_held  # leaves a slot for the newest pair and one for the direction
    cdef Prediction prediction
    cdef BfgsMatrix H

    cdef void start(self) noexcept nogil
    cdef void deepen(self) noexcept nogil

    cdef inline bint is_possible(self) noexcept nogil:
        """Before the step is known."""
        if self.H.line.box is not None:  # the active set changes, and conjugacy with it
            return False
        return self.memory == 1 or self.prediction.is_ready() and self.H.initial.may_be_held()

    cdef inline bint is_allowed(self, bint predicted) noexcept nogil:
        return self.is_possible() and (predicted or self.memory == 1)

    cdef inline cg_wanted wanted(self, bint after_normal_step) noexcept nogil:
        """What a trial has to gather. H0 does not learn from the end of a run of normal steps."""
        return self.H.initial.wanted(self.is_possible(), self.memory == 1 or not after_normal_step)


cdef BfgsMatrix allocate_matrix(InitialMatrix initial, memory, bint rereads_newest)
cdef InitialMatrix choose_initial(Line line, scaling, Preconditioner precond, double *z)
