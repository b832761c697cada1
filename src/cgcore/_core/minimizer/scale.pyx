"""The scale of each variable: its unit, its size, and how far one step may move it.

Every method works in the variables x / unit. The units are powers of two, so the change is exact
both ways. They start as x_scale, or as |x0| where the gradient bears that out, and are set anew
from the curvature whenever that is measured: by central differences, or by measurements.pyx.

Its three arrays hold magnitudes, so together they take under one vector.
"""

cimport cython
from libc.float cimport DBL_MAX
from libc.math cimport INFINITY, exp2, fabs, isfinite, sqrt
from libc.string cimport memcpy, memset

from cgcore._core.iterate cimport Line
from cgcore._core.linalg.arrays cimport data
from cgcore._core.linalg.bounds cimport clamp
from cgcore._core.linalg.flags cimport Flags, clear_flags, flag_room, has_flag, set_flag
from cgcore._core.linalg.magnitude cimport Magnitude, exponent, pack, reciprocal, unpack
from cgcore._core.linalg.passes cimport Pass
from cgcore._core.linalg.space cimport Maxima

# |x0| may serve as the units if the variance of log2 |x0| is at least this.
cdef const double LEAST_SPREAD = 6
# The variance of log2 |g x0| must also be under this share of that of log2 |g|.
cdef const double AGREEING_SPREAD = 0.5
# |x0| is only an upper limit of a scale, so a unit starts as this share of it. At 1, the first step
# loses 12% of the fits of a spectral line.
cdef const double START_SHARE = 1.0 / 4096
# A variable whose Newton step would take it past 0, or is so many times its size, would take the
# whole step for itself. Without a limit on its unit, half the Weibull fits stick at the edge.
cdef const double LINEAR_STEP = 1e3
# Two units have to change by this ratio to be worth a restart.
cdef const double LEAST_RESCALING = 8
# A variable under this share of the typical size has hardly moved.
cdef const double UNREACHED = 1e-8
# A run that is still going may be slow because its units are wrong. They are measured again if the
# peaks of the gradient differ a millionfold at the early review, or a thousandfold at a late one.
cdef const int EARLY_REVIEW = 16, LATE_REVIEW = 256
# Units are capped, so that a wild curvature cannot make sound gradients overflow.
cdef const double MOST_FOUND_UNIT = 1e40


cdef inline double power_of_two(double value) noexcept nogil:
    """Return the power of two that is nearest to the value."""
    return unpack(pack(clamp(sqrt(2) * value, 1 / MOST_UNIT, MOST_UNIT)) & 0x7ff0)


