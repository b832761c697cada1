cimport cython
from libc.math cimport fabs, sqrt

from cgcore._core.directions.direction cimport Direction, DirectionKind
from cgcore._core.linalg.bounds cimport clamp
from cgcore._core.linalg.kernels cimport cg_pair, cg_short
from cgcore._core.searches cimport Trial

cdef extern from *:
    # A pair is made conjugate to the last as in memory.pyx: if their asymmetry is under the first
    # share, and the second share of s'y remains. Without this, CUTEst takes 21% more calls.
    const double SHORT_ASYMMETRY "1e-2", SHORT_REMAINDER "1e-6"
    # Biggs's factor is kept within this of 1. Without it, hard fits take 7% more calls.
    const double SHORT_BEND "4.0"


@cython.final
cdef class Short(Direction):
    cdef cg_short matrix
    cdef bint is_set  # H has been updated at least once
    cdef double last_rho  # 1 / s'y of the last step, or 0 if that is not the last pair

    cdef DirectionKind descend(self) noexcept nogil
    cdef void multiply(self, const double *u) noexcept nogil
    cdef void clear(self) noexcept nogil

    cdef inline cg_pair choose_pair(self, double step, double f) noexcept nogil:
        """For the trial that `measure_short` has read, with its f. It also sets theta."""
        cdef cg_short *H = &self.matrix
        cdef Trial origin = self.line.origin
        cdef double sy = step * H.dy, rho = 1 / sy, s_y0 = step * H.d_y0
        cdef double removed = (s_y0 * self.last_rho) * (H.s0_y * rho), gap = s_y0 - H.s0_y
        cdef double misfit = f - origin.f - step * (origin.slope + H.gd) / 2
        cdef cg_pair pair = cg_pair(step, 0, 0, rho, 1)
        cdef double bend = 1
        if fabs(f - origin.f) > sqrt(self.line.epsilon) * fabs(f):  # or the cubic fits rounding
            bend = clamp(1 - 6 * misfit * rho, 1 / SHORT_BEND, SHORT_BEND)
        if (0 < removed < 1 - SHORT_REMAINDER
                and (gap * rho) * (gap * self.last_rho) < SHORT_ASYMMETRY):
            pair.of_s, pair.of_y = s_y0 * self.last_rho, H.s0_y * self.last_rho
            pair.rho = rho / (1 - removed)
        pair.weight, H.theta = 1 / bend, step * sqrt(H.dd) / (bend * sqrt(H.yy))
        self.last_rho, self.is_set = pair.rho, True
        self.restarts += 1
        return pair
