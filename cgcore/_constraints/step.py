"""The step that the preconditioner aims at: the minimum of the local model within the bounds.

A stiff penalty ties the variables together, so a step that is cut off at the bounds, or that
makes a row active, is spoilt as a whole. A few passes of the primal-dual active-set method find
the bounds and the rows that hold at the end of the step. They evaluate nothing.
"""

import numpy as np

from cgcore._constraints.curvature import Curvature, Solve
from cgcore._constraints.problem import Point, Problem
from cgcore._types import Vector

MOST_PASSES = 8


def aim(
    problem: Problem,
    point: Point,
    shifted: Vector,
    penalties: Vector,
    curvature: Curvature,
    g: Vector,
) -> Solve:
    """An inverse Hessian that takes the projected gradient to the best step that was found.

    `shifted` is c + m / r, and g is the gradient of the augmented Lagrangian.
    """
    J, down, up = point.J, problem.box[0] - point.x, problem.box[1] - point.x
    pressed, excess = problem.pressed(point.x, g), problem.excess
    here = excess(shifted)
    is_equality = problem.lower == problem.upper
    reached, moved, free = shifted, np.zeros_like(g), ~pressed
    best: tuple[Solve, Vector] | None = None
    first, least = None, 0.0
    for _ in range(MOST_PASSES):
        targets = reached.clip(problem.lower, problem.upper)
        is_active = (reached != targets) | is_equality
        stiffness = penalties * is_active
        solve = curvature.inverse(J, stiffness, free)
        if first is None:
            first, step = solve, -solve(g)
        else:
            forces = stiffness * (shifted + J @ moved - targets)
            step = moved - solve(point.g + curvature.multiply(moved) + J.T @ forces)
        reached, inside = shifted + J @ step, step.clip(down, up)
        is_settled = np.array_equal(inside, step) and np.array_equal(
            (excess(reached) != 0) | is_equality, is_active
        )
        if is_settled and solve is first:
            return first
        there = excess(shifted + J @ inside)
        change = (
            inside @ (point.g + curvature.multiply(inside) / 2)
            + penalties @ ((there - here) * (there + here)) / 2
        )
        if change < least:
            best, least = (solve, inside), change
        slopes = point.g + curvature.multiply(step) + J.T @ (stiffness * (reached - targets))
        released = ~free & ~pressed & np.where(step <= down, slopes < 0, slopes > 0)
        if is_settled and not released.any():
            break
        free = free & (inside == step) | released
        moved = inside * ~free
    assert first is not None
    return first if best is None else with_secant(*best, -g * ~pressed)


def with_secant(solve: Solve, s: Vector, y: Vector) -> Solve:
    """The BFGS update of `solve` that takes y to s."""
    sy = s @ y

    def updated(v: Vector) -> Vector:
        share = s @ v / sy
        z = solve(v - share * y)
        result: Vector = z + (share - y @ z / sy) * s
        return result

    return updated
