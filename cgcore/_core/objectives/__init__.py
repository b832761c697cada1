"""What answers the minimizer's requests: Python functions, differences, or C functions."""
