"""Builds each .pyx under src into a module of its own, on every core.

CGCORE_SANITIZE names the sanitizers to build with, and turns on bounds checks and assertions.
CGCORE_ABI3=1 builds for the stable ABI.
"""

import os
import sys
from pathlib import Path

import numpy as np
from Cython.Build import cythonize
from setuptools import Extension, setup

ROOT = Path("src")
SOURCE = ROOT / "cgcore" / "_core"
SANITIZE = os.environ.get("CGCORE_SANITIZE")
GENERATED = Path("build", "cython-checked" if SANITIZE else "cython")
CORES = os.cpu_count() or 1
ABI3 = os.environ.get("CGCORE_ABI3") == "1"

if sys.platform == "win32":
    compile_flags, link_flags = ["/O2", "/std:c11", "/fp:precise"], []
else:
    # A point has to come out to the same bits from every kernel, so only explicit operations
    # may fuse. Fast-math would also break the tests for NaN.
    compile_flags, link_flags = ["-O3", "-g0", "-ffp-contract=off", "-fno-math-errno"], []
if SANITIZE:
    link_flags = [f"-fsanitize={SANITIZE}", "-fno-sanitize-recover=undefined"]
    compile_flags += [*link_flags, "-O1", "-g", "-fno-omit-frame-pointer", "-fno-wrapv", "-UNDEBUG"]

macros = [("NPY_NO_DEPRECATED_API", "NPY_1_7_API_VERSION")]
if ABI3:
    macros.append(("Py_LIMITED_API", "0x030B0000"))


def module(path):
    """The C kernels are linked into the module of the passes."""
    has_kernels = path.stem == "passes"
    sources = [path, *(sorted(SOURCE.rglob("*.c")) if has_kernels else ())]
    return Extension(
        ".".join(path.relative_to(ROOT).with_suffix("").parts),
        [source.as_posix() for source in sources],
        depends=[
            h.as_posix()
            for h in (
                *SOURCE.rglob("*.h" if has_kernels else "kernels.h"),
                *path.parent.glob("*.h"),
            )
        ],
        include_dirs=[str(SOURCE), str(Path("cgcore", "include")), np.get_include()],
        define_macros=macros,
        extra_compile_args=compile_flags,
        extra_link_args=link_flags,
        py_limited_api=ABI3,
    )


def check_blas():
    """The name of each capsule is the C signature of its function."""
    from scipy.linalg import cython_blas

    if "(int *" not in repr(cython_blas.__pyx_capi__["ddot"]):
        sys.exit(
            "cgcore needs a SciPy whose cython_blas takes 32-bit lengths, as SciPy's wheels do. "
            "This one was built with 64-bit lengths (ILP64)."
        )


if __name__ == "__main__":
    check_blas()
    setup(
        ext_modules=cythonize(
            [module(path) for path in sorted(SOURCE.rglob("*.pyx"))],
            include_path=[str(ROOT)],
            build_dir=str(GENERATED),
            nthreads=CORES,
            compiler_directives={
                "language_level": 3,
                "boundscheck": bool(SANITIZE),
                "wraparound": False,
                "cdivision": True,
                "auto_pickle": False,
                "binding": False,
                "freethreading_compatible": True,
            },
        ),
        options={
            "build_ext": {"parallel": CORES},
            "bdist_wheel": {"py_limited_api": "cp311" if ABI3 else False},
        },
    )
