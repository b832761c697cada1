cimport cython
from libc.math cimport fabs

from cgcore._core.directions.direction cimport Direction, DirectionKind, Preconditioner
from cgcore._core.directions.memory cimport BfgsMatrix, InitialMatrix
from cgcore._core.iterate cimport Line
from cgcore._core.linalg.kernels cimport cg_wanted
from cgcore._core.searches cimport Trial


cdef class Scalcg(Direction):
    cdef object scaling, memory
    cdef bint by_angle, may_predict, corrects_curvature, conjugates
    cdef BfgsMatrix H
    cdef Prediction prediction
    cdef Holding holding
    cdef bint is_held  # H is a restart matrix, updated by one more pair at most
    cdef bint was_normal  # The last step was a normal one, and no restart.

    cdef void restart_step(self, const double *gradient, double theta, double reach,
                           bint may_hold) noexcept nogil
    cdef void normal_step(self, const double *gradient, double reach) noexcept nogil
    cdef DirectionKind restart_instead(self, double theta) noexcept nogil


cdef extern from *:
    # A quadratic step has a misfit under this share of its first-order decrease.
    const double QUADRATIC_MISFIT "1e-2"
    # Rounding may add this share of f to the misfit, or an epsilon if that is more.
    const double QUADRATIC_ROUNDING "1e-13"
    # Line minima are predicted after so many quadratic steps in a row.
    const int QUADRATIC_STREAK "2"
    # In trial steps; at half of one, the trial would not descend.
    const double NEAREST_MINIMUM "0.51"
    const double FARTHEST_MINIMUM "4.0"


@cython.final
cdef class Prediction:
    cdef Line line
    cdef bint allowed
    cdef long long streak  # So many steps in a row have been quadratic.

    cdef void forget(self) noexcept nogil

    cdef inline bint is_ready(self) noexcept nogil:
        # Predictions make this linear CG on a quadratic, as tests/test_theory.py checks.
        return self.allowed and self.streak >= QUADRATIC_STREAK

    cdef inline bint is_quadratic(self, Trial trial) noexcept nogil:
        """Whether the trapezoid rule on the slopes gives the change of f."""
        cdef Trial origin = self.line.origin
        cdef double misfit = trial.f - origin.f - trial.step * (origin.slope + trial.slope) / 2
        return fabs(misfit) <= (-QUADRATIC_MISFIT * trial.step * origin.slope
                                + max(QUADRATIC_ROUNDING, self.line.epsilon) * fabs(origin.f))

    cdef inline bint applies(self, Trial trial) noexcept nogil:
        cdef double ratio = self.line.origin.slope / (self.line.origin.slope - trial.slope)
        return (self.is_ready() and NEAREST_MINIMUM <= ratio <= FARTHEST_MINIMUM
                and ratio * trial.step <= self.line.near and self.is_quadratic(trial))

    cdef inline double reach(self) noexcept nogil:
        """From the accepted trial to the line minimum, in steps."""
        return -self.line.products.gd / self.line.products.dy

    cdef inline void note_step(self) noexcept nogil:
        self.streak = self.streak + 1 if self.is_quadratic(self.line.trial) else 0


cdef double end_curvature(Line line) noexcept nogil


@cython.final
cdef class Holding:
    cdef Py_ssize_t memory  # A restart step uses so many pairs.
    cdef Py_ssize_t least, most  # That number stays within these limits.
    cdef double depth, growth  # `memory` with its fraction, and the gain of a step
    cdef Py_ssize_t most_held  # This leaves a slot for the newest pair and one for the direction.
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
