"""The cost of the residuals r, and its quadratic model.

A robust loss is s^2 sum rho((r / s)^2) / 2. Poisson's is half the deviance of the counts y from
their means y + r. Either is modelled as a weighted sum of squares: with `roots` q and `working`
residuals u, its gradient is J'(q u) and its curvature J' q^2 J.
"""

import numpy as np

from libc.float cimport DBL_EPSILON, DBL_MIN
from libc.math cimport INFINITY, atan, log, log1p, sqrt

from cgcore._core.fitting.vectors cimport dot

# A mean is taken to be at least so many counts, so that its weight stays finite.
cdef const double LEAST_MEAN = 1e-10


cdef inline double rho(Kind kind, double z) noexcept nogil:
    if kind == SOFT_L1:
        return 2 * z / (1 + sqrt(1 + z))
    if kind == HUBER:
        return z if z <= 1 else 2 * sqrt(z) - 1
    return log1p(z) if kind == CAUCHY else atan(z) + 0 * z  # An infinite residual gives NaN.


cdef inline (double, double) derivatives(Kind kind, double z) noexcept nogil:
    """Return rho', and the curvature rho' + 2 z rho''."""
    cdef double slope
    if kind == SOFT_L1:
        slope = 1 / sqrt(1 + z)
        return slope, slope / (1 + z)
    if kind == HUBER:
        return 1 / sqrt(max(z, 1.0)), <double>(z <= 1)
    if kind == CAUCHY:
        slope = 1 / (1 + z)
        return slope, slope * slope * (1 - z)
    slope = 1 / (1 + z * z)
    return slope, slope * slope * (1 - 3 * z * z)


cdef inline double deviance(double r, double y) noexcept nogil:
    if y == 0:
        return r if r >= 0 else INFINITY
    return r - y * (log1p(r / y) if 2 * r > -y else log((y + r) / y))


cdef class Loss:
    def __init__(self, Kind kind, double scale=1, function=None):
        self.kind, self.scale, self.function = kind, scale, function

    cdef double cost(self, Py_ssize_t m, const double *r, const double *y) except? -1 nogil:
        cdef double total = 0, square = self.scale * self.scale
        cdef Py_ssize_t i
        if self.kind == LINEAR:
            return dot(m, r, r) / 2
        if self.kind == POISSON:
            for i in range(m):
                total += deviance(r[i], y[i])
            return total
        if self.kind == CUSTOM:
            with gil:
                self.call(m, r, &total, NULL, NULL)
        else:
            for i in range(m):
                total += rho(self.kind, r[i] * r[i] / square)
        return square * total / 2

    cdef int weigh(self, Py_ssize_t m, const double *r, const double *y, const double *w,
                   double least, double *roots, double *working) except -1 nogil:
        """A robust loss curves little or downward at an outlier, so its curvature is raised to the
        share `least` of rho'. With 0 it is SciPy's. Poisson's curvature is the expected one."""
        cdef double slope, bend, total
        cdef Py_ssize_t i
        if self.kind == CUSTOM:
            with gil:
                self.call(m, r, &total, working, roots)
        for i in range(m):
            if self.kind == LINEAR:
                slope = bend = 1
            elif self.kind == POISSON:
                slope = bend = 1 / max(y[i] + r[i], LEAST_MEAN)
            elif self.kind == CUSTOM:
                slope, bend = working[i], roots[i]
            else:
                slope, bend = derivatives(self.kind, r[i] * r[i] / (self.scale * self.scale))
            roots[i] = sqrt(max(bend, least * slope if least else DBL_EPSILON, DBL_MIN))
            working[i] = slope * r[i] / roots[i]
            if self.kind == POISSON and y[i] == 0 and w[i] != 0:  # The slope is 1 at any mean.
                working[i] = 1 / roots[i]
        return 0

    cdef int call(self, Py_ssize_t m, const double *r, double *total, double *slopes,
                  double *bends) except -1:
        z = np.square(np.asarray(<const double[:m]>r) / self.scale)
        answer = np.asarray(self.function(z), float)
        if answer.shape != (3, m):
            raise ValueError(f"loss must return an array of shape {(3, m)}, not {answer.shape}")
        total[0] = answer[0].sum()
        if slopes != NULL:
            np.asarray(<double[:m]>slopes)[:] = answer[1]
            np.asarray(<double[:m]>bends)[:] = answer[1] + 2 * z * answer[2]
        return 0

    def cost_of(self, const double[::1] r, const double[::1] y):
        return self.cost(r.shape[0], &r[0], &y[0])

    def model_of(self, const double[::1] r, const double[::1] y, double least):
        """Return the roots of the weights, and the working residuals."""
        both = np.ones((3, r.shape[0]))
        cdef double[:, ::1] rows = both
        self.weigh(r.shape[0], &r[0], &y[0], &rows[2, 0], least, &rows[0, 0], &rows[1, 0])
        return both[0], both[1]