@cython.final
cdef class Scale:
    def __init__(self, Line line, given, bint sampled, bint may_rescale):
        self.line, self.space, self.is_given = line, line.space, given is not None
        self.adapts = sampled and may_rescale and given is None
        cdef Py_ssize_t i, n = self.space.n
        if not sampled and given is None:
            return
        self.units = <Magnitude *>self.space.reserve(3 * n * sizeof(Magnitude) // 8 + 1)
        self.sizes, self.peaks = self.units + n, self.units + 2 * n
        if given is not None:
            self.has_units = may_rescale
            for i in range(n):
                self.units[i] = pack(power_of_two(data(given)[i]))

    cdef void start(self, bint keep_units) noexcept nogil:
        """Nothing of an earlier run remains, unless its units are to be kept."""
        self.next_sample = self.curvature = 0
        self.in_doubt = False
        if self.peaks != NULL:
            # This clears the peaks too.
            memset(self.sizes, 0, 2 * self.space.n * sizeof(Magnitude))
        if self.is_given:
            memcpy(self.sizes, self.units, self.space.n * sizeof(Magnitude))
        elif not keep_units:
            self.has_units = False
        self.scale_box()

    cdef void scale_box(self) noexcept nogil:
        if self.line.box is not None:
            self.line.box.set_units(self.units if self.has_units else NULL)

    # Between the user's variables and the scaled ones

    cdef void multiply(self, const double *v, double *out) noexcept nogil:
        """Turn a scaled point into the user's, or the user's gradient into a scaled one."""
        if self.has_units:
            self.space.times_units(v, self.units, out)
        else:
            self.space.copy(v, out)

    cdef void divide(self, const double *v, double *out) noexcept nogil:
        """Undo `multiply`."""
        cdef const Magnitude *units = self.units
        cdef Py_ssize_t i
        if not self.has_units:
            self.space.copy(v, out)
            return
        for i in range(self.space.n):
            out[i] = v[i] * reciprocal(units[i])

    cdef void export(self, const double *x, double *out) noexcept nogil:
        """Write a point in the user's units. A bound may have lost digits by underflow."""
        self.multiply(x, out)
        if self.has_units and self.line.box is not None:
            self.line.box.clip(out)

    cdef double largest(self, const double *gradient) noexcept nogil:
        """Return this rank's max|g| in the user's units."""
        cdef double top = 0
        cdef Py_ssize_t i
        for i in range(self.space.n):
            top = max(top, fabs(gradient[i]) * reciprocal(self.units[i]))
        return top

    cdef double length(self, double order) noexcept nogil:
        """Return the 2-norm or the max norm of d, in the user's units."""
        if not self.has_units:
            return self.space.norm(self.line.v.d, order)
        self.multiply(self.line.v.d, self.line.v.d)
        cdef double length = self.space.norm(self.line.v.d, order)
        self.divide(self.line.v.d, self.line.v.d)
        return length

    # What the run has shown

    cdef bint is_unreached(self, Py_ssize_t i, Survey survey) noexcept nogil:
        """Return whether a variable seems small only because the run has hardly reached it, as far
        from a source. One in tiny units would have had a large gradient, and would have set the
        typical size."""
        # Without this, a point source on a grid is taken for badly scaled, and slows down.
        return self.next_sample > 1 and (self.peak(i) < LOW_PEAK * survey.highest
                                         or self.size(i) < UNREACHED * survey.size * self.unit(i))

    cdef void sample(self, const double *gradient, long long nit) noexcept nogil:
        """Note the sizes and peaks. That takes a pass, so only iterations 0, 1, 4, 16... do it."""
        cdef Pass p
        if nit < self.next_sample or self.sizes == NULL:
            return
        self.next_sample = max(1, 4 * nit)
        p.owner, p.gradient = <void *>self, gradient
        self.space.run(sample_range, &p, False)
        # Without reviews, a large regression in units from 1e-4 to 1e4 takes ten times the calls.
        if self.adapts and nit >= (LATE_REVIEW if self.line.differenced else EARLY_REVIEW):
            self.in_doubt = self.survey().lowest_peak < (
                LOW_PEAK if nit >= LATE_REVIEW else LOW_PEAK * LOW_PEAK)

    cdef Survey survey(self) noexcept nogil:
        cdef double *sums = self.space.reduction.sums
        cdef double peak, least = INFINITY, highest = 0, size = 0, weight = 0, slope = 0
        cdef Py_ssize_t i
        for i in range(self.space.n):
            if self.line.is_active(i):
                continue
            peak = self.peak(i)
            size += peak * self.scaled_size(i)
            slope += fabs(self.line.v.g[i]) * self.scaled_size(i)
            weight += peak
            highest = max(highest, peak)
            if self.line.v.g[i] != 0:
                least = min(least, peak)
        self.space.reduction.clear()
        cdef Maxima *maxima = self.space.reduction.maxima
        sums[0], sums[1], sums[2], maxima.f, maxima.minus_f = size, weight, slope, highest, -least
        self.space.reduction.reduce()
        return Survey(sums[0] / sums[1], sums[2], maxima.f, -maxima.minus_f / maxima.f)

    cdef bint has_shrunk(self, double share) noexcept nogil:
        """Return whether some variable is under that share of its size, but is not 0."""
        cdef double count = 0
        cdef Py_ssize_t i
        for i in range(self.space.n):
            count += 0 < fabs(self.line.v.x[i]) < share * self.scaled_size(i)
        return self.space.reduction.total(count) > 0

    # New units. Each proposal writes the factors by which they should grow, and returns whether
    # they are worth adopting.

    cdef bint propose_from_start(self, double *factors) noexcept nogil:
        """Propose |x0|, if it is widely spread and g is spread the opposite way. A variable that
        starts at 0 gets the unit over which f changes as much as over the others', but none far
        above theirs: its gradient may be mere rounding error."""
        cdef double *sums = self.space.reduction.sums
        cdef const double *x = self.line.v.x
        cdef const double *g = self.line.v.g
        cdef long long a, b, count = 0, of_a = 0, of_b = 0, aa = 0, bb = 0, ab = 0
        cdef Py_ssize_t i
        for i in range(self.space.n):
            if x[i] != 0 and g[i] != 0 and isfinite(g[i]):
                a, b = exponent(x[i]), exponent(g[i])
                count, of_a, of_b = count + 1, of_a + a, of_b + b
                aa, bb, ab = aa + a * a, bb + b * b, ab + a * b
        self.space.reduction.clear()
        sums[0], sums[1], sums[2], sums[3], sums[4], sums[5] = count, of_a, of_b, aa, bb, ab
        self.space.reduction.reduce()
        cdef double mean_x = sums[1] / sums[0], mean_g = sums[2] / sums[0]
        cdef double spread_x = sums[3] / sums[0] - mean_x * mean_x
        cdef double spread_g = sums[4] / sums[0] - mean_g * mean_g
        cdef double spread = spread_x + spread_g + 2 * (sums[5] / sums[0] - mean_x * mean_g)
        # Without units from x0, small fits take 9% more calls, and two more succeed falsely.
        if not (spread_x >= LEAST_SPREAD and spread < AGREEING_SPREAD * spread_g):
            return False
        cdef double change = exp2(mean_x + mean_g), most = exp2(mean_x + 2 * sqrt(spread_x))
        for i in range(self.space.n):
            factors[i] = fabs(x[i]) or (min(change / fabs(g[i]), most) if 0 < fabs(g[i]) < INFINITY
                                        else exp2(mean_x))
            factors[i] = START_SHARE * min(factors[i], self.width(i) or INFINITY)
        return True

    cdef bint propose_from_curvature(self, const double *curvature,
                                     double *factors) noexcept nogil:
        """Propose the lengths over which these second derivatives change f alike."""
        cdef double change = 0, least = INFINITY, most = 0, top = 0, g, size, length
        cdef double least_curvature
        cdef Py_ssize_t i
        for i in range(self.space.n):
            g = fabs(self.line.masked_entry(i)) / self.unit(i)
            if curvature[i] > 0:
                change = max(change, g * min(g / curvature[i], self.size(i) or INFINITY))
        change = change or 1
        for i in range(self.space.n):
            size, g = self.size(i), fabs(self.line.masked_entry(i)) / self.unit(i)
            least_curvature = g / (size or 1)  # Its Newton step is as long as the size.
            if not (self.line.v.x[i] * self.line.v.g[i] > 0
                    or least_curvature > LINEAR_STEP * curvature[i]):
                least_curvature = 0
            length = sqrt(change / (curvature[i] and max(curvature[i], least_curvature)))
            if not 0 < length < INFINITY:
                length = size or self.unit(i)
            else:
                least, most = min(least, length / self.unit(i)), max(most, length / self.unit(i))
            factors[i] = length / self.unit(i)
            if self.peaks != NULL:
                self.note_gradient(i, curvature[i] * PROBE_SHARE * size * self.unit(i))
        cdef bint worthwhile = self.adapts and most > LEAST_RESCALING * least
        for i in range(self.space.n):
            length = self.unit(i) * (power_of_two(factors[i]) if worthwhile else 1)
            top = max(top, curvature[i] * length * length)
        self.set_curvature(top)
        return worthwhile

    cdef void adopt(self, double *factors) noexcept nogil:
        """Round `factors` to those that it applies."""
        cdef double unit, most
        cdef Py_ssize_t i
        for i in range(self.space.n):
            unit = power_of_two(factors[i]) * self.unit(i)
            most = clamp(DBL_MAX / 4 / fabs(self.line.v.g[i]) * self.unit(i), 1, MOST_FOUND_UNIT)
            unit = power_of_two(clamp(unit, 1 / MOST_FOUND_UNIT, most))
            factors[i], self.units[i] = unit / self.unit(i), pack(unit)
        self.has_units = True
        self.scale_box()

    cdef void restore(self, const double *units, const double *sizes,
                      const double *peaks) noexcept nogil:
        """Take another run's vectors. The units come before `start`, and the others after it."""
        cdef Py_ssize_t i
        for i in range(self.space.n if self.units != NULL else 0):
            if units != NULL and self.adapts:
                self.units[i], self.has_units = pack(power_of_two(units[i])), True
            if sizes != NULL:
                self.sizes[i] = pack(sizes[i])
            if peaks != NULL:
                self.peaks[i] = pack(peaks[i])

    cdef void set_curvature(self, double curvature) noexcept nogil:
        self.curvature, self.in_doubt = curvature, False


cdef void sample_range(const Pass *p, Py_ssize_t lo, Py_ssize_t hi, double *sums,
                       double *largest) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(lo, hi):
        (<Scale>p.owner).note_size(i)
        (<Scale>p.owner).note_gradient(i, p.gradient[i])


# Keeps trial points near: in one iteration, no variable moves by more than its own size.
#
# Sizes grow with x, so a long way costs only its logarithm, and less once step after step has been
# cut short on a slope that goes on, or has found f to be a quadratic.
#
# MPI ranks learn the limit with the sums of the first trial, which saves a round in every
# iteration. Until then each keeps to its own, and if any had to, that trial is made again.

# Among many variables, some are near 0 by chance alone. So from MANY on, a size counts for at least
# FLOOR times the geometric mean of |x0|. With fewer, that falls with the square of their number.
cdef const double MANY = 10, FLOOR = 3
# A start counts as 0 if its size and its effect on f are under this share of the largest.
cdef const double AS_ZERO = 1e-6
cdef const double CLEARANCE = 4  # A limit within so many first trials has to be known exactly.


@cython.final
cdef class StepLimit:
    def __init__(self, Scale scale, bint is_on):
        self.line, self.scale, self.is_on = scale.line, scale, is_on
        self.space, self.reduction = scale.space, scale.space.reduction
        self.from_zero = <Flags>scale.space.reserve(flag_room(scale.space.n))

    cdef void start(self, bint keep_memory) noexcept nogil:
        """The start is in line.v.x."""
        cdef double largest = 0
        cdef Py_ssize_t i
        self.multiple, self.steep_steps, self.floor = NEAR, 0, 0
        self.is_exact, self.is_pending = True, False
        self.line.set_least_size(0)
        if not keep_memory:
            clear_flags(self.from_zero, self.space.n)
        for i in range(self.space.n):
            if self.scale.size(i) == 0:
                set_flag(self.from_zero, i)
            largest = max(largest, self.extent(i))
        self.first_extent = self.reduction.largest(largest)

    cdef void choose_floor(self) noexcept nogil:
        """Call it once the start has its gradient. The sizes of x_scale need no floor."""
        cdef double effect = 0
        cdef long long count = 0, exponents = 0
        cdef Py_ssize_t i
        if self.scale.is_given:
            return
        for i in range(self.space.n):
            effect = max(effect, fabs(self.line.masked_entry(i)) * self.scaled_extent(i))
        effect = self.reduction.largest(effect)
        # Without this, a start with an entry of 1e-7 or less takes 30% more calls.
        for i in range(self.space.n):
            if (self.extent(i) < AS_ZERO * self.first_extent
                    and fabs(self.line.v.g[i] * self.line.v.x[i]) < AS_ZERO * effect):
                set_flag(self.from_zero, i)
            elif not has_flag(self.from_zero, i):
                count, exponents = count + 1, exponents + exponent(self.scale.size(i))
        self.reduction.clear()
        self.reduction.sums[0], self.reduction.sums[1] = count, exponents
        self.reduction.reduce()
        # Without a floor, large problems take 29% more calls, and warm starts 55%.
        cdef double share = min(self.space.total / MANY, 1.0)
        self.floor = min(self.first_extent, FLOOR * share * share * exp2(
            self.reduction.sums[1] / (self.reduction.sums[0] or 1)))

    cdef double linear_gain(self) noexcept nogil:
        """Return the most that a convex f can fall while each variable moves by its extent."""
        cdef double gain = 0
        cdef Py_ssize_t i
        for i in range(self.space.n):
            gain += fabs(self.line.masked_entry(i)) * self.scaled_extent(i)
        return self.reduction.total(gain)

    cdef double local_rate(self) noexcept nogil:
        """Return this rank's largest entry of d over its variable's extent. It takes a pass."""
        cdef double floor, rate = 0, least = INFINITY
        cdef Py_ssize_t i
        for i in range(self.space.n):
            floor = self.scale.scaled(i, self.least_extent(i))
            rate = max(rate, fabs(self.line.v.d[i]) / max(floor, fabs(self.line.v.x[i])))
            least = min(least, floor)
        self.line.set_least_size(least)
        return rate

    cdef void apply(self, double step) noexcept nogil:
        """Limit a line whose first trial would be at that step. The pass that wrote d has found
        a bound on its rate, which will do unless it comes close to cutting the search short."""
        if not self.is_on:
            return
        self.is_pending = self.reduction.distributed and self.line.box is None
        self.rate, self.is_exact = self.line.rate, False
        if CLEARANCE * step * self.rate <= self.multiple:
            self.line.keep_near(INFINITY if self.is_pending else self.multiple / self.rate)
        elif self.is_pending:
            self.rate = self.local_rate()
            self.line.keep_near(INFINITY)
        else:
            self.refine()

    cdef void refine(self) noexcept nogil:
        self.settle_exactly(self.reduction.largest(self.local_rate()))

    cdef void settle(self, double rate) noexcept nogil:
        self.rate, self.is_pending = rate, False
        self.line.keep_near(self.multiple / rate)
