"""A quadratic model of f around the iterate, along conjugate directions.

With gradients, the directions are those of conjugate gradients on H s = b, with the method's own
matrix as the preconditioner. b is the gradient plus a pseudo-random vector. That has a part along
every eigenvector, and the part stays in the residual until the model has seen the curvature there.
So a residual that has vanished shows that nothing is hidden, however few directions it took.

With values alone, each variable in turn is made conjugate to the directions before it.
"""

cimport cython
from libc.float cimport DBL_MAX, DBL_MIN
from libc.math cimport INFINITY, NAN, cbrt, copysign, fabs, isfinite, isnan, pow, sqrt
from scipy.linalg.cython_lapack cimport dsygv

from cgcore._core.directions.direction cimport Curvatures, Direction
from cgcore._core.iterate cimport RESIDUAL
from cgcore._core.linalg.bounds cimport Bounds, clamp, lower_bound, upper_bound
from cgcore._core.linalg.kernels cimport cg_terms
from cgcore._core.linalg.space cimport Maxima
from cgcore._core.minimizer.measurements cimport (
    Bracket, Measurement, irregular, next_length, stretch_for
)
from cgcore._core.minimizer.noise cimport NoiseLevel
from cgcore._core.minimizer.phases cimport DONE, PROBE_VALUE_AND_GRADIENT, VALUE, Request
from cgcore._core.minimizer.scale cimport NEAR, StepLimit

cdef const Py_ssize_t LARGE = 2048  # With more variables than this, no direction is kept.
cdef const double MEAN_SQUARE = 7.0 / 12  # This is the mean square of `irregular`.
# The gradient has this weight in b. At 1, the two parts could cancel.
cdef const double GRADIENT_SHARE = 0.7
cdef const double RIDGE = 1e-12  # This keeps nearly parallel steps from making a matrix singular.
# Each curvature is raised by its likely error, or steps that cancel would show any curvature.
cdef const double MARGIN = 1e-4, DIFFERENCED_MARGIN = 1e-2
# Each direction moves the other variables by this share too, or f = x y would seem flat at 0.
cdef const double ADMIXTURE = 0.2
# Both are shares of a variable's extent.
cdef const double UNKNOWN_LENGTH = 1e-3, LONGEST_LENGTH = 0.1


