"""Programs and pickles of release 7adb788 keep working. Add to this file; never relax it."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, sparse
from scipy.sparse.linalg import LinearOperator
from support import CENTRE, METHODS, WEIGHTS, as_c_function, bowl, gradient, value

import cgcore
from cgcore import Reason
from cgcore.compat import fmin_l_bfgs_b, lbfgsb, patch_scipy

X0 = np.zeros(3)
PAIRS = [(None, 1), (0, None), (-np.inf, 5)]
IN_BOX, ACTIVE = [1, 0, 3], [1, -1, 0]
INVERSE = np.diag(0.5 / WEIGHTS)


def check(result, x=CENTRE):
    assert result.success is True and result.status == 0
    assert_allclose(result.x, x, atol=1e-4)
    return result


@pytest.mark.parametrize("options", [{"x_scale": 2.0}, {"x_scale": [1, 0.5, 4]}, {"threads": 2}])
def test_new_options_of_every_method(method, options):
    check(optimize.minimize(bowl, X0, jac=True, method=method, options=options))


def test_options_from_lbfgsb():
    check(cgcore.scalcg(bowl, X0, jac=True, maxcor=4, maxls=30, iprint=-1))


@pytest.mark.parametrize(
    "bounds",
    [PAIRS, optimize.Bounds([-9, 0, -9], [1, 9, 9]), np.array([[-9, 1], [0, 9], [-9, 9.0]])],
)
@pytest.mark.parametrize("jac", [True, None])
def test_bounds(bounds, jac):
    fun = bowl if jac else value(bowl)
    result = optimize.minimize(fun, X0, jac=jac, bounds=bounds, method=cgcore.scalcg)
    assert check(result, IN_BOX).active_mask.tolist() == ACTIVE


def test_bounds_in_a_solver_and_a_batch():
    solver = cgcore.Solver(X0, bounds=[(0, 0.5)] * 3)
    check(solver.solve(bowl, jac=True), [0.5, 0, 0.5])
    solver.reset(X0, keep_memory=True, bounds=PAIRS)
    check(solver.solve(bowl, jac=True), IN_BOX)
    rows = optimize.Bounds([[-9, 0, -9], [-9, -9, -9]], [[1, 9, 9], [9, 9, 9]])
    batch = cgcore.solve_many(as_c_function(bowl), [X0, X0], bounds=rows, workers=-1)
    assert_allclose(batch.x, [IN_BOX, CENTRE], atol=1e-4)
    assert batch.active_mask.tolist() == [ACTIVE, [0, 0, 0]]


@pytest.mark.parametrize("kind", ["memory", "differences"])
def test_hess_inv(kind):
    inverse = check(cgcore.scalcg(bowl, X0, jac=True, hess_inv=kind)).hess_inv
    assert isinstance(inverse, LinearOperator) and inverse.shape == (3, 3)
    assert_allclose(inverse @ CENTRE, inverse.todense() @ CENTRE)
    if kind == "memory":
        assert isinstance(inverse, optimize.LbfgsInvHessProduct) and len(inverse.sk) > 0
    else:
        assert_allclose(inverse.todense(), INVERSE, atol=1e-6)


def test_learnt_preconditioners():
    p = cgcore.problems.get("tridia", n=400)
    band = sparse.diags([1.0, 1.0, 1.0], [-1, 0, 1], (400, 400))
    for options in ({"precond": "auto"}, {"hess_sparsity": band}):
        result = cgcore.scalcg(p.fg, p.x0, jac=True, **options)
        assert result.success and "preconditioner was learnt" in result.message


def test_the_new_reason():
    result = check(cgcore.scalcg(lambda x: 1e12 * (1 + np.cosh(x - CENTRE).sum()), X0))
    assert result.reason is Reason.DECREMENT and json.dumps(result.reason) == "11"


def test_the_new_problems():
    for name in ("bounded_torsion", "bounded_bearing"):
        p = cgcore.problems.get(name, nx=5, ny=4)
        copy = cgcore.problems.Problem(p.name, p.fg, p.x0, p.f_min, bounds=p.bounds)
        assert cgcore.scalcg(copy.fg, copy.x0, jac=True, bounds=copy.bounds).active_mask.any()
    assert cgcore.problems.get("wood", n=4).bounds is None


def test_lbfgsb():
    seen = []
    options = {"maxcor": 5, "ftol": 1e-12, "gtol": 1e-7, "tol": 1e-7, "maxfun": 900, "maxiter": 99}
    options |= {"maxls": 20, "disp": 0, "iprint": -1, "hess_inv": "memory", "workers": map}
    result = lbfgsb(
        fun=bowl, x0=X0, args=(), jac=True, bounds=PAIRS, callback=seen.append, **options
    )
    assert check(result, IN_BOX).message.startswith("CONVERGENCE") and len(seen) == result.nit
    assert {"fun", "jac", "nfev", "njev", "hess_inv", "reason"} <= result.keys()
    for step in ({"eps": 1e-7}, {"finite_diff_rel_step": 1e-7}):
        check(optimize.minimize(value(bowl), X0 + 1, method=cgcore.compat.lbfgsb, options=step))


def test_fmin_l_bfgs_b():
    options = {"args": (), "approx_grad": 0, "bounds": PAIRS, "m": 5, "factr": 10.0, "pgtol": 1e-7}
    options |= {"epsilon": 1e-8, "iprint": -1, "maxfun": 900, "maxiter": 99, "disp": None}
    x, f, info = fmin_l_bfgs_b(
        func=value(bowl), x0=X0, fprime=gradient(bowl), callback=len, maxls=20, **options
    )
    assert_allclose(x, IN_BOX, atol=1e-6)
    assert f == bowl(x)[0] and info["warnflag"] == 0
    assert info.keys() == {"grad", "task", "funcalls", "nit", "warnflag"}


def test_patch_scipy():
    with patch_scipy():
        result = optimize.minimize(bowl, X0, jac=True, method="L-BFGS-B")
    assert isinstance(check(result).reason, Reason)
    assert "reason" not in optimize.minimize(bowl, X0, jac=True, method="L-BFGS-B")


@pytest.mark.skipif(np.__version__ < "2", reason="NumPy 1 cannot read the arrays of NumPy 2")
def test_pickles_load():
    stored = pickle.loads((Path(__file__).parent / "pickles" / "7adb788.pickle").read_bytes())
    for name in ("memory", "differences", "lbfgsb"):
        inverse = check(stored[name]).hess_inv
        assert_allclose(inverse.todense(), stored["matrices"][name], atol=1e-12)
        assert_allclose(inverse @ CENTRE, stored["matrices"][name] @ CENTRE, atol=1e-12)
    assert_allclose(stored["matrices"]["differences"], INVERSE, atol=1e-6)
    assert check(stored["bounded"], IN_BOX).active_mask.tolist() == ACTIVE
    assert stored["batch"].active_mask.tolist() == [ACTIVE]
    assert stored["methods"] == [*METHODS, lbfgsb, fmin_l_bfgs_b, patch_scipy]
    assert stored["reasons"] == list(Reason)[:11]
