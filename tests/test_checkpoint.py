"""An interrupted run keeps its work. `pickles/format-1.npz` has to load for good."""

import builtins
import os
import shutil
import subprocess
import sys
import time
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pytest
from support import START, Convex, Logged, assert_same_run, rosenbrock, value

import cgcore

CONVEX = Convex(30, bend=1, condition=1e3)


def failing(fg, calls, error=KeyboardInterrupt):
    logged = Logged(fg)

    def wrapped(x):
        if len(logged.values) == calls:
            raise error
        return logged(x)

    return wrapped, logged


@pytest.mark.parametrize("calls", [1, 2, 9, 20])
def test_an_exception_carries_the_best_point(method, calls):
    fun, logged = failing(CONVEX, calls, KeyError)
    with pytest.raises(KeyError) as caught:
        method(fun, CONVEX.x0, jac=True)
    best = caught.value.partial_result
    assert best.fun == CONVEX(best.x)[0] and "partial_result" in caught.value.__notes__[0]
    assert best.fun == min(logged.values) or method in (cgcore.mcg, cgcore.hu_storey)  # they probe


def test_a_solver_gives_it_at_any_time():
    solver, fg = cgcore.Solver(START, gtol=1e-5), Logged(rosenbrock)
    with pytest.raises(RuntimeError, match="no best point"):
        _ = solver.best
    while not solver.done:
        solver.tell(*fg(solver.ask()))
        assert solver.best.fun == min(fg.values) == rosenbrock(solver.best.x)[0]


@pytest.mark.parametrize("options", [{}, {"memory": "dense"}, {"bounds": [(-0.2, 0.2)] * 30}])
def test_saving_changes_nothing_and_resuming_costs_little(tmp_path, options):
    whole = cgcore.scalcg(CONVEX, CONVEX.x0, jac=True, **options)
    options = {"jac": True, "checkpoint": tmp_path / "run.npz", "checkpoint_every": 0, **options}
    assert_same_run(cgcore.scalcg(CONVEX, CONVEX.x0, **options), whole)
    options["checkpoint"].unlink()
    with pytest.raises(KeyboardInterrupt):
        cgcore.scalcg(failing(CONVEX, whole.nfev // 3)[0], CONVEX.x0, **options)
    resumed = cgcore.scalcg(CONVEX, CONVEX.x0, **options)
    assert resumed.success and resumed.nfev <= 1.2 * whole.nfev + 5
    assert resumed.fun == pytest.approx(whole.fun, abs=1e-7)


@pytest.mark.parametrize("jac", [True, None])
def test_caps_and_counters_go_on(method, tmp_path, jac):
    fg, path = CONVEX if jac else value(CONVEX), tmp_path / "run"
    runs = [method(fg, CONVEX.x0, jac=jac, maxiter=cap, checkpoint=path) for cap in (4, 4, 9)]
    assert [run.nit for run in runs] == [4, 4, 9] and runs[0].nfev < runs[1].nfev < runs[2].nfev
    assert runs[0].fun == runs[1].fun >= runs[2].fun


def test_a_kill_at_any_moment_leaves_a_good_file(tmp_path):
    path, p = tmp_path / "run.npz", cgcore.problems.get("bearing", nx=60, ny=60)
    program = (
        "import cgcore; p = cgcore.problems.get('bearing', nx=60, ny=60); "
        "cgcore.scalcg(p.fg, p.x0, "
        f"jac=True, gtol=0, checkpoint={str(path)!r}, checkpoint_every=0, "
        "callback=lambda x: print(flush=True))"
    )
    nits = [0]
    for delay in np.random.default_rng(0).uniform(0, 0.02, 3):
        home = Path(cgcore.__file__).parent.parent
        with subprocess.Popen(
            [sys.executable, "-c", program], stdout=subprocess.PIPE, cwd=home
        ) as child:
            child.stdout.readline()
            time.sleep(delay)
            child.kill()
        with np.load(path, allow_pickle=False) as saved:
            assert p.fg(saved["x"])[0] == pytest.approx(saved["fun"], rel=1e-12)
            nits.append(saved["nit"])
    assert (np.diff(nits) > 0).all()


def rewritten(**changes):
    def change(path):
        with np.load(path) as saved:
            arrays = {**saved, **changes}
        np.savez(path, **arrays)

    return change


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda path: path.write_bytes(path.read_bytes()[:999]), "damaged"),
        (lambda path: path.write_bytes(b""), "damaged"),
        (rewritten(x=np.array([None] * 30)), "damaged"),
        (rewritten(s=np.ones((2, 31))), "damaged"),
        (rewritten(units=np.zeros(30)), "damaged"),
        (rewritten(version=2), "newer format"),
        (rewritten(n=10**15), "another problem"),
        (rewritten(method="cg"), "another problem"),
        (rewritten(fun=1.0), "another problem"),
    ],
)
def test_a_bad_file_is_named_and_left_alone(tmp_path, spoil, cause):
    path = tmp_path / "run.npz"
    cgcore.scalcg(CONVEX, CONVEX.x0, jac=True, maxiter=5, checkpoint=path)
    spoil(path)
    before = path.read_bytes()
    with pytest.raises(ValueError, match=cause):
        cgcore.scalcg(CONVEX, CONVEX.x0, jac=True, checkpoint=path, checkpoint_every=0)
    assert path.read_bytes() == before


