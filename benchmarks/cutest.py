"""The CUTEst tuning set, from the package sif2jax.

Importing sif2jax takes over a minute, so each problem is exported once and cached.
"""

from pathlib import Path

import jax
import numpy as np

from benchmarks.harness import CACHE, Case

jax.config.update("jax_enable_x64", True)

LINES = Path(__file__).with_name("cutest-tuning.txt").read_text().splitlines()
NAMES = [line for line in LINES if not line.startswith("#")]
FOLDER = CACHE / f"cutest-jax-{jax.__version__}"


def export(name):
    import sif2jax

    problem = next(p for p in sif2jax.unconstrained_minimisation_problems if p.name == name)
    x0, args = np.asarray(problem.y0, dtype=float), problem.args
    fg = jax.jit(jax.value_and_grad(lambda x: problem.objective(x, args)))
    FOLDER.mkdir(parents=True, exist_ok=True)
    np.save(FOLDER / f"{name}.npy", x0)
    (FOLDER / f"{name}.jax").write_bytes(jax.export.export(fg)(x0).serialize())


def load(name):
    path = FOLDER / f"{name}.jax"
    if not path.exists():
        export(name)
    compiled = jax.jit(jax.export.deserialize(bytearray(path.read_bytes())).call)

    def fg(x):
        f, g = compiled(x)
        return float(f), np.asarray(g)

    return Case(name, fg, np.load(FOLDER / f"{name}.npy"))


def cases():
    return [load(name) for name in NAMES]
