cimport cython
from libc.math cimport fabs, isfinite

from cgcore._core.iterate cimport Line
from cgcore._core.linalg.bounds cimport lower_bound, upper_bound
from cgcore._core.linalg.flags cimport Flags, has_flag
from cgcore._core.linalg.magnitude cimport Magnitude, pack, reciprocal, unpack
from cgcore._core.linalg.space cimport Reduction, Space
from cgcore._core.searches cimport Trial

cdef extern from *:
    # A variable whose peak is under this share of the highest has hardly been moved.
    const double LOW_PEAK "1e-3"
    # A move by this share of its size shows a variable's curvature.
    const double PROBE_SHARE "1e-4"
    const double MOST_UNIT "1e150"

cdef struct Survey:  # A survey describes the iterate on the variables' own scales.
    double size  # This is the typical size of the scaled variables, weighted by their peaks.
    double slope  # This is the sum of |g_i| times the size of x_i.
    double highest  # This is the highest of the peaks.
    # This is the lowest peak over the highest, among entries of g that are not 0.
    double lowest_peak


@cython.final
cdef class Scale:
    cdef Line line
    cdef Space space
    cdef bint is_given  # The user has given the units as x_scale.
    cdef bint adapts  # The units may follow the objective.
    cdef bint has_units  # If not, all units are 1 and `units` is not read.
    cdef Magnitude *units
    cdef Magnitude *sizes  # Each is the largest |x_i| sampled, or x_scale, in the user's units.
    cdef Magnitude *peaks  # Each is the largest |g_i|. All three are NULL in a published method.
    cdef long long next_sample  # Sizes and peaks are next sampled at this iteration.
    cdef bint in_doubt  # A long run may be slow for its units alone.
    cdef double curvature  # No scaled variable has a larger one. It is 0 unless just measured.

    cdef void start(self, bint keep_units) noexcept nogil
    cdef void scale_box(self) noexcept nogil
    cdef void multiply(self, const double *v, double *out) noexcept nogil
    cdef void divide(self, const double *v, double *out) noexcept nogil
    cdef void export(self, const double *x, double *out) noexcept nogil
    cdef double largest(self, const double *gradient) noexcept nogil
    cdef double length(self, double order) noexcept nogil
    cdef bint is_unreached(self, Py_ssize_t i, Survey survey) noexcept nogil
    cdef void sample(self, const double *gradient, long long nit) noexcept nogil
    cdef Survey survey(self) noexcept nogil
    cdef bint has_shrunk(self, double share) noexcept nogil
    cdef bint propose_from_start(self, double *factors) noexcept nogil
    cdef bint propose_from_curvature(self, const double *curvature,
                                     double *factors) noexcept nogil
    cdef void adopt(self, double *factors) noexcept nogil
    cdef void restore(self, const double *units, const double *sizes,
                      const double *peaks) noexcept nogil
    cdef void set_curvature(self, double curvature) noexcept nogil

    cdef inline double unit(self, Py_ssize_t i) noexcept nogil:
        return unpack(self.units[i]) if self.has_units else 1

    cdef inline double scaled(self, Py_ssize_t i, double length) noexcept nogil:
        """Turn a length in the user's units into one of the scaled variable."""
        return length * reciprocal(self.units[i]) if self.has_units else length

    cdef inline double scaled_size(self, Py_ssize_t i) noexcept nogil:
        return self.scaled(i, self.size(i))

    cdef inline double size(self, Py_ssize_t i) noexcept nogil:
        """Return the size in the user's units. It is 0 for a variable that has never left 0."""
        cdef double now = fabs(self.line.v.x[i]) * self.unit(i)
        return now if self.sizes == NULL else max(now, unpack(self.sizes[i]))

    cdef inline double width(self, Py_ssize_t i) noexcept nogil:
        """Return the distance between the bounds, in the user's units."""
        return (upper_bound(self.space.box, i) - lower_bound(self.space.box, i)) * self.unit(i)

    cdef inline double peak(self, Py_ssize_t i) noexcept nogil:
        """Return the largest |g_i| so far, in the scaled variables."""
        return max(fabs(self.line.v.g[i]), unpack(self.peaks[i]) * self.unit(i))

    cdef inline void note_size(self, Py_ssize_t i) noexcept nogil:
        self.sizes[i] = pack(self.size(i))

    cdef inline void note_gradient(self, Py_ssize_t i, double entry) noexcept nogil:
        if isfinite(entry):  # On a bound, it need not be.
            self.peaks[i] = max(self.peaks[i], pack(self.scaled(i, entry)))


