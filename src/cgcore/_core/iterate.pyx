"""The iterate, the direction through it, and the points along that direction.

Only the methods of Line write its fields. A trial point is never read back: the objective may
keep or overwrite it. Whoever needs it again computes it again, to the same bits.
"""

cimport cython
from libc.float cimport DBL_MAX, DBL_MIN
from libc.math cimport INFINITY, NAN, fabs, isfinite, isnan
from libc.string cimport memcpy

from cgcore._core.linalg.bounds cimport clamp
from cgcore._core.linalg.kernels cimport CG_CLIPPED_SLOPE, CG_SLOPE, cg_line, cg_move, cg_terms
from cgcore._core.linalg.passes cimport Pass, place_box_range, place_range
from cgcore._core.linalg.space cimport SMALL, Box, Space
from cgcore._core.searches cimport Trial

# A first step has unit length, but at least this share of |x|. Where x lies far from the origin,
# a larger share throws a narrow peak out of the data. The presets keep the one of their tables.
cdef const double FIRST_SHARE = 1e-6, PUBLISHED_SHARE = 1e-3
# The slope may promise so many times |f| over a first step, as a sum of squares does at its zero.
cdef const double FIRST_FALL = 2
cdef const double LEAST_SHARE = 1e-12  # A step needs this share of |x| to register in x.
# A step to the first bound that is under this share of d is not worth a call, unless there are too
# few variables for many such steps. Without this, a fit in a box can take four times the calls.
cdef const double CRAMPED = 1e-3


