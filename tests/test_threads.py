"""Threads inside one solve, and solves in many threads."""

import os
import sys
import sysconfig
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import Bounds, minimize, rosen
from support import METHODS, Convex, assert_same_run, rosenbrock, run_python

import cgcore
from cgcore._run.threads import cpu_quota

N = 230_001
LONG = np.resize([-1.2, 1.0, 0.3], N)
TASKS = Path("/proc/self/task")
counts_threads = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")


def solve(threads, method=cgcore.scalcg, **options):
    return method(rosenbrock, LONG, jac=True, maxiter=8, threads=threads, **options)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"memory": 6},
        {"bounds": Bounds(-1, np.linspace(0.2, 2, N))},
        {"bounds": Bounds(-1, 0.8), "x_scale": np.geomspace(0.3, 3, N)},
        {"precond": np.linspace(1, 2, N)},
        {"method": cgcore.cg},
        {"method": cgcore.mcg},
    ],
)
def test_the_bits_do_not_depend_on_the_threads(options):
    alone = solve(1, **options)
    for threads in (2, 3, 64):
        assert_same_run(solve(threads, **options), alone)


def test_chunks_cover_the_vector_once():
    """Copies of one small problem take its steps, whatever chunk they lie in."""
    weights, copies = np.geomspace(1, 50, 7), N // 7

    def run(count):
        w = np.tile(weights, count)
        options = {"jac": True, "maxiter": 5, "memory": 4, "trial_step": "unit", "threads": 2}
        return cgcore.scalcg(lambda x: (w @ x**2 / 2, w * x), np.ones(7 * count), **options).x

    np.testing.assert_allclose(run(copies), np.tile(run(1), copies), atol=1e-8)


def test_two_solves_at_once():
    with ThreadPoolExecutor(3) as pool:
        for result in pool.map(solve, [2, 2, 3]):
            assert_same_run(result, solve(1))


def helpers(call, environment=None, cores=None):
    """The threads that a call adds, seen from its objective, and those left afterwards."""
    program = f"""
import os, time, numpy as np, cgcore
count = lambda: len(os.listdir("{TASKS}"))
if {cores}: os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:{cores}])
seen, before = [], count()
def fg(x):
    seen.append(count() - before)
    return (x * x).sum(), 2 * x
{call}
deadline = time.monotonic() + 10
while count() > before and time.monotonic() < deadline: time.sleep(0.01)
print(max(seen), count() - before)
"""
    run = run_python(program, **{"OMP_NUM_THREADS": "", **(environment or {})})
    return tuple(map(int, run.stdout.split()))


@counts_threads
def test_how_many_threads_start():
    call = f"cgcore.scalcg(fg, np.ones({N}), jac=True)"
    assert helpers(call, cores=2) == (min(2, len(os.sched_getaffinity(0))) - 1, 0)
    assert helpers(call, cores=1) == helpers(call, {"OMP_NUM_THREADS": "1"}) == (0, 0)
    assert helpers(f"cgcore.scalcg(fg, np.ones({N}), jac=True, threads=3)") == (2, 0)
    assert helpers("cgcore.scalcg(fg, np.ones(50_000), jac=True, threads=3)") == (0, 0)
    assert helpers(f"cgcore.solve_many(fg, np.ones((2, {N})), jac=True)") == (0, 0)


@pytest.mark.skipif(sys.platform != "linux", reason="forks")
def test_a_solver_goes_on_in_a_forked_child():
    solver, expected = cgcore.Solver(LONG, maxiter=8, threads=2), solve(1)
    solver.tell(*rosenbrock(solver.ask()))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        child = os.fork()
    if child == 0:
        try:
            threading.Timer(60, os._exit, [2]).start()
            assert_same_run(solver.solve(rosenbrock, jac=True), expected)
            del solver
            os._exit(0)
        finally:
            os._exit(1)
    assert os.waitpid(child, 0)[1] == 0
    assert_same_run(solver.solve(rosenbrock, jac=True), expected)


def test_ctrl_c(interrupted):
    assert interrupted(lambda **caps: cgcore.scalcg(rosenbrock, LONG, jac=True, threads=2, **caps))


def test_solves_run_in_threads():
    def solve(method):
        return method(rosenbrock, np.linspace(-1, 1, 30000), jac=True, maxiter=15)

    with ThreadPoolExecutor(4) as pool:
        for method, result in zip(METHODS, pool.map(solve, METHODS), strict=True):
            assert_same_run(result, solve(method))


@pytest.mark.parametrize(
    ("files", "cores"),
    [
        ({"cpu.max": "max 100000"}, np.inf),
        ({"cpu.max": "400000 100000", "job/cpu.max": "150000 100000"}, 1.5),
        ({"cpu/cpu.cfs_quota_us": "200000", "cpu/cpu.cfs_period_us": "100000"}, 2),
        ({"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, np.inf),
    ],
)
def test_the_cpu_quota_of_a_container(tmp_path, files, cores):
    for name, text in {"own": "0::/job/step", **files}.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    assert cpu_quota(tmp_path, tmp_path / "own") == cores


def test_many_threads_solve_at_once():
    def solve(seed):
        fg = Convex(5, seed % 4, bend=1)
        return cgcore.scalcg(fg if seed % 2 else lambda x: fg(x)[0], fg.x0, jac=bool(seed % 2)).x

    with ThreadPoolExecutor(8) as pool:
        assert np.array_equal(list(pool.map(solve, range(200))), [*map(solve, range(4))] * 50)


@pytest.mark.skipif(not sysconfig.get_config_var("Py_GIL_DISABLED"), reason="there is a GIL")
def test_without_the_gil_a_python_batch_uses_its_workers():
    both_have_begun, threads = threading.Barrier(2, timeout=60), set()

    def fg(x, centre):
        if threading.get_ident() not in threads:
            threads.add(threading.get_ident())
            both_have_begun.wait()
        return np.cosh(x - centre).sum(), np.sinh(x - centre)

    centres = np.random.default_rng(0).normal(size=(200, 3))
    result = cgcore.solve_many(fg, np.ones((200, 3)), centres, jac=True, workers=2)
    assert not sys._is_gil_enabled() and len(threads) == 2
    np.testing.assert_allclose(result.x, centres, atol=1e-4)


def test_the_patch_holds_in_threads_that_come_and_go():
    def solve(_):
        with cgcore.compat.patch_scipy():
            return minimize(rosen, [-1.2, 1], method="L-BFGS-B").reason

    with ThreadPoolExecutor(8) as pool:
        assert len(set(pool.map(solve, range(64)))) == 1
    assert "reason" not in minimize(rosen, [-1.2, 1], method="L-BFGS-B")


def test_another_thread_reads_a_best_point_that_is_whole():
    weights = np.geomspace(1, 1e4, 100_000)

    def fg(x):
        return np.sum(weights * x * x) / 2, weights * x

    solver, started = cgcore.Solver(np.ones(weights.size), maxiter=60, gtol=0), threading.Event()
    solver.tell(*fg(solver.ask()))
    with ThreadPoolExecutor(1) as pool:
        solving = pool.submit(lambda: started.wait() and solver.solve(fg, jac=True))
        while not solving.done():
            best = solver.best
            started.set()
            assert best.fun == fg(best.x)[0]
    assert solving.result().nit == 60
