"""The tests of other libraries that reach L-BFGS-B, under patch_scipy(), and SciPy's tests of
constraints with scalcg swapped in.

Those of scikit-learn and statsmodels are slow, so only `make test-libraries` runs them.
"""

import importlib.util
import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
import scipy

import cgcore

MODULES = {
    "scipy.optimize.tests": """
        test_optimize test__differential_evolution test__basinhopping test__dual_annealing
        test__shgo test_lbfgsb_hessinv test_lbfgsb_setulb test_minimize_constrained""",
    "sklearn": """
        linear_model.tests.test_logistic linear_model.tests.test_huber linear_model.tests.test_ridge
        linear_model.tests.test_common linear_model._glm.tests.test_glm neighbors.tests.test_nca
        neural_network.tests.test_mlp gaussian_process.tests.test_gpr
        gaussian_process.tests.test_gpc tests.test_calibration""",
    "statsmodels": """
        base.tests.test_optimize tsa.statespace.tests.test_sarimax
        tsa.statespace.tests.test_structural tsa.statespace.tests.test_mlemodel
        tsa.statespace.tests.test_exponential_smoothing tsa.holtwinters.tests.test_holtwinters
        tsa.tests.test_exponential_smoothing tsa.arima.tests.test_model
        regression.tests.test_lme""",
}
# The tests that pin L-BFGS-B's own steps, counts or internals. Some pass by chance.
PINNED = {
    "TestDualAnnealing::test_callable_jac_with_args_gh11052": "see its later name, below",
    "TestOptimizeSimple::test_l_bfgs_b": "pins the points that are evaluated",
    "TestDualAnnealing::test_low_dim": "needs the last step to land 1000 times below ftol",
    "TestDualAnnealing::test_high_dim": "needs the last step to land 1000 times below ftol",
    "TestOptimizeSimple::test_minimize_l_bfgs_maxls": "expects one failed search to end the run",
    "test_3": "rebuilds hess_inv from the identity, where ours starts from a scaled diagonal",
    "TestDualAnnealing::test_from_docstring": "pins the rounding error of x, near 1e-8",
    "TestDualAnnealing::test_callable_jac_hess_with_args_gh11052": (
        "needs a solve without bounds to end on the positive side of a minimum at 0"
    ),
    # scikit-learn
    "test_logistic_regression_callback_support": "expects one iteration at max_iter=0",
    "test_lbfgs_classification_maxfun": "expects a fit to need more than ten calls",
    "test_lbfgs_regression_maxfun": "expects a fit to need more than ten calls",
    "test_multi_class_n_jobs": "compares with worker processes, which are not patched",
    "test_warning_bounds": "needs a parameter on which f is flat to end on its bound",
    # statsmodels
    "test_concentrated_initialization": "pins where ftol stops along a flat valley, to 4e-5",
    "test_damping_trend_zero": "asks for exactly 0 where the fit gives 4e-8",
    "test_singular": "needs a variance to end close enough to 0 for a warning",
}
# Real differences, which docs/from-lbfgsb.md lists: multinomial coefficients do not sum to zero.
DIFFERENT = {
    "test_logistic_regression_solvers_multiclass",
    "test_logistic_regression_solvers_multiclass_unpenalized",
    "test_multinomial_identifiability_on_iris",
}

# The tests of SLSQP and trust-constr that pin their own details.
CONSTRAINED = {
    "test_inconsistent_linearization": "asks for a violation of 1e-8, below catol",
    "test_infeasible_initial": "asks for x to 1e-10",
    "test_minimize_inequality_given_vector_constraints": "asks for x to 1e-7",
    "test_nested_minimization": "asks for exactly 0",
    "test_args": "has a Jacobian that is twice the true one, which we report",
    "test_raise_exception": "expects finite differences to be refused",
    "test_issue_9044": "expects one iteration at the solution",
    "test_gh20665_too_many_constraints": "expects redundant equalities to be refused",
    "test_issue_18882": "expects a failure where we find the minimum",
    "test_parameters_stay_within_bounds": "expects the old SLSQP's warning that it left the bounds",
    "test_gh11649": "is marked as a known failure of the old trust-constr, and we pass it",
}
WRONG_JACOBIAN = "prob.grad-prob4]"  # as in test_args

