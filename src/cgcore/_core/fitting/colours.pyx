"""Groups the columns of a sparse Jacobian, so that one call differences a whole group."""

import numpy as np


def colour_columns(pattern):
    """Give each column the first colour that no column in any of its rows has."""
    by_row, by_column = pattern.tocsr(), pattern.tocsc()
    cdef const Py_ssize_t[::1] row_starts = by_row.indptr.astype(np.intp)
    cdef const Py_ssize_t[::1] columns = by_row.indices.astype(np.intp)
    cdef const Py_ssize_t[::1] column_starts = by_column.indptr.astype(np.intp)
    cdef const Py_ssize_t[::1] rows = by_column.indices.astype(np.intp)
    cdef Py_ssize_t n = pattern.shape[1], j, k, entry
    result = np.full(n, n, np.intp)
    cdef Py_ssize_t[::1] colours = result, taken_by = np.full(n + 1, -1, np.intp)
    with nogil:
        for j in range(n):
            for entry in range(column_starts[j], column_starts[j + 1]):
                for k in range(row_starts[rows[entry]], row_starts[rows[entry] + 1]):
                    taken_by[colours[columns[k]]] = j
            colours[j] = 0
            while taken_by[colours[j]] == j:
                colours[j] += 1
    return result
