"""How many correction pairs scalcg keeps.

More pairs save evaluations, mostly in long runs, and cost time in every iteration. So the default
starts with what the fastest cache holds, and grows while the run's pairs agree with each other.
"""

from typing import NamedTuple

FEWEST, FEWEST_BOUNDED = 3, 5  # pairs; a box rules out predicted steps, and more pairs make up
MOST = 60  # beyond these, the products of pairs cost more than the passes
ROOM = 120_000  # variables times pairs, that a memory may grow to: 2 MB
GROWTH = 40  # variables times pairs, that one step adds
FEWEST_AS_LBFGSB, AMPLE_AS_LBFGSB = 10, 20  # pairs; the first is L-BFGS-B's own default


class Memory(NamedTuple):
    first: int
    most: int
    growth: float
    """Pairs gained with each step whose pair agrees with the one before it."""


def fixed_memory(pairs: int) -> Memory:
    return Memory(pairs, pairs, 0.0)


def default_memory(n: int, bounded: bool) -> Memory:
    first = 2 * n - 1 if n <= 14 else max(min(6, 20_000 // n), min(30, 700 // n))
    first = max(first, FEWEST_BOUNDED if bounded else FEWEST)
    # With few variables, pairs far older than n steps mislead a strongly nonlinear run.
    most = max(first, min(MOST, 6 * n + 20 if bounded else 3 * n + 2, ROOM // n))
    return Memory(first, most, 1.0 if bounded else min(1.0, GROWTH / n))


def memory_as_lbfgsb(n: int, bounded: bool) -> Memory:
    """A library sets its cap on iterations with L-BFGS-B's ten pairs in mind. With fewer, a run
    that ends at the cap, as a large network's does, would end higher."""
    own = default_memory(n, bounded)
    ample = max(FEWEST_AS_LBFGSB, min(AMPLE_AS_LBFGSB, ROOM // n))
    first = max(own.first, min(ample, 2 * n - 1))
    return Memory(first, max(first, own.most), own.growth)
