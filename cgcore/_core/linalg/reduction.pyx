"""Where the sums of the passes meet, and the only place where MPI ranks talk.

A reason to stop that arises on one rank travels in the same packet as the sums. All packets of
a solve have one length, so a rank that has failed can answer any round.
"""

cimport cython
cimport numpy as cnp
from cpython.buffer cimport PyBUF_SIMPLE, PyBUF_WRITABLE, PyBuffer_Release, PyObject_GetBuffer
from libc.math cimport isnan

from cgcore._core.linalg.kernels cimport CG_MEASURES

cnp.import_array()

MAXIMA = sizeof(Maxima) // sizeof(double)


def combine_packets(incoming, kept, datatype):
    """The MPI operation. It is compiled so that no signal handler can run, and raise, inside it:
    mpi4py would abort the job."""
    cdef Py_buffer a, b
    cdef Py_ssize_t i
    cdef double value
    PyObject_GetBuffer(incoming, &a, PyBUF_SIMPLE)
    PyObject_GetBuffer(kept, &b, PyBUF_WRITABLE)
    cdef double *out = <double *>b.buf
    for i in range(a.len // <Py_ssize_t>sizeof(double)):
        value = (<double *>a.buf)[i]
        if i >= <Py_ssize_t>(sizeof(Maxima) // sizeof(double)):
            out[i] += value
        elif value > out[i] or isnan(value):
            out[i] = value
    PyBuffer_Release(&a)
    PyBuffer_Release(&b)


@cython.final
cdef class Reduction:
    def __init__(self, prepare):
        self.prepare, self.distributed, self.settled = prepare, prepare is not None, True

    cdef int open(self, Py_ssize_t extra) except -1:
        """Make room for the sums of a measuring pass and `extra` more."""
        self.width = sizeof(Maxima) // sizeof(double) + CG_MEASURES + extra
        cdef cnp.npy_intp length = self.width
        self.packet = cnp.PyArray_ZEROS(1, &length, cnp.NPY_DOUBLE, False)
        self.maxima = <Maxima *>cnp.PyArray_DATA(self.packet)
        self.sums = <double *>(self.maxima + 1)
        if self.distributed:
            self.allreduce = self.prepare(self.packet)
        return 0

    cdef void start(self) noexcept nogil:
        self.raised = self.agreed = NO_SIGNAL

    cdef void exchange(self) noexcept with gil:
        # Apart from `reduce`, since a function with a `with gil` block takes the GIL on every exit.
        try:
            self.allreduce()
        except BaseException as error:
            self.fail(error)
            self.maxima.signal = <int>FAILED

    cdef void fail(self, object error) noexcept:
        """Hold an exception for the driver to raise, once the other ranks know of it."""
        if self.error is None:
            self.error = error
        self.signal(FAILED)

    cdef void fail_everywhere(self, object error) noexcept:
        """The same for an error that every rank finds in the same sums."""
        self.fail(error)
        self.agreed = FAILED

    cdef object take_error(self):
        error, self.error = self.error, None
        return error
