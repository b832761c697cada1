"""SCALCG with a preconditioner that is learnt as the run goes; cgcore/_sparse does the learning.

After a step, the learner may review the iterate. If it returns a procedure, that runs as probes
of this direction, and the preconditioner may have changed at its end. Without one in use, every
step is that of plain SCALCG.
"""

cimport cython
from libc.math cimport INFINITY

from cgcore._core.directions.direction cimport PROBE, DirectionKind
from cgcore._core.directions.preconditioner cimport Preconditioner
from cgcore._core.directions.scalcg.applied cimport AppliedMatrix
from cgcore._core.directions.scalcg.initial cimport InitialMatrix
from cgcore._core.directions.scalcg.scalcg cimport Scalcg
from cgcore._core.iterate.procedure cimport Procedure
from cgcore._core.linalg.arrays cimport data
from cgcore._core.linalg.bounds cimport lower_bound, upper_bound

import numpy as np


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
        self.next_review = self.learner.next_review
        self.use(self.learner.is_ready)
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
