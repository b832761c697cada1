"""A quadratic model of f around the iterate, along conjugate directions.

With gradients, the directions are those of conjugate gradients on H s = b, with the method's own
matrix as the preconditioner. b is the gradient plus a pseudo-random vector. That has a part along
every eigenvector, and the part stays in the residual until the model has seen the curvature there.
So a residual that has vanished shows that nothing is hidden, however few directions it took.

With values alone, each variable in turn is made conjugate to the directions before it.
"""

cimport cython
from scipy.linalg.cython_lapack cimport dsygv
from libc.float cimport DBL_MAX
from libc.math cimport INFINITY, fabs, pow, sqrt

from cgcore._core.directions.direction cimport Curvatures, Direction
from cgcore._core.iterate.line cimport RESIDUAL
from cgcore._core.linalg.bounds cimport clamp
from cgcore._core.linalg.kernels cimport cg_terms
from cgcore._core.linalg.reduction cimport Maxima
from cgcore._core.minimizer.measurement cimport irregular
from cgcore._core.minimizer.step_limit cimport StepLimit

cdef const Py_ssize_t LARGE = 2048  # variables, beyond which no direction is kept
cdef const double MEAN_SQUARE = 7.0 / 12  # of an irregular number
cdef const double GRADIENT_SHARE = 0.7  # in b; at 1, the two parts could cancel
cdef const double RIDGE = 1e-12  # keeps nearly parallel steps from making a matrix singular
# Each curvature is raised by its likely error, or steps that cancel would show any curvature.
cdef const double MARGIN = 1e-4, DIFFERENCED_MARGIN = 1e-2
cdef const double ADMIXTURE = 0.2  # of the other variables in each, or x y would seem flat at 0
cdef const double UNKNOWN_LENGTH = 1e-3, LONGEST_LENGTH = 0.1  # of the extent of a variable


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
                self.own_vectors = self.space.allocate(2 + 2 * self.room)
                self.steps = self.own_vectors + 2 * self.space.stride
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
        for i in range(self.space.n):
            free += self.is_free(i)
        self.free = <Py_ssize_t>self.space.reduction.total(free)
        self.count = self.variable = 0
        self.reach = self.promise = self.stiffest = self.last_product = 0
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

    cdef Extent extent(self) noexcept nogil:
        """Of d. A variable that is near 0 takes the size of the others."""
        cdef double move, extent, of_size = 0, of_limit = 0
        cdef Py_ssize_t i
        for i in range(self.space.n):
            move, extent = fabs(self.line.v.d[i]), self.limit.scaled_extent(i)
            of_limit = max(of_limit, move / extent if move == move else INFINITY)
            of_size = max(of_size, move / (
                clamp(self.typical, self.scale.size(i) / self.scale.unit(i), extent) or extent))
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
            self.reach = max(self.reach, INFINITY if is_flat else of_size)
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
