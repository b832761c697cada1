"""Andrei's SCALCG: conjugate gradients, preconditioned by a scaled BFGS matrix.

    BFGS(H; s, y) = (I - s y'/y's) H (I - y s'/y's) + s s'/y's
    restart step:  d = -BFGS(theta I; s, y) g,  and hold that matrix      (9)
    normal step:   d = -BFGS(the held matrix; s, y) g                     (16)-(18)

To read it as published, take reach = 0, curvature = 1, may_hold = True, no conjugation
and one pair for each count. memory.pyx holds the matrix.

Departures: (9) is printed with sums for two of its products. Step 7 holds the pair that made
the restart direction, as (16) does. The angle test (15) judges the new direction, not the old.
"""

cimport cython
from libc.math cimport INFINITY, fabs, sqrt

from cgcore._core.directions.diagonal cimport DiagonalMatrix
from cgcore._core.directions.direction cimport (
    CONJUGATE, PREDICTED, Curvatures, Direction, DirectionKind, GradientNorms, Preconditioner
)
from cgcore._core.directions.memory cimport (
    AppliedMatrix, BfgsMatrix, InitialMatrix, Metric, PreconditionedMatrix
)
from cgcore._core.directions.scalings cimport LEAST_COSINE, POWELL
from cgcore._core.iterate cimport Line, Products
from cgcore._core.linalg.bounds cimport clamp
from cgcore._core.searches cimport Trial


cdef inline bint powell_test(Metric m, double reach) noexcept nogil:
    """(14): |g'g0| >= 0.2 g'g, with g0 = g - y, and g + reach y in place of g."""
    return not (fabs(m.gg + (reach - 1) * m.gy - reach * m.yy)
                < POWELL * (m.gg + reach * (2 * m.gy + reach * m.yy)))


cdef inline bint angle_test(double gd, double d_norm, double g_norm) noexcept nogil:
    """(15): d'g > -1e-3 |d| |g|."""
    return gd > -LEAST_COSINE * d_norm * g_norm


