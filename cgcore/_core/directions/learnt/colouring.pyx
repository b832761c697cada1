"""Greedy colouring of the columns of a sparse matrix, after Curtis, Powell and Reid."""

cimport numpy as cnp
from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY

from cgcore._core.linalg.system cimport cg_clock

import numpy as np

cnp.import_array()

cdef const Py_ssize_t CLOCK_PERIOD = 64  # columns


def colour_greedily(cnp.ndarray indptr, cnp.ndarray indices, double seconds=INFINITY):
    """Give each column the least colour that no column in one of its rows has. The pattern is
    symmetric, in compressed form, with indices of type intp. Past those seconds it raises
    TimeoutError."""
    cdef double deadline = cg_clock() + seconds
    cdef Py_ssize_t n = len(indptr) - 1, j, a, b, row, colour
    colours, barred = np.full((2, n + 1), -1, np.intp)
    cdef const Py_ssize_t *start = <const Py_ssize_t *>cnp.PyArray_DATA(indptr)
    cdef const Py_ssize_t *index = <const Py_ssize_t *>cnp.PyArray_DATA(indices)
    cdef Py_ssize_t *of_column = <Py_ssize_t *>cnp.PyArray_DATA(colours)
    cdef Py_ssize_t *barred_for = <Py_ssize_t *>cnp.PyArray_DATA(barred)
    for j in range(n):
        if j % CLOCK_PERIOD == 0:
            PyErr_CheckSignals()
            if cg_clock() > deadline:
                raise TimeoutError("maxtime ran out")
        for a in range(start[j], start[j + 1]):
            row = index[a]
            for b in range(start[row], start[row + 1]):
                if of_column[index[b]] >= 0:
                    barred_for[of_column[index[b]]] = j
        colour = 0
        while barred_for[colour] == j:
            colour += 1
        of_column[j] = colour
    return colours[:n]