cdef extern from *:
    # A variable may move this share of its extent. It is under 1, so that no step can end exactly
    # on 0.
    const double NEAR "0.9"
    # A step that keeps this share of its slope was far too short. After so many in a row, each
    # widens the limit.
    const double STEEP "0.8", WIDENING "2.0"
    const int PATIENCE "4"
    # A step whose misfit is under this share of its curvature shows no risk, and widens it faster.
    const double EXACT_PARABOLA "1e-7", QUADRATIC_WIDENING "16.0", WIDEST_LIMIT "1e100"


@cython.final
cdef class StepLimit:
    cdef Line line
    cdef Scale scale
    cdef Space space
    cdef Reduction reduction
    cdef bint is_on  # The searches keep to the limit. Probes do in any case.
    cdef Flags from_zero  # These variables started at 0.
    cdef double floor  # The others have at least this extent, in the user's units.
    cdef double first_extent  # This was the largest extent at the start.
    cdef double multiple  # A variable may move by this multiple of its extent.
    cdef double rate  # A unit step along the line moves no variable by more extents than this.
    cdef bint is_exact  # The rate is exact, and not just a bound.
    cdef bint is_pending  # The rate is still this rank's alone.
    cdef int steep_steps  # The limit has cut so many steps in a row short.

    cdef void start(self, bint keep_memory) noexcept nogil
    cdef void choose_floor(self) noexcept nogil
    cdef double linear_gain(self) noexcept nogil
    cdef double local_rate(self) noexcept nogil
    cdef void apply(self, double step) noexcept nogil
    cdef void refine(self) noexcept nogil
    cdef void settle(self, double rate) noexcept nogil

    cdef inline double least_extent(self, Py_ssize_t i) noexcept nogil:
        """Return the extent that a variable has wherever it may be, in the user's units."""
        return max(0 if self.scale.sizes == NULL else unpack(self.scale.sizes[i]),
                   1.0 if has_flag(self.from_zero, i) else self.floor)

    cdef inline double own_step(self, double step) noexcept nogil:
        """Return the step of the first trial on this rank."""
        return min(step, self.multiple / self.rate) if self.is_pending else step

    cdef inline double extent(self, Py_ssize_t i) noexcept nogil:
        """Return what a move of this variable is measured against, in the user's units."""
        return max(fabs(self.line.v.x[i]) * self.scale.unit(i), self.least_extent(i))

    cdef inline double scaled_extent(self, Py_ssize_t i) noexcept nogil:
        return max(fabs(self.line.v.x[i]), self.scale.scaled(i, self.least_extent(i)))

    cdef inline void note_step(self) noexcept nogil:
        """The line's trial is accepted."""
        cdef Trial origin = self.line.origin
        cdef Trial end = self.line.trial
        cdef double misfit = end.f - origin.f - end.step * (origin.slope + end.slope) / 2
        cdef bint is_steep = end.step >= self.line.near and end.slope < STEEP * origin.slope
        self.steep_steps = self.steep_steps + 1 if is_steep else 0
        # Without this widening, CUTEst takes 6% more calls.
        if fabs(misfit) < EXACT_PARABOLA * end.step * fabs(end.slope - origin.slope):
            self.multiple = min(self.multiple * QUADRATIC_WIDENING, WIDEST_LIMIT)
        elif self.steep_steps >= PATIENCE:
            self.multiple *= WIDENING
        else:
            self.multiple = NEAR

    cdef inline void settle_exactly(self, double rate) noexcept nogil:
        self.rate, self.is_exact, self.is_pending = rate, True, False
        self.line.keep_near(self.multiple / rate)
