"""The correction pairs (s, y), and the two loops of BFGS on their dot products alone.

A pair stores the direction d rather than s = step d, and is built in place: the search runs
along a free slot's d, so accepting a step copies nothing. With the products d_i'y_j cached,
applying the whole memory takes two rounds of sums at any depth.

The products lie in the order of the pairs, so that the loops in simd/two_loop.h vectorise. To drop
the oldest pair, the arrays slide one place through their room.
"""

cimport cython
from libc.math cimport fabs
from libc.string cimport memcpy, memmove, memset

from cgcore._core.directions.direction cimport Preconditioner
from cgcore._core.directions.scalings cimport anticipative, spectral
from cgcore._core.iterate cimport DIRECTION_WORK, LINEAR_GROWTH, Line, Products
from cgcore._core.linalg.kernels cimport (
    CG_FUSED, CG_MEASURES, CG_PP, CG_SCALES, CG_UQ, CG_WIDEST, CG_YQ, NO_TERMS, cg_move, cg_scaling,
    cg_terms, cg_wanted
)
from cgcore._core.linalg.space cimport Space
from cgcore._core.searches cimport Trial

cdef const Py_ssize_t SLACK = 32  # The arrays are moved back after sliding so many places.


@cython.final
cdef class Pairs:
    def __init__(self, Space space, slots, int columns):
        """`columns` is 2, or 3 to leave room for one more vector after each y."""
        cdef double *vectors = space.allocate(columns * slots)
        places = ((slots + SLACK) // CG_WIDEST + 2) * CG_WIDEST
        room = places * (slots + 10)
        cdef double *numbers = <double *>space.reserve(room)
        cdef Py_ssize_t i, length = places
        memset(numbers, 0, <size_t>room * sizeof(double))
        self.slots, self.columns, self.kernels = slots, columns, space.kernels
        self.d, self.y = <double **>numbers, <double **>(numbers + length)
        self.step, self.dg = numbers + 2 * length, numbers + 3 * length
        self.weights, self.terms.weights = numbers + 4 * length, numbers + 5 * length
        self.work, self.trial_dg = numbers + 6 * length, numbers + 7 * length
        self.products.entries, self.products.stride = numbers + 9 * length, self.slots
        for i in range(self.slots):
            self.d[i] = vectors + columns * i * space.stride
            self.y[i] = self.d[i] + space.stride

    cdef void read_origin(self, const double *products) noexcept nogil:
        memcpy(self.dg, products, self.count * sizeof(double))

    cdef void push(self, double step, double gd, double dy, double reach) noexcept nogil:
        """Add the slot just searched. The next origin has the gradient g + reach y."""
        cdef Py_ssize_t i, new = self.count
        cdef double product
        for i in range(new):
            product = self.trial_dg[i] - self.dg[i]
            self.set_dy(i, new, product)
            self.dg[i] = self.trial_dg[i] + reach * product
        self.set_dy(new, new, dy)
        self.step[new], self.dg[new], self.count = step, gd + reach * dy, new + 1

    cdef void push_masked(self, double step, double dy) noexcept nogil:
        """Within a box, y is no difference of masked gradients, so its products are measured."""
        cdef Py_ssize_t new = self.count
        self.read_origin(self.trial_dg)
        self.push_measured(dy, self.trial_dg + new)
        self.step[new], self.dg[new] = step, self.trial_dg[2 * new]

    cdef void push_measured(self, double dy, const double *older_dy) noexcept nogil:
        """Add a slot that holds s itself. `read_origin` has to follow."""
        cdef Py_ssize_t i, new = self.count
        for i in range(new):
            self.set_dy(i, new, older_dy[i])
        self.set_dy(new, new, dy)
        self.step[new], self.count = 1, new + 1

    cdef void conjugate(self, Conjugation shares) noexcept nogil:
        """Change the products of the newest pair. Its vectors are the caller's to change."""
        cdef Py_ssize_t i, new = self.count - 1, old = self.count - 2
        for i in range(old):
            self.set_dy(i, new, self.dy(i, new) - shares.of_y * self.dy(i, old))
        self.set_dy(old, new, 0)
        self.set_dy(new, new, self.dy(new, new) - shares.of_d * shares.of_y * self.dy(old, old))
        self.dg[new] -= shares.of_d * self.dg[old]

    cdef void drop(self, Py_ssize_t index) noexcept nogil:
        """Its slot is the next to be searched, being the likeliest to be in cache."""
        if index == 0:
            self.drop_oldest()
            return
        cdef double *d = self.d[index]
        cdef double *y = self.y[index]
        cdef Py_ssize_t i, j
        self.count -= 1
        for j in range(index, self.count):
            self.d[j], self.y[j] = self.d[j + 1], self.y[j + 1]
            self.step[j], self.dg[j] = self.step[j + 1], self.dg[j + 1]
            for i in range(j + 1):
                self.set_dy(i, j, self.dy(i + (i >= index), j + 1))
        self.d[self.count], self.y[self.count] = d, y

    cdef void drop_oldest(self) noexcept nogil:
        if self.slid == SLACK:
            self.rewind()
        self.d[self.slots], self.y[self.slots] = self.d[self.count], self.y[self.count]
        self.d[self.count], self.y[self.count] = self.d[0], self.y[0]
        self.count -= 1
        self.slide(1)

    cdef void rewind(self) noexcept nogil:
        cdef Py_ssize_t size = self.slots * sizeof(double)
        self.slide(-SLACK)
        memmove(self.d, self.d + SLACK, self.slots * sizeof(double *))
        memmove(self.y, self.y + SLACK, self.slots * sizeof(double *))
        memmove(self.step, self.step + SLACK, size)
        memmove(self.dg, self.dg + SLACK, size)
        memmove(self.products.entries, self.products.entries + SLACK * (self.slots + 1),
                self.count * size)


# Extension: the newest pair is made conjugate to the one before it, after Vlcek and Luksan:
#
#     s <- s - alpha s0,  y <- y - beta y0,  alpha = s'y0 / s0'y0,  beta = s0'y / s0'y0
#
# The update then keeps the older secant equation too, as an exact line search would have. On a
# quadratic, alpha = beta. Where they differ the two pairs saw different Hessians, and stay as they
# are. Unlike prediction, this needs no quadratic line, and it works within a box.

cdef const double MOST_ASYMMETRY = 1e-2  # This bounds (s'y0 - s0'y)^2 over (s'y) (s0'y0).
# With under this share of s'y left, the new pair would be mostly error.
cdef const double LEAST_REMAINDER = 1e-2


cdef Conjugation conjugation(Pairs pairs, double d_y0) noexcept nogil:
    """`d_y0` is the product of the new d with the old y. Both shares are 0 if it does not apply."""
    cdef Py_ssize_t new = pairs.count - 1, old = pairs.count - 2
    cdef double d0_y0 = pairs.dy(old, old), d0_y = pairs.dy(old, new), d_y = pairs.dy(new, new)
    cdef double gap = pairs.step[new] * d_y0 - pairs.step[old] * d0_y
    cdef double removed = (d_y0 / d0_y0) * (d0_y / d_y)
    if 0 < removed < 1 - LEAST_REMAINDER and (
            (gap / (pairs.step[new] * d_y)) * (gap / (pairs.step[old] * d0_y0)) < MOST_ASYMMETRY):
        return Conjugation(d_y0 / d0_y0, d0_y / d0_y0)
    return Conjugation(0, 0)


# The initial matrix H0 of the BFGS updates. As published it is theta I; the subclasses put a
# diagonal (diagonal.pyx) or a preconditioner in place of I.

cdef class InitialMatrix:
    def __init__(self, Line line, bint anticipates=False):
        self.line, self.space, self.anticipates = line, line.space, anticipates

    cdef void forget(self) noexcept nogil:
        pass

    cdef bint may_be_held(self) noexcept nogil:
        """Whether it has done learning, which holding would stop."""
        return True

    cdef cg_wanted wanted(self, bint conjugacy, bint may_restart) noexcept nogil:
        """What the measuring pass has to gather for the coming step."""
        return cg_wanted(NULL, conjugacy)

    cdef void read(self) noexcept nogil:
        """Take that from the reduced packet."""

    cdef Metric metric(self, const double **gradient) noexcept nogil:
        """Of the accepted trial, whose gradient it may move."""
        cdef Products p = self.line.products
        return Metric(p.gg, p.gy, p.yy)

    cdef double theta(self, Metric m) noexcept nogil:
        cdef Products p = self.line.products
        cdef Trial origin = self.line.origin
        if self.anticipates:
            return anticipative(self.line.step, p.dd, origin.slope, origin.f, self.line.f)
        return spectral(self.line.step, p.dd, p.dy)

    cdef void write_diagonal(self, double *out) noexcept nogil:
        """Replace ones by the diagonal in use, if there is one."""

    cdef void multiply(self, double *v) noexcept nogil:
        """v = H0 v / theta."""

    cdef void restart(self) noexcept nogil:
        """A restart step follows, so it may learn from the step just taken."""

    cdef void apply(self, cg_scaling *job, const cg_terms *older) noexcept nogil:
        """The scaling pass: q = H0 u / theta, in line.scratch(), and its sums."""
        self.space.scale(&self.line.v, self.line.step, job, older)

    cdef double revise(self, double theta) noexcept nogil:
        """Read the reduced sums of that pass, and return the theta that now holds."""
        return theta


# Extension: H0 = (y's / y'Py) P, for the user's preconditioner P.
#
# Each pair also keeps Py after its y, as a difference of z = Pg, so an iteration applies P once.

@cython.final
cdef class PreconditionedMatrix(InitialMatrix):
    cdef void attach(self, Preconditioner precond, double *z) noexcept:
        self.precond, self.z = precond, z

    cdef Metric metric(self, const double **gradient) noexcept nogil:
        cdef double *g = self.line.lend(DIRECTION_WORK)
        cdef double *Py = g + self.space.stride
        cdef double *z0 = self.line.scratch()
        cdef double *sums = self.space.reduction.sums
        cdef bint shifted = self.line.v.shift != 0
        self.space.copy(gradient[0], g)  # P is user code, and may reuse the user's buffer
        gradient[0] = g

        self.space.copy(self.z, z0)
        self.precond.apply(g, self.z)
        self.space.copy(self.z, Py)
        self.space.axpy(-1, z0, Py)
        if shifted:
            self.space.axpy(-self.line.v.reach, self.line.v.y_last + self.space.stride, Py)

        self.space.reduction.clear()
        sums[0], sums[1] = self.space.local_dot(g, self.z), self.space.local_dot(g, Py)
        sums[2] = sums[1] - self.space.local_dot(self.line.v.g, Py)
        if shifted:
            sums[2] -= self.line.v.reach * self.space.local_dot(self.line.v.y_last, Py)
        self.space.reduction.reduce()
        self.precond.check(sums[0], self.line.gg)
        return Metric(sums[0], sums[1], sums[2])

    cdef double theta(self, Metric m) noexcept nogil:
        return self.line.step * self.line.products.dy / m.yy

    cdef void multiply(self, double *v) noexcept nogil:
        self.precond.apply(v, v)

    cdef void apply(self, cg_scaling *job, const cg_terms *older) noexcept nogil:
        cdef double *q = self.line.scratch()
        cdef double *sums = self.space.reduction.sums
        cdef double of_y = job.reach + job.weight
        cdef Py_ssize_t i
        InitialMatrix.apply(self, job, older)  # stores g and y; q and its sums are replaced

        self.space.copy(self.z, q)
        if of_y != 0:
            self.space.axpy(of_y, job.y + self.space.stride, q)
        for i in range(older.count):
            self.space.axpy(older.weights[i], older.vectors[i] + self.space.stride, q)

        sums[CG_YQ] = self.space.local_dot(job.y, q)
        sums[CG_UQ] = self.space.local_dot(self.line.v.g, q) + of_y * sums[CG_YQ]
        for i in range(older.count):
            sums[CG_SCALES + i] = self.space.local_dot(older.vectors[i], q)
            sums[CG_UQ] += older.weights[i] * sums[CG_SCALES + i]


# Extension: H0 = theta P, with P applied to the vector of the first loop itself.
#
# The pairs then hold nothing that depends on P, so it may change, and y need not be a difference
# of masked gradients. The price is a second application for theta = y's / y'Py.

@cython.final
cdef class AppliedMatrix(InitialMatrix):
    cdef void attach(self, Preconditioner precond, double *z) noexcept:
        self.precond, self.z, self.size = precond, z, 1

    cdef void reset(self) noexcept nogil:
        """P is new, and is taken at its own size until a step has shown better."""
        self.size, self.ys = 1, 0

    cdef bint may_be_held(self) noexcept nogil:
        return False

    cdef double theta(self, Metric m) noexcept nogil:
        self.ys = self.line.step * self.line.products.dy
        return 1

    cdef void multiply(self, double *v) noexcept nogil:
        self.precond.apply(v, v)
        self.space.combine(self.size, v, &NO_TERMS, v)

    cdef void apply(self, cg_scaling *job, const cg_terms *older) noexcept nogil:
        cdef double *q = self.line.scratch()
        cdef double *sums = self.space.reduction.sums
        cdef double yPy
        InitialMatrix.apply(self, job, older)  # stores g and y, and u in q
        cdef double pp = sums[CG_PP], largest = self.space.reduction.maxima.largest
        cdef double uu = self.space.reduction.total(sums[CG_UQ])
        if self.ys > 0:
            self.precond.apply(job.y, self.z)
            yPy = self.space.reduction.total(self.space.local_dot(job.y, self.z))
            self.precond.check(yPy, self.line.products.yy)
            self.size = self.ys / yPy
        self.ys = 0

        self.precond.apply(q, self.z)
        cdef double share = self.space.local_dot(q, self.z)
        self.precond.check(self.space.reduction.total(share), uu)
        self.space.combine(self.size, self.z, &NO_TERMS, q)
        self.space.reduction.clear()
        sums[CG_PP], self.space.reduction.maxima.largest = pp, largest
        self.space.dots(q, older, sums + CG_SCALES)
        sums[CG_YQ], sums[CG_UQ] = self.space.local_dot(job.y, q), self.size * share


# The matrix H = BFGS(H0; the pairs, oldest first), and the passes that give d = -Hg.
#
# It owns the slots of the pairs, and lends the line a free one to search along.

# A search is likely to refuse a trial where the parabola through the origin and f keeps this
# share of the slope, if f has changed by more than rounding.
cdef const double STEEP_SHARE = 0.9
cdef const double LEAST_CHANGE = 1e-12


@cython.final
cdef class BfgsMatrix:
    def __init__(self, InitialMatrix initial, slots):
        self.line, self.space, self.initial = initial.line, initial.space, initial
        self.pairs = Pairs(self.space, slots, 2 + isinstance(initial, PreconditionedMatrix))
        self.space.open(slots if self.line.box is None else 2 * slots + 1)

    cdef void forget(self) noexcept nogil:
        self.pairs.clear()
        self.theta = 1
        self.lend_free_slot()
        self.initial.forget()

    cdef void lend_free_slot(self) noexcept nogil:
        self.line.borrow(self.pairs.d[self.pairs.count], self.pairs.y[self.pairs.count])

    cdef double *vacate(self) noexcept nogil:
        """A vector of a second free slot, if need be at the cost of the oldest pair."""
        self.pairs.keep(self.pairs.slots - 2)
        self.lend_free_slot()
        return self.pairs.d[self.pairs.count + 1]

    # Measuring a trial

    cdef void measure(self, const double *gradient, cg_wanted wanted) noexcept nogil:
        """A trial that the search is likely to refuse gets only the products that it needs."""
        # Ranks have to choose alike, which they cannot do before their values of f are reduced.
        self.deferred = (not self.space.reduction.distributed
                         and self.looks_steep(self.space.reduction.maxima.f))
        if self.deferred:
            self.line.measure(gradient, cg_wanted(NULL, True), NULL)
        else:
            self.measure_fully(gradient, wanted)

    cdef void measure_fully(self, const double *gradient, cg_wanted wanted) noexcept nogil:
        self.line.measure(gradient, wanted, self.pairs.directions(self.pairs.count))
        if self.line.box is not None and self.pairs.count:
            self.space.dot(self.line.v.d, self.pairs.y[self.pairs.count - 1], self.last_sum())

    cdef double *last_sum(self) noexcept nogil:
        return self.space.reduction.sums + CG_MEASURES + 2 * self.pairs.slots

    cdef bint looks_steep(self, double f) noexcept nogil:
        cdef Trial origin = self.line.origin
        cdef double tangent = self.line.step * origin.slope
        return (self.line.step != 0 and fabs(f - origin.f) > LEAST_CHANGE * fabs(f)
                and fabs(2 * (f - origin.f) - tangent) > -STEEP_SHARE * tangent)

    cdef void read(self) noexcept nogil:
        self.initial.read()
        self.pairs.read_trial(self.space.reduction.sums + CG_MEASURES, self.line.box is not None)
        if self.line.box is not None:
            self.d_y0 = self.last_sum()[0]

    cdef void complete(self, const double *gradient, cg_wanted wanted) noexcept nogil:
        """Gather what `measure` left out, for a trial that was accepted after all."""
        if self.deferred:
            self.space.reduction.clear()
            self.measure_fully(gradient, wanted)
            self.line.read_products()
            self.read()

    # Changing H

    cdef void push(self, double curvature, double reach) noexcept nogil:
        """Update by the step just taken, with its y times `curvature`."""
        cdef Products p = self.line.products
        cdef Py_ssize_t newest = self.pairs.count - 1
        if self.line.box is None:
            if self.pairs.count:  # d = -H g0, and H y0 = s0
                self.d_y0 = -self.pairs.step[newest] * self.pairs.dg[newest]
            self.pairs.push(self.line.step / curvature, p.gd, p.dy, reach)
        else:
            self.pairs.push_masked(self.line.step / curvature, p.dy)

    cdef void push_measured(self, const double *s, const double *y, double sy) noexcept nogil:
        """Update by a pair that is no step of the run."""
        cdef double *sums = self.space.reduction.sums
        self.space.copy(s, self.pairs.d[self.pairs.count])
        self.space.copy(y, self.pairs.y[self.pairs.count])
        if self.pairs.count == 0:
            self.theta = sy / self.space.reduction.total(self.space.local_dot(y, y))
        self.gather(y, self.pairs.directions(self.pairs.count))
        self.pairs.push_measured(sy, sums)
        self.pairs.keep(self.pairs.slots - 1)
        self.lend_free_slot()

    cdef bint conjugate(self) noexcept nogil:
        """Between `push` and a restart step of three pairs or more. Return whether it applies."""
        if self.pairs.count > 1:
            self.pending = conjugation(self.pairs, self.d_y0)
            if self.pending.of_y != 0:
                self.pairs.conjugate(self.pending)
        return self.pending.of_y != 0

    cdef void start_from(self, InitialMatrix initial, double theta) noexcept:
        """Keep the pairs, and change H0."""
        self.initial, self.theta = initial, theta

    cdef void rebuild(self, double theta, Py_ssize_t count) noexcept nogil:
        """H = BFGS(theta I; the newest `count` pairs)."""
        self.theta = theta
        self.pairs.keep(count)

    cdef void replace_update(self, Py_ssize_t held) noexcept nogil:
        """H = BFGS(the matrix of the `held` oldest pairs; the newest)."""
        if self.pairs.count > held + 1:
            self.pairs.drop(self.pairs.count - 2)

    # Applying H

    cdef void gather(self, const double *u, const cg_terms *terms) noexcept nogil:
        """Leave the product of u with each of the vectors in the packet."""
        self.space.reduction.clear()
        self.space.dots(u, terms, self.space.reduction.sums)
        self.space.reduction.reduce()

    cdef void step_for(self, const double *u, double *out) noexcept nogil:
        """out = -Hu, by the two loops of `descend` in passes of their own."""
        self.gather(u, self.pairs.directions(self.pairs.count))
        self.pairs.read_origin(self.space.reduction.sums)
        cdef const cg_terms *terms = self.pairs.first_loop(self.pairs.count)
        self.space.combine(1, u, terms, out)
        self.initial.multiply(out)
        self.gather(out, terms)
        self.pairs.second_loop(self.theta, self.space.reduction.sums)
        self.space.combine(-self.theta, out, self.pairs.directions(self.pairs.count), out)

    cdef void descend_afresh(self) noexcept nogil:
        """d = -Hg from an iterate that the newest pair does not lead to. The line is a point."""
        cdef const double *g = self.line.masked(self.line.v.g)
        if self.line.was_linear:
            self.theta *= LINEAR_GROWTH
        self.gather(g, self.pairs.directions(self.pairs.count))
        self.pairs.read_origin(self.space.reduction.sums)
        self.descend(self.line.v.g, 0, 1, False)

    cdef void descend(self, const double *gradient, double reach, double step,
                      bint keeps_oldest) noexcept nogil:
        """In two passes: finish the move, set d = -Hg, and write the trial at `step`.

        If no slot is free, d overwrites a pair as it reads it: the oldest, or else the newest.
        """
        cdef bint moving = self.line.moving
        cdef Py_ssize_t older = self.pairs.count - moving, leaving = self.pairs.count
        cdef Py_ssize_t newest = self.pairs.count - 1
        cdef double *sums = self.space.reduction.sums
        cdef cg_terms *terms = self.pairs.first_loop(older)
        cdef Conjugation shares = self.pending
        if shares.of_y != 0:
            terms.weights[older - 1] -= shares.of_y * self.pairs.weights[newest]
        if leaving == self.pairs.slots:
            leaving = leaving - 1 if keeps_oldest else 0
        cdef Py_ssize_t target = newest
        if moving and older <= CG_FUSED and self.pairs.columns == 2 and self.line.box is None:
            target = leaving  # y is written over a vector that the pass reads

        self.space.reduction.clear()
        cdef double *y = self.pairs.y[target] if moving else self.line.lend(DIRECTION_WORK)
        cdef double weight = self.pairs.weights[newest] if moving else 0
        cdef cg_scaling job = cg_scaling(gradient, y, reach, weight, NULL, False, NULL)
        self.initial.apply(&job, terms)
        self.pairs.exchange_y(newest, target)
        self.space.reduction.reduce()
        self.theta = self.initial.revise(self.theta)
        self.origin_largest, self.origin_gg = self.space.reduction.maxima.largest, sums[CG_PP]

        sums[CG_SCALES + older] = sums[CG_YQ]
        if shares.of_y != 0:
            sums[CG_SCALES + older] -= shares.of_y * sums[CG_SCALES + older - 1]
        cdef double squares = self.pairs.second_loop(self.theta, sums + CG_SCALES)
        cdef double slope = -self.theta * sums[CG_UQ] - squares
        if shares.of_y != 0:
            terms.weights[older - 1] -= shares.of_d * terms.weights[older]
        cdef cg_move move = cg_move(
            self.line.step, self.line.scratch(), -self.theta, terms.weights[older] if moving else 0,
            self.pairs.d[leaving], False, reach * self.line.step, step)
        self.line.turn_to(&move, self.pairs.directions(older), slope, reach, self.pairs.d[newest],
                          self.pairs.y[newest])
        if shares.of_y != 0:
            self.conjugate_vectors(newest, older - 1)
        if leaving < self.pairs.count:
            self.pairs.drop(leaving)
        self.lend_free_slot()

    cdef void conjugate_vectors(self, Py_ssize_t new, Py_ssize_t old) noexcept nogil:
        cdef double **y = self.pairs.y
        self.space.add(-self.pending.of_d, self.pairs.d[old], self.pairs.d[new])
        self.space.add(-self.pending.of_y, y[old], y[new])
        if self.pairs.columns == 3:
            self.space.add(-self.pending.of_y, y[old] + self.space.stride,
                           y[new] + self.space.stride)
        self.pending = Conjugation(0, 0)
