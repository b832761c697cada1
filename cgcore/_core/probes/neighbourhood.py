"""The point around which a procedure evaluates f."""

from collections.abc import Generator
from typing import Any, NamedTuple, TypeVar

from cgcore._types import Vector

T = TypeVar("T")
Probes = Generator[tuple[Vector, bool], tuple[float, Any], T]
"""Yields (displacement, wants_gradient), is sent (f, gradient), and returns a T."""


class Neighbourhood(NamedTuple):
    """In the scaled variables."""

    x: Vector
    units: Vector
    sizes: Vector
    curvatures: Vector
    """Of each variable, by finite differences; 0 where it is unknown."""
    lower: Vector
    upper: Vector
    f: float
    fall: float
    """Of f, since the start."""
    noise: float
    """The noise level of f."""
    epsilon: float
    """Of the arithmetic in which f is computed."""
    differenced: bool
