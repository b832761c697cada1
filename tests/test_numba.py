"""cgcore.numba.scalcg, inside compiled code and from Python."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.optimize import Bounds
from support import run_python, traced

import cgcore

numba = pytest.importorskip("numba")
from cgcore.numba import scalcg  # noqa: E402

X0, LOWER, UPPER = np.array([-1.2, 1.0]), np.array([-2.0, -2.0]), np.array([0.8, 2.0])


@numba.njit
def valley(x, a):
    if a < 0:
        raise ZeroDivisionError("no valley")
    return a * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2


@numba.njit
def with_gradient(x, a):
    r = x[1] - x[0] ** 2
    return valley(x, a), np.array([-4 * a * r * x[0] - 2 * (1 - x[0]), 2 * a * r])


@numba.njit
def solve(fun, x0, a, lower, upper):
    return scalcg(fun, x0, args=(a,), lower=lower, upper=upper, hess_inv="differences")


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("fun", "jac"), [(valley, None), (with_gradient, True)])
@pytest.mark.parametrize("upper", [UPPER, UPPER + 1])
def test_it_gives_the_same_bits(fun, jac, upper):
    box = Bounds(LOWER, upper)
    usual = cgcore.scalcg(fun, X0, (100.0,), jac=jac, bounds=box, hess_inv="differences")
    compiled = solve(fun, X0, 100.0, LOWER, upper)
    assert usual.success
    usual.hess_inv = usual.hess_inv.todense()
    for field in compiled._fields:
        assert_array_equal(getattr(compiled, field), usual[field], field)


@pytest.mark.parametrize("options", [{"gtol": 0.1}, {"fatol": 0.01}, {"maxiter": 3}, {"maxfun": 9}])
def test_its_options_from_python(options):
    result = scalcg(with_gradient, X0, (100.0,), **options)
    usual = cgcore.scalcg(with_gradient, X0, (100.0,), jac=True, **options)
    assert (result.fun, result.nfev, result.reason) == (usual.fun, usual.nfev, usual.reason)


def test_in_prange():
    @numba.njit(parallel=True)
    def solve_all(weights):
        found = np.empty((len(weights), 2))
        for k in numba.prange(len(weights)):
            found[k] = scalcg(with_gradient, X0, args=(weights[k],)).x
        return found

    weights = np.linspace(1, 100, 200)
    assert_array_equal(
        solve_all(weights), cgcore.solve_many(with_gradient, X0, weights, jac=True).x
    )


@pytest.mark.parametrize(
    ("x0", "lower", "word"),
    [
        (np.empty(0), np.empty(0), "empty"),
        (X0 * np.nan, LOWER, "finite"),
        (X0, UPPER + 1, "bound"),
        (X0, np.zeros(3), "length"),
    ],
)
def test_bad_input_raises(x0, lower, word):
    with pytest.raises(ValueError, match=word):
        solve(valley, x0, 1.0, lower, UPPER[: len(x0)])


def test_an_exception_comes_through_and_the_solver_is_not_lost():
    def fail(times):
        for _ in range(times):
            with pytest.raises(ZeroDivisionError, match="no valley"):
                solve(valley, X0, -1.0, LOWER, UPPER)

    def measure():
        fail(500)
        return tracemalloc.get_traced_memory()[0]

    fail(10)
    grown = traced(measure)
    assert grown < 500 * 1000  # A solver takes several thousand bytes.


def test_a_cached_caller_works_in_a_second_process(tmp_path):
    (tmp_path / "cached.py").write_text(
        "import numba, numpy as np\n"
        "from cgcore.numba import scalcg\n"
        "@numba.njit(cache=True)\n"
        "def f(x): return (x[0] - 3) ** 2\n"
        "@numba.njit(cache=True)\n"
        "def solve(): return scalcg(f, np.zeros(1)).x[0]\n"
    )
    code = (
        f"import sys; sys.path.append({str(tmp_path)!r}); from cached import solve\n"
        "print(round(solve(), 4), len(solve.stats.cache_hits))"
    )
    assert [run_python(code).stdout for _ in range(2)] == ["3.0 0\n", "3.0 1\n"]