@cython.final
cdef class Model:
    def __init__(self, StepLimit limit, Direction direction):
        self.line, self.space, self.scale = limit.line, limit.space, limit.scale
        self.limit, self.direction = limit, direction
        self.room = min(self.space.total, MOST_KEPT) if self.space.total <= LARGE else 0

    cdef bint make_room(self) noexcept with gil:
        """Where n is large, it takes one vector at most: the rest are borrowed."""
        cdef Py_ssize_t j
        try:
            if self.room:
                self.own_vectors = self.space.allocate(4 + 2 * self.room)
                self.lengths = <Extent *>(self.own_vectors + 2 * self.space.stride)
                self.steps = self.own_vectors + 4 * self.space.stride
                self.products = self.step(self.room)
                for j in range(self.room):
                    self.step_list[j], self.product_list[j] = self.step(j), self.product(j)
                self.matrices = <double *>self.space.reserve((2 * self.room + 5) * self.room)
            else:
                self.own_vectors = self.space.allocate(not self.direction.can_vacate)
        except MemoryError as error:
            self.space.reduction.fail(error)
        return self.own_vectors != NULL

    cdef void choose(self, bint by_values, int draw) noexcept nogil:
        self.by_values, self.draw = by_values, draw

    cdef void start(self, const double *diagonal, double target) noexcept nogil:
        cdef Py_ssize_t i, free = 0
        self.diagonal, self.target = diagonal, target
        self.newton = self.own_vectors
        if not self.room and self.direction.can_vacate:
            self.newton = self.direction.vacate()
        self.line.stay()
        self.space.fill(0, self.newton)
        self.typical = (
            0 if self.scale.peaks == NULL else clamp(self.scale.survey(0).size, 0, DBL_MAX))
        self.keep_lengths()
        for i in range(self.space.n):
            free += self.is_free(i)
        self.free = <Py_ssize_t>self.space.reduction.total(free)
        self.count = self.variable = 0
        self.soft_step = self.promise = self.stiffest = self.last_product = 0
        self.softest = self.unresolved = INFINITY
        self.amplifications[0] = 1
        if not self.by_values:
            self.residual = (self.newton + self.space.stride if self.room
                             else self.line.lend(RESIDUAL))
            self.draw_residual()

    # The next direction, which goes to line.v.d

    cdef void draw_residual(self) noexcept nogil:
        """The two parts of b weigh about the same in the method's matrix."""
        cdef double *r = self.residual
        cdef double *g = self.line.v.d
        cdef double largest = self.space.norm(self.line.masked(self.line.v.g), INFINITY) or 1
        cdef Py_ssize_t i, j
        for i in range(self.space.n):
            r[i] = irregular(self.space.first + i, self.draw + self.count) if self.is_free(i) else 0
            self.line.aim(i, self.line.masked_entry(i) / largest)
        cdef double weight = GRADIENT_SHARE * sqrt(self.weight_of(r) / self.weight_of(g))
        self.update_residual(-weight if weight < INFINITY else 0, g)
        for j in range(self.count):
            self.update_residual(self.dot(self.step(j), r) / self.axes[j].curvature,
                                 self.product(j))

    cdef void update_residual(self, double weight, const double *y) noexcept nogil:
        self.space.add(-weight, y, self.residual)
        self.unresolved = self.dot(self.residual, self.residual) / MEAN_SQUARE

    cdef double weight_of(self, const double *u) noexcept nogil:
        """u'Hu. It leaves -Hu in the scratch vector."""
        self.direction.step_for(u, self.line.scratch())
        return -self.dot(u, self.line.scratch())

    cdef void dots(self, const double *u, const double **vectors, double *out) noexcept nogil:
        """With each of `count` vectors."""
        cdef cg_terms terms = cg_terms(self.count, vectors, NULL)
        cdef Py_ssize_t j
        for j in range(self.count):
            out[j] = 0
        self.space.dots(u, &terms, out)
        for j in range(self.count if self.space.reduction.distributed else 0):
            out[j] = self.space.reduction.total(out[j])

    cdef void aim_by_gradients(self) noexcept nogil:
        cdef double[MOST_KEPT] shares
        cdef cg_terms earlier = cg_terms(self.count, &self.step_list[0], &shares[0])
        cdef double *z = self.line.scratch()
        cdef double beta = 0, weight = self.weight_of(self.residual)
        cdef Py_ssize_t i, j
        if self.count and not self.room:
            beta = -weight / self.last_product
        for i in range(self.space.n):
            self.line.aim(i, z[i] + beta * self.line.v.d[i] if self.is_free(i) else 0)
        if self.count and self.room:
            self.dots(self.line.v.d, self.product_list, shares)
            for j in range(self.count):
                shares[j] /= -self.axes[j].curvature
            self.line.add_terms(&earlier)

    cdef double length(self, Py_ssize_t i) noexcept nogil:
        """The move of this variable alone that has the target curvature."""
        cdef double extent = self.limit.scaled_extent(i)
        if self.diagonal == NULL or not self.diagonal[i] > 0:
            return UNKNOWN_LENGTH * extent
        return min(sqrt(self.target / self.diagonal[i]) / self.scale.unit(i),
                   LONGEST_LENGTH * extent)

    cdef void aim_by_values(self) noexcept nogil:
        cdef double share = ADMIXTURE / sqrt(self.free)
        cdef Py_ssize_t i
        while self.variable < self.space.n and not self.is_free(self.variable):
            self.variable += 1
        for i in range(self.space.n):
            if self.is_free(i):
                self.line.aim(i, self.length(i) * (
                    1 if i == self.variable else share * irregular(i, self.count)))
            else:
                self.line.aim(i, 0)
        self.variable += 1

    cdef Extent lengths_of(self, Py_ssize_t i) noexcept nogil:
        """What the moves of a variable are measured against. One that is near 0 takes the size of
        the others."""
        cdef double extent = self.limit.scaled_extent(i)
        return Extent(clamp(self.typical, self.scale.scaled_size(i), extent) or extent, extent)

    cdef void keep_lengths(self) noexcept nogil:
        """Every probe reads them twice, and they change only when x moves."""
        cdef Py_ssize_t i
        for i in range(self.space.n if self.room else 0):
            self.lengths[i] = self.lengths_of(i)

    cdef Extent extent(self) noexcept nogil:
        """Of d."""
        cdef double move, of_size = 0, of_limit = 0
        cdef Extent lengths
        cdef Py_ssize_t i
        for i in range(self.space.n):
            move = fabs(self.line.v.d[i])
            lengths = self.lengths[i] if self.room else self.lengths_of(i)
            of_limit = max(of_limit, move / lengths.of_limit if move == move else INFINITY)
            of_size = max(of_size, move / lengths.of_size)
        if not self.space.reduction.distributed:
            return Extent(of_size, of_limit)
        cdef Maxima *maxima = self.space.reduction.maxima
        self.space.reduction.clear()
        maxima.largest, maxima.rate = of_size, of_limit
        self.space.reduction.reduce()
        return Extent(maxima.largest, maxima.rate)

    # A direction that has been measured

    cdef double conjugate(self, Axis *axis, const double *mixed) noexcept nogil:
        """Remove from d its parts along the earlier directions, given its curvature with each.
        Return the factor by which that has raised the error of a curvature by values."""
        cdef double[MOST_KEPT] shares
        cdef cg_terms earlier = cg_terms(self.count, &self.step_list[0], &shares[0])
        cdef double amplification = 1
        cdef Py_ssize_t j
        for j in range(self.count):
            shares[j] = 0
            if self.learnt[j] != 0:
                shares[j] = -mixed[j] / self.axes[j].curvature
                axis.slope += shares[j] * self.axes[j].slope
                axis.curvature += shares[j] * mixed[j]
                amplification += shares[j] * shares[j] * self.amplifications[j]
        self.line.add_terms(&earlier)
        if not self.by_values:
            earlier.vectors = self.product_list
            self.space.combine(1, self.product(self.count), &earlier, self.product(self.count))
        self.amplifications[self.count] = amplification
        return amplification

    cdef void add(self, Axis axis, bint is_flat, double of_size) noexcept nogil:
        """A flat direction cannot reduce the residual. It takes that for its product instead, which
        keeps later directions clear of it, and they start from another."""
        cdef Py_ssize_t j = self.count
        cdef double curvature = axis.curvature / of_size / of_size
        self.count += 1
        if is_flat or fabs(curvature) < self.softest:
            self.soft_step = max(self.soft_step, INFINITY if is_flat else of_size)
        if not is_flat:
            self.stiffest = max(self.stiffest, fabs(curvature))
            self.softest = min(self.softest, fabs(curvature))
            self.space.add(-axis.slope / fabs(axis.curvature), self.line.v.d, self.newton)
            self.promise += axis.slope * (axis.slope / fabs(axis.curvature)) / 2
        if not self.by_values:
            self.last_product = self.dot(self.line.v.d, self.residual)
        if self.room:
            self.space.copy(self.line.v.d, self.step(j))
            self.axes[j], self.learnt[j] = axis, 0 if is_flat else axis.curvature
        if self.by_values:
            return
        if not is_flat:
            self.update_residual(self.last_product / axis.curvature, self.product(j))
        elif self.room:
            self.space.copy(self.residual, self.product(j))
            self.axes[j].curvature = self.last_product

    cdef Axis aim_most_concave(self) noexcept nogil:
        """Set d to the Ritz vector of the least curvature for its length. A conjugate direction of
        negative curvature will not do: it may be mostly one along which f is level but curves."""
        cdef int i, j, k = self.count, room = 3 * self.count, kind = 1, failed
        cdef double *A = self.matrices
        cdef double *B = A + k * k
        cdef double *norms = B + k * k
        cdef double *values = norms + k
        cdef double margin = DIFFERENCED_MARGIN if self.line.differenced else MARGIN
        cdef Py_ssize_t m
        for j in range(k):
            for m in range(self.space.n):
                self.line.aim(m, self.step(j)[m] / pow(self.limit.scaled_extent(m), 2))
            norms[j] = sqrt(self.dot(self.line.v.d, self.step(j)))
            for i in range(j):
                A[j * k + i] = 0
                B[j * k + i] = self.dot(self.line.v.d, self.step(i)) / norms[i] / norms[j]
            A[j * k + j] = (self.learnt[j] + margin * fabs(self.learnt[j])) / norms[j] / norms[j]
            B[j * k + j] = 1 + RIDGE
        dsygv(&kind, "V", "U", &k, A, &k, B, &k, values, values + k, &room, &failed)
        cdef Axis axis = Axis(0, 0 if failed else values[0])
        self.line.stay()
        for j in range(0 if failed else k):
            self.line.add(A[j] / norms[j], self.step(j))
            axis.slope += A[j] / norms[j] * self.axes[j].slope
        return axis

    cdef Curvatures curvatures(self) noexcept nogil:
        """For the method to learn. A model by values has to cover every direction for that, so it
        gives those without a curvature a short step."""
        cdef Py_ssize_t i, j, count = self.count if self.room else 0
        if not self.by_values:
            return Curvatures(count, self.steps, self.products, &self.learnt[0])
        if count < self.free or self.stiffest == 0:
            return Curvatures(0, self.steps, self.products, &self.learnt[0])
        self.keep_lengths()
        for j in range(count):
            if self.learnt[j] <= 0:
                self.line.aim_along(self.step(j))
                self.learnt[j] = self.stiffest * pow(self.extent().of_size, 2)
        for i in range(self.space.n):
            if count < self.room and not self.is_free(i):
                self.space.fill(0, self.step(count))
                self.step(count)[i], self.learnt[count] = self.length(i), self.target
                count += 1
        return Curvatures(count, self.steps, NULL, &self.learnt[0])


