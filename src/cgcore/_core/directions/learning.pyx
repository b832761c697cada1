"""SCALCG with a preconditioner that is learnt as the run goes; cgcore/_sparse does the learning.

After a step, the learner may review the iterate. If it returns a procedure, that runs as probes
of this direction, and the preconditioner may have changed at its end. Without one in use, every
step is that of plain SCALCG.
"""

cimport cython
cimport numpy as cnp
from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY

from cgcore._core.directions.direction cimport PROBE, DirectionKind, Preconditioner
from cgcore._core.directions.memory cimport AppliedMatrix, InitialMatrix
from cgcore._core.directions.scalcg cimport Scalcg
from cgcore._core.iterate cimport Line
from cgcore._core.linalg.arrays cimport as_vector, data
from cgcore._core.linalg.bounds cimport lower_bound, upper_bound
from cgcore._core.linalg.pool cimport cg_clock

import numpy as np

cnp.import_array()


@cython.final
cdef class Learning(Scalcg):
    cdef readonly object learner
    cdef Procedure procedure
    cdef InitialMatrix plain
    cdef AppliedMatrix applied
    cdef double plain_theta  # when the preconditioner took over
    cdef long long calls, next_review  # in gradients
    cdef bint interrupted  # the pairs have been dropped since the last review

    def __init__(self, learner, scaling, restart, memory, predict):
        Scalcg.__init__(self, scaling, restart, memory, predict)
        self.learner = learner

    cdef int allocate(self) except -1:
        Scalcg.allocate(self)
        self.procedure, self.plain = Procedure(self.line), self.H.initial
        self.applied = AppliedMatrix(self.line)
        self.applied.attach(Preconditioner(self.space, self.learner.solve, (self.space.n,)),
                            self.space.allocate(1))
        return 0

    cdef void start(self, bint keep_memory) noexcept nogil:
        Scalcg.start(self, keep_memory)
        self.calls = self.next_review = 0
        self.interrupted = False
        self.start_learner(keep_memory)

    cdef void start_learner(self, bint keep_memory) noexcept with gil:
        try:
            self.learner.start(keep_memory)
            if not self.learner.is_ready:  # the last run may have ended among the probes
                self.use(False)
        except BaseException as error:
            self.reduction.fail(error)

    cdef void forget(self) noexcept nogil:
        """A search has failed, or the units have changed: the estimate is of no more use."""
        if self.H.initial is not self.plain:
            self.use(False)
            self.next_review = 0
        self.interrupted = True
        Scalcg.forget(self)

    cdef void measure(self, const double *gradient) noexcept nogil:
        self.calls += 1
        Scalcg.measure(self, gradient)

    cdef DirectionKind advance(self, const double *gradient) noexcept nogil:
        cdef DirectionKind kind = Scalcg.advance(self, gradient)
        return self.review(kind) if self.calls >= self.next_review else kind

    cdef DirectionKind review(self, DirectionKind kind) noexcept with gil:
        try:
            generator = self.learner.review(*self.iterate())
            self.next_review, self.interrupted = self.learner.next_review, False
        except BaseException as error:
            self.procedure.fail(error)
            return kind
        return kind if generator is None else self.after_probe(self.procedure.begin(generator))

    cdef DirectionKind probed(self, const double *gradient) noexcept nogil:
        return self.after_probe(self.procedure.resume(gradient))

    cdef DirectionKind after_probe(self, bint another) noexcept with gil:
        if another:
            return PROBE
        try:
            self.next_review = self.learner.next_review
            self.use(self.learner.is_ready)
        except BaseException as error:
            self.procedure.fail(error)
        return self.begin()

    cdef void use(self, bint learnt) noexcept with gil:
        if self.H.initial is self.plain:
            self.plain_theta = self.H.theta
        if learnt:
            self.applied.reset()
            self.H.start_from(self.applied, 1)
        else:
            self.H.start_from(self.plain, self.plain_theta)

    cdef tuple iterate(self):
        cdef Py_ssize_t i
        lower, upper = -INFINITY, INFINITY
        if self.line.box is not None:
            lower, upper = np.empty((2, self.space.n))
            for i in range(self.space.n):
                data(lower)[i] = lower_bound(self.space.box, i)
                data(upper)[i] = upper_bound(self.space.box, i)
        return (self.procedure.copy_of(self.line.v.x), self.line.f,
                self.procedure.copy_of(self.line.v.g), lower, upper, self.calls,
                self.line.differenced, self.interrupted)


# Runs a Python generator that chooses probes near the iterate. Such procedures are rare, and dense
# in algebra, so they are written with NumPy, in cgcore/_sparse.
#
# It yields (displacement, wants_gradient), in the scaled variables, and is sent (f, gradient). f is
# inf where the answer is not finite, and the gradient None where there is none.

@cython.final
cdef class Procedure:
    def __init__(self, Line line):
        self.line = line

    cdef bint begin(self, generator) noexcept:
        """Like `resume`. It takes over line.v.d."""
        self.generator = generator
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
        except StopIteration:
            self.generator = None
            self.line.space.reduction.expect_signals()
            return False
        except BaseException as error:
            return self.fail(error)
        self.line.space.reduction.expect_signals()
        return True

    cdef bint fail(self, error) noexcept:
        self.generator = None
        self.line.space.reduction.fail(error)
        self.line.space.reduction.expect_signals()
        return False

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


# Greedy colouring of the columns of a sparse matrix, after Curtis, Powell and Reid.

cdef const Py_ssize_t CLOCK_PERIOD = 64  # The clock is read once in so many columns.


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