def test_what_cannot_be_saved_fails_before_the_first_call(tmp_path):
    for path in (tmp_path, tmp_path / "missing" / "run.npz"):
        with pytest.raises(OSError, match=r"checkpoint .* cannot be written"):
            cgcore.scalcg(pytest.fail, START, checkpoint=path)
    with pytest.raises(ValueError, match="checkpoint is for single runs"):
        cgcore.solve_many(pytest.fail, [START], checkpoint=tmp_path / "run.npz")


def test_format_1_still_opens(tmp_path):
    """It holds 20 iterations on Rosenbrock's function of four variables."""
    path = shutil.copy(Path(__file__).parent / "pickles" / "format-1.npz", tmp_path)
    fg = Logged(rosenbrock)
    with np.load(path) as saved:
        x = saved["x"]
    result = cgcore.scalcg(fg, np.zeros(4), jac=True, checkpoint=path)
    assert np.array_equal(fg.points[0], x) and result.success and result.nit > 20
    assert result.nfev > len(fg.points) and np.allclose(result.x, 1)


OPERATIONS = [
    (builtins, "open"),
    *((os, name) for name in ("open", "close", "fsync", "replace", "remove", "fstat")),
    (shutil, "copymode"),
    (zipfile.ZipFile, "open"),
]


@pytest.mark.parametrize("error", [OSError, KeyboardInterrupt])
def test_the_best_point_survives_a_fault_at_every_file_operation(error, tmp_path, monkeypatch):
    monkeypatch.setattr(time, "sleep", lambda seconds: None)
    convex = Convex(3, seed=1)

    def run(fault):
        """Return how many operations there were."""
        fun, path, made = Logged(convex), tmp_path / f"{fault}.npz", [0]

        def spoilt(operation):
            def wrapped(*args, **options):
                made[0] += bool(fun.values)  # Before the first call, there is nothing to lose.
                if made[0] == fault and fun.values:
                    raise error
                return operation(*args, **options)

            return wrapped

        with monkeypatch.context() as patch, warnings.catch_warnings(action="ignore"):
            for owner, name in OPERATIONS:
                patch.setattr(owner, name, spoilt(getattr(owner, name)))
            try:
                best = cgcore.scalcg(
                    fun, convex.x0, jac=True, gtol=0.01, checkpoint=path, checkpoint_every=0
                )
                assert best.success
            except KeyboardInterrupt as interrupt:
                best = interrupt.partial_result
        assert best.fun == min(fun.values) == convex(best.x)[0]
        assert cgcore.scalcg(convex, convex.x0, jac=True, gtol=0.01, checkpoint=path).success
        return made[0]

    operations = run(-1)
    assert operations > 50
    for fault in range(1, operations + 1):
        run(fault)


def test_a_second_run_on_one_path_is_refused(tmp_path):
    options = {"jac": True, "checkpoint": tmp_path / "run.npz", "checkpoint_every": 0}

    def intrude(x):
        with pytest.raises(RuntimeError, match="in use by another run"):
            cgcore.scalcg(rosenbrock, START, **options)

    assert cgcore.scalcg(rosenbrock, START, callback=intrude, **options).success


@pytest.mark.skipif(sys.platform == "win32", reason="needs links and modes")
def test_links_and_modes_are_kept(tmp_path):
    real, link = tmp_path / "real.npz", tmp_path / "link.npz"
    cgcore.scalcg(rosenbrock, START, jac=True, checkpoint=real, maxiter=2)
    real.chmod(0o600)
    link.symlink_to(real)
    result = cgcore.scalcg(rosenbrock, START, jac=True, checkpoint=link)
    assert link.is_symlink() and real.stat().st_mode & 0o777 == 0o600
    assert np.load(real)["nit"] == result.nit


def test_noise_may_resume_but_another_problem_may_not(tmp_path):
    rng, options = np.random.default_rng(0), {"jac": True, "checkpoint": tmp_path / "run.npz"}

    def noisy(x):
        f, g = CONVEX(x)
        return f + 1e-4 * rng.normal(), g

    first = cgcore.scalcg(noisy, 1e4 * CONVEX.x0, maxiter=70, **options)
    with pytest.raises(ValueError, match="another problem"):
        cgcore.scalcg(lambda x: (CONVEX(x)[0] + 1, CONVEX(x)[1]), CONVEX.x0, **options)
    with pytest.raises(ValueError, match="bounds"):
        cgcore.scalcg(noisy, CONVEX.x0, bounds=[(50, 60)] * 30, **options)
    assert cgcore.scalcg(noisy, CONVEX.x0, maxfun=first.nfev, **options).nfev == first.nfev
    assert cgcore.scalcg(noisy, CONVEX.x0, maxiter=72, **options).nit > first.nit
