"""What an installed copy carries, and what importing it loads."""

import shutil
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path

from support import run_python

import cgcore

PACKAGE = Path(cgcore.__file__).parent


def test_every_compiled_module_has_a_stub():
    compiled = [path for path in PACKAGE.rglob("*") if path.name.endswith((*EXTENSION_SUFFIXES,))]
    assert compiled and (PACKAGE / "py.typed").exists()
    for path in compiled:
        assert path.with_name(path.name.partition(".")[0] + ".pyi").exists(), path


def test_the_package_holds_no_source_of_the_core():
    assert not [*PACKAGE.rglob("*.pyx"), *PACKAGE.rglob("*.c")]


def test_only_the_default_direction_is_imported():
    shown = run_python("import sys, cgcore; print(*sys.modules)").stdout.split()
    assert "cgcore._core.directions.scalcg" in shown
    assert not {"cgcore._core.directions.classical", "cgcore._core.directions.mcg"} & set(shown)


def test_an_unbuilt_checkout_says_how_to_build(tmp_path):
    unbuilt = shutil.ignore_patterns("*.so", "*.pyd", "__pycache__")
    shutil.copytree(PACKAGE, tmp_path / "cgcore", ignore=unbuilt, copy_function=shutil.copyfile)
    assert "make build" in run_python("import cgcore", tmp_path, PYTHONSAFEPATH="").stderr


def test_a_blas_with_64_bit_lengths_is_refused_clearly():
    """A capsule of another signature stands in for such a SciPy."""
    swap = "from scipy.linalg.cython_blas import __pyx_capi__ as c; c['ddot'] = c['sdot']"
    assert "32-bit lengths" in run_python(f"import scipy.optimize; {swap}; import cgcore").stderr
