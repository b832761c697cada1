"""The passes within a box, by blocks. The scaling pass also finishes the move, since it has to find
x anyway.
"""

from cgcore._core.linalg.bounds cimport BlockOfBounds, for_block
from cgcore._core.linalg.kernels cimport CG_BOX_BLOCK, CG_SCALES, cg_move
from cgcore._core.linalg.passes cimport Pass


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