# The tests of least_squares and curve_fit that pin SciPy's own algorithms.
REFUSAL = "expects a refusal that belongs to one of SciPy's methods, where we solve the problem"
FITS = {
    "test_basic": "asks for x to 1e-10 where the cost is level to 1e-8",
    "test_x_scale_options": "asks for exactly 0 there",
    "test_options": "asks for x to 1e-15 there",
    "test_full_result": "pins nfev and njev",
    "test_rosenbrock_bounds": "pins the gradient at which trf stops, 1e-5",
    "test_robustness": "pins the gradient at which trf stops, 1e-2",
    "test_gh4555b": "pins MINPACK's covariance to 2e-7, with the errors of its differences",
    "test_inconsistent_shape": "expects a bound of length 1 not to broadcast",
    "test_wrong_parameters": "expects tr_options to be passed to lsmr",
    **dict.fromkeys(
        """test_exact_tr_solver test_linear_operator test_x_scale_jac_scale test_rosenbrock_cropped
        test_bounds_not_supported test_m_less_n_not_supported test_sparse_not_supported test_loss
        test_jac_sparsity_not_supported test_LinearOperator_not_supported test_bounds
        test_small_tolerances_for_lm""".split(),  # noqa: SIM905
        REFUSAL,
    ),
}
if tuple(map(int, scipy.__version__.split(".")[:2])) < (1, 17):
    WORDING = "pins an older wording of the message for a bad nan_policy"
    FITS |= {f"test_nan_policy_{shape}": WORDING for shape in ("1d", "2d", "2_3d")}


def run_with(plugin, modules, folder):
    """The tests that have reached cgcore, those of them that fail, and the output."""
    report = folder / "report.json"
    paths = os.pathsep.join(map(str, [Path(cgcore.__file__).parents[1], Path(__file__).parent]))
    command = [sys.executable, "-m", "pytest", "-p", plugin, "-m", "not slow and not xslow"]
    run = subprocess.run(
        [*command, "--tb=short", "--pyargs", *modules],
        cwd=folder,
        env=os.environ | {"CGCORE_REPORT": str(report), "PYTHONPATH": paths},
        capture_output=True,
        text=True,
    )
    found = json.loads(report.read_text())
    return found["reached"], {*found["failed"]} & {*found["reached"]}, run.stdout


def run_patched(package, folder):
    modules = [f"{package}.{name}" for name in MODULES[package].split()]
    reached, failed, output = run_with("scipy_patch", modules, folder)
    print(f"{len(reached)} reach L-BFGS-B, and these fail:", *sorted(failed), sep="\n")
    assert len(reached) > 100, output
    assert {name.partition("[")[0] for name in failed} <= PINNED.keys() | DIFFERENT, output


@pytest.mark.skipif(not importlib.util.find_spec("hypothesis"), reason="SciPy's tests need it")
def test_the_tests_of_scipy_with_constraints(tmp_path):
    modules = [f"scipy.optimize.tests.test_{name}" for name in ("slsqp", "minimize_constrained")]
    reached, failed, output = run_with("scipy_swap", modules, tmp_path)
    names = {name.rpartition("::")[2] for name in failed if not name.endswith(WRONG_JACOBIAN)}
    assert len(reached) > 30 and names <= CONSTRAINED.keys(), output


@pytest.mark.skipif(not importlib.util.find_spec("hypothesis"), reason="SciPy's tests need it")
def test_the_tests_of_scipy(tmp_path):
    run_patched("scipy.optimize.tests", tmp_path)


@pytest.mark.skipif(not os.environ.get("CGCORE_LIBRARIES"), reason="see make test-libraries")
@pytest.mark.parametrize("package", ["sklearn", "statsmodels"])
def test_the_tests_of_a_library(package, tmp_path):
    run_patched(package, tmp_path)


@pytest.mark.skipif(not importlib.util.find_spec("hypothesis"), reason="SciPy's tests need it")
def test_the_tests_of_scipy_with_fits(tmp_path):
    modules = [f"scipy.optimize.tests.test_{name}" for name in ("least_squares", "minpack")]
    reached, failed, output = run_with("scipy_fits", modules, tmp_path)
    assert len(reached) > 120, output
    assert {name.rpartition("::")[2].partition("[")[0] for name in failed} <= FITS.keys(), output
