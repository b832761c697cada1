"""Owns the bounds of a solve, and keeps single points and moves within them."""

cimport cython
cimport numpy as cnp
from libc.math cimport INFINITY, fabs

from cgcore._core.linalg.arrays cimport data
from cgcore._core.linalg.bounds cimport clamp, lower_bound, upper_bound
from cgcore._core.linalg.kernels cimport cg_box
from cgcore._core.linalg.magnitude cimport Magnitude
from cgcore._core.linalg.space cimport Space

cnp.import_array()

cdef const double INWARD_SHARE = 1e-2  # of the box, or else of |x|: the move off a singular bound


@cython.final
cdef class Box:
    def __init__(self, Space space):
        self.space = space
        space.box = &self.scaled

    def set(self, cnp.ndarray lower, cnp.ndarray upper):
        """Contiguous float64 arrays of shape (1 or rows, 1 or n), which nobody else changes."""
        self.lower, self.upper = lower, upper
        self.select(0)

    cdef void select(self, Py_ssize_t row) noexcept nogil:
        cdef cg_box *given = &self.user.given
        given.lower = side(<cnp.ndarray>self.lower, row, &given.low)
        given.upper = side(<cnp.ndarray>self.upper, row, &given.high)
        self.scaled.given = given[0]

    def select_row(self, Py_ssize_t row):
        self.select(row)

    cdef void set_units(self, const Magnitude *units) noexcept nogil:
        self.scaled.units = units

    cdef void clip(self, double *x) noexcept nogil:
        """In the user's units."""
        cdef Py_ssize_t i
        for i in range(self.space.n):
            x[i] = clamp(x[i], lower_bound(&self.user, i), upper_bound(&self.user, i))

    cdef double feasible_move(self, Py_ssize_t i, double x, double move) noexcept nogil:
        """A move of that size, reversed or shortened to fit."""
        cdef double above = upper_bound(&self.scaled, i) - x
        cdef double below = lower_bound(&self.scaled, i) - x
        if below <= move <= above:
            return move
        return min(fabs(move), above) if above >= -below else max(-fabs(move), below)

    cdef bint move_inside(self, double *x) noexcept nogil:
        """Move each variable that lies on a bound a little way in. Return whether any has."""
        cdef double lower, upper, move, count = 0
        cdef Py_ssize_t i
        for i in range(self.space.n):
            lower, upper = lower_bound(&self.scaled, i), upper_bound(&self.scaled, i)
            if lower < upper and not lower < x[i] < upper:
                move = INWARD_SHARE * min(upper - lower, fabs(x[i]) or 1)
                x[i] += move if x[i] == lower else -move
                count += 1
        return self.space.reduction.total(count) > 0


cdef inline const double *side(cnp.ndarray bounds, Py_ssize_t row, double *scalar) noexcept nogil:
    cdef Py_ssize_t width = cnp.PyArray_DIM(bounds, 1)
    cdef const double *entries = <const double *>cnp.PyArray_DATA(bounds)
    if cnp.PyArray_DIM(bounds, 0) > 1:
        entries += row * width
    scalar[0] = entries[0] if width else 0
    if width == 1:
        return NULL
    return entries


# For the facade, where NumPy would take longer than a small solve. Each side of the bounds is an
# array as for Box.set.
def holds_only(array, double value):
    cdef cnp.ndarray flat = cnp.PyArray_FROM_OTF(array, cnp.NPY_DOUBLE, cnp.NPY_ARRAY_IN_ARRAY)
    cdef Py_ssize_t i
    for i in range(cnp.PyArray_SIZE(flat)):
        if data(flat)[i] != value:
            return False
    return True


cdef inline double entry(cnp.ndarray side, Py_ssize_t i) noexcept:
    """For the i-th of all the variables of all the starts."""
    cdef Py_ssize_t size = cnp.PyArray_DIM(side, 0) * cnp.PyArray_DIM(side, 1)
    return data(side)[i if i < size else 0 if size == 1 else i % size]


def are_ordered(cnp.ndarray lower, cnp.ndarray upper):
    """Whether each variable has some finite value within its bounds."""
    cdef Py_ssize_t i, count = max(lower.size, upper.size) if lower.size and upper.size else 0
    cdef double low, high
    for i in range(count):
        low, high = entry(lower, i), entry(upper, i)
        if not (low <= high and low < INFINITY and high > -INFINITY):
            return False
    return True


def mark_active(cnp.ndarray x, cnp.ndarray lower, cnp.ndarray upper):
    """`x` is contiguous."""
    mask = cnp.PyArray_EMPTY(cnp.PyArray_NDIM(x), cnp.PyArray_DIMS(x), cnp.NPY_INT8, False)
    cdef signed char *out = <signed char *>cnp.PyArray_DATA(mask)
    cdef Py_ssize_t i
    for i in range(cnp.PyArray_SIZE(x)):
        out[i] = -1 if data(x)[i] <= entry(lower, i) else data(x)[i] >= entry(upper, i)
    return mask
