"""A quadratic model of f around the iterate, built up along conjugate directions.

hessian.pyx chooses those directions for a small problem, and sample.pyx for a large one. Each is
measured by a probe, and is then added here.
"""

cimport cython
from libc.float cimport DBL_MAX
from libc.math cimport INFINITY, fabs

from cgcore._core.directions.direction cimport Direction
from cgcore._core.linalg.bounds cimport clamp
from cgcore._core.linalg.flags cimport Flags, clear_flags, flag_room
from cgcore._core.linalg.space cimport SMALL, Maxima
from cgcore._core.minimizer.noise cimport NoiseLevel
from cgcore._core.minimizer.scale cimport StepLimit


@cython.final
cdef class Model:
    def __init__(self, StepLimit limit, Direction direction, NoiseLevel noise):
        self.line, self.space, self.scale = limit.line, limit.space, limit.scale
        self.limit, self.direction, self.noise = limit, direction, noise
        self.free = <Flags>self.space.reserve(flag_room(self.space.n))

    cdef bint make_room(self) noexcept with gil:
        """A large problem takes one vector at most, and none if the direction can lend one."""
        try:
            if self.space.total <= SMALL:
                self.own_vector = self.space.allocate(4)
                self.rates = <Extent *>(self.own_vector + self.space.stride)
            else:
                self.own_vector = self.space.allocate(not self.direction.can_vacate)
        except MemoryError as error:
            self.space.reduction.fail(error)
        return self.own_vector != NULL

    cdef void start(self, const double *diagonal, double fall, double least_noise) noexcept nogil:
        """Begin an empty model at the iterate. Whoever chooses its directions marks the variables
        that are free."""
        cdef double x, terms = 0
        cdef Py_ssize_t i
        self.diagonal, self.fall, self.least_noise = diagonal, max(fall, 0.0), least_noise
        self.newton = self.own_vector
        if self.rates == NULL and self.direction.can_vacate:
            self.newton = self.direction.vacate()
        self.line.stay()
        self.space.fill(0, self.newton)
        clear_flags(self.free, self.space.n)
        self.typical = (
            0 if self.scale.peaks == NULL else clamp(self.scale.survey().size, 0, DBL_MAX))
        for i in range(self.space.n if self.rates != NULL else 0):
            self.rates[i] = self.rates_of(i)
        for i in range(self.space.n if diagonal != NULL else 0):
            x = self.line.v.x[i] * self.scale.unit(i)
            terms = max(terms, diagonal[i] * x * x)
        self.noise.set_terms(min(terms, self.noise.terms))
        self.promise = self.stiffest = self.terms = self.soft_step = 0
        self.amount = self.most_concave = self.doubt = 0
        self.softest = INFINITY

    cdef Extent rates_of(self, Py_ssize_t i) noexcept nogil:
        """Return the extent of a unit move of one variable. One that is near 0 takes the size of
        the others."""
        cdef double extent = self.limit.scaled_extent(i)
        cdef double size = clamp(self.typical, self.scale.scaled_size(i), extent) or extent
        return Extent(min(1 / size, DBL_MAX), min(1 / extent, DBL_MAX),
                      min(1 / fabs(self.line.v.x[i]), DBL_MAX))

    cdef Extent extent(self) noexcept nogil:
        """Return the extent of line.v.d."""
        cdef double move, of_size = 0, of_limit = 0, of_x = 0
        cdef Extent rates
        cdef Py_ssize_t i
        for i in range(self.space.n):
            move = fabs(self.line.v.d[i])
            rates = self.rates[i] if self.rates != NULL else self.rates_of(i)
            of_limit = max(of_limit, move * rates.of_limit if move == move else INFINITY)
            of_size, of_x = max(of_size, move * rates.of_size), max(of_x, move * rates.of_x)
        if not self.space.reduction.distributed:
            return Extent(of_size, of_limit, of_x)
        cdef Maxima *maxima = self.space.reduction.maxima
        self.space.reduction.clear()
        maxima.largest, maxima.rate, maxima.f = of_size, of_limit, of_x
        self.space.reduction.reduce()
        return Extent(maxima.largest, maxima.rate, maxima.f)

    cdef void add(self, const Reading *reading) noexcept nogil:
        """Take in line.v.d, which is conjugate to the directions before it."""
        cdef Axis axis = reading.axis
        cdef double of_size = reading.extent.of_size
        cdef double curvature = fabs(axis.curvature) / of_size / of_size
        if reading.is_flat:
            self.soft_step = INFINITY
            return
        if curvature < self.softest:
            self.softest, self.soft_step = curvature, max(self.soft_step, of_size)
        self.stiffest = max(self.stiffest, curvature)
        self.space.add(-axis.slope / fabs(axis.curvature), self.line.v.d, self.newton)
        self.promise += axis.slope * (axis.slope / fabs(axis.curvature)) / 2

    cdef void note_probe(self, double curvature, double misfit) noexcept nogil:
        """Take in what a probe shows before its direction is made conjugate, since the errors of
        that can make a convex f seem concave."""
        self.most_concave = min(self.most_concave, curvature)
        self.stiffest = max(self.stiffest, curvature)
        self.add_doubt(misfit)

    cdef void note_terms(self, double largest, double total) noexcept nogil:
        """A probe has shown the size of the largest term that cancels in f, and of all together."""
        self.noise.set_terms(max(self.noise.terms, largest))
        self.terms = max(self.terms, min(total, DBL_MAX))
