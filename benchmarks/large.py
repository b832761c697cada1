"""Large everyday problems at the defaults: our calls over L-BFGS-B's, and what each leaves of f."""

import numpy as np
from scipy.optimize import minimize
from threadpoolctl import threadpool_limits

import cgcore
from benchmarks import report
from benchmarks.harness import geometric_mean
from tests import large

SEEDS = 4
TIGHT = {"ftol": 1e-13, "gtol": 0, "maxfun": 500}


def compare(fg, x0, bounds):
    """Return the ratio of calls, the shares of f that we and L-BFGS-B leave, and our success.

    A problem may have several minima, so each answer is polished from where it is.
    """

    def solve(start, method, **options):
        return minimize(fg, start, jac=True, bounds=bounds, method=method, options=options)

    def left(result):
        least = solve(result.x, "L-BFGS-B", **TIGHT).fun
        return (result.fun - least) / min(abs(least), fg(x0)[0] - least)

    ours, theirs = solve(x0, cgcore.scalcg), solve(x0, "L-BFGS-B")
    return ours.nfev / theirs.nfev, left(ours), left(theirs), ours.success


def row(name, runs):
    ratios, ours, theirs, successes = np.transpose(runs)
    shares = (f"{share:.0e}" for share in (np.median(ours), ours.max(), np.median(theirs)))
    return [name, f"{geometric_mean(ratios):.2f}", *shares, int(len(runs) - successes.sum())]


def picture():
    """Draw one run of each solver on the first family, for the README."""
    import matplotlib.pyplot as plt

    fg, x0, _ = large.words(np.random.default_rng(0))
    least = minimize(fg, x0, jac=True, method="L-BFGS-B", options=TIGHT).fun
    figure, ax = plt.subplots(figsize=(6, 3), layout="constrained")
    for name, method in ("cgcore.scalcg", cgcore.scalcg), ("L-BFGS-B", "L-BFGS-B"):
        values = []

        def logged(x, values=values):
            f, g = fg(x)
            values.append(f)
            return f, g

        minimize(logged, x0, jac=True, method=method)
        ax.semilogy(np.minimum.accumulate(values) / least - 1, "-o", markevery=[-1], label=name)
    ax.set(xlabel="calls, until each stops at its defaults", ylabel="relative error in f")
    ax.set_title("Logistic regression on 30,000 words")
    ax.legend()
    figure.savefig(report.DOCS / "large.png", dpi=90)


def main():
    picture()
    found = {
        family.__name__: [compare(*family(np.random.default_rng(seed))) for seed in range(SEEDS)]
        for family in large.FAMILIES
    }
    rows = [row(name, runs) for name, runs in found.items()]
    rows.append(row("all", [run for runs in found.values() for run in runs]))
    header = [
        "Problem",
        "Calls over L-BFGS-B's",
        "Share of f left, median",
        "Most",
        "L-BFGS-B's median",
        "Failures",
    ]
    report.publish("benchmarks.md", "large", report.table(header, rows))
    report.headline("A large problem, at the defaults", f"{rows[-1][1]} of L-BFGS-B's calls")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
