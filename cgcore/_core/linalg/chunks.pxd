from cgcore._core.linalg.passes cimport Pass, PassFunction

cdef enum:
    CACHE_LINE = 8  # doubles
    CHUNKS_PER_THREAD = 2  # at least; with fewer, waking a thread takes as long as it saves

cdef struct ChunkedPass:
    PassFunction function
    const Pass *arguments
    Py_ssize_t n, chunks
    bint backwards
    double *rows  # one for each chunk: its two maxima, then its sums
    Py_ssize_t row_length, sums

cdef void run_chunk(void *argument, Py_ssize_t chunk) noexcept nogil
cdef void add_rows(const ChunkedPass *job, double *sums, double *largest) noexcept nogil
