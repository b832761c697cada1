"""The vectors of one solve: their storage, and the passes over them.

A pass adds its sums to the packet of `reduction`, which then makes them global.
"""

cimport cython
cimport numpy as cnp
from cpython.buffer cimport PyBUF_SIMPLE, PyBUF_WRITABLE, PyBuffer_Release, PyObject_GetBuffer
from libc.math cimport INFINITY, fabs, hypot, isfinite, isnan, pow, sqrt
from scipy.linalg.cython_blas cimport daxpy, ddot, dnrm2

from cgcore._core.linalg.arrays cimport data
from cgcore._core.linalg.bounds cimport clamp, lower_bound, upper_bound
from cgcore._core.linalg.kernels cimport (
    CG_CLIPPED_SLOPE, CG_MEASURES, CG_SCALES, CG_STRETCH, cg_box, cg_line, cg_move, cg_scaling,
    cg_terms, cg_wanted
)
from cgcore._core.linalg.magnitude cimport Magnitude
from cgcore._core.linalg.passes cimport (
    BLOCK, CACHE_LINE, CHUNKS_PER_THREAD, Pass, advance_range, choose_kernels, combine_range,
    copy_range, dots_range, fill_range, largest_range, mask_range, measure_box_range, measure_range,
    place_box_range, place_range, project_range, scale_box_range, scale_range, times_units_range
)
from cgcore._core.linalg.pool cimport Pool

cnp.import_array()

# The square of a norm beyond this, or its inverse, loses digits.
cdef const double SAFE_NORM = 1e140


