"""How much memory a run takes, and that it gives all of it back."""

import contextlib
import gc
import os
import sys
import tracemalloc
import weakref

import numpy as np
import pytest
from scipy.optimize import Bounds
from support import METHODS, START, bowl, failing, peak_memory, rosenbrock, traced, value

import cgcore

SOLVES = int(os.environ.get("CGCORE_LEAK_SOLVES", 2000))


RAMP = np.linspace(0.1, 2, 100_000)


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
        # CPython's attribute cache keeps names alive: as many as their addresses happen to allow.
        (getattr(sys, "_clear_internal_caches", None) or sys._clear_type_cache)()
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    def measure():
        before = solves(700)
        return solves(SOLVES) - before

    growth = traced(measure)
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
        (cgcore.cg, {}, 7.75),
    ],
)
def test_peak_memory_in_vectors(method, options, vectors):
    """The point handed out, the user's gradient and the result are all counted. The scale
    of the variables takes three quarters of a vector."""
    weights, x0 = np.linspace(1, 100, 100_000), np.ones(100_000)

    def fg(x):
        g = weights * x
        return g @ x / 2, g

    result, peak = peak_memory(lambda: method(fg, x0, jac=True, **options))
    assert result.success
    active_mask = 0.125 * ("bounds" in options)
    assert peak / x0.nbytes == pytest.approx(
        vectors + active_mask, abs=0.15 if active_mask else 0.1
    )


def test_verifying_a_large_minimum_takes_no_more_memory():
    rng = np.random.default_rng(0)
    weights, load = 1e16 * rng.uniform(1, 10, 50_000), 1e16 * rng.normal(size=50_000)

    def fg(x):
        return x @ (weights * x / 2 - load), weights * x - load

    result, peak = peak_memory(lambda: cgcore.scalcg(fg, 0 * load, jac=True))
    assert result.reason is cgcore.Reason.DECREMENT and peak < 16 * load.nbytes
    assert result.fun == pytest.approx(fg(load / weights)[0], rel=1e-6)


def test_a_checkpoint_takes_at_most_two_more_vectors(tmp_path):
    weights = np.linspace(1, 100, 200_000)

    def solve(path):
        options = {"jac": True, "checkpoint": path, "checkpoint_every": 0, "maxiter": 6}
        cgcore.scalcg(lambda x: (weights @ x**2, 2 * weights * x), weights, **options)

    paths = (tmp_path / f"{run}.npz" for run in range(2))
    plain, saved = peak_memory(lambda: solve(None))[1], peak_memory(lambda: solve(next(paths)))[1]
    assert saved <= plain + 2 * weights.nbytes
