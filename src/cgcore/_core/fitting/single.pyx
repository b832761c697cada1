"""Answers the requests of one fit with a Python function."""

import numpy as np

cimport numpy as cnp
from cpython.exc cimport PyErr_CheckSignals

from cgcore._core.fitting.marquardt cimport DIFFERENCES, JACOBIAN, Marquardt
from cgcore._core.linalg.arrays cimport data

cnp.import_array()


cdef class Model:
    """A function of xdata and separate parameters, as a function of their vector."""

    cdef object function, xdata
    cdef bint is_transposed

    def __init__(self, function, xdata, bint is_transposed=False):
        self.function, self.xdata, self.is_transposed = function, xdata, is_transposed

    def __reduce__(self):
        return Model, (self.function, self.xdata, self.is_transposed)

    def __call__(self, p):
        # Iterating over an array ends by raising an error, which costs as much as a small model.
        answer = self.function(self.xdata, *[p[j] for j in range(len(p))])
        return np.transpose(answer) if self.is_transposed else answer


cdef object new_point(Marquardt fit, Py_ssize_t k):
    cdef cnp.npy_intp n = fit.n
    point = cnp.PyArray_EMPTY(1, &n, cnp.NPY_DOUBLE, 0)
    fit.write_point(k, data(point))
    return point


cdef int tell(Marquardt fit, Py_ssize_t k, values, convert) except -1:
    if not (cnp.PyArray_CheckExact(values) and cnp.PyArray_TYPE(values) == cnp.NPY_DOUBLE
            and cnp.PyArray_ISCARRAY_RO(values) and cnp.PyArray_NDIM(values) == 1
            and cnp.PyArray_DIM(values, 0) == fit.m):
        values = convert(values)
    fit.tell(k, data(values))
    return 0


def answer(Marquardt fit, function, convert, mapper=None, first=None):
    """Go on until the fit wants a Jacobian, shows an iterate, or has ended.

    `convert` turns any answer into m contiguous doubles. `mapper` shares out the points of the
    differences. `first` is the answer to the request in hand, if that is known.
    """
    cdef Py_ssize_t k
    if first is not None:
        tell(fit, 0, first, convert)
        fit.advance()
    while fit.state < JACOBIAN:
        if mapper is not None and fit.state == DIFFERENCES:
            answers = list(mapper(function, [new_point(fit, k) for k in range(fit.count)]))
            if len(answers) != fit.count:
                raise ValueError(f"workers returned {len(answers)} answers for {fit.count} points")
            for k in range(fit.count):
                tell(fit, k, answers[k], convert)
        else:
            for k in range(fit.count):
                tell(fit, k, function(new_point(fit, k)), convert)
        PyErr_CheckSignals()
        fit.advance()


def advance(Marquardt fit):
    """Go on after a Jacobian has been written, or an iterate seen."""
    fit.advance()
