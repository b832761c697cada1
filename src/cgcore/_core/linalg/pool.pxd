cimport cython

cdef extern from "pythread.h" nogil:
    ctypedef void *PyThread_type_lock
    PyThread_type_lock PyThread_allocate_lock()
    void PyThread_free_lock(PyThread_type_lock)
    int PyThread_acquire_lock(PyThread_type_lock, int waits)
    void PyThread_release_lock(PyThread_type_lock)
    unsigned long PyThread_start_new_thread(void (*)(void *) noexcept nogil, void *)

ctypedef void (*ChunkFunction)(void *job, Py_ssize_t chunk) noexcept nogil

cdef struct Team:  # `mutex` guards the rest
    PyThread_type_lock mutex
    PyThread_type_lock wake  # released to wake one helper, which passes it on while chunks are left
    PyThread_type_lock finished  # released for a caller that waits
    ChunkFunction function
    void *job
    Py_ssize_t chunks, taken, done
    int helpers  # changes only while closing
    bint waking, awaited, closing


@cython.final
cdef class Pool:
    cdef Team *team  # NULL until the first pass
    cdef int threads
    cdef long process  # that started the helpers; a fork leaves them behind
    cdef int resting, next_rest

    cdef void run(self, ChunkFunction function, void *job, Py_ssize_t chunks) noexcept nogil
    cdef void share(self, ChunkFunction function, void *job, Py_ssize_t chunks) noexcept nogil
    cdef bint has_helpers(self) noexcept nogil
    cdef void close(self) noexcept nogil


cdef double cg_clock() noexcept nogil
cdef long cg_process() noexcept nogil
