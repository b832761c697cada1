"""Andrei's SCALCG in scalcg.pyx, with its matrix and one extension in each other module."""
