"""Pan, table I: iterations, values and gradients of MCG1, MCG2 and Polak-Ribiere CG."""

import numpy as np

import cgcore
from benchmarks.harness import geometric_mean
from benchmarks.papers.runs import beside_printed, counts, publish, rows_of, run

PRINTED = """
rosenbrock 100 23/76/107 26/79/92 38/180/154
rosenbrock 1000 23/76/107 26/79/92 38/180/154
tridia 100 77/155/308 77/155/232 120/300/292
tridia 1000 286/573/1144 286/573/859 517/1192/1171
power 100 53/107/212 53/107/160 86/223/212
power 1000 178/357/712 178/357/535 334/784/765
beale 100 9/25/39 9/26/23 17/69/59
beale 1000 9/25/39 9/26/33 18/72/61
nondiagonal 100 16/51/75 16/64/62 26/103/79
nondiagonal 1000 17/59/83 24/70/90 27/98/79
"""
# The final f of MCG1, MCG2 and PRCG, in the order of those rows.
PRINTED_VALUES = """
4.51e-17 1.36e-16 1.17e-13 5.31e-14 9.47e-13 2.75e-13 1.60e-12 1.64e-11 1.44e-18 1.24e-19
2.59e-17 3.59e-16 1.22e-13 5.31e-14 9.47e-13 2.75e-13 5.34e-16 3.08e-15 3.69e-19 2.79e-20
5.40e-13 5.39e-12 5.49e-13 3.64e-13 1.76e-12 6.17e-13 9.50e-12 9.24e-11 2.36e-11 1.79e-16
"""
NAMES = "mcg, 1", "mcg, 2", "cg, prp"


def termination(n=10):
    """The gradient after n + 1 steps on a quadratic, over the first. CG searches loosely too."""
    weights = np.arange(1.0, n + 1)
    options = {"jac": True, "preset": "paper", "gtol": 0, "maxiter": n + 1}
    loose = {"beta": "prp", "line_search": "wolfe", "c2": 0.9}
    methods = (cgcore.mcg, {"variant": 1}), (cgcore.mcg, {"variant": 2}), (cgcore.cg, loose)
    return [
        abs(
            method(lambda x: (weights @ x**2 / 2, weights * x), np.ones(n), **options, **own).jac
        ).max()
        / n
        for method, own in methods
    ]


def main():
    rows, values = [], []
    for name, n, *printed in rows_of(PRINTED):
        size = {"n": int(n), **({"start": "pan"} if name == "beale" else {})}
        results = [run(cgcore.mcg, name, size, variant=variant) for variant in (1, 2)]
        results.append(run(cgcore.cg, name, size, beta="prp", norm=2, scale_gtol=False))
        values.append([result.fun for result in results])
        rows += counts([name, n], results, printed, "nit", "nfev", "njev")
    publish("pan", ["Problem", "n", "Count", *beside_printed(NAMES)], rows)
    claims = {
        "Final f, in the geometric mean": map(geometric_mean, np.transpose(values)),
        "printed": (geometric_mean(map(float, row)) for row in rows_of(PRINTED_VALUES)),
        "The gradient left after 11 steps on a quadratic of 10 variables": termination(),
    }
    rows = [[name, *(f"{value:.0e}" for value in row)] for name, row in claims.items()]
    publish("pan-claims", ["Lower is better", *NAMES], rows)