# Measures the slope and the curvature along one direction of the model.
#
# The direction is stretched until its curvature stands clear of the errors, and no further, and is
# then made conjugate to those before it. A soft direction thus gets a long step of its own, which
# is what resolves a Hessian whose condition number is far beyond 1 / noise.

# A probe aims at a curvature of so many times the error of f, and at the second number at least.
cdef const double CLEARANCE = 1e5, LEAST_CLEARANCE = 150
cdef const double GRADIENT_CLEARANCE = 1e4  # It aims so far above the error of a gradient.
cdef const double WINDOW = 30  # It may miss its aim by this factor.
cdef const double RESOLVED = 10  # A direction is flat if its curvature is under so many errors.
cdef const double CLEAR = 30  # A misfit of so many noise levels is no noise.
cdef const double MOST_STRETCH = 1e4  # A probe grows by at most this factor in one try.
cdef const double RETREAT = 30  # It shrinks by this factor where f is not finite.
cdef const double REGISTERING = 1e3  # It is at least so many epsilons of the size of x long.
# A relative error of the gradient is allowed for up to this size.
cdef const double MOST_GRADIENT_ERROR = 1e-4
cdef const int MOST_TRIES = 10, MOST_PASSES = 4
# If conjugation leaves less than this share of a curvature, it is measured again.
cdef const double CANCELLED = 1e-2
# The misfit of a cubic is 1/6 of its curvature, that of a quartic 1/4, and of a kink up to 1/2.
cdef const double SOME_MISFIT = 0.1, MOST_MISFIT = 0.3


