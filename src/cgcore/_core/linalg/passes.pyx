"""The passes over the vectors, each as a function of a range of elements.

A pass adds to the sums that it is given and writes only its own range, so the ranges can be
shared among threads. Up to CG_FUSED older vectors ride along in a fused kernel; more take
kernels of their own, block by block.
"""

from libc.math cimport fabs
from libc.string cimport memcpy, memset

from cgcore._core.linalg.bounds cimport BlockOfBounds, for_block
from cgcore._core.linalg.kernels cimport (
    CG_BOX_BLOCK, CG_FUSED, CG_MEASURES, CG_SCALES, CG_STRETCH, NO_TERMS, cg_kernels, cg_level,
    cg_move, cg_terms
)
from cgcore._core.linalg.magnitude cimport Magnitude, unpack

import os


cdef void measure_range(const Pass *p, Py_ssize_t lo, Py_ssize_t hi, double *sums,
                        double *largest) noexcept nogil:
    cdef const cg_terms *fused = p.older
    if p.older.count > CG_FUSED:
        dots_range(p, lo, hi, sums + CG_MEASURES, largest)
        fused = &NO_TERMS
    p.kernels.measure(lo, hi, p.line, p.gradient, &p.wanted, fused, sums, largest)


cdef void scale_range(const Pass *p, Py_ssize_t lo, Py_ssize_t hi, double *sums,
                      double *largest) noexcept nogil:
    cdef const cg_terms *older = p.older
    if older.count <= CG_FUSED:
        p.kernels.scale(lo, hi, p.line, p.scaling, older, sums, largest)
        return
    cdef cg_terms rest = cg_terms(older.count - 1, older.vectors + 1, older.weights + 1)
    cdef const double *scratch = p.line.point
    cdef double one = 1, first
    cdef cg_terms summed = cg_terms(1, &scratch, &one)
    cdef Py_ssize_t end
    while lo < hi:
        end = min(lo + BLOCK, hi)
        p.kernels.combine(lo, end, older.weights[0], older.vectors[0], &rest, p.line.point)
        first = sums[CG_SCALES]
        p.kernels.scale(lo, end, p.line, p.scaling, &summed, sums, largest)
        sums[CG_SCALES] = first  # drop the product with the summed vector
        p.kernels.dots(lo, end, scratch, older, sums + CG_SCALES)
        lo = end


cdef void advance_range(const Pass *p, Py_ssize_t lo, Py_ssize_t hi, double *sums,
                        double *largest) noexcept nogil:
    if p.older.count <= CG_FUSED:
        p.kernels.advance(lo, hi, p.line, p.move, p.older, largest)
        return
    cdef cg_move move = p.move[0]
    cdef Py_ssize_t end
    move.a, move.source = 1, p.line.point
    while lo < hi:
        end = min(lo + BLOCK, hi)
        p.kernels.combine(lo, end, p.move.a, p.move.source, p.older, p.line.point)
        p.kernels.advance(lo, end, p.line, &move, &NO_TERMS, largest)
        lo = end


cdef void place_range(const Pass *p, Py_ssize_t lo, Py_ssize_t hi, double *sums,
                      double *largest) noexcept nogil:
    p.kernels.place(lo, hi, p.line, p.step, p.out)


cdef void dots_range(const Pass *p, Py_ssize_t lo, Py_ssize_t hi, double *sums,
                     double *largest) noexcept nogil:
    while lo < hi:
        p.kernels.dots(lo, min(lo + BLOCK, hi), p.gradient, p.older, sums)
        lo += BLOCK


cdef void combine_range(const Pass *p, Py_ssize_t lo, Py_ssize_t hi, double *sums,
                        double *largest) noexcept nogil:
    while lo < hi:
        p.kernels.combine(lo, min(lo + BLOCK, hi), p.step, p.gradient, p.older, p.out)
        lo += BLOCK


cdef void copy_range(const Pass *p, Py_ssize_t lo, Py_ssize_t hi, double *sums,
                     double *largest) noexcept nogil:
    memcpy(p.out + lo, p.gradient + lo, (hi - lo) * sizeof(double))


cdef void fill_range(const Pass *p, Py_ssize_t lo, Py_ssize_t hi, double *sums,
                     double *largest) noexcept nogil:
    cdef double *out = p.out
    cdef double value = p.step
    cdef Py_ssize_t i
    for i in range(lo, hi):
        out[i] = value


cdef void largest_range(const Pass *p, Py_ssize_t lo, Py_ssize_t hi, double *sums,
                        double *largest) noexcept nogil:
    cdef double top = largest[0]
    cdef Py_ssize_t i
    for i in range(lo, hi):
        top = max(top, fabs(p.gradient[i]))
    largest[0] = top


cdef void times_units_range(const Pass *p, Py_ssize_t lo, Py_ssize_t hi, double *sums,
                            double *largest) noexcept nogil:
    cdef const double *v = p.gradient
    cdef const Magnitude *units = p.units
    cdef double *out = p.out
    cdef Py_ssize_t i
    for i in range(lo, hi):
        out[i] = v[i] * unpack(units[i])


