"""The default direction for short vectors: SCALCG's restart step, with a memory that never fills.

    H = theta A + B,   A <- V'AV,   B <- V'BV + ss'/y's,   V = I - ys'/y's

A starts as I and B as 0, so H is the BFGS update of theta I by all the pairs. Unlike a dense BFGS,
it can take a new theta at every step, which is |s| / |y| with Biggs's factor. An iteration is one
pass over the two matrices, whatever the number of pairs. minimizer/short_path.pyx runs most
iterations by itself.
"""

cimport cython
from libc.math cimport INFINITY, NAN
from libc.string cimport memset

from cgcore._core.directions.direction cimport CONJUGATE, Curvatures, Direction, DirectionKind
from cgcore._core.iterate cimport LINEAR_GROWTH, Products
from cgcore._core.linalg.bounds cimport lower_bound, upper_bound
from cgcore._core.linalg.kernels cimport cg_pair, cg_short

cdef const int VECTORS = 15  # A cg_short has so many vectors.


@cython.final
cdef class Short(Direction):
    cdef int allocate(self) except -1:
        cdef Py_ssize_t i, n = self.space.n, stride = self.space.stride
        cdef cg_short *H = &self.matrix
        cdef double **vectors = &H.s
        Direction.allocate(self)
        H.n, H.stride, H.A = n, stride, self.space.allocate(2 * n + VECTORS)
        H.B = H.A + n * stride
        memset(H.A, 0, (2 * n + VECTORS) * stride * sizeof(double))
        for i in range(VECTORS):
            vectors[i] = H.B + (n + i) * stride
        if self.line.box is None:
            H.lower = H.upper = NULL
        for i in range(n, stride):
            H.units[i] = H.least_size[i] = 1
            self.line.clear_padding(i)
        return 0

    cdef void forget(self) noexcept nogil:
        cdef Py_ssize_t i
        # The last pair and its pending update lie just after the matrices.
        memset(self.matrix.A, 0, (2 * self.matrix.n + 4) * self.matrix.stride * sizeof(double))
        for i in range(self.matrix.n):
            self.matrix.A[i * (self.matrix.stride + 1)] = 1
        self.matrix.theta, self.last_rho, self.is_set = 1, 0, False

    cdef DirectionKind advance(self, const double *gradient) noexcept nogil:
        cdef Products p = self.line.products
        cdef Py_ssize_t i
        if not (0 < self.line.step * p.dy < INFINITY and 0 < p.yy < INFINITY):  # BFGS needs y's > 0
            return Direction.advance(self, gradient)
        for i in range(self.matrix.n if self.line.box is not None else 0):
            self.matrix.lower[i] = lower_bound(self.space.box, i)
            self.matrix.upper[i] = upper_bound(self.space.box, i)
        self.space.kernels.measure_short(&self.matrix, &self.line.v, self.line.step, gradient, NULL)
        cdef cg_pair pair = self.choose_pair(self.line.step, self.line.f)
        self.line.commit(gradient)
        self.space.kernels.update_short(&self.matrix, self.line.v.d, &pair)
        return self.descend()

    cdef DirectionKind begin(self) noexcept nogil:
        if not self.is_set:
            return Direction.begin(self)
        self.line.stay()
        if self.line.was_linear:
            self.matrix.theta *= LINEAR_GROWTH
        self.multiply(self.line.masked(self.line.v.g))
        return self.descend()

    cdef DirectionKind descend(self) noexcept nogil:
        cdef double slope = 0
        self.space.dot(self.matrix.masked, self.matrix.z, &slope)
        self.line.turn(-1, self.matrix.z, 0, -slope, NAN, 1)
        return CONJUGATE

    cdef void multiply(self, const double *u) noexcept nogil:
        """z = Hu. No update is pending afterwards."""
        self.space.copy(u, self.matrix.masked)
        self.space.kernels.multiply_short(&self.matrix)

    # For a verification

    cdef void step_for(self, const double *u, double *out) noexcept nogil:
        cdef Py_ssize_t i
        self.multiply(u)
        for i in range(self.matrix.n):
            out[i] = -self.matrix.z[i]

    cdef void learn(self, Curvatures measured) noexcept nogil:
        cdef Py_ssize_t j
        cdef const double *s
        cdef cg_short *H = &self.matrix
        cdef cg_pair pair
        for j in range(measured.count):
            s = measured.steps + j * self.matrix.stride
            if measured.values[j] > 0:
                self.space.copy(measured.products + j * self.matrix.stride, self.matrix.next_y)
                self.space.copy(s, self.matrix.next_x)
                if not self.is_set:
                    H.theta = self.space.norm(s, 2) / self.space.norm(H.next_y, 2)
                pair = cg_pair(1, 0, 0, 1 / measured.values[j], 1)
                self.space.kernels.update_short(&self.matrix, self.matrix.next_x, &pair)
                self.last_rho, self.is_set = 0, True

    cdef void clear(self) noexcept nogil:
        """Set H to 0, for a whole matrix to be added to B."""
        self.forget()
        memset(self.matrix.A, 0, self.matrix.n * self.matrix.stride * sizeof(double))
        self.is_set = True

    # For a checkpoint

    cdef bint write_row(self, Py_ssize_t row, double *out) noexcept nogil:
        """It changes nothing, since the run may be between two of its passes."""
        cdef cg_short *H = &self.matrix
        cdef Py_ssize_t i, at = row * H.stride
        for i in range(H.n):
            out[i] = (H.theta * (H.A[at + i] - (H.s[row] * H.wA[i] + H.wA[row] * H.s[i]))
                      + (H.B[at + i] - (H.s[row] * H.wB[i] + H.wB[row] * H.s[i])))
        return self.is_set

    cdef void read_row(self, Py_ssize_t row, const double *entries) noexcept nogil:
        if row == 0:
            self.clear()
        self.space.copy(entries, self.matrix.B + row * self.matrix.stride)
