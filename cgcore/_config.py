"""What this installation runs on."""

import os

import numpy as np
import scipy

from cgcore._core.linalg import passes
from cgcore._version import __version__


def get_include() -> str:
    """Return the folder of ``cgcore.h`` and ``cgcore_api.pxd``, for a C compiler and for Cython."""
    return os.path.join(os.path.dirname(__file__), "include")


def show_config() -> None:
    """Print the version, the SIMD level in use, and the BLAS that SciPy brings.

    Notes
    -----
    The environment variable ``CGCORE_SIMD``, read at import, forces a level:
    ``baseline``, ``avx2`` or ``avx512``.
    """
    blas = scipy.show_config(mode="dicts")["Build Dependencies"]["blas"]
    print(f"cgcore {__version__}")
    print(f"SIMD level: {passes.simd_level()} (available: {', '.join(passes.simd_levels())})")
    print(f"BLAS: {blas.get('name')} {blas.get('version')}, through scipy.linalg.cython_blas")
    print(f"NumPy {np.__version__}, SciPy {scipy.__version__}")
