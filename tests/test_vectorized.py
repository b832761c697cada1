"""solve_many(vectorized=True): each row gets the result that it would get alone."""

import numpy as np
import pytest
from scipy.optimize import Bounds

import cgcore

CENTRES = np.random.default_rng(0).normal(size=(300, 3))
CENTRES[7, 0] = np.nan
WEIGHTS = np.array([1.0, 4, 9])


def values(X, centres):
    d = (X - centres) * (X - centres) * WEIGHTS
    total = d[..., 0] + d[..., 1] + d[..., 2]
    return total + total * total


def gradients(X, centres):
    d = (X - centres) * (X - centres) * WEIGHTS
    return 2 * WEIGHTS * (X - centres) * (1 + 2 * (d[..., :1] + d[..., 1:2] + d[..., 2:]))


def pairs(X, centres):
    return values(X, centres), gradients(X, centres)


@pytest.mark.parametrize("bounds", [None, Bounds(-0.5, 0.5)])
@pytest.mark.parametrize(
    ("fun", "jac", "rows"), [(pairs, True, 300), (values, gradients, 70), (values, None, 70)]
)
def test_the_same_results_from_few_calls(fun, jac, rows, bounds):
    sizes = []

    def counted(X, centres):
        sizes.append(len(X))
        return fun(X, centres)

    arguments = np.zeros((rows, 3)), CENTRES[:rows]
    alone = cgcore.solve_many(fun, *arguments, jac=jac, bounds=bounds)
    together = cgcore.solve_many(counted, *arguments, jac=jac, bounds=bounds, vectorized=True)
    for name in alone:
        np.testing.assert_array_equal(together[name], alone[name], name)
    assert together.success.sum() == rows - 1 and len(sizes) < sum(sizes) / 10


@pytest.mark.parametrize("jac", [True, None])
def test_a_wrong_shape_names_both(jac):
    with pytest.raises(ValueError, match=r"shape \(5,\), not \(5, 3\)"):
        cgcore.solve_many(lambda X: (X, X) if jac else X, np.ones((5, 3)), jac=jac, vectorized=True)


def test_no_rows_and_a_cap_of_0():
    assert cgcore.solve_many(pytest.fail, np.ones((0, 3)), jac=True, vectorized=True).x.shape == (
        0,
        3,
    )
    capped = cgcore.solve_many(pytest.fail, np.ones((4, 3)), jac=True, vectorized=True, maxfun=0)
    assert (capped.status == 1).all()
