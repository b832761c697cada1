"""Ask and tell, and warm starts."""

import threading

import numpy as np
import pytest
from scipy.special import expit
from support import START, Convex, assert_same_run, rosenbrock

import cgcore


def drive(solver, fg, steps=np.inf):
    while not solver.done and steps > 0:
        x, steps = solver.ask(), steps - 1
        answer = fg(x)
        x.fill(np.nan)
        solver.tell(*answer)
    return solver


@pytest.mark.parametrize("options", [{}, {"preset": "paper"}, {"maxfun": 17}])
def test_ask_and_tell_gives_the_bits_of_one_call(method, options):
    x0 = np.linspace(-1, 1, 7)
    whole = method(rosenbrock, x0, jac=True, **options)
    solver = drive(cgcore.Solver(x0, method=method, **options), rosenbrock)
    assert_same_run(solver.result, whole)
    assert solver.result.nfev == whole.nfev
    for steps in range(1, 12):  # a reset leaves no trace, wherever the run stood
        solver.reset(-x0)
        drive(solver, rosenbrock, steps).reset(x0)
        drive(solver, rosenbrock, steps).ask().fill(np.nan)
        assert_same_run(solver.solve(rosenbrock, jac=True), whole)


def test_calls_out_of_order_leave_it_usable():
    solver = cgcore.Solver(START)
    with pytest.raises(RuntimeError, match=r"call ask\(\) first"):
        solver.tell(1.0, START)
    with pytest.raises(RuntimeError, match="no result until done"):
        _ = solver.result
    x = solver.ask()
    with pytest.raises(RuntimeError, match="twice"):
        solver.ask()
    with pytest.raises(ValueError, match="g must have the shape"):
        solver.tell(1.0, np.ones(3))
    with pytest.raises(ValueError, match="x0 must keep its shape"):
        solver.reset(np.ones(3))
    solver.tell(*rosenbrock(x))
    assert_same_run(drive(solver, rosenbrock).result, cgcore.scalcg(rosenbrock, START, jac=True))
    with pytest.raises(RuntimeError, match="when done"):
        solver.ask()
    with pytest.raises(ValueError, match=r"method must be one of cgcore\.scalcg"):
        cgcore.Solver(START, method="CG")


def test_a_second_thread_is_refused():
    solver, errors = cgcore.Solver(START), []

    def intrude():
        with pytest.raises(RuntimeError, match="in use") as caught:
            solver.reset(-START)
        errors.append(caught)

    def fg(x):
        thread = threading.Thread(target=intrude)
        thread.start()
        thread.join()
        return rosenbrock(x)

    assert_same_run(solver.solve(fg, jac=True), cgcore.scalcg(rosenbrock, START, jac=True))
    assert len(errors) == solver.result.nfev


def test_solve_carries_on_after_an_exception(method):
    calls = iter(range(10**6))

    def flaky(x):
        if next(calls) == 9:
            x.fill(np.nan)
            raise OSError
        return rosenbrock(x)

    solver = cgcore.Solver(START, method)
    with pytest.raises(OSError):
        solver.solve(flaky, jac=True)
    assert_same_run(solver.solve(flaky, jac=True), method(rosenbrock, START, jac=True))


def test_an_exception_from_the_callback_ends_the_run_until_a_reset():
    errors = [KeyError()]

    def callback(x):
        if errors:
            raise errors.pop()

    solver = cgcore.Solver(START, callback=callback)
    with pytest.raises(KeyError):
        drive(solver, rosenbrock)
    with pytest.raises(RuntimeError, match="an exception ended the run"):
        _ = solver.result
    solver.reset(START)
    assert drive(solver, rosenbrock).result.success


def test_a_warm_start_converges_and_spares_the_last_result(method):
    first, second = Convex(10, 1), Convex(10, 2, bend=1)
    solver = cgcore.Solver(first.x0, method)
    before = solver.solve(first, jac=True)
    x = before.x.copy()
    solver.reset(before.x, keep_memory=True)
    assert solver.solve(second, jac=True).success and np.array_equal(before.x, x)


def test_keep_memory_saves_evaluations_along_a_ridge_path():
    rng = np.random.default_rng(0)
    signed = (rng.standard_normal((300, 15)) + 0.2) @ Convex(15).matrix / 10

    def fg(w, penalty):
        f = np.logaddexp(0, -signed @ w).mean() + penalty * (w @ w) / 2
        return f, penalty * w - expit(-signed @ w) @ signed / 300

    def path(keep):
        solver = cgcore.Solver(np.zeros(15), gtol=1e-7)
        for penalty in np.geomspace(1, 1e-3, 20):
            result = solver.solve(fg, (penalty,), jac=True)
            assert result.success
            solver.reset(result.x, keep_memory=keep)
            yield result.nfev

    assert sum(path(True)) < 0.8 * sum(path(False))


def test_a_finished_solver_says_that_it_needs_a_reset():
    solver = cgcore.Solver(START)
    first = solver.solve(rosenbrock, jac=True)
    with pytest.warns(RuntimeWarning, match="reset"):
        assert solver.solve(pytest.fail, jac=True) is first
