"""Recognises a pointer to a C objective, in any of its wrappings, and checks its signature."""

import ctypes
import re
from typing import Any

import numpy as np
from scipy import LowLevelCallable

from cgcore._core.objectives.compiled import Compiled

EXPECTED = "double fg(intptr_t n, const double *x, double *g, void *data)"

POINTER_SIZED = ["intptr_t", "ssize_t", "Py_ssize_t", "npy_intp", "ptrdiff_t", "size_t"] + [
    name
    for name, kind in [
        ("int", ctypes.c_int),
        ("long", ctypes.c_long),
        ("longlong", ctypes.c_longlong),
        ("int64_t", ctypes.c_int64),
    ]
    if ctypes.sizeof(kind) == ctypes.sizeof(ctypes.c_void_p)
]
SIGNATURE = re.compile(rf"double\(({'|'.join(POINTER_SIZED)}),double\*,double\*,(void|double)\*\)")


def is_compiled(fun: Any) -> bool:
    return (
        isinstance(fun, LowLevelCallable | ctypes._CFuncPtr)  # type: ignore[attr-defined,unused-ignore]
        or type(fun).__module__ == "_cffi_backend"
        or (type(fun).__name__ == "CFunc" and hasattr(fun, "ctypes"))  # Numba's
    )


def compiled_objective(fun: Any, args: tuple[Any, ...], n: int) -> Compiled:
    wrapped = fun
    if not isinstance(fun, LowLevelCallable):
        try:
            wrapped = LowLevelCallable(getattr(fun, "ctypes", fun))
        except (AttributeError, TypeError, ValueError) as error:
            raise TypeError(
                f"a compiled fun must declare the signature {EXPECTED}: {error}"
            ) from None
    if not SIGNATURE.fullmatch(re.sub(r"\bconst\b|\s", "", wrapped.signature)):
        raise TypeError(
            f"a compiled fun must have the signature {EXPECTED}, not {wrapped.signature}"
        )
    if args and wrapped.user_data is not None:
        raise ValueError("args cannot be given when the LowLevelCallable has user_data")
    capsule: Any = tuple.__getitem__(wrapped, 0)
    return Compiled(capsule, (fun, wrapped, args), as_data(args), n)


def as_data(args: tuple[Any, ...]) -> Any:
    if not args:
        return None
    if len(args) == 1 and isinstance(args[0], np.ndarray) and args[0].flags.c_contiguous:
        if not args[0].dtype.hasobject:
            return args[0]
    elif len(args) == 1 and isinstance(args[0], ctypes.c_void_p):
        return args[0].value or 0
    raise TypeError(
        "for a compiled fun, args must be one C-contiguous numeric array or a ctypes.c_void_p, "
        "which becomes its data pointer"
    )
