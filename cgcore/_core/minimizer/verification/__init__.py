"""Measures f around a proposed minimum, and looks there for a lower point."""
