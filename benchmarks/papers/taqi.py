"""Taqi and Ali, tables 1 and 2: iterations and evaluations of ECG and standard CG."""

import numpy as np

import cgcore
from benchmarks.papers.runs import beside_printed, counts, publish, rows_of, run

HS = """
powell 100 87/188 129/263
powell 300 119/246 328/661
powell 500 77/165 458/921
powell 1000 90/191 558/1121
cantrell 4 27/155 33/230
cantrell 100 18/116 19/137
cantrell 1000 23/151 20/152
rosenbrock 300 17/41 24/59
rosenbrock 1000 30/65 24/59
cubic 100 13/33 14/37
cubic 500 13/33 14/37
cubic 1000 13/33 14/37
oren_spedicato 4 5/21 5/24
oren_spedicato 100 21/77 17/67
oren_spedicato 500 100/280 93/246
beale 100 10/25 8/18
beale 300 10/25 8/18
beale 1000 10/25 8/18
nondiagonal 4 33/75 21/50
nondiagonal 300 22/61 24/60
nondiagonal 500 39/82 25/62
wolfe 100 838/1761 1011/2099
wolfe 300 44/89 53/107
wolfe 500 49/102 56/113
wolfe 1000 48/97 70/141
"""
PRP = """
powell 100 79/161 118/665
powell 300 111/228 322/665
powell 500 139/289 506/1016
powell 1000 138/293 1006/2016
cantrell 20 14/79 19/119
cantrell 80 14/79 19/119
cantrell 100 18/139 19/119
rosenbrock 4 29/70 30/72
rosenbrock 300 20/43 26/62
rosenbrock 1000 18/43 26/62
cubic 100 23/52 14/37
cubic 500 23/52 14/37
cubic 1000 23/52 14/37
oren_spedicato 4 5/21 5/23
oren_spedicato 20 16/58 15/61
oren_spedicato 500 106/304 127/385
beale 100 10/26 8/20
beale 500 10/26 8/20
beale 1000 10/26 8/20
nondiagonal 10 17/39 24/59
nondiagonal 300 30/69 26/60
wolfe 100 806/1670 907/1853
wolfe 300 44/89 54/109
wolfe 500 49/108 58/117
wolfe 1000 50/105 72/145
"""
TABLES = {"hs": (HS, "1756/4137", "3034/6737"), "prp": (PRP, "1802/4121", "3445/7898")}
SETTINGS = {"line_search": "exact", "gtol": 5e-5, "norm": 2, "scale_gtol": False}


def main():
    for beta, (text, *totals) in TABLES.items():
        rows, ours = [], []
        for name, n, *printed in rows_of(text):
            results = [
                run(method, name, {"n": int(n)}, beta=beta, restart_every=int(n), **SETTINGS)
                for method in (cgcore.ecg, cgcore.cg)
            ]
            rows += counts([name, n], results, printed, "nit", "nfev")
            ours.append([(result.nit, result.nfev) for result in results])
        theirs = np.array([total.split("/") for total in totals])
        sums = np.stack([np.sum(ours, axis=0), theirs], axis=1).reshape(4, 2).T
        rows += [["total", "", "iterations", *sums[0]], ["total", "", "values", *sums[1]]]
        header = beside_printed([f"ecg, {beta}", f"cg, {beta}"])
        publish(f"taqi-{beta}", ["Problem", "n", "Count", *header], rows)
