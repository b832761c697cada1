"""Andrei's SCALCG: conjugate gradients, preconditioned by a scaled BFGS matrix.

    restart step:  d = -BFGS(theta D; the newest pairs) g,  and hold that matrix      (9)
    normal step:   d = -BFGS(the held matrix; s, y) g                             (16)-(18)

With D = I, one pair and no prediction this is the published method. docs/methods.md gives
the reasons for the extensions.

Departures: (9) is printed with sums for two of its products. Step 7 holds the pair that made
the restart direction, as (16) does. The angle test (15) judges the new direction, not the old.
"""

from libc.math cimport INFINITY, NAN, fabs, log, sqrt
from libc.string cimport memcpy

from cgcore._core.kernels cimport (
    CG_DBD, CG_FUSED, CG_GDG, CG_GDY, CG_MEASURES, CG_PP, CG_SCALES, CG_UQ, CG_YDY, CG_YQ, cg_move,
    cg_wanted
)
from cgcore._core.line cimport Line, Products
from cgcore._core.preconditioner cimport Preconditioner
from cgcore._core.rules.pairs cimport Pair
from cgcore._core.rules.rule cimport LEARNT, PREDICTED
from cgcore._core.rules.scalings cimport anticipative, spectral
from cgcore._core.searches.search cimport clamp

cdef double POWELL = 0.2  # (14)
cdef double LEAST_COSINE = 1e-3  # (15)
cdef double QUADRATIC = 1e-2  # the largest relative misfit of a step that counts as quadratic
cdef int STREAK = 2  # quadratic steps in a row before line minima are predicted
cdef double NEAREST = 0.51  # a predicted minimum nearer than half the trial would not descend
cdef double FARTHEST = 4
cdef double MERIT_RATE = 0.1  # the weight of the newest pair in the diagonal's merit
cdef double USEFUL = 0.2  # the merit from which the diagonal is used
cdef int FEWEST_LESSONS = 50  # updates of the diagonal before it may be held
cdef int MOST_LESSONS = 1000  # the same, while it is useful
cdef int IDLE_PERIOD = 4  # restarts to each update of a diagonal that is not in use
cdef double BEND = 0.3  # the least relative change of curvature within a step that is heeded


