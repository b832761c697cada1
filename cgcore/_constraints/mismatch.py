"""Checks the derivatives and the model against the functions, along one random direction."""

import numpy as np

from cgcore._constraints.forms import row_norms
from cgcore._constraints.problem import Point, Problem
from cgcore._constraints.proposal import Proposal
from cgcore._constraints.simulation import OBJECTIVE
from cgcore._types import Vector

STEPS = 1e-4, 2e-3  # These are shares of the sizes of the variables.
WRONG = 1e-2  # A derivative is wrong if it misses this share of the change of its function.
SAME = 0.3  # With noise or beside a pole, the two steps would not agree to this share.
STIFF = 1e3  # A model is too stiff if it has so many times the curvature that is measured.


def direction_within_bounds(problem: Problem, x: Vector, sizes: Vector) -> Vector:
    lower, upper = problem.box
    direction = sizes * np.random.default_rng(0).uniform(-1, 1, problem.n)
    reach = 2 * STEPS[-1] * direction
    direction = np.where((x + reach < lower) | (x + reach > upper), -direction, direction)
    return direction.clip(*((side - x) / (2 * STEPS[-1]) for side in (lower, upper)))


def most_variation(problem: Problem, here: Point, sizes: Vector) -> float:
    """Return a bound on how much f changes over the sizes, from its change over a short step."""
    x = here.x + STEPS[0] * direction_within_bounds(problem, here.x, sizes)
    change = abs(problem.sample(x.clip(*problem.box)).f - here.f)
    return 100 * change / STEPS[0] ** 2 if change < np.inf else 0.0


def is_too_stiff(problem: Problem, proposal: Proposal, diagonal: Vector) -> bool:
    """A model that has passed a pole is so, and would make any point look like a minimum."""
    here, step = proposal.point, STEPS[0]
    direction = direction_within_bounds(problem, here.x, proposal.sizes)
    believed, slope = diagonal @ direction**2, abs(here.g) @ abs(direction)
    if believed <= STIFF * slope:
        return False
    point = problem.sample((here.x + step * direction).clip(*problem.box))
    linear = step * (here.g @ direction - proposal.multipliers @ (here.J @ direction))
    return bool(believed > STIFF * 2 * abs(proposal.rise(point) - linear) / step**2)


def find_mismatch(problem: Problem, proposal: Proposal) -> int | None:
    """Return the index of the constraint, or OBJECTIVE. Only rows that play a part are judged."""
    here, (lower, upper) = proposal.point, problem.box
    direction = direction_within_bounds(problem, here.x, proposal.sizes)
    counts = np.append((proposal.multipliers != 0) | (problem.excess(here.c) != 0), True)
    variation = max(proposal.variation, float(np.linalg.norm(here.g * direction)))
    scales = np.append(row_norms(here.J, proposal.sizes), variation)
    values, slopes = np.append(here.c, here.f), np.append(here.J @ direction, here.g @ direction)
    measured = []
    for step in STEPS:
        points = [(here.x + k * step * direction).clip(lower, upper) for k in (1, 2)]
        near, far = (np.append(point.c, point.f) - values for point in problem.samples(points))
        measured.append((4 * near - far) / (2 * step))
        errors = abs(measured[-1] - slopes)
        counts &= errors > WRONG * scales
        counts &= abs(measured[-1] - measured[0]) <= SAME * np.minimum(
            errors, (abs(near) + abs(far)) / step
        )
        if not counts.any():
            return None
    row = int(counts.argmax())
    return OBJECTIVE if row == len(here.c) else problem.block_of(row)
