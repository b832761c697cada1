"""Distributed solves on 1, 2 and 3 ranks. A hang fails by the timeout."""

import importlib.util
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support import run_python

HERE = Path(__file__).parent
MPIEXEC = shutil.which("mpiexec", path=Path(sys.executable).parent) or shutil.which("mpiexec")
SETTINGS = {
    "MPIEXEC_TIMEOUT": "200",
    "MPIR_CVAR_ENABLE_HEAVY_YIELD": "1",  # there may be more ranks than cores
    "MPIR_CVAR_POLLS_BEFORE_YIELD": "10",
    "OPENBLAS_NUM_THREADS": "1",
    "PYTHONSAFEPATH": "",  # mpi4py overwrites sys.path[0], which would then be PYTHONPATH's
}
needs_mpi = pytest.mark.skipif(
    not (MPIEXEC and importlib.util.find_spec("mpi4py")), reason="needs mpi4py and mpiexec"
)


def launch(ranks, script):
    run = subprocess.run(
        [MPIEXEC, "-n", str(ranks), sys.executable, "-m", "mpi4py", str(script)],
        env={**os.environ, **SETTINGS},
        capture_output=True,
        text=True,
        timeout=220,
    )
    assert run.returncode == 0, run.stdout + run.stderr
    return run.stdout


@needs_mpi
@pytest.mark.parametrize("ranks", [1, 2, 3])
def test_ranks(ranks):
    assert launch(ranks, HERE / "mpi_ranks.py") == f"{ranks} ranks passed\n"


@needs_mpi
def test_the_example_in_the_docs():
    assert "f = -0.439163" in launch(2, HERE.parent / "docs" / "mpi_torsion.py")


def test_a_serial_run_imports_no_extra():
    code = "import sys, cgcore; cgcore.scalcg(lambda x: x @ x, [1.0]); print(*sys.modules)"
    modules = set(run_python(code).stdout.split())
    assert "cgcore" in modules and not modules & {"mpi4py", "tqdm", "matplotlib"}
