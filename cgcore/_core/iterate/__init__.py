"""The iterate and the line through it, which the directions and the minimizer share."""
