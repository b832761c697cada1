"""Runs the minimizer from Python: hands out its points, feeds it answers, raises its errors."""

cimport cython
cimport numpy as cnp
from cpython.exc cimport PyErr_CheckSignals
from cpython.object cimport PyObject
from libc.math cimport NAN, isfinite

from cgcore._core.linalg.arrays cimport as_gradient, as_value, as_vector, data
from cgcore._core.linalg.space cimport CALLBACK_STOP
from cgcore._core.minimizer.loop cimport Minimizer
from cgcore._core.minimizer.phases cimport (
    DONE, GRADIENT, PROBE_GRADIENT, REPORT, VALUE, Request, Source
)
from cgcore._core.minimizer.stopping cimport EXCEPTION

from threading import RLock

import numpy as np

cnp.import_array()

cdef extern from *:
    """
    /* Without the GIL, a count of 1 does not show that no other thread holds the object. */
    #ifndef Py_GIL_DISABLED
    #define CG_HAS_GIL 1
    #define cg_is_unshared(object) (Py_REFCNT(object) == 1)
    #elif PY_VERSION_HEX >= 0x030E0000
    #define CG_HAS_GIL 0
    #define cg_is_unshared PyUnstable_Object_IsUniquelyReferenced
    #else
    #define CG_HAS_GIL 0
    #define cg_is_unshared(object) 0
    #endif
    """
    const bint HAS_GIL "CG_HAS_GIL"
    bint is_unshared "cg_is_unshared"(PyObject *)

cdef const Py_ssize_t LONG_PASS = 20000  # From this n on, other threads may run during the passes.
cdef const long long YIELD_PERIOD = 1024  # They may in any case after so many calls.


cdef class Objective:
    cdef Source source(self, Minimizer minimizer) except *:
        """What the minimizer has to know of it."""
        return with_gradient()

    cdef int serve(self, Driver driver) except -1:
        """Answer the request in hand, and perhaps more."""
        raise NotImplementedError


