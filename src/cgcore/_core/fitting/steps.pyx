"""The steps of a Jacobian by differences. They follow from its own columns, and not from |x|.

A variable's *length* is the move that changes the residuals by the size of the model, or its own
size if that is less. Its *blur* is the move that changes them by their rounding error. A forward
difference errs by h / length + blur / h, and a central one by (h / length)^2 + blur / h.
"""

import numpy as np

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, cbrt, fabs, isfinite, sqrt

from cgcore._core.linalg.arrays cimport data
from cgcore._core.linalg.bounds cimport clamp

cdef const double LONGEST = 1e-2  # No step exceeds this share of the variable's size.
cdef const double SHORTEST = 2e-15  # None is under this share of |x|.
cdef const double WRONG = 1e3  # A difference is taken again if its step was off by this factor.
cdef const double NEGLIGIBLE = 1e-10  # A term under this share of the largest is taken for 0.


cdef double select(double *v, Py_ssize_t count, Py_ssize_t rank) noexcept nogil:
    """Return the entry of that rank, by Hoare's selection. It reorders v."""
    cdef Py_ssize_t low = 0, high = count - 1, i, j
    cdef double pivot
    while low < high:
        pivot, i, j = v[rank], low, high
        while i <= j:
            while v[i] < pivot:
                i += 1
            while v[j] > pivot:
                j -= 1
            if i <= j:
                v[i], v[j], i, j = v[j], v[i], i + 1, j - 1
        low, high = i if j < rank else low, j if rank < i else high
    return v[rank]


@cython.final
cdef class Steps:
    def __init__(self, Py_ssize_t n):
        self.n, self.epsilon = n, DBL_EPSILON
        self.workspace = np.empty(n * (1 + sizeof(Difference) // sizeof(double)))
        self.terms = data(self.workspace)
        self.of = <Difference *>(self.terms + n)

    cdef void start(self, const double *x, double data_size) noexcept nogil:
        cdef double share = cbrt(self.epsilon) if self.is_central else sqrt(self.epsilon)
        cdef Py_ssize_t j
        self.data_size, self.noise = data_size, 0
        for j in range(self.n):
            self.of[j].start = fabs(x[j]) or 1
            self.of[j].h = share * self.of[j].start

    cdef void want_all(self) noexcept nogil:
        cdef Py_ssize_t j
        for j in range(self.n):
            self.of[j].is_wanted, self.of[j].blocked = True, 0

    cdef void place(self, Py_ssize_t j, double x, double lower, double upper) noexcept nogil:
        """Choose offsets within the bounds. Both are 0 for a variable that is fixed."""
        cdef Difference *d = self.of + j
        cdef double h = max(d.h, SHORTEST * fabs(x)), a = h, b = -h * self.is_central
        cdef double above = (upper - x) if d.blocked <= 0 else 0
        cdef double below = (x - lower) if d.blocked >= 0 else 0
        if above < a or below < -b:
            a = min(h, max(above, below) / (1 + self.is_central)) * (1 if above >= below else -1)
            b = 2 * a * self.is_central
        d.a, d.b = clamp(x + a, lower, upper) - x, clamp(x + b, lower, upper) - x
        if d.a == 0 or d.a == d.b:
            d.a, d.b = d.b, 0

    cdef double measure(self, const double *x, const double *norms,
                        double residual) noexcept nogil:
        """Set the noise from the largest term of the model, and return its typical size. That is
        the median term, since the centre of a peak at a Unix time has a far larger one."""
        cdef double largest = 0, size = max(residual, self.data_size)
        cdef Py_ssize_t j, count = 0
        for j in range(self.n):
            self.terms[j] = fabs(x[j]) * norms[j]
            largest = self.terms[j] if largest < self.terms[j] < INFINITY else largest
        self.noise = max(self.epsilon * max(largest, size), self.least_noise)
        if largest <= 4 * size:
            return max(size, largest / 4)
        for j in range(self.n):
            if NEGLIGIBLE * largest < self.terms[j] <= largest:
                self.terms[count], count = self.terms[j], count + 1
        return max(size, select(self.terms, count, (count - 1) // 2))

    cdef bint review(self, const double *x, const double *norms, double residual) noexcept nogil:
        """Choose the next steps from these columns. Return whether any should be taken again."""
        cdef double size = self.measure(x, norms, residual), own, length, blur, taken, share
        cdef bint is_any_wanted = False
        cdef Difference *d
        cdef Py_ssize_t j
        for j in range(self.n):
            d, taken = self.of + j, self.of[j].h
            if not isfinite(norms[j]):
                d.blocked, d.error, d.is_wanted = -1 if d.blocked > 0 else 1, 1, True
                is_any_wanted = True
                continue
            own, share = max(fabs(x[j]), d.start), 1 / norms[j]
            length, blur = min(own, size * share) if size else own, self.noise * share
            d.h = cbrt(blur / length) * length if self.is_central else sqrt(blur / length) * length
            d.h = max(d.h if 0 < d.h < LONGEST * own else LONGEST * own, SHORTEST * fabs(x[j]))
            share = fabs(d.a) / length
            d.error = clamp((share * share if d.b else share) + blur / fabs(d.a), 0, 1) or 1
            d.is_wanted = not (taken < WRONG * d.h and d.h < WRONG * taken)
            is_any_wanted |= d.is_wanted
        return is_any_wanted

    # Sparse Jacobians are put together in Python, through these.

    def begin(self, const double[::1] x, double data_size):
        self.start(&x[0], data_size)

    def prescribe(self, const double[::1] steps):
        cdef Py_ssize_t j
        for j in range(self.n):
            self.of[j].h = steps[j]

    def offsets(self, const double[::1] x, const double[::1] lower, const double[::1] upper,
                bint is_first):
        """Return the rows a and b, and those of their coefficients."""
        table = np.empty((4, self.n))
        cdef double[:, ::1] rows = table
        cdef Py_ssize_t j
        if is_first:
            self.want_all()
        for j in range(self.n):
            self.place(j, x[j], lower[j], upper[j])
            rows[0, j], rows[1, j] = self.of[j].a, self.of[j].b
            rows[2, j], rows[3, j] = coefficients(self.of + j)
        return table

    def wanted_after(self, const double[::1] x, const double[::1] norms, double residual):
        """Review the columns, and return which should be taken again."""
        self.review(&x[0], &norms[0], residual)
        return np.array([self.of[j].is_wanted for j in range(self.n)])

    def noise_of(self, const double[::1] x, const double[::1] norms, double residual):
        self.measure(&x[0], &norms[0], residual)
        return self.noise
