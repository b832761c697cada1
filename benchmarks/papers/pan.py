"""Pan, table I: iterations, values and gradients of MCG1, MCG2 and Polak-Ribiere CG."""

import cgcore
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


def main():
    rows = []
    for name, n, *printed in rows_of(PRINTED):
        size = {"n": int(n), **({"start": "pan"} if name == "beale" else {})}
        results = [run(cgcore.mcg, name, size, variant=variant) for variant in (1, 2)]
        results.append(run(cgcore.cg, name, size, beta="prp", norm=2, scale_gtol=False))
        rows += counts([name, n], results, printed, "nit", "nfev", "njev")
    publish(
        "pan", ["Problem", "n", "Count", *beside_printed(["mcg, 1", "mcg, 2", "cg, prp"])], rows
    )
