"""Rates and properties on the everyday problems of ordinary.py, with default options."""

import numpy as np
import ordinary
import pytest
from scipy.optimize import rosen, rosen_der
from support import START, Convex, Logged, value

import cgcore

pytestmark = pytest.mark.filterwarnings("ignore")


def runs_of(families, modes, seeds, solver=ordinary.scalcg):
    found = (ordinary.outcomes([solver], family, modes, range(seeds)) for family in families)
    return [run for by_mode in found for runs in by_mode.values() for run in runs]


def mean(values):
    return np.exp(np.log(list(values)).mean())


def in_doubles(task):
    def fg(x):
        f, g = task.fg(x.astype(task.dtype))
        return float(f), g.astype(float)

    return fg


def test_small_fits_keep_their_peaks_and_are_judged_rightly():
    runs = runs_of(ordinary.SMALL, (True, False), 6)
    assert not any(run.false_success or run.false_failure or run.plateau for run in runs)


def test_fits_in_float32_are_seldom_misjudged():
    runs = runs_of(map(ordinary.rounded, ordinary.SMALL), (True, False), 6)
    assert np.mean([run.false_success or run.false_failure for run in runs]) <= 0.07


def test_float32_does_not_double_the_calls_of_a_fit_without_a_gradient():
    single, double = (
        mean(run.calls for run in runs_of(families, (False,), 6))
        for families in (map(ordinary.rounded, ordinary.SMALL), ordinary.SMALL)
    )
    assert single < 1.85 * double


def test_the_verification_is_the_smaller_part_of_a_run_without_a_gradient():
    runs = runs_of(ordinary.BLIND, (False,), 3)
    assert all(run.solved for run in runs) and mean(r.calls / r.reached for r in runs) < 2


def test_a_run_from_its_own_answer_is_short():
    calls = []
    for family in ordinary.LARGE:
        task = family(np.random.default_rng(1))
        first = cgcore.scalcg(in_doubles(task), task.start, jac=True)
        again = cgcore.scalcg(in_doubles(task), first.x, jac=True)
        assert first.success and again.success
        calls.append(again.nfev)
    assert mean(calls) <= 25


def test_a_warm_start_pays():
    tasks = [ordinary.ridge_tuning(np.random.default_rng(seed)) for seed in range(6)]
    warm, cold = (
        mean(cgcore.scalcg(task.fg, share * task.start, jac=True).nfev for task in tasks)
        for share in (1, 0)
    )
    assert warm < 0.6 * cold


@pytest.mark.parametrize("family", ordinary.SMALL)
def test_a_success_is_not_vetoed_by_a_second_run(family, capsys):
    for seed in range(4):
        task = family(np.random.default_rng(seed))

        def fg(x, task=task):
            return task.f(x), ordinary.gradient(task.f, x)

        first = cgcore.scalcg(fg, task.start, jac=True, bounds=ordinary.box(task))
        again = cgcore.scalcg(fg, first.x, jac=True, bounds=ordinary.box(task), disp=True)
        assert first.success and again.success and "veto" not in capsys.readouterr().out


@pytest.mark.parametrize("jac", [True, None])
@pytest.mark.parametrize("widths", [0, 1000, -1000])
def test_the_origin_of_a_variable_loses_no_fit(widths, jac):
    for seed in range(15):
        rng = np.random.default_rng(seed)
        width = 10 ** rng.uniform(-2, 2)
        t = width * (widths + np.linspace(-8, 8, 60))

        def peak(p, t=t):
            return p[0] * np.exp(-(((t - p[1]) / p[2]) ** 2) / 2) + p[3]

        truth = np.array([5, width * (widths + rng.uniform(-1, 1)), width, 1])
        y = peak(truth) + 0.1 * rng.normal(size=60)

        def f(p, y=y, peak=peak):
            return ((peak(p) - y) ** 2).sum()

        start = truth * [0.8, 1, 1.3, 1.2] + [0, 0.5 * width, 0, 0]
        fun = (lambda p, f=f: (f(p), ordinary.gradient(f, p))) if jac else f
        result = cgcore.scalcg(fun, start, jac=jac)
        assert result.success and result.fun <= f(truth)


@pytest.mark.parametrize("fatol", [1e-1, 1e-3])
@pytest.mark.parametrize("jac", [True, None])
def test_fatol_leaves_about_that_much(fatol, jac):
    convex = Convex(12, condition=300, bend=1)
    fun = convex if jac else value(convex)
    exact, rough = (cgcore.scalcg(fun, convex.x0, jac=jac, fatol=a) for a in (None, fatol))
    assert rough.success and rough.fun - exact.fun < 2 * fatol


@pytest.mark.parametrize(
    ("family", "jac", "seeds"),
    [(ordinary.league, True, 8), (ordinary.league, False, 24)],
)
def test_fatol_saves_calls_on_a_likelihood(family, jac, seeds):
    def rough(fun, task, jac):
        return cgcore.scalcg(fun, task.start, jac=jac, bounds=ordinary.box(task), fatol=0.1)

    usual, quick = (runs_of([family], (jac,), seeds, s) for s in (ordinary.scalcg, rough))
    assert not any(run.false_failure for run in quick)
    assert mean(run.calls for run in quick) < 0.9 * mean(run.calls for run in usual)


@pytest.mark.parametrize("fatol", [-1, np.nan, "1"])
def test_a_bad_fatol_is_named(fatol):
    with pytest.raises((TypeError, ValueError), match="fatol"):
        cgcore.scalcg(pytest.fail, START, fatol=fatol)


@pytest.mark.parametrize("jac", [None, rosen_der])
@pytest.mark.parametrize("gtol", [None, 1e-7])
@pytest.mark.parametrize("n", [2, 5, 60])
def test_no_point_is_evaluated_twice_in_a_row(n, gtol, jac):
    for seed in range(5 if n < 60 else 1):
        fun = Logged(rosen)
        cgcore.scalcg(fun, np.random.default_rng(seed).uniform(0, 2, n), jac=jac, gtol=gtol)
        assert np.diff(fun.points, axis=0).any(axis=1).all()


@pytest.mark.parametrize("seed", range(8))
def test_nor_along_a_variable_that_f_ignores(seed):
    convex = Convex(2, seed, bend=1)
    fun = Logged(lambda x: convex(x[1:])[0] + 3)
    assert cgcore.scalcg(fun, np.zeros(3)).success
    assert np.diff(fun.points, axis=0).any(axis=1).all()
