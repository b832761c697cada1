"""The examples in the README, the docs and the docstrings run, and the links lead somewhere."""

import doctest
import importlib.util
import os
import re
from pathlib import Path

import pytest

import cgcore

ROOT = Path(__file__).parent.parent
PAGES = [*ROOT.glob("[RC]*.md"), *sorted((ROOT / "docs").glob("*.md"))]
OPTIONAL = {"jax": "jax", "torch": "torch", "numba": "numba", "statsmodels": "statsmodels"}
OPTIONAL |= {"cgcore.ase": "ase", "iminuit": "iminuit"}
OPTIONAL |= {"plot_convergence": "matplotlib", "matplotlib": "matplotlib", "sklearn": "sklearn"}


def blocks(page):
    return re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


def examples():
    """A block that does not import cgcore goes on from those before it."""
    for page in PAGES:
        program = ""
        for number, block in enumerate(blocks(page)):
            program = block if "import cgcore" in block else program + block
            yield pytest.param(program, id=f"{page.name}-{number}")


@pytest.mark.parametrize("program", list(examples()))
def test_examples(program, monkeypatch, tmp_path):
    monkeypatch.chdir(ROOT / "docs" if "CGCORE_PICTURES" in os.environ else tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    for word, module in OPTIONAL.items():
        if word in program and not importlib.util.find_spec(module):
            pytest.skip(f"needs {module}")
    exec(program, {"__name__": "example"})


@pytest.mark.parametrize(
    "public",
    [
        cgcore.scalcg,
        cgcore.Solver,
        cgcore.solve_many,
        cgcore.curve_fit,
        cgcore.least_squares,
        cgcore.fit_many,
        cgcore.problems.get,
        cgcore.compat.lbfgsb,
        cgcore.compat.patch_scipy,
    ],
)
def test_docstring_examples(public):
    (example, *_) = doctest.DocTestFinder().find(public, globs={})
    outcome = doctest.DocTestRunner().run(example)
    assert outcome.attempted > 0 and outcome.failed == 0


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub("[,: ]+", "-", heading.lower()) for heading in headings]
