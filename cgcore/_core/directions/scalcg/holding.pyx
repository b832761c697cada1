"""Extension: a memory of more than one pair, and when its matrix is held.

As published, with one pair, every restart matrix is held. Conjugacy needs accurate line minima,
so a deeper memory is held only while they are predicted, and is otherwise renewed at each step.

Old pairs help only while the Hessian stays the same, and cost time in any case. So a default
memory grows with each step whose pair agrees with the one before it.
"""

cimport cython

from cgcore._core.directions.preconditioner cimport Preconditioner
from cgcore._core.directions.scalcg.applied cimport AppliedMatrix
from cgcore._core.directions.scalcg.diagonal cimport DiagonalMatrix
from cgcore._core.directions.scalcg.initial cimport InitialMatrix
from cgcore._core.directions.scalcg.matrix cimport BfgsMatrix
from cgcore._core.directions.scalcg.preconditioned cimport PreconditionedMatrix
from cgcore._core.directions.scalcg.prediction cimport Prediction
from cgcore._core.iterate.line cimport Line

# Beyond this many pairs, their products cost more than short passes do, and only a long run gains.
cdef const double DEEP = 24, DEEP_GROWTH = 0.125


@cython.final
cdef class Holding:
    def __init__(self, memory, Prediction prediction, BfgsMatrix H):
        self.least, self.most, self.growth = memory
        self.prediction, self.H = prediction, H

    cdef void start(self) noexcept nogil:
        self.memory, self.most_held = self.least, max(1, self.least - 2)
        self.depth = self.least

    cdef void deepen(self) noexcept nogil:
        self.depth = min(self.depth + self.growth * (1 if self.depth < DEEP else DEEP_GROWTH),
                         self.most)
        self.memory = <Py_ssize_t>self.depth
        self.most_held = max(1, self.memory - 2)


cdef BfgsMatrix allocate_matrix(InitialMatrix initial, memory, bint rereads_newest):
    """A normal step needs a held pair and the newest. The next direction may overwrite the
    newest, unless a predicted origin or a failed angle test has to read it again."""
    try:
        return BfgsMatrix(initial, max(memory, 3 if rereads_newest else 2))
    except MemoryError as error:
        raise MemoryError(f"memory={memory} is more pairs than can be allocated: {error}") from None


cdef InitialMatrix choose_initial(Line line, scaling, Preconditioner precond, double *z):
    if precond is None and scaling == "diagonal":
        return DiagonalMatrix(line)
    if precond is None:
        return InitialMatrix(line, scaling == "anticipative")
    cdef AppliedMatrix applied
    if line.box is not None:
        applied = AppliedMatrix(line)
        applied.attach(precond, z)
        return applied
    cdef PreconditionedMatrix initial = PreconditionedMatrix(line)
    initial.attach(precond, z)
    return initial
