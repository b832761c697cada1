"""Runs the machine from Python: hands out its points, feeds it answers, raises its errors."""

cimport cython
cimport numpy as cnp
from cpython.exc cimport PyErr_CheckSignals
from cpython.object cimport PyObject
from libc.math cimport NAN, isfinite

from cgcore._core.convert cimport as_value, as_vector, data
from cgcore._core.machine cimport DONE, REPORT
from cgcore._core.space cimport CALLED_OFF
from cgcore._core.stopping cimport EXCEPTION

cnp.import_array()

cdef extern from "Python.h":
    Py_ssize_t Py_REFCNT(PyObject *)

cdef Py_ssize_t LONG_PASS = 20000  # from this n on, other threads may run during the passes


cdef class Objective:
    cdef int serve(self, Driver driver) except -1:
        """Answer the request in hand, and perhaps more."""
        raise NotImplementedError


@cython.final
cdef class Driver:
    def __init__(self, Machine machine, tuple shape):
        self.machine, self.shape = machine, shape

    def start(self, x0, watch=None, bint watched=False, bint keep_memory=False):
        """`watch(driver)` sees each iterate, and returns whether to stop. `watched` says that
        some rank has one."""
        x0 = as_vector(x0, self.shape, self.machine.space.n, "x0")
        self.watch, self.machine.watched = watch, watched
        self.machine.space.error = None
        self.machine.source = Source(0, True, False, 0)
        self.machine.line.rough = False
        self.reclaim()
        self.machine.start(data(x0), keep_memory)

    @property
    def done(self):
        return self.machine.request == DONE

    def solve(self, Objective objective):
        self.machine.source = objective.source
        self.machine.line.rough = objective.source.points > 0
        self.reclaim()
        self.machine.line.place(self.machine.line.step)  # the caller may have overwritten it
        while self.machine.request != DONE:
            try:
                objective.serve(self)
            except BaseException as error:
                self.abort(error)
            try:
                PyErr_CheckSignals()
            except BaseException as error:
                if not self.machine.space.distributed or self.done:
                    raise
                self.machine.space.fail(error)  # the other ranks are about to call the objective

    def ask(self):
        if self.point is None:
            self.reclaim()
            self.machine.line.place(self.machine.line.step)
        return self.point

    def tell(self, f, g):
        cdef double value = NAN
        try:
            value = as_value(f)
            g = as_vector(g, self.shape, self.machine.space.n, "g") if isfinite(value) else None
        except BaseException as error:
            self.abort(error)
        self.machine.nfev += 1
        self.machine.njev += 1
        self.reclaim()
        self.feed(value, NAN, data(g))

    def abort(self, error):
        """Raise an error met while answering a request. Other ranks must hear of it first."""
        if not self.machine.space.distributed or self.done:
            self.point = None  # user code may have overwritten it
            raise error
        self.machine.space.fail(error)
        self.feed(NAN, NAN, NULL)

    cdef int reclaim(self) except -1:
        """See that the next point goes into an array that nobody else holds or has altered."""
        if self.point is not None and Py_REFCNT(<PyObject *>self.point) == 1 and is_intact(
                self.point, self.shape, self.machine.line.v.point):
            return 0
        self.point = None  # free it first, if it is ours alone
        self.point = self.blank()
        self.machine.line.v.point = data(self.point)
        return 0

    cdef int feed(self, double f, double slope, const double *gradient) except -1:
        # An objective written in C may never let another thread run, so now and then we do.
        if self.machine.space.n < LONG_PASS and self.machine.nfev % 1024:
            self.machine.tell(f, slope, gradient)
        else:
            with nogil:
                self.machine.tell(f, slope, gradient)
        return self.attend()

    cdef int attend(self) except -1:
        """Report new iterates until the machine wants an evaluation, and raise what went wrong."""
        space = self.machine.space
        while self.machine.request == REPORT:
            try:
                if self.watch is not None and self.watch(self):
                    space.signal(CALLED_OFF)
            except BaseException as error:
                space.fail(error)
            self.machine.tell(NAN, NAN, NULL)
        if self.machine.request != DONE or self.machine.reason != EXCEPTION:
            return 0
        try:
            raise space.error or RuntimeError("the solve was ended by an exception on another rank")
        finally:
            space.error = None  # its traceback leads back here

    def iterate(self):
        """While an iterate is reported: a copy of it."""
        x = self.blank()
        self.machine.line.write(data(x))
        return x

    def progress(self):
        """While an iterate is reported: nit, nfev, njev, f, the gradient norm and the step."""
        machine = self.machine
        return (machine.nit, machine.nfev, machine.njev, machine.line.f, machine.gnorm,
                machine.line.last_length if machine.nit else 0.0)

    def solution(self):
        """Once done: x and its gradient. x takes over the point's array, to spare memory."""
        self.reclaim()
        x, self.point = self.point, None
        self.machine.space.copy(self.machine.line.v.x, self.machine.line.v.point)
        return x, self.copy_of(self.machine.line.v.g)

    cdef object blank(self):
        """An array in the shape of x0. Through the C API, since small solves feel the cost."""
        cdef cnp.npy_intp[64] lengths  # NumPy's limit
        cdef int i
        for i in range(len(self.shape)):
            lengths[i] = self.shape[i]
        return cnp.PyArray_EMPTY(len(self.shape), lengths, cnp.NPY_DOUBLE, False)

    cdef object copy_of(self, const double *vector):
        array = self.blank()
        self.machine.space.copy(vector, data(array))
        return array


cdef inline bint is_intact(cnp.ndarray array, tuple shape, const double *start) noexcept:
    cdef int i
    if not (data(array) == start and cnp.PyArray_TYPE(array) == cnp.NPY_DOUBLE
            and cnp.PyArray_ISCARRAY(array) and cnp.PyArray_NDIM(array) == len(shape)):
        return False
    for i in range(cnp.PyArray_NDIM(array)):
        if cnp.PyArray_DIM(array, i) != <Py_ssize_t>shape[i]:
            return False
    return True
