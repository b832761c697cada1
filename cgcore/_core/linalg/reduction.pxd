cimport cython
from libc.string cimport memset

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
