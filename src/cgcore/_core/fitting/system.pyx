"""The linear problem of one iteration: its damped step within bounds, and its covariance.

The normal equations serve while they keep enough digits. Otherwise the same triangular factor comes
from QR. Each column is always damped by its own error, so that no step follows that error.
"""

import numpy as np

cimport cython
from libc.float cimport DBL_MIN
from libc.math cimport INFINITY, NAN, sqrt
from libc.string cimport memcpy, memset
from scipy.linalg.cython_blas cimport dsyrk
from scipy.linalg.cython_lapack cimport dgeqrf, dpotrf

from cgcore._core.fitting.vectors cimport dots, take
from cgcore._core.linalg.arrays cimport data

cdef const Py_ssize_t FEW = 16  # Beyond so many variables, BLAS and LAPACK beat plain loops.
cdef const Py_ssize_t QR_BLOCK = 32
cdef const double LEAST_PIVOT = 1e-10  # A pivot under this share of its entry calls for QR.
# A variable is determined if the errors of the columns change its standard error by under this.
cdef const double DETERMINED = 3e-2


@cython.final
cdef class System:
    def __init__(self, Py_ssize_t m, Py_ssize_t n):
        if m > 2**31 - 1:
            raise ValueError(f"fun returns {m} residuals, which is more than LAPACK can take")
        self.m, self.n = m, n
        self.workspace = np.empty(max(m, 2 * n) * n + 4 * n * n + (8 + QR_BLOCK) * n)
        self.indices = np.empty(n, np.intp)
        self.free = <Py_ssize_t *>data(self.indices)
        cdef double *room = data(self.workspace)
        self.A, self.R, self.T = take(&room, n * n), take(&room, n * n), take(&room, n * n)
        self.pivots, self.g, self.norms = take(&room, n), take(&room, n), take(&room, n)
        self.units, self.errors = take(&room, n), take(&room, n)
        self.work, self.qr_work = take(&room, n * n + 2 * n), take(&room, (1 + QR_BLOCK) * n)
        self.copy = room

    cdef void set_columns(self, const double *K) noexcept nogil:
        """Form K'K and the norms. `scale` has to follow, once the units are set."""
        cdef int m = self.m, n = self.n, j
        cdef double one = 1, zero = 0
        self.K, self.has_qr, self.damping = K, False, NAN
        if n > FEW:
            dsyrk("U", "T", &n, &m, &one, <double *>K, &m, &zero, self.A, &n)
        else:
            for j in range(n):
                dots(m, j + 1, K, K + j * self.m, self.A + j * n)
        for j in range(n):
            self.norms[j] = sqrt(self.A[j * self.n + j])

    cdef void scale(self, const double *residuals) noexcept nogil:
        cdef Py_ssize_t n = self.n, j, k
        dots(self.m, n, self.K, residuals, self.g)
        for j in range(n):
            self.g[j] *= self.units[j]
            for k in range(j + 1):
                self.A[j * n + k] = self.A[j * n + k] * self.units[j] * self.units[k]
                self.A[k * n + j] = self.A[j * n + k]

    cdef void choose_free(self, const double *down, const double *up, bint all) noexcept nogil:
        """Leave out the fixed variables and, unless `all`, those pressed against a bound."""
        cdef Py_ssize_t j, count = 0
        for j in range(self.n):
            if down[j] < up[j] and (
                    all or not (down[j] == 0 and self.g[j] > 0 or up[j] == 0 and self.g[j] < 0)):
                if count >= self.count or self.free[count] != j:
                    self.damping = NAN
                self.free[count], count = j, count + 1
        if count != self.count:
            self.count, self.damping = count, NAN

    cdef void factorise(self, double damping) noexcept nogil:
        if damping != self.damping:
            self.damping = damping
            if self.has_qr or not self.cholesky():
                self.factorise_by_qr()

    cdef bint cholesky(self) noexcept nogil:
        """Return whether every pivot has kept enough digits."""
        cdef int count = self.count, n = self.n, i, j, k, failed = 0
        cdef double entry
        cdef double *column
        cdef const double *source
        for j in range(count):
            column, source = self.T + j * self.n, self.A + self.free[j] * self.n
            for k in range(j):
                column[k] = source[self.free[k]]
            column[j] = source[self.free[j]] + added(self, self.free[j])
        if count > FEW:
            dpotrf("U", &count, self.T, &n, &failed)
        for j in range(count):
            column = self.T + j * self.n
            entry = column[j] * column[j] if count > FEW else column[j]
            for k in range(j if count <= FEW else 0):
                for i in range(k):
                    column[k] -= column[i] * self.T[k * n + i]
                column[k] *= self.pivots[k]
                entry -= column[k] * column[k]
            if failed or not entry > LEAST_PIVOT * self.A[self.free[j] * (self.n + 1)]:
                return False
            self.pivots[j] = 1 / sqrt(entry)
        return True

    cdef void factorise_by_qr(self) noexcept nogil:
        """Take R from the Jacobian once, and then T from R stacked on the root of the damping."""
        cdef Py_ssize_t m = self.m, n = self.n, rows = n + self.count, j, k
        if not self.has_qr:
            self.has_qr = True
            memcpy(self.copy, self.K, m * n * sizeof(double))
            self.triangulate(self.copy, m, n)
            for j in range(n):
                for k in range(n):
                    self.R[j * n + k] = (
                        self.copy[j * m + k] * self.units[j] if k <= j and k < m else 0)
        memset(self.copy, 0, rows * self.count * sizeof(double))
        for j in range(self.count):
            memcpy(self.copy + j * rows, self.R + self.free[j] * n, n * sizeof(double))
            self.copy[j * rows + n + j] = sqrt(added(self, self.free[j]))
        self.triangulate(self.copy, rows, self.count)
        for j in range(self.count):
            memcpy(self.T + j * n, self.copy + j * rows, j * sizeof(double))
            self.pivots[j] = 1 / self.copy[j * rows + j]

    cdef void triangulate(self, double *matrix, Py_ssize_t rows, Py_ssize_t columns) noexcept nogil:
        cdef int m = rows, n = columns, room = QR_BLOCK * self.n, failed
        dgeqrf(&m, &n, matrix, &m, self.qr_work, self.qr_work + self.n, &room, &failed)

    cdef void solve(self, double *v) noexcept nogil:
        """Replace v by (T'T)^-1 v. It has an entry for each free variable."""
        cdef Py_ssize_t n = self.n, j, k
        cdef double entry
        for j in range(self.count):
            entry = v[j]
            for k in range(j):
                entry -= self.T[j * n + k] * v[k]
            v[j] = entry * self.pivots[j]
        for j in reversed(range(self.count)):
            entry = v[j] = v[j] * self.pivots[j]
            for k in range(j):
                v[k] -= self.T[j * n + k] * entry

    cdef double multiply(self, const double *s, double *product) noexcept nogil:
        """Set the product A s, and return s'As."""
        cdef Py_ssize_t n = self.n, j, k
        cdef const double *matrix = self.R if self.has_qr else self.A
        cdef const double *v = <const double *>self.qr_work if self.has_qr else s
        cdef double total = 0, entry
        for k in range(n if self.has_qr else 0):
            self.qr_work[k] = 0
            for j in range(k, n):
                self.qr_work[k] += self.R[j * n + k] * s[j]
        for j in range(n):
            entry = 0
            for k in range(n):
                entry += matrix[j * n + k] * v[k]
            product[j] = entry
            total += v[j] * (v[j] if self.has_qr else entry)
        return total

    cdef double step(self, double damping, const double *down, const double *up,
                     double *s) noexcept nogil:
        """Set the damped step within its limits, and return the decrease that it promises.

        Each pass goes towards the minimum over the free variables, and fixes the first of them to
        meet a bound."""
        cdef double *aim = self.work
        cdef double *product = self.work + self.n
        cdef double share, edge, total = 0
        cdef Py_ssize_t j, k, first
        memset(s, 0, self.n * sizeof(double))
        memset(product, 0, self.n * sizeof(double))
        self.choose_free(down, up, False)
        while self.count:
            self.factorise(damping)
            for k in range(self.count):
                j = self.free[k]
                aim[k] = -self.g[j] - product[j] - (s[j] and added(self, j) * s[j])
            self.solve(aim)
            share, first = 1, -1
            for k in range(self.count):
                j = self.free[k]
                edge = (up[j] if aim[k] > 0 else down[j]) - s[j]
                if share * aim[k] > edge if aim[k] > 0 else share * aim[k] < edge:
                    share, first = edge / aim[k], k
            for k in range(self.count):
                s[self.free[k]] += share * aim[k]
            if first >= 0:
                j = self.free[first]
                s[j] = up[j] if aim[first] > 0 else down[j]
            total = self.multiply(s, product) / 2
            if first < 0:
                break
            self.count, self.damping = self.count - 1, NAN
            for k in range(first, self.count):
                self.free[k] = self.free[k + 1]
        for j in range(self.n):
            total += self.g[j] * s[j]
        return -total

    cdef void invert(self) noexcept nogil:
        """Set the rows of the workspace to those of T^-T, for the undamped matrix. The inverse of
        that matrix is then the table of their products."""
        cdef Py_ssize_t n = self.n, i, j, k
        cdef double *row
        cdef double entry
        if self.count:
            self.factorise(0)
        for i in range(self.count):
            row = self.work + i * n
            row[i] = self.pivots[i]
            for j in range(i + 1, self.count):
                entry = 0
                for k in range(i, j):
                    entry -= self.T[j * n + k] * row[k]
                row[j] = entry * self.pivots[j]

    cdef bint is_determined(self, Py_ssize_t k) noexcept nogil:
        """After `invert`, return whether the k-th free variable stands clear of the errors."""
        cdef Py_ssize_t j = self.free[k]
        return inverse_entry(self, k, k) * added(self, j) < DETERMINED * DETERMINED

    cdef void write_covariance(self, double factor, double *out) noexcept nogil:
        """After `invert`, write the factor times (K'K)^-1, with inf for what is undetermined."""
        cdef Py_ssize_t n = self.n, i, j, a, b
        memset(out, 0, n * n * sizeof(double))
        for i in range(self.count):
            for j in range(i + 1):
                a, b = self.free[i], self.free[j]
                out[a * n + b] = out[b * n + a] = factor if factor == INFINITY else (
                    factor * self.units[a] * inverse_entry(self, i, j) * self.units[b])
        for i in range(self.count):
            for b in range(0 if self.is_determined(i) else n):
                out[self.free[i] * n + b] = out[b * n + self.free[i]] = INFINITY


cdef inline double added(System system, Py_ssize_t j) noexcept nogil:
    """Return what is added to a diagonal entry. A column of zeros still needs a pivot."""
    cdef double entry = system.A[j * (system.n + 1)]
    return system.damping + (system.errors[j] * system.errors[j] * entry if entry > DBL_MIN else 1)


cdef inline double inverse_entry(System system, Py_ssize_t i, Py_ssize_t j) noexcept nogil:
    """This is for j <= i."""
    cdef double total = 0
    cdef Py_ssize_t k
    for k in range(i, system.count):
        total += system.work[i * system.n + k] * system.work[j * system.n + k]
    return total
