"""Recognises a pointer to a C objective, in any of its wrappings, and checks its signature."""

import contextlib
import ctypes
import functools
import re
import sys
import threading
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import LowLevelCallable

from cgcore._core.objectives.compiled import Compiled

EXPECTED = (
    "double fg(intptr_t n, const double *x, double *g, void *data) or "
    "double f(intptr_t n, const double *x, void *data)"
)
C_FUNCTION: Any = ctypes.CFUNCTYPE(None).__base__

POINTER_SIZED = [
    "intptr_t",
    "ssize_t",
    "Py_ssize_t",
    "npy_intp",
    "ptrdiff_t",
    "size_t",
    "uintptr_t",
] + [
    sign + name
    for sign in ("", "u", "unsigned")
    for name, kind in [
        ("int", ctypes.c_int),
        ("long", ctypes.c_long),
        ("longlong", ctypes.c_longlong),
        ("int64_t", ctypes.c_int64),
    ]
    if ctypes.sizeof(kind) == ctypes.sizeof(ctypes.c_void_p)
]
SIGNATURE = re.compile(
    rf"double\(({'|'.join(POINTER_SIZED)}),double\*,(double\*,)?(void|double)\*\)"
)


class Signature(NamedTuple):
    takes_gradient: bool
    takes_doubles: bool
    """It declares `double *data`."""


def is_compiled(fun: Any) -> bool:
    return (
        (type(fun).__name__ == "CFunc" and hasattr(fun, "ctypes"))  # Numba's
        or isinstance(fun, (LowLevelCallable, C_FUNCTION))
        or type(fun).__module__ == "_cffi_backend"
    )


def compiled_objective(
    fun: Any,
    signature: Signature,
    args: tuple[Any, ...],
    n: int,
    differences: tuple[Any, ...] | None,
) -> Compiled:
    pointer = getattr(fun, "ctypes", fun)
    takes_gradient, takes_doubles = signature
    data = as_data(args, takes_doubles)
    if isinstance(pointer, C_FUNCTION):  # a LowLevelCallable would cost more than a small solve
        return Compiled(pointer, (fun, args), data, n, takes_gradient, differences)
    wrapped = as_low_level(fun)
    if args and wrapped.user_data is not None:
        raise ValueError("args cannot be given when the LowLevelCallable has user_data")
    return Compiled(
        tuple.__getitem__(wrapped, 0), (wrapped, args), data, n, takes_gradient, differences
    )


def as_low_level(fun: Any) -> Any:
    try:
        return fun if isinstance(fun, LowLevelCallable) else LowLevelCallable(fun)
    except (AttributeError, TypeError, ValueError):
        raise wrong_signature(repr(fun)) from None


def read_signature(fun: Any) -> Signature:
    pointer = getattr(fun, "ctypes", fun)
    if isinstance(pointer, C_FUNCTION):
        return check_ctypes(pointer.restype, tuple(pointer.argtypes or ()))
    return check_signature(as_low_level(fun).signature)


def as_doubles(array: NDArray[Any], name: str) -> NDArray[Any]:
    """Other numbers behind a `double *` would be read as nonsense."""
    if array.dtype.kind in "iubf":
        return array.astype(np.float64, copy=False)
    if array.dtype.kind == "c" and array.dtype != np.complex128:
        raise TypeError(f"fun declares double *data, so {name} must be float64, not {array.dtype}")
    return array


def in_native_order(array: NDArray[Any]) -> NDArray[Any]:
    """C would read the numbers of a FITS file, which are big-endian, as nonsense."""
    return array if array.dtype.isnative else array.astype(array.dtype.newbyteorder("="))


def calls_python(fun: Any) -> bool:
    """Whether it may be a callback into Python, from ctypes or cffi."""
    inner = fun.function if isinstance(fun, LowLevelCallable) else fun
    return bool(getattr(inner, "_objects", None)) or type(inner).__module__ == "_cffi_backend"


@contextlib.contextmanager
def forwarding_interrupts(objective: Any) -> Iterator[None]:
    """Such a callback cannot raise, so Python hands its Ctrl-C to `sys.unraisablehook`."""
    if threading.current_thread() is not threading.main_thread():  # which alone gets signals
        yield
        return
    before = sys.unraisablehook

    def hook(unraisable: Any) -> None:
        if issubclass(unraisable.exc_type, KeyboardInterrupt):
            objective.interrupted = True
        else:
            before(unraisable)

    sys.unraisablehook = hook
    try:
        yield
    finally:
        sys.unraisablehook = before


def wrong_signature(found: str) -> TypeError:
    return TypeError(f"a compiled fun must have the signature {EXPECTED}, not {found}")


@functools.lru_cache
def check_signature(signature: str) -> Signature:
    match = SIGNATURE.fullmatch(re.sub(r"\bconst\b|\s", "", signature))
    if match is None:
        raise wrong_signature(signature)
    return Signature(match[2] is not None, match[3] == "double")


@functools.lru_cache
def check_ctypes(restype: Any, argtypes: tuple[Any, ...]) -> Signature:
    return check_signature(spell_ctypes(restype, argtypes))


def spell_ctypes(restype: Any, argtypes: tuple[Any, ...]) -> str:
    def spell(kind: Any) -> str:
        name = getattr(kind, "__name__", "void").replace("_p", " *")
        return name.removeprefix("LP_").removeprefix("c_") + " *" * name.startswith("LP_")

    return f"{spell(restype)} ({', '.join(map(spell, argtypes))})"


def as_data(args: tuple[Any, ...], doubles: bool) -> Any:
    if not args:
        return None
    if len(args) == 1 and isinstance(args[0], np.ndarray) and args[0].flags.c_contiguous:
        if not args[0].dtype.hasobject:
            return as_doubles(args[0], "args") if doubles else in_native_order(args[0])
    elif len(args) == 1 and isinstance(args[0], ctypes.c_void_p):
        return args[0].value or 0
    raise TypeError(
        "for a compiled fun, args must be one C-contiguous numeric array or a ctypes.c_void_p, "
        "which becomes its data pointer"
    )
