"""A workspace that serves one call after another."""

import weakref

import numpy as np
import pytest
from support import START, assert_same_run, bowl, rosenbrock

import cgcore
from cgcore._run.minimise import kept_runs


@pytest.mark.parametrize("jac", [True, None])
def test_a_kept_run_starts_afresh(method, jac):
    """Whatever it solved last, and however that ended."""
    others = [
        lambda x: (bowl(1e6 * x)[0], 1e6 * bowl(1e6 * x)[1]),
        lambda x: (bowl(x)[0], -bowl(x)[1]),
        lambda x: (np.nan, x),
        lambda x: (-x @ x, -2 * x),
    ]

    def run(fg, x0):
        return method(fg if jac else lambda x: fg(x)[0], x0, jac=jac, maxiter=50)

    kept_runs.clear()
    fresh = run(rosenbrock, [-1.2, 1, 0])
    for other in others:
        run(other, [1e-6, 1, 1e3])
        assert len(kept_runs) == 1
        again = run(rosenbrock, [-1.2, 1, 0])
        assert_same_run(again, fresh)
        assert (again.nfev, again.message) == (fresh.nfev, fresh.message)


def test_a_kept_run_holds_nothing_of_the_callers_and_skips_no_check():
    def fg(x):
        return rosenbrock(x)

    first = cgcore.scalcg(fg, START, jac=True, maxiter=1, hess=fg, bounds=[(-2, 0.5)] * 2)
    x, reference = first.x.copy(), weakref.ref(fg)
    del fg
    assert reference() is None
    second = cgcore.scalcg(rosenbrock, START, jac=True, maxiter=1, bounds=[(2, 3)] * 2)
    assert (second.x >= 2).all() and np.array_equal(first.x, x)
    with pytest.raises(TypeError, match="maxiter"):
        cgcore.scalcg(rosenbrock, START, jac=True, maxiter=True, bounds=[(2, 3)] * 2)


def test_any_call_gives_the_same_after_any_others():
    """Workspaces are reused, so whatever a run learns has to be reset."""
    problems = [
        (lambda x: (1e-7 * rosenbrock(x)[0], 1e-7 * rosenbrock(x)[1]), START),
        (lambda x: ((x - 1e9) @ (x - 1e9), 2 * (x - 1e9)), [2e9, 2e9]),
        (lambda x: (x.sum(), np.ones(2)), [0.0, 0.0]),
        (lambda x: (np.float32(x @ x - 50.1), -x), [1.0, 2.0]),
        (lambda x: (x.sum() ** 2, np.full(2, 2 * x.sum())), [1e-9, 5.0]),
        (lambda x: (np.nan, x), START),
    ]
    forms = [{}, {"x_scale": 1.0}, {"maxfun": 2}, {"gtol": 1e-8}, {"bounds": [(-3, 3e9)] * 2}]

    def outcome(method, options, problem, jac):
        fg, x0 = problems[problem]
        result = method(fg if jac else lambda x: fg(x)[0], x0, jac=jac, maxiter=300, **options)
        return result.x.tobytes(), result.jac.tobytes(), result.nfev, result.message

    rng = np.random.default_rng(0)
    for method, options in [
        *((cgcore.scalcg, form) for form in forms),
        (cgcore.cg, {}),
        (cgcore.gbb, {}),
    ]:
        calls, alone = [(i, jac) for i in range(len(problems)) for jac in (True, None)], []
        for call in calls:
            kept_runs.clear()
            alone.append(outcome(method, options, *call))
        for i in rng.integers(len(calls), size=80):
            assert outcome(method, options, *calls[i]) == alone[i], (options, calls[i])
