"""Imports the compiled core, and says what to do if that fails."""

import importlib
from types import ModuleType


def import_core() -> None:
    try:
        importlib.import_module("cgcore._core.linalg.space")
    except ModuleNotFoundError as error:
        if not (error.name or "").startswith("cgcore._core"):
            raise
        raise ImportError(
            "cgcore's compiled core is not built for this Python. In the checkout, run "
            "`pip install -e .`; or run `make build` and use .venv/bin/python."
        ) from None
    except TypeError as error:
        if "cython_blas" not in str(error):
            raise
        raise ImportError(
            "cgcore needs a SciPy whose cython_blas takes 32-bit lengths, as SciPy's wheels do. "
            f"This one differs, probably by an ILP64 build: {error}"
        ) from None


def import_extra(module: str, extra: str, feature: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{feature} needs {module.partition('.')[0]}: install the extra cgcore[{extra}], "
            f'for instance by `pip install -e ".[{extra}]"` in a checkout'
        ) from error


import_core()
