cimport cython

from cgcore._core.linalg.bounds cimport Bounds
from cgcore._core.linalg.chunks cimport ChunkedPass, add_rows, run_chunk
from cgcore._core.linalg.kernels cimport (
    NO_TERMS, cg_kernels, cg_line, cg_move, cg_scaling, cg_terms, cg_wanted
)
from cgcore._core.linalg.magnitude cimport Magnitude
from cgcore._core.linalg.passes cimport Pass, PassFunction
from cgcore._core.linalg.pool cimport Pool
from cgcore._core.linalg.reduction cimport Reduction


@cython.final
cdef class Space:
    cdef Py_ssize_t n  # this rank's variables
    cdef Py_ssize_t first, total  # the variables of the ranks before it, and of all
    cdef Py_ssize_t stride  # between the vectors of one allocation
    cdef const cg_kernels *kernels
    cdef const Bounds *box  # that the passes keep to, or NULL; a Box owns it
    cdef Reduction reduction
    cdef list blocks  # owns all storage
    cdef Pool pool  # None if one chunk holds all
    cdef ChunkedPass chunked

    cdef int open(self, Py_ssize_t extra) except -1
    cdef void *reserve(self, object doubles) except NULL
    cdef double *allocate(self, object vectors) except NULL
    cdef void measure(self, const cg_line *line, double step, const double *gradient,
                      cg_wanted wanted, const cg_terms *older) noexcept nogil
    cdef void scale(self, const cg_line *line, double step, const cg_scaling *job,
                    const cg_terms *older) noexcept nogil
    cdef void advance(self, const cg_line *line, const cg_move *job,
                      const cg_terms *older) noexcept nogil
    cdef void project(self, const cg_line *line, const cg_move *job, const cg_terms *older,
                      bint clips) noexcept nogil
    cdef void place(self, const cg_line *line, double step, double *out) noexcept nogil
    cdef void mask(self, const cg_line *line, double step, const double *gradient,
                   double *out) noexcept nogil
    cdef void dots(self, const double *u, const cg_terms *terms, double *sums) noexcept nogil
    cdef void dot(self, const double *u, const double *v, double *sum) noexcept nogil
    cdef void combine(self, double a, const double *u, const cg_terms *terms,
                      double *out) noexcept nogil
    cdef void add(self, double a, const double *u, double *out) noexcept nogil
    cdef void copy(self, const double *source, double *out) noexcept nogil
    cdef void fill(self, double value, double *out) noexcept nogil
    cdef void times_units(self, const double *v, const Magnitude *units,
                          double *out) noexcept nogil
    cdef double local_largest(self, const double *v) noexcept nogil
    cdef void divide(self, const double *u, const double *v, double *out) noexcept nogil
    cdef void multiply(self, const double *u, const double *v, double *out) noexcept nogil
    cdef void axpy(self, double a, const double *u, double *out) noexcept nogil
    cdef double local_dot(self, const double *u, const double *v) noexcept nogil
    cdef double norm(self, const double *v, double order) noexcept nogil
    cdef bint all_finite(self, const double *v) noexcept nogil

    cdef inline void prepare(self, Pass *p, const cg_line *line,
                             const cg_terms *older) noexcept nogil:
        p.kernels, p.box, p.line = self.kernels, self.box, line
        p.older = older
        if older == NULL:
            p.older = &NO_TERMS

    cdef inline void run(self, PassFunction function, const Pass *p, bint backwards,
                         Py_ssize_t count=0, double *sums=NULL) noexcept nogil:
        """The pass adds to `count` sums: those of the packet, unless others are given."""
        if sums == NULL:
            sums = self.reduction.sums
        if self.pool is None:
            function(p, 0, self.n, sums, &self.reduction.maxima.largest)
            return
        self.chunked.function, self.chunked.arguments = function, p
        self.chunked.backwards, self.chunked.sums = backwards, count
        self.pool.run(run_chunk, &self.chunked, self.chunked.chunks)
        add_rows(&self.chunked, sums, &self.reduction.maxima.largest)
