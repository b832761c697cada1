"""Writes results into the docs, between markers, so that each figure stands in one place."""

import math
import platform
import re
from pathlib import Path

import numpy as np
import scipy

from cgcore._core.linalg import passes

DOCS = Path(__file__).parent.parent / "docs"


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def figure(value):
    """Three significant digits, without an exponent."""
    return f"{value:.{max(0, 2 - math.floor(math.log10(value)))}f}"


def machine():
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return (
        f"{model[1] if model else platform.machine()}, SIMD level {passes.simd_level()}; "
        f"Python {platform.python_version()}, NumPy {np.__version__}, SciPy {scipy.__version__}"
    )


def publish(page, section, *parts):
    text = "\n\n".join(parts)
    print(f"\n{page}: {section}\n{text}", flush=True)
    start, end = f"<!-- {section} -->\n", f"<!-- end {section} -->"
    before, rest = (DOCS / page).read_text().split(start)
    (DOCS / page).write_text(f"{before}{start}{text}\n{end}{rest.split(end)[1]}")


def headline(label, text):
    """Set one row of the README's table."""
    path, start = DOCS.parent / "README.md", f"| {label} | "
    lines = path.read_text().splitlines()
    (index,) = (i for i, line in enumerate(lines) if line.startswith(start))
    lines[index] = f"{start}{text} |"
    print(lines[index], flush=True)
    path.write_text("\n".join(lines) + "\n")


def profiles(name, panels):
    """Dolan-More profiles. `panels` is {title: {solver: a cost for each problem, or inf}}."""
    import matplotlib.pyplot as plt

    size = (4.2 * len(panels), 3.6)
    picture, axes = plt.subplots(1, len(panels), figsize=size, layout="constrained", sharey=True)
    factors = np.geomspace(1, 16, 400)
    for ax, (title, costs) in zip(axes, panels.items(), strict=True):
        best = np.min(list(costs.values()), axis=0)
        for solver, cost in costs.items():
            within = np.isfinite(cost) & (cost <= factors[:, None] * best)
            ax.step(factors, within.mean(axis=1), where="post", label=solver)
        ax.set_xscale("log", base=2)
        ax.set(title=title, xlabel="within this factor of the best", xlim=(1, 16), ylim=(0, 1.02))
        ax.xaxis.set_major_formatter("{x:g}")
        ax.grid(alpha=0.3)
    axes[0].set_ylabel("share of problems")
    axes[-1].legend(loc="lower right")
    picture.savefig(DOCS / name, dpi=90)
