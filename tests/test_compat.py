"""cgcore.compat, beside the L-BFGS-B that it stands in for."""

import inspect
import warnings

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose
from scipy import optimize
from scipy.optimize import OptimizeWarning, _minimize, minimize, rosen, rosen_der
from support import START, Convex, assert_same_run, bowl, rosenbrock

import cgcore
from cgcore.compat import fmin_l_bfgs_b, lbfgsb, patch_scipy


def stop(x):
    raise StopIteration


def through_patch(*args, **options):
    with patch_scipy():
        return minimize(*args, method="L-BFGS-B", **options)


def directly(*args, **options):
    return minimize(*args, method=lbfgsb, **options)


@pytest.mark.parametrize("ours", [directly, through_patch])
@pytest.mark.parametrize(
    "call",
    [
        {},
        {"jac": rosen_der, "tol": 1e-12},
        {"jac": "3-point", "bounds": [(-2, 0.5)]},
        {"bounds": [(0.5, 0.5), (None, None)]},
        {"options": {"maxiter": 3.0, "maxcor": 2}},
        {"options": {"maxfun": 20, "eps": 1e-6}},
        {"jac": rosen_der, "callback": stop},
        {"jac": lambda x: -rosen_der(x)},
    ],
)
def test_status_and_fields_are_those_of_lbfgsb(ours, call):
    theirs, result = minimize(rosen, START, method="L-BFGS-B", **call), ours(rosen, START, **call)
    assert result.keys() >= theirs.keys()
    assert (result.status, result.success) == (theirs.status, theirs.success)
    if result.status == 1:
        assert result.message == theirs.message
    if result.success:
        assert_allclose(result.x, theirs.x, atol=1e-3)


def test_fmin_has_the_signature_and_the_answer_of_scipys():
    names = list(inspect.signature(optimize.fmin_l_bfgs_b).parameters)
    assert [name for name in inspect.signature(fmin_l_bfgs_b).parameters if name in names] == names
    for call in [{"func": rosenbrock}, {"func": rosen, "approx_grad": True, "maxiter": 2}]:
        (x, f, info), theirs = (
            g(x0=START, **call) for g in (fmin_l_bfgs_b, optimize.fmin_l_bfgs_b)
        )
        assert f == rosen(x) and info.keys() == theirs[2].keys()
        assert info["warnflag"] == theirs[2]["warnflag"]


def test_a_given_maxcor_is_kept():
    fg = Convex(20)
    for maxcor in (2, 10):
        result = through_patch(fg, fg.x0, jac=True, options={"maxcor": maxcor})
        assert result.hess_inv.n_corrs <= maxcor < lbfgsb(fg, fg.x0, jac=True).hess_inv.n_corrs


@pytest.mark.parametrize("bounds", [None, [(-3, 3)]])
@pytest.mark.parametrize(("n", "pairs"), [(1000, 20), (8000, 15), (50_000, 10)])
def test_the_default_memory_is_no_shallower_than_l_bfgs_b_s(n, pairs, bounds):
    x0 = np.resize([-1.2, 1.0], n)
    result = lbfgsb(rosen, x0, jac=rosen_der, bounds=bounds, maxiter=40)
    assert result.nit == 40 and result.hess_inv.n_corrs >= pairs


def test_ftol_has_its_meaning():
    for ftol in (1e-2, 1e-4, 1e-7):
        result = lbfgsb(rosenbrock, np.full(9, 0.7), jac=True, ftol=ftol, gtol=0, history=True)
        before, after = result.history.fun[-2:]
        assert result.reason is cgcore.Reason.FTOL and before - after <= ftol * max(before, 1)


def test_a_short_step_to_a_bound_does_not_end_the_run():
    def fg(x):
        f, g = bowl(x)
        return f + 1e4, g

    result = lbfgsb(fg, [1.5, 9, 3 + 1e-7], jac=True, bounds=[(0, 9), (-9, 9), (3, 9)], ftol=1e-6)
    assert result.success and result.fun < 1e4 + 0.1


def test_a_wall_of_nan_is_no_success():
    result = lbfgsb(lambda x: (-x[0] if x[0] < 1 else np.nan, -np.ones(1)), [0.0], jac=True)
    assert result.status == 2 and result.x[0] > 0.99


