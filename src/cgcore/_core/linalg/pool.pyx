"""Threads that share one pass by chunks. They never touch Python.

Each solve has a small pool of its own, rather than OpenMP:

- OpenMP's idle threads spin, and would compete with those of the user's BLAS, JAX or PyTorch. Ours
  sleep while the function runs, and are rested for a while if they have cost time.
- An OpenMP barrier waits for every thread. Here the caller works too, and every thread takes the
  next chunk that is left. So a helper that is slow to wake, or has no core, costs nothing.
- GCC's OpenMP hangs after `fork`. The pool notices the new process, and starts new threads.
- A wheel would have to bundle a run-time library, which can clash with another package's. The pool
  needs only the locks that Python has on every platform.
"""

cimport cython
from libc.stdlib cimport calloc, free

# Seconds: it bridges two passes, but not a call of the objective.
cdef const double HELPER_POLLING = 2e-5
# The caller polls for about the time of a chunk, and then frees its core for the helper.
cdef const double CALLER_POLLING = 3e-4
# The time of a pass over what the caller would have taken alone.
cdef const double TOLERATED_LOSS = 1.1
# Passes without helpers, after they have cost time.
cdef const int FIRST_REST = 8, LONGEST_REST = 1024


cdef void acquire(PyThread_type_lock lock, double polling) noexcept nogil:
    if PyThread_acquire_lock(lock, False):
        return
    cdef double until = cg_clock() + polling
    while cg_clock() < until:
        if PyThread_acquire_lock(lock, False):
            return
    PyThread_acquire_lock(lock, True)


cdef Py_ssize_t take_chunks(Team *team) noexcept nogil:
    """Called with the mutex, and returns with it. Return how many were done."""
    cdef Py_ssize_t chunk, count = 0
    while team.taken < team.chunks:
        chunk = team.taken
        team.taken += 1
        if count == 0 and team.taken < team.chunks:
            wake_one(team)
        PyThread_release_lock(team.mutex)
        team.function(team.job, chunk)
        acquire(team.mutex, HELPER_POLLING)
        team.done += 1
        count += 1
    return count


cdef inline void wake_one(Team *team) noexcept nogil:
    if not team.waking:
        team.waking = True
        PyThread_release_lock(team.wake)


cdef void run_helper(void *argument) noexcept nogil:
    cdef Team *team = <Team *>argument
    cdef bint closing = False, reports
    while not closing:
        acquire(team.wake, HELPER_POLLING)
        acquire(team.mutex, HELPER_POLLING)
        team.waking = False
        take_chunks(team)
        closing = team.closing
        if closing:
            team.helpers -= 1
            wake_one(team)
        reports = team.awaited and (team.helpers == 0 if closing else team.done == team.chunks)
        team.awaited &= not reports
        PyThread_release_lock(team.mutex)
        if reports:
            PyThread_release_lock(team.finished)


@cython.final
cdef class Pool:
    def __init__(self, int threads):
        self.threads, self.next_rest = threads, FIRST_REST

    def __dealloc__(self):
        self.close()

    cdef void run(self, ChunkFunction function, void *job, Py_ssize_t chunks) noexcept nogil:
        cdef Py_ssize_t chunk
        if self.threads > 1 and self.resting == 0 and self.has_helpers():
            self.share(function, job, chunks)
            return
        self.resting -= self.resting > 0
        for chunk in range(chunks):
            function(job, chunk)

    cdef void share(self, ChunkFunction function, void *job, Py_ssize_t chunks) noexcept nogil:
        cdef Team *team = self.team
        cdef double started = cg_clock()
        acquire(team.mutex, CALLER_POLLING)
        team.function, team.job, team.chunks, team.taken, team.done = function, job, chunks, 0, 0
        cdef Py_ssize_t own = take_chunks(team)
        cdef double worked = cg_clock() - started
        team.awaited = team.done < chunks
        cdef bint waits = team.awaited
        PyThread_release_lock(team.mutex)
        if waits:
            acquire(team.finished, CALLER_POLLING)

        # Other threads may hold the cores, as those of a BLAS do for a while after each call.
        if (cg_clock() - started) * own < TOLERATED_LOSS * worked * chunks:
            self.next_rest = max(FIRST_REST, self.next_rest // 2)
        else:
            self.resting, self.next_rest = self.next_rest, min(2 * self.next_rest, LONGEST_REST)

    cdef bint has_helpers(self) noexcept nogil:
        if self.team == NULL or self.process != cg_process():
            self.team, self.process = start_team(self.threads - 1), cg_process()
        if self.team == NULL or self.team.helpers == 0:  # the system has refused
            self.threads = 1
        return self.threads > 1

    cdef void close(self) noexcept nogil:
        """End the helpers. A later pass starts new ones."""
        cdef Team *team = self.team
        self.team = NULL
        if team == NULL or self.process != cg_process():
            return
        acquire(team.mutex, CALLER_POLLING)
        team.closing = team.awaited = True
        cdef bint waits = team.helpers > 0
        wake_one(team)
        PyThread_release_lock(team.mutex)
        if waits:
            acquire(team.finished, CALLER_POLLING)
        free_team(team)


cdef Team *start_team(int helpers) noexcept nogil:
    cdef Team *team = <Team *>calloc(1, sizeof(Team))
    if team == NULL:
        return NULL
    team.mutex, team.wake = PyThread_allocate_lock(), PyThread_allocate_lock()
    team.finished = PyThread_allocate_lock()
    if team.mutex == NULL or team.wake == NULL or team.finished == NULL:
        free_team(team)
        return NULL
    PyThread_acquire_lock(team.wake, True)
    PyThread_acquire_lock(team.finished, True)
    for _ in range(helpers):
        team.helpers += PyThread_start_new_thread(run_helper, team) != <unsigned long>-1
    return team


cdef void free_team(Team *team) noexcept nogil:
    cdef PyThread_type_lock[3] locks = [team.mutex, team.wake, team.finished]
    for i in range(3):
        if locks[i] != NULL:
            PyThread_free_lock(locks[i])
    free(team)


# The clock and the process. No other module includes system.h, since the headers of Windows
# define names such as `near` as macros.

cdef extern from "linalg/system.h" nogil:
    double monotonic_seconds()
    long process_number()


cdef double cg_clock() noexcept nogil:
    return monotonic_seconds()


cdef long cg_process() noexcept nogil:
    return process_number()
