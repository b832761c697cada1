"""The passes over the vectors, each as a function of a range of elements.

A pass adds to the sums that it is given and writes only its own range, so the ranges can be
shared among threads. Up to CG_FUSED older vectors ride along in a fused kernel; more take
kernels of their own, block by block.
"""

from libc.math cimport fabs
from libc.string cimport memcpy

from cgcore._core.linalg.kernels cimport (
    CG_FUSED, CG_MEASURES, CG_SCALES, NO_TERMS, cg_move, cg_terms
)
from cgcore._core.linalg.magnitude cimport Magnitude, unpack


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