@cython.final
cdef class Driver:
    def __init__(self, Minimizer minimizer, tuple shape):
        self.minimizer, self.shape, self.reduction = minimizer, shape, minimizer.reduction
        self.guard = RLock()

    def start(self, x0, watch=None, bint watched=False, bint keep_memory=False):
        """`watch(driver)` sees each iterate, and returns whether to stop. `watched` says that
        some rank has one."""
        x0 = as_vector(x0, self.shape, self.minimizer.space.n, "x0")
        self.watch = watch
        self.reduction.take_error()
        self.minimizer.describe(with_gradient())
        self.reclaim()
        if HAS_GIL:
            self.minimizer.start(data(x0), keep_memory, watched)
        else:
            with self.guard:
                self.minimizer.start(data(x0), keep_memory, watched)
        self.attend()

    @property
    def done(self):
        return self.minimizer.request == DONE

    def solve(self, Objective objective):
        self.minimizer.describe(objective.source(self.minimizer))
        self.reclaim()
        self.minimizer.renew_request()
        self.attend()
        while self.minimizer.request != DONE:
            try:
                objective.serve(self)
            except BaseException as error:
                self.abort(error)
            try:
                PyErr_CheckSignals()
            except BaseException as error:
                if not self.reduction.distributed or self.done:
                    raise
                self.reduction.fail(error)  # the other ranks are about to call the objective

    def ask(self):
        if self.point is None:
            self.minimizer.describe(with_gradient())  # `solve` may have left differences open
            self.reclaim()
            self.minimizer.write_point(data(self.point))
        return self.point

    def tell(self, f, g):
        cdef double value = NAN
        try:
            value = as_value(f)
            g = as_gradient(g, self.shape, self.minimizer.space.n, "g") if isfinite(value) else None
        except BaseException as error:
            self.abort(error)
        self.minimizer.count(1, 1)
        self.reclaim()
        self.feed(value, NAN, data(g))

    def abort(self, error):
        """Raise an error met while answering a request. Other ranks must hear of it first."""
        if not self.reduction.distributed or self.done:
            self.point = None  # user code may have overwritten it
            raise error
        self.reduction.fail(error)
        self.feed(NAN, NAN, NULL)

    cdef int reclaim(self) except -1:
        """See that the next point goes into an array that nobody else holds or has altered."""
        if self.point is not None and is_unshared(<PyObject *>self.point) and is_intact(
                self.point, self.shape, self.minimizer.line.v.point):
            return 0
        self.point = None  # free it first, if it is ours alone
        self.point = self.blank()
        self.minimizer.line.borrow_point(data(self.point))
        return 0

    cdef int feed(self, double f, double slope, const double *gradient) except -1:
        self.tell_minimizer(f, slope, gradient)
        return self.attend()

    cdef int tell_minimizer(self, double f, double slope, const double *gradient) except -1:
        # An objective written in C may never let another thread run, so now and then we do.
        if HAS_GIL and self.minimizer.space.n < LONG_PASS and self.minimizer.nfev % YIELD_PERIOD:
            self.minimizer.tell(f, slope, gradient)
        else:
            with self.guard, nogil:
                self.minimizer.tell(f, slope, gradient)
        return 0

    cdef int attend(self) except -1:
        """Report new iterates until an evaluation is wanted, and raise what went wrong."""
        while self.minimizer.request == REPORT:
            try:
                if self.watch is not None and self.watch(self):
                    self.reduction.signal(CALLBACK_STOP)
            except BaseException as error:
                self.reduction.fail(error)
            self.tell_minimizer(NAN, NAN, NULL)
        if self.minimizer.request != DONE or self.minimizer.reason != EXCEPTION:
            return 0
        raise self.reduction.take_error() or RuntimeError(
            "the solve was ended by an exception on another rank")

    def iterate(self):
        """While an iterate is reported: a copy of it."""
        x = self.blank()
        self.minimizer.line.write_iterate(data(x))
        self.minimizer.scale.export(data(x), data(x))
        return x

    def progress(self):
        """While an iterate is reported: nit, nfev, njev, f, the gradient norm and the step."""
        minimizer = self.minimizer
        return (minimizer.termination.spent + minimizer.nit, minimizer.nfev, minimizer.njev,
                minimizer.line.f, minimizer.gnorm, minimizer.distance if minimizer.nit else 0.0)

    def best(self):
        """At any time: the best point so far and its f, which is NaN before the first value."""
        x = self.blank()
        f = self.minimizer.best.write(data(x))
        self.minimizer.scale.export(data(x), data(x))
        return x, f

    def solution(self):
        """Once done: x and its gradient. x takes over the point's array, to spare memory."""
        self.reclaim()
        x, self.point = self.point, None
        gradient = self.blank()
        self.minimizer.write_solution(data(x), data(gradient), NULL)
        return x, gradient

    cdef object open_point(self, Py_ssize_t later):
        """A copy of one of the minimizer's `open_points`."""
        point = np.empty(self.shape, complex) if self.minimizer.is_complex() else self.blank()
        self.minimizer.differences.write_point(later, data(point))
        return point

    cdef object blank(self):
        """An array in the shape of x0. Through the C API, since small solves feel the cost."""
        cdef cnp.npy_intp[64] lengths  # NumPy's limit
        cdef int i
        for i in range(len(self.shape)):
            lengths[i] = self.shape[i]
        return cnp.PyArray_EMPTY(len(self.shape), lengths, cnp.NPY_DOUBLE, False)


cdef inline bint is_intact(cnp.ndarray array, tuple shape, const double *start) noexcept:
    cdef int i
    if not (data(array) == start and cnp.PyArray_TYPE(array) == cnp.NPY_DOUBLE
            and cnp.PyArray_ISCARRAY(array) and cnp.PyArray_NDIM(array) == len(shape)):
        return False
    for i in range(cnp.PyArray_NDIM(array)):
        if cnp.PyArray_DIM(array, i) != <Py_ssize_t>shape[i]:
            return False
    return True


# Python objectives that supply their gradient.

cdef inline object call(object function, object x, tuple args):
    return function(x, *args) if args else function(x)


cdef int answer(Driver driver, double f, object gradient) except -1:
    """Where f is not finite the gradient may be anything, None included."""
    if not isfinite(f):
        driver.reclaim()
        return driver.feed(f, NAN, NULL)
    gradient = as_gradient(gradient, driver.shape, driver.minimizer.space.n, "the gradient")
    driver.reclaim()
    return driver.feed(f, NAN, data(gradient))