@cython.final
cdef class Line:
    def __init__(self, Space space, TrialStep trial_step, FirstStep first_step, bint bounded):
        self.space, self.box, self.limit = space, Box(space) if bounded else None, INFINITY
        self.trial_step, self.first_step = trial_step, first_step
        self.near, self.v.least_size = INFINITY, DBL_MIN
        self.v.x = space.allocate(2)
        self.v.g = self.v.x + space.stride

    # Storage

    cdef void borrow_point(self, double *point) noexcept nogil:
        self.v.point = point

    # The start

    cdef void start(self, bint keep_lengths) noexcept nogil:
        """x0 is in v.x."""
        self.curvature, self.was_linear, self.near = 0, False, INFINITY
        self.origin = Trial(0, NAN, NAN)
        if not keep_lengths:
            self.last_length = self.longest = 0
        self.f = self.gg = NAN
        self.space.fill(NAN, self.v.g)
        self.stay()

    cdef bint move_inside(self) noexcept nogil:
        """Start again just off the bounds, if x lies on any."""
        if not self.box.move_inside(self.v.x):
            return False
        self.space.fill(NAN, self.v.g)
        self.place(0)
        return True

    cdef void set_differenced(self, bint differenced) noexcept nogil:
        self.differenced = differenced

    cdef void set_epsilon(self, double epsilon) noexcept nogil:
        self.epsilon = epsilon

    cdef void set_least_size(self, double size) noexcept nogil:
        self.v.least_size = max(size, DBL_MIN)

    cdef void set_start(self, double f, const double *faulty_gradient) noexcept nogil:
        """f at x0, finite or not, and a gradient that the result should show if it is not."""
        self.f = f
        if faulty_gradient != NULL:
            self.space.copy(faulty_gradient, self.v.g)

    # Points

    cdef void probe(self, double *along, double step) noexcept nogil:
        """Place a point off the line, and leave d as it is."""
        self.along = along
        self.place(step)

    cdef void aim_inside(self, Py_ssize_t i, double entry) noexcept nogil:
        """Set one entry of d to a move of that size within the box. A variable stays on a bound
        where its slope is not finite."""
        if self.box is not None:
            entry = self.box.feasible_move(i, self.v.x[i], entry) if isfinite(self.v.g[i]) else 0
        self.v.d[i] = entry

    cdef void revisit(self, double step, double f) noexcept nogil:
        """Make a point whose value is known the trial again."""
        self.place(step)
        self.trial = Trial(step, f, NAN)

    # Answers

    cdef void infer_slope(self) noexcept nogil:
        """Give a trial that has none the slope of the parabola through the origin."""
        if isnan(self.trial.slope) and self.trial.f < INFINITY:
            self.trial.slope = 2 * (self.trial.f - self.origin.f) / self.step - self.origin.slope

    # Moves

    cdef void write_iterate(self, double *out) noexcept nogil:
        if self.moving:
            self.write(out)
        else:
            self.space.copy(self.v.x, out)

    cdef void forget_step(self) noexcept nogil:
        self.last_length = 0

    cdef void commit(self, const double *gradient) noexcept nogil:
        self.write(self.v.x)
        self.space.copy(gradient, self.v.g)
        self.v.shift = self.step = 0
        self.moving = False

    cdef void commit_without_gradient(self, double step, double f) noexcept nogil:
        self.step, self.f = step, f
        self.space.fill(NAN, self.lend(ACCEPTED_GRADIENT))
        self.commit(self.spare)

    cdef void recentre(self, const double *gradient) noexcept nogil:
        """Make the trial the point around which probes are made, until `restore`."""
        self.f = self.trial.f
        self.commit(gradient)

    cdef void restore(self, const double *x, const double *g, double f) noexcept nogil:
        self.space.copy(x, self.v.x)
        self.space.copy(g, self.v.g)
        self.f = f

    cdef void rescale(self, const double *factors) noexcept nogil:
        """Each variable's unit grows by its factor."""
        self.space.divide(self.v.x, factors, self.v.x)
        self.space.multiply(self.v.g, factors, self.v.g)
        cdef const double *g = self.masked(self.v.g)
        self.gg = self.space.reduction.total(self.space.local_dot(g, g))
        self.last_length = self.longest = 0

    cdef void set_curvature(self, double curvature) noexcept nogil:
        self.curvature = curvature

    cdef void stay(self) noexcept nogil:
        """Make the line a single point, x, whatever the last direction held."""
        self.along = self.v.d
        self.space.fill(0, self.v.d)
        self.v.shift = self.step = 0
        self.moving = False

    cdef void turn(self, double a, const double *source, double b, double slope, double length,
                   double step) noexcept nogil:
        """In one pass: finish the move, set d = a source + b d, and write the next trial.

        While `moving`, `source` is the trial's gradient.
        """
        if self.box is not None:
            self.project(cg_move(0, source, a * step, b * step, self.v.d, False, 0, 1), NULL)
            self.length = length * step if length > 0 else NAN
            return
        cdef cg_move move = cg_move(
            self.step if self.moving else 0, source, a, b, self.v.d, self.moving, 0, step)
        self.space.advance(&self.v, &move, NULL)
        self.along, self.moving, self.rate = self.v.d, False, self.space.reduction.maxima.rate
        self.origin = Trial(0, self.f, slope)
        self.step, self.length = step, length if length > 0 else NAN

    cdef void turn_to(self, const cg_move *move, const cg_terms *older, double slope, double reach,
                      const double *d_last, const double *y_last) noexcept nogil:
        """The same for any combination of vectors, and from an origin that is predicted to lie
        `reach` steps beyond the iterate."""
        if self.box is not None:
            self.project(move[0], older)
            return
        self.space.advance(&self.v, move, older)
        self.rate = self.space.reduction.maxima.rate
        self.v.shift, self.v.reach = move.next_shift, reach
        self.v.d_last, self.v.y_last = d_last, y_last
        self.origin = Trial(0, self.f, slope)
        if reach != 0:
            self.origin.f += move.next_shift * self.trial.slope / 2
        self.step, self.length, self.moving = move.next_step, NAN, False

    cdef void project(self, cg_move move, const cg_terms *older) noexcept nogil:
        """Within a box, aim at the projection of x + d, so that many variables can reach their
        bounds in one step. If that is not downhill, keep d and stop at the first bound.

        If that bound is very near, step after step could end so, one for each variable. The
        projected gradient is always downhill, and puts all that are in the way on their bounds.
        """
        cdef const double *sums = self.space.reduction.sums
        self.aim_in_box(&move, older)
        if (self.limit < CRAMPED and self.space.total > SMALL
                and sums[CG_SLOPE] < 0 <= sums[CG_CLIPPED_SLOPE]):
            move.source, move.a, move.b = self.v.g, max(move.a, sums[CG_SLOPE] / self.gg), 0
            self.aim_in_box(&move, NULL)
        cdef double slope = sums[CG_SLOPE], clipped_slope = sums[CG_CLIPPED_SLOPE]
        if self.limit < 1 and clipped_slope < 0 and not isnan(slope):
            move.source, move.a, move.b = move.direction, 1, 0
            self.space.project(&self.v, &move, NULL, True)
            slope, self.limit = clipped_slope, 1
        self.origin = Trial(0, self.f, slope)
        self.step, self.length, self.moving, self.along = 1, NAN, False, self.v.d

    cdef void aim_in_box(self, const cg_move *move, const cg_terms *older) noexcept nogil:
        """Set d and `limit`, and leave the slopes in the packet."""
        self.space.reduction.clear()
        self.space.project(&self.v, move, older, False)
        self.space.reduction.reduce()
        self.limit = PAST_THE_BOUND / self.space.reduction.maxima.largest
        self.rate = self.space.reduction.maxima.rate

    # First trials

    cdef double measure_length(self) noexcept nogil:
        self.length = self.space.norm(self.v.d, 2)
        return self.length

    cdef double opening_step(self, double length, double slope) noexcept nogil:
        """The same along steepest descent."""
        if self.trial_step == UNIT or self.last_length == 0 and self.first_step == UNIT_STEP:
            return 1
        if self.first_step == UNIT_LENGTH:
            return (self.last_length or 1) / length
        cdef double size = self.space.norm(self.v.x, 2)
        cdef double distance = clamp(size or 1, 0, max(1.0, FIRST_SHARE * size))
        if self.last_length > 0:
            distance = max(self.last_length * (LINEAR_GROWTH if self.was_linear else 1),
                           LEAST_SHARE * size)
        elif self.first_step == AT_LEAST_UNIT:
            distance = max(1.0, PUBLISHED_SHARE * size)
        elif self.curvature > 0:
            distance = min(-slope / length / self.curvature, max(1.0, size))
        elif self.f != 0:
            distance = clamp(-FIRST_FALL * fabs(self.f) / (slope / length), LEAST_SHARE * size,
                             distance)
        return distance / length


