"""Extensions in C and Cython, built against the installed header and against the first one."""

import importlib.util
import os
import re
import shutil
import sys
import sysconfig
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from support import START, run_python

import cgcore

ROOT = Path(__file__).parents[1]
CALLERS, MANUAL = Path(__file__).parent / "callers", Path(__file__).parents[1] / "docs/compiled.md"
COMPILER = (os.environ.get("CC") or sysconfig.get_config_var("CC") or "cl").split()[0]
pytestmark = pytest.mark.skipif(
    not (
        COMPILER != "false"
        and shutil.which(COMPILER)
        and all(map(importlib.util.find_spec, ("Cython", "setuptools")))
    ),
    reason="needs a C compiler, Cython and setuptools",
)


def build(source, folder, include=None, macros=()):
    include = [str(include or cgcore.get_include())]
    shutil.copy(source, folder / source.name)
    # No fused multiply-add, so that the objective has the same bits wherever it is inlined.
    flags = [] if sys.platform == "win32" else ["-ffp-contract=off"]
    run = run_python(
        "from setuptools import Extension, setup; from Cython.Build import cythonize\n"
        f"e = Extension({source.stem!r}, [{source.name!r}], {include}, {list(macros)}, "
        f"extra_compile_args={flags})\n"
        f"setup(ext_modules=cythonize([e], include_path={include}), "
        "script_args=['build_ext', '--inplace'])",
        folder,
    )
    assert run.returncode == 0, run.stderr
    path = folder / (source.stem + sysconfig.get_config_var("EXT_SUFFIX"))
    spec = importlib.util.spec_from_file_location(source.stem, path)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


@pytest.mark.parametrize(
    ("source", "include"),
    [("in_c.c", None), ("in_c.c", CALLERS / "first_header"), ("in_cython.pyx", None)],
    ids=["C", "first header", "Cython"],
)
def test_two_threads_get_the_bits_of_scalcg(source, include, tmp_path):
    caller = build(CALLERS / source, tmp_path, include)
    jobs = [(a, asks, jac) for a in range(1, 50) for asks in (False, True) for jac in (False, True)]
    with ThreadPoolExecutor(2) as pool:
        answers = list(pool.map(lambda job: caller.solve(*job), jobs))
    for (a, _, jac), answer in zip(jobs, answers, strict=True):

        def fun(x, a=a, jac=jac):
            f, g = caller.evaluate(tuple(x), a)
            return (f, np.array(g)) if jac else f

        r = cgcore.scalcg(fun, START, jac=jac, bounds=[(-2, 2)] * 2, hess_inv="differences")
        assert answer == (r.x.tolist(), 0, r.nfev, r.hess_inv.todense()[0, 0])


@pytest.mark.parametrize("include", [None, CALLERS / "first_header"], ids=["C", "first header"])
def test_misuse_has_a_code_and_warm_starts_allocate_nothing(include, tmp_path):
    caller = build(CALLERS / "in_c.c", tmp_path, include)
    rows = caller.misuse()
    assert [(call, code) for call, code, wanted, _ in rows if code != wanted] == []
    errors = {code: message for _, code, _, message in rows if code < 0}
    assert len(set(errors.values())) == len(errors) == 8
    for has_gradient in (True, False):
        at_first, later, status = caller.count_allocations(has_gradient)
        assert at_first > later == status == 0


@pytest.mark.skipif(not (ROOT / "src").exists(), reason="needs the source of the core")
def test_a_caller_of_today_works_with_a_build_whose_structs_have_grown(tmp_path):
    package = shutil.copytree(Path(cgcore.__file__).parent, tmp_path / "cgcore")
    header = package / "include" / "cgcore.h"
    text, count = re.subn(
        r"(} cgcore_(options|outcome);)", r"double later[9];\1", header.read_text()
    )
    header.write_text(text)
    shutil.copytree(ROOT / "src", tmp_path / "src")
    built = run_python(
        f"import runpy; from pathlib import Path; s = runpy.run_path({str(ROOT / 'setup.py')!r})\n"
        "e = s['module'](Path('src/cgcore/_core/objectives/interface.pyx'))\n"
        "e.extra_compile_args = []\n"
        "modules = s['cythonize']([e], include_path=['src'], language_level=3)\n"
        "s['setup'](ext_modules=modules, packages=[], "
        "script_args=['build_ext', '--force', '--build-lib', '.'])",
        tmp_path,
    )
    assert count == 2 and built.returncode == 0, built.stderr
    (tmp_path / "caller").mkdir()
    expected = build(CALLERS / "in_c.c", tmp_path / "caller").solve(3, False, True)
    run = run_python(
        "import sys; sys.path[:0] = ['.', 'caller']; import cgcore, in_c, os\n"
        "assert os.path.samefile(cgcore.__path__[0], 'cgcore')\n"
        "print(in_c.solve(3, False, True))",
        tmp_path,
    )
    assert run.stdout.strip() == str(expected), run.stderr


def test_a_newer_table_is_an_import_error(tmp_path):
    with pytest.raises(ImportError, match=r"needs version 99 .* has version 1\b"):
        build(CALLERS / "in_c.c", tmp_path, macros=[("CGCORE_API_VERSION", "99")])


@pytest.mark.parametrize(("language", "name"), [("c", "from_c.c"), ("cython", "from_cython.pyx")])
def test_the_examples_of_the_manual(language, name, tmp_path):
    (code,) = re.findall(rf"```{language}\n(.*?)```", MANUAL.read_text("utf-8"), re.DOTALL)
    (tmp_path / "text").mkdir()
    (tmp_path / "text" / name).write_text(code)
    assert build(tmp_path / "text" / name, tmp_path).solve(2.0) == pytest.approx(np.log(2), 1e-4)
