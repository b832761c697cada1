"""What answers the minimizer's requests: Python, C functions, batches and compiled callers."""
