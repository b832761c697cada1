"""memory="dense": the formula, and what it works with."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import Convex, assert_parallel, iterates, value

import cgcore


def update_of_the_hessian(B, s, y):
    """Al-Baali's update in its direct form, of B and not of its inverse."""
    Bs = B @ s
    b, h = s @ Bs / (y @ s), y @ np.linalg.solve(B, y) / (y @ s)
    a = max(b * h - 1, 1e-14)
    rho = min(1, h * (1 - np.sqrt(a / (1 + a))))
    theta = np.clip((1 - b) / b, (rho - 1) / a, 1 / rho)
    sigma = 1 + a * theta
    power, shrinkage = sigma ** (1 / (1 - len(s))), min(1, 1 / b)
    tau = min(shrinkage * power, sigma) if theta <= 0 else shrinkage * min(power, 1 / theta)
    w = y / (y @ s) - Bs / (s @ Bs)
    inner = B - np.outer(Bs, Bs) / (s @ Bs) + theta * (s @ Bs) * np.outer(w, w)
    return tau * inner + np.outer(y, y) / (y @ s)


def test_the_directions_follow_the_formula():
    fg = Convex(9, seed=2, bend=0.5)
    xs, _ = iterates(cgcore.scalcg, fg, fg.x0, 8, memory="dense")
    steps, gradients = np.diff(xs, axis=0), np.array([fg(x)[1] for x in xs])
    changes = np.diff(gradients, axis=0)
    B = np.eye(9) * (changes[0] @ changes[0]) / (changes[0] @ steps[0])
    for k in range(7):
        B = update_of_the_hessian(B, steps[k], changes[k])
        assert_parallel(steps[k + 1], -np.linalg.solve(B, gradients[k + 1]), 1e-7)


@pytest.mark.parametrize("jac", [True, None])
@pytest.mark.parametrize("bounds", [None, [(-0.1, 0.2)] * 12])
def test_it_finds_the_same_minimum(jac, bounds):
    fg = Convex(12, bend=1)
    plain = cgcore.scalcg(fg, fg.x0, jac=True, bounds=bounds)
    dense = cgcore.scalcg(fg if jac else value(fg), fg.x0, jac=jac, bounds=bounds, memory="dense")
    assert dense.success
    assert_allclose(dense.x, plain.x, atol=1e-4)


def test_a_warm_start_and_hess_inv_use_the_matrix():
    fg = Convex(10, condition=1e3)
    solver = cgcore.Solver(fg.x0, memory="dense", hess_inv="memory", gtol=1e-9)
    cold = solver.solve(fg, jac=True)
    # The value is near 30, on either side of it with the rounding, so 30 is no sound limit.
    assert np.linalg.cond(cold.hess_inv.todense() @ fg.matrix) < np.linalg.cond(fg.matrix) / 10
    solver.reset(fg.x0, keep_memory=True)
    assert solver.solve(fg, jac=True).nfev < cold.nfev


@pytest.mark.parametrize(
    ("n", "options", "cause"),
    [
        (3, {"precond": np.ones(3)}, "precond"),
        (3, {"precond": "auto"}, "precond"),
        (10**6, {}, "10000"),
    ],
)
def test_it_is_refused(n, options, cause):
    with pytest.raises(ValueError, match=f"memory='dense'.*{cause}"):
        cgcore.Solver(np.ones(n), memory="dense", **options)


def test_a_long_run_at_its_cap_suggests_it():
    fg = Convex(100, condition=1e9)
    assert "memory='dense'" in cgcore.scalcg(fg, fg.x0, jac=True, maxiter=300).message
    assert "dense" not in cgcore.scalcg(fg, fg.x0, jac=True, maxiter=3).message
