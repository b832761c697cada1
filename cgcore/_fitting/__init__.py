"""Least squares: `least_squares`, `curve_fit` and `fit_many`, on one solver."""
