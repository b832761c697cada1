"""The clock and the process. No other module includes system.h, since the headers of Windows
define names such as `near` as macros."""

cdef extern from "linalg/system.h" nogil:
    double monotonic_seconds()
    long process_number()


cdef double cg_clock() noexcept nogil:
    return monotonic_seconds()


cdef long cg_process() noexcept nogil:
    return process_number()
