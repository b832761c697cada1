"""Extension: a whole n x n matrix H, with Al-Baali's self-scaled Broyden update.

    H <- (H - uu'/y'u + phi (y'u) vv') / tau + ss'/y's,   u = Hy,   v = s/y's - u/y'u

BFGS is phi = tau = 1. This is memory="dense".
"""

cimport cython
from libc.math cimport INFINITY, NAN, fabs, isfinite, pow, sqrt
from libc.string cimport memset
from scipy.linalg.cython_blas cimport dsymv, dsyr, dsyr2

from cgcore._core.directions.direction cimport CONJUGATE, Curvatures, Direction, DirectionKind
from cgcore._core.iterate cimport LINEAR_GROWTH, Products
from cgcore._core.linalg.kernels cimport NO_TERMS

cdef const double LEAST_SPREAD = 1e-14  # This is a floor for a, which is 0 if s lies along u.


cdef Broyden self_scaled(double b, double h, Py_ssize_t n) noexcept nogil:
    """For b = s'H^-1 s / y's and h = y'Hy / y's. theta is the parameter in the update of H^-1."""
    cdef double a = max(b * h - 1, LEAST_SPREAD)
    cdef double rho = min(1.0, h / (1 + a) / (1 + sqrt(a / (1 + a))))  # h (1 - sqrt(a / (1 + a)))
    cdef double theta = max((rho - 1) / a, min(1 / rho, (1 - b) / b))
    cdef double sigma = 1 + a * theta, shrinkage = min(1.0, 1 / b)
    cdef double power = pow(fabs(sigma), 1.0 / (1 - n)) if n > 1 else 1
    return Broyden((1 - theta) / sigma, min(shrinkage * power, sigma) if theta <= 0
                   else shrinkage * min(power, 1 / theta))


@cython.final
cdef class Dense(Direction):
    cdef int allocate(self) except -1:
        self.n = self.space.n
        self.M = <double *>self.space.reserve(self.space.n * self.space.n)
        self.z_free = self.space.allocate(4)
        self.y = self.z_free + self.space.stride
        self.u = self.y + self.space.stride
        self.w = self.u + self.space.stride
        return Direction.allocate(self)

    cdef void forget(self) noexcept nogil:
        self.size = 0

    cdef DirectionKind advance(self, const double *gradient) noexcept nogil:
        cdef Products p = self.line.products
        cdef double step = self.line.step, ys = step * p.dy
        cdef double sBs = -step * step * self.line.origin.slope
        if not (0 < ys < INFINITY and 0 < p.yy < INFINITY):
            return Direction.advance(self, gradient)
        cdef double *s = self.line.v.d
        cdef Py_ssize_t i
        for i in range(self.n):
            self.y[i] = gradient[i] - self.line.v.g[i]
            if self.line.box is not None and (not isfinite(self.y[i]) or s[i] == 0):
                self.y[i] = 0
        self.line.commit(gradient)
        self.space.combine(step, s, &NO_TERMS, s)

        cdef bint knows_Hg = self.size != 0 and self.line.box is None
        if self.size == 0:
            self.set_identity(ys / p.yy)
            sBs = step * step * p.dd / self.size
        cdef const double *g = self.line.masked(self.line.v.g)
        self.space.copy(self.z_free, self.u)
        self.multiply(g, self.z_free)
        if knows_Hg:  # which saves a pass over the matrix
            for i in range(self.n):
                self.u[i] = self.z_free[i] - self.u[i]
        else:
            self.multiply(self.y, self.u)
        cdef double yu = self.space.local_dot(self.y, self.u)
        if not 0 < yu < INFINITY:
            return self.restart()
        self.restarts += 1
        self.update(s, ys, yu, self_scaled(sBs / ys, yu / ys, self.n), g)
        return self.descend(g)

    cdef DirectionKind begin(self) noexcept nogil:
        if self.size == 0:
            return Direction.begin(self)
        self.line.stay()
        if self.line.was_linear:
            self.size *= LINEAR_GROWTH
        cdef const double *g = self.line.masked(self.line.v.g)
        self.multiply(g, self.z_free)
        return self.descend(g)

    cdef DirectionKind descend(self, const double *g) noexcept nogil:
        self.line.turn(-1, self.z_free, 0, -self.space.local_dot(g, self.z_free), NAN, 1)
        return CONJUGATE

    # The matrix

    cdef void set_identity(self, double size) noexcept nogil:
        cdef Py_ssize_t j, n = self.n
        for j in range(n):
            memset(self.M + j * n, 0, j * sizeof(double))
            self.M[j * n + j] = 1
        self.size = size

    cdef void multiply(self, const double *v, double *out) noexcept nogil:
        cdef double zero = 0
        cdef int one = 1
        dsymv("U", &self.n, &self.size, self.M, &self.n, <double *>v, &one, &zero, out, &one)

    cdef void add_square(self, double weight, const double *v) noexcept nogil:
        """H += weight vv'"""
        cdef int one = 1
        weight /= self.size
        dsyr("U", &self.n, &weight, <double *>v, &one, self.M, &self.n)

    cdef void update(self, const double *s, double ys, double yu, Broyden b,
                     const double *g) noexcept nogil:
        """With u = Hy. Unless g is NULL, keep z = Hg. In terms of s and u, the update is
        H <- H / tau + sw' + ws' + of_u uu'."""
        cdef double of_s = (1 + b.phi / b.tau * (yu / ys)) / ys, mixed = -b.phi / b.tau / ys
        cdef double of_u = (b.phi - 1) / b.tau / yu
        cdef double sg, ug, wg
        cdef int one = 1
        cdef Py_ssize_t i
        for i in range(self.n):
            self.w[i] = of_s / 2 * s[i] + mixed * self.u[i]
        self.size /= b.tau
        cdef double weight = 1 / self.size
        dsyr2("U", &self.n, &weight, <double *>s, &one, self.w, &one, self.M, &self.n)
        if of_u != 0:
            self.add_square(of_u, self.u)
        if g == NULL:
            return
        sg, ug = self.space.local_dot(s, g), self.space.local_dot(self.u, g)
        wg = self.space.local_dot(self.w, g)
        for i in range(self.n):
            self.z_free[i] = (
                self.z_free[i] / b.tau + wg * s[i] + sg * self.w[i] + of_u * ug * self.u[i])

    # For a verification

    cdef void step_for(self, const double *u, double *out) noexcept nogil:
        if self.size == 0:
            Direction.step_for(self, u, out)
            return
        self.multiply(u, out)
        self.space.combine(-1, out, &NO_TERMS, out)

    cdef void learn(self, Curvatures measured) noexcept nogil:
        cdef Py_ssize_t j, at
        cdef double yu
        if self.size == 0:
            self.set_identity(1)
        for j in range(measured.count):
            at = j * self.space.stride
            if measured.values[j] > 0:
                self.multiply(measured.products + at, self.u)
                yu = self.space.local_dot(measured.products + at, self.u)
                self.update(measured.steps + at, measured.values[j], yu, Broyden(1, 1), NULL)

    # For a checkpoint

    cdef bint write_row(self, Py_ssize_t row, double *out) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.n if self.size != 0 else 0):
            out[i] = self.size * self.M[max(i, row) * self.n + min(i, row)]
        return self.size != 0

    cdef void read_row(self, Py_ssize_t row, const double *entries) noexcept nogil:
        self.space.copy(entries, self.M + row * self.n)
        self.size = 1
