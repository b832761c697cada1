"""Programs and stored data of release 2049865 keep working. Add to this file; never relax it.

test_torch.py loads the PyTorch state dict of that release.
"""

import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import CENTRE, METHODS, WEIGHTS, Logged, bowl, failing, rosenbrock, value

import cgcore

STORED = Path(__file__).parent / "pickles"
X0 = np.zeros(3)
UNITS = np.array([1e-4, 1, 1e3, 1e5])


def check(result, x=CENTRE):
    assert np.all(result.success)
    assert_allclose(result.x, x, atol=1e-4)
    return result


def test_a_checkpoint_resumes(method, tmp_path):
    options = {"jac": True, "checkpoint": tmp_path / "run.npz", "checkpoint_every": 0}
    assert method(bowl, X0, maxiter=1, **options).nit == 1
    assert check(method(bowl, X0, **options)).nit > 1


def test_an_exception_carries_the_best_point():
    with pytest.raises(OSError, match="lost") as raised:
        cgcore.scalcg(failing(bowl, OSError("lost")), X0, jac=True)
    partial = raised.value.partial_result
    assert partial.fun == bowl(partial.x)[0] and {"nit", "nfev", "njev"} <= partial.keys()


def test_the_best_point_of_a_solver():
    solver = cgcore.Solver(X0)
    solver.tell(*bowl(solver.ask()))
    assert solver.best.fun == bowl(X0)[0] and np.array_equal(solver.best.x, X0)


def test_the_dense_memory():
    result = check(cgcore.scalcg(bowl, X0, jac=True, memory="dense", hess_inv="memory"))
    assert result.hess_inv.todense().shape == (3, 3)


@pytest.mark.parametrize("jac", [True, None, "3-point", "cs", "callable"])
def test_a_vectorized_batch(jac):
    def values(X, centres):
        return (X - centres) ** 2 @ WEIGHTS

    def gradients(X, centres):
        return 2 * WEIGHTS * (X - centres)

    fun = (lambda *given: (values(*given), gradients(*given))) if jac is True else values
    centres, jac = np.array([CENTRE, -CENTRE]), gradients if jac == "callable" else jac
    check(cgcore.solve_many(fun, [X0, X0], centres, jac=jac, vectorized=True), centres)


def test_multigrid():
    pytest.importorskip("pyamg")
    p = cgcore.problems.get("bearing", nx=30, ny=30)
    assert cgcore.scalcg(p.fg, p.x0, jac=True, precond="multigrid").success


def test_ase():
    pytest.importorskip("ase")
    from ase.calculators.emt import EMT
    from ase.cluster import Icosahedron

    atoms = Icosahedron("Cu", 2)
    atoms.calc = EMT()
    optimiser = cgcore.ase.Scalcg(atoms, restart=None, logfile=None, trajectory=None, maxstep=0.1)
    assert optimiser.run(fmax=0.01, steps=50) and optimiser.todict()["maxstep"] == 0.1


@pytest.mark.skipif(np.__version__ < "2", reason="NumPy 1 cannot read the arrays of NumPy 2")
def test_pickles_load():
    stored = pickle.loads((STORED / "2049865.pickle").read_bytes())
    for name, matrix in stored["matrices"].items():
        result = check(stored[name])
        assert_allclose(result.hess_inv.todense(), matrix, atol=1e-12)
        assert_allclose(result.hess_inv @ CENTRE, matrix @ CENTRE, atol=1e-12)
        assert result.history.fun[-1] == result.fun
    check(stored["batch"], [CENTRE, CENTRE])
    assert stored["error"].partial_result.fun == bowl(stored["error"].partial_result.x)[0]
    assert stored["methods"] == METHODS and stored["reasons"] == list(cgcore.Reason)[:11]


@pytest.mark.parametrize(
    ("name", "fun", "units", "options"),
    [
        ("dense", rosenbrock, 1, {"jac": True, "memory": "dense"}),
        (
            "units",
            lambda x: value(rosenbrock)(x / UNITS),
            UNITS,
            {"bounds": np.outer(UNITS, [-2, 2])},
        ),
    ],
)
def test_checkpoints_load(name, fun, units, options, tmp_path):
    """Each holds 20 iterations on Rosenbrock's function of four variables."""
    path, logged = shutil.copy(STORED / f"2049865-{name}.npz", tmp_path), Logged(fun)
    with np.load(path) as saved:
        x, calls = saved["x"], saved["nfev"]
    result = cgcore.scalcg(logged, np.zeros(4), checkpoint=path, **options)
    assert np.array_equal(logged.points[0], x) and result.nfev == calls + len(logged.points)
    assert result.success and result.nit > 20
    assert abs(rosenbrock(result.x / units)[1]).max() < 1e-3
