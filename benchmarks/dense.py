"""memory="dense" on two small networks, and the cost of its iteration beside SciPy's BFGS."""

from functools import partial
from itertools import pairwise

import jax
import jax.numpy as jnp
import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks import report
from benchmarks.harness import Case, geometric_mean, interleave, judge
from benchmarks.peers import LBFGSB, OURS, SOLVERS, through_minimize
from benchmarks.workloads import chained_rosenbrock, solver_time

jax.config.update("jax_enable_x64", True)
CALLS, SEEDS, DENSE = 2000, range(3), '`memory="dense"`'
CONTENDERS = {
    LBFGSB: SOLVERS[LBFGSB],
    OURS: SOLVERS[OURS],
    DENSE: partial(SOLVERS[OURS], memory="dense"),
}


def first_weights(inputs, rng):
    """Of two hidden layers of 16. The last row of each matrix holds the biases."""
    sizes = pairwise((inputs, 16, 16, 1))
    return [rng.uniform(-1, 1, (a + 1, b)) / np.sqrt(a) for a, b in sizes]


def output(layers, x):
    for layer in layers[:-1]:
        x = jnp.tanh(x @ layer[:-1] + layer[-1])
    return (x @ layers[-1][:-1] + layers[-1][-1])[..., 0]


def poisson(layers):
    """-u'' = f on [-1, 1], with u = 0 at the ends."""
    t = np.linspace(-1, 1, 64)

    def u(point):
        return output(layers, point[None])

    load = np.pi**2 * (np.sin(np.pi * t) + 2.7 * np.sin(3 * np.pi * t))
    residual = jax.vmap(jax.grad(jax.grad(u)))(t) + load
    return jnp.mean(residual**2) + 10 * (u(t[0]) ** 2 + u(t[-1]) ** 2)


def regression(layers):
    x = np.random.default_rng(0).uniform(-1, 1, (400, 3))
    return jnp.mean((output(layers, x) - np.sin(3 * x[:, 0] * x[:, 1]) - x[:, 2] ** 2) ** 2)


def least_losses(loss, inputs, seed):
    """For each contender, the least loss so far after each call."""
    from jax.flatten_util import ravel_pytree

    start, unravel = ravel_pytree(first_weights(inputs, np.random.default_rng(seed)))
    compiled, found = jax.jit(jax.value_and_grad(lambda w: loss(unravel(w)))), {}
    for name, solver in CONTENDERS.items():
        values = []

        def fg(w, values=values):
            f, g = compiled(w)
            values.append(float(f))
            return values[-1], np.array(g)

        judge(solver, Case(name, fg, np.array(start)), CALLS)
        found[name] = np.fmin.accumulate(values)
    return found


def main():
    rows = []
    for title, loss, inputs in (("Poisson's equation", poisson, 1), ("Regression", regression, 3)):
        runs = [least_losses(loss, inputs, seed) for seed in SEEDS]
        ends = [f"{geometric_mean(run[name][-1] for run in runs):.0e}" for name in CONTENDERS]
        needed = geometric_mean(1 + (run[DENSE] > run[LBFGSB][-1]).sum() for run in runs)
        rows.append([title, *ends, f"{needed / CALLS:.2f}"])
    header = ["Loss", *CONTENDERS, "Its share of the calls to L-BFGS-B's loss"]
    case, bfgs = chained_rosenbrock(2000), partial(through_minimize, "BFGS")
    runs = {
        DENSE: partial(solver_time, CONTENDERS[DENSE], case, 100),
        "BFGS": partial(solver_time, bfgs, case, 3),
    }
    times = interleave(runs, 5)
    speed = f"At n = 2000 an iteration is {times['BFGS'] / times[DENSE]:.0f} times as fast as"
    report.publish("benchmarks.md", "dense", report.table(header, rows), f"{speed} SciPy's BFGS.")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