@pytest.mark.parametrize("seed", range(8))
def test_kinks_end_in_success(seed):
    rng = np.random.default_rng(seed)
    inputs, outputs = rng.normal(size=(40, 2)), rng.normal(size=40)

    def fg(w):
        first, second = w[:6].reshape(2, 3), w[6:]
        active = np.maximum(inputs @ first, 0)
        misfit = (active @ second - outputs) / 40
        back = inputs.T @ (np.outer(misfit, second) * (active > 0))
        return 20 * misfit @ misfit + 1e-3 * w @ w, np.append(back, misfit @ active) + 2e-3 * w

    assert lbfgsb(fg, rng.normal(size=9), jac=True).success


def test_the_patch_nests_and_restores():
    original = _minimize._minimize_lbfgsb
    with pytest.raises(KeyError), patch_scipy():
        with patch_scipy():
            pass
        assert "reason" in minimize(rosen, START, bounds=[(0, 2)] * 2)
        assert optimize.fmin_l_bfgs_b(rosenbrock, START)[1] == fmin_l_bfgs_b(rosenbrock, START)[1]
        raise KeyError
    assert _minimize._minimize_lbfgsb is original


@pytest.mark.parametrize("moved", [None, lambda problem: None])
def test_a_seam_that_has_moved_is_refused(monkeypatch, moved):
    monkeypatch.setattr(_minimize, "_minimize_lbfgsb", moved)
    with pytest.raises(RuntimeError, match="does not work with SciPy"), patch_scipy():
        pass
    assert _minimize._minimize_lbfgsb is moved


def test_scalcg_takes_the_options_of_lbfgsb():
    fg = Convex(20)
    result = cgcore.scalcg(fg, fg.x0, jac=True, maxcor=4, maxls=100, iprint=-1)
    assert_same_run(result, cgcore.scalcg(fg, fg.x0, jac=True, memory=4))
    with pytest.raises(ValueError, match="maxcor"):
        cgcore.scalcg(fg, fg.x0, maxcor=4, memory=5)


@pytest.mark.parametrize(("name", "hint"), [("maxitr", "'maxiter'"), ("popsize", "is ignored")])
def test_only_a_near_name_is_suggested(name, hint):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", OptimizeWarning)
        cgcore.scalcg(bowl, np.zeros(3), jac=True, **{name: 5})
    assert str(caught[0].message).endswith(hint)


FORMS = {
    "x0": [[-1.2, 1], np.float32([-1.2, 1]), np.array([-1, 1]), [np.inf, 1], [np.nan, 1]],
    "args": [(2.0, 3.0), [2.0, 3.0], np.array([2.0, 3.0]), range(2, 4)],
    "bounds": [[(-2, 0.8)] * 2, np.array([(-2, 0.8)] * 2), np.array([(-2, 0.8)] * 2, "f8,f8")],
    "epsilon": [1e-8, 0],
}


@pytest.mark.parametrize("seed", range(30))
def test_generated_argument_forms_do_what_they_do_in_scipy(seed):
    rng, kinds = np.random.default_rng(seed), []
    arguments = {name: forms[rng.integers(len(forms))] for name, forms in FORMS.items()}

    def fg(x, a, b):
        kinds.append(x.dtype)
        return a * rosen(x) + b, a * rosen_der(x)

    _, f, info = scipy.optimize.fmin_l_bfgs_b(fg, **arguments)
    theirs, kinds = set(kinds), []
    with cgcore.compat.patch_scipy():
        _, our_f, our_info = scipy.optimize.fmin_l_bfgs_b(fg, **arguments)
    assert our_f == pytest.approx(f, rel=1e-4, nan_ok=True) and set(kinds) <= theirs
    assert our_info["warnflag"] <= info["warnflag"] and bool(our_info["warnflag"]) == np.isnan(f)


def test_the_patch_ignores_the_options_of_other_methods():
    with cgcore.compat.patch_scipy(), pytest.warns(scipy.optimize.OptimizeWarning, match="tol"):
        result = scipy.optimize.minimize(rosen, [-1.2, 1], method="L-BFGS-B", options={"tol": 1})
    assert result.fun < 1e-6
