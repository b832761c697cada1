"""Chooses the SIMD level. A solve keeps the level that was active when it was set up."""

import os

cdef extern from "simd/kernels.h":
    const cg_kernels *cg_level(int index)

cdef const cg_kernels *chosen


cdef const cg_kernels *active() noexcept nogil:
    return chosen


def levels():
    """The levels that this processor runs, slowest first."""
    names = []
    while cg_level(len(names)) != NULL:
        names.append(cg_level(len(names)).name.decode())
    return names


def level():
    return chosen.name.decode()


def use(name):
    global chosen
    names = levels()
    if name not in names:
        raise ValueError(
            f"CGCORE_SIMD must be one of {', '.join(names)} on this processor, not {name!r}")
    chosen = cg_level(names.index(name))


use(os.environ.get("CGCORE_SIMD") or levels().pop())
