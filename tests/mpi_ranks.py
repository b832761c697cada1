"""The checks that test_mpi.py runs on every rank: `mpiexec -n 3 python -m mpi4py mpi_ranks.py`."""

import contextlib
import io
import shutil
import signal
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from mpi4py import MPI
from numpy.testing import assert_allclose
from scipy.optimize import Bounds
from support import METHODS, Convex, assert_same_run

import cgcore

WORLD = MPI.COMM_WORLD
RANK, LAST = WORLD.rank, WORLD.rank == WORLD.size - 1
WHOLE = Convex(53, bend=1)  # With fewer variables, a serial scalcg keeps dense matrices instead.
EDGES = {1: [0, 53], 2: [0, 4, 53], 3: [0, 9, 9, 53]}[WORLD.size]  # uneven, and one empty
MINE = slice(*EDGES[RANK : RANK + 2])
X0 = WHOLE.x0[MINE]


def fg(x):
    f, g = WHOLE(np.concatenate(WORLD.allgather(x)))
    return f, g[MINE]


def on_last_rank(function, call, fault):
    """After its collective calls, the last rank's answer to that call goes through `fault`."""
    calls = iter(range(10**9))

    def wrapped(x):
        answer = function(x)
        return fault(answer) if next(calls) == call and LAST else answer

    return wrapped


def agreed(result):
    scalars = {key: value for key, value in result.items() if np.ndim(value) == 0}
    assert len(set(WORLD.allgather(repr(scalars)))) == 1
    return result


def matches_the_serial_answer():
    cases = [(method, {"preset": preset}) for method in METHODS for preset in (None, "paper")]
    cases += [(cgcore.scalcg, {"norm": norm, "max_step": 0.5}) for norm in (1, -np.inf)]
    cases += [(method, {"precond": np.copy}) for method in (cgcore.scalcg, cgcore.cg)]
    for method, options in cases:
        serial = method(WHOLE, WHOLE.x0, jac=True, return_all=True, **options)
        result = agreed(method(fg, X0, jac=True, comm=WORLD, return_all=True, **options))
        assert result.success and abs(result.nit - serial.nit) <= 2
        assert_allclose(result.allvecs[:8], np.array(serial.allvecs)[:8, MINE], atol=1e-6)
        assert_allclose(result.x, serial.x[MINE], atol=1e-4)

        solver = cgcore.Solver(X0, method, comm=WORLD, **options)
        while not solver.done:
            solver.tell(*fg(solver.ask()))
        assert_same_run(solver.result, result)
        apart = method(lambda x: fg(x)[0], X0, jac=lambda x: fg(x)[1], comm=WORLD, **options)
        assert_same_run(apart, result)
        solver.reset(X0 + 1, keep_memory=True)
        assert agreed(solver.solve(fg, jac=True)).success


class Counting:
    """A communicator that has only the calls that cgcore should need."""

    calls = largest = 0
    Get_rank = WORLD.Get_rank

    def Allreduce(self, source, packet, operation):
        self.calls, self.largest = self.calls + 1, max(self.largest, packet[0].size)
        WORLD.Allreduce(source, packet, operation)


def takes_two_collective_calls_an_iteration():
    for memory in (None, 3, 12):
        comm, marks = Counting(), []
        options = {"memory": memory, "history": True, "maxtime": 1e3, "gtol": 1e-9}
        note = lambda x, comm=comm, marks=marks: marks.append(comm.calls)  # noqa: E731
        result = cgcore.scalcg(fg, X0, jac=True, comm=comm, callback=note, **options)
        at_first_trial = np.diff(result.history.nfev[1:]) == 1
        assert at_first_trial.sum() > 15 and np.diff(marks)[at_first_trial][:-1].max() == 2
        assert comm.largest <= 15 + (memory or 60)


def stop_iteration(answer):
    raise StopIteration


def agrees_on_what_one_rank_sees():
    faults = [lambda a: (np.nan, a[1]), lambda a: (-np.inf, None), lambda a: (a[0], a[1] * np.nan)]
    for method in METHODS:
        for fault in faults:
            assert agreed(method(on_last_rank(fg, 3, fault), X0, jac=True, comm=WORLD)).success
            assert agreed(method(on_last_rank(fg, 0, fault), X0, jac=True, comm=WORLD)).status == 3
        callback = on_last_rank(len, 2, stop_iteration) if LAST else None
        result = agreed(method(fg, X0, jac=True, comm=WORLD, callback=callback))
        assert (result.status, result.nit) == (99, 3)
        slow = on_last_rank(fg, 4, lambda answer: time.sleep(0.06) or answer)
        result = agreed(method(slow, X0, jac=True, comm=WORLD, maxtime=0.05))
        assert result.reason is cgcore.Reason.MAXTIME


def raises_on_all_ranks():
    def fail(answer):
        raise KeyError

    def f(x):
        return fg(x)[0]

    def g(x):
        return fg(x)[1]

    for method in METHODS:
        for call in range(5):
            broken = [
                {"fun": on_last_rank(fg, call, fail), "jac": True},
                {"fun": on_last_rank(f, call, fail), "jac": g},
                {"fun": f, "jac": on_last_rank(g, call, fail)},
                {"fun": fg, "jac": True, "callback": on_last_rank(len, call, fail)},
            ]
            if method in (cgcore.scalcg, cgcore.cg):
                broken.append(
                    {"fun": fg, "jac": True, "precond": on_last_rank(np.copy, call, fail)}
                )
            for arguments in broken:
                with pytest.raises(KeyError if LAST else RuntimeError):
                    method(x0=X0, comm=WORLD, **arguments)
    with pytest.raises(ValueError if LAST else RuntimeError):
        cgcore.scalcg(on_last_rank(fg, 2, lambda a: (a[0], [1])), X0, jac=True, comm=WORLD)
    with pytest.raises(ValueError, match="positive definite"):
        cgcore.scalcg(fg, X0, jac=True, comm=WORLD, precond=np.negative)


