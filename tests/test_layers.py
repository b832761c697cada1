"""The rules of docs/architecture.md, read from the source."""

import ast
import re
from pathlib import Path

import pytest

import cgcore

CORE = Path(__file__).parent.parent / "src" / "cgcore" / "_core"
LAYERS = ["linalg", "searches", "iterate", "directions", "minimizer", "objectives", "fitting"]
FACADE = [
    "_sparse",
    "_options",
    "_objectives",
    "_result",
    "_checkpoint",
    "_run",
    "_constraints",
    "_batch",
    "_fitting",
]
CYTHON = [*CORE.rglob("*.pyx"), *CORE.rglob("*.pxd")]

pytestmark = pytest.mark.skipif(not CYTHON, reason="an installed copy has no source of the core")


def upward_imports(layer, source):
    """Anything of cgcore's from outside this layer and those below it."""
    below = LAYERS[: LAYERS.index(layer) + 1]
    allowed = tuple(f"cgcore._core.{name}." for name in below)
    names = re.findall(r"^\s*(?:from|c?import) +((?:cgcore|\.)\S*)", source, re.MULTILINE)
    return [name for name in names if not f"{name}.".startswith(allowed)]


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
    for path in CYTHON:
        layer = path.relative_to(CORE).with_suffix("").parts[0]
        assert not upward_imports(layer, path.read_text()), path


@pytest.mark.parametrize(
    "line",
    [
        "from cgcore._core.minimizer.noise cimport NoiseLevel",
        "cimport cgcore._core.objectives.driver",
        "        from cgcore._sparse.iterate import Iterate",
        "from ..minimizer cimport scale",
    ],
)
def test_an_upward_import_would_be_found(line):
    assert upward_imports("directions", line)


def test_no_import_of_the_facade_goes_up_a_layer():
    """A module may use its own package, the packages before it, and the modules of helpers."""
    package = Path(cgcore.__file__).parent
    for rank, layer in enumerate(FACADE):
        for path in (package / layer).rglob("*.py"):
            used = set(re.findall(r"^\s*(?:from|import) cgcore\.(\w+)", path.read_text(), re.M))
            assert not used & set(FACADE[rank + 1 :]), path


def test_thresholds_are_constants():
    for path in CYTHON:
        assert not re.findall(r"^cdef (?!const )[\w ]+ [A-Z_]+ =", path.read_text(), re.M), path


def test_each_piece_of_state_has_one_writer():
    assert foreign_writes("self.line.v.x[i] = 0") and foreign_writes("self.best.f, a = 0, 1")
    assert foreign_writes("    run.converging = False")
    for path in CYTHON:
        assert not foreign_writes(path.read_text()), path
        assert "line.spare" not in path.read_text(), f"{path} should borrow it by name"


def test_modules_are_cimported_and_never_included():
    assert not [*CORE.rglob("*.pxi")]
    for path in CYTHON:
        assert not re.search(r"^include ", path.read_text(), re.M), path


def test_each_rule_of_the_ablation_stands_once_in_the_core():
    text = (Path(__file__).parents[1] / "benchmarks" / "ablation.py").read_text()
    rules = ast.literal_eval(text[text.index("RULES = {") + 8 : text.index("\n}\n") + 2])
    core = Path(__file__).parents[1] / "src" / "cgcore" / "_core"
    counts = {
        name: (core / file).read_text().count(rule) for name, (file, rule, _) in rules.items()
    }
    assert {name for name, count in counts.items() if count != 1} == set()
