"""What each rule of the core is worth: the rates of a build in which it can be switched off.

The shipped code has no switches. This copies the source, wraps each expression of `RULES` in a
switch that reads the environment, and builds the copy once.

    python -m benchmarks.ablation [FILE_OF_CASES ...]

A file of cases holds functions `case_*(method)` that raise if the method fails them.
"""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

from benchmarks import report
from benchmarks.harness import CACHE

ROOT, COPY = Path(__file__).parent.parent, CACHE / "ablation"
CORE = Path("src", "cgcore", "_core")
SWITCH = '''
cdef extern from *:
    """
    #include <stdlib.h>
    #define is_off(rule) (getenv("CGCORE_ABLATE") && atoi(getenv("CGCORE_ABLATE")) == (rule))
    """
    bint is_off(int rule) nogil
'''

# name: the file, an expression that stands there once, and its value without the rule
RULES = {
    "Conjugate pairs, short vectors": (
        "directions/short.pxd",
        "0 < removed < 1 - SHORT_REMAINDER",
        "False",
    ),
    "Biggs's factor, short vectors": ("directions/short.pxd", "1 - 6 * misfit * rho", "1"),
    "Conjugate pairs": ("directions/scalcg.pyx", "self.conjugates and not predicted", "False"),
    "Biggs's factor": (
        "directions/scalcg.pyx",
        "self.corrects_curvature and self.prediction.streak == 0",
        "False",
    ),
    "Predicted line minima": (
        "directions/scalcg.pxd",
        "self.allowed and self.streak >= QUADRATIC_STREAK",
        "False",
    ),
    "The learnt diagonal": (
        "directions/diagonal.pyx",
        "self.advantage >= LEAST_ADVANTAGE",
        "False",
    ),
    "A first step sized by f": ("iterate.pyx", "self.f != 0", "False"),
    "No cramped steps in a box": ("iterate.pyx", "self.limit < CRAMPED", "False"),
    "Stopping short of a domain's edge": (
        "searches.pyx",
        "self.high.f == INFINITY and trial.step >= self.high.step / 2",
        "False",
    ),
    "Units from x0": ("minimizer/scale.pyx", "spread_x >= LEAST_SPREAD", "False"),
    "Only a share of x0 as the unit": (
        "minimizer/scale.pyx",
        "START_SHARE * min(factors[i], self.width(i) or INFINITY)",
        "factors[i]",
    ),
    "A limit on a linear variable's unit": ("minimizer/scale.pyx", "g / (size or 1)", "0"),
    "Reviews of the units": (
        "minimizer/scale.pyx",
        "self.adapts and nit >= (LATE_REVIEW if self.line.differenced else EARLY_REVIEW)",
        "False",
    ),
    "Unreached variables": ("minimizer/scale.pyx", "self.next_sample > 1", "False"),
    "A tiny start counts as 0": (
        "minimizer/scale.pyx",
        "self.extent(i) < AS_ZERO * self.first_extent",
        "False",
    ),
    "A floor under the sizes": ("minimizer/scale.pyx", "min(self.space.total / MANY, 1.0)", "0"),
    "A wider limit on a quadratic": (
        "minimizer/scale.pxd",
        "fabs(misfit) < EXACT_PARABOLA * end.step * fabs(end.slope - origin.slope)",
        "False",
    ),
    "Repeated probes of the units": (
        "minimizer/measurements.pyx",
        "most >= FAR_LENGTHENING",
        "False",
    ),
    "Units before a verification": (
        "minimizer/remedies.pyx",
        "survey.lowest_peak >= LOW_PEAK * LOW_PEAK",
        "True",
    ),
    "Level moves near gtol": ("minimizer/loop.pyx", "farthest == 0", "True"),
    "A failed search's step as a pair": (
        "minimizer/loop.pyx",
        "fabs(self.line.trial.slope) <= -SOUND_SLOPE * self.line.origin.slope",
        "False",
    ),
    "Putting off the same proposal": (
        "minimizer/forecast.pyx",
        "PUT_OFF * clamp(promise, 0, DBL_MAX)",
        "INFINITY",
    ),
    "Reviews of a small problem": (
        "minimizer/remedies.pxd",
        "run.nit >= self.next_review",
        "False",
    ),
    "The cost of a wrong gradient": (
        "minimizer/remedies.pyx",
        "cost_that_matters(run) > 0",
        "False",
    ),
    "A resolved decrease is no noise": ("minimizer/noise.pxd", "self.resolved / 2", "INFINITY"),
    "Noise from the searches": (
        "minimizer/noise.pxd",
        "self.observed < scatter <= self.most() / NOISE_MARGIN",
        "False",
    ),
    "Searches within a forward step": (
        "minimizer/loop.pyx",
        "move * self.limit.rate < sqrt(DBL_EPSILON)",
        "False",
    ),
    "The earlier window in the trend": ("minimizer/forecast.pyx", "EARLIER_SHARE * earlier", "0"),
    "Trying the origin": ("minimizer/remedies.pyx", "run.scale.has_shrunk(SHRUNK)", "False"),
    "Steps within the noise": (
        "minimizer/stopping.pyx",
        "self.verifies and self.progress_nit < nit",
        "False",
    ),
    "The curvature as f's variation": (
        "minimizer/verification.pyx",
        "SIZE_SHARE * SIZE_SHARE * e.stiffest",
        "0",
    ),
    "A growing allowance where f vanishes": ("minimizer/verdict.pxd", "iterations / LONG_RUN", "0"),
    "The span of a flat minimum": (
        "minimizer/verification.pyx",
        "SOFT_CHANGE * e.terms < self.span < INFINITY",
        "False",
    ),
    "Allowing for unseen directions": (
        "minimizer/verification.pyx",
        "UNSEEN * self.model.promise",
        "0",
    ),
    "The ray of lagging variables": (
        "minimizer/verification.pyx",
        "self.model.diagonal != NULL",
        "False",
    ),
    "Far rays": ("minimizer/ray.pyx", "self.lowest >= -least", "False"),
    "A lower value rules out a success": (
        "minimizer/verification.pyx",
        "promise < self.line.f - self.noise.lowest",
        "False",
    ),
    "Shorter central steps in noise": (
        "minimizer/differences.pyx",
        "cbrt(fabs(self.order.f) / self.level)",
        "TARGET_SECOND",
    ),
    "Corrected one-sided differences": (
        "minimizer/differences.pyx",
        "v.lower == v.upper or is_fresh(v)",
        "False",
    ),
    "A call for the truncation error": ("minimizer/differences.pyx", "not self.affords(1)", "True"),
    "A variable at a wall": (
        "minimizer/differences.pyx",
        "isfinite(to_a) != isfinite(to_b)",
        "False",
    ),
    "A settled x": ("minimizer/verdict.pyx", "e.step <= SETTLED_STEP", "False"),
    "But not in a narrow valley": (
        "minimizer/verdict.pyx",
        "e.step * e.stiffest <= VALLEY_STEP * e.softest",
        "True",
    ),
    "Noise may hide a valley": (
        "minimizer/verdict.pyx",
        "may_hide_a_valley(e) and not has_vanished",
        "False",
    ),
    "Noise may drown f": ("minimizer/verdict.pyx", "e.is_proposed or is_sharp(e)", "True"),
    "Running off to infinity": ("minimizer/verdict.pyx", "e.drift > RUNAWAY", "False"),
    "The most concave direction": ("minimizer/hessian.pyx", "not self.is_concave", "True"),
    "The gain of x's last digit": ("minimizer/hessian.pyx", "DBL_EPSILON * gain", "0"),
    "A short flat stretch": ("minimizer/hessian.pyx", "extent.of_limit < SHORT_FLAT", "False"),
    "An ever faster fall": (
        "minimizer/verification.pyx",
        "self.ray.is_level and self.ray.lowest < min(\n"
        "                    self.ray.slope * self.ray.limits.longest, -self.ray.limits.least)",
        "False",
    ),
}


