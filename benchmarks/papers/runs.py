"""A run under a paper's preset, and its place in a table."""

import cgcore
from benchmarks import report

CAP = 20_000  # iterations
NAMES = {"nit": "iterations", "nfev": "values", "njev": "gradients"}
MARKS = {cgcore.Reason.MAXITER: "\\*", cgcore.Reason.FTOL: "‡"}


def run(method, name, size, **options):
    """With f and the gradient apart, so that their counts differ as they do in the papers."""
    p, last = cgcore.problems.get(name, **size), {}

    def evaluate(x):
        if last.get("x") != x.tobytes():
            last.update(x=x.tobytes(), answer=p.fg(x))
        return last["answer"]

    options = {"preset": "paper", "maxiter": CAP, **options}
    return method(lambda x: evaluate(x)[0], p.x0, jac=lambda x: evaluate(x)[1], **options)


def mark(result):
    return "" if result.reason is cgcore.Reason.GTOL else MARKS.get(result.reason, "†")


def counts(problem, results, printed, *fields):
    """A row for each field, with each result's count and then the printed one. An entry of
    `printed` has a count for each field, between slashes, or one word for all."""
    rows = [[*problem, *[NAMES[field]] * (len(fields) > 1)] for field in fields]
    for result, entry in zip(results, printed, strict=True):
        theirs = entry.split("/") if "/" in entry else [entry] * len(fields)
        for row, field, count in zip(rows, fields, theirs, strict=True):
            row += [f"{result[field]}{mark(result)}", count]
    return rows


def beside_printed(names):
    return [heading for name in names for heading in (name, "printed")]


def rows_of(text):
    return [line.split() for line in text.strip().splitlines()]


def publish(section, header, rows):
    page = "papers.md" if len(rows) <= 6 else "tables.md"
    report.publish(page, section, report.table(header, rows))
