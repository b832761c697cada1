"""The rules of docs/architecture.md, read from the source."""

import re
from pathlib import Path

import pytest

import cgcore

CORE = Path(cgcore.__file__).parent / "_core"
LAYERS = ["linalg", "searches", "iterate", "probes", "directions", "minimizer", "objectives"]
SOURCES = [path for path in CORE.rglob("*.p*") if path.suffix in (".pyx", ".pxd", ".pxi", ".py")]
CYTHON = [path for path in SOURCES if path.suffix != ".py"]

pytestmark = pytest.mark.skipif(not CYTHON, reason="an installed copy has no source of the core")


def upward_imports(layer, source):
    """Anything of cgcore's from outside this layer and those below it, but for the type aliases."""
    below = LAYERS[: LAYERS.index(layer) + 1]
    allowed = ("cgcore._types", *(f"cgcore._core.{name}." for name in below))
    names = re.findall(r"^\s*(?:from|c?import) +((?:cgcore|\.)\S*)", source, re.MULTILINE)
    return [name for name in names if not name.startswith(allowed)]


def foreign_writes(source):
    """Assignments to a field of another part. The packet of sums is lent, and so are vectors."""
    source = re.sub(r"cdef .*", "", source).replace(" run.", " self.run.")
    found = re.findall(r"self\.(\w+\.[\w.]+)(?:\[[^\]]*\])?(?:, [\w.]+)* [-+*/|&]?= ", source)
    parts = [
        "line",
        "space",
        "scale",
        "best",
        "noise",
        "termination",
        "direction",
        "minimizer",
        "run",
        "remedies",
        "H",
        "pairs",
        "prediction",
    ]
    return [name for name in found if name.split(".")[0] in parts and "reduction." not in name]


def test_no_import_goes_up_a_layer():
    for path in SOURCES:
        if path.parent != CORE:
            assert not upward_imports(path.relative_to(CORE).parts[0], path.read_text()), path


@pytest.mark.parametrize(
    "line",
    [
        "from cgcore._core.minimizer.best cimport Best",
        "cimport cgcore._core.objectives.driver",
        "        from cgcore._sparse.iterate import Iterate",
        "from ..minimizer cimport scale",
    ],
)
def test_an_upward_import_would_be_found(line):
    assert upward_imports("directions", line)


def test_thresholds_are_constants():
    for path in CYTHON:
        assert not re.findall(r"^cdef (?!const )[\w ]+ [A-Z_]+ =", path.read_text(), re.M), path


def test_each_piece_of_state_has_one_writer():
    assert foreign_writes("self.line.v.x[i] = 0") and foreign_writes("self.best.f, a = 0, 1")
    assert foreign_writes("    run.converging = False")
    for path in CYTHON:
        assert not foreign_writes(path.read_text()), path
        assert "line.spare" not in path.read_text(), f"{path} should borrow it by name"


def test_includes_hold_at_most_a_quarter_of_the_lines():
    lines = {path: path.read_text().count("\n") for path in CYTHON}
    assert 4 * sum(n for path, n in lines.items() if path.suffix == ".pxi") <= sum(lines.values())
