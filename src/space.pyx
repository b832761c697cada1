"""The vectors of one solve: their storage, the passes over them, and where their sums meet.

A pass adds its sums to a packet, and `reduce` makes the packet global. That is the only
place where ranks talk, so a reason to stop that arises on one rank travels in the packet too.
All packets of a solve have one length: a rank that has failed can answer any round.
"""

cimport cython
cimport numpy as cnp
from libc.math cimport INFINITY, fabs, hypot, pow, sqrt
from libc.string cimport memcpy, memset
from scipy.linalg.cython_blas cimport daxpy, ddot, dnrm2

from cgcore._core.kernels cimport CG_FUSED, CG_MEASURES, CG_SCALES, CG_STRETCH, active

cnp.import_array()

cdef enum:
    # Short enough that BLAS starts no threads and its 32-bit lengths hold, and that a block
    # of a deep memory is still in cache when the pass returns to it.
    BLOCK = 2048
    CACHE_LINE = 8  # doubles

MAXIMA = sizeof(Maxima) // sizeof(double)

cdef cg_terms NO_TERMS = cg_terms(0, NULL, NULL)


@cython.final
cdef class Space:
    def __init__(self, Py_ssize_t n, reducer=None):
        self.n = n
        # An odd number of cache lines, so that the vectors of a pass fall in different sets.
        self.stride = ((n + CACHE_LINE - 1) // CACHE_LINE | 1) * CACHE_LINE
        self.kernels = active()
        self.blocks = []
        self.reducer = reducer
        self.distributed = reducer is not None
        self.settled = True

    # Storage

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

    cdef int open_packet(self, Py_ssize_t extra) except -1:
        self.width = sizeof(Maxima) // sizeof(double) + CG_MEASURES + extra
        cdef cnp.npy_intp length = self.width
        self.packet = cnp.PyArray_ZEROS(1, &length, cnp.NPY_DOUBLE, False)
        self.maxima = <Maxima *>cnp.PyArray_DATA(self.packet)
        self.sums = <double *>(self.maxima + 1)
        return 0

    # Agreement between ranks

    cdef void clear(self) noexcept nogil:
        memset(self.maxima, 0, self.width * sizeof(double))

    cdef void reduce(self) noexcept nogil:
        # Once a failure is known to all, no rank waits for another again.
        if not self.distributed or self.agreed == FAILED:
            return
        self.maxima.signal = <int>self.raised
        self.exchange()
        self.agreed = <Signal><int>self.maxima.signal
        self.settled = True

    cdef void exchange(self) noexcept with gil:
        # Apart from `reduce`, since a function with a `with gil` block takes the GIL on every exit.
        try:
            self.reducer(self.packet)
        except BaseException as error:
            self.fail(error)
            self.maxima.signal = <int>FAILED

    cdef void signal(self, Signal signal) noexcept nogil:
        self.raised = max(self.raised, signal)
        if not self.distributed:
            self.agreed = self.raised

    cdef void settle(self) noexcept nogil:
        """Spend a round on the signals if user code has run since the last one."""
        if self.distributed and not self.settled:
            self.clear()
            self.reduce()

    cdef void fail(self, object error) noexcept:
        """Hold an exception for the driver to raise, once the other ranks know of it."""
        if self.error is None:
            self.error = error
        self.signal(FAILED)

    # Fused passes. Up to CG_FUSED older vectors ride along; more take kernels of their own.
    # They take turns in direction, so that each starts on what the last left in cache.

    cdef void measure(self, const cg_line *line, const double *gradient, cg_wanted wanted,
                      const cg_terms *older) noexcept nogil:
        cdef bint deep = older != NULL and older.count > CG_FUSED
        if deep:
            self.dots(gradient, older, self.sums + CG_MEASURES)
        if deep or older == NULL:
            older = &NO_TERMS
        cdef Py_ssize_t lo, hi = self.n
        while hi > 0:
            lo = (hi - 1) // CG_STRETCH * CG_STRETCH
            self.kernels.measure(
                lo, hi, line, gradient, &wanted, older, self.sums, &self.maxima.largest)
            hi = lo

    cdef void scale(self, const cg_line *line, const cg_scaling *job,
                    const cg_terms *older) noexcept nogil:
        if older.count <= CG_FUSED:
            self.kernels.scale(0, self.n, line, job, older, self.sums, &self.maxima.largest)
            return
        cdef cg_terms rest = cg_terms(older.count - 1, older.vectors + 1, older.weights + 1)
        cdef const double *scratch = line.point
        cdef double one = 1
        cdef cg_terms summed = cg_terms(1, &scratch, &one)
        cdef double *products = self.sums + CG_SCALES
        cdef double first
        cdef Py_ssize_t lo = 0, hi
        while lo < self.n:
            hi = min(lo + BLOCK, self.n)
            self.kernels.combine(lo, hi, older.weights[0], older.vectors[0], &rest, line.point)
            first = products[0]
            self.kernels.scale(lo, hi, line, job, &summed, self.sums, &self.maxima.largest)
            products[0] = first  # drop the product with the summed vector
            self.kernels.dots(lo, hi, line.point, older, products)
            lo = hi

    cdef void advance(self, const cg_line *line, cg_move job, const cg_terms *older) noexcept nogil:
        if older != NULL and older.count > CG_FUSED:
            self.combine(job.a, job.source, older, line.point)
            job.a, job.source, older = 1, line.point, NULL
        if older == NULL:
            older = &NO_TERMS
        cdef Py_ssize_t lo, hi = self.n
        while hi > 0:
            lo = (hi - 1) // CG_STRETCH * CG_STRETCH
            self.kernels.advance(lo, hi, line, &job, older)
            hi = lo

    cdef void dots(self, const double *u, const cg_terms *terms, double *sums) noexcept nogil:
        cdef Py_ssize_t lo = 0
        while lo < self.n:
            self.kernels.dots(lo, min(lo + BLOCK, self.n), u, terms, sums)
            lo += BLOCK

    cdef void combine(self, double a, const double *u, const cg_terms *terms,
                      double *out) noexcept nogil:
        cdef Py_ssize_t lo = 0
        while lo < self.n:
            self.kernels.combine(lo, min(lo + BLOCK, self.n), a, u, terms, out)
            lo += BLOCK

    # Lone operations

    cdef void copy(self, const double *source, double *out) noexcept nogil:
        if source != out:
            memcpy(out, source, self.n * sizeof(double))

    cdef void fill(self, double value, double *out) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.n):
            out[i] = value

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

    cdef double norm(self, const double *v, double order) noexcept nogil:
        """The global norm of any order but 0, safe from overflow. It takes up to two rounds."""
        cdef Py_ssize_t i = 0
        cdef int count, unit = 1
        cdef double sign = 1 if order > 0 else -1
        cdef double extreme = 0 if order > 0 else -INFINITY
        if order == 2:
            extreme = sqrt(self.local_dot(v, v))
            if not 1e-140 < extreme < 1e140:
                extreme = 0
                while i < self.n:
                    count = <int>min(self.n - i, <Py_ssize_t>BLOCK)
                    extreme = hypot(extreme, dnrm2(&count, <double *>v + i, &unit))
                    i += count
            if not self.distributed:
                return extreme
        else:
            for i in range(self.n):
                extreme = max(extreme, sign * fabs(v[i]))
        self.clear()
        self.maxima.largest = extreme
        self.reduce()
        cdef double unit_length = fabs(self.maxima.largest)
        if fabs(order) == INFINITY or not 0 < unit_length < INFINITY:
            return unit_length
        self.clear()
        if order == 2:
            self.sums[0] = (extreme / unit_length) * (extreme / unit_length)
        else:
            for i in range(self.n):
                self.sums[0] += pow(fabs(v[i]) / unit_length, order)
        self.reduce()
        return unit_length * (sqrt(self.sums[0]) if order == 2 else pow(self.sums[0], 1 / order))
