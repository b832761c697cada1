cimport cython
from libc.string cimport memset

from cgcore._core.linalg.bounds cimport Bounds
from cgcore._core.linalg.kernels cimport (
    NO_TERMS, cg_kernels, cg_line, cg_move, cg_scaling, cg_terms, cg_wanted
)
from cgcore._core.linalg.magnitude cimport Magnitude
from cgcore._core.linalg.passes cimport ChunkedPass, Pass, PassFunction, add_rows, run_chunk
from cgcore._core.linalg.pool cimport Pool

cpdef enum:
    # Up to so many variables, a whole matrix is cheap. The default direction then keeps two, and a
    # verification measures the Hessian. This is the one size at which a run changes its ways.
    SMALL = 48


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


cdef enum Signal:  # a reason to stop that one rank may see alone; the highest wins
    NO_SIGNAL
    OUT_OF_TIME
    CALLBACK_STOP
    FAILED

cdef struct Maxima:  # the head of a packet, reduced by max; the sums follow it
    double signal
    double f
    double minus_f
    double largest
    double rate  # of a direction; a pass finds it after `largest`


@cython.final
cdef class Reduction:
    # The packet is lent from `clear` to the next `clear`, to whoever called it.
    cdef object packet
    cdef Maxima *maxima
    cdef double *sums
    cdef Py_ssize_t width

    cdef object prepare  # gives `allreduce` for a packet
    cdef object allreduce  # makes the packet global, in place
    cdef bint distributed
    cdef Signal raised  # on this rank
    cdef Signal agreed  # the same on all ranks, so the only one that a decision may read
    cdef bint settled  # no user code has run since the last round
    cdef object error  # the first exception, until the driver takes it

    cdef int open(self, Py_ssize_t extra) except -1
    cdef void start(self) noexcept nogil
    cdef void exchange(self) noexcept with gil
    cdef void fail(self, object error) noexcept
    cdef void fail_everywhere(self, object error) noexcept
    cdef object take_error(self)

    cdef inline void clear(self) noexcept nogil:
        memset(self.maxima, 0, self.width * sizeof(double))

    cdef inline void reduce(self) noexcept nogil:
        # Once a failure is known to all, no rank waits for another again.
        if not self.distributed or self.agreed == FAILED:
            return
        self.maxima.signal = <int>self.raised
        self.exchange()
        self.agreed = <Signal><int>self.maxima.signal
        self.settled = True

    cdef inline double total(self, double share) noexcept nogil:
        """One round for one sum."""
        self.clear()
        self.sums[0] = share
        self.reduce()
        return self.sums[0]

    cdef inline double largest(self, double value) noexcept nogil:
        """One round for one maximum."""
        self.clear()
        self.maxima.largest = value
        self.reduce()
        return self.maxima.largest

    cdef inline void signal(self, Signal signal) noexcept nogil:
        self.raised = max(self.raised, signal)
        if not self.distributed:
            self.agreed = self.raised

    cdef inline void expect_signals(self) noexcept nogil:
        """User code is about to run, with no round of sums to follow it."""
        self.settled = False

    cdef inline void settle(self) noexcept nogil:
        """Spend a round on the signals, if any are expected."""
        if self.distributed and not self.settled:
            self.clear()
            self.reduce()


@cython.final
cdef class Box:
    cdef Space space
    cdef object lower, upper  # each a scalar, a vector, or a row of either for each start
    cdef Bounds user, scaled  # both point into those

    cdef void select(self, Py_ssize_t row) noexcept nogil
    cdef void set_units(self, const Magnitude *units) noexcept nogil
    cdef void clip(self, double *x) noexcept nogil
    cdef double feasible_move(self, Py_ssize_t i, double x, double move) noexcept nogil
    cdef bint move_inside(self, double *x) noexcept nogil
