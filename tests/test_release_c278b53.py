"""Programs and stored data of release c278b53 keep working. Add to this file; never relax it.

test_torch.py loads the PyTorch state dict of that release, and test_c_interface.py builds against
its header, which is callers/first_header/cgcore.h.
"""

import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint, minimize
from scipy.sparse.linalg import aslinearoperator
from support import CENTRE, METHODS, WEIGHTS, Logged, bowl, rosenbrock, value

import cgcore

STORED = Path(__file__).parent / "pickles"
X0, CURVATURES = np.zeros(3), np.geomspace(1, 1e4, 60)
# On the plane x.sum() = 1, the bowl has this multiplier and this minimum.
MULTIPLIER = 2 * (1 - CENTRE.sum()) / (1 / WEIGHTS).sum()
ON_PLANE = CENTRE + MULTIPLIER / (2 * WEIGHTS)


def check(result, x=CENTRE):
    assert np.all(result.success)
    assert_allclose(result.x, x, atol=1e-3)
    return result


def quartic(x):
    z = x - 1
    return CURVATURES @ (z**2 + z**4), CURVATURES * (2 * z + 4 * z**3)


@pytest.mark.parametrize(
    "constraints",
    [
        {"type": "eq", "fun": lambda x, total: x.sum() - total, "args": (1,)},
        [{"type": "EQ", "fun": lambda x: x.sum() - 1, "jac": np.ones_like}],
        LinearConstraint(np.ones(3), -np.inf, 1),
        LinearConstraint(sparse.csr_array(np.ones((1, 3))), 1, 1),
        NonlinearConstraint(np.sum, 0, 1, jac="cs"),
        NonlinearConstraint(np.sum, 1, 1, jac=lambda x: aslinearoperator(np.ones((1, 3)))),
    ],
)
@pytest.mark.parametrize("jac", [True, None])
def test_constraints(constraints, jac):
    fun, options = bowl if jac else value(bowl), {"catol": 1e-8, "history": True}
    result = minimize(
        fun, X0, jac=jac, constraints=constraints, method=cgcore.scalcg, options=options
    )
    assert check(result, ON_PLANE).maxcv <= 1e-8 and len(result.history) == result.nit + 1
    assert_allclose(result.multipliers, [MULTIPLIER], rtol=1e-2)


def test_infeasible_constraints():
    crossed = [LinearConstraint(np.ones(3), 2, np.inf), LinearConstraint(np.ones(3), -np.inf, 1)]
    result = cgcore.scalcg(bowl, X0, jac=True, constraints=crossed)
    assert (result.reason, result.status) == (cgcore.Reason.INFEASIBLE, 4)


def test_fatol():
    assert cgcore.scalcg(bowl, X0, jac=True, fatol=1e-3).fun < 2e-3


def test_one_start_for_all_rows():
    def fg(x, centre):
        return bowl(x - centre + CENTRE)

    check(cgcore.solve_many(fg, X0, [CENTRE, -CENTRE], jac=True), [CENTRE, -CENTRE])


def test_the_folder_of_the_header():
    assert {"cgcore.h", "cgcore_api.pxd"} <= {p.name for p in Path(cgcore.get_include()).iterdir()}


def test_numba():
    numba = pytest.importorskip("numba")
    fun = numba.njit(lambda x, centre: ((x - centre) ** 2).sum())
    result = cgcore.numba.scalcg(fun, X0, (CENTRE,), -9.0, 9.0, None, 1e-9, 99, 999, "differences")
    fields = "x", "fun", "jac", "success", "status", "reason", "nit", "nfev", "hess_inv"
    assert check(result)._fields[:9] == fields
    assert_allclose(result.hess_inv, np.eye(3) / 2, atol=1e-2)
    with pytest.raises(ValueError, match="x0 must be finite"):
        cgcore.numba.scalcg(fun, X0 + np.nan, (CENTRE,))


@pytest.mark.skipif(np.__version__ < "2", reason="NumPy 1 cannot read the arrays of NumPy 2")
def test_pickles_load():
    stored = pickle.loads((STORED / "c278b53.pickle").read_bytes())
    for name, matrix in stored["matrices"].items():
        result = check(stored[name])
        assert_allclose(result.hess_inv.todense(), matrix, atol=1e-12)
        assert_allclose(result.hess_inv @ CENTRE, matrix @ CENTRE, atol=1e-12)
        assert result.history.fun[-1] == result.fun
    assert check(stored["constrained"]).multipliers.shape == (1,)
    assert check(stored["batch"], [CENTRE, CENTRE]).hess_inv.shape == (2, 3, 3)
    assert stored["methods"] == METHODS and stored["reasons"] == list(cgcore.Reason)[:12]
    compat = cgcore.compat
    assert stored["compat"] == [compat.fmin_l_bfgs_b, compat.lbfgsb, compat.patch_scipy]


@pytest.mark.parametrize(("name", "fg", "n"), [("short", rosenbrock, 4), ("diagonal", quartic, 60)])
def test_checkpoints_load(name, fg, n, tmp_path):
    """The first holds a whole matrix, and the second pairs with a learnt diagonal."""
    path, logged = shutil.copy(STORED / f"c278b53-{name}.npz", tmp_path), Logged(fg)
    with np.load(path) as saved:
        x, calls, nit = saved["x"], saved["nfev"], saved["nit"]
    result = cgcore.scalcg(logged, np.zeros(n), jac=True, checkpoint=path)
    assert np.array_equal(logged.points[0], x) and result.nfev == calls + len(logged.points)
    assert logged.values[1] < logged.values[0]
    assert check(result, np.ones(n)).nit > nit
