"""Python objectives that supply their gradient."""

cimport cython
from libc.math cimport NAN, isfinite

from cgcore._core.linalg.arrays cimport as_gradient, as_value, data
from cgcore._core.minimizer.phases cimport GRADIENT, PROBE_GRADIENT, VALUE, Request
from cgcore._core.objectives.driver cimport Driver, Objective

import numpy as np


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
        self.source.probes_call_fun = True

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
        self.source.probes_call_fun = True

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
