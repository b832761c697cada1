"""Andrei, tables 9 to 16, and the comparison of four methods by performance profiles."""

import itertools
from functools import partial

import numpy as np

import cgcore
from benchmarks import report, suites
from benchmarks.harness import BUDGET, interleave, judge, seconds
from benchmarks.papers.runs import beside_printed, counts, publish, rows_of, run
from benchmarks.peers import cg_descent

SCALINGS = ("spectral", "anticipative")
METHODS = {"SCALCG": cgcore.scalcg, "SCG": cgcore.scg, "sPR": partial(cgcore.scg, beta="prp")}

# Iterations of SCALCG with each scaling, and of CG_DESCENT with approximate and plain Wolfe
# conditions. A dagger marks a failed search.
ACCURACY = """
bdqrtic 1e-3 335 545 2005 815†
bdqrtic 1e-5 361 545 5259 815†
bdqrtic 1e-7 361 545 8932 815†
bdqrtic 1e-9 361 545 10020 815†
bdqrtic 1e-11 361 545 10048 815†
eg2 1e-3 111 107 114 114
eg2 1e-5 123 111 161 125
eg2 1e-7 204 111 179 125
eg2 1e-9 204 111 199 125
eg2 1e-11 204 111 267 125†
"""
# Iterations and evaluations of each method in METHODS, with each scaling.
APPLICATIONS = """
torsion 100 217/284 255/338 282/438 261/396 265/420 235/375
torsion 200 398/511 473/614 472/746 425/668 516/828 391/621
bearing 100 433/567 461/620 617/956 483/752 523/838 454/705
bearing 200 876/1143 900/1157 1117/1746 1133/1779 980/1556 961/1530
design 100 628/801 644/815 1519/2309 1249/1907 1319/2064 1439/2245
design 200 1413/1753 939/1157 3952/6003 3184/4828 3628/5680 4372/6847
ginzburg_landau 1000 7422/9499 5560/7107 10001/15724 10001/15664 10001/15948 10001/15922
lennard_jones 3000 1252/2002 1583/2007 4552/7103 4656/7229 2553/4058 2917/4591
combustion 100 312/408 266/348 340/527 288/445 388/611 360/570
combustion 200 546/720 460/586 589/927 503/787 664/1061 555/875
"""
CAPS = {"ginzburg_landau": 10001, "lennard_jones": 300}
PROFILED = {
    "SCALCG": cgcore.scalcg,
    "SCG": cgcore.scg,
    "scaled PR": METHODS["sPR"],
    "Hager-Zhang": cgcore.hager_zhang,
}


def accuracy():
    methods = [*(partial(cgcore.scalcg, scaling=s) for s in SCALINGS), cgcore.hager_zhang]
    methods.append(partial(cgcore.hager_zhang, line_search="wolfe", c1=0.1, c2=0.9))
    rows = []
    for name, gtol, *printed in rows_of(ACCURACY):
        results = [run(method, name, {"n": 10000}, gtol=float(gtol)) for method in methods]
        (row,) = counts([name, gtol], results, printed, "nit")
        rows.append([*row, *(f"{result.fun:.8f}" for result in results)])
    names = [*SCALINGS, "hager_zhang", "the same, Wolfe"]
    header = ["Problem", "gtol", *beside_printed(names), *(f"f, {name}" for name in names)]
    publish("andrei-accuracy", header, rows)


def applications():
    columns, rows = list(itertools.product(METHODS, SCALINGS)), []
    for name, side, *printed in rows_of(APPLICATIONS):
        size = {"nx": int(side), "ny": int(side)} if name in suites.GRIDS else {"n": int(side)}
        cap = {"maxiter": CAPS[name]} if name in CAPS else {}
        results = [run(METHODS[m], name, size, scaling=s, **cap) for m, s in columns]
        rows += counts([name, side], results, printed, "nit", "nfev")
    header = ["Problem", "Size", "Count", *beside_printed(map(", ".join, columns))]
    publish("andrei-minpack", header, rows)


def profiles():
    """All four face one test, max|g| <= 1e-6, which the harness applies."""
    cases = [case for n in range(1000, 10001, 1000) for case in suites.algebraic(n)]
    costs = {"Iterations": {}, "Evaluations": {}}
    for name, method in PROFILED.items():
        found = []
        for case in cases:
            steps = []

            def solver(objective, x0, method=method, steps=steps):
                note = lambda x: steps.append(None)  # noqa: E731
                method(objective.fg, x0, jac=True, callback=note, preset="paper", gtol=0)

            record = judge(solver, case)
            found.append((len(steps) + 1, record.calls) if record.solved else (np.inf, np.inf))
        costs["Iterations"][name], costs["Evaluations"][name] = np.transpose(found)
    report.profiles("andrei.png", costs)
    common = np.isfinite(list(costs["Evaluations"].values())).all(axis=0)
    rows = [
        [name, np.isfinite(costs["Evaluations"][name]).sum()]
        + [f"{cost[name][common].sum():.0f}" for cost in costs.values()]
        for name in PROFILED
    ]
    on_common = f"on the {common.sum()} that all solve"
    header = ["Method", f"Solved, of {len(cases)}", f"Iterations {on_common}", "Evaluations"]
    publish("andrei-profiles", header, rows)


def totals():
    """His tables 1 and 5, and his remarks on restarts."""
    cases = [case for n in range(1000, 10001, 3000) for case in suites.algebraic(n)]
    variants = {
        "anticipative": {},
        "spectral": {"scaling": "spectral"},
        "angle": {"restart": "angle"},
    }

    def solve(case, **options):
        return cgcore.scalcg(case.fg, case.x0, jac=True, preset="paper", maxfun=BUDGET, **options)

    runs = [{name: solve(case, **own) for name, own in variants.items()} for case in cases]
    runs = [run for run in runs if all(result.success for result in run.values())]

    def ratio(name, field):
        over, under = (sum(run[s][field] for run in runs) for s in (name, "anticipative"))
        return f"{over / under:.2f}"

    def ours(objective, x0):
        cgcore.scalcg(objective.fg, x0, jac=True, preset="paper", gtol=0)

    solvers = ours, partial(cg_descent, 0)
    solved = [case for case in cases if all(judge(s, case).solved for s in solvers)]
    timers = {s: lambda s=s: sum(seconds(judge, s, case) for case in solved) for s in solvers}
    own, theirs = interleave(timers, 3).values()
    restarts, steps = (sum(run["anticipative"][k] for run in runs) for k in ("nrestart", "nit"))
    rows = [
        ["Iterations, spectral over anticipative", len(runs), ratio("spectral", "nit"), "1.02"],
        ["Evaluations, the same", len(runs), ratio("spectral", "nfev"), "1.26"],
        ["Evaluations, angle restarts over Powell's", len(runs), ratio("angle", "nfev"), "above 1"],
        ["Iterations that are restarts", len(runs), f"{restarts / steps:.0%}", "a large share"],
        ["Time, CG_DESCENT over SCALCG", len(solved), f"{theirs / own:.2f}", "2.29"],
    ]
    publish("andrei-totals", ["In total", f"Problems, of {len(cases)}", "Ours", "printed"], rows)


def main():
    totals()
    accuracy()
    applications()
    profiles()
