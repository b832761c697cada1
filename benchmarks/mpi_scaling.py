"""Time per iteration and memory per rank at n = 1e7, on one rank and on two."""

import json
import os
import subprocess
import sys
import time
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np

import cgcore
from benchmarks import report
from benchmarks.harness import Stopwatch, interleave, seconds
from benchmarks.workloads import fill_gradient, lean
from cgcore._ranks import Communicator

N, ITERATIONS = 10**7, 40


def rank():
    """Each rank holds a chain of its own, so the objective's one collective call is the sum."""
    from mpi4py import MPI

    comm, watch = MPI.COMM_WORLD, Stopwatch()
    x0 = lean(N // comm.size).x0
    fg = watch.wrap(lambda x, g: comm.allreduce(fill_gradient(x, g)))
    comm.Barrier()
    tracemalloc.start()
    started = time.perf_counter()
    result = cgcore.scalcg(fg, x0, inplace=True, comm=comm, maxiter=ITERATIONS)
    whole, peak = time.perf_counter() - started, tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    team, packet = Communicator(comm), np.zeros(17)
    call = np.median([seconds(team.reduce, packet) for _ in range(1000)])
    if comm.rank == 0:
        print(json.dumps([whole / result.nit, (whole - watch.total) / result.nit, peak, call]))


def launch(ranks):
    mpiexec = Path(sys.executable).with_name("mpiexec")
    command = [mpiexec, "-n", str(ranks), sys.executable, "-m", "benchmarks.mpi_scaling", "rank"]
    environment = {**os.environ, "OPENBLAS_NUM_THREADS": "1"}
    return json.loads(subprocess.check_output(command, env=environment, timeout=600))


def main():
    found = interleave({ranks: partial(launch, ranks) for ranks in (1, 2)}, 3)
    rows = [
        [
            ranks,
            f"{whole * 1e3:.0f}",
            f"{own * 1e3:.0f}",
            f"{found[1][0] / whole:.2f}",
            f"{peak / 1e6:.0f}",
        ]
        for ranks, (whole, own, peak, _) in found.items()
    ]
    header = ["Ranks", "ms an iteration", "of which the solver", "Speed", "MB a rank"]
    _, own, peak, call = found[2]
    estimate = (
        "**An estimate, not a measurement,** for 1e10 unknowns on 1000 ranks. Each rank holds 1e7, "
        f"twice its share in the second row, so it needs {2 * peak / 1e6:.0f} MB and about "
        f"{2 * own * 1e3:.0f} ms an iteration for its passes, if its memory bandwidth is as "
        f"here. A collective call took {call * 1e6:.0f} µs on two ranks. Over the ten levels of a "
        f"tree, with 10 µs of network each, the two calls add {20 * (call * 1e3 + 0.01):.1f} ms. "
        "The objective comes on top."
    )
    machine = f"Measured on: {report.machine()}."
    report.publish("benchmarks.md", "scaling", report.table(header, rows), machine, estimate)


if __name__ == "__main__":
    rank() if sys.argv[1:] == ["rank"] else main()
