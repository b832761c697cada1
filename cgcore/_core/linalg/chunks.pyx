"""A long pass, in chunks of CG_STRETCH elements.

Each chunk has its own sums, and they are added in order afterwards. So the result has the same
bits whichever threads took which chunks, and however many there are.
"""

from libc.string cimport memset

from cgcore._core.linalg.kernels cimport CG_STRETCH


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
