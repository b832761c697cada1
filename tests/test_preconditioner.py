"""A preconditioner that the user gives."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator, splu
from support import START, assert_same_run, rosenbrock

import cgcore

PRECONDITIONED = pytest.mark.parametrize("method", [cgcore.scalcg, cgcore.cg, cgcore.hager_zhang])


@PRECONDITIONED
def test_every_form_of_preconditioner(method):
    weights = np.geomspace(1, 1e6, 50)
    inverse = 1 / (weights * np.linspace(1, 2, 50))

    def fg(x):
        return weights @ np.cosh(x), weights * np.sinh(x)

    def in_place(g):
        g *= inverse
        return g

    matrix = sparse.diags(inverse).tocsr()
    forms = [inverse, list(inverse), matrix, matrix.toarray(), aslinearoperator(matrix), in_place]
    results = [method(fg, np.ones(50), jac=True, precond=form) for form in forms]
    assert results[0].success
    assert method(fg, np.ones(50), jac=True, precond=inverse, gtol=1e-5).nfev < 60
    for result in results:
        assert_same_run(result, results[0])


@PRECONDITIONED
def test_combustion_with_a_factorised_laplacian(method):
    p, line = cgcore.problems.get("combustion"), sparse.diags([-1.0, 2, -1], [-1, 0, 1], (100, 100))
    factors = splu(sparse.kronsum(line, line).tocsc())
    result = method(p.fg, p.x0, jac=True, precond=factors.solve, gtol=1e-8)
    assert result.success and result.nfev <= 15


@PRECONDITIONED
@pytest.mark.parametrize(
    ("precond", "message"),
    [
        ([1, -1], "positive definite"),
        (np.negative, "positive definite"),
        (np.zeros_like, "positive definite"),
        (sparse.diags([1.0, -1.0]), "positive definite"),
        (lambda g: g * np.nan, "positive definite"),
        (np.ones(3), "its shape is"),
        (lambda g: g[:1], "result of precond must have"),
    ],
)
def test_bad_preconditioners(method, precond, message):
    with pytest.raises(ValueError, match=message):
        method(rosenbrock, START, jac=True, precond=precond)


def test_other_methods_refuse_a_preconditioner():
    with pytest.raises(ValueError, match="precond is for scalcg, cg and hager_zhang"):
        cgcore.mcg(rosenbrock, START, jac=True, precond=[1, 1])
