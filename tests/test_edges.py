"""Where we meet Numba, C++, the system and odd data."""

import ctypes
import importlib.util
import os
import shutil
import signal
import subprocess
import sys
import sysconfig
import tempfile
import time
from pathlib import Path

import numpy as np
import pytest

import cgcore


def bowl(x):
    return (x[0] - 1) ** 2 + (x[1] - 2.5) ** 2


def python(code, folder, seconds=60):
    """Output goes to a file, which a surviving child cannot hold open against us."""
    environment = os.environ | {"PYTHONPATH": str(Path(cgcore.__file__).parents[1])}
    with open(Path(folder, "log"), "w+") as log:
        ran = subprocess.run(
            [sys.executable, "-c", code],
            cwd=folder,
            env=environment,
            stdout=log,
            stderr=log,
            timeout=seconds,
        )
        log.seek(0)
        return ran.returncode, log.read()


@pytest.mark.skipif(not importlib.util.find_spec("numba"), reason="needs numba")
def test_bad_start_in_prange_is_not_silent():
    """A NaN start in a worker thread of prange raises, or leaves every other fit done."""
    code = """
import os; os.environ["NUMBA_NUM_THREADS"] = "2"
import cgcore.numba, numba, numpy as np
@numba.njit
def f(x): return (x[0] - 3) ** 2
@numba.njit(parallel=True)
def fit(starts):
    found = np.zeros(len(starts))
    for k in numba.prange(len(starts)):
        found[k] = cgcore.numba.scalcg(f, starts[k]).x[0]
    return found
starts = np.zeros((6, 1)); starts[4] = np.nan
try: found = fit(starts)
except ValueError: pass
else: assert abs(found[5] - 3) < 1e-3, found
"""
    with tempfile.TemporaryDirectory() as folder:
        status, said = python(code, folder, 200)
    assert status == 0, said


def test_numba_objective_with_a_default_argument():
    """An objective under njit may leave a parameter at its default."""
    numba = pytest.importorskip("numba")
    from cgcore.numba import scalcg

    @numba.njit
    def f(x, centre=2.0):
        return (x[0] - centre) ** 2

    assert abs(scalcg(f, np.zeros(1)).x[0] - 2) < 1e-4


def test_numba_objective_with_star_args():
    """An objective under njit may gather its further arguments with a star."""
    numba = pytest.importorskip("numba")
    from cgcore.numba import scalcg

    @numba.njit
    def f(x, *more):
        return (x[0] - more[0]) ** 2 + more[1]

    assert abs(scalcg(f, np.zeros(1), args=(3.0, 4.0)).x[0] - 3) < 1e-4


@pytest.mark.skipif(not importlib.util.find_spec("numba"), reason="needs numba")
def test_numba_with_the_jit_switched_off():
    """Under NUMBA_DISABLE_JIT, the solver still takes a function that is marked njit."""
    code = """
import os; os.environ["NUMBA_DISABLE_JIT"] = "1"
import cgcore.numba, numba, numpy as np
f = numba.njit(lambda x: (x[0] - 3) ** 2)
assert abs(cgcore.numba.scalcg(f, np.zeros(1)).x[0] - 3) < 1e-4
"""
    with tempfile.TemporaryDirectory() as folder:
        status, said = python(code, folder)
    assert status == 0, said


@pytest.mark.skipif(
    sys.platform != "linux" or os.environ.get("CXX") == "false" or not shutil.which("g++"),
    reason="needs g++",
)
def test_free_after_python_has_ended():
    """A C++ destructor may free a solver of 300 variables while the process exits."""
    source = """
#include "cgcore.h"
static thread_local struct Owner { cgcore_solver *s; ~Owner() { cgcore_free(s); } } owner;
static PyModuleDef definition = {PyModuleDef_HEAD_INIT, "owner"};
PyMODINIT_FUNC PyInit_owner(void)
{
    if (cgcore_import() < 0 || cgcore_create(300, nullptr, &owner.s)) return nullptr;
    return PyModuleDef_Init(&definition);
}
"""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "owner.cpp").write_text(source)
        includes = [f"-I{cgcore.get_include()}", f"-I{sysconfig.get_path('include')}"]
        command = ["g++", "-shared", "-fPIC", *includes, "owner.cpp", "-o", "owner.so"]
        subprocess.run(command, cwd=folder, check=True)
        status, said = python("import sys; sys.path.append('.'); import owner", folder, 20)
    assert status == 0, (status, said)


