"""Measures the whole Hessian, for the verification of a small problem and for hess_inv.

It is Cholesky's factorisation, done with calls of f. Each variable in turn is made conjugate to
the steps before it, and is probed. If conjugation cancels most of the curvature that was measured,
the direction that is left is probed again at its own length. The result is a basis of steps s_j
with curvatures c_j, and the inverse Hessian is the sum of s_j s_j' / c_j.

A gradient gives the curvature with every earlier step at once. Values take a call for each.
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, isfinite, isnan, sqrt
from scipy.linalg.cython_lapack cimport dgesv, dsygv

from cgcore._core.directions.direction cimport Curvatures
from cgcore._core.linalg.bounds cimport clamp
from cgcore._core.linalg.flags cimport set_flag
from cgcore._core.linalg.kernels cimport cg_terms
from cgcore._core.linalg.space cimport SMALL
from cgcore._core.minimizer.measurements cimport irregular
from cgcore._core.minimizer.model cimport Axis, Model
from cgcore._core.minimizer.phases cimport DONE, VALUE, Request
from cgcore._core.minimizer.probe cimport (
    CLEAR, RESOLVED, Demands, DirectionSet, GradientProbe, Probe, ValueProbe
)
from cgcore._core.minimizer.ray cimport FARTHEST

# Values first try the first of these shares of a variable's extent, unless differences have shown
# a better length. That is at most the second.
cdef const double UNKNOWN_LENGTH = 1e-3, LONGEST_LENGTH = 0.1
# A soft variable is probed again with this share of the other soft ones, or f = x y would seem
# flat at 0.
cdef const double ADMIXTURE = 0.2
# If conjugation leaves less than this share of a curvature, it is measured again.
cdef const double CANCELLED = 1e-2
cdef const double AMPLE = 300  # Where the target allows, a pivot should be so many times its error.
cdef const int MOST_PASSES = 4
cdef const double UNCHANGED = 1e-10  # Conjugation is skipped if it would remove under this share.
# If f is flat only up to this share of the step limit, no length has measured its curvature.
cdef const double SHORT_FLAT = 1e-2
# A curvature grows ninefold at thrice the step, a kink threefold.
cdef const double FAR = 3, KINKED = 4.5
cdef const double RIDGE = 1e-12  # This keeps nearly parallel steps from making a matrix singular.
# Each curvature is raised by its likely error, or steps that cancel would show any curvature.
cdef const double MARGIN = 1e-4, DIFFERENCED_MARGIN = 1e-2


@cython.final
cdef class Hessian(DirectionSet):
    def __init__(self, Model model):
        DirectionSet.__init__(self, model)
        self.values, self.gradients = ValueProbe(model), GradientProbe(model)

    cdef bint make_room(self) noexcept with gil:
        cdef Py_ssize_t j, n = self.space.total, small = min(n, SMALL)
        cdef double *numbers
        try:
            numbers = <double *>self.space.reserve(9 * n + (2 * small + 5) * small)
            self.steps = self.space.allocate(2 * n)
        except MemoryError as error:
            self.space.reduction.fail(error)
            return False
        self.products, self.work = self.step(n), numbers + 9 * n
        self.slopes, self.curvatures, self.amplifications = numbers, numbers + n, numbers + 2 * n
        self.mixed, self.shares = numbers + 3 * n, numbers + 4 * n
        self.step_list = <const double **>(numbers + 5 * n)
        self.product_list = <const double **>(numbers + 6 * n)
        self.queue = <Py_ssize_t *>(numbers + 7 * n)
        for j in range(n):
            self.step_list[j], self.product_list[j] = self.step(j), self.product(j)
        return True

    # The start

    cdef void prepare(self, bint by_values, Demands demands) noexcept nogil:
        """Call it once the model has been started."""
        self.by_values, self.reach, self.probe = by_values, demands.reach, <void *>self.gradients
        if by_values:
            self.probe = <void *>self.values
        (<Probe>self.probe).prepare(demands)

    cdef double length(self, Py_ssize_t i) noexcept nogil:
        """Return the move of this variable alone at which values should see their target."""
        cdef double extent = self.model.limit.scaled_extent(i)
        if self.model.diagonal == NULL or not self.model.diagonal[i] > 0:
            return UNKNOWN_LENGTH * extent
        return min(sqrt(self.values.target() / self.model.diagonal[i]) / self.scale.unit(i),
                   LONGEST_LENGTH * extent)

    cdef void choose_free(self) noexcept nogil:
        """Mark the variables that a verification can probe. Values need room on both sides."""
        cdef Py_ssize_t i
        for i in range(self.space.n):
            if (self.line.box is None or (self.model.gap(i) > 4 * self.length(i) if self.by_values
                                          else not self.line.is_active(i))):
                set_flag(self.model.free, i)

    cdef void start(self, bint is_two_sided) noexcept nogil:
        """Queue the variables that are marked as free, on any rank."""
        cdef Py_ssize_t i, variable
        self.count = self.free = self.position = 0
        self.is_two_sided, self.was_concave, self.is_concave = is_two_sided, False, False
        for variable in range(self.space.total):
            i = variable - self.space.first
            if self.model.total(0 <= i < self.space.n and self.model.is_free(i)):
                self.queue[self.free] = variable
                self.free += 1
        self.queued = self.free

    # One direction

    cdef bint has_next(self) noexcept nogil:
        return self.position < self.queued

    cdef Request next(self) noexcept nogil:
        cdef cg_terms earlier = cg_terms(self.count, self.step_list, self.shares)
        cdef Py_ssize_t i, k, last = self.position + 1 if self.position < self.free else self.queued
        cdef double share
        self.line.stay()
        for k in range(self.position, last):
            i = self.queue[k] - self.space.first
            share = 1 if k == self.position else ADMIXTURE * irregular(self.queue[k], self.count)
            if 0 <= i < self.space.n:
                self.line.aim(i, share * self.length(i))
        if self.count and not self.by_values:
            self.dots(self.line.v.d, self.product_list, self.shares)
            for k in range(self.count):
                self.shares[k] = self.curvatures[k] and -self.shares[k] / self.curvatures[k]
            self.line.add_terms(&earlier)
        self.stage, self.passes = ALONG, 0
        # Where large terms cancel in f, the minimum may lie that much further along a soft valley.
        cdef double terms = self.model.terms * (last == self.queued)
        cdef double cancellation = sqrt(terms / fabs(self.line.f))
        (<Probe>self.probe).set_reach(clamp(cancellation, self.reach, FARTHEST))
        self.gradients.write_to(self.product(self.count))
        return self.follow((<Probe>self.probe).start())

    cdef void dots(self, const double *u, const double **vectors, double *out) noexcept nogil:
        """Find the product of u with each of the first `count` vectors."""
        cdef cg_terms terms = cg_terms(self.count, vectors, NULL)
        cdef Py_ssize_t j
        for j in range(self.count):
            out[j] = 0
        self.space.dots(u, &terms, out)
        for j in range(self.count if self.space.reduction.distributed else 0):
            out[j] = self.space.reduction.total(out[j])

    cdef Request read(self, const double *gradient) noexcept nogil:
        if self.stage == ALONG:
            return self.follow((<Probe>self.probe).read(gradient))
        if self.stage != MIXED:
            return self.values.read(gradient) or self.read_pair()
        cdef Py_ssize_t j = self.other
        cdef double side = self.line.step, rise = self.line.trial.f - self.line.f
        self.model.noise.best.note_probe(gradient)
        rise -= (side * (self.reading.axis.slope + self.slopes[j])
                 + (self.reading.axis.curvature + self.curvatures[j]) / 2)
        self.mixed[j] = rise if side > 0 else (self.mixed[j] + rise) / 2
        if side > 0 and self.is_two_sided:
            self.line.place(-1)
            return VALUE
        self.line.aim_along(self.step(self.count))
        self.other += 1
        return self.mix()

    cdef Request follow(self, Request request) noexcept nogil:
        """Pass on the probe's request. Once it has none, find how d is coupled to earlier steps."""
        if request != DONE:
            return request
        self.reading, self.amplifications[self.count] = (<Probe>self.probe).reading, 1
        cdef double curvature = self.reading.axis.curvature, term
        cdef Py_ssize_t i = self.queue[self.position]
        cdef bint is_first = self.position < self.free and self.passes == 0
        if self.by_values and is_first and not self.reading.is_flat and curvature > 0:
            term = curvature * (self.line.v.x[i] / self.line.v.d[i]) ** 2
            self.model.note_terms(term, term)
        if not (self.count and isfinite(curvature)) or self.reading.is_flat and (
                self.position < self.free or self.passes):
            return self.end_direction()
        if not self.by_values:
            self.dots(self.product(self.count), self.step_list, self.mixed)
            return self.conjugate()
        self.space.copy(self.line.v.d, self.step(self.count))
        self.other = 0
        return self.mix()

    cdef Request mix(self) noexcept nogil:
        """Ask for the value at x + d + the next earlier step that is not flat."""
        while self.other < self.count and self.curvatures[self.other] == 0:
            self.other += 1
        if self.other == self.count:
            return self.conjugate()
        self.line.add(1, self.step(self.other))
        self.line.place(1)
        self.stage = MIXED
        return VALUE

    cdef Request conjugate(self) noexcept nogil:
        """Take the earlier steps out of d, and probe it again if little of it is left."""
        cdef cg_terms earlier = cg_terms(self.count, self.step_list, self.shares)
        cdef Axis axis = self.reading.axis
        cdef double before = fabs(axis.curvature), removed = 0, amplification = 1
        cdef Py_ssize_t j
        for j in range(self.count):
            self.shares[j] = self.curvatures[j] and -self.mixed[j] / self.curvatures[j]
            if self.shares[j] != 0:
                axis.slope += self.shares[j] * self.slopes[j]
                axis.curvature += self.shares[j] * self.mixed[j]
                removed += fabs(self.shares[j] * self.mixed[j])
                amplification += self.shares[j] * self.shares[j] * self.amplifications[j]
        if removed <= UNCHANGED * before:  # d was conjugate already, as is usual with gradients.
            return self.end_direction()
        self.line.add_terms(&earlier)
        if not self.by_values:
            earlier.vectors, amplification = self.product_list, 0
            self.space.combine(1, self.product(self.count), &earlier, self.product(self.count))
        (<Probe>self.probe).set_axis(axis)
        self.reading, self.amplifications[self.count] = (<Probe>self.probe).reading, amplification
        self.stage, self.passes = ALONG, self.passes + 1
        cdef double after = fabs(axis.curvature), error = (<Probe>self.probe).error()
        cdef double least = (<Probe>self.probe).demands.clearance * amplification * error
        cdef double wanted = min(AMPLE * error, (<Probe>self.probe).target() / CLEAR)
        cdef bint is_clear = after >= max(CANCELLED * before, least, amplification * wanted)
        if is_clear and not self.reading.is_flat or isnan(after):
            return self.end_direction()
        if self.passes < MOST_PASSES:
            return self.follow((<Probe>self.probe).start_again(after))
        self.reading.is_flat |= after < RESOLVED * amplification * error
        return self.end_direction()

    cdef Request end_direction(self) noexcept nogil:
        """Far beyond the reach that was asked for, rounding errors can pass for a curvature. One
        that was found there counts only if it promises a decrease that matters."""
        cdef Axis axis = self.reading.axis
        self.reading.is_flat |= self.reading.extent.of_limit > 2 * self.reach and not (
            axis.slope * axis.slope > 2 * axis.curvature * self.model.amount > 0)
        return DONE

    cdef void add(self) noexcept nogil:
        cdef Py_ssize_t j = self.count
        cdef Axis axis = self.reading.axis
        if not isfinite(axis.curvature):
            self.queued = 0
            return
        # Without this, the families have three more false successes in 264, beside barriers.
        if self.by_values and self.reading.is_flat and self.reading.extent.of_limit < SHORT_FLAT:
            if (fabs(axis.slope) > CLEAR * self.model.level()
                    or self.values.longest < self.values.box_room):
                self.model.add_doubt(INFINITY)
        self.position += 1
        # Conjugation against a tiny pivot would spoil the later steps, so that has to wait.
        if (self.position < self.queued and self.position <= self.free
                and self.model.is_soft(&self.reading)):
            self.queue[self.queued] = self.queue[self.position - 1]
            self.queued += 1
            return
        self.model.add(&self.reading)
        self.space.copy(self.line.v.d, self.step(j))
        self.slopes[j] = axis.slope
        self.curvatures[j] = 0 if self.reading.is_flat else axis.curvature
        self.count += 1

    # What a verification asks besides

    cdef bint wants_ray(self, bint is_soft) noexcept nogil:
        """An inflection looks convex on one side. A concave direction waits for the Ritz vector."""
        cdef bint is_concave = self.reading.axis.curvature < 0 and not is_soft
        self.is_concave, self.was_concave = is_concave or self.was_concave, is_concave
        if self.reading.is_flat and self.position == self.queued == self.free + 1:
            return False  # The one flat direction has had its ray.
        return is_soft or not is_concave and not self.reading.is_quadratic

    cdef Axis aim_most_concave(self) noexcept nogil:
        """Set d to the Ritz vector of the least curvature for its length. A conjugate direction of
        negative curvature will not do: it may be mostly one along which f is level but curves."""
        if not self.is_concave:
            return Axis(0, 0)
        cdef int i, j, k = self.count, room = 3 * self.count, kind = 1, failed
        cdef double *A = self.work
        cdef double *B = A + k * k
        cdef double *norms = B + k * k
        cdef double *values = norms + k
        cdef double margin = DIFFERENCED_MARGIN if self.line.differenced else MARGIN
        cdef Py_ssize_t m
        self.is_concave = False
        for j in range(k):
            for m in range(self.space.n):
                self.line.aim(m, self.step(j)[m] * self.model.rates[m].of_limit ** 2)
            norms[j] = sqrt(self.model.dot(self.line.v.d, self.step(j)))
            for i in range(j):
                A[j * k + i] = 0
                B[j * k + i] = self.model.dot(self.line.v.d, self.step(i)) / norms[i] / norms[j]
            A[j * k + j] = self.curvatures[j] + margin * fabs(self.curvatures[j])
            A[j * k + j] /= norms[j] * norms[j]
            B[j * k + j] = 1 + RIDGE
        dsygv(&kind, "V", "U", &k, A, &k, B, &k, values, values + k, &room, &failed)
        cdef Axis axis = Axis(0, 0 if failed else values[0])
        self.line.stay()
        for j in range(0 if failed else k):
            self.line.add(A[j] / norms[j], self.step(j))
            axis.slope += A[j] / norms[j] * self.slopes[j]
        return axis

    cdef Request check_smoothness(self) noexcept nogil:
        """Values on both sides of a kink look like a large curvature, until the step changes.
        Beside a pole no probe is short enough, but the least move of x promises much."""
        cdef double gain = 0
        cdef Py_ssize_t i, j
        if not self.by_values:
            return DONE
        for i in range(self.space.n):
            gain += fabs(self.line.masked_entry(i) * self.line.v.x[i])
        self.model.add_doubt(DBL_EPSILON * gain)
        self.line.stay()
        for j in range(self.count):
            if self.curvatures[j] > 0:
                self.line.add(1.0 / self.count, self.step(j))
        self.stage = NEAR_PAIR
        return self.values.repeat(sqrt(self.count))

    cdef Request read_pair(self) noexcept nogil:
        cdef double curvature = self.values.reading.axis.curvature
        if self.stage == NEAR_PAIR:
            self.stage, self.near_curvature = FAR_PAIR, curvature
            return self.values.repeat(FAR)
        if (self.near_curvature > self.values.target() / 10 and self.values.length == FAR
                and curvature < KINKED * self.near_curvature):
            self.model.add_doubt(INFINITY)
        return DONE

    cdef void teach(self) noexcept nogil:
        if not self.by_values or self.find_products():
            self.model.direction.learn(
                Curvatures(self.count, self.steps, self.products, self.curvatures))

    cdef bint find_products(self) noexcept nogil:
        """Values give no products y_j, but a whole basis implies them, by s_i'y_j = 0 or c_j."""
        cdef int i, j, k = self.count, failed = 1
        cdef double *S = self.work
        cdef double *Y = S + k * k
        if not 0 < k == self.free:
            return False
        for j in range(k):
            for i in range(k):
                S[j * k + i], Y[j * k + i] = self.step(i)[self.queue[j]], 0
            Y[j * k + j] = self.curvatures[j]
        dgesv(&k, &k, S, &k, <int *>(Y + k * k), Y, &k, &failed)
        for j in range(k):
            self.space.fill(0, self.product(j))
            for i in range(k):
                self.product(j)[self.queue[i]] = Y[j * k + i]
        return not failed