cdef class Scalcg(Direction):
    def __init__(self, scaling, restart, memory, predict):
        self.scaling, self.memory, self.may_predict = scaling, memory, predict
        self.by_angle, self.corrects_curvature = restart == "angle", scaling == "diagonal"
        self.conjugates = scaling == "diagonal" and memory.first > 2
        self.can_vacate = True

    cdef DirectionKind advance(self, const double *gradient) noexcept nogil:
        cdef Products p = self.line.products
        if not (0 < p.dy < INFINITY and 0 < p.yy < INFINITY):  # BFGS needs y's > 0
            return Direction.advance(self, gradient)
        self.H.complete(gradient, self.holding.wanted(self.was_normal))

        cdef bint predicted = self.prediction.applies(self.line.trial)
        cdef bint may_hold = self.holding.is_allowed(predicted)
        cdef double reach = self.prediction.reach() if predicted else 0
        self.prediction.note_step()
        cdef bint bends = self.corrects_curvature and self.prediction.streak == 0

        cdef Metric m = self.H.initial.metric(&gradient)
        cdef double theta = self.H.initial.theta(m)
        self.H.push(end_curvature(self.line) if bends else 1, reach)
        # Without conjugate pairs, CUTEst takes 2% more calls.
        if self.conjugates and not predicted and self.H.conjugate():
            self.holding.deepen()

        if not (may_hold and self.is_held) or not self.by_angle and powell_test(m, reach):
            self.restart_step(gradient, theta, reach, may_hold)
        else:
            self.normal_step(gradient, reach)
            if self.by_angle and angle_test(self.line.origin.slope, self.line.measure_length(),
                                            sqrt(self.H.origin_gg if predicted else p.gg)):
                return self.restart_instead(theta)
        return PREDICTED if predicted else CONJUGATE

    cdef void restart_step(self, const double *gradient, double theta, double reach,
                           bint may_hold) noexcept nogil:
        """(9)"""
        self.restarts += 1
        self.H.rebuild(theta, self.holding.most_held if may_hold else self.holding.memory)
        self.H.initial.restart()
        self.is_held, self.was_normal = self.H.pairs.count <= self.holding.most_held, False
        self.H.descend(gradient, reach, 1, False)

    cdef void normal_step(self, const double *gradient, double reach) noexcept nogil:
        """(16)-(18). It tries the step that reached the last line minimum."""
        cdef double step = self.line.step * (1 + reach) if self.was_normal else 1
        self.H.replace_update(self.holding.most_held)
        self.was_normal = True
        self.H.descend(gradient, reach, step, True)

    cdef DirectionKind restart_instead(self, double theta) noexcept nogil:
        """(9), in place of a normal step that has failed the angle test."""
        self.restarts += 1
        self.H.rebuild(theta, self.holding.most_held)
        self.H.lend_free_slot()
        self.begin()
        self.is_held = True
        return CONJUGATE

    cdef DirectionKind begin(self) noexcept nogil:
        self.is_held = self.was_normal = False
        self.prediction.forget()
        if self.H.pairs.count == 0:
            return Direction.begin(self)
        self.line.stay()
        if self.H.pairs.columns == 3:  # they keep Py
            self.precondition()
        self.H.descend_afresh()
        return CONJUGATE

    # The rest of a Direction's duties fall to the parts.

    cdef int allocate(self) except -1:
        initial = choose_initial(self.line, self.scaling, self.precond, self.z)
        self.H = allocate_matrix(initial, self.memory.most, self.may_predict or self.by_angle)
        self.prediction = Prediction(self.line, self.may_predict)
        self.holding = Holding(self.memory, self.prediction, self.H)
        return 0

    cdef void forget(self) noexcept nogil:
        self.H.forget()
        self.holding.start()

    cdef void measure(self, const double *gradient) noexcept nogil:
        self.H.measure(gradient, self.holding.wanted(self.was_normal))

    cdef void read(self) noexcept nogil:
        self.H.read()

    cdef void step_for(self, const double *u, double *out) noexcept nogil:
        self.H.step_for(u, out)

    cdef void learn(self, Curvatures measured) noexcept nogil:
        cdef Py_ssize_t j, at
        for j in range(measured.count if self.H.pairs.columns == 2 else 0):
            at = j * self.space.stride
            if measured.values[j] > 0:
                self.H.push_measured(measured.steps + at, measured.products + at,
                                     measured.values[j])
                self.holding.deepen()

    cdef double *vacate(self) noexcept nogil:
        return self.H.vacate()

    cdef bint predicts(self, Trial trial) noexcept nogil:
        return self.prediction.applies(trial)

    cdef GradientNorms predicted_gradient(self) noexcept nogil:
        return GradientNorms(self.H.origin_largest, self.H.origin_gg)


# Extension: where f behaves as a quadratic, one trial fixes the line minimum, and the gradient
# there follows by interpolation. The next search starts from that point, unevaluated.

@cython.final
cdef class Prediction:
    def __init__(self, Line line, bint allowed):
        self.line, self.allowed = line, allowed

    cdef void forget(self) noexcept nogil:
        self.streak = 0


# Extension: y shows the mean curvature over a step. Scaling it to the curvature at the step's end
# is Biggs's update, which speeds the descent of walls and the approach to a flat minimum.

# A relative change of curvature within a step is heeded from this on.
cdef const double LEAST_BEND = 0.3
cdef const double MOST_BEND = 10  # The curvature is corrected by at most this factor, either way.


cdef double end_curvature(Line line) noexcept nogil:
    """The curvature at the end of the step over its mean, by the cubic through both ends."""
    cdef double fall = line.origin.f - line.f
    if fabs(fall) <= sqrt(line.epsilon) * fabs(line.f):  # the cubic would fit rounding errors
        return 1
    if fall > -line.step * line.origin.slope:  # f is not convex here, or the gradient is too small
        return 1
    cdef double mean_slope = (line.origin.slope + line.products.gd) / 2
    cdef double change = 6 * (fall / line.step + mean_slope) / line.products.dy
    return clamp(1 + change, 1 / MOST_BEND, MOST_BEND) if fabs(change) >= LEAST_BEND else 1


# Extension: a memory of more than one pair, and when its matrix is held.
#
# As published, with one pair, every restart matrix is held. Conjugacy needs accurate line minima,
# so a deeper memory is held only while they are predicted, and is otherwise renewed at each step.
#
# Old pairs help only while the Hessian stays the same, and cost time in any case. So a default
# memory grows with each step whose pair agrees with the one before it.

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