cdef class Scalcg(Rule):
    def __init__(self, scaling, restart, memory, predict):
        self.scaling = <Scaling>("diagonal", "spectral", "anticipative").index(scaling)
        self.by_angle, self.may_predict = restart == "angle", predict
        self.requested_memory = memory

    cdef int attach(self, Line line, Preconditioner precond) except -1:
        self.line, self.space, self.precond = line, line.space, precond
        # A normal step needs a held pair and the newest. The next direction may overwrite the
        # newest, unless a predicted origin or a failed angle test has to read it again.
        slots = max(self.requested_memory, 3 if self.may_predict or self.by_angle else 2)
        try:
            self.pairs = Pairs(self.space, slots, 2 if precond is None else 3)
        except MemoryError as error:
            raise MemoryError(
                f"memory={self.requested_memory} is more pairs than can be allocated: {error}"
            ) from None
        self.memory = self.requested_memory
        self.most_held = max(1, self.memory - 2)
        self.space.open_packet(slots)
        if self.scaling == DIAGONAL and precond is None:
            self.job.diagonal = self.space.allocate(1)
        return 0

    cdef void forget(self) noexcept nogil:
        self.pairs.count = 0
        self.line.v.d, self.line.spare = self.pairs.order[0].d, self.pairs.order[0].y
        self.merit = self.lessons = 0
        self.job.use = False
        if self.job.diagonal != NULL:
            self.space.fill(1, self.job.diagonal)

    cdef void measure(self, const double *gradient) noexcept nogil:
        """A trial that the search is likely to refuse gets only the products that it needs."""
        # Ranks have to choose alike, which they cannot do before their values of f are reduced.
        self.skimmed = not self.space.distributed and self.looks_steep(self.space.maxima.f)
        if self.skimmed:
            Rule.measure(self, gradient)
        else:
            self.measure_all(gradient)

    cdef bint looks_steep(self, double f) noexcept nogil:
        """Whether the parabola through the origin and f keeps over 0.9 of the slope at f."""
        cdef Trial origin = self.line.origin
        cdef double tangent = self.line.step * origin.slope
        return (self.line.step != 0 and fabs(f - origin.f) > 1e-12 * fabs(f)
                and fabs(2 * (f - origin.f) - tangent) > -0.9 * tangent)

    cdef void measure_all(self, const double *gradient) noexcept nogil:
        cdef cg_wanted wanted = cg_wanted(NULL, self.may_hold(), self.lesson_is_due())
        if wanted.lesson or wanted.conjugacy and self.job.use:
            wanted.diagonal = self.job.diagonal
        self.space.measure(&self.line.v, gradient, wanted, self.pairs.directions(self.pairs.count))

    cdef void read(self) noexcept nogil:
        cdef const double *sums = self.space.sums
        self.line.read()
        self.in_diagonal, self.dBd = Metric(sums[CG_GDG], sums[CG_GDY], sums[CG_YDY]), sums[CG_DBD]
        memcpy(self.pairs.trial_dg, sums + CG_MEASURES, self.pairs.count * sizeof(double))

    cdef bint is_quadratic(self, Trial trial) noexcept nogil:
        """Whether the trapezoid rule on the slopes gives the change of f."""
        cdef Trial origin = self.line.origin
        cdef double misfit = trial.f - origin.f - trial.step * (origin.slope + trial.slope) / 2
        return fabs(misfit) <= -QUADRATIC * trial.step * origin.slope + 1e-13 * fabs(origin.f)

    cdef bint predicts(self, Trial trial) noexcept nogil:
        cdef double ratio = self.line.origin.slope / (self.line.origin.slope - trial.slope)
        return (self.may_predict and self.streak >= STREAK and NEAREST <= ratio <= FARTHEST
                and self.is_quadratic(trial))

    cdef Move begin(self) noexcept nogil:
        cdef Py_ssize_t i
        self.holding = self.was_normal = False
        if self.pairs.count == 0:
            return Rule.begin(self)
        self.line.stay()
        self.streak = 0
        if self.precond is not None:
            self.precondition()
        self.space.clear()
        self.space.dots(self.line.v.g, self.pairs.directions(self.pairs.count), self.space.sums)
        self.space.reduce()
        for i in range(self.pairs.count):
            self.pairs.order[i].dg = self.space.sums[i]
        self.job.learn = False
        self.steer(self.line.v.g, 0, 1)
        return LEARNT

    cdef Move advance(self, const double *gradient) noexcept nogil:
        cdef Products p = self.line.products
        cdef double a = self.line.step
        if not (0 < p.dy < INFINITY and 0 < p.yy < INFINITY):  # no curvature to learn
            return Rule.advance(self, gradient)
        if self.skimmed:
            self.space.clear()
            self.measure_all(gradient)
            self.read()
        cdef bint predicted = self.predicts(self.line.trial)
        cdef double reach = -p.gd / p.dy if predicted else 0  # to the line minimum, in steps
        # Conjugacy needs accurate line minima. Without them a deeper memory is better renewed.
        cdef bint may_hold = self.may_hold() and (predicted or self.memory == 1)
        cdef bint lesson = self.lesson_is_due()
        self.streak = self.streak + 1 if self.is_quadratic(self.line.trial) else 0

        cdef Metric m = self.metric(&gradient)
        cdef double theta = self.choose_theta(m), step = 1
        cdef bint normal = (may_hold and self.holding
                            and (self.by_angle or not self.powell_fires(m, reach)))
        self.pairs.push(a / self.end_curvature(), p.gd, p.dy, reach)
        self.job.learn = False
        if normal:
            if self.pairs.count > self.most_held + 1:
                self.pairs.drop(self.pairs.count - 2)
            if self.was_normal:
                step = a * (1 + reach)
        else:
            self.restarts += 1
            self.pairs.keep(self.most_held if may_hold else self.memory)
            self.holding = self.pairs.count <= self.most_held
            self.theta = theta
            self.since_lesson += 1
            if lesson:
                self.learn_diagonal()
        self.was_normal = normal
        self.steer(gradient, reach, step)

        if normal and self.by_angle:
            self.line.length = self.space.norm(self.line.v.d, 2)
            if self.line.origin.slope > -LEAST_COSINE * self.line.length * sqrt(
                    self.predicted_gg if predicted else p.gg):
                self.restarts += 1
                self.pairs.keep(self.most_held)
                self.line.v.d = self.pairs.order[self.pairs.count].d
                self.line.spare = self.pairs.order[self.pairs.count].y
                self.theta = theta
                self.begin()
                self.holding = True
                return LEARNT
        return PREDICTED if predicted else LEARNT

    cdef bint may_hold(self) noexcept nogil:
        """Holding would freeze the diagonal, so it waits until that has had its chance."""
        if self.memory == 1:
            return True
        return self.may_predict and self.streak >= STREAK and (
            self.job.diagonal == NULL
            or self.lessons >= (MOST_LESSONS if self.job.use else FEWEST_LESSONS))

    cdef bint lesson_is_due(self) noexcept nogil:
        """Whether a restart now would update the diagonal, which costs a third of its time."""
        if self.job.diagonal == NULL or self.was_normal and self.memory > 1:
            return False
        return (self.job.use or self.lessons < FEWEST_LESSONS
                or self.since_lesson + 1 >= IDLE_PERIOD)

    cdef double end_curvature(self) noexcept nogil:
        """The curvature at the end of the step over its mean, by the cubic through both ends.

        y shows the mean. Scaling it by this is Biggs's update, which speeds the descent of
        walls and the approach to a flat minimum.
        """
        cdef double fall = self.line.origin.f - self.line.f
        if self.scaling != DIAGONAL or self.streak > 0 or fabs(fall) <= 1e-8 * fabs(self.line.f):
            return 1
        cdef double mean_slope = (self.line.origin.slope + self.line.products.gd) / 2
        cdef double change = 6 * (fall / self.line.step + mean_slope) / self.line.products.dy
        return clamp(1 + change, 0.1, 10) if fabs(change) >= BEND else 1

    cdef bint powell_fires(self, Metric m, double reach) noexcept nogil:
        """|g'g0| >= 0.2 g'g, for the gradient g + reach y and g0 = g - y."""
        return not (fabs(m.gg + (reach - 1) * m.gy - reach * m.yy)
                    < POWELL * (m.gg + reach * (2 * m.gy + reach * m.yy)))

    cdef Metric metric(self, const double **gradient) noexcept nogil:
        cdef Products p = self.line.products
        return self.in_diagonal if self.job.use else Metric(p.gg, p.gy, p.yy)

    cdef double choose_theta(self, Metric m) noexcept nogil:
        cdef Products p = self.line.products
        cdef Trial origin = self.line.origin
        if self.scaling == SPECTRAL:
            return spectral(self.line.step, p.dd, p.dy)
        if self.scaling == ANTICIPATIVE:
            return anticipative(self.line.step, p.dd, origin.slope, origin.f, self.line.f)
        return self.line.step * p.dy / p.yy

    cdef void learn_diagonal(self) noexcept nogil:
        """Have the next pass set B to the diagonal of its own BFGS update.

        D = 1 / B is first scaled so that y'Dy = y'y, which leaves its size to theta = y's / y'y.
        It is used while it foresees the pairs better than the identity does: the misfit of a
        matrix M is (y'My) (s'M^-1 s), which is least when My lies along s.
        """
        cdef Products p = self.line.products
        self.job.learn = True
        self.job.rescale, self.job.by_yy = self.in_diagonal.yy / p.yy, 1 / p.yy
        # A little short, so that B stays positive when one coordinate makes up the whole step.
        self.job.by_dd = (1 - 1e-15) * self.job.rescale / self.dBd
        self.merit += MERIT_RATE * (log(p.dd / self.dBd / self.job.rescale) - self.merit)
        self.lessons += 1
        self.since_lesson = 0
        self.job.use = self.merit >= USEFUL

    cdef void scale(self, cg_terms *older) noexcept nogil:
        self.space.scale(&self.line.v, &self.job, older)

    cdef void steer(self, const double *gradient, double reach, double step) noexcept nogil:
        """Take the pending step, if any, and set d = -Hg for the pairs in memory: two passes."""
        cdef bint moving = self.line.step != 0
        cdef Py_ssize_t older = self.pairs.count - moving
        cdef Pair *newest = self.pairs.newest()
        cdef double *sums = self.space.sums
        cdef cg_terms *terms = self.pairs.first_loop(older)
        cdef Py_ssize_t leaving = self.pairs.count  # the slot to be searched next
        if leaving == self.pairs.slots:  # the direction overwrites a pair as it reads it
            leaving = leaving - 1 if self.was_normal else 0
        cdef Pair *free = self.pairs.order[leaving]
        if moving and older <= CG_FUSED and self.precond is None:
            newest.y, free.y = free.y, newest.y  # so does y, if one pass has done with that pair

        self.job.gradient, self.job.reach = gradient, reach
        self.job.y = newest.y if moving else self.line.spare
        self.job.weight = newest.weight if moving else 0
        self.space.clear()
        self.scale(terms)
        self.space.reduce()
        self.predicted_largest, self.predicted_gg = self.space.maxima.largest, sums[CG_PP]

        sums[CG_SCALES + older] = sums[CG_YQ]
        cdef double squares = self.pairs.second_loop(self.theta, sums + CG_SCALES)
        cdef double slope = -self.theta * sums[CG_UQ] - squares
        cdef double of_d = terms.weights[older] if moving else 0
        cdef double shift = reach * self.line.step
        cdef cg_move move = cg_move(
            self.line.step, self.line.v.point, -self.theta, of_d, free.d, False, shift, step)
        self.space.advance(&self.line.v, move, self.pairs.directions(older))
        if leaving < self.pairs.count:
            self.pairs.drop(leaving)

        self.line.v.d, self.line.spare = free.d, free.y
        self.line.v.shift, self.line.v.d_last, self.line.v.y_last = shift, newest.d, newest.y
        self.line.v.reach = reach
        self.line.origin = Trial(0, self.line.f, slope)
        if reach != 0:
            self.line.origin.f += shift * self.line.trial.slope / 2
        self.line.step, self.line.length = step, NAN