def refuses_bad_input_on_all_ranks():
    bad = [{"x0": [np.nan]}, {"gtol": "a"}, {"jac": None}, {"callback": 1}, {"bounds": [(1, 0)]}]
    bad += [{"precond": [1.0]}] + [{"gtol": 1e-3}, {"jac": len}] * (WORLD.size > 1)
    for arguments in bad:
        with pytest.raises((ValueError, TypeError, RuntimeError)):
            cgcore.scalcg(
                fg, **{"x0": X0, "jac": True, "comm": WORLD, **(arguments if LAST else {})}
            )
    with pytest.raises(ValueError, match="finite differences cannot be used with comm"):
        cgcore.scalcg(fg, X0, comm=WORLD)
    with pytest.raises(ValueError, match="empty"):
        cgcore.scalcg(fg, [], jac=True, comm=WORLD)


def agrees_or_raises_however_options_are_written():
    same = [{"threads": 2}, {"maxiter": 10600.0}, {"c2": 0.9, "predict": True}, {"norm": np.inf}]
    for options in same:
        assert agreed(
            cgcore.scalcg(fg, X0, jac=True, comm=WORLD, **options if LAST else {})
        ).success
    for options in ({"precond": "auto"}, {"hess_inv": "memory"}):
        with pytest.raises(ValueError, match="cannot be used with comm"):
            cgcore.scalcg(fg, X0, jac=True, comm=WORLD, **options)
    for method in (cgcore.scalcg, cgcore.mcg) * (WORLD.size > 1):
        with pytest.raises(ValueError, match="same method and options"):
            method(fg, X0, jac=True, comm=WORLD, line_search="strong-wolfe" if LAST else None)


def finds_the_scale_and_the_noise():
    units = np.geomspace(1e-6, 1e6, 53)[MINE]
    for x0, factor in [(X0, 1e-9), (0 * X0, 1), (X0, 1e14)]:

        def scaled(x, factor=factor):
            f, g = fg(x / units)
            return factor * f, factor * g / units

        result = agreed(cgcore.scalcg(scaled, x0 * units, jac=True, comm=WORLD))
        assert result.success and np.abs(fg(result.x / units)[1]).max(initial=0) < 1e-2


def survives_a_signal_in_any_reduction():
    """The last rank is interrupted while it waits for the others, which are slow."""
    for call in range(1, 4) if WORLD.size > 1 else ():
        calls = iter(range(10**9))

        def slow(x, call=call, calls=calls):
            answer = fg(x)
            if next(calls) == call:
                signal.setitimer(signal.ITIMER_REAL, 0.05) if LAST else time.sleep(0.2)
            return answer

        signal.signal(signal.SIGALRM, signal.default_int_handler)
        with pytest.raises(KeyboardInterrupt if LAST else RuntimeError):
            cgcore.scalcg(slow, X0, jac=True, comm=WORLD)


def keeps_to_each_ranks_bounds():
    """Only the last rank has any."""
    lower = np.where(np.arange(53) >= EDGES[-2], 0.1, -np.inf)
    for options in ({}, {"precond": np.copy}, {"norm": 2}):
        serial = cgcore.scalcg(WHOLE, WHOLE.x0, jac=True, bounds=Bounds(lower), **options)
        bounds = Bounds(0.1) if LAST else None
        result = agreed(cgcore.scalcg(fg, X0, jac=True, comm=WORLD, bounds=bounds, **options))
        assert result.success and np.array_equal(result.active_mask, serial.active_mask[MINE])
        assert_allclose(result.x, serial.x[MINE], atol=1e-4)


def resumes_from_its_checkpoints():
    folder = WORLD.bcast(tempfile.mkdtemp() if RANK == 0 else None)
    solve = partial(cgcore.scalcg, fg, X0, jac=True, comm=WORLD, gtol=1e-7)
    path, whole = Path(folder, f"{RANK}.npz"), solve()
    solve(checkpoint=path, maxiter=5)
    early = path.read_bytes()
    resumed = agreed(solve(checkpoint=path))
    assert resumed.success and 5 < resumed.nit <= 1.5 * whole.nit
    if WORLD.size > 1:
        if LAST:
            path.write_bytes(early)
        with pytest.raises(ValueError, match="not all from the same iteration"):
            solve(checkpoint=path)
    WORLD.barrier()
    if RANK == 0:
        shutil.rmtree(folder)


def prints_on_rank_zero_alone():
    shown = io.StringIO()
    with contextlib.redirect_stdout(shown), contextlib.redirect_stderr(shown):
        cgcore.scalcg(fg, X0, jac=True, comm=WORLD, disp=True, progress=True)
    assert bool(shown.getvalue()) == (RANK == 0)


if __name__ == "__main__":
    with np.errstate(all="ignore"):
        matches_the_serial_answer()
        takes_two_collective_calls_an_iteration()
        agrees_on_what_one_rank_sees()
        raises_on_all_ranks()
        refuses_bad_input_on_all_ranks()
        agrees_or_raises_however_options_are_written()
        finds_the_scale_and_the_noise()
        survives_a_signal_in_any_reduction()
        keeps_to_each_ranks_bounds()
        resumes_from_its_checkpoints()
        prints_on_rank_zero_alone()
    finished = WORLD.allreduce(1)
    if RANK == 0:
        print(f"{finished} ranks passed")
