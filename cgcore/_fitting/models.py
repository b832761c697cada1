"""The forms of a model that `fit_many` takes: Python, Numba's, and a pointer to C."""

import ctypes
import re
import sys
import weakref
from functools import partial
from typing import Any

import numpy as np

from cgcore._core.fitting.block import call_model
from cgcore._core.fitting.single import Model
from cgcore._core.linalg.arrays import as_real
from cgcore._fitting.problem import Residuals
from cgcore._objectives.compiled import (
    C_FUNCTION,
    POINTER_SIZED,
    as_low_level,
    is_compiled,
    spell_ctypes,
)
from cgcore._types import Vector
from cgcore._warn import warn

EXPECTED = "void model(intptr_t n, const double *p, intptr_t m, const double *x, double *y)"
SIZE = f"({'|'.join(POINTER_SIZED)})"
SIGNATURE = re.compile(rf"(void|None)\({SIZE},double\*,{SIZE},double\*,double\*\)")
AGREEMENT = 1e3  # A call with columns may differ from one with scalars by so many roundings.

# It holds the C functions that were compiled for each of Numba's models.
adapters: "weakref.WeakKeyDictionary[Any, dict[Any, Any]]" = weakref.WeakKeyDictionary()


def is_jitted(f: Any) -> bool:
    return hasattr(f, "py_func") and hasattr(f, "nopython_signatures")


def address_of(f: Any) -> int:
    pointer = getattr(f, "ctypes", f)
    if isinstance(pointer, C_FUNCTION):
        signature = spell_ctypes(pointer.restype, tuple(pointer.argtypes or ()))
        address = ctypes.cast(pointer, ctypes.c_void_p).value
    else:
        wrapped = as_low_level(f)
        signature, capsule = wrapped.signature, tuple.__getitem__(wrapped, 0)
        read = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
        address = read(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, signature.encode())
    if not address or not SIGNATURE.fullmatch(re.sub(r"\bconst\b|\s", "", signature)):
        raise TypeError(f"a compiled f must have the signature {EXPECTED}, not {signature}")
    return int(address)


def adapt(f: Any, shape: tuple[int, ...], n: int) -> Any:
    """Compile a C function that calls the model. An exception in it gives NaN."""
    numba: Any = sys.modules["numba"]  # The model is Numba's, so that has been imported.

    known = adapters.setdefault(f, {})
    if (shape, n) not in known:
        parameters = ", ".join(f"p[{j}]" for j in range(n))
        source = (
            "def model(n, p, m, x, y):\n"
            "    out = carray(y, m)\n"
            "    try:\n"
            f"        values = asarray(f(carray(x, {shape}), {parameters})).ravel()\n"
            "        for i in range(m):\n"
            "            out[i] = values[i] if values.size == m else nan\n"
            "    except Exception:\n"
            "        out[:] = nan\n"
        )
        names = {"f": f, "carray": numba.carray, "asarray": np.asarray, "nan": np.nan}
        exec(source, names)
        doubles = "CPointer(float64)"
        signature = f"void(intp, {doubles}, intp, {doubles}, {doubles})"
        known[shape, n] = numba.cfunc(signature)(names["model"])
        names.clear()  # It would keep the model alive.
    return known[shape, n]


class Evaluator:
    """`single` gives the values at one point. A compiled model has an `address`, and any other is
    called with many points at once."""

    def __init__(self, f: Any, xdata: Any, m: int, samples: Vector, most: int | None) -> None:
        sample = samples[0]
        self.f, self.m, self.most, self.address = f, m, most, 0
        if is_compiled(f) or is_jitted(f):
            xdata = np.array(as_real(xdata, "xdata"), order="C", ndmin=1)
        elif isinstance(xdata, list | tuple | np.ndarray):
            xdata = as_real(np.asarray(xdata), "xdata")
        if not (callable(f) or is_compiled(f)):
            raise TypeError(f"f must be callable, not {f!r:.60}")
        self.xdata = xdata
        self.single: Any = Model(f, xdata)
        if is_compiled(f):
            self.address = address_of(f)
            if xdata.size % m:
                raise ValueError(f"xdata of shape {xdata.shape} does not fit {m} points of ydata")
            self.single = partial(call_model, self.address, xdata, m)
        self.values = values = Residuals(self.single, sample, "f")
        if values.first.size not in (1, m):
            raise ValueError(f"f returns the shape {values.shape}, but ydata has {m} points a fit")
        if is_jitted(f) and values.first.size == m:
            self.adapter = adapt(f, xdata.shape, sample.size)
            self.address = self.adapter.address
        if values.first.size != m:
            values.broadcast_to((m,))
        self.broadcasts = bool(self.address) or self.check_broadcasting(samples)

    def with_columns(self, points: Vector) -> Vector:
        answer = as_real(self.f(self.xdata, *points.T.copy()[..., None]), "the values of f")
        return np.ascontiguousarray(np.broadcast_to(answer, (len(points), self.m)))

    def check_broadcasting(self, points: Vector) -> bool:
        """Return whether columns of parameters give what scalars do."""
        expected = np.array([self.values(point.copy()) for point in points])
        try:
            tolerance = AGREEMENT * self.values.epsilon * np.max(abs(np.nan_to_num(expected)))
            if np.allclose(self.with_columns(points), expected, 0, tolerance, equal_nan=True):
                return True
        except Exception:  # Any error here means that the model wants scalars.
            pass
        warn(
            "f does not take its parameters as (k, 1) columns, so it is called fit by fit, which "
            "is far slower. Write it with NumPy's broadcasting, or compile it with numba.njit."
        )
        return False

    def __call__(self, points: Vector) -> Vector:
        if not self.broadcasts:
            return np.array([self.values(point.copy()) for point in points])
        if self.most is None or len(points) <= self.most:
            return self.with_columns(points)
        parts = range(0, len(points), self.most)
        return np.concatenate([self.with_columns(points[i : i + self.most]) for i in parts])