@cython.final
cdef class Probe(Measurement):
    def __init__(self, Model model, NoiseLevel noise):
        Measurement.__init__(self, model.scale)
        self.model, self.noise = model, noise

    cdef void prepare(self, double variation, double least_noise, double amount) noexcept nogil:
        self.variation, self.least_noise, self.amount = variation, least_noise, amount
        self.least_target = self.doubt = self.most_concave = 0

    cdef void set_amount(self, double amount) noexcept nogil:
        self.amount = amount

    cdef double level(self) noexcept nogil:
        """Of the noise of f, on the high side."""
        cdef double guess = 0 if self.noise.is_measured() else self.noise.rounding(self.line.f)
        return max(self.noise.here(self.line.f), guess, self.least_noise, DBL_MIN)

    cdef double gradient_error(self) noexcept nogil:
        """Times the size of x. A constant in f costs its values their digits, not a gradient."""
        if self.line.differenced:
            return sqrt(self.level()) * sqrt(self.noise.terms)
        cdef double f = min(fabs(self.line.f), max(self.variation, self.noise.terms))
        return max(self.noise.here(f), self.noise.rounding(f))

    cdef double error(self) noexcept nogil:
        """Of the curvature along d."""
        if self.model.by_values:
            return self.level()
        return max(self.gradient_error() * self.extent.of_limit, DBL_MIN,
                   self.level() if self.line.differenced else self.noise.rounding_of_x())

    cdef double target(self) noexcept nogil:
        """Where f is very noisy, a probe has to make do with less."""
        cdef double error = self.error()
        cdef double variation = max(self.variation, min(self.noise.terms, fabs(self.line.f)))
        cdef double clearance = CLEARANCE
        if variation < error * CLEARANCE ** 3:
            clearance = max(cbrt(variation / error), LEAST_CLEARANCE)
        return max(error * clearance, self.least_target)

    cdef double usual_factor(self) noexcept nogil:
        """For a gradient: the length at which its error equals the bend of an ordinary f."""
        cdef double share = self.gradient_error() / max(self.variation, self.noise.terms)
        return 2 * sqrt(clamp(share, self.line.epsilon, MOST_GRADIENT_ERROR)) / self.extent.of_size

    cdef Request start(self) noexcept nogil:
        """Along line.v.d, which has about the right length for values."""
        self.adapts, self.passes, self.extent = True, 0, self.model.extent()
        return self.begin_pass(1 if self.model.by_values else self.usual_factor())

    cdef Request repeat(self, double factor) noexcept nogil:
        """Along a multiple of d, as it is."""
        self.adapts, self.extent = False, self.model.extent()
        return self.begin_pass(factor)

    cdef Request begin_pass(self, double factor) noexcept nogil:
        self.tries, self.length, self.bracket = 0, 1, Bracket(0, INFINITY)
        self.box_room = self.feasible()
        self.longest = min(NEAR / self.extent.of_limit, self.box_room)
        if not 0 < self.longest < INFINITY:
            self.axis = Axis(NAN, NAN)
            return DONE
        return self.place(self.allowed(factor))

    cdef double allowed(self, double factor) noexcept nogil:
        return min(max(factor, REGISTERING * self.line.epsilon / self.extent.of_size),
                   self.longest / self.length)

    cdef double feasible(self) noexcept nogil:
        """The multiple of d that leaves room for values on both sides, and beside another step."""
        cdef double most = INFINITY
        cdef Py_ssize_t i
        for i in range(self.space.n if self.line.box is not None and self.model.by_values else 0):
            if self.line.v.d[i] != 0:
                most = min(most, self.model.gap(i) / fabs(self.line.v.d[i]) / 2)
        return most

    cdef Request place(self, double factor) noexcept nogil:
        """A gradient is taken uphill, so that the iterate stays the best point, unless a bound
        would cut that step more. d becomes exactly the move that is made."""
        cdef const Bounds *box = self.space.box
        cdef const double *x = self.line.v.x
        cdef double *sums = self.space.reduction.sums
        cdef double move, uphill = 0, cut = 0
        cdef Py_ssize_t i
        self.tries, self.length = self.tries + 1, self.length * factor
        self.extent = Extent(factor * self.extent.of_size, factor * self.extent.of_limit)
        if not self.model.by_values:
            for i in range(self.space.n):
                move = factor * self.line.v.d[i]
                uphill += move and move * self.line.v.g[i]
                if box != NULL:
                    cut += fabs(move) * (
                        (not lower_bound(box, i) <= x[i] + move <= upper_bound(box, i))
                        - (not lower_bound(box, i) <= x[i] - move <= upper_bound(box, i)))
            self.space.reduction.clear()
            sums[0], sums[1] = uphill, cut
            self.space.reduction.reduce()
            factor = copysign(factor, -sums[1] or sums[0])
        for i in range(self.space.n):
            self.line.aim(i, clamp(x[i] + factor * self.line.v.d[i], lower_bound(box, i),
                                   upper_bound(box, i)) - x[i])
        self.line.place(1)
        self.stage = AHEAD
        return VALUE if self.model.by_values else PROBE_VALUE_AND_GRADIENT

    cdef Request read(self, const double *gradient) noexcept nogil:
        cdef double rise = self.line.trial.f - self.line.f
        cdef Axis *other = self.model.axes + self.other
        self.noise.best.note_probe(gradient)
        if self.stage == MIXED:
            self.line.aim_along(self.model.product(0))
            self.mixed[self.other] = (rise - self.ahead) - (other.slope + other.curvature / 2)
            self.other += 1
            return self.mix()
        self.misfit = 0
        if rise == INFINITY:
            self.axis = Axis(NAN, NAN)
        elif self.stage == BEHIND:
            self.axis = Axis((self.ahead - rise) / 2, self.ahead + rise)
        elif self.model.by_values:
            self.ahead, self.stage = rise, BEHIND
            self.line.place(-1)
            return VALUE
        else:
            self.ahead = rise
            self.read_gradient(gradient)
        return self.stretch() if self.adapts else DONE

    cdef void read_gradient(self, const double *gradient) noexcept nogil:
        """(x'y)^2 / d'y is at most x'Hx, and so shows how large the terms of f are."""
        cdef double *y = self.model.product(self.model.count)
        cdef double *sums = self.space.reduction.sums
        cdef double move, slope = 0, curvature = 0, along_x = 0
        cdef Py_ssize_t i
        for i in range(self.space.n):
            move = self.line.v.d[i]
            y[i] = gradient[i] - self.line.v.g[i] if self.model.is_free(i) else 0
            if self.model.is_free(i):
                slope, curvature = slope + move * self.line.v.g[i], curvature + move * y[i]
                along_x = max(along_x, fabs(y[i] * self.line.v.x[i]))
        self.space.reduction.clear()
        sums[0], sums[1], self.space.reduction.maxima.largest = slope, curvature, along_x
        self.space.reduction.reduce()
        self.axis, along_x = Axis(sums[0], sums[1]), self.space.reduction.maxima.largest
        self.misfit = fabs(self.ahead - self.axis.slope - self.axis.curvature / 2)
        # Soft directions show little of the terms, so the fall of f stands in for them here.
        self.misfit = max(0.0, self.misfit - CLEAR * max(
            self.level(), self.line.epsilon * sqrt(fabs(self.line.f)) * sqrt(self.variation)))
        if CLEAR * max(self.error(), self.misfit) < self.axis.curvature:
            self.noise.set_terms(max(self.noise.terms, along_x * (along_x / self.axis.curvature)))

    cdef Request stretch(self) noexcept nogil:
        """Try another length, unless this one will do. Where f and its gradient disagree, longer
        probes tell why: noise falls behind the curvature, and a kink or an error does not."""
        cdef double size = fabs(self.axis.curvature), factor = 1
        cdef bint disagrees = self.misfit > MOST_MISFIT * size
        self.is_quadratic = self.misfit <= SOME_MISFIT * size
        if disagrees:
            self.least_target = CLEAR * min(self.misfit * WINDOW, self.amount)
        cdef double target = self.target()
        cdef double window = min(WINDOW, target / (CLEAR * self.error()))
        if not isfinite(size) or (
                disagrees and self.bracket.too_short and self.misfit > WINDOW * target):
            self.longest = self.bracket.too_short or self.length / RETREAT
            factor = self.longest / self.length
        elif disagrees or size < target / window or self.model.by_values and size > target * window:
            factor = min(self.factor_for(max(size, self.misfit), target), MOST_STRETCH)
            factor = self.allowed(
                next_length(&self.bracket, self.length, factor * self.length) / self.length)
        if not (0.5 < factor < 2 and isfinite(size)) and self.tries < MOST_TRIES:
            return self.place(factor)
        if not isfinite(size):
            return DONE
        if disagrees:
            self.doubt = max(self.doubt, self.misfit)
        self.other = 0
        self.is_flat = fabs(self.axis.curvature) < RESOLVED * self.error()
        # This comes before the conjugation, whose errors can make a convex f seem concave.
        if not self.is_flat:
            self.most_concave = min(self.most_concave,
                                    self.axis.curvature / pow(self.extent.of_size, 2))
        return DONE if self.is_flat or not (self.model.room and self.model.count) else self.mix()

    cdef double factor_for(self, double curvature, double target) noexcept nogil:
        """The error of a gradient grows with the step too, so a stretch gains less on it."""
        cdef double factor = stretch_for(curvature, target)
        if self.model.by_values or factor < 1 or target == self.least_target:
            return factor
        return max(factor,
                   GRADIENT_CLEARANCE * self.gradient_error() * self.extent.of_limit / curvature)

    cdef Request mix(self) noexcept nogil:
        """Find the curvature of d with each earlier step, and take those parts out of it."""
        if not self.model.by_values:
            self.model.dots(self.model.product(self.model.count), self.model.step_list, self.mixed)
        while self.model.by_values and self.other < self.model.count:
            if self.model.learnt[self.other] != 0:
                self.space.copy(self.line.v.d, self.model.product(0))
                self.line.add(1, self.model.step(self.other))
                self.line.place(1)
                self.stage = MIXED
                return VALUE
            self.other += 1
        cdef double before = fabs(self.axis.curvature)
        cdef double amplification = self.model.conjugate(&self.axis, self.mixed)
        self.extent, self.passes = self.model.extent(), self.passes + 1
        cdef double after = fabs(self.axis.curvature), least = RESOLVED * self.error()
        self.is_flat = after < least
        cdef double needed = CLEAR * amplification * self.error() if self.model.by_values else least
        if after >= max(CANCELLED * before, needed) or self.passes == MOST_PASSES or isnan(after):
            return DONE
        return self.begin_pass(max(self.factor_for(max(after, least / RESOLVED), self.target()),
                                   0 if self.model.by_values else self.usual_factor()))
