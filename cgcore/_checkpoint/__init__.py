"""Saves a run to a file, and resumes it. docs/long-runs.md describes the format."""