@pytest.mark.skipif(sys.platform == "win32", reason="needs fork")
def test_resume_beside_an_orphaned_worker():
    """After a kill, a worker that the objective had forked does not keep the checkpoint locked."""
    code = """
import multiprocessing as mp, os, signal, cgcore, numpy as np
from concurrent.futures import ProcessPoolExecutor
from scipy.optimize import rosen, rosen_der
pool, seen = ProcessPoolExecutor(1, mp.get_context("fork")), []
def watch(x):
    seen.append(x)
    if len(seen) == 5:
        print(mp.active_children()[0].pid, flush=True)
        os.kill(os.getpid(), signal.SIGKILL)
cgcore.scalcg(lambda x: pool.submit(rosen, x).result(), np.zeros(4), jac=rosen_der,
              callback=watch, checkpoint="run.npz", checkpoint_every=0)
"""
    from scipy.optimize import rosen, rosen_der

    with tempfile.TemporaryDirectory() as folder:
        worker = int(python(code, folder)[1].split()[-1])
        try:
            path = Path(folder, "run.npz")
            assert cgcore.scalcg(rosen, np.zeros(4), jac=rosen_der, checkpoint=path).success
        finally:
            os.kill(worker, signal.SIGKILL)


def test_windows_lock_is_released_though_close_fails():
    """On Windows, the lock is given up by itself, so that a failed close cannot keep it."""
    from unittest import mock

    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        path = Path(folder, "run.npz")
        with mock.patch("os.close", side_effect=OSError):
            cgcore.scalcg(bowl, [0.0, 0.0], checkpoint=path)
        assert cgcore.scalcg(bowl, [0.0, 0.0], checkpoint=path).success


def test_maxtime_of_a_vectorized_row():
    """Each row needs a small part of its cap, though all together take far longer."""

    def f(X, centres):
        time.sleep(1e-4 * len(X))
        return ((X - centres) ** 2).sum(axis=1)

    centres = np.random.default_rng(0).normal(size=(256, 2))
    kw = dict(vectorized=True, maxtime=0.2)
    assert cgcore.solve_many(f, np.zeros(2), centres[:1], **kw).success.all()
    assert cgcore.solve_many(f, np.zeros(2), centres, **kw).success.all()


def test_big_endian_data_for_a_compiled_fun():
    """Big-endian rows, as from FITS, are swapped for a `void *data`."""
    double = ctypes.POINTER(ctypes.c_double)
    fun = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_ssize_t, double, ctypes.c_void_p)(
        lambda n, x, data: (x[0] - ctypes.cast(data, double)[0]) ** 2
    )
    data = np.array([[1.0], [2.0]], ">f8")
    batch = cgcore.solve_many(fun, np.zeros(1), data)
    assert np.allclose(cgcore.scalcg(fun, np.zeros(1), args=(data[1],)).x, 2, atol=1e-4)
    assert np.allclose(batch.x, data, atol=1e-4), (batch.success, batch.x)


def test_solver_made_again_on_its_checkpoint():
    """A notebook that makes its Solver again is told who holds the checkpoint."""
    with tempfile.TemporaryDirectory() as folder:
        path = os.path.join(folder, "run.npz")
        s = cgcore.Solver([0.0, 0.0], checkpoint=path)
        s.ask()
        with pytest.raises(RuntimeError, match=r"in this process.*Solver"):
            cgcore.Solver([0.0, 0.0], checkpoint=path)
        del s
        cgcore.Solver([0.0, 0.0], checkpoint=path)


def test_the_lock_is_taken_where_inode_numbers_are_unstable(tmp_path, monkeypatch):
    monkeypatch.setattr(os.path, "samestat", lambda *_: False)
    assert cgcore.scalcg(bowl, [0.0, 0.0], checkpoint=tmp_path / "run.npz").success


def test_two_slips_in_a_batch_are_explained():
    rows = np.ones((5, 3))
    with pytest.raises(ValueError, match="stack them"):
        cgcore.solve_many(lambda x, row: x @ x, np.ones((5, 2)), (rows, rows))
    with pytest.raises(ValueError, match="reshape x0"):
        cgcore.solve_many(lambda x, row: x @ x, np.ones((5, 4, 2)), rows)
