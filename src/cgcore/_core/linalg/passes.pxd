from cgcore._core.linalg.bounds cimport Bounds
from cgcore._core.linalg.kernels cimport (
    cg_kernels, cg_line, cg_move, cg_scaling, cg_terms, cg_wanted
)
from cgcore._core.linalg.magnitude cimport Magnitude

cdef enum:
    # Short enough that BLAS starts no threads and its 32-bit lengths hold, and that a block
    # of a deep memory is still in cache when the pass returns to it.
    BLOCK = 2048

cdef struct Pass:  # the arguments of every pass; each reads those that it needs
    const cg_kernels *kernels
    const cg_line *line
    const Bounds *box
    const cg_terms *older
    const double *gradient  # or any other vector to read
    double *out
    const Magnitude *units
    void *owner  # of a pass that is written elsewhere
    double step
    bint clips
    cg_wanted wanted
    const cg_scaling *scaling  # never copied: to read a struct that was just written stalls
    const cg_move *move

ctypedef void (*PassFunction)(const Pass *p, Py_ssize_t lo, Py_ssize_t hi, double *sums,
                              double *largest) noexcept nogil

cdef void measure_range(const Pass *p, Py_ssize_t lo, Py_ssize_t hi, double *sums,
                        double *largest) noexcept nogil
cdef void scale_range(const Pass *p, Py_ssize_t lo, Py_ssize_t hi, double *sums,
                      double *largest) noexcept nogil
cdef void advance_range(const Pass *p, Py_ssize_t lo, Py_ssize_t hi, double *sums,
                        double *largest) noexcept nogil
cdef void place_range(const Pass *p, Py_ssize_t lo, Py_ssize_t hi, double *sums,
                      double *largest) noexcept nogil
cdef void dots_range(const Pass *p, Py_ssize_t lo, Py_ssize_t hi, double *sums,
                     double *largest) noexcept nogil
cdef void combine_range(const Pass *p, Py_ssize_t lo, Py_ssize_t hi, double *sums,
                        double *largest) noexcept nogil
cdef void copy_range(const Pass *p, Py_ssize_t lo, Py_ssize_t hi, double *sums,
                     double *largest) noexcept nogil
cdef void fill_range(const Pass *p, Py_ssize_t lo, Py_ssize_t hi, double *sums,
                     double *largest) noexcept nogil
cdef void largest_range(const Pass *p, Py_ssize_t lo, Py_ssize_t hi, double *sums,
                        double *largest) noexcept nogil
cdef void times_units_range(const Pass *p, Py_ssize_t lo, Py_ssize_t hi, double *sums,
                            double *largest) noexcept nogil


cdef void place_box_range(const Pass *p, Py_ssize_t lo, Py_ssize_t hi, double *sums,
                          double *largest) noexcept nogil
cdef void measure_box_range(const Pass *p, Py_ssize_t lo, Py_ssize_t hi, double *sums,
                            double *largest) noexcept nogil
cdef void mask_range(const Pass *p, Py_ssize_t lo, Py_ssize_t hi, double *sums,
                     double *largest) noexcept nogil
cdef void scale_box_range(const Pass *p, Py_ssize_t lo, Py_ssize_t hi, double *sums,
                          double *largest) noexcept nogil
cdef void project_range(const Pass *p, Py_ssize_t lo, Py_ssize_t hi, double *sums,
                        double *largest) noexcept nogil


cdef enum:
    CACHE_LINE = 8  # A cache line holds so many doubles.
    CHUNKS_PER_THREAD = 2  # With fewer, waking a thread takes as long as it saves.

cdef struct ChunkedPass:
    PassFunction function
    const Pass *arguments
    Py_ssize_t n, chunks
    bint backwards
    double *rows  # one for each chunk: its two maxima, then its sums
    Py_ssize_t row_length, sums

cdef void run_chunk(void *argument, Py_ssize_t chunk) noexcept nogil
cdef void add_rows(const ChunkedPass *job, double *sums, double *largest) noexcept nogil

cdef const cg_kernels *choose_kernels(Py_ssize_t n) noexcept