# The best point found, so that no stop loses it.
#
# Usually that costs nothing: it is the iterate, or a trial on the line in hand. Only a move to
# a higher point needs a copy. Values within TIE of each other count as equal, and then the
# later iterate is the better, since its gradient has been shrinking.

cdef const double TIE = 1e-14


cdef void place_alone(Space space, const cg_line *line, double step, double *out) noexcept nogil:
    cdef Pass p
    space.prepare(&p, line, NULL)
    p.step, p.out = step, out
    if space.box == NULL:
        place_range(&p, 0, space.n, NULL, NULL)
    else:
        place_box_range(&p, 0, space.n, NULL, NULL)


@cython.final
cdef class Best:
    def __init__(self, Line line, bint nonmonotone):
        self.line = line
        if nonmonotone:
            self.kept = line.space.allocate(2)

    cdef int make_room(self) noexcept with gil:
        """A monotone search rises only within the noise of f, so it gets room when it does."""
        try:
            self.kept = self.line.space.allocate(2)
        except MemoryError:
            pass  # The run goes on, and ends within that noise of its best.
        return self.kept != NULL

    cdef void start(self) noexcept nogil:
        self.start_f = self.least_f = self.inherited_f = self.failed_f = NAN
        self.f = self.kept_f = INFINITY

    cdef void inherit(self, double start_f) noexcept nogil:
        self.inherited_f = start_f

    cdef void note_start(self, double f) noexcept nogil:
        self.start_f, self.least_f = self.inherited_f if self.inherited_f > f else f, f
        self.kept_f = INFINITY

    cdef bint weigh_failed_start(self) noexcept nogil:
        """Return whether it is the first, which is kept in case a second one fails too."""
        if not isnan(self.failed_f):
            self.kept_f = self.failed_f
            return False
        self.failed_f = INFINITY
        if isfinite(self.line.f):
            self.keep(0, self.line.f, self.line.v.g)
            self.failed_f = self.kept_f
        return True

    cdef double write(self, double *out) noexcept nogil:
        """At any time: the best point, in the scaled variables. Return f there. It may be called
        from another thread, so it leaves the pool alone."""
        cdef size_t size = self.line.space.n * sizeof(double)
        cdef cg_line along = self.line.view()
        if self.kept_f < min(self.f, self.line.f):
            memcpy(out, self.kept, size)
            return self.kept_f
        if self.f < INFINITY:
            place_alone(self.line.space, &self.line.v, self.step, out)
            return self.f
        if self.line.moving:
            place_alone(self.line.space, &along, self.line.step, out)
        else:
            memcpy(out, self.line.v.x, size)
        return self.line.f

    cdef void note_trial(self, const double *gradient, bint wins_ties=False) noexcept nogil:
        """Call it for a trial that may not become the iterate."""
        cdef double f = self.line.trial.f
        if f < self.f and (f <= self.line.f if wins_ties else f < self.line.f - TIE * fabs(f)):
            self.step, self.f, self.has_gradient = self.line.step, f, gradient != NULL
            if gradient != NULL:
                self.line.space.copy(gradient, self.line.lend(LOWEST_GRADIENT))

    cdef void discard_trial(self) noexcept nogil:
        """The gradient of the trial in hand has proved not to be finite."""
        if self.step == self.line.step:
            self.f = INFINITY

    cdef void before_move(self) noexcept nogil:
        """The iterate is about to become line.trial."""
        cdef double f = self.line.trial.f
        cdef bint from_trial = self.f < INFINITY and self.has_gradient
        cdef double left = self.f if from_trial else self.line.f
        self.least_f = min(self.least_f, left, f)
        if f <= min(min(self.least_f, self.kept_f) + TIE * fabs(f), self.start_f):
            self.kept_f = INFINITY
        elif from_trial:
            self.keep_trial()
        elif left < f and self.has_room_for(left):
            self.line.space.copy(self.line.v.x, self.kept)
            self.line.space.copy(self.line.v.g, self.kept + self.line.space.stride)
        self.f = INFINITY

    cdef bint has_room_for(self, double f) noexcept nogil:
        """If so, the caller fills it."""
        if not (f < self.kept_f and (self.kept != NULL or self.make_room())):
            return False
        self.kept_f = f
        return True

    cdef void keep(self, double step, double f, const double *gradient) noexcept nogil:
        if self.has_room_for(f):
            self.line.space.place(&self.line.v, step, self.kept)
            self.line.space.copy(gradient, self.kept + self.line.space.stride)

    cdef void keep_trial(self) noexcept nogil:
        """The line is about to be given up, without a move to its lowest trial."""
        if self.f < INFINITY and self.has_gradient:
            self.keep(self.step, self.f, self.line.lent(LOWEST_GRADIENT))
        self.f = INFINITY

    cdef void note_probe(self, const double *gradient) noexcept nogil:
        cdef double f = self.line.trial.f
        if gradient != NULL and f < self.line.f - TIE * fabs(f):
            self.keep(self.line.step, f, gradient)

    cdef void note_overflow(self, double f, const double *gradient) noexcept nogil:
        """The trial is of no use to a search. If only its slope g'd is to blame, it competes."""
        if -INFINITY < f < self.line.f - TIE * fabs(f) and self.line.space.all_finite(gradient):
            self.keep(self.line.step, f, gradient)

    cdef void rescale(self, const double *factors) noexcept nogil:
        cdef double *g = self.kept + self.line.space.stride
        cdef Py_ssize_t i
        if self.kept_f == INFINITY:
            return
        self.line.space.divide(self.kept, factors, self.kept)
        for i in range(self.line.space.n):
            if isfinite(g[i]):
                g[i] = clamp(g[i] * factors[i], -DBL_MAX, DBL_MAX)

    cdef void restore(self) noexcept nogil:
        """Make the kept point the iterate, if it is the better."""
        if self.kept_f < INFINITY and not self.line.f <= self.kept_f:
            self.line.restore(self.kept, self.kept + self.line.space.stride, self.kept_f)
