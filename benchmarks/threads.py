"""What a second thread gains inside one solve, and what it costs beside a threaded objective."""

import importlib.util
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numba
import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks import report
from benchmarks.harness import interleave, seconds
from benchmarks.peers import OURS, SOLVERS
from benchmarks.workloads import boxed, lean, plain, solver_time

N, ITERATIONS = 10**6, 50


@numba.njit(nogil=True)
def plain_loop(v, lo, hi):
    """Reads eight vectors and writes three, twenty times over."""
    a, b, c, d, e, f = v[0, lo:hi], v[1, lo:hi], v[2, lo:hi], v[3, lo:hi], v[4, lo:hi], v[5, lo:hi]
    g, h, x, y, z = v[6, lo:hi], v[7, lo:hi], v[8, lo:hi], v[9, lo:hi], v[10, lo:hi]
    for _ in range(20):
        for i in range(hi - lo):
            x[i], y[i], z[i] = a[i] + b[i] * c[i], d[i] + e[i] * f[i], g[i] + h[i]


def gains():
    vectors = np.ones((11, N))
    with ThreadPoolExecutor(2) as pool:

        def loop(threads):
            edges = np.linspace(0, N, threads + 1, dtype=int)
            return seconds(list, pool.map(partial(plain_loop, vectors), edges[:-1], edges[1:]))

        loop(1)
        runs = {"A plain loop": loop}
        for name, case in {"Without bounds": lean(N), "With": boxed(lean(N), True)}.items():
            runs[name] = lambda t, c=case: solver_time(SOLVERS[OURS], c, ITERATIONS, threads=t)
        times = interleave({(n, t): partial(runs[n], t) for n in runs for t in (1, 2)}, 15)
    row = [f"{times[name, 1] / times[name, 2]:.2f}" for name in runs]
    report.publish("benchmarks.md", "threads", report.table(list(runs), [row]))


def threaded_objectives():
    weights = np.geomspace(1, 1e4, N)

    def with_blas(x):
        g = weights * x
        return g @ x / 2, g

    yield "NumPy's BLAS", with_blas
    if importlib.util.find_spec("jax"):
        import jax

        jax.config.update("jax_enable_x64", True)
        both, w = (
            jax.jit(jax.value_and_grad(lambda x, w: (w * x * x).sum() / 2)),
            jax.device_put(weights),
        )
        yield "JAX", lambda x: tuple(map(np.asarray, both(x, w)))
    if importlib.util.find_spec("torch"):
        import torch

        def with_torch(x):
            x = torch.from_numpy(x)
            g = torch.from_numpy(weights) * x
            return float((g * x).sum()) / 2, g.numpy()

        yield "PyTorch", with_torch


def beside_other_threads():
    row = {}
    for name, fg in threaded_objectives():
        solve = partial(seconds, SOLVERS[OURS], plain(fg), np.ones(N), maxiter=ITERATIONS)
        times = interleave({t: partial(solve, threads=t) for t in (1, None)}, 11)
        row[name] = f"{times[1] / times[None]:.2f}"
    report.publish("benchmarks.md", "other-threads", report.table(list(row), [row.values()]))


if __name__ == "__main__":
    with threadpool_limits(1):
        gains()
    beside_other_threads()
