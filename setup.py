"""Builds src/**/*.pyx into cgcore._core.

CGCORE_SANITIZE=1 turns on bounds checks, AddressSanitizer and UBSan. CGCORE_ABI3=1 builds for the
stable ABI.
"""

import os
import shutil
import sys
from pathlib import Path

import numpy as np
from Cython.Build import cythonize
from setuptools import Extension, setup

SOURCE = Path("src")
SANITIZE = os.environ.get("CGCORE_SANITIZE") == "1"
STAGE = Path("build", "cython-checked" if SANITIZE else "cython")
ABI3 = os.environ.get("CGCORE_ABI3") == "1"
JOBS = os.cpu_count() or 1

if sys.platform == "win32":
    compile_flags, link_flags = ["/O2", "/std:c11", "/fp:precise"], []
else:
    # A point has to come out to the same bits from every kernel, so only explicit operations
    # may fuse. Fast-math would also break the tests for NaN.
    compile_flags, link_flags = ["-O3", "-g0", "-ffp-contract=off", "-fno-math-errno"], []
if SANITIZE:
    link_flags = ["-fsanitize=address,undefined", "-fno-sanitize-recover=undefined"]
    compile_flags += [*link_flags, "-O1", "-g", "-fno-omit-frame-pointer", "-fno-wrapv"]

macros = [("NPY_NO_DEPRECATED_API", "NPY_1_7_API_VERSION")]
if ABI3:
    macros.append(("Py_LIMITED_API", "0x030B0000"))


def extension(path):
    parts = ("cgcore", "_core", *path.relative_to(SOURCE).with_suffix("").parts)
    kernels = sorted(SOURCE.glob("simd/*.c")) if parts[2:] == ("kernels",) else []
    return Extension(
        ".".join(parts),
        [STAGE.joinpath(*parts).with_suffix(".pyx").as_posix(), *(p.as_posix() for p in kernels)],
        depends=[header.as_posix() for header in SOURCE.rglob("*.h")],
        include_dirs=[str(SOURCE), np.get_include()],
        define_macros=macros,
        extra_compile_args=compile_flags,
        extra_link_args=link_flags,
        py_limited_api=ABI3,
    )


def stage():
    """Cython resolves a cimport by folder, so lay the sources out as the package they become."""
    core = STAGE / "cgcore" / "_core"
    shutil.copytree(SOURCE, core, ignore=shutil.ignore_patterns("simd", "*.h"), dirs_exist_ok=True)
    for folder in (core.parent, core, *filter(Path.is_dir, core.iterdir())):
        (folder / "__init__.py").touch()


if __name__ == "__main__":
    stage()
    setup(
        ext_modules=cythonize(
            [extension(path) for path in sorted(SOURCE.rglob("*.pyx"))],
            include_path=[str(STAGE)],
            nthreads=JOBS if sys.platform == "linux" else 0,
            compiler_directives={
                "language_level": 3,
                "boundscheck": SANITIZE,
                "wraparound": False,
                "cdivision": True,
                "auto_pickle": False,
            },
        ),
        options={
            "build_ext": {"parallel": JOBS},
            "bdist_wheel": {"py_limited_api": "cp311" if ABI3 else False},
        },
    )