@cython.final
cdef class Space:
    def __init__(self, Py_ssize_t n, prepare_allreduce=None, threads=1, first=0, total=None):
        self.n, self.first, self.total = n, first, total or n
        # An odd number of cache lines, so that the vectors of a pass fall in different sets.
        self.stride = ((n + CACHE_LINE - 1) // CACHE_LINE | 1) * CACHE_LINE
        self.kernels = choose_kernels(n)
        self.reduction = Reduction(prepare_allreduce)
        self.blocks = []
        if n > CG_STRETCH:
            self.chunked.n, self.chunked.chunks = n, (n - 1) // CG_STRETCH + 1
            self.pool = Pool(max(1, min(threads, self.chunked.chunks // CHUNKS_PER_THREAD)))

    # Storage

    cdef int open(self, Py_ssize_t extra) except -1:
        """Make room for the sums of a measuring pass and `extra` more."""
        self.reduction.open(extra)
        if self.pool is not None:
            self.chunked.row_length = ((CG_MEASURES + extra + 1) // CACHE_LINE + 1) * CACHE_LINE
            self.chunked.rows = <double *>self.reserve(
                self.chunked.chunks * self.chunked.row_length)
        return 0

    cdef void *reserve(self, object doubles) except NULL:
        """Aligned room that lives as long as this space. NumPy owns it, so tracemalloc sees it."""
        if doubles > 2**56:
            raise MemoryError(f"{doubles} numbers exceed the address space")
        cdef cnp.npy_intp length = doubles + CACHE_LINE
        block = cnp.PyArray_EMPTY(1, &length, cnp.NPY_DOUBLE, False)
        self.blocks.append(block)
        cdef size_t address = <size_t>cnp.PyArray_DATA(block)
        return <void *>(address + (-address) % (CACHE_LINE * sizeof(double)))

    cdef double *allocate(self, object vectors) except NULL:
        """Vectors that lie `stride` apart."""
        return <double *>self.reserve(vectors * self.stride)

    # Passes. They take turns in direction, so that each starts on what the last left in cache.

    cdef void measure(self, const cg_line *line, double step, const double *gradient,
                      cg_wanted wanted, const cg_terms *older) noexcept nogil:
        cdef Pass p
        self.prepare(&p, line, older)
        p.step, p.gradient, p.wanted = step, gradient, wanted
        if self.box == NULL:
            self.run(measure_range, &p, True, CG_MEASURES + p.older.count)
        else:
            self.run(measure_box_range, &p, True, CG_MEASURES + 2 * p.older.count + 1)

    cdef void scale(self, const cg_line *line, double step, const cg_scaling *job,
                    const cg_terms *older) noexcept nogil:
        cdef Pass p
        self.prepare(&p, line, older)
        p.step, p.scaling = step, job
        self.run(scale_range if self.box == NULL else scale_box_range, &p, False,
                 CG_SCALES + p.older.count)

    cdef void advance(self, const cg_line *line, const cg_move *job,
                      const cg_terms *older) noexcept nogil:
        cdef Pass p
        self.prepare(&p, line, older)
        p.move, self.reduction.maxima.rate = job, 0
        self.run(advance_range, &p, True)

    cdef void project(self, const cg_line *line, const cg_move *job, const cg_terms *older,
                      bint clips) noexcept nogil:
        cdef Pass p
        self.prepare(&p, line, older)
        p.move, p.clips = job, clips
        self.run(project_range, &p, True, CG_CLIPPED_SLOPE + 1)

    cdef void place(self, const cg_line *line, double step, double *out) noexcept nogil:
        cdef Pass p
        self.prepare(&p, line, NULL)
        p.step, p.out = step, out
        self.run(place_range if self.box == NULL else place_box_range, &p, False)

    cdef void mask(self, const cg_line *line, double step, const double *gradient,
                   double *out) noexcept nogil:
        cdef Pass p
        self.prepare(&p, line, NULL)
        p.step, p.gradient, p.out = step, gradient, out
        self.run(mask_range, &p, False)

    cdef void dots(self, const double *u, const cg_terms *terms, double *sums) noexcept nogil:
        cdef Pass p
        self.prepare(&p, NULL, terms)
        p.gradient = u
        self.run(dots_range, &p, False, terms.count, sums)

    cdef void dot(self, const double *u, const double *v, double *sum) noexcept nogil:
        cdef cg_terms terms = cg_terms(1, &v, NULL)
        self.dots(u, &terms, sum)

    cdef void combine(self, double a, const double *u, const cg_terms *terms,
                      double *out) noexcept nogil:
        cdef Pass p
        self.prepare(&p, NULL, terms)
        p.step, p.gradient, p.out = a, u, out
        self.run(combine_range, &p, False)

    cdef void add(self, double a, const double *u, double *out) noexcept nogil:
        """out += a u"""
        cdef cg_terms terms = cg_terms(1, &u, &a)
        self.combine(1, out, &terms, out)

    cdef void copy(self, const double *source, double *out) noexcept nogil:
        cdef Pass p
        p.gradient, p.out = source, out
        if source != out:
            self.run(copy_range, &p, False)

    cdef void fill(self, double value, double *out) noexcept nogil:
        cdef Pass p
        p.step, p.out = value, out
        self.run(fill_range, &p, False)

    cdef void times_units(self, const double *v, const Magnitude *units,
                          double *out) noexcept nogil:
        cdef Pass p
        p.gradient, p.units, p.out = v, units, out
        self.run(times_units_range, &p, False)

    cdef double local_largest(self, const double *v) noexcept nogil:
        """This rank's max|v|. It takes the packet."""
        cdef Pass p
        p.gradient = v
        self.reduction.clear()
        self.run(largest_range, &p, False)
        return self.reduction.maxima.largest

    # Lone operations, on the caller's thread

    cdef void divide(self, const double *u, const double *v, double *out) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.n):
            out[i] = u[i] / v[i]

    cdef void multiply(self, const double *u, const double *v, double *out) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.n):
            out[i] = u[i] * v[i]

    cdef void axpy(self, double a, const double *u, double *out) noexcept nogil:
        cdef Py_ssize_t lo = 0
        cdef int count, unit = 1
        while lo < self.n:
            count = <int>min(self.n - lo, <Py_ssize_t>BLOCK)
            daxpy(&count, &a, <double *>u + lo, &unit, out + lo, &unit)
            lo += count

    cdef double local_dot(self, const double *u, const double *v) noexcept nogil:
        """This rank's share of u'v."""
        cdef Py_ssize_t lo = 0
        cdef int count, unit = 1
        cdef double total = 0
        while lo < self.n:
            count = <int>min(self.n - lo, <Py_ssize_t>BLOCK)
            total += ddot(&count, <double *>u + lo, &unit, <double *>v + lo, &unit)
            lo += count
        return total

    cdef bint all_finite(self, const double *v) noexcept nogil:
        """On every rank."""
        cdef double count = 0
        cdef Py_ssize_t i
        for i in range(self.n):
            count += not isfinite(v[i])
        return self.reduction.total(count) == 0

    cdef double norm(self, const double *v, double order) noexcept nogil:
        """The global norm of any order but 0, safe from overflow. It takes up to two rounds."""
        cdef Py_ssize_t i = 0
        cdef int count, unit = 1
        cdef double extreme = -INFINITY
        if order == 2:
            extreme = sqrt(self.local_dot(v, v))
            if not 1 / SAFE_NORM < extreme < SAFE_NORM:
                extreme = 0
                while i < self.n:
                    count = <int>min(self.n - i, <Py_ssize_t>BLOCK)
                    extreme = hypot(extreme, dnrm2(&count, <double *>v + i, &unit))
                    i += count
            if not self.reduction.distributed:
                return extreme
        elif order > 0:
            extreme = self.local_largest(v)
        else:
            for i in range(self.n):
                extreme = max(extreme, -fabs(v[i]))
        cdef double unit_length = fabs(self.reduction.largest(extreme))
        if fabs(order) == INFINITY or not 0 < unit_length < INFINITY:
            return unit_length
        cdef double share = 0
        if order == 2:
            share = (extreme / unit_length) * (extreme / unit_length)
        else:
            for i in range(self.n):
                share += pow(fabs(v[i]) / unit_length, order)
        cdef double total = self.reduction.total(share)
        return unit_length * (sqrt(total) if order == 2 else pow(total, 1 / order))


# Where the sums of the passes meet, and the only place where MPI ranks talk.
#
# A reason to stop that arises on one rank travels in the same packet as the sums. All packets of
# a solve have one length, so a rank that has failed can answer any round.

MAXIMA = sizeof(Maxima) // sizeof(double)


def combine_packets(incoming, kept, datatype):
    """The MPI operation. It is compiled so that no signal handler can run, and raise, inside it:
    mpi4py would abort the job."""
    cdef Py_buffer a, b
    cdef Py_ssize_t i
    cdef double value
    PyObject_GetBuffer(incoming, &a, PyBUF_SIMPLE)
    PyObject_GetBuffer(kept, &b, PyBUF_WRITABLE)
    cdef double *out = <double *>b.buf
    for i in range(a.len // <Py_ssize_t>sizeof(double)):
        value = (<double *>a.buf)[i]
        if i >= <Py_ssize_t>(sizeof(Maxima) // sizeof(double)):
            out[i] += value
        elif value > out[i] or isnan(value):
            out[i] = value
    PyBuffer_Release(&a)
    PyBuffer_Release(&b)


@cython.final
cdef class Reduction:
    def __init__(self, prepare):
        self.prepare, self.distributed, self.settled = prepare, prepare is not None, True

    cdef int open(self, Py_ssize_t extra) except -1:
        """Make room for the sums of a measuring pass and `extra` more."""
        self.width = sizeof(Maxima) // sizeof(double) + CG_MEASURES + extra
        cdef cnp.npy_intp length = self.width
        self.packet = cnp.PyArray_ZEROS(1, &length, cnp.NPY_DOUBLE, False)
        self.maxima = <Maxima *>cnp.PyArray_DATA(self.packet)
        self.sums = <double *>(self.maxima + 1)
        if self.distributed:
            self.allreduce = self.prepare(self.packet)
        return 0

    cdef void start(self) noexcept nogil:
        self.raised = self.agreed = NO_SIGNAL

    cdef void exchange(self) noexcept with gil:
        # Apart from `reduce`, since a function with a `with gil` block takes the GIL on every exit.
        try:
            self.allreduce()
        except BaseException as error:
            self.fail(error)
            self.maxima.signal = <int>FAILED

    cdef void fail(self, object error) noexcept:
        """Hold an exception for the driver to raise, once the other ranks know of it."""
        if self.error is None:
            self.error = error
        self.signal(FAILED)

    cdef void fail_everywhere(self, object error) noexcept:
        """The same for an error that every rank finds in the same sums."""
        self.fail(error)
        self.agreed = FAILED

    cdef object take_error(self):
        error, self.error = self.error, None
        return error


# Owns the bounds of a solve, and keeps single points and moves within them.

# A start leaves a singular bound by this share of the box, or else of |x|.
cdef const double INWARD_SHARE = 1e-2


@cython.final
cdef class Box:
    def __init__(self, Space space):
        self.space = space
        space.box = &self.scaled

    def set(self, cnp.ndarray lower, cnp.ndarray upper):
        """Contiguous float64 arrays of shape (1 or rows, 1 or n), which nobody else changes."""
        self.lower, self.upper = lower, upper
        self.select(0)

    cdef void select(self, Py_ssize_t row) noexcept nogil:
        cdef cg_box *given = &self.user.given
        given.lower = side(<cnp.ndarray>self.lower, row, &given.low)
        given.upper = side(<cnp.ndarray>self.upper, row, &given.high)
        self.scaled.given = given[0]

    def select_row(self, Py_ssize_t row):
        self.select(row)

    cdef void set_units(self, const Magnitude *units) noexcept nogil:
        self.scaled.units = units

    cdef void clip(self, double *x) noexcept nogil:
        """In the user's units."""
        cdef Py_ssize_t i
        for i in range(self.space.n):
            x[i] = clamp(x[i], lower_bound(&self.user, i), upper_bound(&self.user, i))

    cdef double feasible_move(self, Py_ssize_t i, double x, double move) noexcept nogil:
        """A move of that size, reversed or shortened to fit."""
        cdef double above = upper_bound(&self.scaled, i) - x
        cdef double below = lower_bound(&self.scaled, i) - x
        if below <= move <= above:
            return move
        return min(fabs(move), above) if above >= -below else max(-fabs(move), below)

    cdef bint move_inside(self, double *x) noexcept nogil:
        """Move each variable that lies on a bound a little way in. Return whether any has."""
        cdef double lower, upper, move, count = 0
        cdef Py_ssize_t i
        for i in range(self.space.n):
            lower, upper = lower_bound(&self.scaled, i), upper_bound(&self.scaled, i)
            if lower < upper and not lower < x[i] < upper:
                move = INWARD_SHARE * min(upper - lower, fabs(x[i]) or 1)
                x[i] += move if x[i] == lower else -move
                count += 1
        return self.space.reduction.total(count) > 0


cdef inline const double *side(cnp.ndarray bounds, Py_ssize_t row, double *scalar) noexcept nogil:
    cdef Py_ssize_t width = cnp.PyArray_DIM(bounds, 1)
    cdef const double *entries = <const double *>cnp.PyArray_DATA(bounds)
    if cnp.PyArray_DIM(bounds, 0) > 1:
        entries += row * width
    scalar[0] = entries[0] if width else 0
    if width == 1:
        return NULL
    return entries


# For the facade, where NumPy would take longer than a small solve. Each side of the bounds is an
# array as for Box.set.
def holds_only(array, double value):
    cdef cnp.ndarray flat = cnp.PyArray_FROM_OTF(array, cnp.NPY_DOUBLE, cnp.NPY_ARRAY_IN_ARRAY)
    cdef Py_ssize_t i
    for i in range(cnp.PyArray_SIZE(flat)):
        if data(flat)[i] != value:
            return False
    return True


cdef inline double entry(cnp.ndarray side, Py_ssize_t i) noexcept:
    """For the i-th of all the variables of all the starts."""
    cdef Py_ssize_t size = cnp.PyArray_DIM(side, 0) * cnp.PyArray_DIM(side, 1)
    return data(side)[i if i < size else 0 if size == 1 else i % size]


def are_ordered(cnp.ndarray lower, cnp.ndarray upper):
    """Whether each variable has some finite value within its bounds."""
    cdef Py_ssize_t i, count = max(lower.size, upper.size) if lower.size and upper.size else 0
    cdef double low, high
    for i in range(count):
        low, high = entry(lower, i), entry(upper, i)
        if not (low <= high and low < INFINITY and high > -INFINITY):
            return False
    return True


def mark_active(cnp.ndarray x, cnp.ndarray lower, cnp.ndarray upper):
    """`x` is contiguous."""
    mask = cnp.PyArray_EMPTY(cnp.PyArray_NDIM(x), cnp.PyArray_DIMS(x), cnp.NPY_INT8, False)
    cdef signed char *out = <signed char *>cnp.PyArray_DATA(mask)
    cdef Py_ssize_t i
    for i in range(cnp.PyArray_SIZE(x)):
        out[i] = -1 if data(x)[i] <= entry(lower, i) else data(x)[i] >= entry(upper, i)
    return mask
