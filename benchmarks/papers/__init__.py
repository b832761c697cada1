"""Reruns the experiments of the five papers: `python -m benchmarks.papers`."""
