"""The matrix H = BFGS(H0; the pairs, oldest first), and the passes that give d = -Hg.

It owns the slots of the pairs, and lends the line a free one to search along.
"""

cimport cython
from libc.math cimport fabs

from cgcore._core.directions.scalcg.conjugation cimport conjugation
from cgcore._core.directions.scalcg.initial cimport InitialMatrix
from cgcore._core.directions.scalcg.pairs cimport Conjugation, Pairs
from cgcore._core.directions.scalcg.preconditioned cimport PreconditionedMatrix
from cgcore._core.iterate.line cimport DIRECTION_WORK, LINEAR_GROWTH, Products
from cgcore._core.linalg.kernels cimport (
    CG_FUSED, CG_MEASURES, CG_PP, CG_SCALES, CG_UQ, CG_YQ, cg_move, cg_scaling, cg_terms, cg_wanted
)
from cgcore._core.searches.search cimport Trial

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
            self.line.measure(gradient, cg_wanted(NULL, True, False), NULL)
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
        cdef cg_scaling job = cg_scaling(gradient, y, reach, weight, NULL, False, False, 0, 0, 0)
        self.initial.apply(&job, terms)
        self.pairs.exchange_y(newest, target)
        self.space.reduction.reduce()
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
