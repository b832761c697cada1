"""What an installed copy carries."""

import importlib.machinery
from pathlib import Path

import cgcore

PACKAGE = Path(cgcore.__file__).parent


def test_every_compiled_module_has_a_stub_and_no_source_comes_along():
    compiled = list(PACKAGE.rglob("*" + importlib.machinery.EXTENSION_SUFFIXES[0]))
    compiled += PACKAGE.rglob("*.abi3.so")
    stubs = {path.with_name(path.name.partition(".")[0] + ".pyi") for path in compiled}
    assert compiled and stubs == set(PACKAGE.rglob("*.pyi"))
    assert (PACKAGE / "py.typed").exists() and not list(PACKAGE.rglob("*.c"))
