"""What a run without a tolerance promises, over seeded families."""

import families
import large
import numpy as np
import ordinary
import pytest
import starts
from scipy.optimize import minimize
from support import value

import cgcore


def with_slopes(task):
    return getattr(task, "fg", None) or (lambda x: (task.f(x), families.gradient(task.f, x)))


def geometric_mean(values):
    return np.exp(np.mean(np.log(list(values))))


@pytest.mark.parametrize("family", [large.words, large.ratings, large.claims, large.deblurring])
def test_a_large_problem_ends_once_little_is_left(family):
    fg, x0, bounds = family(np.random.default_rng(0))
    result = cgcore.scalcg(fg, x0, jac=True, bounds=bounds)
    tight = {"ftol": 1e-12, "gtol": 0, "maxfun": 200}
    least = minimize(fg, result.x, jac=True, bounds=bounds, method="L-BFGS-B", options=tight).fun
    assert result.success and result.fun - least <= 3e-6 * abs(least)
    assert "verified" in result.message.lower() and "gtol" not in result.message
    assert result.nfev - result.nit < 25


@pytest.mark.parametrize("family", [*ordinary.SMALL, *ordinary.LARGE])
@pytest.mark.parametrize("factor", [2.0**17, 2.0**-17])
def test_the_units_of_f_do_not_change_the_calls(family, factor):
    def calls(task, factor):
        def fg(x):
            f, g = with_slopes(task)(x)
            return factor * f, factor * g

        return cgcore.scalcg(fg, task.start, jac=True, bounds=ordinary.box(task)).nfev

    tasks = [family(np.random.default_rng(seed)) for seed in range(4)]
    assert 0.9 <= geometric_mean(calls(task, factor) / calls(task, 1) for task in tasks) <= 1.1


def test_a_warm_start_takes_half_the_calls():
    def ratio(task):
        warm, cold = (cgcore.scalcg(task.fg, k * task.start, jac=True) for k in (1, 0))
        assert warm.success and cold.success
        return warm.nfev / cold.nfev

    ratios = np.array([ratio(ordinary.ridge_tuning(np.random.default_rng(s))) for s in range(60)])
    assert geometric_mean(ratios) <= 0.5 and np.sum(ratios > 1) <= 2


@pytest.mark.parametrize("with_gradient", [True, False])
@pytest.mark.parametrize(
    ("family", "seeds", "most"),
    # The manual names parabolas on timestamps as a limit. They are a fifth of the first family.
    [(starts.raw_times, 100, 6), (starts.from_zero, 100, 0), (starts.rough_tolerance, 8, 0)],
)
def test_a_poor_start_gives_no_false_success(family, seeds, most, with_gradient):
    cases = [family(np.random.default_rng(seed)) for seed in range(seeds)]
    runs = [(case, starts.attempt(cgcore.scalcg, case, with_gradient)) for case in cases]
    false = [case for case, result in runs if result.success and result.fun > case.limit]
    assert len(false) <= most and all(case.start.size > 2 for case in false)
    assert sum(result.success for _, result in runs) >= 0.7 * seeds


@pytest.mark.parametrize("with_gradient", [True, False])
@pytest.mark.parametrize("family", [*families.FAMILIES, *ordinary.SMALL, starts.from_zero])
def test_a_fresh_run_from_a_success_finds_nothing_that_matters(family, with_gradient):
    for seed in range(4):
        task = family(np.random.default_rng(seed))
        bounds = ordinary.box(task) if family in ordinary.SMALL else None
        fg = with_slopes(task)
        first = cgcore.scalcg(
            fg if with_gradient else value(fg), task.start, jac=with_gradient, bounds=bounds
        )
        again = cgcore.scalcg(fg, first.x, jac=True, bounds=bounds)
        matters = getattr(task, "relative", 0) * abs(first.fun) + getattr(task, "absolute", 1e-5)
        assert not first.success or first.fun - again.fun <= matters, seed
