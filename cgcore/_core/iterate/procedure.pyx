"""Runs a Python generator that chooses probes near the iterate. Such procedures are rare, and dense
in algebra, so they are written with NumPy, in _core/probes.

It yields (displacement, wants_gradient), in the scaled variables, and is sent (f, gradient). f is
inf where the answer is not finite, and the gradient None where there is none.
"""

cimport cython

from cgcore._core.iterate.line cimport Line
from cgcore._core.linalg.arrays cimport as_vector, data

import numpy as np


@cython.final
cdef class Procedure:
    def __init__(self, Line line):
        self.line = line

    cdef bint begin(self, generator) noexcept:
        """Like `resume`. It takes over line.v.d."""
        self.generator, self.result = generator, None
        self.line.stay()
        return self.send(None)

    cdef bint resume(self, const double *gradient) noexcept with gil:
        """Pass on line.trial. Return whether another probe has been written."""
        try:
            answer = self.line.trial.f, self.copy_of(gradient) if self.wants_gradient else None
        except BaseException as error:
            return self.fail(error)
        return self.send(answer)

    cdef bint send(self, answer) noexcept:
        try:
            with np.errstate(all="ignore"):
                displacement, self.wants_gradient = self.generator.send(answer)
            self.aim(displacement)
        except StopIteration as stop:
            self.generator, self.result = None, stop.value
            self.line.space.reduction.expect_signals()
            return False
        except BaseException as error:
            return self.fail(error)
        self.line.space.reduction.expect_signals()
        return True

    cdef bint fail(self, error) noexcept:
        self.generator = self.result = None
        self.line.space.reduction.fail(error)
        self.line.space.reduction.expect_signals()
        return False

    cdef object take_result(self):
        result, self.result, self.generator = self.result, None, None
        return result

    cdef int aim(self, displacement) except -1:
        cdef Py_ssize_t i, n = self.line.space.n
        displacement = as_vector(displacement, (n,), n, "a probe")
        for i in range(n):
            self.line.aim(i, data(displacement)[i])
        self.line.place(1)
        return 0

    cdef object copy_of(self, const double *vector):
        if vector == NULL:
            return None
        array = np.empty(self.line.space.n)
        self.line.space.copy(vector, data(array))
        return array