@cython.final
cdef class Combined(Objective):
    """fun(x, *args) -> (f, g)"""

    cdef object fun
    cdef tuple args

    def __init__(self, fun, tuple args):
        self.fun, self.args = fun, args

    cdef int serve(self, Driver driver) except -1:
        driver.minimizer.count(1, 1)
        pair = call(self.fun, driver.point, self.args)
        if not (isinstance(pair, (tuple, list)) or getattr(pair, "shape", ())[:1] == (2,)
                and pair.size == 2 and (driver.minimizer.space.n == 1 or pair.dtype == object)
                ) or len(pair) < 2:
            raise TypeError(
                f"with jac=True, fun must return the pair (f, gradient), not {pair!r:.60}")
        return answer(driver, as_value(pair[0]), pair[1])


@cython.final
cdef class InPlace(Objective):
    """fun(x, g, *args) -> f"""

    cdef object fun, gradient
    cdef tuple args

    def __init__(self, fun, tuple args, tuple shape):
        self.fun, self.args = fun, args
        self.gradient = np.full(shape, np.nan)  # so that a g left unfilled cannot pass for zero

    cdef int serve(self, Driver driver) except -1:
        driver.minimizer.count(1, 1)
        if self.args:
            value = self.fun(driver.point, self.gradient, *self.args)
        else:
            value = self.fun(driver.point, self.gradient)
        return answer(driver, as_value(value), self.gradient)


@cython.final
cdef class Separate(Objective):
    """fun(x, *args) -> f and jac(x, *args) -> g, each called only when needed."""

    cdef object fun, jac
    cdef tuple args

    def __init__(self, fun, jac, tuple args):
        self.fun, self.jac, self.args = fun, jac, args

    cdef Source source(self, Minimizer minimizer) except *:
        return Source(0, False, False, False)

    cdef int serve(self, Driver driver) except -1:
        cdef Request request = driver.minimizer.request
        # jac may hold collective calls, so no rank may skip it for a reason of its own.
        cdef bint in_step = driver.reduction.distributed
        cdef double f = 0
        if request != GRADIENT and request != PROBE_GRADIENT:
            driver.minimizer.count(1, 0)
            try:
                f = as_value(call(self.fun, driver.point, self.args))
            except BaseException as error:
                if not in_step:
                    raise
                driver.reduction.fail(error)
            driver.reclaim()
            if request == VALUE or not (isfinite(f) or in_step):
                return driver.feed(f, NAN, NULL)
        if request != PROBE_GRADIENT:
            driver.minimizer.write_point(data(driver.point))  # fun may have overwritten it
        driver.minimizer.count(0, 1)
        return answer(driver, f, call(self.jac, driver.point, self.args))


@cython.final
cdef class Values(Objective):
    """fun(x) -> f, from which the minimizer takes finite differences."""

    cdef object fun, mapper
    cdef tuple differences

    def __init__(self, fun, tuple differences, mapper):
        """`mapper` is None or works like map."""
        self.fun, self.differences, self.mapper = fun, differences, mapper

    cdef Source source(self, Minimizer minimizer) except *:
        return source_for(minimizer, self.differences)

    cdef int serve(self, Driver driver) except -1:
        cdef Py_ssize_t count = driver.minimizer.open_points()
        cdef bint is_complex = driver.minimizer.is_complex()
        cdef double f
        if count > 1 and self.mapper is not None:
            results = list(self.mapper(self.fun, (driver.open_point(k) for k in range(count))))
            if len(results) != count:
                raise ValueError(f"workers returned {len(results)} values for {count} points")
            driver.minimizer.count(count, 0)
            values = np.array([imaginary_part(v) if is_complex else as_value(v) for v in results])
            driver.reclaim()
            with driver.guard:
                driver.minimizer.tell_values(data(values), count)
            return driver.attend()
        driver.minimizer.count(1, 0)
        if is_complex:
            f = imaginary_part(self.fun(driver.open_point(0)))
        else:
            f = as_value(self.fun(driver.point))
        driver.reclaim()
        return driver.feed(f, NAN, NULL)


cdef double imaginary_part(value) except? -1:
    if not np.iscomplexobj(value):
        raise TypeError("diff='cs' needs a fun that returns a complex value for a complex x")
    return as_value(np.imag(value))


@cython.final
cdef class Bound:
    """fun with its args, in a form that can be sent to another process."""

    cdef object fun
    cdef tuple args

    def __init__(self, fun, tuple args):
        self.fun, self.args = fun, args

    def __call__(self, x):
        return self.fun(x, *self.args)

    def __reduce__(self):
        return Bound, (self.fun, self.args)
