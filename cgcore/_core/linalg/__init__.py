"""The vectors of a solve, the passes over them, and their sums over threads and ranks."""
