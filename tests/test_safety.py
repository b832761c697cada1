"""Exceptions, interrupts, threads, pickles and memory."""

import contextlib
import gc
import os
import pickle
import shutil
import tracemalloc
import weakref
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import Bounds
from support import METHODS, START, assert_same_run, bowl, rosenbrock, run_python, value

import cgcore

SOLVES = int(os.environ.get("CGCORE_LEAK_SOLVES", 2000))
RAMP = np.linspace(0.1, 2, 100_000)


def failing(function, error, calls=3):
    left = iter(range(calls))

    def wrapped(x):
        if next(left, None) is None:
            raise error
        return function(x)

    return wrapped


@pytest.mark.parametrize("kind", [ZeroDivisionError, KeyboardInterrupt, StopIteration, MemoryError])
def test_exceptions_come_through_unchanged(method, kind):
    error, f = kind("ours"), value(rosenbrock)
    calls = [
        {"fun": failing(rosenbrock, error), "jac": True},
        {"fun": failing(f, error, 1)},
        {"fun": f, "jac": failing(lambda x: rosenbrock(x)[1], error)},
    ]
    if kind is not StopIteration:
        calls.append({"fun": f, "callback": failing(len, error)})
    for call in calls:
        with pytest.raises(kind) as caught:
            method(x0=START, **call)
        assert caught.value is error


def test_ctrl_c_stops_an_objective_that_runs_no_python(interrupted):
    assert interrupted(partial(cgcore.cg, np.add.reduce, [1e6], jac=np.sign, max_step=1e-3))


def test_solves_nest(method):
    def outer(x):
        inner = method(
            lambda z: ((z - x) @ (z - x) + z @ z, 4 * z - 2 * x), x, jac=True, gtol=1e-10
        )
        return inner.fun - x.sum(), 2 * (x - inner.x) - 1

    np.testing.assert_allclose(method(outer, START, jac=True).x, 1, atol=1e-4)


def test_solves_run_in_threads():
    def solve(method):
        return method(rosenbrock, np.linspace(-1, 1, 30000), jac=True, maxiter=15)

    with ThreadPoolExecutor(4) as pool:
        for method, result in zip(METHODS, pool.map(solve, METHODS), strict=True):
            assert_same_run(result, solve(method))


def test_methods_and_results_pickle(method):
    assert pickle.loads(pickle.dumps(method)) is method
    result = method(rosenbrock, START, jac=True, history=True)
    assert_same_run(pickle.loads(pickle.dumps(result)), result)


def test_nothing_outlives_a_run_even_without_the_collector():
    gc.disable()
    try:
        for fails in ("callback", "precond", "fun", None):
            call = {"fun": rosenbrock, "callback": len, "precond": np.copy}
            call = {
                name: failing(f, KeyError, 3 if name == fails else 999) for name, f in call.items()
            }
            references = [weakref.ref(function) for function in call.values()]
            with contextlib.suppress(KeyError):
                cgcore.scalcg(x0=START, jac=True, **call)
            del call
            assert [reference() for reference in references] == [None] * 3, fails
    finally:
        gc.enable()


def test_memory_stays_flat():
    def solves(count):
        for i in range(count):
            fun = [
                bowl,
                failing(bowl, KeyError),
                lambda x: (np.nan, x),
                lambda x: (1, x[:1]),
                lambda x: (x @ x, -x),
                value(bowl),
                bowl,
            ][i % 7]
            options = {"callback": failing(len, KeyError, 1), "history": True} if i % 7 == 6 else {}
            with contextlib.suppress(KeyError, ValueError):
                METHODS[i % 10](fun, np.ones(3), jac=i % 7 != 5, maxiter=5, **options)
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    try:
        before = solves(700)
        growth = solves(SOLVES) - before
    finally:
        tracemalloc.stop()
    print(f"{growth} bytes over {SOLVES} solves")
    assert growth < 16000


@pytest.mark.parametrize(
    ("method", "options", "vectors"),
    [
        (cgcore.scalcg, {}, 11.75),
        (cgcore.scalcg, {"x_scale": 3}, 11.75),
        (cgcore.scalcg, {"preset": "paper"}, 8),
        (cgcore.scalcg, {"bounds": Bounds(-1, 0.7)}, 15.75),
        (cgcore.scalcg, {"bounds": Bounds(-RAMP, RAMP)}, 17.75),
        (cgcore.mcg, {"preset": "paper"}, 6),
        (cgcore.cg, {}, 6.75),
    ],
)
def test_peak_memory_in_vectors(method, options, vectors):
    """The point handed out, the user's gradient and the result are all counted. The scale
    of the variables takes three quarters of a vector."""
    weights, x0 = np.linspace(1, 100, 100_000), np.ones(100_000)

    def fg(x):
        g = weights * x
        return g @ x / 2, g

    tracemalloc.start()
    try:
        assert method(fg, x0, jac=True, **options).success
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    active_mask = 0.125 * ("bounds" in options)
    assert peak / x0.nbytes == pytest.approx(
        vectors + active_mask, abs=0.15 if active_mask else 0.1
    )


def test_confirming_a_large_minimum_keeps_one_direction(monkeypatch):
    monkeypatch.setattr("cgcore._core.probes.decrement.ROOM", 1)
    rng = np.random.default_rng(0)
    weights, load = 1e16 * rng.uniform(1, 10, 50_000), 1e16 * rng.normal(size=50_000)

    def fg(x):
        return x @ (weights * x / 2 - load), weights * x - load

    tracemalloc.start()
    try:
        result = cgcore.scalcg(fg, 0 * load, jac=True)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert result.reason is cgcore.Reason.DECREMENT and peak < 38 * load.nbytes
    assert abs(result.x - load / weights).max() < 1e-9


def test_an_unbuilt_checkout_says_how_to_build(tmp_path):
    unbuilt = shutil.ignore_patterns("*.so", "*.pyd", "__pycache__")
    shutil.copytree(Path(cgcore.__file__).parent, tmp_path / "cgcore", ignore=unbuilt)
    assert "make build" in run_python("import cgcore", tmp_path, PYTHONSAFEPATH="").stderr


def test_a_blas_with_64_bit_lengths_is_refused_clearly():
    """A capsule of another signature stands in for such a SciPy."""
    swap = "from scipy.linalg.cython_blas import __pyx_capi__ as c; c['ddot'] = c['sdot']"
    assert "32-bit lengths" in run_python(f"import scipy.optimize; {swap}; import cgcore").stderr