# The passes within a box, by blocks. The scaling pass also finishes the move, since it has to find
# x anyway.

cdef void place_box_range(const Pass *p, Py_ssize_t lo, Py_ssize_t hi, double *sums,
                          double *largest) noexcept nogil:
    cdef BlockOfBounds room
    cdef Py_ssize_t end
    while lo < hi:
        end = min(lo + CG_BOX_BLOCK, hi)
        p.kernels.place_box(lo, end, p.line, for_block(p.box, lo, end, &room), p.step, p.out)
        lo = end


cdef void measure_box_range(const Pass *p, Py_ssize_t lo, Py_ssize_t hi, double *sums,
                            double *largest) noexcept nogil:
    cdef BlockOfBounds room
    cdef Py_ssize_t end
    while lo < hi:
        end = min(lo + CG_BOX_BLOCK, hi)
        p.kernels.measure_box(lo, end, p.line, for_block(p.box, lo, end, &room), p.step,
                              p.gradient, &p.wanted, p.older, sums, largest)
        lo = end


cdef void mask_range(const Pass *p, Py_ssize_t lo, Py_ssize_t hi, double *sums,
                     double *largest) noexcept nogil:
    cdef BlockOfBounds room
    cdef Py_ssize_t end
    while lo < hi:
        end = min(lo + CG_BOX_BLOCK, hi)
        p.kernels.mask_box(lo, end, p.line, for_block(p.box, lo, end, &room), p.step, p.gradient,
                           NULL, p.out)
        lo = end


cdef void scale_box_range(const Pass *p, Py_ssize_t lo, Py_ssize_t hi, double *sums,
                          double *largest) noexcept nogil:
    cdef double *q = p.line.point
    cdef BlockOfBounds room
    cdef Py_ssize_t end
    while lo < hi:
        end = min(lo + CG_BOX_BLOCK, hi)
        p.kernels.mask_box(lo, end, p.line, for_block(p.box, lo, end, &room), p.step,
                           p.scaling.gradient, p.scaling.y, q)
        if p.older.count:
            p.kernels.combine(lo, end, 1, q, p.older, q)
        p.kernels.scale_box(lo, end, p.line, p.scaling, sums)
        p.kernels.dots(lo, end, q, p.older, sums + CG_SCALES)
        lo = end


cdef void project_range(const Pass *p, Py_ssize_t lo, Py_ssize_t hi, double *sums,
                        double *largest) noexcept nogil:
    cdef cg_move move = p.move[0]
    cdef BlockOfBounds room
    cdef Py_ssize_t end
    if p.older.count:
        move.a, move.source = 1, p.line.point
    while lo < hi:
        end = min(lo + CG_BOX_BLOCK, hi)
        if p.older.count:
            p.kernels.combine(lo, end, p.move.a, p.move.source, p.older, p.line.point)
        p.kernels.project_box(lo, end, p.line, for_block(p.box, lo, end, &room), &move, p.clips,
                              sums, largest)
        lo = end


# A long pass, in chunks of CG_STRETCH elements.
#
# Each chunk has its own sums, and they are added in order afterwards. So the result has the same
# bits whichever threads took which chunks, and however many there are.

cdef void run_chunk(void *argument, Py_ssize_t chunk) noexcept nogil:
    cdef const ChunkedPass *job = <ChunkedPass *>argument
    if job.backwards:
        chunk = job.chunks - 1 - chunk
    cdef double *row = job.rows + chunk * job.row_length
    cdef Py_ssize_t lo = chunk * CG_STRETCH
    memset(row, 0, (2 + job.sums) * sizeof(double))
    job.function(job.arguments, lo, min(lo + CG_STRETCH, job.n), row + 2, row)


cdef void add_rows(const ChunkedPass *job, double *sums, double *largest) noexcept nogil:
    cdef const double *row
    cdef Py_ssize_t chunk, i
    for chunk in range(job.chunks):
        row = job.rows + chunk * job.row_length
        largest[0], largest[1] = max(largest[0], row[0]), max(largest[1], row[1])
        for i in range(job.sums):
            sums[i] += row[2 + i]


# The SIMD level of the kernels. A solve keeps the level that was active when it was set up.
cdef const cg_kernels *active
cdef const cg_kernels *baseline = cg_level(0)
cdef const cg_kernels *second = cg_level(1)


cdef const cg_kernels *choose_kernels(Py_ssize_t n) noexcept:
    """On a few variables, wider registers would only add the work of filling them in part."""
    if n <= 2 or active == baseline:
        return baseline
    return second if n <= 4 else active


def simd_levels():
    """The levels that this processor runs, slowest first."""
    names = []
    while cg_level(len(names)) != NULL:
        names.append(cg_level(len(names)).name.decode())
    return names


def simd_level():
    return active.name.decode()


def use_simd_level(name):
    global active
    names = simd_levels()
    if name not in names:
        raise ValueError(
            f"CGCORE_SIMD must be one of {', '.join(names)} on this processor, not {name!r}")
    active = cg_level(names.index(name))


use_simd_level(os.environ.get("CGCORE_SIMD") or simd_levels().pop())
