"""A run under a paper's preset, and its place in a table."""

import cgcore
from benchmarks import report

CAP = 20_000  # iterations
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


def cell(result, printed, *fields):
    """Our counts, then the printed ones in brackets."""
    return f"{'/'.join(str(result[field]) for field in fields)}{mark(result)} [{printed}]"


def rows_of(text):
    return [line.split() for line in text.strip().splitlines()]


def publish(section, header, rows):
    report.publish("papers.md", section, report.table(header, rows))
