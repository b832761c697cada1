"""Caps, stopping tests, and what a result may be trusted for."""

import json
import pickle
import time

import numpy as np
import pytest
from scipy.optimize import minimize, rosen
from support import (
    CENTRE,
    START,
    Convex,
    Logged,
    assert_same_run,
    bowl,
    gradient,
    rosenbrock,
    value,
)

import cgcore
from cgcore import Reason


def test_a_start_at_the_minimum(method):
    result = method(bowl, CENTRE, jac=True, maxiter=0, gtol=0)
    assert (result.success, result.nit, result.nfev) == (True, 0, 1)
    assert np.array_equal(result.x, CENTRE) and not np.shares_memory(result.x, CENTRE)


@pytest.mark.parametrize("cap", [0, 1, 5])
def test_maxiter(method, cap):
    seen = []
    result = method(rosenbrock, START, jac=True, maxiter=cap, callback=seen.append)
    assert (result.nit, len(seen), result.reason, result.status) == (cap, cap, Reason.MAXITER, 1)


@pytest.mark.parametrize("form", ["combined", "separate", "differences"])
def test_maxfun_returns_the_best_point_seen(method, form):
    for cap in range(1, 27):
        fun = Logged(rosenbrock if form == "combined" else value(rosenbrock))
        jac = {"combined": True, "separate": gradient(rosenbrock), "differences": None}[form]
        result = method(fun, START, jac=jac, maxfun=cap)
        f, g = rosenbrock(result.x)
        assert result.nfev == len(fun.points) <= cap and result.reason is Reason.MAXFUN
        # Points within a differencing step of a trial do not compete.
        probes = form == "differences" or method is cgcore.hu_storey
        assert result.fun == f <= min(fun.values) + (1e-2 if probes else 0)
        if form != "differences":
            assert np.array_equal(result.jac, g)
        elif cap >= 5:  # the first gradient is central
            np.testing.assert_allclose(result.jac, g, atol=1e-3)


def test_maxfun_zero_calls_nothing(method):
    result = method(pytest.fail, START, maxfun=0)
    assert (result.reason, result.nfev) == (Reason.MAXFUN, 0)
    assert np.array_equal(result.x, START) and np.isnan(result.fun)


@pytest.mark.parametrize("jac", [True, None])
def test_maxtime(method, jac):
    def fun(x):
        calls.append(x)
        time.sleep(0.25 if len(calls) == 6 else 0)
        return rosenbrock(x) if jac else rosenbrock(x)[0]

    for maxtime, most in [(0, 1), (0.2, 6)]:
        calls = []
        result = method(fun, np.zeros(9), jac=jac, maxtime=maxtime)
        assert result.reason is Reason.MAXTIME and result.nfev <= most
        assert result.fun == rosenbrock(result.x)[0] <= 8


@pytest.mark.parametrize("norm", [1, 2, 3, np.inf, -np.inf])
def test_the_run_stops_at_the_first_iterate_that_passes(method, norm):
    fg = Convex(20)
    result = method(fg, fg.x0, jac=True, norm=norm, gtol=1e-3, return_all=True, history=True)
    norms = [np.linalg.norm(fg(x)[1], norm) for x in result.allvecs]
    assert result.success and norms[-1] <= 1e-3 < min(norms[:-1])
    np.testing.assert_allclose(result.history.gnorm, norms)


def test_scale_gtol():
    fg, options = Convex(20), {"gtol": 1e-5, "scale_gtol": True}
    result = cgcore.cg(lambda x: (1e3 + fg(x)[0], fg(x)[1]), fg.x0, jac=True, **options)
    assert result.success and 1e-5 < np.abs(result.jac).max() <= 1e-5 * (1 + result.fun)


def test_ftol():
    fg = Convex(20)
    result = cgcore.cg(fg, fg.x0, jac=True, ftol=1e-4, return_all=True)
    xs = result.allvecs
    promised = [abs(fg(xs[k - 1])[1] @ (xs[k] - xs[k - 1]) / fg(xs[k])[0]) for k in (-2, -1)]
    assert result.reason is Reason.FTOL and result.success and promised[1] <= 1e-4 < promised[0]


def test_explicit_options_win_over_the_preset():
    fg = Convex(20)
    loose = cgcore.scalcg(fg, fg.x0, jac=True, preset="paper", tol=0.1)
    tight = cgcore.scalcg(fg, fg.x0, jac=True, preset="paper")
    assert np.abs(tight.jac).max() <= 1e-6 < 1e-3 < np.abs(loose.jac).max() <= 0.1


def test_max_step(method):
    result = method(bowl, np.full(3, -4.0), jac=True, max_step=0.25, return_all=True)
    assert result.success and np.abs(np.diff(result.allvecs, axis=0)).max() <= 0.25 + 1e-15


@pytest.mark.parametrize("n", [5, 4099])
def test_the_same_bits_whoever_watches_and_wherever_g_lies(method, n):
    buffer = np.empty(n + 1)[1:]

    def reusing(x):
        f, buffer[:] = rosenbrock(x)
        x[:] = np.nan
        return f, buffer

    x0 = np.linspace(-1, 0.5, n)
    plain = method(rosenbrock, x0, jac=True, maxiter=40)
    watched = method(
        reusing, x0, jac=True, maxiter=40, history=True, callback=lambda x: reusing(-x)
    )
    assert_same_run(plain, watched)
    assert not np.shares_memory(watched.jac, buffer)


def test_a_result_can_be_logged_as_json():
    result = minimize(rosen, START, method=cgcore.scalcg)
    logged = json.loads(json.dumps({k: v for k, v in result.items() if np.ndim(v) == 0}))
    assert Reason(logged["reason"]) is result.reason
    assert f"{Reason.GTOL}" == str(Reason.GTOL) == "Reason.GTOL"


def test_methods_and_results_pickle(method):
    assert pickle.loads(pickle.dumps(method)) is method
    result = method(rosenbrock, START, jac=True, history=True)
    assert_same_run(pickle.loads(pickle.dumps(result)), result)
