"""The gradient of f and the Jacobians of the constraints, as given or by differences."""

import math
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np

from cgcore._constraints.forms import Block, Matrix, as_gradient, as_matrix, is_operator
from cgcore._constraints.simulation import OBJECTIVE, Simulation
from cgcore._core.fitting.steps import Steps
from cgcore._objectives.call import Call
from cgcore._objectives.jacobian import Pattern, imaginary_steps, real_steps
from cgcore._options.checks import spread
from cgcore._options.settings import Settings
from cgcore._types import Vector

# These are shares of the sizes of the variables. The last is for functions with few digits.
FORWARD_STEP, CENTRAL_STEP, WIDE_STEP = 1.5e-8, 6e-6, 1e-3


class Derivatives:
    def __init__(
        self,
        call: Call,
        blocks: list[Block],
        box: tuple[Vector, Vector],
        settings: Settings,
        simulation: Simulation,
    ) -> None:
        self.call, self.blocks, self.box, self.simulation = call, blocks, box, simulation
        self.has_differences = any(map(self.is_differenced, [OBJECTIVE, *range(len(blocks))]))
        self.scheme = settings.diff or "2-point"
        """It is used wherever the user has not named another."""
        self.can_refine = self.has_differences and settings.diff is None
        self.absolute, self.relative = (
            None if steps is None else steps.ravel()
            for steps in (
                spread("eps", settings.eps, simulation.shape),
                spread("finite_diff_rel_step", settings.finite_diff_rel_step, simulation.shape),
            )
        )
        self.patterns: dict[tuple[int, ...], Pattern] = {}

    def refine(self) -> bool:
        """Change from forward differences to central ones. Return whether there were any."""
        could, self.can_refine = self.can_refine, False
        self.scheme = "3-point" if could else self.scheme
        return could

    def widen(self) -> bool:
        """Take long central steps, unless they are so already or the user has chosen them."""
        could = self.absolute is None and self.relative is None
        self.relative = np.full(len(self.box[0]), WIDE_STEP) if could else self.relative
        return self.refine() or could

    def is_differenced(self, k: int) -> bool:
        return self.call.differenced if k == OBJECTIVE else isinstance(self.blocks[k].jacobian, str)

    def at(
        self,
        x: Vector,
        sizes: Vector,
        values: tuple[float, Vector, list[Vector]],
        evaluate: Callable[[list[int], Iterable[Any]], Iterable[Any]],
    ) -> tuple[Vector, list[Matrix]]:
        """`values` are f, whatever gradient came with it, and the constraints. If f is NaN, it
        is left out. Functions with the same scheme and no pattern are differenced together."""
        (f, g, parts), call = values, self.call
        found: dict[int, Matrix] = {}
        groups: dict[tuple[str, int | None], list[int]] = {}
        if call.differenced and not math.isnan(f):
            groups[call.jac or self.scheme, None] = [OBJECTIVE]
        elif call.kind == "separate" and not math.isnan(f):
            g = as_gradient(self.simulation.run(call.jac, x, *call.args), self.simulation.shape)
        for k, block in enumerate(self.blocks):
            if isinstance(block.jacobian, str):
                scheme = self.scheme if block.jacobian == "2-point" else block.jacobian
                groups.setdefault((scheme, None if block.sparsity is None else k), []).append(k)
            elif not callable(block.jacobian) or is_operator(block.jacobian):
                found[k] = block.jacobian
            else:
                given = self.simulation.run(block.jacobian, x)
                found[k] = as_matrix(given, f"the Jacobian of {block.name}", len(parts[k]), len(x))
        for (scheme, patterned), members in groups.items():
            here = [np.array([f]) if k == OBJECTIVE else parts[k] for k in members]
            joined = np.concatenate(here)
            pattern = self.pattern(members, patterned, (len(joined), len(x)))
            data, table = np.zeros(len(pattern.columns)), self.offsets(x, sizes, scheme)
            wanted = (self.box[0] < self.box[1]) & (table[0][0] != 0)
            pattern.fill(data, partial(evaluate, members), x, joined, wanted, table, self.box)
            matrix = data.reshape(pattern.shape) if patterned is None else pattern.matrix(data)
            for k, part, end in zip(members, here, np.cumsum([*map(len, here)]), strict=True):
                found[k] = matrix[end - len(part) : end]
        g = found[OBJECTIVE][0] if OBJECTIVE in found else g
        return g, [found[k] for k in range(len(parts))]

    def pattern(self, members: list[int], patterned: int | None, shape: tuple[int, int]) -> Pattern:
        if (key := tuple(members)) not in self.patterns:
            given = None if patterned is None else self.blocks[patterned].sparsity
            name = f"the finite_diff_jac_sparsity of {self.blocks[members[-1]].name}"
            self.patterns[key] = Pattern(given, shape, name)
        return self.patterns[key]

    def offsets(self, x: Vector, sizes: Vector, scheme: str) -> tuple[Any, Any]:
        sizes = np.maximum(abs(x), sizes)
        if scheme == "cs":
            return imaginary_steps(sizes)
        steps = Steps(len(x))
        steps.is_central = scheme == "3-point"
        usual = CENTRAL_STEP if steps.is_central else FORWARD_STEP
        shares = usual if self.relative is None else self.relative
        steps.prescribe(shares * sizes if self.absolute is None else self.absolute)
        return real_steps(steps.offsets(x, *self.box, True), steps.is_central)