def build():
    for folder in ("src", "cgcore"):
        ignored = shutil.ignore_patterns("*.so", "__pycache__")
        shutil.copytree(ROOT / folder, COPY / folder, ignore=ignored, dirs_exist_ok=True)
    for name in ("setup.py", "pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, COPY)
    with (COPY / CORE / "linalg" / "bounds.pxd").open("a") as header:
        header.write(SWITCH)
    for number, (file, expression, without) in enumerate(RULES.values(), 1):
        path = COPY / CORE / file
        source, switch = path.read_text(), "from cgcore._core.linalg.bounds cimport is_off\n"
        assert source.count(expression) == 1, f"{expression!r} does not stand once in {file}"
        source = source.replace(expression, f"({without} if is_off({number}) else ({expression}))")
        path.write_text(source if switch in source else switch + source)
    command = [sys.executable, "setup.py", "--quiet", "build_ext", "--inplace"]
    subprocess.run(command, cwd=COPY, check=True)


def measure(numbers, case_files):
    """In the copy. Rule 0 is none."""
    from benchmarks import rates

    for number in numbers:
        os.environ["CGCORE_ABLATE"] = str(number)
        print(json.dumps([number, rates.summary(case_files)]), flush=True)


def changes(found, base):
    """Counts that differ, and calls that differ by a hundredth."""
    for name, value in found.items():
        if isinstance(value, list):
            yield from (f"fails {case}" for case in value if case not in base[name])
        elif isinstance(value, int) and value != base[name]:
            yield f"{name} {value - base[name]:+d}"
        elif isinstance(value, float) and abs(value / base[name] - 1) >= 0.01:
            yield f"{name} {value / base[name] - 1:+.0%}"


def main(case_files):
    build()
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, (COPY, ROOT)))}
    code = f"from benchmarks.ablation import *; measure(range({len(RULES) + 1}), {case_files})"
    command, found = [sys.executable, "-P", "-c", code], {}
    with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE) as worker:
        for line in worker.stdout:
            number, rates = json.loads(line)
            found[number] = rates
            print(
                ["all rules", *RULES][number],
                *changes(found[number], found[0]),
                sep="; ",
                flush=True,
            )
    rows = [
        [name, ", ".join(changes(found[number], found[0])) or "nothing"]
        for number, name in enumerate(RULES, 1)
    ]
    report.publish("benchmarks.md", "ablation", report.table(["Without", "What changes"], rows))


if __name__ == "__main__":
    main([os.path.abspath(path) for path in sys.argv[1:]])
