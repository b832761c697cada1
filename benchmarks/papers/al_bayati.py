"""Al-Bayati and Abdullah, table 1: evaluations of NSCG and SCG with the FR beta."""

import itertools

import numpy as np

import cgcore
from benchmarks.papers.runs import beside_printed, counts, publish, rows_of, run

# "#" is a printed failure, and "?" an entry that is illegible in our copy.
PRINTED = """
trigonometric 1000 44 35 44 32
trigonometric 5000 101 40 99 161
trigonometric 10000 86 40 86 152
rosenbrock 1000 59 92 64 121
rosenbrock 5000 60 92 64 106
rosenbrock 10000 64 99 64 105
perturbed_quadratic 1000 662 431 513 364
perturbed_quadratic 5000 1239 833 1351 938
perturbed_quadratic 10000 ? ? ? ?
raydan1 1000 ? 622 636 591
raydan1 5000 # 873 # 2327
raydan1 10000 # # # #
diagonal2 1000 307 388 337 344
diagonal2 5000 486 826 ? 830
diagonal2 10000 522 1189 ? 1200
tridiagonal1 2000 54 42 320 469
tridiagonal1 5000 429 185 732 537
tridiagonal1 10000 1324 325 1666 321
three_exponentials 3000 1769 116 5663 195
three_exponentials 4000 1911 181 1524 425
three_exponentials 10000 2634 438 4364 768
psc1 5000 # # # #
powell 1000 172 152 147 590
powell 5000 158 155 178 712
maratos 1000 37 141 43 46
maratos 6000 37 141 39 307
maratos 10000 98 141 432 310
wood 1000 ? 71 ? 81
wood 5000 192 71 202 79
wood 10000 178 74 188 83
"""
TOTALS = (16076, 9170, 24970, 16257)
COLUMNS = list(itertools.product((cgcore.nscg, cgcore.scg), ("previous", "unit")))


def main():
    rows, solved = [], []
    for name, n, *printed in rows_of(PRINTED):
        results = [
            run(method, name, {"n": int(n)}, beta="fr", trial_step=step, gtol=1e-5, ftol=0)
            for method, step in COLUMNS
        ]
        rows += counts([name, n], results, printed, "nfev")
        if all(result.success for result in results):
            solved.append([result.nfev for result in results])
    totals = np.c_[np.sum(solved, axis=0), TOTALS].ravel()
    rows.append([f"total of the {len(solved)} that all solve", "", *totals])
    header = beside_printed(f"{method.__name__}, {step}" for method, step in COLUMNS)
    publish("al-bayati", ["Problem", "n", *header], rows)
