"""Least squares: Levenberg-Marquardt by ask and tell, for single fits and for blocks of them."""
