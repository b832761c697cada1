cimport cython
from libc.float cimport DBL_MIN
from libc.math cimport fabs

from cgcore._core.directions.direction cimport Direction
from cgcore._core.iterate cimport Line
from cgcore._core.linalg.bounds cimport lower_bound, upper_bound
from cgcore._core.linalg.flags cimport Flags, has_flag
from cgcore._core.linalg.space cimport Space
from cgcore._core.minimizer.noise cimport NoiseLevel
from cgcore._core.minimizer.scale cimport NEAR, Scale, StepLimit

cdef extern from *:
    # A direction is soft if it changes f by under so many times the amount that matters.
    const double SOFT_CHANGE "1e3"

cdef struct Axis:  # Along an axis, f(x + t step) = f + t slope + t^2 curvature / 2.
    double slope, curvature

cdef struct Extent:  # An extent says how long a step is.
    double of_size  # No variable moves by a larger share of its size.
    double of_limit  # No variable moves by a larger share of StepLimit.extent.
    double of_x  # No variable moves by a larger share of |x_i|.

cdef struct Reading:  # A probe has found this along line.v.d.
    Axis axis  # It is not finite if f is not.
    Extent extent
    bint is_flat  # The curvature is lost in its errors.
    bint is_quadratic  # The values agree with the slopes at both ends.
    double ahead  # f rose by this at x + d.


@cython.final
cdef class Model:
    cdef Line line
    cdef Space space
    cdef Scale scale
    cdef StepLimit limit
    cdef NoiseLevel noise
    cdef Direction direction

    # What it starts from
    cdef const double *diagonal  # Differences may give the Hessian's diagonal, in the user's units.
    cdef double fall  # f has fallen by this, which is a first guess at how much it varies.
    cdef double least_noise  # The caller wants at least this noise assumed.
    cdef double amount  # A decrease of this size matters.
    cdef double typical  # The scaled variables are of about this size.
    cdef Extent *rates  # For a small problem, it holds `rates_of` for each variable.
    cdef Flags free  # These variables are in the model. The others lie on a bound, or beside one.

    # What it has found
    cdef double *own_vector
    cdef double *newton  # This step leads to the minimum of the model.
    cdef double promise, stiffest, softest, terms, soft_step  # Evidence describes these.
    cdef double most_concave  # No probe had a lower curvature, in the units of `stiffest`.
    # f may fall by so much more than the model promises. It is inf where f is not smooth.
    cdef double doubt

    cdef bint make_room(self) noexcept with gil
    cdef void start(self, const double *diagonal, double fall, double least_noise) noexcept nogil
    cdef Extent rates_of(self, Py_ssize_t i) noexcept nogil
    cdef Extent extent(self) noexcept nogil
    cdef void add(self, const Reading *reading) noexcept nogil
    cdef void note_probe(self, double curvature, double misfit) noexcept nogil
    cdef void note_terms(self, double largest, double total) noexcept nogil

    cdef inline void set_amount(self, double amount) noexcept nogil:
        self.amount = amount

    cdef inline void add_doubt(self, double doubt) noexcept nogil:
        self.doubt = max(self.doubt, doubt)

    cdef inline bint is_free(self, Py_ssize_t i) noexcept nogil:
        return has_flag(self.free, i)

    cdef inline bint is_soft(self, const Reading *reading) noexcept nogil:
        cdef double longest = NEAR / reading.extent.of_limit
        return reading.is_flat or (
            fabs(reading.axis.curvature) * longest * longest <= SOFT_CHANGE * self.amount)

    cdef inline double level(self) noexcept nogil:
        """Return the noise of f, erring on the high side."""
        cdef double guess = 0 if self.noise.is_measured() else self.noise.rounding(self.line.f)
        return max(self.noise.here(self.line.f), guess, self.least_noise, DBL_MIN)

    cdef inline double gap(self, Py_ssize_t i) noexcept nogil:
        """Return the distance of a variable from its nearer bound."""
        return min(self.line.v.x[i] - lower_bound(self.space.box, i),
                   upper_bound(self.space.box, i) - self.line.v.x[i])

    cdef inline double dot(self, const double *u, const double *v) noexcept nogil:
        cdef double share = 0
        self.space.dot(u, v, &share)
        return self.total(share)

    cdef inline double total(self, double share) noexcept nogil:
        return self.space.reduction.total(share) if self.space.reduction.distributed else share
