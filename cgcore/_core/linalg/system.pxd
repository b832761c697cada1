# The clock and the process's number; system.h has one form for each platform.

cdef extern from "linalg/system.h" nogil:
    double cg_clock()
    long cg_process()
