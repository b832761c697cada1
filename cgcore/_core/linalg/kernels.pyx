"""The C kernels; simd/kernels.h documents them."""

import os

# A solve keeps the level that was active when it was set up.
cdef const cg_kernels *active


cdef const cg_kernels *choose_kernels(Py_ssize_t n) noexcept:
    """On two variables, wider registers would only add the work of filling them in part."""
    return active if n > 2 else cg_level(0)


def simd_levels():
    """The levels that this processor runs, slowest first."""
    names = []
    while cg_level(len(names)) != NULL:
        names.append(cg_level(len(names)).name.decode())
    return names


def simd_level():
    return active.name.decode()


def use_simd_level(name):
    global active
    names = simd_levels()
    if name not in names:
        raise ValueError(
            f"CGCORE_SIMD must be one of {', '.join(names)} on this processor, not {name!r}")
    active = cg_level(names.index(name))


use_simd_level(os.environ.get("CGCORE_SIMD") or simd_levels().pop())
