"""Saves a run to a file, and resumes it. docs/long-runs.md describes the format."""


class EvaluateAgain(Exception):
    """f differs from the file's. The run has to resume once more, to show whether that is noise."""
